"""What `update` remembers of a corridor, in its `state` folder.

Every file is named after its content and never changes. state.json names the files in force, so replacing it commits
a whole update in one step; the run's files and the feed are then derived from it, as often as it takes.
"""

import hashlib
import io
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.output import atomic, write_json

FORMAT_VERSION = 2  # 1 differs only in what it lacks, and is read as it is
FOLDER = "state"
POINTER = "state.json"
_OWN_FILE = re.compile(r"\w+\.[0-9a-f]{16}\.(npz|parquet)")
_SCRATCH = re.compile(r"\..+\.[0-9a-f]{8}\.tmp")


@dataclass
class State:
    """The content of state.json. Days and times are ISO text, by the data's clock."""

    revision: int = 0
    settings: str = ""
    """The store's revision, and a digest of the settings, that have been dealt with."""
    basis: str = ""
    """A digest of the settings, stations and variables that the model was fitted with."""
    as_of: str | None = None
    """The end of the newest interval."""
    fitted_through: str | None = None
    travel: int = 1
    interval_min: int | None = None
    files: dict[str, str] = field(default_factory=dict)
    """The model and the tables."""
    sheets: list[dict[str, Any]] = field(default_factory=list)
    """The cell arrays: each one's `first` day, number of `days` and `file`."""
    fit: dict[str, Any] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)
    """The content of run.json, of which `fit` is the newest fit's part."""
    sequence: int = 0
    """The number of feed lines so far."""
    unpublished: dict[str, Any] | None = None
    """Committed but perhaps not yet written: the feed's `lines`, their `offset`, and whether `cells` are due."""


def digest(content: bytes | str) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()[:16]


def remove_scratch(folder: Path) -> None:
    """Delete the half-written files that a killed process left."""
    for path in folder.glob(".*.tmp"):
        if _SCRATCH.fullmatch(path.name):
            path.unlink()


class Memory:
    """A corridor's state and the files that it names. Nothing saved counts until `commit`."""

    def __init__(self, run_folder: Path) -> None:
        self.run_folder, self.folder = run_folder, run_folder / FOLDER
        self.state = State()
        self._tables: dict[str, pd.DataFrame] = {}
        if (self.folder / POINTER).exists():
            with self._reading(POINTER) as path:
                document = json.loads(path.read_bytes())
                _check_version(path, document.pop("format_version"))
                self.state = State(**document)

    def commit(self) -> None:
        write_json(self.folder / POINTER, {"format_version": FORMAT_VERSION} | vars(self.state))

    def sweep(self) -> None:
        """Delete the files that the committed state does not name."""
        needed = {*self.state.files.values(), *(sheet["file"] for sheet in self.state.sheets)}
        for path in self.folder.glob("*"):
            if path.name not in needed and _OWN_FILE.fullmatch(path.name):
                path.unlink()
        remove_scratch(self.folder)
        remove_scratch(self.run_folder)

    def has(self, name: str) -> bool:
        return name in self.state.files

    def table(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            with self._reading(self.state.files[name]) as path:
                self._tables[name] = pd.read_parquet(path)
        return self._tables[name]

    def save_table(self, name: str, table: pd.DataFrame) -> None:
        """Times get one unit and text one type, so that a table is the same before and after a trip to the disk."""
        kinds = {"M": "datetime64[ms]", "O": "string"}
        table = table.astype({column: kinds[kind.kind] for column, kind in table.dtypes.items() if kind.kind in kinds})
        self._tables[name] = table = table.reset_index(drop=True)
        self.state.files[name] = self._save(name, "parquet", table.to_parquet(index=False))

    def arrays(self, file: str) -> dict[str, NDArray]:
        with self._reading(file) as path, np.load(path, allow_pickle=False) as saved:
            _check_version(path, int(saved["format_version"]))
            return {name: saved[name] for name in saved.files if name != "format_version"}

    def save_arrays(self, stem: str, arrays: Mapping[str, Any]) -> str:
        """Return the file's name, for the caller to enter in the state."""
        content = io.BytesIO()
        np.savez(content, format_version=FORMAT_VERSION, **arrays)
        return self._save(stem, "npz", content.getvalue())

    def _save(self, stem: str, suffix: str, content: bytes) -> str:
        path = self.folder / f"{stem}.{digest(content)}.{suffix}"
        if not path.exists():
            with atomic(path) as scratch:
                scratch.write_bytes(content)
        return path.name

    @contextmanager
    def _reading(self, file: str) -> Iterator[Path]:
        try:
            yield self.folder / file
        except (FileNotFoundError, EOFError, BadZipFile, ValueError, KeyError, TypeError, AttributeError) as error:
            raise SbrtfError(
                f"{self.folder / file} is missing or damaged ({error}). Restore {self.folder} from a backup, or "
                "delete that folder: the events are then found again from the store, and announced again."
            ) from error


def _check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise SbrtfError(f"{path} has state format {version}, newer than this sbrtf reads. Upgrade it.")
