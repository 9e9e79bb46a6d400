"""Choose the events that are worth a person's look: the costly ones, and those whose cause is in doubt."""

from typing import Any

import numpy as np
import pandas as pd

from sbrtf_cli.impact.causes import NOT_LOGGED, UNEXPLAINED

COSTLY_EVENTS = 10
_SURE_CAUSE, _LIKELY_INCIDENT = 0.8, 0.5  # probabilities


def to_review(events: pd.DataFrame, incidents: pd.DataFrame) -> pd.DataFrame:
    """Return those of the `events`, which are worst first, that are costly or doubtful, and `why`."""
    doubted = incidents.loc[incidents["began_queue"] & (incidents["cause_probability"] < _SURE_CAUSE), "event_id"]
    unexplained = events["cause"] == UNEXPLAINED
    unknown = unexplained | (events["cause"] == NOT_LOGGED)
    reasons = {
        "its cause is in doubt": events["event_id"].isin(doubted),
        "a record lies near it": unexplained & (events["outcome"] == "matched"),
        "it looks like an incident, but none is logged": unexplained
        & (events["incident_probability"] >= _LIKELY_INCIDENT),
        "only one station saw it": unknown & (events["head_postmile"] == events["tail_postmile"]),
        "it is among the costliest": np.arange(len(events)) < COSTLY_EVENTS,
    }
    why = np.select(list(reasons.values()), list(reasons), "")
    return events.assign(why=why)[why != ""]


def review_data(review: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows that review.js lists."""
    return review[["corridor", "event_id", "start", "place", "delay_veh_h", "cause", "why"]].to_dict("records")
