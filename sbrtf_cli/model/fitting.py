"""Fitting a grid by the chosen method."""

import logging

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.model.methods import Fit, Job, method_named
from sbrtf_cli.model.sections import cut, stitch
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.settings import Settings
from sbrtf_cli.sharing.threads import share
from sbrtf_cli.tensors.calendar import holidays_among
from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.workers import workers

log = logging.getLogger(__name__)

_SHORT_HISTORY_DAYS = 14


class TooLittleHistory(SbrtfError):
    """There are too few days to tell what is normal."""


def fit_grid(
    grid: Grid,
    settings: Settings,
    *,
    threads: int = 1,
    progress: Progress = no_progress,
    warm: dict[str, NDArray] | None = None,
) -> Fit:
    """Fit one model to the whole grid, however long. `detect` uses `fit_in_sections` instead."""
    check_history(grid, settings)
    return fit_by_method(grid, settings, threads, progress, warm)


def fit_in_sections(grid: Grid, settings: Settings, *, threads: int = 1, progress: Progress = no_progress) -> Fit:
    """Fit the grid, in sections if the corridor is long. A fit of several sections has no `Fit.model`."""
    check_history(grid, settings)
    sections = cut(grid)

    def fit(index: int, threads: int, progress: Progress) -> Fit:
        return fit_section(sections[index], settings, threads, progress)

    with workers(1):  # holds BLAS to one thread until the last section ends
        return stitch(grid, share(fit, [section.shape[0] for section in sections], threads, progress=progress))


def fit_section(section: Grid, settings: Settings, threads: int, progress: Progress) -> Fit:
    """Fit one section. One with too little data is left blank, so that it does not fail its corridor."""
    days = count_days_observed(section)
    if days >= settings.data.min_days:
        return fit_by_method(section, settings, threads, progress)
    log.warning("%s has observed data on only %d days, so no event is sought there.", section.corridor, days)
    return blank_fit(section)


def blank_fit(grid: Grid) -> Fit:
    """Return a fit that is NaN everywhere."""
    unknown = np.full(grid.shape, np.nan, np.float32)
    return Fit(dict.fromkeys(grid.values, unknown), unknown)


def check_history(grid: Grid, settings: Settings) -> None:
    days = count_days_observed(grid)
    if days < settings.data.min_days:
        raise TooLittleHistory(
            f"{grid.corridor} has observed data on {days} of the chosen days, and needs at least "
            f"{settings.data.min_days} to tell what is normal; four weeks is better. "
            "Imputed, stuck and impossible readings do not count. Ingest more days, or widen the dates."
        )
    if days < _SHORT_HISTORY_DAYS:
        log.warning(
            "%s has only %d days of data. Under %d, an incident's queue can pass for normal.",
            grid.corridor,
            days,
            _SHORT_HISTORY_DAYS,
        )


def count_days_observed(grid: Grid) -> int:
    return int(grid.observed.any(axis=(0, 2)).sum())


def fit_by_method(
    grid: Grid,
    settings: Settings,
    threads: int,
    progress: Progress,
    warm: dict[str, NDArray] | None = None,
    *,
    warn: bool = True,
) -> Fit:
    job = Job(holidays_among(grid.days, settings.data.holidays), settings.seed, threads, progress, warm, warn)
    return method_named(settings.method).fit(grid, settings.options, job)
