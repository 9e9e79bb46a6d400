"""One corridor's update: read its new readings from the store, and pass them to a step of `step.py`."""

import logging
import time
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from sbrtf_cli.store import Store
from sbrtf_cli.update.history import DAY
from sbrtf_cli.update.readings import day_of, read_new_readings, read_ranges
from sbrtf_cli.update.refit import Refit
from sbrtf_cli.update.settings import Setup
from sbrtf_cli.update.state import CorridorState
from sbrtf_cli.update.step import IncidentLog, Lines, step, step_after_refit

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StepResult:
    """A step's result, not yet committed. `action` is unchanged, waiting, scored, refitted or matched."""

    action: str
    state: CorridorState
    changed: bool = False
    lines: Lines = field(default_factory=list)
    waiting_for: str | None = None
    warnings: list[str] = field(default_factory=list)


def routine_step(store: Store, state: CorridorState, setup: Setup) -> StepResult:
    """Score the store's new readings with the saved model."""
    waiting_for = None if state.has("model") else "its first fit"
    if state.revision == store.revision:
        return StepResult("waiting" if waiting_for else "unchanged", state, waiting_for=waiting_for)
    began = time.perf_counter()
    readings = read_new_readings(store, state, setup)
    if readings is None:
        return StepResult("waiting", state, waiting_for="readings from mainline stations whose postmiles are known")
    read = time.perf_counter()
    new, lines = step(state, readings, _incident_log(store, state), setup)
    action = "scored" if readings.ranges else "matched" if new.info != state.info else "unchanged"
    new = new if action == "unchanged" else _timed(new, read - began, read)
    new = replace(new, loaded={})  # the result may be pickled, and need not carry this cache
    return StepResult("waiting" if waiting_for else action, new, True, lines, waiting_for, readings.clock.warnings)


def apply_refit(store: Store, state: CorridorState, refit: Refit, setup: Setup) -> StepResult:
    """Apply a refit to the current state, which other updates may have advanced since the refit was planned."""
    as_of = pd.Timestamp(str(state.as_of))
    plan = refit.plan
    if not (refit.model or state.has("model")):
        needed = setup.detection.data.min_days
        return StepResult(
            "waiting", state, waiting_for=f"history: it has {refit.days_observed} of the {needed} days it needs"
        )
    if not refit.model:
        log.info("%s has too few recent days for a refit, so its last model stays in use.", state.corridor)
    # The saved model scores the days that no fit covers: today, and a window with too few days.
    window_start = plan.window_start(setup)
    first = plan.last_whole + DAY if refit.model else window_start
    days = {day for day in map(pd.Timestamp, state.backlog) if day >= first}
    if plan.whole_window or not state.has("model"):
        days |= set(pd.date_range(plan.last_whole + DAY, day_of(as_of)))
    # The fits know nothing of readings that arrived meanwhile, and must not put the earlier ones back.
    changed_since = pd.DatetimeIndex(store.days(state.corridor, refit.revision))
    fits = [(replace(each, due=each.due & ~each.screened.days.isin(changed_since)), fit) for each, fit in refit.fits]
    if plan.whole_window:
        days |= {day for day in changed_since if window_start <= day <= day_of(as_of)}
    ranges = read_ranges(store, state.corridor, sorted(days), as_of, setup.detection)
    backlog = [day for day in state.backlog if pd.Timestamp(day) in changed_since and pd.Timestamp(day) < first]
    refit = replace(refit, fits=fits)
    began = time.perf_counter()
    new, lines = step_after_refit(replace(state, backlog=backlog), refit, ranges, _incident_log(store, state), setup)
    return StepResult("refitted" if refit.model else "scored", _timed(new, refit.seconds, began), True, lines)


def _timed(state: CorridorState, scoring_s: float, step_began: float) -> CorridorState:
    """Record the step's timings for run.json."""
    timings = {"judge": round(scoring_s, 3), "events": round(time.perf_counter() - step_began, 3)}
    return replace(state, info=state.info | {"timings_s": timings}) if state.info else state


def _incident_log(store: Store, state: CorridorState) -> IncidentLog:
    return IncidentLog(dict(store.manifest.incidents), partial(store.incidents, state.corridor))
