"""The coupled tensor model: traffic's units and calendar go in, the sampler's plain arrays come out, and back."""

import logging
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from sbrtf_cli.detect.methods import Fit, Job
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.section import Section
from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.convergence import effective_size, split_r_hat
from sbrtf_kernels.robust import nan_quantile
from sbrtf_kernels.sampler.model import Calendar, Factors, Model, Schedule

if TYPE_CHECKING:
    from sbrtf_kernels.sampler.fit import Posterior

log = logging.getLogger(__name__)

_BUSY = 0.85  # the quantile that stands for a station's free-flow speed, and for its busy flow and occupancy
_POOR_R_HAT = 1.2
_HARMLESS_DRIFT = 0.05
_HIGHEST = {"flow": np.inf, "speed": np.inf, "occupancy": 1}


class Variable(Section):
    shrinkage: PositiveFloat
    noise_floor: NonNegativeFloat
    congestion_mean: float
    congestion_sd: PositiveFloat
    other_sd: PositiveFloat


class Options(Section):
    """configs/field.toml explains each."""

    rank: PositiveInt
    max_rank: PositiveInt
    fixed_rank: bool
    drop_below: PositiveFloat
    burn_in: NonNegativeInt
    samples: PositiveInt
    settle: bool
    units: Literal["station", "standard"]
    week_spread: NonNegativeFloat
    skip_holidays: bool
    local_noise: bool
    day_types: list[NonNegativeInt] = Field(min_length=7, max_length=7)
    noise_bins: Literal[1, 2, 3, 4, 6, 8, 12, 24]
    noise_prior_sd: PositiveFloat
    noise_prior_shape: PositiveFloat
    congestion_state: bool
    slab_prior_shape: PositiveFloat
    slab_prior_share: NonNegativeFloat
    outlier_rate: float = Field(gt=0, lt=0.5)
    learn_rate: bool
    rate_prior_share: NonNegativeFloat
    persistence: Literal["none", "time", "time and upstream"]
    flow: Variable
    speed: Variable
    occupancy: Variable


def fit(grid: Grid, options: Options, job: Job) -> Fit:
    from sbrtf_kernels.compiler import is_cached
    from sbrtf_kernels.sampler.fit import fit as sample

    observed = grid.observed
    live, days = observed.any(axis=(1, 2)), observed.any(axis=(0, 2))
    calendar = _calendar(grid, options, job, days)
    values = np.stack([cells[np.ix_(live, days)] for cells in grid.values.values()])
    centre, scale = _units(values, options)
    values -= centre
    values /= scale
    if not is_cached():
        log.info("Compiling the kernels for this machine. It takes about half a minute, once.")
    posterior = sample(
        values,
        Calendar(*(part[days] for part in calendar)),
        _model(options, list(grid.values), int(observed.sum())),
        _schedule(options),
        seed=job.seed,
        threads=job.threads,
        warm=_warm_factors(job.warm, grid, live, days),
        progress=lambda done, total: job.progress(grid.corridor, done, total),
    )
    del values

    expected = {}
    for p, name in enumerate(grid.values):
        expected[name] = cells = np.full(grid.shape, np.nan, np.float32)
        known = calendar.weekday >= 0
        low_rank = posterior.low_rank(p, calendar.week[known], calendar.weekday[known])
        cells[np.ix_(live, known)] = (low_rank * scale[p] + centre[p]).clip(0, _HIGHEST[name])
    probability = np.full(grid.shape, np.nan, np.float32)
    probability[np.ix_(live, days)] = posterior.probability
    probability[~observed] = np.nan
    saved = _saved_model(grid, options, posterior, calendar, live, centre, scale)
    return Fit(expected, probability, _details(grid, options, posterior), saved)


def _calendar(grid: Grid, options: Options, job: Job, has_data: NDArray) -> Calendar:
    """Tensor indices for all the grid's days. Weeks count back from the last day, so the newest is whole.

    A week with nothing to learn from borrows the nearest that has; a weekday never observed gets −1.
    """
    teaches = has_data & ~(job.holidays & options.skip_holidays)
    if not teaches.any():
        raise SbrtfError(f"{grid.corridor} has data only on holidays. Choose more dates, or `--holidays none`.")
    day_of_week = grid.days.dayofweek.to_numpy()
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


def _model(options: Options, variables: list[str], cells: int) -> Model:
    each: list[Variable] = [getattr(options, name) for name in variables]
    sought = [(v.congestion_mean, v.congestion_sd) if options.congestion_state else (0, v.other_sd) for v in each]
    slab_sd = np.array([[sd, v.other_sd] for (_, sd), v in zip(sought, each, strict=True)])
    slab_shape = options.slab_prior_shape + options.slab_prior_share * cells / 2
    return Model(
        shrinkage_shape=np.array([v.shrinkage for v in each]),
        week_mean=1.0 if options.week_spread else 0.0,
        week_precision=(options.week_spread or 1.0) ** -2,
        noise_shape=options.noise_prior_shape,
        noise_rate=np.full(len(each), options.noise_prior_shape * options.noise_prior_sd**2),
        noise_floor=np.array([v.noise_floor for v in each]),
        noise_bins=options.noise_bins if options.local_noise else 0,
        slab_mean=np.array([[mean, 0] for mean, _ in sought], float),
        slab_prior=slab_shape * np.stack([np.ones_like(slab_sd), slab_sd**2], axis=-1),
        transition_prior=_transition_prior(options, cells),
        learn_transitions=options.learn_rate,
        persistent=options.persistence != "none",
        spreading=options.persistence == "time and upstream",
    )


