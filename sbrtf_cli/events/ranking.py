"""Scoring events."""

import numpy as np
import pandas as pd

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.scene import Scene
from sbrtf_kernels.robust import MAD_TO_SD, nan_median


def score(scene: Scene, cells: pd.DataFrame, queues: pd.DataFrame, options: EventOptions) -> pd.Series:
    """Higher for a queue that holds more vehicles, chokes the flow, forms suddenly and ends at an unusual place.

    Every term is free of the road's size and of the detector's method, so scores compare between corridors.
    """
    if options.ranking == "residual":
        return _residual_score(scene, cells)
    held_per_mile = queues["delay_veh_h"] / (queues["miles"] * scene.grid.interval_min / 60)
    # Without a delay: what the deepest slowdown would hold of traffic at 40 vehicles a mile.
    peak = queues["peak_slowdown"].clip(upper=0.9)
    held_per_mile = held_per_mile.fillna(40 * peak / (1 - peak))
    drop = queues["flow_drop"].fillna(0).clip(0)
    return np.log1p(held_per_mile) + 6 * drop + 3 * queues["fall"] + 1.5 * queues["novelty"]


def _residual_score(scene: Scene, cells: pd.DataFrame) -> pd.Series:
    """The sum over an event's cells of their residuals, in units of each station's typical residual."""
    station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
    sizes = {}
    for name, observed in scene.observed.items():
        size = np.abs(observed - scene.expected[name])
        typical = np.maximum(MAD_TO_SD * nan_median(size), 0.01 * nan_median(observed)).clip(1e-6)
        sizes[name] = size[station, time] / typical[station]
    return pd.DataFrame(sizes, cells.index).mean(axis=1).groupby(cells["queue"]).sum()
