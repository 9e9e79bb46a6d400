"""Counts and lists of names, as messages write them."""

from collections.abc import Sequence


def counted(number: int, noun: str) -> str:
    """Return a number and its noun, such as `1 file` or `1,200 files`."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def first_few(names: Sequence[str], limit: int = 6) -> str:
    """Return the first `limit` names, and how many more there are."""
    return ", ".join(names[:limit]) + (f" and {len(names) - limit:,} more" if len(names) > limit else "")