def _transition_prior(options: Options, cells: int) -> NDArray:
    """Outliers begin at the given rate and last about half an hour; a queue ahead makes one far likelier."""
    rate = options.outlier_rate
    calm = [[1 - rate, rate, rate], [0.15, 0.84, 0.01], [0.15, 0.01, 0.84]]
    pushed = [[0.9, 0.1, rate], [0.05, 0.94, 0.01], [0.1, 0.1, 0.8]]
    prior = np.array([calm, pushed]) * 100
    prior[0, 0] *= 1 + options.rate_prior_share * cells / 100
    prior[..., 2] *= options.congestion_state
    return prior


def _schedule(options: Options) -> Schedule:
    return Schedule(
        rank=options.rank,
        max_rank=max(options.rank, options.max_rank),
        adapt_rank=not options.fixed_rank,
        drop_below=options.drop_below,
        adapt_chance=0.1,
        adapt_decay=5e-4,
        burn_in=options.burn_in,
        samples=options.samples,
        settle=options.settle,
    )


def _details(grid: Grid, options: Options, posterior: "Posterior") -> dict[str, Any]:
    names = ["flagged_share", *(f"{name}_noise" for name in grid.values)]
    traces = {name: _convergence(trace) for name, trace in zip(names, posterior.traces.T, strict=True)}
    poor = [name for name, figures in traces.items() if not figures["settled"]]
    if poor:
        log.warning(
            "%s: the sampler has not converged (split R-hat %s). Weak events may change with the seed; "
            "raise --burn-in and --samples.",
            grid.corridor,
            ", ".join(f"{traces[name]['r_hat']:.2f} for {name}" for name in poor),
        )
    return {
        "ranks": {name: len(draws[-1].weight) for name, draws in zip(grid.values, posterior.draws, strict=True)},
        "convergence": {
            "converged": not poor,
            "burn_in": posterior.burn_in,
            "samples": options.samples,
            "traces": traces,
        },
    }


def _convergence(trace: NDArray) -> dict[str, Any]:
    """Millions of cells pin a trace so tightly that R-hat sees drifts of no consequence, so their size counts too."""
    r_hat, half, mean = split_r_hat(trace), max(len(trace) // 2, 1), trace.mean()
    drift = abs(trace[-half:].mean() - trace[:half].mean()) / mean if mean else 0.0
    settled = r_hat <= _POOR_R_HAT or (r_hat > _POOR_R_HAT and drift <= _HARMLESS_DRIFT)
    return {
        "mean": mean,
        "r_hat": r_hat,
        "effective_size": effective_size(trace),
        "drift": drift,
        "settled": bool(settled),
    }


def _saved_model(
    grid: Grid,
    options: Options,
    posterior: "Posterior",
    calendar: Calendar,
    live: NDArray,
    centre: NDArray,
    scale: NDArray,
) -> dict[str, NDArray]:
    """The newest week's normal traffic and the outlier model, in the grid's units, and the last draw of the factors.

    Over the live stations: expected (P, S, 7, T) and noise_sd (P, S, 7, B), Monday first and NaN for a weekday never
    seen; slab_mean and slab_sd (P, S, 2), for congestion and other outliers; transition (2, 3, 3).
    """
    weekday, group = np.full(7, -1), np.zeros(7, int)
    weekday[grid.days.dayofweek], group[grid.days.dayofweek] = calendar.weekday, calendar.group
    seen = np.where(weekday >= 0, 1, np.nan)[:, None]
    low_rank = np.stack([posterior.low_rank(p, np.full(7, -1), weekday) for p in range(len(centre))])
    saved = {
        "stations": grid.stations["station"].to_numpy(str)[live],
        "variables": np.array(list(grid.values)),
        "expected": ((low_rank * scale + centre).clip(0) * seen).astype(np.float32),
        "noise_sd": (posterior.noise_sd.take(group, axis=2, mode="clip") * scale * seen).astype(np.float32),
        "slab_mean": _model(options, list(grid.values), 0).slab_mean[:, None] * scale[..., 0],
        "slab_sd": posterior.slab_sd[:, None] * scale[..., 0],
        "transition": posterior.transition,
    }
    for name, draws in zip(grid.values, posterior.draws, strict=True):
        saved |= {f"{name}.{part}": array for part, array in draws[-1]._asdict().items()}
    return saved


def _warm_factors(saved: dict[str, NDArray] | None, grid: Grid, live: NDArray, days: NDArray) -> list[Factors] | None:
    """The saved factors, if they describe the same stations, variables, weekdays and intervals."""
    if saved is None or list(saved["variables"]) != list(grid.values):
        return None
    weekdays = np.flatnonzero(~np.isnan(saved["noise_sd"]).all(axis=(0, 1, 3)))
    same = (
        np.array_equal(saved["stations"], grid.stations["station"].to_numpy(str)[live])
        and np.array_equal(weekdays, np.unique(grid.days.dayofweek[days]))
        and saved["expected"].shape[3] == grid.shape[2]
    )
    return [Factors(*(saved[f"{name}.{part}"] for part in Factors._fields)) for name in grid.values] if same else None
