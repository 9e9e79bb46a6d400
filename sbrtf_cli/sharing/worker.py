"""What a task on a Dask worker is given, and how it sends back its notes and progress."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
from distributed import get_worker
from threadpoolctl import threadpool_limits

from sbrtf_cli import __version__
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.progress import Progress
from sbrtf_cli.settings import Settings

_PROGRESS_EVERY_S = 0.5


@dataclass(frozen=True)
class TaskContext:
    """What all the tasks of a job have in common. Notes and progress go to the Dask event `topic`."""

    store: str
    revision: int
    settings: Settings
    threads: int
    topic: str
    version: str


class _Relay(logging.Handler):
    """Sends the notes and progress of the task on this thread. Other threads may serve other users."""

    def __init__(self, send: Callable[[list], None]) -> None:
        super().__init__(logging.INFO)
        self._send, self._thread, self._due = send, threading.get_ident(), 0.0

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self._send(["log", record.levelno, record.getMessage()])

    def progress(self, label: str, done: int, total: int) -> None:
        if done >= total or time.monotonic() >= self._due:
            self._due = time.monotonic() + _PROGRESS_EVERY_S
            self._send(["progress", label, int(done), int(total)])


@contextmanager
def relaying(context: TaskContext) -> Iterator[Progress]:
    worker = get_worker()
    if context.version != __version__:
        raise SbrtfError(f"the worker at {worker.address} has sbrtf {__version__}. Install {context.version} there.")
    # Never lifted: the limits are the whole process's, and its other tasks rely on them.
    threadpool_limits(1, "blas")
    pa.set_cpu_count(context.threads)
    logger, relay = logging.getLogger("sbrtf_cli"), _Relay(lambda message: worker.log_event(context.topic, message))
    logger.setLevel(logging.INFO)
    logger.addHandler(relay)
    try:
        yield relay.progress
    finally:
        logger.removeHandler(relay)
