"""Finding the interval of a table of observations from the steps between its rows."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.read.numbers import Floats
from sbrtf_cli.read.parsed import DAY_S, INTERVALS
from sbrtf_cli.read.raw_table import CodedColumn, RawTable

Seconds = NDArray[np.int64]

_FEW_TIMES = 3
_MIN_ROWS_TO_SHOW_LONGER_STEP = 20
_USUAL_STEPS_S = np.array([1, 2, 5, 10, 15, 20, 30, *(60 * n for n in (1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 1440))])
_MIN_SHARE_OF_SINGLE_VEHICLES = 0.7
_MIN_SHARE_OF_REGULAR_STEPS = 0.6
_SHORTEST_SAMPLE_S = 10
_FEWEST_VEHICLES = 5
_MIN_SHARE_OF_GAPS = 0.1  # of the gaps between rows; the longer ones are then missing rows


def time_key(raw: RawTable) -> str:
    return "timestamp" if "timestamp" in raw else "time"


def find_interval(raw: RawTable, stations: CodedColumn, series: NDArray[np.integer], seconds: Seconds) -> int | None:
    """Return the interval that the user gave, or else the one that the rows show. None if they are too few."""
    if raw.options.interval_min:
        raw.parsed.used.add("interval_min")
        return raw.options.interval_min
    distinct = np.unique(pd.unique(seconds))
    gaps = np.diff(distinct)
    if len(gaps) and not (distinct % DAY_S).any():
        raise raw.fail("all its times are midnight, as in a table of daily totals. Use one with a time of day.")
    interval: int | None = None
    if len(gaps) and gaps.min() / 60 in INTERVALS and not (distinct % gaps.min()).any():
        interval = int(gaps.min() // 60)
    elif (distinct % (60 * INTERVALS[0])).any() or (len(distinct) > _FEW_TIMES and np.median(gaps) == gaps.min()):
        interval = _from_steps(raw, _gaps(series, seconds)[1])
    if interval:
        raw.parsed.interval_inferred = True
        _refuse_mixed_intervals(raw, stations, seconds, interval)
    return interval


def has_a_row_per_vehicle(flow: Floats, series: NDArray[np.integer], seconds: Seconds) -> bool:
    """Return whether rows are passing vehicles: they count one each and never none, and keep no detector's step."""
    if (flow == 1).mean() < _MIN_SHARE_OF_SINGLE_VEHICLES or (flow == 0).any():
        return False
    followers = len(flow) - len(np.unique(series))
    steps = np.bincount(_gaps(series, seconds)[1], minlength=len(_USUAL_STEPS_S))
    regular = steps[_USUAL_STEPS_S >= _SHORTEST_SAMPLE_S].max() >= _MIN_SHARE_OF_REGULAR_STEPS * followers
    return followers >= _FEWEST_VEHICLES and not regular


def _gaps(series: NDArray[np.integer], seconds: Seconds) -> tuple[NDArray[np.integer], NDArray[np.intp]]:
    """Return, for each gap between a detector's readings, the detector and the index of the nearest usual step."""
    order = np.lexsort((seconds, series))
    series = series[order]
    gaps = np.diff(seconds[order])
    within = (series[1:] == series[:-1]) & (gaps > 0)
    return series[1:][within], np.searchsorted(np.sqrt(_USUAL_STEPS_S[1:] * _USUAL_STEPS_S[:-1]), gaps[within])


def _from_steps(raw: RawTable, steps: NDArray[np.intp]) -> int | None:
    if len(steps) < _FEW_TIMES:
        return None
    shares = np.bincount(steps, minlength=len(_USUAL_STEPS_S)) / len(steps)
    minutes = _USUAL_STEPS_S[shares.argmax()] / 60
    if minutes in INTERVALS or minutes < INTERVALS[0]:
        return max(int(minutes), INTERVALS[0])
    shorter = max(interval for interval in INTERVALS if interval < minutes)
    if shares[60 * shorter == _USUAL_STEPS_S] >= _MIN_SHARE_OF_GAPS:
        return shorter
    remedy = f"If each covers {shorter} minutes and the rest is missing, give --interval {shorter}."
    if longer := [interval for interval in INTERVALS if interval > minutes]:
        remedy = f"To combine them, give --interval {longer[0]}. {remedy}"
    apart = f"{minutes:g} minutes" if minutes < INTERVALS[-1] else "over an hour"
    raise raw.fail(f"its rows are {apart} apart, and sbrtf takes 5, 15 or 60 minutes. {remedy}")


def usual_steps(series: NDArray[np.integer], seconds: Seconds) -> Floats:
    """Return each detector's commonest step in seconds.

    A detector with few rows gets the table's commonest step, which is NaN if there is none.
    """
    owner, steps = _gaps(series, seconds)
    kinds = len(_USUAL_STEPS_S)
    counts = np.bincount(owner * kinds + steps, minlength=(series.max() + 1) * kinds).reshape(-1, kinds)
    overall = _USUAL_STEPS_S[counts.sum(axis=0).argmax()] if len(steps) else np.nan
    return np.where(counts.sum(axis=1) >= _FEW_TIMES, _USUAL_STEPS_S[counts.argmax(axis=1)], overall)


def _refuse_mixed_intervals(raw: RawTable, stations: CodedColumn, seconds: NDArray[np.int64], interval: int) -> None:
    """Refuse a table in which some station has a longer interval than the rest on some day.

    Gaps fall anywhere, so many rows that all lie on a longer interval's grid are not a matter of gaps.
    """
    station_day = pd.factorize(seconds // DAY_S * len(stations[0]) + stations[1])[0]
    many = np.bincount(station_day) >= _MIN_ROWS_TO_SHOW_LONGER_STEP
    for longer in (minutes for minutes in reversed(INTERVALS) if minutes > interval):
        coarse = many & (np.bincount(station_day, seconds % (60 * longer)) == 0)
        if coarse.any():
            row = int(coarse[station_day].argmax())
            raise raw.fail(
                f"station {stations[0][stations[1][row]]}'s rows for this day are {longer} minutes apart, and others "
                f"{interval}. Give --interval {longer} to combine them or, if these are gaps, --interval {interval}.",
                row,
            )
