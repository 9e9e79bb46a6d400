"""Saying why a corridor failed, and keeping its earlier run from passing for the new one."""

import logging
from functools import partial
from pathlib import Path

from sbrtf_cli.errors import FileInUseError, SbrtfError, explain_os_error
from sbrtf_cli.replacing import retry_while_in_use

log = logging.getLogger(__name__)

STALE_INFO = "run.stale.json"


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


def retire(folder: Path) -> str:
    """Mark an earlier run as unfinished by renaming its run.json. Return a sentence that says so."""
    info = folder / "run.json"
    try:
        retry_while_in_use(info, partial(info.replace, folder / STALE_INFO))
    except (OSError, FileInUseError):
        if not (folder / STALE_INFO).is_file() or info.is_file():
            return remark(folder)
    return f" The files in {folder} are from an earlier run; its run.json is now {STALE_INFO}."


def remark(folder: Path) -> str:
    return f" The files in {folder} are from an earlier run." if (folder / "events.csv").is_file() else ""
