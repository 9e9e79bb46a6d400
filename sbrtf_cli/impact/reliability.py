"""Travel times that follow a vehicle along the corridor, and how much they vary."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.impact.traffic import Traffic, event_setting

# Those of 23 CFR 490: whether it is the weekend, and the hours of departure.
PERIODS = {
    "weekday 06-10": (False, 6, 10),
    "weekday 10-16": (False, 10, 16),
    "weekday 16-20": (False, 16, 20),
    "weekend 06-20": (True, 6, 20),
}
UNRELIABLE_LOTTR = 1.5
LEAST_MEASURED = 0.75  # of a trip's length; a trip with more gaps is left out
_MINUTES = ["free_flow_min", "mean_min", "median_min", "p80_min", "p95_min", "p95_without_events_min"]
_RATIOS = ["lottr", "planning_time_index", "buffer_index", "lottr_without_events", "trips_share"]


def reliability(traffic: Traffic) -> pd.DataFrame:
    """One row for each period. Figures are NaN where no trip could be timed."""
    rows = [{"period": name, "trips": 0} for name in PERIODS]
    grid = traffic.grid
    if "speed" in traffic.run.expected and not np.isnan(grid.values["speed"]).all():
        trips, route = _trips(traffic)
        weekend, hour = grid.times.day_of_week >= 5, grid.times.hour
        for row, (on_weekend, first, stop) in zip(rows, PERIODS.values(), strict=True):
            row |= route | _statistics(trips[(weekend == on_weekend) & (hour >= first) & (hour < stop)], route)
    table = pd.DataFrame(rows).reindex(columns=["period", *_MINUTES, *_RATIOS, "trips", "length_mi"])
    return table.round(dict.fromkeys([*_MINUTES, "length_mi"], 2) | dict.fromkeys(_RATIOS, 3))


def _statistics(departures: pd.DataFrame, route: dict[str, float]) -> dict[str, float]:
    trips = departures.dropna()
    if trips.empty:
        return {}
    (median, p80, p95), mean = np.percentile(trips["minutes"], [50, 80, 95]), trips["minutes"].mean()
    without = np.percentile(trips["without_events"], [50, 80, 95])
    return {
        "mean_min": mean,
        "median_min": median,
        "p80_min": p80,
        "p95_min": p95,
        "p95_without_events_min": without[2],
        "lottr": p80 / median,
        "planning_time_index": p95 / route["free_flow_min"],
        "buffer_index": (p95 - mean) / mean,
        "lottr_without_events": without[1] / without[0],
        "trips": len(trips),
        "trips_share": len(trips) / len(departures),
    }


def _trips(traffic: Traffic) -> tuple[pd.DataFrame, dict[str, float]]:
    """The `minutes` of a trip that leaves at each interval's start, and `without_events`; then the route's figures."""
    grid, cells = traffic.grid, traffic.cells
    speed, expected = traffic.road.observed["speed"], traffic.road.expected["speed"]
    eased, in_events = speed.copy(), (cells["station"].to_numpy(), cells["time"].to_numpy())
    eased[in_events] = np.where(speed[in_events] < expected[in_events], expected[in_events], speed[in_events])

    live = ~np.isnan(speed).all(axis=1)
    speed, eased, expected = speed[live], eased[live], expected[live]
    miles = _route_miles(grid.along_mi[live], grid.length_mi[live], event_setting(traffic.run, "bridge_mi"))
    free_mph = traffic.road.free_mph[live]
    usual, measured = np.where(np.isnan(expected), free_mph[:, None], expected), ~np.isnan(speed)
    minutes, share = _drive(_filled(speed, usual), measured, miles, grid.interval_min)
    without, _ = _drive(_filled(eased, usual), measured, miles, grid.interval_min)
    trips = pd.DataFrame(
        {"minutes": np.where(share >= LEAST_MEASURED - 1e-9, minutes, np.nan), "without_events": without}
    )
    return trips, {"length_mi": miles.sum(), "free_flow_min": 60 * (miles / free_mph).sum()}


def _route_miles(along: NDArray, length: NDArray, bridge_mi: float) -> NDArray[np.float64]:
    """The road driven at each station's speed. Neighbours share the road between them, unless it is too long a gap."""
    half = length / 2
    gap = np.diff(along) - half[:-1] - half[1:]
    shared = np.where(gap <= bridge_mi, gap / 2, 0)
    ahead = (half[:-1] + shared).clip(0, np.diff(along))
    behind = np.where(gap <= bridge_mi, np.diff(along) - ahead, half[1:])
    return np.append(half[0], behind) + np.append(ahead, half[-1])


def _filled(speed: NDArray, usual: NDArray) -> NDArray:
    """A missing speed is the mean of the two stations beside it, or that of one, or else the `usual` one."""
    filled, (station, time) = speed.copy(), np.nonzero(np.isnan(speed))
    padded = np.pad(speed, ((1, 1), (0, 0)), constant_values=np.nan)
    behind, ahead = padded[station, time], padded[station + 2, time]
    beside = (np.fmin(behind, ahead) + np.fmax(behind, ahead)) / 2
    filled[station, time] = np.where(np.isnan(beside), usual[station, time], beside)
    return filled.clip(1)


def _drive(speed: NDArray, measured: NDArray, miles: NDArray, interval_min: int) -> tuple[NDArray, NDArray]:
    """Each departure's minutes, NaN if it outlasts the data, and the share of its miles driven at measured speeds.

    The vehicle changes speed whenever it reaches a new stretch or a new interval begins.
    """
    ticks = np.arange(speed.shape[1] + 1.0) * interval_min
    clock, measured_mi = ticks[:-1], np.zeros(speed.shape[1])
    for mph, known, length in zip(speed, measured, miles, strict=True):
        step_mi = mph.astype(float) * interval_min / 60
        odometer, known_odometer = (np.append(0, each.cumsum()) for each in (step_mi, step_mi * known))
        leaves = np.interp(np.interp(clock, ticks, odometer) + length, odometer, ticks, right=np.nan)
        measured_mi += np.interp(leaves, ticks, known_odometer) - np.interp(clock, ticks, known_odometer)
        clock = leaves
    return clock - ticks[:-1], measured_mi / miles.sum()
