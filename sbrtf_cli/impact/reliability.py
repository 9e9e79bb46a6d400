"""Compute travel times by following a vehicle along the corridor, and measure how much they vary."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_kernels.windows import true_cells

# The periods of 23 CFR 490: whether it is the weekend, and the hours of departure.
PERIODS = {
    "weekday 06-10": (False, 6, 10),
    "weekday 10-16": (False, 10, 16),
    "weekday 16-20": (False, 16, 20),
    "weekend 06-20": (True, 6, 20),
}
UNRELIABLE_LOTTR = 1.5  # the federal limit on the level of travel time reliability: 80th percentile over median
LEAST_MEASURED = 0.75  # of a trip's length; a trip with more gaps is left out
_TRIP_TIMES = ["minutes", "without_events"]
_MINUTES = ["free_flow_min", "mean_min", "median_min", "p80_min", "p95_min", "p95_without_events_min"]
_RATIOS = ["lottr", "planning_time_index", "buffer_index", "lottr_without_events", "trips_share"]


def is_unreliable(lottr: float) -> bool:
    """Return whether a level of travel time reliability fails 23 CFR 490.513, which rounds it to two decimals."""
    return round(lottr, 2) >= UNRELIABLE_LOTTR


def timed_trips(traffic: RunTraffic) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return a trip for each interval, and the route's own figures.

    A trip has its `day` and `period`, its `minutes`, NaN if it could not be timed, and those `without_events`.
    """
    grid = traffic.grid
    has_speed = "speed" in traffic.run.expected and not np.isnan(grid.values["speed"]).all()
    trips, route = _trips(traffic) if has_speed else (pd.DataFrame(np.nan, range(len(grid.times)), _TRIP_TIMES), {})
    weekend = grid.weekend.repeat(grid.shape[2])
    hour = grid.times.hour
    during = [(weekend == on_weekend) & (hour >= first) & (hour < stop) for on_weekend, first, stop in PERIODS.values()]
    period = pd.Categorical.from_codes(np.select(during, range(len(PERIODS)), -1), list(PERIODS))
    return trips.assign(day=grid.days.repeat(grid.shape[2]), period=period), route


def reliability(trips: pd.DataFrame, route: dict[str, float]) -> pd.DataFrame:
    """Return a row of travel time figures for each period. They are NaN where no trip could be timed."""
    rows = [
        {"period": name, "trips": 0} | route | _statistics(trips[trips["period"] == name], route) for name in PERIODS
    ]
    table = pd.DataFrame(rows).reindex(columns=["period", *_MINUTES, *_RATIOS, "trips", "length_mi"])
    return table.round(dict.fromkeys([*_MINUTES, "length_mi"], 2) | dict.fromkeys(_RATIOS, 3))


def _statistics(departures: pd.DataFrame, route: dict[str, float]) -> dict[str, float]:
    trips = departures.dropna()
    if trips.empty:
        return {}
    median, p80, p95 = np.percentile(trips["minutes"], [50, 80, 95])
    mean = trips["minutes"].mean()
    without = np.percentile(trips["without_events"], [50, 80, 95])
    return {
        "mean_min": mean,
        "median_min": median,
        "p80_min": p80,
        "p95_min": p95,
        "p95_without_events_min": without[2],
        "lottr": round(p80 / median, 2),
        "planning_time_index": p95 / route["free_flow_min"],
        "buffer_index": (p95 - mean) / mean,
        "lottr_without_events": round(without[1] / without[0], 2),
        "trips": len(trips),
        "trips_share": len(trips) / len(departures),
    }


