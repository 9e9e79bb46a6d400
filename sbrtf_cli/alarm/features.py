"""Find the cells in which traffic has just changed for the worse, and compute their features from the past hour."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.recurrence import UsualQueues
from sbrtf_cli.events.surroundings import Surroundings
from sbrtf_cli.events.timespace import MIN_SPEED_SHARE, TimeSpace
from sbrtf_kernels.windows import true_cells

# In steps of five minutes, or of one interval if that is longer, back from the end of the cell: (from, to).
_PERIODS = {"5": (1, 0), "10": (2, 0), "15": (3, 0), "last": (2, 1), "earlier": (12, 7)}
_PERIODS |= {"before_5": (4, 1), "before_10": (5, 2), "before_15": (7, 3), "hour": (14, 3)}
_STEP_MIN = 5
_PREFIXES = {"here": "", "downstream": "downstream_", "upstream": "upstream_", "far_downstream": "far_downstream_"}
_LEAST_CHANGE = 0.25  # the share of speed lost plus the share of capacity lost; about one cell in 70 has so much
_LONGEST_MI = 2  # a longer segment adds no more, or every wave on it would look like a crash
_LIGHT_LOAD = 0.1  # of capacity: keeps a ratio to a night's flow from being all noise
_DECIMALS = 4  # so that the order of a sum cannot move a value across a tree's threshold


def sudden_cells(road: TimeSpace, first: int = 0) -> pd.DataFrame:
    """List the cells from the interval `first` on, as `station` and `time`, whose speed and flow have just fallen.

    After a gap in the readings, the fall is from the hour before, or else from the expected speed.
    """
    step = road.intervals(_STEP_MIN)
    recent = np.s_[:, max(first - _PERIODS["hour"][0] * step, 0) :]

    def mean(series: NDArray, steps: tuple[int, int]) -> NDArray:
        return _trailing_mean(series[recent], steps[1] * step, steps[0] * step)

    before = _first_known(mean(road.speed, (5, 2)), mean(road.speed, _PERIODS["hour"]), road.expected_speed[recent])
    fall = 1 - mean(road.speed, (1, 0)) / before.clip(MIN_SPEED_SHARE)
    drop = mean(road.excess_flow, (5, 1)) - mean(road.excess_flow, (1, 0))
    station, time = true_cells(road.seen[recent] & (fall + np.nan_to_num(drop).clip(0) >= _LEAST_CHANGE))
    time += recent[1].start
    return pd.DataFrame({"station": station[time >= first], "time": time[time >= first]})


def _first_known(values: NDArray, *others: NDArray) -> NDArray:
    for other in others:
        values = np.where(np.isnan(values), other, values)
    return values


def _trailing_mean(series: NDArray, nearest: int, stop: int) -> NDArray:
    """Average the readings from `nearest` up to `stop` intervals before each cell; NaN if there is none."""
    known = ~np.isnan(series)
    values = np.where(known, series, 0)
    sums, counts = np.zeros((2, *series.shape), np.float32)
    for lag in range(nearest, min(stop, series.shape[1])):
        sums[:, lag:] += values[:, : series.shape[1] - lag]
        counts[:, lag:] += known[:, : series.shape[1] - lag]
    with np.errstate(invalid="ignore"):
        return sums / counts


def alarm_features(road: TimeSpace, usual: UsualQueues, cells: pd.DataFrame) -> pd.DataFrame:
    """Compute each cell's features, from no reading later than its own."""
    names, columns = zip(*_columns(road, usual, cells["station"].to_numpy(), cells["time"].to_numpy()), strict=True)
    return pd.DataFrame(np.array(columns, np.float32).round(_DECIMALS).T, cells.index, list(names))


