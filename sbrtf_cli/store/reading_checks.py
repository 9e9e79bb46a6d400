"""Checking new readings as a traffic engineer would: their speeds, their flow a lane, and their hours of the day."""

import logging
from collections.abc import Callable

import numpy as np
import pandas as pd

from sbrtf_cli.output import valid_unicode
from sbrtf_cli.phrases import first_few
from sbrtf_cli.read.parsed import ParsedTable, has_no_afternoon, hours_of_day, spans_a_day
from sbrtf_cli.store.plausibility import BUSY_QUANTILE, flow_unit_warning, speed_unit_warning

log = logging.getLogger(__name__)
_SAMPLED_ROWS = 50_000
_UNUSUAL_MEDIAN_MPH = 78  # only roads posted at 80 reach this
_LOW_TOP_SPEED_MPH = 40
_LOW_BUSY_VPH_PER_LANE = 200
_USUAL_LANES = 2
_NIGHT_HOURS = (23, 0, 1, 2, 3, 4, 5)
_CLEAR_TROUGH = 0.4  # the quietest hours' flow as a share of the busiest's


class ReadingChecks:
    """Keeps each station's levels and each hour's flow from the tables of one ingest.

    What is unusual but possible is said only of a station's first readings, so that a feed does not repeat it.
    """

    def __init__(self) -> None:
        self._levels: list[pd.DataFrame] = []
        self._rows = np.zeros(24)  # by hour of the day, as are the next two
        self._counts = np.zeros(24)
        self._vehicles = np.zeros(24)
        self._ends: list[np.datetime64] = []

    def note(self, table: ParsedTable, *, first: bool) -> None:
        rows = table.observations
        assert rows is not None
        if len(rows) > _SAMPLED_ROWS:
            rows = rows.take(np.random.default_rng(0).integers(len(rows), size=_SAMPLED_ROWS))
        frame = rows.to_pandas().reindex(columns=["station", "timestamp", "flow", "speed_mph"])
        times = frame["timestamp"].to_numpy()
        by_station = frame.groupby("station", observed=True)
        read_as = {meaning.partition(":")[0] for _, meaning in table.columns}
        whole_day = first and spans_a_day(times)
        levels = {
            # An interval that is still unknown may be the longest.
            "busy_vph": by_station["flow"].quantile(BUSY_QUANTILE) * 60 / (table.interval_min or 60),
            "median_mph": by_station["speed_mph"].median(),
            "top_mph": by_station["speed_mph"].quantile(0.9) if whole_day and "speed_mph" in read_as else np.nan,
            "file": valid_unicode(table.name),
            "first": first,
            "is_rate": whole_day and "flow_vph" in read_as and table.interval_min != 60,
        }
        self._levels.append(pd.DataFrame(levels).rename(index=str))
        if first:
            hours = hours_of_day(times)
            flow = frame["flow"].to_numpy()
            self._rows += np.bincount(hours, minlength=24)
            self._counts += np.bincount(hours, flow >= 0, 24)
            self._vehicles += np.bincount(hours, np.where(flow >= 0, flow, 0), 24)
            self._ends += [times.min(), times.max()]

    def warn(self, stations: pd.DataFrame) -> dict[str, str]:
        """Warn of what is implausible, and return what was found for each check."""
        levels = pd.concat(self._levels)
        levels["lanes"] = stations.set_index("station")["lanes"].reindex(levels.index).to_numpy()
        for warning_for in (_flow_warning, _speed_warning):
            _warn_by_file(levels, warning_for)
        if warning := self._hours_warning():
            log.warning("%s: %s", first_few(levels["file"].unique().tolist(), 1), warning)
        found = {}
        if levels["median_mph"].notna().any():
            found["Speed"] = f"usually {levels['median_mph'].median():.0f} mph."
        if (lane_vph := levels["busy_vph"] / levels["lanes"].where(levels["lanes"] > 0)).notna().any():
            found["Flow"] = f"{lane_vph.median():,.0f} vehicles an hour in each lane at busy times."
        elif levels["busy_vph"].notna().any():
            found["Flow"] = f"{levels['busy_vph'].median():,.0f} vehicles an hour at busy times; lanes not known."
        if len(hours := np.flatnonzero(self._rows)):
            found["Hours"] = f"readings in {len(hours)} of the day's 24, from {hours[0]:02}:00 to {hours[-1]:02}:59."
        return found

    def _hours_warning(self) -> str | None:
        if not spans_a_day(np.array(self._ends, "datetime64[s]")):
            return None
        hours = np.flatnonzero(self._rows)
        if hours.tolist() == [0]:
            return "every day's readings lie between 00:00 and 00:59. If the times are hours, write them like 17:00."
        if has_no_afternoon(hours.astype("datetime64[h]")):
            return "its hours run from 1 to 12, so AM and PM seem to be lost. Write times like 17:05 or 5:05 PM."
        if not self._counts.all():
            return None
        flow = self._vehicles / self._counts
        smooth = flow + np.roll(flow, 1) + np.roll(flow, -1)
        if smooth.argmin() in _NIGHT_HOURS or smooth.min() >= _CLEAR_TROUGH * smooth.max():
            return None
        return (
            f"traffic is lightest around {smooth.argmin():02}:00 and not at night, so the times are probably in "
            "another zone, such as UTC. Ingest again with the road's --timezone and, if they carry no mark, a "
            '--columns file that says table = "observations" and timezone = "UTC".'
        )


def _warn_by_file(levels: pd.DataFrame, warning_for: Callable[[pd.DataFrame], str | None]) -> None:
    suspect = {str(name): rows for name, rows in levels.groupby("file", sort=False) if warning_for(rows)}
    # Among a file for each station, one odd file is a faulty detector.
    if len(suspect) > 1 or any(len(rows) > 1 or len(levels) == 1 for rows in suspect.values()):
        together = pd.concat(suspect.values()).groupby(level=0).max(numeric_only=True)
        log.warning(
            "%s: %s", first_few(list(suspect), 1), warning_for(together) or warning_for(next(iter(suspect.values())))
        )


def _flow_warning(levels: pd.DataFrame) -> str | None:
    lane_vph = levels["busy_vph"] / levels["lanes"].where(levels["lanes"] > 0, _USUAL_LANES)
    if 2 * (levels["is_rate"] & (lane_vph < _LOW_BUSY_VPH_PER_LANE)).sum() > len(levels):
        return (
            f"at busy times a lane carries only {lane_vph.median():.0f} vehicles an hour. If the flows are counts and "
            "not veh/h, name the column flow, in the file, its mapping or --wide, and ingest it again."
        )
    return flow_unit_warning(levels["busy_vph"], levels["lanes"])


def _speed_warning(levels: pd.DataFrame) -> str | None:
    if 2 * levels["top_mph"].between(1, _LOW_TOP_SPEED_MPH).sum() > len(levels):
        return (
            f"nine speeds in ten are under {levels['top_mph'].median():.0f} mph, which is slow for a freeway. If they "
            "are in m/s, multiply them by 3.6, call them speed_kmh and ingest the file again."
        )
    if levels["first"].all():
        return speed_unit_warning(levels["median_mph"], _UNUSUAL_MEDIAN_MPH)
    return speed_unit_warning(levels["median_mph"])
