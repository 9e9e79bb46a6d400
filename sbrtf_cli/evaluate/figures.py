"""Compute accuracy, false positives and calibration from the matches of one corridor, or of several pooled."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.evaluate.matching import REASONS, Matches

_CALIBRATION_GROUPS = 5


def summarize(matches: Sequence[Matches]) -> dict[str, Any]:
    """Return the figures of an evaluation's summary. A ratio with nothing to divide by is None."""
    incidents = _pooled(matches)
    events = pd.concat([each.events for each in matches], ignore_index=True)
    outcomes = events["outcome"].value_counts()
    matched, planned, false = (int(outcomes.get(name, 0)) for name in ("matched", "planned", "false_positive"))
    reasons = pd.concat([each.left_out["reason"] for each in matches]).value_counts()
    days = sum(len(each.days) for each in matches)
    flagged = sum(int(each.events["scored_cells"].sum()) for each in matches)
    return _detection(incidents) | {
        "events": matched + planned + false,
        "matched_events": matched,
        "planned_events": planned,
        "false_positives": false,
        "unscored_events": int(outcomes.get("unscored", 0)),
        "corridor_days": days,
        "false_positives_per_corridor_day": _share(false, days),
        "precision": _share(matched, matched + false),
        "flagged_share": _share(flagged, sum(each.observed_cells for each in matches)),
        "congested": _detection(incidents[incidents["congested"]]) if any(m.has_speed for m in matches) else None,
        "usual_queues": _by_usual_queue(incidents) if any(m.has_speed for m in matches) else None,
        "calibration": calibration(
            events[(events["outcome"] != "unscored") & (events["pinned"] | ~events["in_closure"])]
        ),
        "by_category": {name: _detection(part) for name, part in incidents.groupby("category")},
        "left_out": {name: int(reasons.get(name, 0)) for name in REASONS},
    }


def _pooled(matches: Sequence[Matches]) -> pd.DataFrame:
    """Pool the scored incidents, and count how often each was moved to another week, and matched or pinned there."""
    parts = []
    for each in matches:
        row, hit, count = each.moved["row"].to_numpy(), each.moved["score"].notna().to_numpy(), len(each.incidents)
        part = each.incidents[["category", "congested", "in_usual_queue", "pinned", "score", "time_to_detect_min"]]
        matched, pinned = np.bincount(row, hit, count), np.bincount(row, each.moved["pinned"], count)
        parts.append(part.assign(moves=np.bincount(row, minlength=count), chance_matches=matched, chance_pins=pinned))
    return pd.concat(parts, ignore_index=True).astype({"congested": bool, "in_usual_queue": bool})


def _detection(incidents: pd.DataFrame) -> dict[str, Any]:
    recorded, detected = len(incidents), int(incidents["score"].count())
    pinned, delays = int(incidents["pinned"].sum()), incidents["time_to_detect_min"]
    return {
        "recorded": recorded,
        "detected": detected,
        "missed": recorded - detected,
        **_rates(incidents, detected, "chance_matches"),
        "pinned": {"detected": pinned, **_rates(incidents, pinned, "chance_pins")},
        "median_time_to_detect_min": float(delays.median()) if detected else None,
        "mean_time_to_detect_min": float(delays.mean()) if detected else None,
    }


def _rates(incidents: pd.DataFrame, found: int, chance_column: str) -> dict[str, float | None]:
    """Return the share found, the share that chance finds, and the skill: the part of the rest that was found."""
    accuracy, chance = _share(found, len(incidents)), _share(incidents[chance_column].sum(), incidents["moves"].sum())
    skill = None if accuracy is None or chance is None else _share(accuracy - chance, 1 - chance)
    return {"accuracy": accuracy, "chance": chance, "skill": skill}


def _by_usual_queue(incidents: pd.DataFrame) -> dict[str, Any]:
    inside = incidents["in_usual_queue"]
    return {"inside": _detection(incidents[inside]), "outside": _detection(incidents[~inside])}


def calibration(events: pd.DataFrame) -> dict[str, Any] | None:
    """Compare the events' `incident_probability` with the share that are `pinned`, in five equal groups by probability.

    None if too few events have one, as in a run of release 0.1.
    """
    events = events.reindex(columns=["incident_probability", "pinned"]).dropna().astype(float)
    if len(events) < _CALIBRATION_GROUPS:
        return None
    events = events.sort_values("incident_probability", kind="stable").set_axis(["stated", "observed"], axis=1)
    grouped = events.groupby(np.arange(len(events)) * _CALIBRATION_GROUPS // len(events))
    groups = grouped.mean().assign(events=grouped.size())
    return {
        "events": len(events),
        **events.mean().round(4).to_dict(),
        "gap": round(float((groups["stated"] - groups["observed"]).abs().mean()), 4),
        "brier": round(float(((events["stated"] - events["observed"]) ** 2).mean()), 4),
        "groups": groups.round(4).to_dict("records"),
    }


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def curve(matches: Sequence[Matches], congested_only: bool = False) -> pd.DataFrame:
    """Tabulate accuracy against false positives as events are admitted by falling score, equal scores together.

    The first row admits nothing and the last everything. Columns: `min_score`, `events`, `false_positives`,
    `detected`, `accuracy`, `chance` and `flagged_share`.
    """
    events = pd.concat([each.events[["score", "outcome", "scored_cells"]] for each in matches])
    events = events[events["outcome"] != "unscored"]
    score = events["score"].to_numpy(float)
    levels = np.append(np.inf, np.unique(score)[::-1])
    found, moved = [], []
    for each in matches:
        counted = each.incidents["congested"].to_numpy(bool) | (not congested_only)
        found.append(each.incidents["score"].to_numpy(float)[counted])
        moved.append(each.moved["score"].to_numpy(float)[counted[each.moved["row"]]])
    real, by_chance = np.concatenate(found), np.concatenate(moved)
    detected, observed_cells = _at_or_above(levels, real), sum(each.observed_cells for each in matches)
    flagged_cells = _at_or_above(levels, score, events["scored_cells"].to_numpy(int))
    return pd.DataFrame(
        {
            "min_score": levels,
            "events": _at_or_above(levels, score),
            "false_positives": _at_or_above(levels, score[events["outcome"] == "false_positive"]),
            "detected": detected,
            "accuracy": detected / (len(real) or np.nan),
            "chance": _at_or_above(levels, by_chance) / (len(by_chance) or np.nan),
            "flagged_share": flagged_cells / (observed_cells or np.nan),
        }
    )


def _at_or_above(levels: NDArray, scores: NDArray, weights: NDArray | None = None) -> NDArray[np.int64]:
    """Count the `scores` at or above each of the falling `levels`. NaN is never counted."""
    entered = np.bincount(np.searchsorted(-levels, -scores), weights, len(levels) + 1)
    return np.cumsum(entered[:-1]).astype(np.int64)
