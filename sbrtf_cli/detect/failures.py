"""Keeping a failed corridor's earlier run from passing for the new one."""

from functools import partial
from pathlib import Path

from sbrtf_cli.errors import FileInUseError
from sbrtf_cli.replacing import retry_while_in_use

STALE_INFO = "run.stale.json"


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
