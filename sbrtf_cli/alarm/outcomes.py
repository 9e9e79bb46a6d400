"""Judge alarms by the incident log: which are false, and how soon each incident had one."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.matching.windows import CellIndex, incident_windows, minutes_into, window_cells, windows_around
from sbrtf_cli.tensors.grid import Grid

# Windows hold the intervals that touch them, and an alarm comes at its interval's end.
_INCIDENT_EXPLAINS = Tolerances(upstream_mi=3, before_min=30, after_min=15)
_CLOSURE_EXPLAINS = Tolerances(after_min=0, max_duration_min=100_000)
_FINDS = Tolerances(before_min=25, after_min=25)


def explained_cells(grid: Grid, records: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the (station, time) cells in which an alarm is not false, since an incident or lane closure explains it."""
    planned = records["planned"].to_numpy(bool)
    by_incident = window_cells(grid, incident_windows(grid, records[~planned], _INCIDENT_EXPLAINS))
    return by_incident | window_cells(grid, incident_windows(grid, records[planned], _CLOSURE_EXPLAINS))


def minutes_to_alarm(grid: Grid, incidents: pd.DataFrame, alarms: pd.DataFrame) -> pd.Series:
    """Return the minutes from each observed incident's logged start to its first alarm, or NaN if it had none."""
    windows = windows_around(grid, incidents, np.zeros(len(incidents)), _FINDS)
    index = CellIndex(grid, np.arange(len(alarms)), alarms)
    incident, cell = index.flagged(windows)
    first = pd.Series(index.interval[cell]).groupby(incident).min()
    minutes = (first.reindex(range(len(incidents))) + 1) * grid.interval_min - minutes_into(grid, incidents["start"])
    return minutes.set_axis(incidents.index)[index.observed(windows)]
