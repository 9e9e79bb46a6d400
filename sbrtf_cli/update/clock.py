"""A corridor's "now": the newest time that its stations agree on."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.store import Store
from sbrtf_cli.update.history import DAY
from sbrtf_cli.update.state import State

_QUORUM = 0.25  # of the stations that have new rows, and two at least
_SLACK = pd.Timedelta(minutes=30)  # a station that leads by less is only prompt
_DRIFT = pd.Timedelta(minutes=10)  # between the road's clock and this machine's


@dataclass(frozen=True)
class Clock:
    as_of: pd.Timestamp
    """The end of the newest interval. Later rows are set aside."""
    ahead: list[str]
    """The stations whose rows run well ahead of it."""
    warnings: list[str]


def wall_clock(timezone: str | None) -> pd.Timestamp:
    """Tell the time in the road's zone, or else in this machine's."""
    return pd.Timestamp(datetime.now(UTC).astimezone(ZoneInfo(timezone) if timezone else None).replace(tzinfo=None))


def read_clock(store: Store, state: State, stations: list[str]) -> Clock:
    """Find the corridor's "now" from these stations' newest rows."""
    name, interval, wall = state.corridor, pd.Timedelta(minutes=store.interval_min or 5), wall_clock(store.timezone)
    # A road whose zone is unknown may be a day ahead of this machine.
    horizon = wall + _DRIFT if store.timezone else wall.normalize() + 2 * DAY
    before = pd.Timestamp(state.as_of) if state.as_of else None
    ends = _newest(store, name, stations, before and before - DAY, horizon) + interval
    if len(ends) < min(len(stations), 2):
        ends = _newest(store, name, stations, None, horizon) + interval
    if ends.empty:
        raise SbrtfError(f"All of {name}'s readings are dated in the future. Check them, --timezone and the clock.")
    as_of = _agreed(ends, before, state.ahead, fewest=2 if len(stations) > 2 else 1)
    if store.timezone:  # a lone station is believed if this machine's clock bears it out
        as_of = max([as_of, *ends[(ends >= wall - _SLACK) & (ends <= wall)]])
    ahead, warnings = sorted(ends.index[ends > as_of + _SLACK]), []
    if found := sorted(set(ahead) - set(state.ahead)):
        warnings.append(
            f"{name}: the rows of {', '.join(found)} run ahead of the other stations', to {ends[found].max()}. "
            f"Those after {as_of} are set aside. Check the detector's clock."
        )
    last = store.span(name)[1]
    if last >= horizon and last.date() in store.days(name, state.revision):
        warnings.append(f"{name} has readings dated in the future, up to {last}. They are set aside.")
    return Clock(as_of, ahead, warnings)


def _agreed(ends: pd.Series, before: pd.Timestamp | None, ahead: list[str], fewest: int) -> pd.Timestamp:
    """Choose the newest time that enough stations have reached. One that was found to run ahead has no say."""
    moved = ends if before is None else ends[(ends > before) & ~ends.index.isin(ahead)]
    if len(moved) >= fewest:
        return moved.nlargest(max(math.ceil(_QUORUM * len(moved)), fewest)).iloc[-1]
    reached = ends.nlargest(fewest).iloc[-1]
    return min(reached, before or reached)  # earlier only if rows were taken out, or one station had carried it off


def _newest(store: Store, name: str, stations: list[str], first: pd.Timestamp | None, after: pd.Timestamp) -> pd.Series:
    """Find the time of each station's last row between two times."""
    newest: dict[str, np.datetime64] = {}
    for batch in store.observations(name, first, after):
        codes, rows = np.unique(batch["station"].indices.to_numpy()[::-1], return_index=True)
        names = batch["station"].dictionary.take(codes).to_pylist()
        newest.update(zip(names, batch["timestamp"].to_numpy()[::-1][rows], strict=True))
    return pd.Series({station: newest[station] for station in stations if station in newest}, dtype="datetime64[ms]")
