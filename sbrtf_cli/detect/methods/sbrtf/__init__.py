"""The coupled tensor model: traffic's units and calendar go in, the sampler's plain arrays come out, and back."""

import logging
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.detect.methods import Fit, Job
from sbrtf_cli.detect.methods.sbrtf.diagnosis import diagnose
from sbrtf_cli.detect.methods.sbrtf.options import Options, build_model, build_schedule
from sbrtf_cli.detect.methods.sbrtf.saved import Layout, saved_model, warm_factors
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.robust import nan_quantile
from sbrtf_kernels.sampler.model import Calendar, Model

log = logging.getLogger(__name__)

_BUSY = 0.85  # the quantile that stands for a station's free-flow speed, and for its busy flow and occupancy
_HIGHEST = {"flow": np.inf, "speed": np.inf, "occupancy": 1}


class Problem(NamedTuple):
    """What the sampler is given, and what it takes to put its answer back on the grid."""

    values: NDArray  # (P, S, N, T) for the live stations and the days with data, centred and scaled
    calendar: Calendar
    model: Model
    layout: Layout


def pose(grid: Grid, options: Options, job: Job) -> Problem:
    observed: Any = grid.observed
    live, days = observed.any(axis=(1, 2)), observed.any(axis=(0, 2))
    calendar = _calendar(grid, options, job, days)
    values = np.stack([cells[np.ix_(live, days)] for cells in grid.values.values()])
    centre, scale = _units(values, options)
    values -= centre
    values /= scale
    model = build_model(options, list(grid.values), int(observed.sum()))
    return Problem(
        values, Calendar(*(part[days] for part in calendar)), model, Layout(live, days, calendar, centre, scale)
    )


def fit(grid: Grid, options: Options, job: Job) -> Fit:
    from sbrtf_kernels.compiler import on_first_compile
    from sbrtf_kernels.sampler.fit import fit as sample

    on_first_compile(_note_compiling)
    values, calendar, model, layout = pose(grid, options, job)
    posterior = sample(
        values,
        calendar,
        model,
        build_schedule(options),
        seed=job.seed,
        threads=job.threads,
        warm=warm_factors(job.warm, grid, layout),
        progress=lambda done, total: job.progress(grid.corridor, done, total),
    )
    del values

    expected, known = {}, layout.calendar.weekday >= 0
    for p, name in enumerate(grid.values):
        expected[name] = cells = np.full(grid.shape, np.nan, np.float32)
        low_rank = posterior.low_rank(p, layout.calendar.week[known], layout.calendar.weekday[known])
        cells[np.ix_(layout.live, known)] = (low_rank * layout.scale[p] + layout.centre[p]).clip(0, _HIGHEST[name])
    probability = np.full(grid.shape, np.nan, np.float32)
    probability[np.ix_(layout.live, layout.days)] = posterior.probability
    probability[~grid.observed] = np.nan
    return Fit(expected, probability, diagnose(grid, options, posterior), saved_model(grid, layout, model, posterior))


def _note_compiling() -> None:
    log.info("Compiling the kernels for this machine. It takes about half a minute, once.")


def _calendar(grid: Grid, options: Options, job: Job, has_data: NDArray) -> Calendar:
    """Tensor indices for all the grid's days. Weeks count back from the last day, so the newest is whole.

    A week with nothing to learn from borrows the nearest that has; a weekday never observed gets −1.
    """
    teaches = has_data & ~(job.holidays & options.skip_holidays)
    if not teaches.any():
        raise SbrtfError(f"{grid.corridor} has data only on holidays. Choose more dates, or `--holidays none`.")
    day_of_week = grid.days.day_of_week.to_numpy()
    # A weekday seen only on holidays has nothing else to learn from.
    teaches |= has_data & ~np.isin(day_of_week, day_of_week[teaches])
    week = (np.arange(len(teaches)) + -len(teaches) % 7) // 7
    week = np.abs(week[:, None] - np.unique(week[teaches])).argmin(axis=1)
    weekdays = np.unique(day_of_week[teaches])
    weekday = np.where(np.isin(day_of_week, weekdays), np.searchsorted(weekdays, day_of_week), -1)
    day_type = np.array(options.day_types)[day_of_week] * options.local_noise
    return Calendar(week, weekday, np.searchsorted(np.unique(day_type[teaches]), day_type), teaches)


def _units(values: NDArray, options: Options) -> tuple[NDArray, NDArray]:
    """The centre and scale, (P, S, 1, 1), that bring every variable near 1."""
    centre, scale = np.zeros((2, *values.shape[:2], 1, 1), np.float32)
    for p, cells in enumerate(values):
        if options.units == "station":
            centre[p, :, 0, 0], scale[p, :, 0, 0] = (
                nan_quantile(cells.reshape(len(cells), -1), q) for q in (0.5, _BUSY)
            )
        elif not np.isnan(cells).all():
            centre[p], scale[p] = np.nanmean(cells), np.nanstd(cells)
    return centre, np.where(scale > 0, scale, 1)
