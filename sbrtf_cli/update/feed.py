"""The feed: one JSON line for each new or changed event, committed with the state and then appended once."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from sbrtf_cli.output import to_json
from sbrtf_cli.replacing import retry_while_in_use
from sbrtf_cli.update.cumulative import ENDED, ONGOING, WITHDRAWN
from sbrtf_cli.update.state import CorridorState, save

FORMAT_VERSION = 1
FEED = "feed.jsonl"
# A correction moves every figure a little. An ended event is announced again only for more than this.
_MOVED_TIME = pd.Timedelta(minutes=15)
_MOVED_MI = 1.0
_DELAY_SHARE = 0.25
_DELAY_VEH_H = 5.0


def changes(events: pd.DataFrame, announced: pd.DataFrame, as_of: pd.Timestamp) -> list[dict[str, Any]]:
    """List the events that need a feed line, each with `change` and `alarm`.

    `announced` holds each event as the feed last gave it.
    """
    earlier = {last["event_id"]: last for last in _records(announced[announced["event_id"].isin(events["event_id"])])}
    changed = []
    for event in _records(events):
        last = earlier.get(event["event_id"])
        alarm = event["alarmed_at"] == as_of and event["status"] == ONGOING and not (last and last["alarmed_at"])
        if change := _change(event, last, alarm):
            changed.append({"change": change, "alarm": alarm} | event)
    return changed


def _records(events: pd.DataFrame) -> list[dict[str, Any]]:
    rows = zip(*(column.tolist() for _, column in events.items()), strict=True)
    return [{name: None if pd.isna(value) else value for name, value in zip(events, row, strict=True)} for row in rows]


def _change(event: dict[str, Any], last: dict[str, Any] | None, alarm: bool) -> str | None:
    """Return the first kind of change that applies, or None."""
    status = event["status"]
    if status == WITHDRAWN:
        return "withdrawn" if last and last["status"] != WITHDRAWN else None
    if last is None:
        return "new"
    differing = {name for name in event if event[name] != last[name]}
    moved = _moved(event, last)
    grew = differing & {"start", "end", "status", "severity", "kind", "tail_postmile", "unseen"}
    cases = {
        "restored": last["status"] == WITHDRAWN,
        "ended": status == ENDED and last["status"] == ONGOING,
        "updated": status == ONGOING and (grew or moved or alarm),
        "revised": moved or "kind" in differing or (status == ENDED and differing & {"full_score", "unseen"}),
        "matched": "incident" in differing,
    }
    return next((change for change, applies in cases.items() if applies), None)


def _moved(event: dict[str, Any], last: dict[str, Any]) -> bool:
    """Return whether an event's times, head or delay have changed enough to announce it again."""
    delay = max(_DELAY_SHARE * (last["delay_veh_h"] or 0), _DELAY_VEH_H)
    limits = {"start": _MOVED_TIME, "end": _MOVED_TIME, "head_postmile": _MOVED_MI, "delay_veh_h": delay}
    known = [name for name in limits if event[name] is not None and last[name] is not None]
    return any(abs(event[name] - last[name]) > limits[name] for name in known)


def numbered(changed: list[dict[str, Any]], sequence: int, as_of: str) -> list[dict[str, Any]]:
    """Return the changes as feed lines, numbered on from `sequence`."""
    return [
        {"format_version": FORMAT_VERSION, "sequence": number, "as_of": as_of} | event
        for number, event in enumerate(changed, sequence + 1)
    ]


def commit(state: CorridorState, lines: list[dict[str, Any]]) -> CorridorState:
    """Make this the corridor's state, and add its lines to the feed. The caller holds the update's lock."""
    path = state.run_folder.parent / FEED
    if lines or (state.info and not path.exists()):
        state = replace(state, unpublished={"lines": [to_json(line, None) for line in lines], "offset": _size(path)})
    return finish_feed(save(state))


def finish_feed(state: CorridorState) -> CorridorState:
    """Write the lines that a committed state still holds."""
    if not state.unpublished:
        return state
    append(state.run_folder.parent / FEED, state.unpublished["lines"], state.unpublished["offset"])
    return save(replace(state, unpublished=None))


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def append(path: Path, lines: list[str], offset: int) -> None:
    """Append the part of these lines that is not yet in the feed, which was `offset` bytes long at the first try."""
    encoded = [f"{line}\n".encode() for line in lines]
    whole = b"".join(encoded)
    with retry_while_in_use(path, lambda: path.open("a+b")) as feed:
        feed.seek(offset)
        written = feed.read()
        if offset <= _size(path) and whole.startswith(written):
            rest = whole[len(written) :]
        else:  # the feed was rotated between a kill and now
            feed.seek(0)
            present = feed.readlines()
            torn = bool(present) and not present[-1].endswith(b"\n")
            known = set(present)
            rest = b"\n" * torn + b"".join(line for line in encoded if line not in known)
        feed.write(rest)
        feed.flush()
        os.fsync(feed.fileno())
