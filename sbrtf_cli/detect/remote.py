"""The tasks that run on a Dask worker. They only read the store, so one that is cut short can simply run again."""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from distributed import get_worker

from sbrtf_cli.detect.corridor import detect_corridor, make_run, prepare
from sbrtf_cli.detect.plan import Plan, require_room
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.model.fitting import check_history, fit_section
from sbrtf_cli.model.methods import Fit
from sbrtf_cli.model.sections import cut, stitch
from sbrtf_cli.runs import Run, write_run
from sbrtf_cli.sharing.machine import Room, free_memory
from sbrtf_cli.sharing.worker import TaskContext, relaying
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.grid import Grid

Files = dict[str, bytes]
"""A run's folder. It is sent back, so that workers need not see where it goes."""


@dataclass(frozen=True)
class Prepared:
    grid: Grid
    faults: pd.DataFrame
    seconds: float


def whole_corridor(context: TaskContext, plan: Plan) -> Files:
    with relaying(context) as progress, _open(context, plan) as store:
        run = detect_corridor(store, plan.selection, context.settings, threads=context.threads, progress=progress)
        return _files(context, run)


def read_corridor(context: TaskContext, plan: Plan) -> Prepared:
    began = time.perf_counter()
    with relaying(context), _open(context, plan) as store:
        grid, faults = prepare(store, plan.selection, context.settings, warn=True)
        check_history(grid, context.settings)
    return Prepared(grid, faults, time.perf_counter() - began)


def take_section(prepared: Prepared, index: int) -> Grid | None:
    """Pick one section. It is a task of its own, so that only the section travels to the worker that fits it."""
    sections = cut(prepared.grid)
    return sections[index] if index < len(sections) else None


def fit_taken(context: TaskContext, section: Grid | None) -> tuple[Fit, float] | None:
    if section is None:
        return None
    began = time.perf_counter()
    with relaying(context) as progress:
        return fit_section(section, context.settings, context.threads, progress), time.perf_counter() - began


def join_sections(context: TaskContext, prepared: Prepared, *fitted: tuple[Fit, float] | None) -> Files:
    began = time.perf_counter()
    fits, fitting = zip(*filter(None, fitted), strict=True)
    with relaying(context):
        run = make_run(prepared.grid, prepared.faults, stitch(prepared.grid, fits), context.settings)
    seconds = {"read": prepared.seconds, "fit": sum(fitting), "events": time.perf_counter() - began}
    run.info["timings_s"] = {stage: round(spent, 3) for stage, spent in seconds.items()}
    return _files(context, run)


def _open(context: TaskContext, plan: Plan) -> Store:
    """Open the store at the job's revision, if this worker has the memory for the corridor."""
    worker = get_worker()
    where = f"on the worker at {worker.address}"
    require_room(plan, Room(free_memory(context.threads).free, where))
    if limit := worker.memory_manager.memory_limit:
        require_room(plan, Room(limit, f"under the --memory-limit set {where}"))
    try:
        store = Store(context.store, context.revision)
        if store.revision == context.revision:
            return store
    except SbrtfError:
        pass
    raise SbrtfError(
        f"the store {context.store} is missing or different {where}. Mount it at that path on every worker."
    )


def _files(context: TaskContext, run: Run) -> Files:
    run.info["store"] = context.store
    with tempfile.TemporaryDirectory(dir=get_worker().local_directory, ignore_cleanup_errors=True) as folder:
        write_run(Path(folder), run)
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}
