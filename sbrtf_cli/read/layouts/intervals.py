"""The interval of a table of observations, and the step between its rows."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.read.model import INTERVALS
from sbrtf_cli.read.sheet import Coded, Floats, Sheet

Seconds = NDArray[np.int64]

_FEW_TIMES = 3
_TOO_MANY_FOR_CHANCE = 20
_USUAL_STEPS_S = np.array([1, 2, 5, 10, 15, 20, 30, *(60 * n for n in (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 1440))])
_ENOUGH_TO_BE_THE_STEP = 0.1  # of the gaps between rows; the longer ones are then missing rows


def time_key(sheet: Sheet) -> str:
    return "timestamp" if "timestamp" in sheet else "time"


def find_interval(sheet: Sheet, stations: Coded, series: NDArray[np.integer], seconds: Seconds) -> int | None:
    """The interval that the user gave, or else the one that the rows show. None if they are too few to tell."""
    if sheet.options.interval_min:
        sheet.reading.used.add("interval_min")
        return sheet.options.interval_min
    distinct = np.unique(pd.unique(seconds))
    gaps = np.diff(distinct)
    interval: int | None = None
    if len(gaps) and gaps.min() / 60 in INTERVALS and not (distinct % gaps.min()).any():
        interval = int(gaps.min() // 60)
    elif (distinct % (60 * INTERVALS[0])).any() or (len(distinct) > _FEW_TIMES and np.median(gaps) == gaps.min()):
        interval = _from_steps(sheet, _gaps(series, seconds)[1])
    if interval:
        sheet.reading.interval_inferred = True
        _refuse_mixed(sheet, stations, seconds, interval)
    return interval


def _gaps(series: NDArray[np.integer], seconds: Seconds) -> tuple[NDArray[np.integer], NDArray[np.intp]]:
    """The series of each gap between a detector's readings, and the usual step that is nearest to it, by number."""
    order = np.lexsort((seconds, series))
    series, gaps = series[order], np.diff(seconds[order])
    within = (series[1:] == series[:-1]) & (gaps > 0)
    return series[1:][within], np.searchsorted(np.sqrt(_USUAL_STEPS_S[1:] * _USUAL_STEPS_S[:-1]), gaps[within])


def _from_steps(sheet: Sheet, steps: NDArray[np.intp]) -> int | None:
    if len(steps) < _FEW_TIMES:
        return None
    shares = np.bincount(steps, minlength=len(_USUAL_STEPS_S)) / len(steps)
    minutes = _USUAL_STEPS_S[shares.argmax()] / 60
    if minutes in INTERVALS or minutes < INTERVALS[0]:
        return max(int(minutes), INTERVALS[0])
    shorter = max(interval for interval in INTERVALS if interval < minutes)
    if shares[60 * shorter == _USUAL_STEPS_S] >= _ENOUGH_TO_BE_THE_STEP:
        return shorter
    remedy = f"If each covers {shorter} minutes and the rest is missing, give --interval {shorter}."
    if longer := [interval for interval in INTERVALS if interval > minutes]:
        remedy = f"To combine them, give --interval {longer[0]}. {remedy}"
    apart = f"{minutes:g} minutes" if minutes < INTERVALS[-1] else "over an hour"
    raise sheet.fail(f"its rows are {apart} apart, and sbrtf takes 5, 15 or 60 minutes. {remedy}")


def usual_steps(series: NDArray[np.integer], seconds: Seconds) -> Floats:
    """Each series' commonest step in seconds. One with few rows gets the table's, which is NaN if there is none."""
    owner, steps = _gaps(series, seconds)
    kinds = len(_USUAL_STEPS_S)
    counts = np.bincount(owner * kinds + steps, minlength=(series.max() + 1) * kinds).reshape(-1, kinds)
    overall = _USUAL_STEPS_S[counts.sum(axis=0).argmax()] if len(steps) else np.nan
    return np.where(counts.sum(axis=1) >= _FEW_TIMES, _USUAL_STEPS_S[counts.argmax(axis=1)], overall)


def _refuse_mixed(sheet: Sheet, stations: Coded, seconds: NDArray[np.int64], interval: int) -> None:
    """Gaps fall anywhere, so a station's day with rows only on a longer interval's grid has that interval."""
    station_day = pd.factorize(seconds // 86400 * len(stations[0]) + stations[1])[0]
    many = np.bincount(station_day) >= _TOO_MANY_FOR_CHANCE
    for longer in (minutes for minutes in reversed(INTERVALS) if minutes > interval):
        coarse = many & (np.bincount(station_day, seconds % (60 * longer)) == 0)
        if coarse.any():
            row = int(coarse[station_day].argmax())
            raise sheet.fail(
                f"station {stations[0][stations[1][row]]}'s rows for this day are {longer} minutes apart, and others "
                f"{interval}. Give --interval {longer} to combine them or, if these are gaps, --interval {interval}.",
                row,
            )
