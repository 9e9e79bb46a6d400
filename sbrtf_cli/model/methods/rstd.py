"""Rank-sparsity tensor decomposition of each variable's station × week × day × interval tensor, on its own."""

import logging
from functools import partial

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat, PositiveInt

from sbrtf_cli.model.methods import Fit, Job
from sbrtf_cli.model.methods.weeks import TOWARDS_CONGESTION, Weeks, telling_variable
from sbrtf_cli.settings_table import SettingsTable
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.tensors.slowdown import FREE_FLOW_QUANTILE
from sbrtf_kernels.robust import nan_median, nan_quantile

log = logging.getLogger(__name__)


class Options(SettingsTable):
    """The method's settings, which docs/comparison.md explains."""

    sparse_weight: PositiveFloat = 0.1
    rank_weight: PositiveFloat = 0.6
    max_iterations: PositiveInt = 2000
    tolerance: PositiveFloat = 1e-6


def fit(grid: Grid, options: Options, job: Job) -> Fit:
    """Decompose every variable, and flag cells by one variable's sparse part. The others serve for ranking."""
    weeks = Weeks.of(grid)
    judged = telling_variable(grid.values)
    expected = {}
    iterations = {}
    for name, cells in grid.values.items():
        low_rank, sparse, iterations[name] = _decompose(weeks.fold(cells), options, job, f"{grid.corridor} {name}")
        expected[name] = weeks.unfold(low_rank).clip(0, 1 if name == "occupancy" else None)
        if name == judged:
            flagged = TOWARDS_CONGESTION[name] * weeks.unfold(sparse) > 0
    return Fit(expected, flagged.astype(np.float32), {"flagged_on": judged, "iterations": iterations})


def _decompose(tensor: NDArray, options: Options, job: Job, label: str) -> tuple[NDArray, NDArray, int]:
    """Split one variable into its low-rank and sparse parts.

    Shrinking pulls towards 0, so each station is first centred on its median.
    """
    from sbrtf_kernels.baselines.rstd import balanced_rank_weights, rstd

    rows = tensor.reshape(len(tensor), -1)
    centre = nan_median(rows)[:, None, None, None]
    unit = nan_quantile(rows, FREE_FLOW_QUANTILE)[:, None, None, None]
    unit = np.where(unit > 0, unit, 1)
    values = ((tensor - centre) / unit).squeeze()
    found = rstd(
        values,
        balanced_rank_weights(values.shape, options.rank_weight * options.sparse_weight),
        options.sparse_weight,
        max_iterations=options.max_iterations,
        tolerance=options.tolerance,
        threads=job.threads,
        progress=partial(job.progress, label),
    )
    job.progress(label, options.max_iterations, options.max_iterations)
    if not found.converged:
        log.warning("%s: RSTD had not settled after %d iterations. Raise rstd.max_iterations.", label, found.iterations)
    return found.low_rank.reshape(tensor.shape) * unit + centre, found.sparse.reshape(tensor.shape), found.iterations
