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
from sbrtf_cli.update.state import CorridorState

_AGREEING_SHARE = 0.25  # of the stations that have new rows, and two at least
_ALLOWED_LEAD = pd.Timedelta(minutes=30)  # a station that leads the others by less may just be quicker to report
_CLOCK_DRIFT = pd.Timedelta(minutes=10)  # between the road's clock and this machine's


@dataclass(frozen=True)
class CorridorTime:
    """A corridor's "now", with the stations that are ahead of it and any warnings about them."""

    as_of: pd.Timestamp
    """The end of the newest interval. Later rows are set aside."""
    ahead: list[str]
    """The stations whose rows run well ahead of it."""
    warnings: list[str]


def wall_clock(timezone: str | None) -> pd.Timestamp:
    """Return the current time in the road's zone, or else in this machine's."""
    return pd.Timestamp(datetime.now(UTC).astimezone(ZoneInfo(timezone) if timezone else None).replace(tzinfo=None))


def read_corridor_time(store: Store, state: CorridorState, stations: list[str]) -> CorridorTime:
    """Find the corridor's "now" from these stations' newest rows."""
    name, interval, wall = state.corridor, pd.Timedelta(minutes=store.interval_min or 5), wall_clock(store.timezone)
    # A road whose zone is unknown may be a day ahead of this machine.
    horizon = wall + _CLOCK_DRIFT if store.timezone else wall.normalize() + 2 * DAY
    before = pd.Timestamp(state.as_of) if state.as_of else None
    fewest = 2 if len(stations) > 2 else 1
    ends = _newest(store, name, stations, before, horizon) + interval
    if before and (~ends.index.isin(state.ahead)).sum() < min(len(stations), 2):  # too few new rows to go by
        ends = _newest(store, name, stations, before - DAY, horizon) + interval
        if len(ends) < min(len(stations), 2):
            ends = _newest(store, name, stations, None, horizon) + interval
    if ends.empty:
        raise SbrtfError(f"All of {name}'s readings are dated in the future. Check them, --timezone and the clock.")
    as_of = _agreed(ends, before, state.ahead, fewest)
    if store.timezone and as_of <= (before or as_of):  # a lone station is believed if this machine's clock agrees
        as_of = max([as_of, *ends[(ends >= wall - _ALLOWED_LEAD) & (ends <= wall)]])
    ahead, warnings = sorted(ends.index[ends > as_of + _ALLOWED_LEAD]), []
    if found := sorted(set(ahead) - set(state.ahead)):
        warnings.append(
            f"{name}: the rows of {', '.join(found)} run ahead of the other stations', to {ends[found].max()}. "
            f"Those after {as_of} are set aside. Check the detector's clock."
        )
    last = store.span(name)[1]
    if last >= horizon and last.date() in store.days(name, state.revision):
        warnings.append(f"{name} has readings dated in the future, up to {last}. They are set aside.")
    return CorridorTime(as_of, ahead, warnings)


def _agreed(ends: pd.Series, before: pd.Timestamp | None, ahead: list[str], fewest: int) -> pd.Timestamp:
    """Return the newest time that enough stations have reached, not counting those already known to be `ahead`."""
    moved = ends if before is None else ends[(ends > before) & ~ends.index.isin(ahead)]
    if len(moved) >= fewest:
        return pd.Timestamp(np.sort(moved.to_numpy())[-max(math.ceil(_AGREEING_SHARE * len(moved)), fewest)])
    reached = ends.nlargest(fewest).iloc[-1]
    return min(reached, before or reached)  # earlier only if rows were removed, or one wrong clock had set it


def _newest(store: Store, name: str, stations: list[str], first: pd.Timestamp | None, after: pd.Timestamp) -> pd.Series:
    """Find the time of each station's last row between two times."""
    newest: dict[str, np.datetime64] = {}
    for batch in store.observations(name, first, after):
        codes, rows = np.unique(batch["station"].indices.to_numpy()[::-1], return_index=True)
        names = batch["station"].dictionary.take(codes).to_pylist()
        newest.update(zip(names, batch["timestamp"].to_numpy()[::-1][rows], strict=True))
    found = [station for station in stations if station in newest]
    return pd.Series(np.array([newest[station] for station in found], "datetime64[ms]"), pd.Index(found, object))
