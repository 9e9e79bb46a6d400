"""Sharing corridors between forked processes. A corridor's error is returned in place of its result."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.sharing.failures import explain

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
