"""When and where the detectors misread (faults) or report nothing (gaps)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sbrtf_cli.simulate.chance import Purpose, stream
from sbrtf_cli.simulate.days import INTERVALS, SKIPPED_HOUR, clocks_go_forward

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


class _Flaw(NamedTuple):
    kind: str
    station: int
    first: int
    stop: int


def draw_flaws(stations: int, seed: int, days: int) -> pd.DataFrame:
    """One row per flaw and station. Intervals count from the first day's midnight, and `stop` is past the last."""
    rows = [flaw for day in range(days) for flaw in _flaws_on(stations, seed, day)]
    table = pd.DataFrame(rows, columns=_Flaw._fields).astype(_Flaw.__annotations__)
    return table.assign(stop=table["stop"].clip(upper=days * INTERVALS))


def _flaws_on(stations: int, seed: int, day: int) -> list[_Flaw]:
    rng = stream(seed, Purpose.FLAWS, day)
    midnight = day * INTERVALS

    def span(median: int) -> tuple[int, int]:
        first = midnight + int(rng.integers(INTERVALS))
        return first, first + int(np.ceil(median * rng.lognormal(0, 0.7)))

    flaws = []
    for kind, (chance, median) in _AT_A_STATION.items():
        for station in np.flatnonzero(rng.random(stations) < chance):
            first, stop = span(median)
            flaws.append(_Flaw(kind, int(station), first, min(stop, midnight + INTERVALS) if kind in FAULTS else stop))
    everywhere = {}
    if rng.random() < _FEED_OUTAGE[0]:
        everywhere["feed outage"] = span(_FEED_OUTAGE[1])
    if clocks_go_forward(day):
        everywhere["clock change"] = midnight + SKIPPED_HOUR.start, midnight + SKIPPED_HOUR.stop
    return flaws + [_Flaw(kind, station, *times) for kind, times in everywhere.items() for station in range(stations)]
