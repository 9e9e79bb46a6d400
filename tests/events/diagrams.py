"""Inputs for testing one step of the event stage alone. Most are one day long, so a time index is an interval."""

from functools import cache

import numpy as np

from events.street import NOON, NORMAL, plant, street
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.settings import load_settings

FREE = NORMAL["speed"]


@cache
def options(**changes):
    return load_settings(overrides={"events": changes}).events


def day(stations=12, **layout):
    return street(stations, days=1, **layout)


def put(grid, stations, first, after, **readings):
    """Plant readings on the first day, at intervals counted from noon."""
    return plant(grid, stations, 0, NOON + first, NOON + after, **readings)


def diagram(grid, variables=tuple(NORMAL), normal=None, probability=1.0, levels=None):
    """The diagram of a method that expects the grid `normal`, or else NORMAL."""
    expected = {name: np.full(grid.shape, NORMAL[name], np.float32) for name in variables}
    expected = {name: normal.values[name] for name in variables} if normal else expected
    return TimeSpace.of(grid, expected, np.full(grid.shape, probability, np.float32), levels)


def recurrence(road, queue_share=0.0, slow_day=1.0, front_rarity=0.0, heavy_day=1.0):
    """By default, no other day has a queue. Each figure is a number, or broadcasts to (station, time)."""
    figures = queue_share, queue_share, slow_day, front_rarity, heavy_day
    return QueueRecurrence(*(np.full(road.speed.shape, each, np.float32) for each in figures))


def over(series, time, from_min, to_min):
    """The mean of five-minute values over a period around `time`."""
    return series[..., time + from_min // 5 : time + to_min // 5].mean(axis=-1)
