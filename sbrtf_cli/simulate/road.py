"""The road: a chain of equal cells with stations, interchanges and bottlenecks. Postmiles rise with travel."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.simulate.randomness import Purpose, stream

# No real freeway has these numbers.
DISTRICT, COUNTY, ROUTE, DIRECTION = 99, 999, 999, "N"
CORRIDOR = f"SR{ROUTE}-{DIRECTION}"

LANES = 4
CELL_MI = 0.15
FIRST_POSTMILE = 10.0
_LEAD_IN_CELLS = 14
_RUN_OUT_CELLS = 4
_STATIONS_PER_BOTTLENECK = 12

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class SimulatedRoad:
    """The road's stations, cells, interchanges and bottlenecks. Arrays run from upstream to downstream.

    An interchange lies at the entry to a cell in `ramps`: `exit_share` of the traffic leaves there, and enough joins
    to make up `load`, the share of corridor demand that wants the road beyond it (by peak: morning, evening).
    The first interchange is the road's entrance. A bottleneck limits the flow out of a cell in `bottlenecks`,
    and loses `capacity_drop` of its capacity while a queue stands at it.
    """

    stations: pd.DataFrame
    detectors: Indices
    free_mph: Floats
    capacity_veh_h: Floats
    ramps: Indices
    exit_share: Floats
    load: Floats
    bottlenecks: Indices
    bottleneck_veh_h: Floats
    speed_bias: Floats
    flow_bias: Floats
    vehicle_ft: Floats
    heavy: bool = False
    capacity_drop: float = 0.0

    @property
    def cells(self) -> int:
        return len(self.free_mph)

    @property
    def span(self) -> tuple[float, float]:
        """The postmiles between which the stations stand for the road."""
        postmile, length = self.stations["postmile"].to_numpy(), self.stations["length_mi"].to_numpy()
        return postmile[0] - length[0] / 2, postmile[-1] + length[-1] / 2

    @property
    def instrumented(self) -> Floats:
        """The share of each cell that lies within `span`."""
        return np.diff(np.clip(postmile_at(np.arange(self.cells + 1)), *self.span)) / CELL_MI


def postmile_at(cells: Floats | Indices) -> Floats:
    """Return the postmile of a point this many cells from the road's entrance."""
    return FIRST_POSTMILE + (cells - _LEAD_IN_CELLS) * CELL_MI


def coordinates(postmile: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return latitude and longitude on a line in the Pacific, so that nobody mistakes it for a real road."""
    return (30 + postmile / 69).round(6), (-127 + 0.02 * np.sin(postmile / 3)).round(6)


def build_road(stations: int, seed: int) -> SimulatedRoad:
    """Draw the light road."""
    rng = stream(seed, Purpose.ROAD)
    gaps = rng.choice([2, 3, 4, 5], stations - 1, p=[0.25, 0.3, 0.25, 0.2])
    detectors = _LEAD_IN_CELLS + np.r_[0, np.cumsum(gaps)]
    cells = int(detectors[-1]) + _RUN_OUT_CELLS
    ramps = np.r_[0, _LEAD_IN_CELLS // 2, detectors[::2] + 1]
    busiest = _place_bottlenecks(rng, stations, len(ramps))
    load = rng.uniform(0.95, 0.985, (len(ramps), 1)) + rng.uniform(-0.01, 0.01, (len(ramps), 2))
    load[busiest] = 0.965
    load[busiest, (np.arange(len(busiest)) + rng.integers(2)) % 2] = 1.02
    return SimulatedRoad(
        stations=_station_table(postmile_at(detectors + rng.uniform(0.3, 0.7, stations))),
        detectors=detectors,
        free_mph=_smooth_random(rng, cells, 66.5, 70.5),
        capacity_veh_h=LANES * _smooth_random(rng, cells, 2020.0, 2100.0),
        ramps=ramps,
        exit_share=np.r_[1.0, rng.uniform(0.08, 0.11, len(ramps) - 1)],
        load=load,
        bottlenecks=ramps[busiest],
        bottleneck_veh_h=LANES * rng.uniform(1780, 1810, len(busiest)),
        speed_bias=rng.uniform(0.96, 1.04, stations),
        flow_bias=rng.normal(1, 0.025, stations),
        vehicle_ft=rng.uniform(18, 22, stations),
    )


def _place_bottlenecks(rng: np.random.Generator, stations: int, ramps: int) -> Indices:
    """Choose the interchanges whose merge is a bottleneck, each with road upstream of it to hold its queue."""
    count = max(1, round(stations / _STATIONS_PER_BOTTLENECK))
    along = (np.arange(count) + rng.uniform(0.7, 0.9, count)) / count
    return 2 + (along * (ramps - 2)).astype(np.int64)


def _smooth_random(rng: np.random.Generator, cells: int, low: float, high: float) -> Floats:
    """Draw a value for each cell that changes gradually along the road, as grades and curves do."""
    knots = np.arange(0, cells + 10, 10)
    return np.interp(np.arange(cells), knots, rng.uniform(low, high, len(knots)))


def _station_table(postmiles: Floats) -> pd.DataFrame:
    numbers = range(1, len(postmiles) + 1)
    table = pd.DataFrame(
        {
            "station": [f"{DISTRICT}{number:05d}" for number in numbers],
            "postmile": postmiles.round(3),
            "length_mi": np.gradient(postmiles).round(3),
            "lanes": LANES,
            "name": [f"Simulated {number}" for number in numbers],
        }
    )
    table["latitude"], table["longitude"] = coordinates(table["postmile"])
    return table
