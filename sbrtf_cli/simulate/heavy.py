"""The heavy road: the light road's stations, with more bottlenecks, one of them beyond the last station.

Its demand and bottlenecks were set so that its shares of slow cells resemble real roads' (benchmarks/heavy_road.py),
and by no detector's results. The rates of crashes in queues are assumed, not fitted. A road of 6 stations or fewer has
little room for traffic to build up, and can be nearly as free as the light one.
"""

from dataclasses import replace

import numpy as np

from sbrtf_cli.simulate.randomness import Purpose, stream
from sbrtf_cli.simulate.road import CELL_MI, LANES, Indices, SimulatedRoad

_STATIONS_PER_BOTTLENECK = 7
_EXTRA_CELLS = 4
_CAPACITY_DROP = 0.05
# Traffic builds up over the first miles, as on the way into a city, so queues tend to end among the stations.
_BUILD_UP_MI, _BUILD_UP_LOAD = (0, 4, 12), (0.885, 0.985, 1.02)


def make_heavy(light: SimulatedRoad, seed: int) -> SimulatedRoad:
    """Lengthen the road, and replace its bottlenecks and the demand on them."""
    rng = stream(seed, Purpose.HEAVY_ROAD)
    ramps = np.r_[light.ramps, light.cells + 1]
    merges = np.r_[_place_merges(rng, len(light.detectors), len(light.ramps)), len(ramps) - 1]
    load = rng.uniform(0.995, 1.025, (len(ramps), 1)) + rng.uniform(-0.01, 0.01, (len(ramps), 2))
    # Neighbours share their busier peak in pairs, so that one's queue runs into the other.
    busier_peak = (np.arange(len(merges)) // 2 + rng.integers(2)) % 2
    load[merges, busier_peak] = rng.uniform(1.05, 1.08, len(merges))
    miles = (ramps - light.detectors[0]) * CELL_MI
    load *= np.interp(miles, _BUILD_UP_MI, _BUILD_UP_LOAD)[:, None]
    return replace(
        light,
        heavy=True,
        capacity_drop=_CAPACITY_DROP,
        free_mph=np.pad(light.free_mph, (0, _EXTRA_CELLS), "edge"),
        capacity_veh_h=np.pad(light.capacity_veh_h, (0, _EXTRA_CELLS), "edge"),
        ramps=ramps,
        exit_share=np.r_[1.0, rng.uniform(0.15, 0.2, len(ramps) - 1)],
        load=load,
        bottlenecks=ramps[merges],
        bottleneck_veh_h=LANES * rng.uniform(1960, 2020, len(merges)),
    )


def _place_merges(rng: np.random.Generator, stations: int, ramps: int) -> Indices:
    """Choose the interchanges among the stations whose merge is a bottleneck."""
    count = max(1, round(stations / _STATIONS_PER_BOTTLENECK))
    along = (np.arange(count) + rng.uniform(0.9, 1.3, count)) / (count + 0.5)
    return np.unique(2 + (along * (ramps - 2)).astype(np.int64))
