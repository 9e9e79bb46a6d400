"""Running a function on several items at once, in threads.

Threads are enough, since decompression and Arrow release the interpreter's lock.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_READERS = 2


def read_ahead(read: Callable[[Item], Result], items: Iterable[Item]) -> Generator[Result, None, None]:
    """Yield `read(item)` for each item in order, while threads work on the next few."""
    pool = ThreadPoolExecutor(_READERS)
    running: deque[Future[Result]] = deque()
    try:
        for item in items:
            running.append(pool.submit(read, item))
            if len(running) > _READERS:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
