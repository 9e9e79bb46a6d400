"""Recurrent bottlenecks: the queues of a typical day, and those that form on many days but at varying times."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.period import Period
from sbrtf_cli.report.geometry import station_labels
from sbrtf_cli.runs import Run
from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.robust import nan_median

# A bottleneck's queue is this slow or this dense, for this long. Events have their own rule.
BOTTLENECK_MPH, BOTTLENECK_OCCUPANCY_PCT, BOTTLENECK_MIN = 45, 18, 20
BOTTLENECK_DAYS = 1 / 3  # the share of days on which a queue must form, if the typical day does not show it
_FEWEST_DAYS = 4  # fewer may all have had an incident
_DAY_TYPES = {"Weekdays": range(5), "Saturdays": [5], "Sundays": [6]}
_QUEUE = ["head", "tail", "first", "stop", "queue_mi", "lowest_mph", "mile_hours"]

TypicalDay = dict[str, NDArray]
"""Each variable as (station, interval)."""


def typical_days(run: Run, period: Period) -> dict[str, TypicalDay]:
    """Return the median expected traffic of each type of day, without a station's unobserved days."""
    reported = run.grid.observed.sum(axis=2, keepdims=True) > 0
    return {
        label: {
            name: nan_median(np.where(reported[:, days], cells[:, days], np.nan), axis=1)
            for name, cells in run.expected.items()
        }
        for label, days in _days_by_type(run, period).items()
    }


def _days_by_type(run: Run, period: Period) -> dict[str, NDArray[np.bool_]]:
    """Mark the period's observed days of each type that it has, without holidays."""
    grid = run.grid
    holiday = grid.days.isin(pd.to_datetime(run.info["data"].get("holidays", [])))
    usable = period.holds(grid.days) & ~holiday & grid.observed.any(axis=(0, 2))
    types = {label: usable & grid.days.day_of_week.isin(weekdays) for label, weekdays in _DAY_TYPES.items()}
    return {label: days for label, days in types.items() if days.any()}


def find_bottlenecks(run: Run, period: Period, typical: dict[str, TypicalDay]) -> list[dict]:
    """List the bottlenecks, the largest first. Flow alone shows none."""
    grid = run.grid
    name = "speed" if "speed" in run.expected else "occupancy"
    if name not in run.expected:
        return []
    found = []
    for label, days in _days_by_type(run, period).items():
        readings = grid.values[name][:, days]
        last = np.flatnonzero(~np.isnan(typical[label][name]).all(axis=1))[-1:]
        usual = list(_queues(grid, name, typical[label][name]))
        queues = [queue | {"share_of_days": _share_queued(name, readings, queue)} for queue in usual]
        queues += [
            queue for queue in _frequent(grid, name, readings) if not any(_overlap(queue, each) for each in usual)
        ]
        found += [_described(grid, queue) | {"days": label, "at_end": queue["head"] in last} for queue in queues]
    return sorted(found, key=lambda queue: -queue["mile_hours"])


def _congested(name: str, values: NDArray) -> NDArray[np.bool_]:
    return values < BOTTLENECK_MPH if name == "speed" else values > BOTTLENECK_OCCUPANCY_PCT / 100


def _queues(grid: Grid, name: str, day: NDArray) -> Iterator[dict]:
    """Yield each connected patch of congestion in one day's (station, interval) values that lasts long enough."""
    known = np.flatnonzero(~np.isnan(day).all(axis=1))
    if not len(known):
        return
    patches, _ = ndimage.label(_congested(name, day[known]))
    for number, (rows, times) in enumerate(ndimage.find_objects(patches), 1):
        if (times.stop - times.start) * grid.interval_min < BOTTLENECK_MIN:
            continue
        inside = patches[rows, times] == number
        stations = known[rows]
        tails, heads = stations[inside.argmax(axis=0)], stations[::-1][inside[::-1].argmax(axis=0)]
        counts = np.bincount(heads)
        yield {
            "head": int(np.flatnonzero(counts == counts.max())[-1]),
            "tail": int(stations[0]),
            "first": times.start,
            "stop": times.stop,
            "queue_mi": float((grid.ends_mi[heads] - grid.starts_mi[tails]).max()),
            "lowest_mph": float(day[stations, times][inside].min()) if name == "speed" else np.nan,
            "mile_hours": float(grid.length_mi[stations] @ inside.sum(axis=1)) * grid.interval_min / 60,
        }


def _frequent(grid: Grid, name: str, readings: NDArray) -> Iterator[dict]:
    """Yield the median queue of each station that heads one on many mornings, or on many afternoons."""
    daily = [
        queue | {"day": day} for day in range(readings.shape[1]) for queue in _queues(grid, name, readings[:, day])
    ]
    queues = pd.DataFrame(daily, columns=[*_QUEUE, "day"]).sort_values("mile_hours")
    afternoon = queues["first"] + queues["stop"] > grid.shape[2]
    for (head, _), alike in queues.groupby(["head", afternoon]):
        largest = alike.drop_duplicates("day", keep="last")
        share = len(largest) / (~np.isnan(readings[head])).any(axis=1).sum()
        if len(largest) >= _FEWEST_DAYS and share >= BOTTLENECK_DAYS:
            yield largest[_QUEUE].median().to_dict() | {"head": head, "share_of_days": share}


def _share_queued(name: str, readings: NDArray, queue: dict) -> float:
    """Return the share of the observed days on which the queue's head was congested at some time in its hours."""
    at_head = readings[queue["head"], :, queue["first"] : queue["stop"]]
    return _congested(name, at_head).any(axis=1).sum() / max((~np.isnan(at_head)).any(axis=1).sum(), 1)


def _overlap(one: dict, other: dict) -> bool:
    same_road = one["tail"] <= other["head"] and other["tail"] <= one["head"]
    return same_road and one["first"] < other["stop"] and other["first"] < one["stop"]


def _described(grid: Grid, queue: dict) -> dict:
    """Add the head's station, and the queue's hours as text."""
    head = grid.stations.iloc[queue["head"]]
    first, stop = (int(queue[end]) * grid.interval_min for end in ("first", "stop"))
    return queue | {
        "station": head["station"],
        "label": station_labels(grid)[queue["head"]],
        "postmile": head["postmile"],
        "from": f"{first // 60:02d}:{first % 60:02d}",
        "to": f"{stop // 60:02d}:{stop % 60:02d}",
    }
