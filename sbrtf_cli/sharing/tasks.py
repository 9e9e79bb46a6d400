"""A corridor's work, with the memory that it needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.progress import Progress
from sbrtf_cli.sharing.machine import Room
from sbrtf_cli.sharing.outcomes import Result
from sbrtf_cli.store import Store

FIXED_BYTES = 240_000_000  # once for each process: Numba and a first compile of the kernels take about 205 MB
_FEWEST_DAYS = 7  # that are worth advising

Submit = Callable[..., Any]
"""`submit(step, *futures)` returns the future of `step(*results, threads=, progress=)` on a cluster."""


@dataclass(frozen=True)
class Size:
    """How large a task is. At its peak it takes `memory` bytes beyond FIXED_BYTES."""

    stations: int
    days: int
    bytes_per_day: int
    shorten: str
    """What to tell a user who can afford only `{days}` days."""
    other_bytes: int = 0

    @property
    def memory(self) -> int:
        return self.days * self.bytes_per_day + self.other_bytes


@dataclass(frozen=True)
class Task(Generic[Result]):
    """One corridor's work. `run` is given the store, a number of threads and a `Progress`, here or on a cluster."""

    corridor: str
    size: Size
    run: Callable[[Store, int, Progress], Result]
    then: Callable[[Submit, Any], Any] | None = None
    """On a cluster only: given the future of `run`, it submits further steps and returns the last one's future."""


def require_room(task: Task, room: Room) -> None:
    """Refuse a task that needs more memory than is free, and say how many days would fit."""
    size = task.size
    if FIXED_BYTES + size.memory <= room.free:
        return
    days = (room.free - FIXED_BYTES - size.other_bytes) // max(size.bytes_per_day, 1)
    remedy = f"{size.shorten.format(days=days)}, or give" if _FEWEST_DAYS <= days < size.days else "Give"
    raise SbrtfError(
        f"{task.corridor} needs about {_in_words(FIXED_BYTES + size.memory)} of memory for {size.stations:,} stations "
        f"over {size.days:,} days, and {_in_words(max(room.free, 0))} is free {room.limit}. {remedy} it more memory."
    )


def _in_words(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
