"""A corridor's "now": the newest time that its stations agree on."""

import math
from collections import Counter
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
_GREATEST_CLOCK_ERROR = 2 * DAY  # steady rows that lead by more come from the only stations still working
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
    """Return the latest time that the clock has shown, in the road's zone or else in this machine's.

    That is the current time, except when autumn repeats an hour: it then stays at the end of the first pass.
    """
    now = datetime.now(UTC).astimezone(ZoneInfo(timezone) if timezone else None)
    shown = pd.Timestamp(now.replace(tzinfo=None, fold=0))
    return shown.floor("h") + pd.Timedelta(hours=1) if now.fold else shown


def read_corridor_time(store: Store, state: CorridorState, stations: list[str]) -> CorridorTime:
    """Find the corridor's "now" from these stations' newest rows."""
    name = state.corridor
    interval = pd.Timedelta(minutes=store.interval_min or 5)
    wall = wall_clock(store.timezone)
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
    doubted = _doubted(store, state, stations, ends, horizon) if before else []
    as_of = _agreed(ends, before, doubted, fewest)
    if store.timezone and as_of <= (before or as_of):  # a lone station is believed if this machine's clock agrees
        as_of = max([as_of, *ends[(ends >= wall - _ALLOWED_LEAD) & (ends <= wall)]])
    ahead = sorted(ends.index[ends > as_of + _ALLOWED_LEAD])
    warnings = []
    if found := sorted(set(ahead) - set(state.ahead)):
        warnings.append(
            f"{name}: the rows of {', '.join(found)} run ahead of the other stations', to {ends[found].max()}. "
            f"Those after {as_of} are set aside. Check the detector's clock."
        )
    last = store.span(name)[1]
    if last >= horizon and last.date() in store.days(name, state.revision):
        warnings.append(f"{name} has readings dated in the future, up to {last}. They are set aside.")
    return CorridorTime(as_of, ahead, warnings)


def _doubted(
    store: Store, state: CorridorState, stations: list[str], ends: pd.Series, horizon: pd.Timestamp
) -> list[str]:
    """List the stations whose clocks seem fast: those already known to be ahead, and a minority that skips ahead.

    A station skips if it lacks most of the rows between the last "now" and its newest. Most stations do so after an
    outage, and are then believed.
    """
    before = pd.Timestamp(str(state.as_of))
    interval = pd.Timedelta(minutes=store.interval_min or 5)
    lead = ends[ends > before + _ALLOWED_LEAD] - before
    if lead.empty:
        return state.ahead
    rows = Counter[str]()
    for batch in store.observations(state.corridor, before, horizon, list(lead.index)):
        rows.update(batch["station"].to_pandas().value_counts().to_dict())
    skipped = [station for station, time in lead.items() if 2 * rows[station] * interval < time]
    if skipped and 2 * len(skipped) >= len(_newest(store, state.corridor, stations, before - DAY, horizon)):
        skipped = []
    working = lead.index[lead > _GREATEST_CLOCK_ERROR]
    return sorted({*skipped, *(station for station in state.ahead if station not in working)})


def _agreed(ends: pd.Series, before: pd.Timestamp | None, doubted: list[str], fewest: int) -> pd.Timestamp:
    """Return the newest time that enough stations have reached, not counting the `doubted` ones."""
    moved = ends if before is None else ends[(ends > before) & ~ends.index.isin(doubted)]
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
