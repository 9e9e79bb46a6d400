"""Non-recurrent delay, summed by place and time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.units import Units


@dataclass(frozen=True)
class Delays:
    """Sums over the events' cells, in `unit`. A queue's length × time stands in where flow or speed is absent.

    Densities are per mile or per km, as the report's units have it.
    """

    unit: str
    by_station: NDArray
    density_by_station_and_hour: NDArray
    by_weekday_and_hour: NDArray
    by_day: NDArray


def sum_delays(traffic: RunTraffic, days: pd.DatetimeIndex, units: Units) -> Delays:
    """Sum the delay of the events, with a sum for each of these `days`."""
    grid = traffic.grid
    cells = traffic.cells[traffic.cells["miles"] > 0]
    stations, _, per_day = grid.shape
    station = cells["station"].to_numpy()
    length = cells["miles"].to_numpy() * units.factor
    day, interval = np.divmod(cells["time"].to_numpy(), per_day)
    delay = cells["delay_veh_h"].fillna(0).to_numpy() if traffic.has_delay else length * grid.interval_min / 60
    hour = interval * grid.interval_min // 60
    weekday = grid.days.day_of_week.to_numpy()[day]
    return Delays(
        "vehicle-hours" if traffic.has_delay else f"{units.length}-hours",
        np.bincount(station, delay, stations).round(1),
        np.bincount(station * 24 + hour, delay / length, stations * 24).reshape(-1, 24).round(1),
        np.bincount(weekday * 24 + hour, delay, 7 * 24).reshape(-1, 24).round(1),
        pd.Series(np.bincount(day, delay, len(grid.days)), grid.days).reindex(days, fill_value=0).to_numpy().round(1),
    )
