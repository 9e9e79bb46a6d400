"""Sharing work that is mostly Python between forked processes. Threads cannot, and spawned ones would import anew."""

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from multiprocessing.connection import Connection, wait
from typing import cast

from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.sharing.outcomes import Outcomes, Result, attempt, in_order

_CORRIDORS_PER_PROCESS = 3  # fewer do not repay starting one
_PR_SET_PDEATHSIG = 1
_NUMBER_BYTES = 2


def each_corridor(task: Callable[[str], Result], names: Sequence[str], cores: int) -> Outcomes[Result]:
    """Yield the task's outcome for each corridor, in order. The task may be cut short and begun again."""
    processes = min(cores, len(names) // _CORRIDORS_PER_PROCESS)
    if processes < 2 or sys.platform != "linux" or multiprocessing.current_process().daemon:
        return ((name, attempt(name, task, name)) for name in names)
    return in_order(_with_second_tries(task, names, processes), names)


def _with_second_tries(task: Callable[[str], Result], names: Sequence[str], processes: int) -> Outcomes[Result]:
    """Yield every outcome. A corridor whose process was killed is tried again alone, when there is more memory."""
    lost = dict.fromkeys(names)
    with closing(_forked(task, names, processes)) as outcomes:
        for name, outcome in outcomes:
            del lost[name]
            yield name, outcome
    for name in lost:
        cause = f"{name}: its process was killed, most often for want of memory. Free some, and run the command again."
        yield from list(_forked(task, [name], 1)) or [(name, SbrtfError(cause))]


def _forked(task: Callable[[str], Result], names: Sequence[str], processes: int) -> Outcomes[Result]:
    """Yield the outcomes as they come, less those of processes that were killed.

    The processes share no lock and each has its own pipe, so one that dies holds up nobody. In Python's pools it does.
    """
    with ExitStack() as running:
        numbers, filling = os.pipe()
        running.callback(os.close, numbers)
        with os.fdopen(filling, "wb") as pipe:
            pipe.write(b"".join(number.to_bytes(_NUMBER_BYTES) for number in range(len(names))))
        pipes = [_start(running, task, names, numbers) for _ in range(processes)]
        while pipes:
            for ready in cast(list[Connection], wait(pipes)):
                try:
                    message = ready.recv()
                except (EOFError, OSError):
                    pipes.remove(ready)
                    continue
                if isinstance(message, UsageError):
                    raise message
                yield message


def _start(running: ExitStack, task: Callable[[str], object], names: Sequence[str], numbers: int) -> Connection:
    """Fork a process that ends when `running` does, and return the pipe that brings its outcomes."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    running.enter_context(receiver)
    process = multiprocessing.get_context("fork").Process(
        target=_work, args=(task, names, numbers, sender, os.getpid())
    )
    with sender, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # Arrow's idle threads allow for a fork
        process.start()
    running.callback(process.join)
    running.callback(process.kill)
    return receiver


def _work(task: Callable[[str], object], names: Sequence[str], numbers: int, sender: Connection, parent: int) -> None:
    """Take corridors' numbers from a pipe until it is empty, and send back each one's outcome."""
    gc.freeze()  # or the collector would touch, and so copy, every page that is shared with the parent
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # at Ctrl-C the parent ends it
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # it shares the parent's locks, so must die with it
    while os.getppid() == parent and (number := os.read(numbers, _NUMBER_BYTES)):
        name = names[int.from_bytes(number)]
        try:
            sender.send((name, attempt(name, task, name)))
        except UsageError as error:
            sender.send(error)
