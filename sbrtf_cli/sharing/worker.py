"""Running a task on a Dask worker, and sending back its notes and progress."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import pyarrow as pa
from distributed import get_worker
from threadpoolctl import threadpool_limits

from sbrtf_cli import __version__
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.progress import Progress
from sbrtf_cli.sharing.machine import Room, free_memory
from sbrtf_cli.sharing.outcomes import Result
from sbrtf_cli.sharing.tasks import Task, require_room
from sbrtf_cli.store import Store

_PROGRESS_EVERY_S = 0.5


@dataclass(frozen=True)
class TaskContext:
    """What all the tasks of a job have in common. Notes and progress go to the Dask event `topic`."""

    store: str
    revision: int
    threads: int
    topic: str
    version: str


def run_task(context: TaskContext, task: Task[Result]) -> Result:
    """Run a task on the job's revision of the store, if this worker has the memory for it."""
    worker = get_worker()
    where = f"on the worker at {worker.address}"
    with _relaying(context) as progress:
        require_room(task, Room(free_memory(context.threads).free, where))
        if limit := worker.memory_manager.memory_limit:
            require_room(task, Room(limit, f"under the --memory-limit set {where}"))
        with _open_store(context, where) as store:
            return task.run(store, context.threads, progress)


def run_step(context: TaskContext, step: Callable[..., Result], *inputs: object) -> Result:
    """Run one of the steps that follow a task."""
    with _relaying(context) as progress:
        return step(*inputs, threads=context.threads, progress=progress)


def _open_store(context: TaskContext, where: str) -> Store:
    with suppress(SbrtfError):
        store = Store(context.store, context.revision)
        if store.revision == context.revision:
            return store
    raise SbrtfError(
        f"the store {context.store} is missing or different {where}. Mount it at that path on every worker."
    )


class _Relay(logging.Handler):
    """Sends the notes and progress of the task on this thread. Other threads may serve other users."""

    def __init__(self, send: Callable[[list], None]) -> None:
        super().__init__(logging.INFO)
        self._send = send
        self._thread = threading.get_ident()
        self._due = 0.0

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self._send(["log", record.levelno, record.getMessage()])

    def progress(self, label: str, done: int, total: int) -> None:
        if done >= total or time.monotonic() >= self._due:
            self._due = time.monotonic() + _PROGRESS_EVERY_S
            self._send(["progress", label, int(done), int(total)])


@contextmanager
def _relaying(context: TaskContext) -> Iterator[Progress]:
    worker = get_worker()
    if context.version != __version__:
        raise SbrtfError(f"the worker at {worker.address} has sbrtf {__version__}. Install {context.version} there.")
    # Never lifted: the limits are the whole process's, and its other tasks rely on them.
    threadpool_limits(1, "blas")
    pa.set_cpu_count(context.threads)
    logger = logging.getLogger("sbrtf_cli")
    relay = _Relay(lambda message: worker.log_event(context.topic, message))
    logger.setLevel(logging.INFO)
    logger.addHandler(relay)
    try:
        yield relay.progress
    finally:
        logger.removeHandler(relay)
