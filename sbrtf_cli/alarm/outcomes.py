"""Judge alarms by the incident log: which are false, and how soon each incident had one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.matching.coverage import covered_days
from sbrtf_cli.matching.log import source_days
from sbrtf_cli.matching.run_logs import CorridorLog
from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.matching.windows import incident_windows, minutes_into, window_cells, windows_around
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.grid import Grid

# Windows hold the intervals that touch them, and an alarm comes at its interval's end.
_INCIDENT_EXPLAINS = Tolerances(upstream_mi=3, before_min=30, after_min=15)
_CLOSURE_EXPLAINS = Tolerances(after_min=0, max_duration_min=100_000)
_FINDS = Tolerances(before_min=25, after_min=25)


@dataclass(frozen=True)
class StoredLog:
    """All of a store's records, and the days that each source covers."""

    records: pd.DataFrame
    source_days: dict[str, pd.DatetimeIndex]

    @classmethod
    def read(cls, store: Store) -> "StoredLog":
        records = store.incidents()
        return cls(records, source_days(store, records))

    def of(self, corridor: str, before: pd.Timestamp | None = None) -> CorridorLog:
        """Return one corridor's log, without what came on or after the day `before`."""
        records = self.records
        days = self.source_days
        if before:
            records = records[records["start"] < before]
            days = {source: covered[covered < before] for source, covered in days.items()}
        return CorridorLog.of(records[records["corridor"] == corridor], covered_days(records, days, corridor))


def explained_cells(grid: Grid, records: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the (station, time) cells in which an alarm is not false, since an incident or lane closure explains it."""
    planned = records["planned"].to_numpy(bool)
    by_incident = window_cells(grid, incident_windows(grid, records[~planned], _INCIDENT_EXPLAINS))
    return by_incident | window_cells(grid, incident_windows(grid, records[planned], _CLOSURE_EXPLAINS))


def minutes_to_alarm(grid: Grid, incidents: pd.DataFrame, alarms: pd.DataFrame) -> pd.Series:
    """Return the minutes from each observed incident's logged start to its first alarm, or NaN if it had none."""
    windows = windows_around(grid, incidents, np.zeros(len(incidents)), _FINDS)
    cells = pd.DataFrame({name: getattr(windows, name) for name in ("incident", "station", "first", "stop")})
    observed = grid.observed.reshape(grid.shape[0], -1)
    seen = [observed[row.station, max(row.first, 0) : max(row.stop, 0)].any() for row in cells.itertuples()]
    pairs = cells.merge(alarms[["station", "time"]])
    first = pairs[pairs["time"].between(pairs["first"], pairs["stop"] - 1)].groupby("incident")["time"].min()
    minutes = (first.reindex(range(len(incidents))) + 1) * grid.interval_min - minutes_into(grid, incidents["start"])
    return minutes.set_axis(incidents.index)[windows.any(np.array(seen, bool))]
