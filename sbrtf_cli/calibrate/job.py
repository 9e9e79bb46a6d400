"""Fit the probabilities, and the weights if the log is long enough, and test both on days held out."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from sbrtf_cli import __version__
from sbrtf_cli.calibrate.examples import LoggedCorridor
from sbrtf_cli.calibrate.training import FOLD_DAYS, FOLDS, calibrated, fold_of, scored_events, train
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.evaluate.figures import calibration
from sbrtf_cli.events.weights import Weights, add_trees, read_weights, shipped_weights
from sbrtf_cli.impact.traffic import event_options
from sbrtf_cli.matching.corrections import Corrections
from sbrtf_cli.matching.coverage import days_between
from sbrtf_cli.matching.decisions import Decisions
from sbrtf_cli.matching.run_logs import NO_LOG, NO_STORE, Logs
from sbrtf_cli.output import write_text
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.runs import find_runs, read_run

log = logging.getLogger(__name__)

# The fewest events that began at a logged incident. If they are a third of all events, the standard error of that
# share is then 0.06 and 0.03.
FEWEST_FOR_PROBABILITIES, FEWEST_FOR_WEIGHTS = 20, 100
_FEWEST_DAYS = FOLDS * FOLD_DAYS  # so many in a row fill every fold


def calibrate(
    run: str | Path,
    out: str | Path,
    *,
    store: str | Path | None = None,
    first_day: str | date | None = None,
    last_day: str | date | None = None,
    corrections: str | Path | None = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Fit `incident_probability` to the log of the runs under `run`, and write the file `out` for `detect` to use.

    The log is first put right by the `corrections` in that file, or else by those that the run remembers. Returns what
    was fitted, with figures `before` and `after` on days that the fit never saw.
    """
    return calibrate_from(shipped_weights(), Path(run), Path(out), store, first_day, last_day, progress, corrections)


def calibrate_from(
    shipped: Weights,
    run: Path,
    out: Path,
    store: str | Path | None = None,
    first_day: str | date | None = None,
    last_day: str | date | None = None,
    progress: Progress = no_progress,
    corrections: str | Path | None = None,
) -> dict[str, Any]:
    """Calibrate as `calibrate` does, but starting from the given weights."""
    _check_replaceable(out)
    progress("Calibrating", 0, FOLDS + 1)
    corridors, applied = _logged_corridors(run, store, first_day, last_day, Corrections.of(run, corrections))
    before = _events(corridors, shipped)
    days = len(set().union(*(each.days for each in corridors)))
    pinned = int(before["pinned"].sum())
    _check_enough(days, pinned)
    _check_folds(before)

    line_only = []
    refitted = []
    refit = pinned >= FEWEST_FOR_WEIGHTS and _can_train()
    for fold in range(FOLDS):
        line_only.append(
            _with_probability(before[before["fold"] == fold], calibrated(shipped, before[before["fold"] != fold]))
        )
        if refit:
            others = [each.on(each.days[fold_of(each.days) != fold]) for each in corridors]
            weights = _refit(others, shipped, with_alarm=False)
            refitted.append(_events([each.on(each.days[fold_of(each.days) == fold]) for each in corridors], weights))
        progress("Calibrating", fold + 1, FOLDS + 1)
    after = _figures(pd.concat(line_only), pinned)
    # New weights must rank better on the days held out, or the shipped ones stay.
    better = refit and (trial := _figures(pd.concat(refitted), pinned))["top_pinned"] > after["top_pinned"]
    weights = _refit(corridors, shipped, with_alarm=True) if better else calibrated(shipped, before)
    summary = {
        "fitted": "weights and probabilities" if better else "probabilities",
        "weights_tried": refit,
        "corridors": [each.road.grid.corridor for each in corridors],
        "days": days,
        "pinned_events": pinned,
        "corrections_applied": applied,
        "before": _figures(before, pinned),
        "after": trial if better else after,
    }
    write_text(out, replace(weights, about=shipped.about | {"version": __version__, "calibration": summary}).to_text())
    progress("Calibrating", FOLDS + 1, FOLDS + 1)
    return summary


