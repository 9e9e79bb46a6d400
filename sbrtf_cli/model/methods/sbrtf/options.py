"""The model's settings, and the priors and schedule that they stand for."""

from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from sbrtf_cli.settings_table import SettingsTable
from sbrtf_kernels.sampler.model import Model, ProfilePrior, Schedule

_RATE_PRIOR_CELLS = 100


class Variable(SettingsTable):
    shrinkage: PositiveFloat
    noise_floor: NonNegativeFloat
    congestion_mean: float
    congestion_sd: PositiveFloat
    other_sd: PositiveFloat
    profile_sd: PositiveFloat


class Options(SettingsTable):
    """The model's settings, which configs/field.toml explains."""

    rank: PositiveInt
    max_rank: PositiveInt
    fixed_rank: bool
    drop_below: PositiveFloat
    burn_in: NonNegativeInt
    samples: PositiveInt
    settle: bool
    start: Literal["median week", "random"]
    units: Literal["station", "standard"]
    week_spread: NonNegativeFloat
    skip_holidays: bool
    local_noise: bool
    day_types: list[NonNegativeInt] = Field(min_length=7, max_length=7)
    noise_bins: Literal[1, 2, 3, 4, 6, 8, 12, 24]
    local_floor: NonNegativeFloat
    noise_prior_sd: PositiveFloat
    noise_prior_shape: PositiveFloat
    profile: bool
    congestion_state: bool
    slab_prior_shape: PositiveFloat
    slab_prior_share: NonNegativeFloat
    outlier_rate: float = Field(gt=0, lt=0.5)
    learn_rate: bool
    flow: Variable
    speed: Variable
    occupancy: Variable
    # Retired, and fixed by `load_settings`. Programs may still read these two in run.json.
    persistence: str
    early_or_late_min: float


def build_model(options: Options, variables: list[str], cells: int, profile_prior: ProfilePrior | None) -> Model:
    each: list[Variable] = [getattr(options, name) for name in variables]
    sought = [(v.congestion_mean, v.congestion_sd) if options.congestion_state else (0, v.other_sd) for v in each]
    slab_sd = np.array([[sd, v.other_sd] for (_, sd), v in zip(sought, each, strict=True)])
    slab_shape = options.slab_prior_shape + options.slab_prior_share * cells / 2
    rate = options.outlier_rate
    return Model(
        shrinkage_shape=np.array([v.shrinkage for v in each]),
        week_mean=1.0 if options.week_spread else 0.0,
        week_precision=(options.week_spread or 1.0) ** -2,
        noise_shape=options.noise_prior_shape,
        noise_rate=np.full(len(each), options.noise_prior_shape * options.noise_prior_sd**2),
        noise_floor=np.array([v.noise_floor for v in each]),
        local_floor=options.local_floor,
        noise_bins=options.noise_bins if options.local_noise else 0,
        slab_mean=np.array([[mean, 0] for mean, _ in sought], float),
        slab_prior=slab_shape * np.stack([np.ones_like(slab_sd), slab_sd**2], axis=-1),
        rate_prior=_RATE_PRIOR_CELLS * np.array([1 - rate, rate, rate * options.congestion_state]),
        learn_rates=options.learn_rate,
        profile_prior=profile_prior,
    )


def build_schedule(options: Options) -> Schedule:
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
        median_start=options.start == "median week",
    )
