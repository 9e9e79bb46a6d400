"""Coupled Bayesian robust PCA on interval × day matrices.

Several variables are coupled at each station. A single variable is coupled between neighbouring stations.
"""

from functools import partial

import numpy as np
from pydantic import NonNegativeInt, PositiveInt

from sbrtf_cli.model.methods import Fit, Job
from sbrtf_cli.settings_table import SettingsTable
from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.baselines.brpca import brpca


class Options(SettingsTable):
    """The method's settings, which docs/comparison.md explains."""

    max_rank: PositiveInt = 3
    burn_in: NonNegativeInt = 150
    samples: PositiveInt = 50
    neighbours: PositiveInt = 2


def fit(grid: Grid, options: Options, job: Job) -> Fit:
    observed = grid.observed
    live = observed.any(axis=(1, 2))
    days = observed.any(axis=(0, 2))
    matrices = np.stack([cells[np.ix_(live, days)].mT for cells in grid.values.values()], axis=1)
    stations, variables, *size = matrices.shape
    together = min(options.neighbours, stations) if variables == 1 else 1
    groups = np.pad(matrices, [(0, -stations % together), (0, 0), (0, 0), (0, 0)], constant_values=np.nan)
    posterior = brpca(
        groups.reshape(-1, together * variables, *size),
        max_rank=options.max_rank,
        burn_in=options.burn_in,
        samples=options.samples,
        seed=job.seed,
        threads=job.threads,
        progress=partial(job.progress, grid.corridor),
    )

    low_rank = posterior.low_rank.reshape(groups.shape)[:stations]
    expected = {name: np.full(grid.shape, np.nan, np.float32) for name in grid.values}
    for p, (name, cells) in enumerate(expected.items()):
        cells[np.ix_(live, days)] = low_rank[:, p].mT.clip(0, 1 if name == "occupancy" else None)
    probability = np.full(grid.shape, np.nan, np.float32)
    probability[np.ix_(live, days)] = posterior.probability.repeat(together, axis=0)[:stations].mT
    probability[~observed] = np.nan
    ranks = posterior.rank.reshape(-1, variables)[:stations].mean(axis=0).round(1)
    details = {"coupled": "variables" if variables > 1 else "stations"}
    return Fit(expected, probability, details | {"ranks": dict(zip(grid.values, ranks, strict=True))})
