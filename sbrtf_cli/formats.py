"""Reading what other releases stored: refusing later formats, and completing the events of earlier ones."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from sbrtf_cli.errors import SbrtfError

if TYPE_CHECKING:
    import pandas as pd


def check_format(path: Path | str, version: object, newest: int) -> None:
    """Refuse a file whose format is later than `newest`. Raise ValueError if its `version` is none at all."""
    if not isinstance(version, int) or version < 1:
        raise ValueError(f"format_version cannot be {version!r}")
    if version > newest:
        raise SbrtfError(f"{path} has format {version}, newer than this sbrtf reads. Upgrade sbrtf.")


def with_later_columns(events: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that an earlier release's events lack. The length of their segments stands for the queue's."""
    defaults = {"queued_mi": events.get("max_queue_mi"), "cut_off": False}
    return events.assign(**{name: value for name, value in defaults.items() if name not in events})
