"""A fitted model as plain arrays, for judging later readings and for starting the next fit."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.sampler.model import Calendar, Factors, Model

if TYPE_CHECKING:
    from sbrtf_kernels.sampler.fit import Posterior


class Layout(NamedTuple):
    """How the sampler's arrays sit on the grid."""

    live: NDArray  # which stations have data
    days: NDArray  # which days have data
    calendar: Calendar  # of all the grid's days
    centre: NDArray  # (P, S, 1, 1)
    scale: NDArray


def saved_model(grid: Grid, layout: Layout, model: Model, posterior: "Posterior") -> dict[str, NDArray]:
    """The newest week's normal traffic and the outlier model, in the grid's units, and the last draw of the factors.

    Over the live stations: expected (P, S, 7, T) and noise_sd (P, S, 7, B), Monday first and NaN for a weekday never
    seen; slab_mean and slab_sd (P, S, 2), for congestion and other outliers; transition (2, 3, 3).
    """
    live, _, calendar, centre, scale = layout
    weekday, group = np.full(7, -1), np.zeros(7, int)
    weekday[grid.days.day_of_week], group[grid.days.day_of_week] = calendar.weekday, calendar.group
    seen = np.where(weekday >= 0, 1, np.nan)[:, None]
    low_rank = np.stack([posterior.low_rank(p, np.full(7, -1), weekday) for p in range(len(centre))])
    saved = {
        "stations": grid.stations["station"].to_numpy(str)[live],
        "variables": np.array(list(grid.values)),
        "expected": ((low_rank * scale + centre).clip(0) * seen).astype(np.float32),
        "noise_sd": (posterior.noise_sd.take(group, axis=2, mode="clip") * scale * seen).astype(np.float32),
        "slab_mean": model.slab_mean[:, None] * scale[..., 0],
        "slab_sd": posterior.slab_sd[:, None] * scale[..., 0],
        "transition": posterior.transition,
    }
    for name, draws in zip(grid.values, posterior.draws, strict=True):
        saved |= {f"{name}.{part}": array for part, array in draws[-1]._asdict().items()}
    return saved


def warm_factors(saved: dict[str, NDArray] | None, grid: Grid, layout: Layout) -> list[Factors] | None:
    """The saved factors, if they describe the same stations, variables, weekdays and intervals."""
    if saved is None or list(saved["variables"]) != list(grid.values):
        return None
    weekdays = np.flatnonzero(~np.isnan(saved["noise_sd"]).all(axis=(0, 1, 3)))
    same = (
        np.array_equal(saved["stations"], grid.stations["station"].to_numpy(str)[layout.live])
        and np.array_equal(weekdays, np.unique(grid.days.day_of_week[layout.days]))
        and saved["expected"].shape[3] == grid.shape[2]
    )
    return [Factors(*(saved[f"{name}.{part}"] for part in Factors._fields)) for name in grid.values] if same else None
