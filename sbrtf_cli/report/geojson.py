"""Events as GeoJSON features (RFC 7946): each a line from its tail to its head, through the stations between."""

import logging
from typing import Any

import pandas as pd

from sbrtf_cli.report.corridor import CorridorReport
from sbrtf_cli.report.roadmap import coordinates

logger = logging.getLogger(__name__)


def features(corridor: CorridorReport) -> list[dict[str, Any]]:
    """Return a feature for each event. One whose stations have no coordinates gets a null geometry."""
    grid = corridor.run.grid
    stations, events = coordinates(grid), corridor.events
    properties = corridor.units.convert(events.drop(columns=["recovered_at", "nearby"])).to_dict("records")
    found = [
        {
            "type": "Feature",
            "id": event["event_id"],
            "geometry": _geometry(stations, event),
            "properties": shown | {"start": event["start"].isoformat(), "end": event["end"].isoformat()},
        }
        for event, shown in zip(events.to_dict("records"), properties, strict=True)
    ]
    if unplaced := sum(feature["geometry"] is None for feature in found):
        logger.warning(
            "%s: %d of %d events have no station with coordinates. Ingest station metadata that has latitude and "
            "longitude, and detect again.",
            *(grid.corridor, unplaced, len(found)),
        )
    return found


def _geometry(stations: pd.DataFrame, event: dict[str, Any]) -> dict[str, Any] | None:
    postmiles, (low, high) = stations["postmile"].to_numpy(), sorted([event["tail_postmile"], event["head_postmile"]])
    passed = stations.to_numpy()[(postmiles >= low) & (postmiles <= high), 1:]
    points = list(dict.fromkeys(map(tuple, passed.tolist())))
    if len(points) > 1:
        return {"type": "LineString", "coordinates": points}
    return {"type": "Point", "coordinates": points[0]} if points else None
