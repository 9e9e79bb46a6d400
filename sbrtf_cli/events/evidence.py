"""Why a queue ranks where it does, in a few words for and against an incident."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.queues import RARE_FRONT
from sbrtf_cli.events.recurrence import FRONT_STEP

_NOTABLE_FALL, _NOTABLE_FLOW = 0.15, 0.05


def explain(queues: pd.DataFrame, options: EventOptions) -> pd.Series:
    return pd.Series([_sentence(queue, options) for queue in queues.itertuples()], queues.index, str)


def _sentence(queue: Any, options: EventOptions) -> str:
    sides = {"For": _for(queue), "Against": _against(queue, options)}
    parts = [f"{side}: {text}." for side, signs in sides.items() if (text := "; ".join(signs))]
    return " ".join(parts + ["Still forming."] * bool(queue.live))


def _for(queue: Any) -> Iterator[str]:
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


def _against(queue: Any, options: EventOptions) -> Iterator[str]:
    if not queue.fall >= _NOTABLE_FALL:
        yield "it formed gradually"
    if queue.flow_drop < _NOTABLE_FLOW:
        yield "flow held up"
    if queue.queue_share > options.max_habit:
        yield f"{queue.queue_share:.0%} of like days queue here at this time"
    if queue.slowdown_ahead >= _NOTABLE_FALL:
        yield "the road ahead was already slow"
    if queue.at_edge:
        yield "its cause may lie beyond the last station"
