"""Sharing an update's work between cores, or with a cluster. A corridor's error is returned in place of its result."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import uuid
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from sbrtf_cli import __version__
from sbrtf_cli.detect.failures import explain
from sbrtf_cli.detect.sharing import libraries_held_to, stoppable
from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.progress import Progress
from sbrtf_cli.store import Store
from sbrtf_cli.update.refit import Refit, RefitPlan, refit
from sbrtf_cli.update.settings import Setup

Result = TypeVar("Result")

_CORRIDORS_PER_PROCESS = 3  # fewer do not repay starting one
_PR_SET_PDEATHSIG = 1
_forked_task: Callable[[Any], Any]


def attempt(corridor: str, task: Callable[..., Result], *arguments: Any) -> Result | SbrtfError:
    """Call `task`, and return any error in place of its result, so that one corridor cannot stop the others."""
    try:
        return task(*arguments)
    except UsageError:
        raise
    except SbrtfError as error:
        return SbrtfError(str(error))
    except Exception as error:
        return SbrtfError(explain(corridor, error))


def each_corridor(task: Callable[[str], Result], names: Sequence[str], cores: int) -> Generator[Result | SbrtfError]:
    """Yield the task's result for each corridor, in order.

    A step is mostly Python, which threads cannot share. Forked processes can, and need not import anything again.
    """
    processes = min(cores, len(names) // _CORRIDORS_PER_PROCESS)
    if processes < 2 or sys.platform != "linux" or multiprocessing.current_process().daemon:
        yield from (attempt(name, task, name) for name in names)
        return
    with ProcessPoolExecutor(
        processes, multiprocessing.get_context("fork"), _start_forked, (task, os.getpid())
    ) as pool:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # Arrow's idle threads allow for a fork
            results = pool.map(_run_forked, names)
        yield from results


def _start_forked(task: Callable[[Any], Any], parent: int) -> None:
    """Start a forked process. It shares the update's lock, so it must die with a killed parent."""
    global _forked_task
    _forked_task = task
    gc.freeze()  # or the collector would touch, and so copy, every page that is shared with the parent
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent:
        os._exit(1)


def _run_forked(name: str) -> Any:
    return attempt(name, _forked_task, name)


def refit_here(
    store: Store, plans: Sequence[RefitPlan], setup: Setup, cores: int, progress: Progress
) -> Generator[Refit | SbrtfError]:
    """Yield the refits in order. They share the cores as threads, since the kernels release the GIL."""
    if len(plans) == 1 or cores == 1:
        yield from (attempt(plan.corridor, refit, store, plan, setup, cores, progress) for plan in plans)
        return
    threads = max(cores // len(plans), 1)
    with libraries_held_to(cores), ThreadPoolExecutor(cores) as pool:
        try:
            with stoppable(progress) as report:
                yield from pool.map(
                    lambda plan: attempt(plan.corridor, refit, store, plan, setup, threads, report), plans
                )
        finally:
            pool.shutdown(cancel_futures=True)


def refit_on_cluster(
    address: str, store: Store, plans: Sequence[RefitPlan], setup: Setup, threads: int, progress: Progress
) -> Generator[Refit | SbrtfError]:
    """Yield the refits in order. The workers read the store, and need not see the state."""
    from sbrtf_cli.detect import cluster, remote

    topic, done = f"sbrtf-{uuid.uuid4().hex}", 0
    context = remote.TaskContext(str(store.path.resolve()), store.revision, setup.settings, threads, topic, __version__)
    try:
        with cluster.connect(address) as client:
            watch = cluster.Watch(client, address, topic, progress)
            futures = [client.submit(partial(_refit_on_worker, context, plan, setup), pure=False) for plan in plans]
            while futures:
                watch.next_done({"next": futures[0]})
                result: Refit | SbrtfError
                try:
                    result = futures.pop(0).result()
                except Exception as error:
                    result = SbrtfError(f"The refit failed on the cluster: {cluster.translate(error, address)}")
                done += 1
                yield result
    except UsageError:
        raise
    except SbrtfError as error:
        yield from [error] * (len(plans) - done)


def _refit_on_worker(context: Any, plan: RefitPlan, setup: Setup) -> Refit:
    from sbrtf_cli.detect import remote

    with remote.relaying(context) as progress:
        store = attempt(plan.corridor, Store, context.store, context.revision)
        if isinstance(store, SbrtfError) or store.revision != context.revision:
            raise SbrtfError(f"the store {context.store} is missing or different there. Mount it on every worker.")
        with store:
            return refit(store, plan, setup, context.threads, progress)
