"""The coupled tensor model: converts a grid to the sampler's arrays, and the posterior back to traffic's units."""

import logging
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.model.methods import Fit, Job
from sbrtf_cli.model.methods.sbrtf.diagnosis import diagnose
from sbrtf_cli.model.methods.sbrtf.options import Options, build_model, build_schedule
from sbrtf_cli.model.methods.sbrtf.profiles import profile_prior, usual_days
from sbrtf_cli.model.methods.sbrtf.saved import Indexing, saved_model, warm_factors
from sbrtf_cli.model.methods.weeks import TOWARDS_CONGESTION, telling_variable
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.tensors.slowdown import FREE_FLOW_QUANTILE, Variables
from sbrtf_kernels.robust import nan_quantile
from sbrtf_kernels.sampler.model import Calendar, Model

log = logging.getLogger(__name__)

_SLOWEST_SHARE = 0.2  # of free flow: the least that serves as the unit of speed
_PROBABILITY_DECIMALS = 3  # most cells then hold 0, which takes no room on disk
_HIGHEST = {"flow": np.inf, "speed": np.inf, "occupancy": 1}


class Problem(NamedTuple):
    """What the sampler is given, and what it takes to put its answer back on the grid."""

    values: NDArray  # (P, S, N, T) for the live stations and the days with data, centred and scaled
    calendar: Calendar
    model: Model
    indexing: Indexing


def pose(grid: Grid, options: Options, job: Job) -> Problem:
    observed: Any = grid.observed
    live = observed.any(axis=(1, 2))
    days = observed.any(axis=(0, 2))
    calendar = _calendar(grid, options, job, days)
    values = np.stack([cells[np.ix_(live, days)] for cells in grid.values.values()])
    names = list(grid.values)
    present = Calendar(*(part[days] for part in calendar))
    usual = np.stack([usual_days(cells, present, grid.weekend[days]) for cells in values]) if options.profile else None
    centre, scale = _units(values, names, present, usual, options)
    for p, cells in enumerate(values):
        cells -= centre[p][:, present.group]
        cells /= scale[p][:, present.group]
    prior = None if usual is None else profile_prior((usual - centre) / scale, names, options)
    model = build_model(options, names, int(observed.sum()), prior)
    return Problem(values, present, model, Indexing(live, days, calendar, centre, scale))


def fit(grid: Grid, options: Options, job: Job) -> Fit:
    from sbrtf_kernels.compiler import on_first_compile
    from sbrtf_kernels.sampler.fit import fit as sample

    on_first_compile(_note_compiling)
    *values, calendar, model, indexing = pose(grid, options, job)
    posterior = sample(
        values.pop(),  # so that the sampler can free them
        calendar,
        model,
        build_schedule(options),
        seed=job.seed,
        threads=job.threads,
        warm=warm_factors(job.warm, grid, indexing),
        progress=lambda done, total: job.progress(grid.corridor, done, total),
    )

    expected = {}
    known = indexing.calendar.weekday >= 0
    for p, name in enumerate(grid.values):
        expected[name] = cells = np.full(grid.shape, np.nan, np.float32)
        normal = posterior.normal(p, *(index[known] for index in indexing.calendar[:3]))
        normal *= indexing.scale[p][:, indexing.calendar.group[known]]
        normal += indexing.centre[p][:, indexing.calendar.group[known]]
        cells[np.ix_(indexing.live, known)] = normal.clip(0, _HIGHEST[name], out=normal)
    probability = np.full(grid.shape, np.nan, np.float32)
    probability[np.ix_(indexing.live, indexing.days)] = posterior.probability.round(_PROBABILITY_DECIMALS)
    probability[~grid.observed] = np.nan
    if options.congestion_state:
        probability[lighter_than_expected(grid.values, expected)] = 0
    details = diagnose(grid, options, posterior, job.warn)
    return Fit(expected, probability, details, saved_model(grid, indexing, model, posterior))


def lighter_than_expected(observed: Variables, expected: Variables) -> NDArray[np.bool_]:
    """Mark the cells that depart from the expected traffic away from congestion.

    Congestion's slab is the wider, so it would otherwise claim a usual queue that fails to come.
    """
    name = telling_variable(expected)
    return TOWARDS_CONGESTION[name] * (observed[name] - expected[name]) < 0


def _note_compiling() -> None:
    log.info("Compiling the kernels for this machine. It takes under half a minute, once.")


def _calendar(grid: Grid, options: Options, job: Job, has_data: NDArray) -> Calendar:
    """Return the tensor indices of all the grid's days. Weeks count back from the last day, so the newest is whole.

    A week with nothing to learn from borrows the nearest that has; a weekday never observed gets −1.
    """
    fitted = has_data & ~(job.holidays & options.skip_holidays)
    if not fitted.any():
        raise SbrtfError(f"{grid.corridor} has data only on holidays. Choose more dates, or `--holidays none`.")
    day_of_week = grid.days.day_of_week.to_numpy()
    # A weekday seen only on holidays has nothing else to learn from.
    fitted |= has_data & ~np.isin(day_of_week, day_of_week[fitted])
    week = (np.arange(len(fitted)) + -len(fitted) % 7) // 7
    week = np.abs(week[:, None] - np.unique(week[fitted])).argmin(axis=1)
    weekdays = np.unique(day_of_week[fitted])
    weekday = np.where(np.isin(day_of_week, weekdays), np.searchsorted(weekdays, day_of_week), -1)
    day_type = np.array(options.day_types)[day_of_week] * (options.local_noise or options.profile)
    return Calendar(week, weekday, np.searchsorted(np.unique(day_type[fitted]), day_type), fitted)


def _units(
    values: NDArray, names: list[str], calendar: Calendar, usual: NDArray | None, options: Options
) -> tuple[NDArray, NDArray]:
    """Return the centre and scale, (P, S, G, T), that bring every variable near 1."""
    centre, scale = np.zeros((2, *values.shape[:2], calendar.group.max() + 1, values.shape[3]), np.float32)
    for p, cells in enumerate(values):
        if options.units == "station":
            # The quantile of free-flow speed also stands for busy flow and occupancy.
            levels = nan_quantile(cells.reshape(len(cells), -1), np.array([0.5, FREE_FLOW_QUANTILE]))
            centre[p], scale[p] = levels[:, :, None, None]
        elif not np.isnan(cells).all():
            centre[p] = np.nanmean(cells)
            scale[p] = np.nanstd(cells)
    if usual is not None and "speed" in names and options.units == "station":
        p = names.index("speed")
        # As a share of the usual speed, a change that the factors share between stations cannot erase a deep queue.
        centre[p] = np.where(np.isnan(usual[p]), centre[p], usual[p])
        scale[p] = np.maximum(centre[p], _SLOWEST_SHARE * scale[p])
    return centre, np.where(scale > 0, scale, 1)
