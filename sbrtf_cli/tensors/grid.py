"""One corridor's readings on a regular grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Cells = NDArray[np.float32]
"""One value per (station, day, interval); NaN where there is none."""

COLUMNS = {"flow": "flow", "speed": "speed_mph", "occupancy": "occupancy"}
"""Each variable's column name in tables."""


@dataclass(frozen=True)
class Grid:
    """Readings for consecutive calendar days. Gaps, imputed and faulty cells and days left out are NaN.

    `stations` runs from upstream to downstream, with the columns `station`, `postmile`, `length_mi` (the road
    that the station covers, centred on it), `lanes`, `name`, `latitude` and `longitude`; the last four may be empty.
    `travel` is +1 where postmiles rise in the direction of travel and −1 where they fall.
    """

    corridor: str
    stations: pd.DataFrame
    travel: int
    first_day: pd.Timestamp
    interval_min: int
    values: dict[str, Cells]

    @property
    def shape(self) -> tuple[int, ...]:
        return next(iter(self.values.values())).shape

    @cached_property
    def days(self) -> pd.DatetimeIndex:
        return pd.date_range(self.first_day, periods=self.shape[1], freq="D")

    @cached_property
    def weekend(self) -> NDArray[np.bool_]:
        """For each day, whether it is a Saturday or a Sunday."""
        return np.asarray(self.days.day_of_week >= 5)

    @property
    def weekdays_and_weekend(self) -> list[NDArray[np.bool_]]:
        """A mask of the days of each type. Where the grid has none of one, the others stand in."""
        return [days if days.any() else ~days for days in (~self.weekend, self.weekend)]

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """The start of every interval, matching an array reshaped to (station, day × interval)."""
        return pd.date_range(self.first_day, periods=self.shape[1] * self.shape[2], freq=f"{self.interval_min}min")

    @cached_property
    def along_mi(self) -> NDArray[np.float64]:
        """Station positions that rise in the direction of travel."""
        return self.travel * self.stations["postmile"].to_numpy(float)

    @cached_property
    def length_mi(self) -> NDArray[np.float64]:
        return self.stations["length_mi"].to_numpy(float)

    @cached_property
    def starts_mi(self) -> NDArray[np.float64]:
        """The upstream end of the road that each station covers, on the scale of `along_mi`."""
        return self.along_mi - self.length_mi / 2

    @cached_property
    def ends_mi(self) -> NDArray[np.float64]:
        """The downstream end of the road that each station covers, on the scale of `along_mi`."""
        return self.along_mi + self.length_mi / 2

    @cached_property
    def gaps_mi(self) -> NDArray[np.float64]:
        """The length of road that no station covers, between each station and the next."""
        return np.diff(self.along_mi) - (self.length_mi[1:] + self.length_mi[:-1]) / 2

    @cached_property
    def lanes(self) -> NDArray[np.float64]:
        """Each station's number of lanes; NaN where it is unknown."""
        return self.stations["lanes"].to_numpy(float, na_value=np.nan)

    @property
    def observed(self) -> NDArray[np.bool_]:
        """Cells where any variable was measured."""
        return np.logical_or.reduce([~np.isnan(cells) for cells in self.values.values()])

    def locate(self, cells: pd.DataFrame) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return the station and time indices of rows with a `station` and a `timestamp`; −1 where off the grid."""
        station = pd.Index(self.stations["station"]).get_indexer(cells["station"])
        return station, self.times.get_indexer(cells["timestamp"])
