"""Detector failures: when and where the detectors misread (faults) or report nothing (gaps)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sbrtf_cli.simulate.days import INTERVALS, SKIPPED_HOUR, clocks_go_forward
from sbrtf_cli.simulate.randomness import Purpose, stream

FAULTS = ("stuck", "zero", "impossible", "jump")

# Each kind's chance per station and day, and its median length in intervals.
_AT_A_STATION = {
    "stuck": (0.004, 36),
    "zero": (0.004, 24),
    "impossible": (0.003, 9),
    "jump": (0.005, 10),
    "dropout": (0.15, 3),
    "dead station": (0.008, 400),
    "dead lane": (0.015, 200),
}
_FEED_OUTAGE = (0.06, 9)


class _Failure(NamedTuple):
    kind: str
    station: int
    first: int
    stop: int


def draw_failures(stations: int, seed: int, days: int) -> pd.DataFrame:
    """Draw the failures, one row for each failure and station.

    Intervals count from the first day's midnight, and `stop` is the one after the last.
    """
    rows = [failure for day in range(days) for failure in _failures_on(stations, seed, day)]
    table = pd.DataFrame(rows, columns=_Failure._fields).astype(_Failure.__annotations__)
    return table.assign(stop=table["stop"].clip(upper=days * INTERVALS))


def _failures_on(stations: int, seed: int, day: int) -> list[_Failure]:
    rng = stream(seed, Purpose.FAILURES, day)
    midnight = day * INTERVALS

    def span(median: int) -> tuple[int, int]:
        first = midnight + int(rng.integers(INTERVALS))
        return first, first + int(np.ceil(median * rng.lognormal(0, 0.7)))

    failures = []
    for kind, (chance, median) in _AT_A_STATION.items():
        for station in np.flatnonzero(rng.random(stations) < chance):
            first, stop = span(median)
            failures.append(
                _Failure(kind, int(station), first, min(stop, midnight + INTERVALS) if kind in FAULTS else stop)
            )
    everywhere = {}
    if rng.random() < _FEED_OUTAGE[0]:
        everywhere["feed outage"] = span(_FEED_OUTAGE[1])
    if clocks_go_forward(day):
        everywhere["clock change"] = midnight + SKIPPED_HOUR.start, midnight + SKIPPED_HOUR.stop
    return failures + [
        _Failure(kind, station, *times) for kind, times in everywhere.items() for station in range(stations)
    ]
