"""Replay one corridor: learn the alarm from each window as a refit would, and score the days that follow it."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sbrtf_cli.alarm.model import AlarmModel
from sbrtf_cli.alarm.outcomes import explained_cells, minutes_to_alarm
from sbrtf_cli.alarm.threshold import raised
from sbrtf_cli.alarm.usual import alarm_readings, usual_diagram
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.events.live import new_event_ids
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.matching.log import split_log
from sbrtf_cli.matching.run_logs import CorridorLog, StoredLog
from sbrtf_cli.model.fitting import count_days_observed
from sbrtf_cli.progress import Progress
from sbrtf_cli.settings import Settings
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.update.alarms import named
from sbrtf_cli.update.cumulative import SETTLING
from sbrtf_cli.update.history import DAY
from sbrtf_cli.update.readings import NothingToRead, read_stored
from sbrtf_cli.update.settings import Setup

_SEARCHED = pd.Timedelta(hours=4)  # an alarm's event is sought among so much of the readings before it


@dataclass(frozen=True)
class Replayed:
    """A corridor's replay, at every allowance."""

    days: pd.DatetimeIndex
    """The days that had both readings and a window to learn from."""
    logged_days: int
    days_set_by_log: int
    """The days whose threshold came from the window's log, and not from an estimate."""
    alarms: pd.DataFrame
    """Each one's `allowance`, `station`, `timestamp`, `score` and `event_id`, and on a logged day whether `false`."""
    incidents: pd.DataFrame
    """For each `allowance` and observed incident, the `minutes` to its alarm, if it had one."""


def replay_corridor(
    corridor: str,
    days: pd.DatetimeIndex,
    log: StoredLog,
    allowances: Sequence[float],
    setup: Setup,
    store: Store,
    threads: int,
    progress: Progress,
) -> Replayed:
    """Replay these days at each allowance. Only the alarms at the settings' own allowance get an `event_id`."""
    parts = list[pd.DataFrame]()
    watched = []
    set_by_log = 0
    for day, model in _models(store, corridor, days, log, setup):
        progress(f"Replaying {corridor}", (day - days[0]).days + 1, len(days))
        with suppress(NothingToRead):
            stored = read_stored(store, corridor, day - DAY, day + DAY, setup.detection)
            today = stored.times >= day
            if stored.observed.any(axis=0).ravel()[today].any():
                watched.append(day)
                set_by_log += model.by_log
                parts += _alarms(stored, int(today.argmax()), model, allowances, setup)
    if not watched:
        needed = setup.detection.data.min_days
        raise SbrtfError(
            f"{corridor} has no day from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d} with readings, and with {needed} "
            "earlier days to learn from. Choose later dates, or ingest more days."
        )
    grid = read_stored(store, corridor, watched[0], watched[-1] + DAY, setup.detection)
    alarms = pd.concat(parts, ignore_index=True)
    return _judged(grid, alarms, allowances, pd.DatetimeIndex(watched), set_by_log, log.of(corridor))


def _models(
    store: Store, corridor: str, days: pd.DatetimeIndex, log: StoredLog, setup: Setup
) -> Iterator[tuple[pd.Timestamp, AlarmModel]]:
    """Yield each day with the model then in use. If a window has too few days, the last model stays, as in `update`."""
    model = None
    due = days[0]
    for day in days:
        if model is None or day >= due:
            due = day + setup.update.refit_days * DAY
            with suppress(NothingToRead):
                window = read_stored(store, corridor, day - setup.update.window_days * DAY, day, setup.detection)
                if count_days_observed(window) >= setup.detection.data.min_days:
                    model = AlarmModel.fit(window, log.of(corridor, before=day), setup.detection)
        if model:
            yield day, model


def _alarms(
    stored: Grid, first: int, model: AlarmModel, allowances: Sequence[float], setup: Setup
) -> Iterator[pd.DataFrame]:
    """Yield the alarms at each allowance, from the interval numbered `first` on."""
    cells = model.score(stored, setup.detection.weights.alarm, first)
    for allowance in allowances:
        alarms = named(stored, raised(cells, model.threshold(allowance))).assign(event_id=None)
        for time in alarms["timestamp"].unique() if allowance == setup.update.false_alarms_per_week else ():
            now = alarms["timestamp"] == time
            recent = alarms.assign(new=now)[alarms["timestamp"].between(time - SETTLING, time)]
            alarms.loc[now, "event_id"] = _event_ids(stored, time, recent, model, setup.detection)
        yield alarms.drop(columns="new").assign(allowance=allowance)


def _event_ids(
    stored: Grid, time: pd.Timestamp, alarms: pd.DataFrame, model: AlarmModel, settings: Settings
) -> pd.Series:
    """Return the ids of the new alarms' events, as they stood when the interval from this time had been read."""
    known = ((stored.times > time - _SEARCHED) & (stored.times <= time)).reshape(stored.shape[1:])
    grid = replace(stored, values={name: np.where(known, cells, np.nan) for name, cells in stored.values.items()})
    road, usual = usual_diagram(alarm_readings(grid), model.arrays)
    recurrence = QueueRecurrence.of(road, settings.events.bridge_mi, usual)
    return new_event_ids(road, recurrence, alarms, settings.events, settings.weights)


def _judged(
    grid: Grid,
    alarms: pd.DataFrame,
    allowances: Sequence[float],
    days: pd.DatetimeIndex,
    set_by_log: int,
    log: CorridorLog,
) -> Replayed:
    """Judge the alarms by the whole log, on the days that it covers."""
    logged = days.intersection(log.days)
    station, time = grid.locate(alarms)
    false = pd.Series(~explained_cells(grid, log.records)[station, time], dtype="boolean")
    incidents, _ = split_log(log.records)
    incidents = incidents[incidents["same_as"].isna() & incidents["start"].dt.normalize().isin(logged)]
    minutes = [
        minutes_to_alarm(grid, incidents, alarms[alarms["allowance"] == each])
        .to_frame("minutes")
        .assign(allowance=each)
        for each in allowances
    ]
    alarms = alarms.assign(false=false.where(alarms["timestamp"].dt.normalize().isin(logged)))
    return Replayed(days, len(logged), set_by_log, alarms, pd.concat(minutes, ignore_index=True))
