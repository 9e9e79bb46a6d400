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


def classify(queues: pd.DataFrame, interval_min: int, options: EventOptions) -> pd.Series:
    """Name each queue's kind. A blockage is more likely an incident than not, or visibly restricts the road."""
    reach_mi = FASTEST_QUEUE_MPH * max(FORMING_MIN, interval_min) / 60
    restricted = (queues["flow_drop"] >= options.blockage_flow_drop) & (queues["fall"] >= _SUDDEN_FALL)
    visible = (restricted | (queues["fall"] >= _FALL_TO_A_CRAWL)) & (queues["front"] >= FRONT_STEP)
    rules = {
        "corridor-wide": (queues["forming_mi"] > reach_mi) & (queues["forming_stations"] >= _WIDE_STATIONS),
        "blockage": (queues["score"] >= 0) | visible,
    }
    return pd.Series(np.select(list(rules.values()), list(rules), "demand"), queues.index)
