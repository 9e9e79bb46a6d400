"""Match one corridor's events to its log. Nothing here reads or writes a file."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.evaluate.congestion import caused_congestion, in_usual_queue
from sbrtf_cli.matching.filters import Filters
from sbrtf_cli.matching.log import Log, merge_repeats
from sbrtf_cli.matching.pinning import pinned_pairs
from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.matching.windows import CellIndex, Windows, incident_windows, minutes_into, windows_around
from sbrtf_cli.runs import Run
from sbrtf_cli.tensors.grid import Grid

REASONS = {
    "repeat": "merged into an earlier one",
    "outside_dates": "on dates not scored",
    "no_position": "with no postmile",
    "no_station": "too far from any station",
    "unobserved": "where or when nothing was observed",
    "filtered": "filtered out",
}
"""Why a record is not scored. The first that applies is given."""

_MOST_SHIFTS = 52
_PLACE_AND_TIME = ["start", "duration_min", "postmile", "end_postmile", "planned"]


@dataclass(frozen=True)
class Matches:
    """The result of matching one corridor's events to its log. A `score` of NaN means that no event matched.

    incidents: the scored ones, with `congested`, `in_usual_queue`, their best event's `event_id` and `score`,
        `time_to_detect_min`, and `pinned`, if an event begins at them.
    left_out: every other unplanned record, with its `reason`.
    events: the run's, with `outcome` (matched, planned, false_positive or unscored), `scored_cells`, and the
        `closure` and `description` of a planned one. `pinned` and `in_closure` say whether it begins at an incident,
        and in a lane closure.
    moved: the scored incidents moved by whole weeks, which gives the chance level. `row` is a position in
        `incidents`, `score` the best event's, and `pinned` as above.
    days: the scored days on which anything was observed. `observed_cells` counts their observed cells.
    """

    corridor: str
    incidents: pd.DataFrame
    left_out: pd.DataFrame
    events: pd.DataFrame
    moved: pd.DataFrame
    days: pd.DatetimeIndex
    observed_cells: int
    has_speed: bool


def match_run(
    run: Run,
    log: Log,
    tolerances: Tolerances | None = None,
    filters: Filters | None = None,
    speeds: Grid | None = None,
) -> Matches:
    """Match a run's events to the incidents and lane closures in a log.

    `filters` choose the incidents that should be found, but any incident keeps an event from being a false positive.
    `speeds` supplies measured speeds for a run that has none.
    """
    grid = run.grid
    tolerances = tolerances or Tolerances()
    speeds = speeds or run.grid
    events = run.events.reset_index(drop=True)
    lookup = CellIndex(grid, pd.Index(events["event_id"]).get_indexer(run.cells["event_id"]), run.cells)
    scored_day = np.ones(grid.shape[1], bool) if log.days is None else grid.days.isin(log.days)

    records = log.records[log.records["corridor"] == grid.corridor]
    closures = records[records["planned"]].reset_index(drop=True)
    table = merge_repeats(records[~records["planned"]].drop(columns="planned"), tolerances, filters or Filters())
    reason = _reasons(table, grid, lookup, scored_day, tolerances)
    left_out = table.assign(reason=reason)[reason != ""].drop(columns=["chosen", "records", "sources", "first_record"])
    incidents = table[reason == ""].drop(columns=["chosen", "same_as", "first_record"]).reset_index(drop=True)

    windows = incident_windows(grid, incidents, tolerances)
    has_speed = "speed" in speeds.values
    incidents["congested"] = caused_congestion(speeds, incidents, tolerances) if has_speed else False
    incidents["in_usual_queue"] = in_usual_queue(speeds, incidents) if has_speed else False
    incidents = incidents.assign(**_detections(grid, lookup, windows, incidents, events))
    moved = _moved(grid, lookup, windows, incidents, events["score"].to_numpy(float), scored_day)
    events = _with_outcomes(grid, lookup, events, table[reason != "repeat"], closures, scored_day, tolerances)

    def pairs(records: pd.DataFrame) -> pd.DataFrame:
        return pinned_pairs(grid, events, run.cells, records.filter(_PLACE_AND_TIME), tolerances)

    shifted = incidents.iloc[moved["row"]]
    shifted = shifted.assign(start=shifted["start"] + pd.to_timedelta(moved.pop("days").to_numpy(), unit="D"))
    incidents["pinned"], moved["pinned"] = (
        np.isin(np.arange(len(each)), pairs(each)["record"]) for each in (incidents, shifted)
    )
    events["pinned"], events["in_closure"] = (events.index.isin(pairs(each)["event"]) for each in (table, closures))
    seen = grid.observed.sum(axis=(0, 2)) * scored_day
    return Matches(grid.corridor, incidents, left_out, events, moved, grid.days[seen > 0], int(seen.sum()), has_speed)


def _day_numbers(grid: Grid, incidents: pd.DataFrame) -> NDArray[np.intp]:
    return (minutes_into(grid, incidents["start"]) // 1440).astype(np.intp)


def _reasons(
    table: pd.DataFrame, grid: Grid, lookup: CellIndex, scored_day: NDArray, tolerances: Tolerances
) -> NDArray:
    """Return why each record is not scored, or "" if it is."""
    windows = incident_windows(grid, table, tolerances)
    applies = {
        "repeat": table["same_as"].notna(),
        "outside_dates": ~np.isin(_day_numbers(grid, table), np.flatnonzero(scored_day)),
        "no_position": table["postmile"].isna(),
        "no_station": ~np.isin(np.arange(len(table)), windows.incident),
        "unobserved": ~lookup.observed(windows),
        "filtered": ~table["chosen"],
    }
    return np.select([np.asarray(applies[name], bool) for name in REASONS], list(REASONS), "")


def _detections(
    grid: Grid, lookup: CellIndex, windows: Windows, incidents: pd.DataFrame, events: pd.DataFrame
) -> dict[str, pd.Series]:
    """Return each incident's best matching event, and how long after its start any event first covered it."""
    row, cell = lookup.flagged(windows)
    hits = events[["event_id", "score"]].iloc[lookup.event[cell]].assign(row=row)
    best = hits.sort_values("score", ascending=False, kind="stable").drop_duplicates("row").set_index("row")
    # A reading exists only once its interval is over.
    known_at = pd.Series((lookup.interval[cell] + 1) * grid.interval_min).groupby(row).min().reindex(incidents.index)
    return {
        "event_id": best["event_id"].astype(object).reindex(incidents.index),
        "score": best["score"].astype(float).reindex(incidents.index),
        "time_to_detect_min": (known_at - minutes_into(grid, incidents["start"])).round(2),
    }


