"""The one place that commits a corridor's state and writes its lines to the feed. Repeating either does no harm."""

from dataclasses import replace
from typing import Any

from sbrtf_cli.output import to_json
from sbrtf_cli.update import feed
from sbrtf_cli.update.state import CorridorState, save


def commit(state: CorridorState, lines: list[dict[str, Any]]) -> CorridorState:
    """Make this the corridor's state, and add its lines to the feed. The caller holds the update's lock."""
    path = state.run_folder.parent / feed.FEED
    if lines or (state.info and not path.exists()):
        state = replace(
            state, unpublished={"lines": [to_json(line, None) for line in lines], "offset": feed.size(path)}
        )
    return finish_feed(save(state))


def finish_feed(state: CorridorState) -> CorridorState:
    """Write the lines that a committed state still holds."""
    if not state.unpublished:
        return state
    feed.append(state.run_folder.parent / feed.FEED, state.unpublished["lines"], state.unpublished["offset"])
    return save(replace(state, unpublished=None))
