"""Refitting a corridor's model. It needs only the store, so it runs while other updates go on, or on a cluster."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.alarm.model import AlarmModel
from sbrtf_cli.detect.plan import bytes_per_day
from sbrtf_cli.events.find import build_diagram
from sbrtf_cli.events.statistics import measure_window
from sbrtf_cli.matching.run_logs import StoredLog
from sbrtf_cli.model.fitting import TooLittleHistory, count_days_observed, fit_in_sections
from sbrtf_cli.model.methods import Fit, ModelArrays
from sbrtf_cli.model.saved import score
from sbrtf_cli.output import to_json
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.settings import Settings
from sbrtf_cli.sharing.tasks import Size
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.grid import Cells, Grid
from sbrtf_cli.update.history import DAY, ScoredDays, days_of
from sbrtf_cli.update.readings import DayRange, NothingToRead, mainline_stations, read_range
from sbrtf_cli.update.settings import Setup
from sbrtf_cli.update.state import CorridorState, digest

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RefitPlan:
    """What a refit needs from a corridor's state."""

    corridor: str
    as_of: pd.Timestamp
    backlog: list[pd.Timestamp]
    whole_window: bool
    """Whether the window's events are to be found again, whether or not their readings changed."""
    basis: str
    warm: ModelArrays | None

    @property
    def last_whole(self) -> pd.Timestamp:
        return self.as_of.normalize() - DAY

    def window_start(self, setup: Setup) -> pd.Timestamp:
        return self.last_whole - (setup.update.window_days - 1) * DAY


@dataclass(frozen=True)
class Refit:
    """A refit's results. `model` is empty if the window has too few days."""

    plan: RefitPlan
    revision: int
    days_observed: int
    fits: list[tuple[DayRange, Fit]]
    """The fits of the backlog's days, or with `whole_window` of all the window's."""
    model: ModelArrays = field(default_factory=dict)
    statistics: dict[str, NDArray] = field(default_factory=dict)
    alarm: dict[str, NDArray] = field(default_factory=dict)
    basis: str = ""
    details: dict[str, Any] = field(default_factory=dict)
    seconds: float = 0


def is_due(state: CorridorState, setup: Setup, asked: bool = False) -> bool:
    """Return whether a refit is due: it was `asked` for, days wait for it, the settings changed, or days passed."""
    if not state.as_of:
        return False
    if asked or state.backlog or state.settings != setup.digest or not state.refit_tried:
        return True
    days_since = (pd.Timestamp(state.as_of).normalize() - DAY - pd.Timestamp(state.refit_tried)).days
    return not 0 <= days_since < setup.update.refit_days


def plan_refit(state: CorridorState, whole_window: bool) -> RefitPlan:
    """Take from a state what its refit needs. With `whole_window`, the window's events are found again."""
    warm = state.arrays(state.files["model"]) if state.has("model") else None
    backlog = [pd.Timestamp(day) for day in state.backlog]
    return RefitPlan(state.corridor, pd.Timestamp(str(state.as_of)), backlog, whole_window, state.basis, warm)


def refit_size(store: Store, plan: RefitPlan, setup: Setup) -> Size:
    """Estimate a refit's memory. A day whose events are to be found takes as much again until it is committed."""
    stations = len(mainline_stations(store, plan.corridor))
    stored = (plan.last_whole - store.span(plan.corridor)[0].normalize()).days + 1
    per_day = bytes_per_day(stations, store, setup.detection)
    return Size(
        stations,
        days=min(setup.update.window_days, max(stored, 0)),
        bytes_per_day=per_day * (2 if plan.whole_window else 1),
        shorten="Set window_days to at most {days}",
        other_bytes=per_day * len(plan.backlog),
    )


