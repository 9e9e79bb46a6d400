"""Saying why a corridor failed, when the others go on."""

import logging

from sbrtf_cli.errors import SbrtfError, explain_os_error

log = logging.getLogger(__name__)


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
