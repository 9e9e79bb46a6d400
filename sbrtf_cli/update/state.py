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
from typing import IO, Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from numpy.typing import NDArray

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.formats import check_format
from sbrtf_cli.output import write_text
from sbrtf_cli.replacing import atomic, discard, discard_temporary_files
from sbrtf_cli.runs import RECENT_CELLS, RUN_FILES

FORMAT_VERSION = 6  # earlier ones differ only in what they lack, which upgrade.py adds
FOLDER = "state"
POINTER = "state.json"
_OWN_FILE = re.compile(r"\w+\.[0-9a-f]{16}\.(npz|parquet)")
_STORED_KEYS = {"day_blocks": "sheets"}  # the fields that have another name in state.json
ANNOUNCED = "told"
"""The name of the table that holds each event as the feed last gave it."""
_NOT_IN_POINTER = ("run_folder", "unsaved", "loaded")


@dataclass(frozen=True)
class CorridorState:
    """The content of state.json, and the files that it names. Days and times are ISO text, by the road's clock.

    A state never changes. Methods named `with_` return another, which reaches the disk only through `save`.
    """

    run_folder: Path
    format_version: int = FORMAT_VERSION
    revision: int = 0
    """The store's revision that has been processed."""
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
    day_blocks: list[dict[str, Any]] = field(default_factory=list)
    """The blocks of cell arrays: each one's `first` day, number of `days` and `file`."""
    cells_version: str = ""
    """Changes when the run's cells are to be written again."""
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
        """Return one of the tables in `files`."""
        file = self.files[name]
        if file not in self.loaded:
            with self._opened(file) as source:
                self.loaded[file] = pq.ParquetFile(source).read(use_threads=False).to_pandas(use_threads=False)
        return self.loaded[file]

    def arrays(self, file: str) -> dict[str, NDArray]:
        """Return the arrays in one of the state's .npz files."""
        if file not in self.loaded:
            with self._opened(file) as source, np.load(source, allow_pickle=False) as saved:
                check_format(self.run_folder / FOLDER / file, int(saved["format_version"]), FORMAT_VERSION)
                self.loaded[file] = {name: saved[name] for name in saved.files if name != "format_version"}
        return dict(self.loaded[file])

    def with_table(self, name: str, table: pd.DataFrame) -> "CorridorState":
        """Replace a table. Times get one unit and text one type, so that saving and loading changes nothing."""
        kinds = {"M": "datetime64[ms]", "O": "string"}
        types = {column: kinds.get(kind.kind, kind) for column, kind in table.dtypes.items()}
        table = table.astype({column: kind for column, kind in types.items() if str(table[column].dtype) != str(kind)})
        table = table.reset_index(drop=True)
        content = table.to_parquet(index=False)
        file = f"{name}.{digest(content)}.parquet"
        self.loaded[file] = table
        return replace(self, files=self.files | {name: file}, unsaved=self.unsaved | {file: content})

    def with_arrays(self, name: str, arrays: Mapping[str, Any]) -> "CorridorState":
        file, content = pack(name, arrays)
        return replace(self, files=self.files | {name: file}, unsaved=self.unsaved | {file: content})

    @contextmanager
    def _opened(self, file: str) -> Iterator[IO[bytes]]:
        with (
            _reading(self.run_folder / FOLDER / file) as path,
            io.BytesIO(self.unsaved[file]) if file in self.unsaved else path.open("rb") as source,
        ):
            yield source


def digest(content: bytes | str) -> str:
    """Return a short hash of the content."""
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()[:16]


def pack(stem: str, arrays: Mapping[str, Any]) -> tuple[str, bytes]:
    """Return the name and the content of a file that holds these arrays."""
    content = io.BytesIO()
    np.savez(content, format_version=FORMAT_VERSION, **arrays)
    return f"{stem}.{digest(content.getvalue())}.npz", content.getvalue()


def load(run_folder: Path) -> CorridorState:
    """Read a corridor's state, or return an empty one if it has none."""
    if not (run_folder / FOLDER / POINTER).exists():
        return CorridorState(run_folder)
    with _reading(run_folder / FOLDER / POINTER) as path:
        document = json.loads(path.read_bytes())
        check_format(path, document["format_version"], FORMAT_VERSION)
        names = {key: name for name, key in _STORED_KEYS.items()}
        return CorridorState(run_folder, **{names.get(key, key): value for key, value in document.items()})


def save(state: CorridorState) -> CorridorState:
    """Write the state's new files, and then state.json."""
    folder = state.run_folder / FOLDER
    for file in sorted(_named(state) & state.unsaved.keys()):
        if not (folder / file).exists():
            with atomic(folder / file) as temporary:
                temporary.write_bytes(state.unsaved[file])
    document = {
        _STORED_KEYS.get(name, name): value for name, value in vars(state).items() if name not in _NOT_IN_POINTER
    }
    write_text(folder / POINTER, json.dumps(document) + "\n")
    return replace(state, unsaved={})


def remove_unused(state: CorridorState) -> None:
    """Delete the files that this committed state does not name."""
    folder = state.run_folder / FOLDER
    named = _named(state)
    for path in folder.iterdir() if folder.is_dir() else ():
        if path.name not in named and _OWN_FILE.fullmatch(path.name):
            discard(path)
    discard_temporary_files(folder)
    discard_temporary_files(state.run_folder, [*RUN_FILES, RECENT_CELLS, "run.json"])


def _named(state: CorridorState) -> set[str]:
    return {*state.files.values(), *(block["file"] for block in state.day_blocks)}


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    try:
        yield path
    except (FileNotFoundError, EOFError, BadZipFile, ValueError, KeyError, TypeError, AttributeError) as error:
        raise SbrtfError(
            f"{path} is missing or damaged ({error}). Restore {path.parent} from a backup, or "
            "delete that folder: the events are then found again from the store, and announced again."
        ) from error
