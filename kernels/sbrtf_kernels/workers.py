"""Sharing kernel calls between threads.

Kernels release the GIL, so plain threads do what `prange` would, without its threading layers: none of those is
safe both in forked and in threaded callers.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

Each = Callable[[Callable[[int], object], Iterable[int]], None]
"""Calls a task once for every item, in any order, and returns when all are done."""


def in_turn(task: Callable[[int], object], items: Iterable[int]) -> None:
    for item in items:
        task(item)


@contextmanager
def workers(threads: int) -> Iterator[Each]:
    """Yield an `Each` that uses `threads` threads, the caller's included, with BLAS held to one apiece."""
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(max(threads - 1, 1)) as pool:

        def each(task: Callable[[int], object], items: Iterable[int]) -> None:
            queue = iter(list(items))
            helpers = [pool.submit(in_turn, task, queue) for _ in range(threads - 1)]
            try:
                in_turn(task, queue)
            finally:
                deque(queue, maxlen=0)  # after Ctrl-C or an error, the helpers must start nothing more
            for helper in helpers:
                helper.result()

        yield each
