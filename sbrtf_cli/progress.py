"""The callback by which library code reports progress. Notes and warnings go through `logging`; it never prints."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with a task's label, the steps done and the steps in all."""


def no_progress(label: str, done: int, total: int) -> None:
    """Report nothing."""
