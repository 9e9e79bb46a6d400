"""Rank queues by their residuals alone, as the paper does. It serves to compare runs of single variables."""

import numpy as np
import pandas as pd

from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_kernels.robust import MAD_TO_SD, nan_median


def residual_score(road: TimeSpace, cells: pd.DataFrame) -> pd.Series:
    """Sum the absolute residuals of each queue's cells, in units of each station's typical residual."""
    station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
    sizes = {}
    for name, observed in road.observed.items():
        size = np.abs(observed - road.expected[name])
        typical = np.maximum(MAD_TO_SD * nan_median(size), 0.01 * nan_median(observed)).clip(1e-6)
        sizes[name] = size[station, time] / typical[station]
    return pd.DataFrame(sizes, cells.index).mean(axis=1).groupby(cells["queue"]).sum()