def refit(store: Store, plan: RefitPlan, setup: Setup, threads: int, progress: Progress = no_progress) -> Refit:
    """Fit the window's whole days, and the days of the backlog that lie before it."""
    began = time.perf_counter()
    settings = setup.detection
    first = plan.window_start(setup)
    days = pd.date_range(first, plan.last_whole) if plan.whole_window else plan.backlog
    due = [day for day in days if day <= plan.last_whole]
    fitting = partial(fit_in_sections, settings=settings, threads=threads, progress=progress, unattended=True)
    older = _fit_older(store, plan, setup, fitting)
    observed = 0
    with suppress(NothingToRead):
        window = read_range(store, plan.corridor, first, plan.as_of, due, plan.as_of, settings)
        grid = window.screened
        whole = days_of(grid, 0, int((grid.days <= plan.last_whole).sum()))
        observed = count_days_observed(whole)
    if observed < settings.data.min_days:  # with no model at all, the older days wait too
        return Refit(plan, store.revision, observed, list(older) if plan.warm else [])
    fits = list(older)
    basis = _basis(grid, setup)
    fit = fitting(whole, warm=plan.warm if plan.basis == basis else None)
    if window.due.any():
        fits.append((window, _with_today(grid, fit, setup)))
    statistics = window_statistics(ScoredDays(whole, fit), settings)
    logged = StoredLog.read(store).of(plan.corridor, before=plan.last_whole + DAY)
    alarm = AlarmModel.fit(days_of(window.stored, 0, whole.shape[1]), logged, settings).arrays
    seconds = time.perf_counter() - began
    return Refit(plan, store.revision, observed, fits, fit.model, statistics, alarm, basis, fit.details, seconds)


def window_statistics(window: ScoredDays, settings: Settings) -> dict[str, NDArray]:
    """Measure the statistics that the event stage uses until the next refit."""
    road, _, _ = build_diagram(window.grid, window.fit.expected, window.fit.probability, settings.events)
    return measure_window(road, settings.events.bridge_mi)


def _basis(grid: Grid, setup: Setup) -> str:
    """Return a digest of what must be unchanged for a refit to start from the last model."""
    stations = grid.stations[["station", "postmile", "length_mi", "lanes"]].to_csv(lineterminator="\n")
    return digest(to_json([setup.digest, list(grid.values), stations]))


def _with_today(grid: Grid, fitted: Fit, setup: Setup) -> Fit:
    """Extend a fit of the whole days to today, so that a queue across midnight is seen whole."""
    whole = fitted.probability.shape[1]

    def padded(cells: Cells) -> Cells:
        return np.pad(cells, ((0, 0), (0, grid.shape[1] - whole), (0, 0)), constant_values=np.nan)

    fit = Fit({name: padded(cells) for name, cells in fitted.expected.items()}, padded(fitted.probability))
    score(grid, fit, fitted.model, np.indices(grid.shape[1:])[0] >= whole, setup.detection)
    return fit


def _fit_older(
    store: Store, plan: RefitPlan, setup: Setup, fitting: Callable[[Grid], Fit]
) -> Iterator[tuple[DayRange, Fit]]:
    """Fit the backlog's days that lie before the window, oldest first, each batch with a window's length of days."""
    days = pd.DatetimeIndex([day for day in plan.backlog if day < plan.window_start(setup)])
    length = setup.update.window_days
    earliest = store.span(plan.corridor)[0].normalize()
    while len(days):
        # A day to spare at each end shows the whole of a queue that crosses midnight.
        taken = days.searchsorted(days[0] + (length - 2) * DAY)
        due = days[:taken]
        days = days[taken:]
        first = max(earliest, due[0] - (length - 1 - (due[-1] - due[0]).days) // 2 * DAY)
        last = min(first + (length - 1) * DAY, plan.last_whole)
        try:
            day_range = read_range(store, plan.corridor, first, last, list(due), plan.as_of, setup.detection)
            yield day_range, replace(fitting(day_range.screened), model={})
        except NothingToRead as error:  # stray old rows must not stop today's updates
            log.warning("The days around %s are not searched for events: %s", due[0].date(), error)
        except TooLittleHistory:
            log.info("%s: the readings around %s are too few for a fit.", plan.corridor, due[0].date())