def _trips(traffic: RunTraffic) -> tuple[pd.DataFrame, dict[str, float]]:
    """Time a trip from each interval's start, as it was and `without_events`. Also return the route's own figures."""
    grid = traffic.grid
    cells = traffic.cells
    speed = np.where(traffic.road.seen, traffic.road.observed["speed"], np.nan)
    expected = traffic.road.expected["speed"]
    event_free = speed.copy()
    in_events = (cells["station"].to_numpy(), cells["time"].to_numpy())
    event_free[in_events] = np.where(speed[in_events] < expected[in_events], expected[in_events], speed[in_events])

    reporting = ~np.isnan(speed).all(axis=1)
    speed = speed[reporting]
    event_free = event_free[reporting]
    expected = expected[reporting]
    miles = _route_miles(grid.along_mi[reporting], grid.length_mi[reporting], traffic.options.bridge_mi)
    free_mph = traffic.road.free_mph[reporting]
    usual = np.where(np.isnan(expected), free_mph[:, None], expected)
    departures = np.arange(speed.shape[1])
    minutes, share = _drive(_filled(speed, usual), miles, grid.interval_min, departures, ~np.isnan(speed))
    # Only a trip that is under way during an event can be quicker without it.
    events_so_far = np.bincount(cells["time"] + 1, minlength=len(departures) + 1).cumsum()
    last = np.fmin(departures + minutes // grid.interval_min, departures[-1]).astype(int)
    met = departures[events_so_far[last + 1] > events_so_far[departures]]
    without = minutes.copy()
    without[met], _ = _drive(_filled(event_free, usual), miles, grid.interval_min, met)
    trips = pd.DataFrame(
        {"minutes": np.where(share >= LEAST_MEASURED - 1e-9, minutes, np.nan), "without_events": without}
    )
    return trips, {"length_mi": miles.sum(), "free_flow_min": 60 * (miles / free_mph).sum()}


def _route_miles(along: NDArray, length: NDArray, bridge_mi: float) -> NDArray[np.float64]:
    """Return the miles driven at each station's speed. Neighbours share the gap between them, unless it is too long."""
    half = length / 2
    gap = np.diff(along) - half[:-1] - half[1:]
    shared = np.where(gap <= bridge_mi, gap / 2, 0)
    ahead = (half[:-1] + shared).clip(0, np.diff(along))
    behind = np.where(gap <= bridge_mi, np.diff(along) - ahead, half[1:])
    return np.append(half[0], behind) + np.append(ahead, half[-1])


def _filled(speed: NDArray, usual: NDArray) -> NDArray:
    """Fill each missing speed with the mean of the adjacent stations that have one, or else with the `usual` speed."""
    filled = speed.copy()
    station, time = true_cells(np.isnan(speed))
    padded = np.pad(speed, ((1, 1), (0, 0)), constant_values=np.nan)
    behind, ahead = padded[station, time], padded[station + 2, time]
    beside = (np.fmin(behind, ahead) + np.fmax(behind, ahead)) / 2
    filled[station, time] = np.where(np.isnan(beside), usual[station, time], beside)
    return filled.clip(1, out=filled)


def _drive(
    speed: NDArray, miles: NDArray, interval_min: int, departures: NDArray, measured: NDArray | None = None
) -> tuple[NDArray, NDArray]:
    """Return each trip's minutes (NaN if it outlasts the data), and the share of its miles in `measured` cells.

    A trip begins with its interval in `departures`. It changes speed at each new stretch and each new interval.
    """
    ticks = np.arange(speed.shape[1] + 1.0) * interval_min
    clock = ticks[departures]
    unmeasured_mi = np.zeros(len(departures))
    for station, length in enumerate(miles):
        step_mi = speed[station].astype(float) * interval_min / 60
        odometer = np.append(0, step_mi.cumsum())
        leaves = np.interp(np.interp(clock, ticks, odometer) + length, odometer, ticks, right=np.nan)
        if measured is not None and not measured[station].all():
            in_gaps = np.append(0, (step_mi * ~measured[station]).cumsum())
            unmeasured_mi += np.interp(leaves, ticks, in_gaps) - np.interp(clock, ticks, in_gaps)
        clock = leaves
    return clock - ticks[departures], 1 - unmeasured_mi / miles.sum()
