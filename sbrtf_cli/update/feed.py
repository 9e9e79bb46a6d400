"""The feed: one JSON line for each new or changed event, appended once."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sbrtf_cli.update.ledger import ENDED, ONGOING, WITHDRAWN

FORMAT_VERSION = 1
FEED = "feed.jsonl"
# Every refit moves every figure a little. An ended event is announced again only for more than this.
_MOVED = pd.Timedelta(minutes=15)
_MOVED_MI = 1.0
_DELAY_SHARE, _DELAY_VEH_H = 0.25, 5.0


def changes(events: pd.DataFrame, told: pd.DataFrame) -> pd.DataFrame:
    """The events that are news, with a `change` column. `told` holds each event as the feed last gave it."""
    was = told.set_index("event_id").reindex(index=events["event_id"], columns=events.columns).set_axis(events.index)

    def differs(*names: str) -> pd.Series:
        return (events[list(names)].astype("string").fillna("") != was[list(names)].astype("string").fillna("")).any(
            axis=1
        )

    def apart(name: str) -> pd.Series:
        return (events[name] - was[name]).abs()

    status, before = events["status"].astype(str), was["status"].fillna("").astype(str)
    moved = (apart("start") > _MOVED) | (apart("end") > _MOVED) | (apart("head_postmile") > _MOVED_MI)
    moved |= apart("delay_veh_h") > (_DELAY_SHARE * was["delay_veh_h"]).clip(lower=_DELAY_VEH_H)
    grew = (apart("start") + apart("end") > pd.Timedelta(0)) | differs("status", "severity", "kind", "tail_postmile")
    cases = {
        "": (status == WITHDRAWN) & before.isin(["", WITHDRAWN]),
        "new": before == "",
        "withdrawn": status == WITHDRAWN,
        "restored": before == WITHDRAWN,
        "ended": (status == ENDED) & (before == ONGOING),
        "updated": (status == ONGOING) & (grew | moved),
        "revised": moved | differs("kind"),
        "matched": differs("incident"),
    }
    change = np.select([case.to_numpy(bool) for case in cases.values()], list(cases), "")
    return events.assign(change=change)[change != ""]


def entries(changed: pd.DataFrame, sequence: int, as_of: str) -> list[dict[str, Any]]:
    """The changes as the feed gives them, numbered on from `sequence`."""
    return [
        {"format_version": FORMAT_VERSION, "sequence": number, "as_of": as_of, "change": event.pop("change")} | event
        for number, event in enumerate(changed.to_dict("records"), sequence + 1)
    ]


def size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def append(path: Path, lines: list[str], offset: int) -> None:
    """Append whatever of these lines is not there yet. The feed was `offset` bytes long before the first attempt."""
    encoded = [f"{line}\n".encode() for line in lines]
    whole = b"".join(encoded)
    with path.open("a+b") as feed:
        feed.seek(offset)
        written = feed.read()
        if offset <= size(path) and whole.startswith(written):
            rest = whole[len(written) :]
        else:  # the feed was rotated between a kill and now
            feed.seek(0)
            present = feed.readlines()
            torn, known = bool(present) and not present[-1].endswith(b"\n"), set(present)
            rest = b"\n" * torn + b"".join(line for line in encoded if line not in known)
        feed.write(rest)
        feed.flush()
        os.fsync(feed.fileno())
