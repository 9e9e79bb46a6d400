"""Choosing where corridors' tasks run."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec

from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.progress import Progress
from sbrtf_cli.sharing.local import run_here
from sbrtf_cli.sharing.outcomes import Outcomes
from sbrtf_cli.sharing.tasks import Task
from sbrtf_cli.store import Store

Runner = Callable[[Store, Sequence[Task], int | None, Progress], Outcomes]
"""Runs tasks on so many threads, or by default on all cores here and on one thread each on a cluster."""


def choose_runner(scheduler: str | None) -> Runner:
    """Return what runs tasks on this machine or, given its scheduler's address, on a Dask cluster."""
    if scheduler is None:
        return run_here
    if not scheduler.strip():
        raise UsageError("--scheduler is empty. Give an address like tcp://HOST:8786.")
    if not find_spec("distributed"):
        raise SbrtfError("--scheduler needs Dask, which is not installed. Run `pip install 'sbrtf[cluster]'`.")
    return partial(_run_on_cluster, scheduler.strip())


def _run_on_cluster(
    address: str, store: Store, tasks: Sequence[Task], threads: int | None, progress: Progress
) -> Outcomes:
    from sbrtf_cli.sharing.cluster import run_on_cluster  # Dask takes long to import, and most updates do not refit

    return run_on_cluster(address, store, tasks, threads or 1, progress)
