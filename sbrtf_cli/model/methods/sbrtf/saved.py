"""A fitted model as plain arrays, for scoring later readings and for starting the next fit."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.sampler.model import Calendar, Factors, Model

if TYPE_CHECKING:
    from sbrtf_kernels.sampler.fit import Posterior


class Indexing(NamedTuple):
    """How the sampler's arrays sit on the grid."""

    live: NDArray  # which stations have data
    days: NDArray  # which days have data
    calendar: Calendar  # of all the grid's days
    centre: NDArray  # (P, S, G, T)
    scale: NDArray


def saved_model(grid: Grid, indexing: Indexing, model: Model, posterior: "Posterior") -> dict[str, NDArray]:
    """Collect the newest week's normal traffic, the outlier model and the last draw of the factors.

    The first two are in the grid's units.
    Over the live stations: expected, noise_sd and slab_unit are (P, S, 7, T), Monday first and NaN for a weekday never
    seen. slab_mean and slab_sd are (P, S, 2), in that unit, for congestion and other outliers. rates is (3,): the prior
    probabilities of ordinary cells and of those two.
    """
    live, _, calendar, centre, scale = indexing
    weekday = np.full(7, -1)
    group = np.zeros(7, int)
    weekday[grid.days.day_of_week] = calendar.weekday
    group[grid.days.day_of_week] = calendar.group
    seen = np.where(weekday >= 0, 1, np.nan)[:, None]
    group = group.clip(max=posterior.profile.shape[2] - 1)
    centre = centre[:, :, group]
    scale = scale[:, :, group] * seen
    noise_sd = posterior.noise_sd[:, :, group].repeat(grid.shape[2] // posterior.noise_sd.shape[3], axis=3)
    normal = np.stack([posterior.normal(p, np.full(7, -1), weekday, group) for p in range(len(centre))])
    saved = {
        "stations": grid.stations["station"].to_numpy(str)[live],
        "variables": np.array(list(grid.values)),
        "expected": (normal * scale + centre).clip(0).astype(np.float32),
        "noise_sd": (noise_sd * scale).astype(np.float32),
        "slab_unit": scale.astype(np.float32),
        "slab_mean": model.slab_mean[:, None].repeat(live.sum(), axis=1),
        "slab_sd": posterior.slab_sd[:, None].repeat(live.sum(), axis=1),
        "rates": posterior.rates,
    }
    for name, draws in zip(grid.values, posterior.draws, strict=True):
        saved |= {f"{name}.{part}": array for part, array in draws[-1]._asdict().items()}
    return saved


def warm_factors(saved: dict[str, NDArray] | None, grid: Grid, indexing: Indexing) -> list[Factors] | None:
    """Return the saved factors, if they describe the same stations, variables, weekdays and intervals."""
    if saved is None or list(saved["variables"]) != list(grid.values):
        return None
    weekdays = np.flatnonzero(~np.isnan(saved["noise_sd"]).all(axis=(0, 1, 3)))
    same = (
        np.array_equal(saved["stations"], grid.stations["station"].to_numpy(str)[indexing.live])
        and np.array_equal(weekdays, np.unique(grid.days.day_of_week[indexing.days]))
        and saved["expected"].shape[3] == grid.shape[2]
    )
    return [Factors(*(saved[f"{name}.{part}"] for part in Factors._fields)) for name in grid.values] if same else None
