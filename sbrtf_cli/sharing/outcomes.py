"""Each corridor's result or error, so that one that fails does not stop the others."""

import logging
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import Any, TypeVar

from sbrtf_cli.errors import SbrtfError, UsageError, explain_os_error

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Outcomes = Generator[tuple[str, Result | SbrtfError]]
"""Corridors' names, each with its result or else its error. Closing the generator stops the work."""


def attempt(corridor: str, task: Callable[..., Result], *arguments: Any) -> Result | SbrtfError:
    """Call `task`, and return any error in place of its result. Wrong usage is raised, since it would fail them all."""
    try:
        return task(*arguments)
    except UsageError:
        raise
    except Exception as error:
        # A new error, since the first one's traceback would keep the corridor's arrays.
        return SbrtfError(str(error) if isinstance(error, SbrtfError) else explain(corridor, error))


def in_order(outcomes: Outcomes[Result], names: Iterable[str]) -> Outcomes[Result]:
    """Yield each outcome as soon as those of the earlier names have come, so that timing does not set their order."""
    early: dict[str, Result | SbrtfError] = {}
    with closing(outcomes):
        for name in names:
            while name not in early:
                early.update([next(outcomes)])
            yield name, early.pop(name)


def explain(corridor: str, error: BaseException) -> str:
    """Say why a corridor failed, in a sentence or two that begin with its name."""
    if isinstance(error, SbrtfError):
        cause = str(error)
    elif isinstance(error, MemoryError):
        cause = "out of memory. Choose fewer dates, stations or --threads."
    elif isinstance(error, OSError):
        cause = explain_os_error(error)
    else:
        log.debug("%s failed", corridor, exc_info=error)
        cause = f"unexpected {type(error).__name__} ({error}). This is a bug in sbrtf; please report it."
    return cause if cause.startswith(f"{corridor} ") else f"{corridor}: {cause}"
