"""Connecting to a Dask cluster, and waiting for its results."""

import logging
import queue
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, Future, KilledWorker
from distributed.comm import get_address_host_port

from sbrtf_cli import __version__
from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.progress import Progress

log = logging.getLogger(__name__)

_CONNECT_S = 4
_WAIT_FOR_ANSWER_S = 300
_WAIT_FOR_WORKERS_S = 300  # long enough for a batch system or an autoscaler to start one
_POLL_S = 0.1


@contextmanager
def connect(address: str) -> Iterator[Client]:
    # Dask logs a traceback for what we report in one line.
    chatter = logging.getLogger("distributed")
    level = chatter.level
    chatter.setLevel(logging.CRITICAL + 1)
    try:
        try:
            get_address_host_port(address)  # a half-made Client prints a traceback when it is collected
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (ValueError, OverflowError) as error:
            raise UsageError(f"--scheduler {address!r} is not an address like tcp://HOST:8786 ({error}).") from error
        except Exception as error:
            raise SbrtfError(
                f"Cannot reach a Dask scheduler at {address}: {error}. Check the address, and that `dask scheduler` "
                "runs there."
            ) from error
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close(timeout=_CONNECT_S)
    finally:
        chatter.setLevel(level)


class Watch:
    """Waits for results, passing on the workers' notes and progress meanwhile."""

    def __init__(self, client: Client, address: str, topic: str, progress: Progress) -> None:
        self._client, self._address, self._progress = client, address, progress
        self._messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._said: set[str] = set()
        self._deserted_since: float | None = None
        self._next_check = 0.0
        client.subscribe_topic(topic, lambda event: self._messages.put(event[1]))

    def next_done(self, pending: dict[str, Future]) -> str:
        while True:
            done = next((name for name, future in pending.items() if future.done()), None)
            while not self._messages.empty():  # a task's messages arrive before its end does
                self._pass_on(*self._messages.get())
            if done:
                return done
            if time.monotonic() >= self._next_check:
                self._check_workers()
            time.sleep(_POLL_S)

    def _pass_on(self, kind: str, *content: Any) -> None:
        if kind == "progress":
            self._progress(*content)
        elif content[1] not in self._said:  # a task that runs again repeats itself
            self._said.add(content[1])
            log.log(content[0], "%s", content[1])

    def _check_workers(self) -> None:
        now = time.monotonic()
        self._next_check = now + 10 * _POLL_S
        try:
            workers = self._client.nthreads(callback_timeout=_WAIT_FOR_ANSWER_S)
        except Exception as error:
            raise _lost(self._address) from error
        if workers:
            self._deserted_since = None
        elif self._deserted_since is None:
            self._deserted_since = now
            log.warning("The scheduler has no workers. Waiting up to %g s for one.", _WAIT_FOR_WORKERS_S)
        elif now - self._deserted_since > _WAIT_FOR_WORKERS_S:
            raise SbrtfError(f"the scheduler has no workers. Start some with `dask worker {self._address}`.")


def _lost(address: str) -> SbrtfError:
    return SbrtfError(f"lost the scheduler at {address}. Start it again, and repeat the command.")


def translate(error: Exception, address: str) -> Exception:
    if isinstance(error, KilledWorker):
        return SbrtfError("every worker that took it died, most often for want of memory. See the workers' logs.")
    if isinstance(error, CancelledError):
        return _lost(address)
    if isinstance(error, ImportError) or isinstance(error.__cause__, ImportError):
        return SbrtfError(f"the cluster cannot load sbrtf. Install sbrtf[cluster] {__version__} on every machine.")
    return error
