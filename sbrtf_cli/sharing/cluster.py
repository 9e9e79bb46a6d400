"""Running corridors' tasks on a Dask cluster. docs/cluster.md says how to start one."""

import logging
import queue
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from distributed import Client, Future, KilledWorker
from distributed.comm import get_address_host_port

from sbrtf_cli import __version__
from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.progress import Progress
from sbrtf_cli.sharing.outcomes import Outcomes, attempt
from sbrtf_cli.sharing.tasks import Task
from sbrtf_cli.sharing.worker import TaskContext, run_step, run_task
from sbrtf_cli.store import Store

log = logging.getLogger(__name__)

_CONNECT_S = 4
_WAIT_FOR_ANSWER_S = 300
_WAIT_FOR_WORKERS_S = 300  # long enough for a batch system or an autoscaler to start one
_POLL_S = 0.1


def run_on_cluster(address: str, store: Store, tasks: Sequence[Task], threads: int, progress: Progress) -> Outcomes:
    """Run the tasks, the largest first, and yield the outcomes as they come."""
    topic = f"sbrtf-{uuid.uuid4().hex}"
    context = TaskContext(str(store.path.resolve()), store.revision, threads, topic, __version__)
    left = {task.corridor: task for task in sorted(tasks, key=lambda task: -task.size.memory)}
    with _connect(address) as client:
        watch = _Watch(client, address, topic, progress)
        # Dask blames a worker's death on every task that it held, so those are then tried again one at a time.
        batches = [list(left.values())]
        while batches:
            batch = batches.pop(0)
            pending = {task.corridor: _submit(client, context, task, -place) for place, task in enumerate(batch)}
            while pending:
                progress("Corridors", len(tasks) - len(left), len(tasks))
                try:
                    name = watch.next_done(pending)
                except SbrtfError as error:
                    yield from dict.fromkeys(left, error).items()
                    return
                future = pending.pop(name)
                if len(batch) > 1 and attempt(name, _killed_its_workers, future) is True:
                    batches.append([left[name]])
                else:
                    del left[name]
                    yield name, attempt(name, _result, future, address)
    progress("Corridors", len(tasks), len(tasks))


def _submit(client: Client, context: TaskContext, task: Task, priority: int) -> Future:
    """Submit a task. The priority has a corridor finished before the next is read, so that grids do not pile up."""
    submit = partial(client.submit, pure=False, priority=priority)

    def submit_step(step: Callable, *inputs: Future) -> Future:
        return submit(partial(run_step, context, step), *inputs)

    first = submit(partial(run_task, context, task))
    return task.then(submit_step, first) if task.then else first


def _killed_its_workers(future: Future) -> bool:
    return isinstance(future.exception(), KilledWorker)


def _result(future: Future, address: str) -> Any:
    """Return a task's result, or raise its error, reworded if it is one of the cluster's own."""
    try:
        return future.result()
    except KilledWorker:
        cause = "every worker that took it died, most often for want of memory. See the workers' logs."
        raise SbrtfError(cause) from None
    except CancelledError:
        raise _lost(address) from None
    except Exception as error:
        if not isinstance(error, ImportError) and not isinstance(error.__cause__, ImportError):
            raise
    raise SbrtfError(f"the cluster cannot load sbrtf. Install sbrtf[cluster] {__version__} on every machine.")


@contextmanager
def _connect(address: str) -> Iterator[Client]:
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


class _Watch:
    """Waits for results, passing on the workers' notes and progress meanwhile."""

    def __init__(self, client: Client, address: str, topic: str, progress: Progress) -> None:
        self._client = client
        self._address = address
        self._progress = progress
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
