"""Classify each queue as corridor-wide, a blockage or demand, from the traffic alone."""

import numpy as np
import pandas as pd

from sbrtf_cli.events.growth import FASTEST_QUEUE_MPH
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.recurrence import FRONT_STEP
from sbrtf_cli.events.timespace import FORMING_MIN

_WIDE_STATIONS = 4  # a corridor-wide slowdown covers at least this many as it forms
_SUDDEN_FALL = 0.3  # the share of speed lost
_FALL_TO_A_CRAWL = 0.7  # a bottleneck that still passes full flow does not slow traffic by this much
_LEAST_BLOCKAGE_SCORE = -1.5  # log-odds; a daily bottleneck that breaks down can look the same, and scores lower


def classify(queues: pd.DataFrame, interval_min: int, options: EventOptions) -> pd.Series:
    """Name each queue's kind. A blockage is more likely an incident than not, or may be and restricts the road."""
    reach_mi = FASTEST_QUEUE_MPH * max(FORMING_MIN, interval_min) / 60
    restricted = (queues["flow_drop"] >= options.blockage_flow_drop) & (queues["fall"] >= _SUDDEN_FALL)
    visible = (restricted | (queues["fall"] >= _FALL_TO_A_CRAWL)) & (queues["front"] >= FRONT_STEP)
    wide = (queues["forming_mi"] > reach_mi) & (queues["forming_stations"] >= _WIDE_STATIONS)
    rules = {
        "corridor-wide": wide & ~queues["start_unseen"],
        "blockage": (queues["score"] >= 0) | visible & (queues["score"] >= _LEAST_BLOCKAGE_SCORE),
    }
    return pd.Series(np.select(list(rules.values()), list(rules), "demand"), queues.index)
