"""What each queue is: an event of some kind, ordinary rush hour, or too slight to list."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.scene import Scene
from sbrtf_cli.events.signs import ONSET_MIN

KINDS = ("blockage", "demand", "corridor-wide")
RUSH_HOUR, SLIGHT = "rush hour", "slight"

_SUDDEN_FALL = 0.3
_CRAWL = 0.7  # a bottleneck that still passes full flow does not slow traffic by this much
_CRAWL_WITHOUT_FLOW = 0.5  # where speed is all there is to judge by
_FASTEST_QUEUE_MPH = 20  # the back of a queue travels upstream at 10 to 15 mph
_WIDE_STATIONS = 4


def classify(scene: Scene, queues: pd.DataFrame, holidays: NDArray, options: EventOptions) -> pd.Series:
    """The first description that fits each queue."""
    drop, peak = queues["flow_drop"], queues["peak_slowdown"]
    blocked = queues["blocked"] | (peak >= np.where(drop.isna(), _CRAWL_WITHOUT_FLOW, _CRAWL))
    small = (queues["delay_veh_h"] < options.min_delay_veh_h) | (queues["delay_veh_h"].isna() & (queues["cells"] < 2))
    reach_mi = _FASTEST_QUEUE_MPH * max(ONSET_MIN, scene.grid.interval_min) / 60
    holiday = holidays[queues["first"].to_numpy() // scene.grid.shape[2]]
    # Any long queue stops and goes at some point, so its kind is read from how it began.
    sudden, choked = queues["early_fall"] >= _SUDDEN_FALL, queues["early_flow_drop"] >= options.blockage_flow_drop
    usual = queues["habit"] > options.max_habit
    rules = {
        SLIGHT: small | (peak < options.min_peak_slowdown),
        "corridor-wide": (queues["onset_mi"] > reach_mi) & (queues["onset_stations"] >= _WIDE_STATIONS),
        RUSH_HOUR: usual & ~blocked,
        "blockage": np.where(holiday, choked & sudden, choked | sudden | (usual & queues["blocked"])),
    }
    return pd.Series(np.select(list(rules.values()), list(rules), "demand"), queues.index)
