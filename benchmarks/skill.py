"""Score events as `evaluate` does, with the list cut off at the paper's rate of false positives."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sbrtf_cli.evaluate import Filters, Log, Matches, curve, match_run, summarize
from sbrtf_cli.runs import Run, find_runs, read_run

FALSE_PER_INCIDENT = 0.8  # as in Li et al.
MOST_FLAGGED = 0.02  # of the observed cells, so that a few vast events cannot match everything


def incidents_to_find(log: Log) -> Filters:
    """Choose the incidents with a reported queue if the log reports queues, and otherwise its collisions."""
    return Filters(where=["queue_km>0"]) if "queue_km" in log.records else Filters(categories=["collision"])


def lowest_score(matches: list[Matches]) -> float:
    """Return the score down to which events can be admitted within both limits."""
    # A day's roadworks would excuse every queue that touches them, so only those that begin in them are excused.
    strict = []
    for each in matches:
        touches = (each.events["outcome"] == "planned") & ~each.events["in_closure"]
        outcome = each.events["outcome"].mask(touches, "false_positive")
        strict.append(replace(each, events=each.events.assign(outcome=outcome)))
    allowed = FALSE_PER_INCIDENT * sum(len(each.incidents) for each in matches)
    points = curve(strict)
    within = (points["false_positives"] <= allowed) & ~(points["flagged_share"] > MOST_FLAGGED)
    return points.loc[within, "min_score"].min()


def _cut_off(run: Run, score: float) -> Run:
    events = run.events[run.events["score"] >= score]
    return replace(run, events=events, cells=run.cells[run.cells["event_id"].isin(events["event_id"])])


def _rates(figures: dict[str, Any], incidents: int) -> dict[str, float]:
    found, chance, skill = np.array([figures["accuracy"], figures["chance"], figures["skill"]], float)
    error = np.sqrt(found * (1 - found) / incidents) / (1 - chance)
    return {"incidents": incidents, "found": found, "chance": chance, "skill": skill, "error": error}


def skill(out: Path, log: Log, first_day: Any = None) -> dict[str, dict[str, float]]:
    """Score the runs under `out`: by the window match, by the pinned match, and on the incidents that slowed traffic.

    `error` is the standard error of skill. The calibration gap is that of the whole list.
    """

    def match(run: Run) -> Matches:
        return match_run(run, log.for_dates(run.grid, first_day), filters=incidents_to_find(log))

    runs = [read_run(folder) for folder in find_runs(out)]
    whole = [match(run) for run in runs]
    score = lowest_score(whole)
    admitted = summarize([match(_cut_off(run, score)) for run in runs])
    calibration = summarize(whole)["calibration"] or {"gap": np.nan}
    return {
        "window": _rates(admitted, admitted["recorded"]),
        "pinned": _rates(admitted["pinned"], admitted["recorded"]),
        "congested": _rates(admitted["congested"], admitted["congested"]["recorded"]),
        "events": {"admitted": admitted["events"], "calibration_gap": calibration["gap"]},
    }
