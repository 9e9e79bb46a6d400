"""What `update` keeps of a corridor, in its `state` folder.

Every file is named after its content and never changes. state.json names the files in force, so replacing it commits
a whole update in one step; the run's files and the feed are then derived from it, as often as it takes.
"""

import hashlib
import io
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.output import atomic, write_text

FORMAT_VERSION = 3  # 1 and 2 differ only in what they lack, and are read as they are
FOLDER = "state"
POINTER = "state.json"
_OWN_FILE = re.compile(r"\w+\.[0-9a-f]{16}\.(npz|parquet)")
_SCRATCH = re.compile(r"\..+\.[0-9a-f]{8}\.tmp")
_NOT_IN_POINTER = ("run_folder", "unsaved", "loaded")


@dataclass(frozen=True)
class State:
    """The content of state.json, and the files that it names. Days and times are ISO text, by the road's clock.

    A state never changes. Methods named `with_` return another, which reaches the disk only through `save`.
    """

    run_folder: Path
    revision: int = 0
    """The store's revision that has been dealt with."""
    settings: str = ""
    """A digest of the settings at the last refit, or attempt at one."""
    basis: str = ""
    """A digest of the settings, stations and variables that the model was fitted with."""
    as_of: str | None = None
    """The corridor's "now": the end of the newest interval that its stations agree on."""
    ahead: list[str] = field(default_factory=list)
    """The stations whose rows run ahead of it."""
    unsettled_since: str | None = None
    """The start of the earliest event that has not settled."""
    fitted_through: str | None = None
    refit_tried: str | None = None
    """The last whole day at the last refit, or attempt at one."""
    backlog: list[str] = field(default_factory=list)
    """The days whose new readings wait for a fit."""
    log: dict[str, str] = field(default_factory=dict)
    """By month, the store's file of incidents that the events were matched with."""
    travel: int = 1
    interval_min: int | None = None
    files: dict[str, str] = field(default_factory=dict)
    """The model, the statistics and the tables."""
    sheets: list[dict[str, Any]] = field(default_factory=list)
    """The blocks of cell arrays: each one's `first` day, number of `days` and `file`."""
    cells_version: str = ""
    """Changes when expected.parquet is to be written again."""
    fit: dict[str, Any] = field(default_factory=dict)
    info: dict[str, Any] = field(default_factory=dict)
    """The content of run.json, of which `fit` is the newest fit's part."""
    sequence: int = 0
    """The number of feed lines so far."""
    unpublished: dict[str, Any] | None = None
    """Committed but perhaps not yet written: the feed's `lines`, and their `offset`."""
    unsaved: dict[str, bytes] = field(default_factory=dict, repr=False, compare=False)
    loaded: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    """A cache by file name, which states may share since a name stands for one content."""

    @property
    def corridor(self) -> str:
        return self.run_folder.name

    def has(self, name: str) -> bool:
        return name in self.files

    def table(self, name: str) -> pd.DataFrame:
        file = self.files[name]
        if file not in self.loaded:
            with self._opened(file) as source:
                self.loaded[file] = pd.read_parquet(source)
        return self.loaded[file]

    def arrays(self, file: str) -> dict[str, NDArray]:
        if file not in self.loaded:
            with self._opened(file) as source, np.load(source, allow_pickle=False) as saved:
                _check_version(self.run_folder / FOLDER / file, int(saved["format_version"]))
                self.loaded[file] = {name: saved[name] for name in saved.files if name != "format_version"}
        return dict(self.loaded[file])

    def with_table(self, name: str, table: pd.DataFrame) -> "State":
        """Replace a table. Times get one unit and text one type, so that a trip to the disk changes nothing."""
        kinds = {"M": "datetime64[ms]", "O": "string"}
        types = {column: kinds.get(kind.kind, kind) for column, kind in table.dtypes.items()}
        table = table.astype({column: kind for column, kind in types.items() if str(table[column].dtype) != str(kind)})
        table = table.reset_index(drop=True)
        content = table.to_parquet(index=False)
        file = f"{name}.{digest(content)}.parquet"
        self.loaded[file] = table
        return replace(self, files=self.files | {name: file}, unsaved=self.unsaved | {file: content})

    def with_arrays(self, name: str, arrays: Mapping[str, Any]) -> "State":
        file, content = pack(name, arrays)
        return replace(self, files=self.files | {name: file}, unsaved=self.unsaved | {file: content})

    @contextmanager
    def _opened(self, file: str) -> Iterator[Path | io.BytesIO]:
        with _reading(self.run_folder / FOLDER / file) as path:
            yield io.BytesIO(self.unsaved[file]) if file in self.unsaved else path


def digest(content: bytes | str) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()[:16]


def pack(stem: str, arrays: Mapping[str, Any]) -> tuple[str, bytes]:
    """Give the name and the content of a file that holds these arrays."""
    content = io.BytesIO()
    np.savez(content, format_version=FORMAT_VERSION, **arrays)
    return f"{stem}.{digest(content.getvalue())}.npz", content.getvalue()


def load(run_folder: Path) -> State:
    if not (run_folder / FOLDER / POINTER).exists():
        return State(run_folder)
    with _reading(run_folder / FOLDER / POINTER) as path:
        document = json.loads(path.read_bytes())
        _check_version(path, document.pop("format_version"))
        return State(run_folder, **document)


def save(state: State) -> State:
    """Write the state's new files, and then state.json."""
    folder = state.run_folder / FOLDER
    for file in sorted(_named(state) & state.unsaved.keys()):
        if not (folder / file).exists():
            with atomic(folder / file) as scratch:
                scratch.write_bytes(state.unsaved[file])
    document = {name: value for name, value in vars(state).items() if name not in _NOT_IN_POINTER}
    write_text(folder / POINTER, json.dumps({"format_version": FORMAT_VERSION} | document) + "\n")
    return replace(state, unsaved={})


def remove_unused(state: State) -> None:
    """Delete the files that this committed state does not name."""
    folder, named = state.run_folder / FOLDER, _named(state)
    for path in folder.iterdir() if folder.is_dir() else ():
        if path.name not in named and (_OWN_FILE.fullmatch(path.name) or _SCRATCH.fullmatch(path.name)):
            path.unlink()
    remove_scratch(state.run_folder)


def remove_scratch(folder: Path) -> None:
    """Delete the half-written files that a killed process left."""
    for path in folder.glob(".*.tmp"):
        if _SCRATCH.fullmatch(path.name):
            path.unlink()


def _named(state: State) -> set[str]:
    return {*state.files.values(), *(block["file"] for block in state.sheets)}


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except (FileNotFoundError, EOFError, BadZipFile, ValueError, KeyError, TypeError, AttributeError) as error:
        raise SbrtfError(
            f"{path} is missing or damaged ({error}). Restore {path.parent} from a backup, or "
            "delete that folder: the events are then found again from the store, and announced again."
        ) from error


def _check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise SbrtfError(f"{path} has state format {version}, newer than this sbrtf reads. Upgrade it.")
