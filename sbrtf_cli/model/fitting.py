"""Fitting a grid by the chosen method."""

import logging

import numpy as np

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.model.methods import Fit, Job, ModelArrays, method_named
from sbrtf_cli.model.sections import cut, section_models, stitch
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


def fit_in_sections(
    grid: Grid,
    settings: Settings,
    *,
    threads: int = 1,
    progress: Progress = no_progress,
    warm: ModelArrays | None = None,
    unattended: bool = False,
) -> Fit:
    """Fit the grid, in sections if the corridor is long, starting from the `warm` model if there is one.

    Cron would mail a warning at every refit. So an `unattended` fit gives none for a short history or a chain that has
    not converged, and a section with too few days gives none if the warm model lacks it too.
    """
    check_history(grid, settings, warn=not unattended)
    sections = cut(grid)
    earlier = section_models(warm or {})

    def fit(index: int, threads: int, progress: Progress) -> Fit:
        section = sections[index]
        if earlier and index not in earlier and count_days_observed(section) < settings.data.min_days:
            return _blank_fit(section)
        return fit_section(section, settings, threads, progress, earlier.get(index), warn=not unattended)

    with workers(1):  # holds BLAS to one thread until the last section ends
        return stitch(grid, share(fit, [section.shape[0] for section in sections], threads, progress=progress))


def fit_section(
    section: Grid,
    settings: Settings,
    threads: int,
    progress: Progress,
    warm: ModelArrays | None = None,
    *,
    warn: bool = True,
) -> Fit:
    """Fit one section. One with too little data is left blank, so that it does not fail its corridor."""
    days = count_days_observed(section)
    if days < settings.data.min_days:
        log.warning("%s has observed data on only %d days, so no event is sought there.", section.corridor, days)
        return _blank_fit(section)
    job = Job(holidays_among(section.days, settings.data.holidays), settings.seed, threads, progress, warm, warn)
    return method_named(settings.method).fit(section, settings.options, job)


def _blank_fit(grid: Grid) -> Fit:
    unknown = np.full(grid.shape, np.nan, np.float32)
    return Fit(dict.fromkeys(grid.values, unknown), unknown)


def check_history(grid: Grid, settings: Settings, *, warn: bool = True) -> None:
    """Refuse a grid with too few days to fit, and `warn` of one with few."""
    days = count_days_observed(grid)
    if days < settings.data.min_days:
        raise TooLittleHistory(
            f"{grid.corridor} has observed data on {days} of the chosen days, and needs at least "
            f"{settings.data.min_days} to tell what is normal; four weeks is better. "
            "Imputed, stuck and impossible readings do not count. Ingest more days, or widen the dates."
        )
    if warn and days < _SHORT_HISTORY_DAYS:
        log.warning(
            "%s has only %d days of data. Under %d, an incident's queue can pass for normal.",
            grid.corridor,
            days,
            _SHORT_HISTORY_DAYS,
        )


def count_days_observed(grid: Grid) -> int:
    return int(grid.observed.any(axis=(0, 2)).sum())
