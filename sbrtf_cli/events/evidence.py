"""Write the `evidence` column: a queue's main measurements for and against an incident as its cause."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from sbrtf_cli.events.extent import RARE_FRONT
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.recurrence import FRONT_STEP

_NOTABLE_FALL = 0.15  # the share of speed lost
_NOTABLE_FLOW = 0.05  # the change in flow, as a share of capacity


def explain(queues: pd.DataFrame, options: EventOptions) -> pd.Series:
    """Return the evidence for each queue, in a few sentences."""
    return pd.Series([_sentence(queue, options) for queue in queues.itertuples()], queues.index, str)


def _sentence(queue: Any, options: EventOptions) -> str:
    sides = {"For": _evidence_for(queue), "Against": _evidence_against(queue, options)}
    parts = [f"{side}: {text}." for side, phrases in sides.items() if (text := "; ".join(phrases))]
    if queue.start_unseen:
        parts.append("The readings begin inside it.")
    if queue.end_unseen:
        parts.append(unseen_end(queue.live))
    return " ".join(parts)


def unseen_end(live: bool) -> str:
    """Return the last sentence for a queue whose end the readings do not show."""
    return "Still forming." if live else "The readings end inside it."


def _evidence_for(queue: Any) -> Iterator[str]:
    if queue.fall >= _NOTABLE_FALL and not queue.start_unseen:
        yield f"speed fell {queue.fall:.0%} within 20 minutes"
    if queue.flow_fall >= _NOTABLE_FLOW and queue.flow_drop >= _NOTABLE_FLOW:
        yield f"flow fell by {queue.flow_fall:.0%} of capacity"
        if queue.flow_rise >= _NOTABLE_FLOW and queue.rebound >= _NOTABLE_FLOW and not queue.end_unseen:
            yield "flow rebounded as it cleared"
    if queue.front_rarity >= RARE_FRONT:
        yield "its front stood where queues seldom have one"
    elif queue.front >= FRONT_STEP:
        yield "traffic ran faster just past its head"


def _evidence_against(queue: Any, options: EventOptions) -> Iterator[str]:
    if queue.fall < _NOTABLE_FALL and not queue.start_unseen:
        yield "speed at its head fell gradually"
    if queue.flow_fall < _NOTABLE_FLOW and queue.peak_flow_drop < 2 * _NOTABLE_FLOW:
        yield "flow held up as it formed"
    if queue.queue_share > options.max_habit:
        yield f"{queue.queue_share:.0%} of similar days have a queue here or just ahead at this time"
    if queue.slowdown_ahead >= _NOTABLE_FALL:
        yield "the road ahead was already slower than usual"
    if queue.at_edge:
        yield "its cause may lie beyond the last station"
