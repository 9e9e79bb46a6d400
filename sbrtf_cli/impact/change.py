"""Compare the days before a date with those from it on, and say whether each difference could be noise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.impact.causes import NOT_LOGGED
from sbrtf_cli.impact.reliability import PERIODS
from sbrtf_cli.units import Units

LEAST_DAYS = 7  # on each side, so that both can have every day of the week
DELAY, QUEUEING, INCIDENTS = "delay a day", "queueing a day", "incidents a day"
COLUMNS = ["measure", "before", "after", "change_low", "change_high", "clear", "unit", "days_before", "days_after"]
FIGURES = COLUMNS[1:5]
_MILE_HOURS = "mile-hours"
_LEAST_OBSERVED = 0.5  # of a day, for it to count
_FEWEST_DAYS = 4  # that count, on each side, for a range
_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 12
_RISK = 0.05

Days = NDArray[np.intp]


@dataclass(frozen=True)
class _Measure:
    """A figure that `compare` works out for two sets of days, which are among the `usable` ones."""

    name: str
    unit: str
    usable: NDArray[np.bool_]
    compare: Callable[[Days, Days], NDArray]


def compare(
    change_on: pd.Timestamp, daily: pd.DataFrame, parts: pd.DataFrame, incidents: pd.DataFrame, trips: pd.DataFrame
) -> pd.DataFrame:
    """Return the `COLUMNS` for each measure. The range is of `after` less `before`, and is `clear` if 0 is outside it.

    `daily` has each day's `observed_share` and whether it was `logged`. The account's `parts`, the `incidents` and the
    timed `trips` each have a `day`.
    """
    measures = [*_delays(daily, parts), *_counts(daily, incidents), *_travel_times(daily.index, trips)]
    later = daily.index >= change_on
    rows = []
    for measure in measures:
        # A dozen details would give a false alarm every other time, so they share one risk (Bonferroni).
        shared_by = sum(":" in each.name for each in measures) if ":" in measure.name else 1
        before, after = (np.flatnonzero(measure.usable & side) for side in (~later, later))
        row = {"measure": measure.name, "unit": measure.unit, "days_before": len(before), "days_after": len(after)}
        rows.append(row | (_estimate(measure, before, after, _RISK / shared_by) if len(before) * len(after) else {}))
    table = pd.DataFrame(rows).reindex(columns=COLUMNS).round(3)
    return table.assign(clear=(table["change_low"] > 0) | (table["change_high"] < 0))


def in_units(change: pd.DataFrame, units: Units) -> pd.DataFrame:
    """Convert the rows that hold lengths."""
    lengths = change["unit"] == _MILE_HOURS
    figures = change[FIGURES].mul(np.where(lengths, units.factor, 1), axis=0).round(3)
    return change.assign(**figures, unit=change["unit"].mask(lengths, f"{units.length}-hours"))


def _estimate(measure: _Measure, before: Days, after: Days, risk: float) -> dict[str, float]:
    """Return both figures, and Welch's interval for their difference.

    Each side's variance is the jackknife's, over blocks of consecutive days, since one bad day follows another.
    """
    from scipy.special import stdtrit

    was, now = measure.compare(before, after)
    if min(len(before), len(after)) < _FEWEST_DAYS:
        return {"before": was, "after": now}
    left_out = (
        [measure.compare(days, after) for days in _without_each_block(before)],
        [measure.compare(before, days) for days in _without_each_block(after)],
    )
    freedom = np.array([len(side) - 1 for side in left_out])
    variance = freedom * [np.var(np.diff(side)) for side in left_out]
    # A few calm weeks hide how much days vary, so a much shorter side is taken to vary nearly as the longer one does.
    days = np.array([len(before), len(after)])
    variance = np.maximum(variance, variance[days.argmax()] * (days.max() / days - 1))
    welch = variance.sum() ** 2 / (variance**2 / freedom).sum() if variance.any() else 1
    margin = stdtrit(welch, 1 - risk / 2) * np.sqrt(variance.sum())
    return {"before": was, "after": now, "change_low": now - was - margin, "change_high": now - was + margin}


def _without_each_block(days: Days) -> list[Days]:
    blocks = np.array_split(days, np.clip(len(days) // 7, _FEWEST_BLOCKS, _MOST_BLOCKS))
    return [np.setdiff1d(days, block) for block in blocks]


def _delays(daily: pd.DataFrame, parts: pd.DataFrame) -> Iterator[_Measure]:
    """Yield the delay of all causes, and on the logged days that of each. Without flow it is the queues' extent."""
    has_delay = daily["non_recurrent_veh_h"].notna().any()
    name, unit, column = (DELAY, "veh-h", "delay_veh_h") if has_delay else (QUEUEING, _MILE_HOURS, "queue_mile_hours")
    observed = daily["observed_share"].where(daily["observed_share"] >= _LEAST_OBSERVED, 0)
    yield _rate(name, unit, parts.groupby("day")[column].sum(), observed)
    logged = daily["logged"] | ~daily["logged"].any()
    totals = parts.groupby("cause")[column].sum().drop(NOT_LOGGED, errors="ignore").sort_values(ascending=False)
    for cause in totals.index[totals > 0]:
        yield _rate(
            f"{name}: {cause}", unit, parts[parts["cause"] == cause].groupby("day")[column].sum(), observed * logged
        )


def _counts(daily: pd.DataFrame, incidents: pd.DataFrame) -> Iterator[_Measure]:
    """Yield the logged incidents, which need no readings."""
    if daily["logged"].any():
        yield _rate(INCIDENTS, "incidents", incidents["day"].value_counts(), daily["logged"].astype(float))


def _rate(name: str, unit: str, amounts: pd.Series, share: pd.Series) -> _Measure:
    """Return the measure of an amount a day, given the `share` of each day in which it could be seen."""
    weekday = share.index.day_of_week.to_numpy()
    amount = amounts.reindex(share.index, fill_value=0).to_numpy(float)
    seen = share.to_numpy(float)

    def rates(*sides: Days) -> NDArray:
        """Average each side's rates on the days of the week that both have, so that their mix does not count."""
        sums, exposure = (
            np.array([np.bincount(weekday[days], values[days], 7) for days in sides]) for values in (amount, seen)
        )
        shared = exposure.all(axis=0)
        return (sums[:, shared] / exposure[:, shared]).mean(axis=1) if shared.any() else np.full(2, np.nan)

    return _Measure(name, unit, seen > 0, rates)


def _travel_times(days: pd.DatetimeIndex, trips: pd.DataFrame) -> Iterator[_Measure]:
    """Yield the 95th percentile of the travel time in each period of the week, and its level of reliability."""

    def figures(day: Days, minutes: NDArray, statistic: Callable[[NDArray], float], *sides: Days) -> NDArray:
        return np.array([statistic(minutes[np.isin(day, side)]) for side in sides])

    statistics: dict[tuple[str, str], Callable[[NDArray], float]] = {
        ("95th percentile trip", "min"): lambda minutes: np.percentile(minutes, 95),
        ("LOTTR", "ratio"): lambda minutes: np.divide(*np.percentile(minutes, [80, 50])),
    }
    for (name, unit), statistic in statistics.items():
        for period in PERIODS:
            timed = trips[trips["period"] == period].dropna()
            if len(timed):
                compare = partial(figures, days.get_indexer(timed["day"]), timed["minutes"].to_numpy(), statistic)
                yield _Measure(f"{name}: {period}", unit, days.isin(timed["day"]), compare)
