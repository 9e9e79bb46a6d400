"""Raising alarms on a step's new readings, and remembering them for as long as their onsets are live."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.alarm.model import AlarmModel
from sbrtf_cli.alarm.threshold import QUIET_MIN, is_near, raised
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.update.cumulative import SETTLING
from sbrtf_cli.update.settings import Setup
from sbrtf_cli.update.state import CorridorState

MODEL, ALARMS = "alarm", "alarms"
"""The names in a state of the alarm's model, and of the table of the last hour's alarms."""
NO_ALARMS = pd.DataFrame({"station": [], "timestamp": [], "score": [], "new": []}).astype(
    {"station": "string", "timestamp": "M8[ms]", "new": bool}
)
_CELL = ["station", "timestamp"]
_QUIET = pd.Timedelta(minutes=QUIET_MIN)


def alarm_threshold(state: CorridorState, setup: Setup) -> float:
    """Return the score that a cell must pass to raise an alarm."""
    return _model(state).threshold(setup.update.false_alarms_per_week) if state.has(MODEL) else np.inf


def recent_alarms(
    state: CorridorState, stored: Grid, changed: NDArray[np.bool_], setup: Setup
) -> tuple[CorridorState, pd.DataFrame]:
    """Return the state, and the last hour's alarms as `station`, `timestamp` and `score`.

    Those that the readings at the `changed` times raise are `new`. A late or corrected reading repeats none, and an
    alarm is dropped if its reading no longer shows a fall.
    """
    since = pd.Timestamp(str(state.as_of)) - SETTLING
    earlier = NO_ALARMS
    if state.has(ALARMS):
        earlier = state.table(ALARMS)
        earlier = earlier[earlier["timestamp"] >= since].assign(new=False)
    due = np.flatnonzero(changed & (stored.times >= since))
    if not len(due):
        return state, earlier
    cells = _model(state).score(stored, setup.detection.weights.alarm, due[0])
    passing = raised(cells, alarm_threshold(state, setup)) if len(cells) else cells
    corrected = earlier["timestamp"].to_numpy() >= stored.times[due[0]].to_datetime64()
    if passing.empty and not corrected.any():
        return state, earlier
    sudden = named(stored, cells).set_index(_CELL).index
    standing = earlier[~corrected | earlier.set_index(_CELL).index.isin(sudden)]
    new = named(stored, passing)
    new = new[~_repeats(stored, new, standing)]
    if new.empty and len(standing) == len(earlier):
        return state, earlier
    alarms = pd.concat([standing, new], ignore_index=True)
    return state.with_table(ALARMS, alarms.drop(columns="new")), alarms


def named(grid: Grid, cells: pd.DataFrame) -> pd.DataFrame:
    """Turn the cells that raise alarms into new alarms, which name their station and interval."""
    columns = {
        "station": grid.stations["station"].to_numpy(str)[cells["station"]],
        "timestamp": grid.times[cells["time"]],
        "score": cells["score"].to_numpy(),
        "new": True,
    }
    return pd.DataFrame(columns).astype(NO_ALARMS.dtypes)


def _repeats(grid: Grid, alarms: pd.DataFrame, earlier: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the alarms that are close to an earlier one, in place and time."""
    station = grid.locate(alarms)[0][:, None]
    other = grid.locate(earlier)[0]
    apart = np.abs(alarms["timestamp"].to_numpy()[:, None] - earlier["timestamp"].to_numpy())
    same = is_near(grid, station, other, apart == np.timedelta64(0))
    return np.asarray((same & (other >= 0) & (apart <= _QUIET)).any(axis=1))


def _model(state: CorridorState) -> AlarmModel:
    return AlarmModel(state.arrays(state.files[MODEL]))
