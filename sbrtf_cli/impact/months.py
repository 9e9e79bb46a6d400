"""Sum delay by month, with daily rates that a part month or an outage does not lower."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.delay import cell_delay, cells_below, delay_by_day
from sbrtf_cli.impact.traffic import RunTraffic

LEAST_COVERAGE = 0.8  # of a month, for it to count as complete
_LEAST_DAYS = 3  # fewer give no daily rate
_FULL_DAY_QUANTILE = 0.9  # a day at this quantile of coverage counts as fully observed
_CLEAR_TREND = 2  # standard errors
_SUMS = ["recurrent_veh_h", "non_recurrent_veh_h", "queue_mile_hours", "events", "above_expected_veh_h"]
_RATES = {name: f"daily_{name}" for name in _SUMS}


def daily_totals(traffic: RunTraffic) -> pd.DataFrame:
    """Return for each date whether it was `observed`, its `equivalent_days`, its delay and its number of events.

    `observed_share` compares its `equivalent_days` with those of a fully observed weekday, or day at the weekend.
    """
    grid = traffic.grid
    road = traffic.road
    cells = traffic.cells
    days, per_day = grid.shape[1:]
    per_mile = np.zeros(traffic.miles.shape, np.float32)
    if road.has_delay:
        station, time = cells_below(road, traffic.options.reference_mph)
        per_mile[station, time] = np.nan_to_num(cell_delay(road, station, time, traffic.options.reference_mph))
    equivalent_days, observed_share = _equivalent_days(traffic, per_mile)
    totals = {
        "observed": grid.observed.any(axis=(0, 2)),
        "equivalent_days": equivalent_days,
        "observed_share": observed_share,
        "queue_mile_hours": np.bincount(cells["time"] // per_day, cells["miles"], days) * grid.interval_min / 60,
        "events": traffic.run.events["start"].dt.normalize().value_counts().reindex(grid.days, fill_value=0),
    }
    return pd.DataFrame(totals, grid.days).join(delay_by_day(road, cells, traffic.options))


def _equivalent_days(traffic: RunTraffic, per_mile: NDArray) -> tuple[NDArray, NDArray]:
    """Return the fraction of an average, fully observed day that each day's readings amount to, and of its own.

    A cell is weighted by the delay that is usual at its station and time of day, on weekdays or at weekends. So a gap
    at the bottleneck or in rush hour counts for more than one at night. Without delay, all miles have equal weight.
    """
    grid = traffic.grid
    miles = traffic.miles.reshape(grid.shape)
    per_mile = per_mile.reshape(grid.shape)
    seen = miles > 0
    exposure, share = np.zeros((2, grid.shape[1]))
    week = days_a_week = 0.0
    for chosen, count in (~grid.weekend, 5), (grid.weekend, 2):
        if (times_seen := seen[:, chosen].sum(axis=1)).any():
            usual = per_mile[:, chosen].sum(axis=1) / times_seen.clip(1) if per_mile.any() else times_seen > 0
            exposure[chosen] = np.einsum("sdt,st->d", miles[:, chosen], usual.astype(np.float32))
            full = np.quantile(exposure[chosen & seen.any(axis=(0, 2))], _FULL_DAY_QUANTILE)
            share[chosen] = (exposure[chosen] / full).clip(max=1) if full else seen[:, chosen].mean(axis=(0, 2))
            week += count * full
            days_a_week += count
    return exposure * days_a_week / week if week else exposure, share


def monthly(daily: pd.DataFrame, events: pd.DataFrame, chosen_weekdays: int) -> pd.DataFrame:
    """Return a row for each month from the first event or reading to the last reading.

    `chosen_weekdays` is 5 for a run of weekdays only, and otherwise 7.
    """
    begun = events["start"].dt.to_period("M")
    dated = [*daily.index.to_period("M"), *begun]
    months = pd.period_range(min(dated), max(dated)) if dated else pd.PeriodIndex([], freq="M")
    sums = daily.groupby(daily.index.to_period("M")).sum(min_count=1).reindex(months)
    observed = sums["observed"].fillna(0).astype(int)
    equivalent = sums["equivalent_days"].fillna(0)
    wanted = [(pd.date_range(month.start_time, month.end_time).day_of_week < chosen_weekdays).sum() for month in months]
    coverage = (equivalent / wanted).clip(upper=1)
    totals = sums[_SUMS].where(observed > 0, axis=0)
    rates = totals.div(equivalent.where(equivalent >= _LEAST_DAYS), axis=0).rename(columns=_RATES)
    table = totals.assign(events=begun.value_counts().reindex(months, fill_value=0)).round(1)
    table.insert(0, "month", months.strftime("%Y-%m"))
    table.insert(1, "days_observed", observed)
    table = table.assign(equivalent_days=equivalent.round(1), coverage=coverage.round(3))
    return table.assign(complete=coverage >= LEAST_COVERAGE).join(rates.round(2)).reset_index(drop=True)


def trend(daily: pd.DataFrame, months: pd.DataFrame) -> dict | None:
    """Compare the later half of the complete months with the earlier half; None with fewer than two.

    The change is `clear` if it is over twice its standard error. That comes from the spread between weeks, since a
    holiday or roadworks raise several days together.
    """
    complete = list(months.loc[months["complete"], "month"])
    if len(complete) < 2:
        return None
    measure = "non_recurrent_veh_h" if daily["non_recurrent_veh_h"].notna().any() else "queue_mile_hours"
    halves = {"earlier": complete[: -(len(complete) // 2)], "later": complete[-(len(complete) // 2) :]}
    found = {}
    variance = 0.0
    for name, chosen in halves.items():
        days = daily[daily.index.strftime("%Y-%m").isin(chosen)]
        weeks = days.groupby(days.index.to_period("W"))[[measure, "equivalent_days"]].sum()
        amount = weeks[measure]
        exposure = weeks["equivalent_days"]
        rate = amount.sum() / exposure.sum()
        variance += (amount - rate * exposure).var() * len(weeks) / exposure.sum() ** 2
        found[name] = {"months": chosen, "per_day": round(rate, 2)}
    change = found["later"]["per_day"] - found["earlier"]["per_day"]
    return found | {"measure": measure, "clear": bool(abs(change) > _CLEAR_TREND * np.sqrt(variance))}