def _check_replaceable(out: Path) -> None:
    if out.exists():
        try:
            read_weights(out)
        except SbrtfError:
            raise SbrtfError(f"{out} exists and is not a calibration. Give --out a new file's name.") from None


def _logged_corridors(
    run: Path,
    store: str | Path | None,
    first_day: str | date | None,
    last_day: str | date | None,
    corrections: Corrections,
) -> tuple[list[LoggedCorridor], int]:
    """Pair each corridor's run with its corrected log, and count the corrections applied.

    A corridor that the log does not cover is left out, with a warning.
    """
    corridors = []
    outcomes = []
    logs = Logs(store)
    for folder in find_runs(run):
        found = read_run(folder)
        grid = found.grid
        logged = logs.of(found)
        if logged.missing in (NO_STORE, NO_LOG):
            raise SbrtfError(logged.missing)
        days = days_between(grid.days[grid.observed.any(axis=(0, 2))].intersection(logged.days), first_day, last_day)
        decisions = Decisions.of(found, logged.records, corrections.rows)
        outcomes.append(decisions.outcomes_on(days))
        if not len(days):
            log.warning("%s is left out: no log covers it on the days chosen.", grid.corridor)
            continue
        corridors.append(LoggedCorridor.of(found, event_options(found), decisions.as_log(logged.records), days))
    if not corridors:
        raise SbrtfError("No day has both readings and a log. Ingest the incidents, or check --from and --to.")
    return corridors, int(corrections.outcomes(outcomes)["applied"].sum())


def _check_enough(days: int, pinned: int) -> None:
    if pinned >= FEWEST_FOR_PROBABILITIES and days >= _FEWEST_DAYS:
        return
    needed = max(math.ceil(days * FEWEST_FOR_PROBABILITIES / max(pinned, 1)), _FEWEST_DAYS)
    remedy = (
        f"At this rate that takes about {needed} days." if pinned else "Check the log's roads, postmiles and clock."
    )
    raise SbrtfError(
        f"The log is too thin to calibrate on: in {days} days, {pinned} of the events began at a logged incident. "
        f"It takes {FEWEST_FOR_PROBABILITIES}, over {_FEWEST_DAYS} days or more. {remedy} "
        "Ingest more days or corridors, with their log, and detect again."
    )


def _check_folds(events: pd.DataFrame) -> None:
    """Refuse days that leave a fold without events, since each fold is scored by a fit to the others."""
    if (filled := events["fold"].nunique()) < FOLDS:
        raise SbrtfError(
            f"The logged days are too scattered to test a calibration on: their events fall in {filled} of the {FOLDS} "
            f"sets of days that are held out in turn. Ingest {_FEWEST_DAYS} days in a row, with their log, and detect "
            "again, or widen --from and --to."
        )


def _can_train() -> bool:
    try:
        import lightgbm  # noqa: F401
    except (ImportError, OSError) as error:
        log.warning("Only the probabilities are fitted, since LightGBM does not load (%s). It needs OpenMP.", error)
        return False
    return True


def _refit(corridors: Sequence[LoggedCorridor], start: Weights, with_alarm: bool) -> Weights:
    weights, queues = train(corridors, len(corridors) if with_alarm else 0, start)
    return calibrated(weights, pd.concat(queues))


def _events(corridors: Sequence[LoggedCorridor], weights: Weights) -> pd.DataFrame:
    """Return the events that these weights list on the corridors' days, each with its probability and fold."""
    parts = []
    for each in corridors:
        events = scored_events(each.queues(add_trees(weights.onset, each.features), weights))
        parts.append(events.assign(fold=fold_of(each.road.grid.times[events["first"].to_numpy(int)])))
    return _with_probability(pd.concat(parts, ignore_index=True), weights)


def _with_probability(events: pd.DataFrame, weights: Weights) -> pd.DataFrame:
    return events.assign(incident_probability=weights.probability(events["score"].to_numpy()))


def _figures(events: pd.DataFrame, top: int) -> dict[str, Any]:
    """Measure how well calibrated the probabilities are, and how many of the `top` events began at an incident."""
    figures = calibration(events) or {}
    return figures | {"top": top, "top_pinned": int(events.nlargest(top, "score")["pinned"].sum())}
