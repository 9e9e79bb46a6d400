"""One corridor's turn: read what its step needs from the store, and take the step."""

import logging
import time
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from sbrtf_cli.store import Store
from sbrtf_cli.update.history import DAY
from sbrtf_cli.update.readings import day_of, read_news, read_periods
from sbrtf_cli.update.refit import Refit
from sbrtf_cli.update.settings import Setup
from sbrtf_cli.update.state import State
from sbrtf_cli.update.step import IncidentLog, Lines, adopt, step

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Turn:
    """A step's result, not yet committed. `action` is unchanged, waiting, scored, refitted or matched."""

    action: str
    state: State
    changed: bool = False
    lines: Lines = field(default_factory=list)
    waiting_for: str | None = None
    warnings: list[str] = field(default_factory=list)


def routine_turn(store: Store, state: State, setup: Setup) -> Turn:
    """Judge what is new in the store by the saved model."""
    waiting_for = None if state.has("model") else "its first fit"
    if state.revision == store.revision:
        return Turn("waiting" if waiting_for else "unchanged", state, waiting_for=waiting_for)
    began = time.perf_counter()
    readings = read_news(store, state, setup)
    if readings is None:
        return Turn("waiting", state, waiting_for="readings from mainline stations whose postmiles are known")
    read = time.perf_counter()
    new, lines = step(state, readings, _incident_log(store, state), setup)
    action = "scored" if readings.periods else "matched" if new.info != state.info else "unchanged"
    new = new if action == "unchanged" else _timed(new, read - began, read)
    new = replace(new, loaded={})  # it may have to travel between processes
    return Turn("waiting" if waiting_for else action, new, True, lines, waiting_for, readings.clock.warnings)


def after_refit(store: Store, state: State, refit: Refit, setup: Setup) -> Turn:
    """Enter a refit into the state as it is now, which other updates may have moved on."""
    as_of, plan = pd.Timestamp(str(state.as_of)), refit.plan
    if not (refit.model or state.has("model")):
        needed = setup.settings.data.min_days
        return Turn(
            "waiting", state, waiting_for=f"history: it has {refit.days_observed} of the {needed} days it needs"
        )
    if not refit.model:
        log.info("%s has too few recent days for a refit, so its last model stays in use.", state.corridor)
    # The saved model judges the days that no fit covers: today, and a window with too few days.
    first = plan.last_whole + DAY if refit.model else plan.last_whole - (setup.options.window_days - 1) * DAY
    days = {day for day in map(pd.Timestamp, state.backlog) if day >= first}
    if plan.again or not state.has("model"):
        days |= set(pd.date_range(plan.last_whole + DAY, day_of(as_of)))
    periods = read_periods(store, state.corridor, sorted(days), as_of, setup.settings)
    changed_since = {str(day) for day in store.days(state.corridor, refit.revision)}
    backlog = [day for day in state.backlog if day in changed_since and pd.Timestamp(day) < first]
    began = time.perf_counter()
    new, lines = adopt(replace(state, backlog=backlog), refit, periods, _incident_log(store, state), setup)
    return Turn("refitted" if refit.model else "scored", _timed(new, refit.seconds, began), True, lines)


def _timed(state: State, judging_s: float, step_began: float) -> State:
    timings = {"judge": round(judging_s, 3), "events": round(time.perf_counter() - step_began, 3)}
    return replace(state, info=state.info | {"timings_s": timings}) if state.info else state


def _incident_log(store: Store, state: State) -> IncidentLog:
    return IncidentLog(dict(store.manifest.incidents), partial(store.incidents, state.corridor))
