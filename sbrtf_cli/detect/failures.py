"""Saying why a corridor failed, and keeping its earlier run from passing for the new one."""

import logging
from pathlib import Path

from sbrtf_cli.errors import SbrtfError

log = logging.getLogger(__name__)

STALE_INFO = "run.stale.json"


def explain(corridor: str, error: BaseException) -> str:
    """One sentence or two that begin with the corridor's name."""
    if isinstance(error, SbrtfError):
        cause = str(error)
    elif isinstance(error, MemoryError):
        cause = "out of memory. Choose fewer dates, stations or --threads."
    elif isinstance(error, OSError):
        where = f"{error.filename2 or error.filename}: " if error.filename else ""
        cause = f"{where}{error.strerror or error}. Check the path, its permissions and the free space."
    else:
        log.debug("%s failed", corridor, exc_info=error)
        cause = f"unexpected {type(error).__name__} ({error}). This is a bug in sbrtf; please report it."
    return cause if cause.startswith(f"{corridor} ") else f"{corridor}: {cause}"


def retire(folder: Path) -> str:
    """Rename an earlier run's run.json, without which no command takes it for finished. Returns what to add."""
    try:
        (folder / "run.json").replace(folder / STALE_INFO)
    except OSError:
        if not (folder / STALE_INFO).is_file() or (folder / "run.json").is_file():
            return remark(folder)
    return f" The files in {folder} are from an earlier run; its run.json is now {STALE_INFO}."


def remark(folder: Path) -> str:
    return f" The files in {folder} are from an earlier run." if (folder / "events.csv").is_file() else ""
