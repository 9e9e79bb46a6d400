"""Write the `evidence` column: a queue's main measurements for and against an incident as its cause."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.queues import RARE_FRONT
from sbrtf_cli.events.recurrence import FRONT_STEP

_NOTABLE_FALL = 0.15  # the share of speed lost
_NOTABLE_FLOW = 0.05  # the change in flow, as a share of capacity


def explain(queues: pd.DataFrame, options: EventOptions) -> pd.Series:
    """Return the evidence for each queue, in one or two sentences."""
    return pd.Series([_sentence(queue, options) for queue in queues.itertuples()], queues.index, str)


def _sentence(queue: Any, options: EventOptions) -> str:
    sides = {"For": _evidence_for(queue), "Against": _evidence_against(queue, options)}
    parts = [f"{side}: {text}." for side, phrases in sides.items() if (text := "; ".join(phrases))]
    return " ".join(parts + ["Still forming."] * bool(queue.live))


def _evidence_for(queue: Any) -> Iterator[str]:
    if queue.fall >= _NOTABLE_FALL:
        yield f"speed fell {queue.fall:.0%} within 20 minutes"
    if queue.flow_drop >= _NOTABLE_FLOW:
        yield f"flow fell by {queue.flow_drop:.0%} of capacity"
    if queue.flow_drop >= _NOTABLE_FLOW and queue.rebound >= _NOTABLE_FLOW and not queue.live:
        yield "flow rebounded as it cleared"
    if queue.front_rarity >= RARE_FRONT:
        yield "it ends where queues seldom do"
    elif queue.front >= FRONT_STEP:
        yield "traffic ran faster just past its head"


def _evidence_against(queue: Any, options: EventOptions) -> Iterator[str]:
    if not queue.fall >= _NOTABLE_FALL:
        yield "it formed gradually"
    if queue.flow_drop < _NOTABLE_FLOW:
        yield "flow held up"
    if queue.queue_share > options.max_habit:
        yield f"{queue.queue_share:.0%} of similar days have a queue here or just ahead at this time"
    if queue.slowdown_ahead >= _NOTABLE_FALL:
        yield "the road ahead was already slow"
    if queue.at_edge:
        yield "its cause may lie beyond the last station"
