"""Reading from the store what is new to a corridor's state."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.settings import Settings
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.assemble import read_grid, weekdays_only
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.tensors.screening import screen
from sbrtf_cli.update.clock import CorridorTime, read_corridor_time
from sbrtf_cli.update.cumulative import SETTLING
from sbrtf_cli.update.history import DAY
from sbrtf_cli.update.settings import Setup
from sbrtf_cli.update.state import CorridorState

_MOST_DAYS_WITHOUT_FIT = 7  # more new days than this are an archive, which gets a fit of its own


class NothingToRead(SbrtfError):
    """The corridor has no usable readings on the days asked for."""


@dataclass(frozen=True)
class DayRange:
    """Consecutive days of readings, as `stored` and `screened`. Only the `due` days may have changed."""

    stored: Grid
    screened: Grid
    faults: pd.DataFrame
    due: NDArray[np.bool_]

    def changed(self, kept: Grid) -> NDArray[np.bool_]:
        """Mark each (day, interval) that has a new or corrected reading. A change in screening alone is none."""
        changed = np.zeros(kept.shape[1:], bool)
        for name, new in self.screened.values.items():
            old = kept.values[name]
            differs = (old != new) & (old != self.stored.values[name])
            changed |= np.where(np.isnan(old), ~np.isnan(new), differs).any(axis=0)
        return changed & self.due[:, None]


@dataclass(frozen=True)
class NewReadings:
    """What has changed for one corridor in one revision of the store."""

    revision: int
    clock: CorridorTime
    ranges: list[DayRange]
    """The days for the saved model to score."""
    backlog: list[str]
    """The days that wait for a fit."""


def mainline_stations(store: Store, corridor: str) -> list[str]:
    """List the mainline stations that have readings and a postmile."""
    table = store.stations(corridor) if store.manifest.combine_lanes else store.mapped_stations
    placed = table["station"][(table["lane_type"] == "ML") & table["postmile"].notna()].tolist()
    return sorted(set(placed) & set(store.stations_with_data(corridor)))


def read_new_readings(store: Store, state: CorridorState, setup: Setup) -> NewReadings | None:
    """Read the days that have changed or have unsettled events. None if the corridor has no usable station."""
    if state.interval_min not in (None, store.interval_min):
        raise SbrtfError(f"{state.run_folder} was made from {state.interval_min}-minute data. Give another --out.")
    rebuilt = state.revision > store.revision
    days = {pd.Timestamp(day) for day in store.days(state.corridor, 0 if rebuilt else state.revision)}
    if state.as_of and not days:
        return NewReadings(store.revision, CorridorTime(pd.Timestamp(state.as_of), state.ahead, []), [], state.backlog)
    if not (stations := mainline_stations(store, state.corridor)):
        return None
    clock = read_corridor_time(store, state, stations)
    today = day_of(clock.as_of)
    recent = set()
    if state.as_of:
        before = min(pd.Timestamp(state.as_of), clock.as_of)
        since = min(pd.Timestamp(state.unsettled_since or before), before - SETTLING)
        recent = set(pd.date_range(since.normalize(), day_of(before)))
        if day_of(before) < today:  # rows that were set aside may now be due
            days |= {day for day in map(pd.Timestamp, store.days(state.corridor)) if day > day_of(before)}
    days = {day for day in days if day <= today}
    score_now = {day for day in days if (today - day).days <= setup.update.window_days}
    if len(score_now) > _MOST_DAYS_WITHOUT_FIT:
        score_now &= {today - DAY, today}
    score_now = score_now | recent if state.has("model") else set()
    backlog = sorted({*state.backlog, *(f"{day:%Y-%m-%d}" for day in days - score_now)})
    ranges = read_ranges(store, state.corridor, sorted(score_now), clock.as_of, setup.detection)
    return NewReadings(store.revision, clock, ranges, backlog)


def day_of(as_of: pd.Timestamp) -> pd.Timestamp:
    """Return the day of the interval that ends at this time."""
    return (as_of - pd.Timedelta(minutes=1)).normalize()


def read_ranges(
    store: Store, corridor: str, days: list[pd.Timestamp], as_of: pd.Timestamp, settings: Settings
) -> list[DayRange]:
    """Read these days in order, with a day on either side, so that a queue across midnight is seen whole."""
    groups: list[list[pd.Timestamp]] = []
    for day in days:
        if not groups or day - groups[-1][-1] > 2 * DAY:
            groups.append([])
        groups[-1].append(day)
    ranges = []
    for group in groups:
        with suppress(NothingToRead):
            ranges.append(read_range(store, corridor, group[0] - DAY, group[-1] + DAY, group, as_of, settings))
    return ranges


def read_range(
    store: Store,
    corridor: str,
    first: pd.Timestamp,
    last: pd.Timestamp,
    due: list[pd.Timestamp],
    as_of: pd.Timestamp,
    settings: Settings,
) -> DayRange:
    """Read and screen the days from `first` to `last`, without the rows from `as_of` on."""
    grid = read_stored(store, corridor, first, min(last + DAY, as_of), settings)
    return DayRange(grid, *screen(grid), grid.days.isin(due))


def read_stored(store: Store, corridor: str, first: pd.Timestamp, as_of: pd.Timestamp, settings: Settings) -> Grid:
    """Read the days from `first` on, unscreened, without the rows from `as_of` on."""
    data = settings.data
    try:
        grid = read_grid(
            store,
            corridor,
            first_day=first,
            last_day=day_of(as_of),
            variables=data.variables,
            min_observed_pct=data.min_observed_pct,
        )
    except SbrtfError as error:
        if error.__cause__:  # a damaged store
            raise
        raise NothingToRead(str(error)) from None
    later = (grid.times >= as_of).reshape(grid.shape[1:])
    grid = replace(grid, values={name: np.where(later, np.nan, cells) for name, cells in grid.values.items()})
    return weekdays_only(grid) if data.days == "weekdays" else grid
