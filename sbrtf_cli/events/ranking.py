"""Scoring events."""

import numpy as np
import pandas as pd

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.scene import Scene
from sbrtf_kernels.robust import MAD_TO_SD, nan_median


def score(scene: Scene, cells: pd.DataFrame, queues: pd.DataFrame, options: EventOptions) -> pd.Series:
    station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
    if options.ranking == "residual":
        return _residual_score(scene, cells)
    before = np.fmin.reduce(scene.window(scene.slowdown, station, time, range(-2, 0)))
    return (cells["slowdown"] - np.nan_to_num(before)).groupby(cells["queue"]).max()


def _residual_score(scene: Scene, cells: pd.DataFrame) -> pd.Series:
    """The sum over an event's cells of their residuals, in units of each station's typical residual."""
    station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
    sizes = {}
    for name, observed in scene.observed.items():
        size = np.abs(observed - scene.expected[name])
        typical = np.maximum(MAD_TO_SD * nan_median(size), 0.01 * nan_median(observed)).clip(1e-6)
        sizes[name] = size[station, time] / typical[station]
    return pd.DataFrame(sizes, cells.index).mean(axis=1).groupby(cells["queue"]).sum()