def _columns(road: TimeSpace, usual: UsualQueues, station: NDArray, time: NDArray) -> Iterator[tuple[str, NDArray]]:
    """Yield each feature's name and values. Never remove or redefine one: users' calibration files name them.

    The words are those of an onset's features. A name that ends in 5, 10 or 15 compares so many last minutes with the
    quarter hour or so before them. `blockage` adds twice the flow lost to the speed lost, since either alone is noisy.
    """
    grid = road.grid
    step = max(_STEP_MIN, grid.interval_min)
    end = grid.interval_min
    periods = {name: (end - step * first, end - step * last) for name, (first, last) in _PERIODS.items()}
    around = Surroundings(grid, station, time, periods)
    speed = {stretch: around.means(road.speed, stretch) for stretch in _PREFIXES}
    flow = {stretch: around.means(road.excess_flow, stretch) for stretch in _PREFIXES}
    for stretch in _PREFIXES:
        expected = around.means(road.expected_speed, stretch)["5"]
        for period in ("last", "before_5", "before_10", "before_15"):
            speed[stretch][period] = _first_known(speed[stretch][period], speed[stretch]["hour"], expected)
            flow[stretch][period] = _first_known(flow[stretch][period], flow[stretch]["hour"], 0 * flow[stretch]["5"])
    loads = road.observed.get("flow", road.excess_flow) / road.capacity[:, None]
    load = {stretch: around.means(loads, stretch) for stretch in ("here", "downstream")}

    def fall(stretch: str, period: str, since: str) -> NDArray:
        return 1 - speed[stretch][period] / np.maximum(speed[stretch][since], MIN_SPEED_SHARE)

    for stretch, prefix in _PREFIXES.items():
        yield f"{prefix}speed_now", speed[stretch]["5"]
        yield f"{prefix}speed_before", speed[stretch]["before_15"]
        yield f"{prefix}fall_step", fall(stretch, "5", "last")
        yield f"{prefix}fall_before", fall(stretch, "before_10", "earlier")
        yield f"{prefix}flow_excess", flow[stretch]["10"]
    for stretch in load:
        prefix = _PREFIXES[stretch]
        slowdown = around.means(road.slowdown, stretch)
        yield f"{prefix}flow_load_now", load[stretch]["5"]
        yield f"{prefix}flow_load_before", load[stretch]["before_15"]
        yield f"{prefix}flow_step", flow[stretch]["5"] - flow[stretch]["last"]
        yield f"{prefix}slowdown_now", slowdown["5"]
        yield f"{prefix}slowdown_before", slowdown["before_15"]

    here = speed["here"]
    ahead = speed["downstream"]
    day, interval = np.divmod(time, grid.shape[2])
    day_type = grid.weekend.astype(int)[day]
    next_share = usual.queue_share[np.minimum(station + 1, grid.shape[0] - 1), day_type, interval]
    yield "expected_speed", road.expected_speed[station, time]
    yield "queue_share", usual.queue_share[station, day_type, interval]
    yield "downstream_queue_share", np.where(np.isnan(ahead["5"]), np.nan, next_share)
    yield "below_slow_day", 1 - here["5"] / usual.slow_day[station, day_type, interval].clip(MIN_SPEED_SHARE)
    yield "front_share", usual.front_share[station]
    yield "downstream_front", ahead["5"] - here["5"]
    yield "upstream_front", speed["upstream"]["5"] - here["5"]

    hour = interval * 24 // grid.shape[2]
    for period in ("5", "10", "15"):
        before = f"before_{period}"
        falls = {stretch: fall(stretch, period, before) for stretch in _PREFIXES}
        changes = {stretch: flow[stretch][period] - flow[stretch][before] for stretch in _PREFIXES}
        for stretch, prefix in _PREFIXES.items():
            yield f"{prefix}fall_{period}", falls[stretch]
            yield f"{prefix}flow_change_{period}", changes[stretch]
        for stretch in load:
            yield f"{_PREFIXES[stretch]}flow_ratio_{period}", changes[stretch] / (load[stretch][before] + _LIGHT_LOAD)
        pace = 1 / here[period].clip(MIN_SPEED_SHARE) - 1 / here[before].clip(MIN_SPEED_SHARE)
        leaving = (changes["here"] + _first_known(changes["downstream"], changes["here"])) / 2
        new_front = falls["here"] - falls["downstream"]
        yield f"added_miles_{period}", pace * grid.length_mi[station].clip(0, _LONGEST_MI)
        yield f"fall_over_usual_{period}", falls["here"] / road.usual_speed_change[station, hour]
        yield f"flow_change_over_usual_{period}", changes["here"] / road.usual_flow_change[station, hour]
        yield f"flow_change_leaving_{period}", leaving
        yield f"flow_held_back_{period}", changes["upstream"] - leaving
        yield f"blockage_{period}", falls["here"] - 2 * np.nan_to_num(leaving)
        yield f"downstream_new_front_{period}", new_front
        yield f"downstream_blockage_{period}", new_front - 2 * np.nan_to_num(changes["downstream"])
