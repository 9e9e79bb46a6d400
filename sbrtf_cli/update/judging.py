"""Deciding which days to judge again, and how: by a refit, by the saved model, or by a fit of their own."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.detect.corridor import Selection, TooLittleHistory, prepare
from sbrtf_cli.detect.methods import Fit
from sbrtf_cli.detect.settings import Settings
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.output import to_json
from sbrtf_cli.progress import Progress
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.grid import Cells, Grid
from sbrtf_cli.update.history import Judged, differences, recall
from sbrtf_cli.update.scoring import Model, fit_model, score
from sbrtf_cli.update.settings import UpdateOptions
from sbrtf_cli.update.state import Memory, digest

log = logging.getLogger(__name__)

DAY = pd.Timedelta(days=1)
_LATE_DAYS_FOR_REFIT = 3  # fewer would hardly move the model


@dataclass(frozen=True)
class Revision:
    """A judged grid, with its faults, and the `days` of it that are to replace what was known."""

    judged: Judged
    faults: pd.DataFrame
    days: NDArray[np.bool_]


@dataclass(frozen=True)
class Task:
    """What all the corridors of one update share."""

    store: Store
    options: UpdateOptions
    settings: Settings
    threads: int
    refit: bool
    progress: Progress

    @property
    def settings_digest(self) -> str:
        return digest(to_json([self.settings.as_tables(), self.settings.weights.digest, self.options.window_days]))


class Judge:
    """One corridor's readings up to `as_of`. Only whole days are fitted, so today is always judged causally."""

    def __init__(self, task: Task, memory: Memory, as_of: pd.Timestamp) -> None:
        self.task, self.memory, self.as_of = task, memory, as_of
        self.corridor, self.last_whole = memory.run_folder.name, as_of.normalize() - DAY
        self.refitted = False
        self.days_observed = 0

    def window(self) -> Revision | None:
        """The rolling window and today; None while there is too little history for a first model."""
        task, state = self.task, self.memory.state
        fitted = pd.Timestamp(state.fitted_through) if state.fitted_through else None
        if fitted and not task.refit and 0 <= (self.last_whole - fitted).days < task.options.refit_days:
            grid, faults = self._read_window(fitted)
            if state.basis == self._basis(grid):
                kept = recall(self.memory, grid)
                changed = differences(grid, kept.grid)
                if changed[grid.days <= fitted].any(axis=1).sum() < _LATE_DAYS_FOR_REFIT:
                    return self._score(grid, faults, kept.fit, changed)
        grid, faults = self._read_window(self.last_whole)
        self.days_observed = int(grid.observed[:, grid.days <= self.last_whole].any(axis=(0, 2)).sum())
        if self.days_observed >= task.settings.data.min_days:
            return self._refit(grid, faults)
        if not self.memory.has("model"):
            return None
        log.info("%s has too few recent days for a refit, so its last model stays in use.", self.corridor)
        kept = recall(self.memory, grid)
        return self._score(grid, faults, kept.fit, differences(grid, kept.grid))

    def _window_start(self, last_fitted: pd.Timestamp) -> pd.Timestamp:
        return last_fitted - (self.task.options.window_days - 1) * DAY

    def _read_window(self, last_fitted: pd.Timestamp) -> tuple[Grid, pd.DataFrame]:
        return self._read(self._window_start(last_fitted), self.as_of - pd.Timedelta(minutes=1))

    def _read(self, first: pd.Timestamp, last: pd.Timestamp) -> tuple[Grid, pd.DataFrame]:
        return prepare(self.task.store, Selection(self.corridor, first, last), self.task.settings)

    def _basis(self, grid: Grid) -> str:
        stations = grid.stations[["station", "postmile", "length_mi", "lanes"]].to_csv(lineterminator="\n")
        return digest(to_json([self.task.settings_digest, list(grid.values), stations]))

    def _model(self) -> Model:
        return self.memory.arrays(self.memory.state.files["model"])

    def _fit(self, grid: Grid, warm: Model | None = None) -> Fit:
        return fit_model(grid, self.task.settings, self.task.threads, self.task.progress, warm)

    def _score(self, grid: Grid, faults: pd.DataFrame, kept: Fit, changed: NDArray[np.bool_]) -> Revision:
        """Judge the days since the fit, and each fitted day from its first changed reading on."""
        due = np.logical_or.accumulate(changed, axis=1)
        due[grid.days > pd.Timestamp(str(self.memory.state.fitted_through))] = True
        fit = Fit({name: kept.expected[name] for name in grid.values}, kept.probability)
        score(grid, fit, self._model(), due, self.task.settings)
        return Revision(Judged(grid, fit), faults, due[:, -1])

    def _refit(self, grid: Grid, faults: pd.DataFrame) -> Revision:
        task, state = self.task, self.memory.state
        whole = int((grid.days <= self.last_whole).sum())
        warm = self._model() if state.basis == self._basis(grid) else None
        fitted = self._fit(replace(grid, values={name: cells[:, :whole] for name, cells in grid.values.items()}), warm)

        def with_today(cells: Cells) -> Cells:
            return np.pad(cells, ((0, 0), (0, grid.shape[1] - whole), (0, 0)), constant_values=np.nan)

        fit = Fit({name: with_today(cells) for name, cells in fitted.expected.items()}, with_today(fitted.probability))
        score(grid, fit, fitted.model, np.indices(grid.shape[1:])[0] >= whole, task.settings)
        state.files["model"] = self.memory.save_arrays("model", fitted.model)
        state.basis, state.fit = self._basis(grid), fitted.details
        state.fitted_through, self.refitted = f"{self.last_whole:%Y-%m-%d}", True
        return Revision(Judged(grid, fit), faults, np.ones(grid.shape[1], bool))

    def older(self, touched: list[date], before: pd.Timestamp) -> Iterator[Revision]:
        """Touched days that the window has left behind, oldest first, each lot fitted among the days around it."""
        days, length = pd.DatetimeIndex(touched), self.task.options.window_days
        days, earliest = days[days < before], self.task.store.span(self.corridor)[0].normalize()
        while len(days):
            # A day to spare at each end shows the whole of a queue that crosses midnight.
            taken = days.searchsorted(days[0] + (length - 2) * DAY)
            lot, days = days[:taken], days[taken:]
            first = max(earliest, lot[0] - (length - 1 - (lot[-1] - lot[0]).days) // 2 * DAY)
            try:
                grid, faults = self._read(first, min(first + (length - 1) * DAY, self.last_whole))
            except SbrtfError as error:  # stray old rows must not stop the watch on today
                log.warning("The days around %s are not judged: %s", lot[0].date(), error)
                continue
            changed = grid.days.isin(lot) & differences(grid, recall(self.memory, grid).grid).any(axis=1)
            if not changed.any():
                continue
            try:
                yield Revision(Judged(grid, self._fit(grid)), faults, changed)
            except TooLittleHistory:
                log.info("%s: the readings around %s are too few to judge.", self.corridor, lot[0].date())
