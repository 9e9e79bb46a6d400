"""What `impact` and `report` are asked about a folder of runs: the period, the date of a change, and corrections."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import pandas as pd

from sbrtf_cli.errors import UsageError
from sbrtf_cli.impact.change import LEAST_DAYS
from sbrtf_cli.matching.corrections import Corrections
from sbrtf_cli.output import read_parquet
from sbrtf_cli.period import Period, read_day
from sbrtf_cli.runs import find_runs, last_day_of, read_info


@dataclass(frozen=True)
class Scope:
    """The `period` to assess, the first day after a change, and the `corrections` to apply.

    When the results are written, call `corrections.remember()`. `corrections.outcomes` says what became of each row.
    """

    period: Period = field(default_factory=Period)
    change_on: pd.Timestamp | None = None
    corrections: Corrections = field(default_factory=Corrections)

    @classmethod
    def of(
        cls,
        out: Path,
        first_day: str | date | None = None,
        last_day: str | date | None = None,
        change_on: str | date | None = None,
        corrections: str | Path | None = None,
    ) -> "Scope":
        """Check the dates against the runs under `out`, and read the corrections given or else those remembered."""
        period = Period.of(first_day, last_day)
        change_day = None if change_on is None else read_day(change_on)
        if period != Period() or change_day:
            _check_dates(period, change_day, *_span(out))
        return cls(period, change_day, Corrections.of(out, corrections))

    def dates(self) -> dict[str, date | None]:
        """Return the dates as they were asked for, under the names of their options."""
        days = {"from": self.period.first, "to": self.period.last, "change_on": self.change_on}
        return {name: day and day.date() for name, day in days.items()}


def _span(out: Path) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and last day of the runs. Those of an `update` may lie beyond its expected.parquet."""
    days = []
    for folder in find_runs(out):
        info = read_info(folder)
        days += [info["data"]["from"], last_day_of(info)]
        if "update" in info:
            days += list(read_parquet(folder / "events.parquet")["start"].nsmallest(1).dt.normalize())
    return min(map(pd.Timestamp, days)), max(map(pd.Timestamp, days))


def _check_dates(
    period: Period, change_on: pd.Timestamp | None, run_first: pd.Timestamp, run_last: pd.Timestamp
) -> None:
    first, last = period.within(run_first, run_last)
    if first > last:
        raise UsageError(
            f"The run has no day in that period. Choose days from {run_first:%Y-%m-%d} to {run_last:%Y-%m-%d}."
        )
    earliest = first + pd.Timedelta(days=LEAST_DAYS)
    latest = last - pd.Timedelta(days=LEAST_DAYS - 1)
    if change_on and not earliest <= change_on <= latest:
        remedy = f"Choose a day from {earliest:%Y-%m-%d} to {latest:%Y-%m-%d}."
        raise UsageError(
            f"--change-on needs {LEAST_DAYS} days on each side, and the days run from {first:%Y-%m-%d} to "
            f"{last:%Y-%m-%d}. {remedy if earliest <= latest else 'Widen --from and --to, or detect on more days.'}"
        )
