"""Sharing one machine's cores and memory between independent tasks.

Threads, since the kernels release the GIL: spawned processes measured slower, and each loads its own Numba.
"""

import math
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

import pyarrow as pa

from sbrtf_cli.progress import Progress, no_progress
from sbrtf_kernels.workers import workers

Result = TypeVar("Result")


@contextmanager
def libraries_held_to(cores: int) -> Iterator[None]:
    """Limit Arrow to `cores` threads and BLAS to one.

    These limits are the whole process's. Were each task to set its own, the first to end would lift them.
    """
    before = pa.cpu_count()
    pa.set_cpu_count(min(cores, before))
    try:
        with workers(1):
            yield
    finally:
        pa.set_cpu_count(before)


@contextmanager
def _stoppable(progress: Progress) -> Iterator[Progress]:
    """Yield a `Progress` that threads can share. Once the block ends, it cancels any task that reports to it."""
    stop = threading.Event()
    one_at_a_time = threading.Lock()

    def report(label: str, done: int, total: int) -> None:
        if stop.is_set():
            raise CancelledError
        with one_at_a_time:
            progress(label, done, total)

    try:
        yield report
    finally:
        stop.set()


def share(
    task: Callable[[int, int, Progress], Result],
    sizes: Sequence[int],
    cores: int,
    room: float = math.inf,
    progress: Progress = no_progress,
) -> list[Result]:
    """Return the results of `as_finished` in the order of the sizes."""
    results = dict(as_finished(task, sizes, cores, room, progress))
    return [results[index] for index in range(len(sizes))]


def as_finished(
    task: Callable[[int, int, Progress], Result], sizes: Sequence[int], cores: int, room: float, progress: Progress
) -> Generator[tuple[int, Result]]:
    """Call `task(index, threads, progress)` for each size, the largest first, and yield each index with its result.

    The running tasks never have more than `cores` threads between them, nor sizes that add up to more than `room`.
    An exception, Ctrl-C included, stops the others at their next report of progress.
    """
    if cores == 1 or len(sizes) == 1:
        yield from ((index, task(index, cores, progress)) for index in range(len(sizes)))
        return
    waiting = sorted(range(len(sizes)), key=lambda index: -sizes[index])
    running: dict[Future[Result], tuple[int, int]] = {}
    finished: list[tuple[int, Result]] = []
    with ThreadPoolExecutor(cores) as pool, _stoppable(progress) as report:
        while waiting or running or finished:
            idle = cores - sum(threads for _, threads in running.values())
            left = room - sum(sizes[index] for index, _ in running.values())
            starting = _that_fit(waiting, sizes, idle, left) or ([] if running else waiting[:1])
            if starting:
                index = starting[0]
                threads = max(round(idle * sizes[index] / max(sum(sizes[each] for each in starting), 1)), 1)
                waiting.remove(index)
                running[pool.submit(task, index, threads, report)] = index, threads
            elif finished:  # only now, so that the cores work while the caller does
                yield finished.pop(0)
            else:
                done = wait(running, return_when=FIRST_COMPLETED).done
                finished = [(running.pop(future)[0], future.result()) for future in done]


def _that_fit(waiting: list[int], sizes: Sequence[int], cores: int, room: float) -> list[int]:
    """Return the tasks that could start together now."""
    chosen: list[int] = []
    for index in waiting:
        if len(chosen) < cores and sizes[index] <= room:
            chosen.append(index)
            room -= sizes[index]
    return chosen
