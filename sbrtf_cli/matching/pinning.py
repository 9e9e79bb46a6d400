"""The pinned match: an event begins at a logged incident, rather than merely touching it."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.matching.windows import minutes_into, windows_around
from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.groups import in_ranges

# An event may start this long before a record, and this long after. Late records are commoner than late queues.
EARLIEST_MIN, LATEST_MIN = 30, 20
_ONSET_MIN = 15  # the cells of an event's first quarter hour say where it began


def pinned_pairs(
    grid: Grid, events: pd.DataFrame, cells: pd.DataFrame, records: pd.DataFrame, tolerances: Tolerances
) -> pd.DataFrame:
    """List the pairs of a log record and an event that begins at it.

    The event starts from 30 minutes before the record to 20 after, and a cell of its first quarter hour lies within
    the distance tolerances. A `planned` record, a lane closure, can begin a queue for as long as it lasts. The columns
    are `record` and `event`, which are row numbers, and `lag_min`, from the record's start to the event's.
    """
    start = minutes_into(grid, events["start"])
    event = pd.Index(events["event_id"]).get_indexer(cells["event_id"])
    station = pd.Index(grid.stations["station"]).get_indexer(cells["station"])
    known = (event >= 0) & (station >= 0)
    event = event[known]
    station = station[known]
    minute = minutes_into(grid, cells["timestamp"])[known]
    early = minute < start[event] + _ONSET_MIN
    onsets = pd.DataFrame({"event": event[early], "station": station[early]}).drop_duplicates()
    return nearby_starts(grid, start, onsets, records, tolerances)


def nearby_starts(
    grid: Grid, start: NDArray, onsets: pd.DataFrame, records: pd.DataFrame, tolerances: Tolerances
) -> pd.DataFrame:
    """List the pairs of `pinned_pairs`, given each event's `start` minute and the `station`s of its onset."""
    logged = minutes_into(grid, records["start"])
    lasting = np.zeros(len(records))
    if "planned" in records:
        lasting = np.nan_to_num(records["duration_min"].to_numpy(float)).clip(0) * records["planned"].to_numpy(bool)
    order = np.argsort(start, kind="stable")
    record, place = in_ranges(
        start[order].searchsorted(logged - EARLIEST_MIN),
        start[order].searchsorted(logged + np.maximum(lasting, LATEST_MIN), "right"),
    )
    event = order[place]

    windows = windows_around(grid, records, lasting, tolerances)
    in_reach = np.zeros((len(records), grid.shape[0]), bool)
    in_reach[windows.incident, windows.station] = True
    onset_event, onset_station = (onsets[name].to_numpy(np.intp) for name in ("event", "station"))
    by_event = onset_event.argsort()
    pair, onset = in_ranges(*(onset_event[by_event].searchsorted(event, side) for side in ("left", "right")))
    near = np.unique(pair[in_reach[record[pair], onset_station[by_event[onset]]]])
    lag_min = start[event[near]] - logged[record[near]]
    return pd.DataFrame({"record": record[near], "event": event[near], "lag_min": lag_min})
