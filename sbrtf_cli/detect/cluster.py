"""Detection on a Dask cluster. Its steps only read the store, so one that is cut short can simply run again."""

import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sbrtf_cli.detect.corridor import Selection, detect_corridor, make_run, prepare, with_timings
from sbrtf_cli.model.fitting import check_history, fit_section
from sbrtf_cli.model.methods import Fit
from sbrtf_cli.model.sections import cut, split, stitch
from sbrtf_cli.progress import Progress
from sbrtf_cli.replacing import atomic, delete, together
from sbrtf_cli.runs import RECENT_CELLS, Run, write_run
from sbrtf_cli.settings import Settings
from sbrtf_cli.sharing.tasks import Size, Submit, Task
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.grid import Grid

Files = dict[str, bytes]
"""A run's folder. It is sent back, so that workers need not see where it goes."""


@dataclass(frozen=True)
class _Prepared:
    grid: Grid
    faults: pd.DataFrame
    store: str
    seconds: float


def cluster_task(selection: Selection, size: Size, settings: Settings) -> Task:
    """Return the task that gives a corridor's `Files`. A long corridor's sections go to separate workers."""
    sections = len(split(size.stations))
    if sections == 1:
        return Task(selection.corridor, size, partial(_whole_corridor, selection, settings))
    return Task(
        selection.corridor, size, partial(_read, selection, settings), partial(_in_sections, sections, settings)
    )


def write_files(folder: Path, files: Files) -> None:
    with together(marker=folder / "run.json"):
        delete(folder / RECENT_CELLS)
        for name, content in files.items():
            with atomic(folder / Path(name).name) as temporary:
                temporary.write_bytes(content)


def _whole_corridor(selection: Selection, settings: Settings, store: Store, threads: int, progress: Progress) -> Files:
    return _files(detect_corridor(store, selection, settings, threads=threads, progress=progress), str(store.path))


def _read(selection: Selection, settings: Settings, store: Store, *_: object) -> _Prepared:
    began = time.perf_counter()
    grid, faults = prepare(store, selection, settings, warn=True)
    check_history(grid, settings)
    return _Prepared(grid, faults, str(store.path), time.perf_counter() - began)


def _in_sections(sections: int, settings: Settings, submit: Submit, prepared: Any) -> Any:
    taken = [submit(partial(_take_section, index), prepared) for index in range(sections)]
    fits = [submit(partial(_fit, settings), section) for section in taken]
    return submit(partial(_join, settings), prepared, *fits)


def _take_section(index: int, prepared: _Prepared, **_: object) -> Grid | None:
    """Pick one section. It is a step of its own, so that only the section travels to the worker that fits it."""
    sections = cut(prepared.grid)  # fewer than planned if some stations have no rows on these days
    return sections[index] if index < len(sections) else None


def _fit(settings: Settings, section: Grid | None, *, threads: int, progress: Progress) -> tuple[Fit, float] | None:
    if section is None:
        return None
    began = time.perf_counter()
    return fit_section(section, settings, threads, progress), time.perf_counter() - began


def _join(settings: Settings, prepared: _Prepared, *fitted: tuple[Fit, float] | None, **_: object) -> Files:
    began = time.perf_counter()
    fits, fitting_s = zip(*filter(None, fitted), strict=True)
    run = make_run(prepared.grid, prepared.faults, stitch(prepared.grid, fits), settings)
    run = with_timings(run, read=prepared.seconds, fit=sum(fitting_s), events=time.perf_counter() - began)
    return _files(run, prepared.store)


def _files(run: Run, store: str) -> Files:
    from distributed import get_worker

    run.info["store"] = store
    with tempfile.TemporaryDirectory(dir=get_worker().local_directory, ignore_cleanup_errors=True) as folder:
        write_run(Path(folder), run)
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}