def _moved(
    grid: Grid, lookup: CellIndex, windows: Windows, incidents: pd.DataFrame, score: NDArray, scored_day: NDArray
) -> pd.DataFrame:
    """Move the log on by each whole number of weeks, wrapping round, and keep what lands where it could be scored."""
    days = np.flatnonzero(scored_day)
    day = _day_numbers(grid, incidents)
    weeks = (days[-1] - days[0]) // 7 + 1 if len(days) else 0
    rows = [np.empty(0, np.intp)]
    scores = [np.empty(0)]
    steps = [np.empty(0, np.intp)]
    for shift in np.linspace(1, weeks - 1, np.clip(weeks - 1, 0, _MOST_SHIFTS)).round().astype(int):
        new_day = days[0] + (day - days[0] + 7 * shift) % (7 * weeks)
        there = windows.moved((new_day - day) * grid.shape[2])
        row, cell = lookup.flagged(there)
        best = np.full(len(incidents), np.nan)
        np.fmax.at(best, row, score[lookup.event[cell]])
        rows.append(np.flatnonzero(np.isin(new_day, days) & lookup.observed(there)))
        scores.append(best[rows[-1]])
        steps.append((new_day - day)[rows[-1]])
    return pd.DataFrame({"row": np.concatenate(rows), "score": np.concatenate(scores), "days": np.concatenate(steps)})


def _with_outcomes(
    grid: Grid,
    lookup: CellIndex,
    events: pd.DataFrame,
    incidents: pd.DataFrame,
    closures: pd.DataFrame,
    scored_day: NDArray,
    tolerances: Tolerances,
) -> pd.DataFrame:
    """Add to each event its `outcome`, and the lane closure that explains it if no incident does."""
    closed = windows_around(grid, closures, closures["duration_min"].to_numpy(float), tolerances)
    matched = np.unique(lookup.event[lookup.flagged(incident_windows(grid, incidents, tolerances))[1]])
    by_closure = _nearest(lookup, closed, closures, events).drop(matched, errors="ignore")
    cells = np.bincount(lookup.event[scored_day[lookup.interval // grid.shape[2]]], minlength=len(events))
    cases = [cells == 0, events.index.isin(matched), events.index.isin(by_closure.index)]
    outcome = np.select(cases, ["unscored", "matched", "planned"], "false_positive")
    closure, description = (by_closure[name].reindex(events.index) for name in ("incident", "description"))
    events = events.drop(columns=["incident", "category"], errors="ignore")  # `update` adds these
    return events.assign(outcome=outcome, scored_cells=cells, closure=closure, description=description)


def _nearest(lookup: CellIndex, windows: Windows, records: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    """Return for each event the matching record whose start is closest to the event's own."""
    row, cell = lookup.flagged(windows)
    pairs = pd.DataFrame({"row": row, "event": lookup.event[cell]}).drop_duplicates()
    apart = np.abs(records["start"].to_numpy()[pairs["row"]] - events["start"].to_numpy("M8[s]")[pairs["event"]])
    pairs = pairs.iloc[np.argsort(apart, kind="stable")].drop_duplicates("event")
    return records[["incident", "description"]].astype(object).iloc[pairs["row"]].set_axis(pairs["event"])
