"""Finding the files to ingest, and making files in memory of DataFrames."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.read.frames import as_parquet
from sbrtf_cli.store.manifest import FOLDERS, POINTER, WRITER_LOCK

log = logging.getLogger(__name__)

# The files that mark a run's or an evaluation's folder, whose tables would pass for station metadata and incidents.
_RESULTS = ({"events.parquet", "event_cells.parquet"}, {"matched.csv", "missed.csv"})
_PARQUET_MARKERS = ("_SUCCESS", "_metadata", "_common_metadata")  # beside the parts of a data set


Input: TypeAlias = str | Path | pd.DataFrame


def paths_and_frames(inputs: Input | Iterable[Input]) -> tuple[list[Path], dict[Path, bytes]]:
    """Return each input's path, and the content of those that are DataFrames. Their paths are only names."""
    paths: list[Path] = []
    frames: dict[Path, bytes] = {}
    for item in [inputs] if isinstance(inputs, str | os.PathLike | pd.DataFrame) else inputs:
        if isinstance(item, pd.DataFrame):
            paths.append(Path(f"<DataFrame {len(frames) + 1}>"))
            frames[paths[-1]] = as_parquet(item, str(paths[-1]))
        elif isinstance(item, str | os.PathLike):
            paths.append(Path(item))
        else:
            raise UsageError(f"ingest takes paths and pandas DataFrames, not a {type(item).__name__}.")
    return paths, frames


def find_files(paths: Sequence[Path]) -> dict[Path, bool]:
    """Return each file to ingest, in order, and whether the user named it rather than its folder.

    The order matters, since later files correct earlier ones.
    """
    files: dict[Path, bool] = {}
    for path in paths:
        if path.is_dir():
            files |= {file: False for file in sorted(_walk(path, set()), key=_natural) if file not in files}
        else:
            files[path] = True
    return files


def _walk(folder: Path, visited: set[Path]) -> Iterator[Path]:
    """Yield the files under a folder, less hidden files, Excel's lock files, and sbrtf's own stores and results."""
    visited.add(folder.resolve())
    own = (POINTER, WRITER_LOCK, *FOLDERS) if (folder / POINTER).exists() else _PARQUET_MARKERS
    with os.scandir(folder) as entries:
        paths = [
            Path(entry.path) for entry in entries if not entry.name.startswith((".", "~$")) and entry.name not in own
        ]
    if any(names <= {path.name for path in paths} for names in _RESULTS):
        log.info("skipped %s: it holds sbrtf's own results.", folder)
        return
    for path in paths:
        if not path.is_dir():
            yield path
        elif path.resolve() not in visited:
            yield from _walk(path, visited)


def _natural(path: Path) -> list[list[str | int]]:
    """Return a sort key by which day.txt goes before day (1).txt and day_fixed.txt, and v2 before v10."""
    parts = [*path.parent.parts, *path.name.split(".")]
    return [[int(run) if odd % 2 else run for odd, run in enumerate(re.split(r"(\d+)", part))] for part in parts]


def check_exist(paths: Sequence[Path]) -> None:
    for path in paths:
        if not path.exists():
            raise SbrtfError(f"{path} does not exist. Check the path.")
