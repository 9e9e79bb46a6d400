"""Find each incident's role: whether it began a queue or happened in one, and whose queue that was."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.extent import queued_share
from sbrtf_cli.events.growth import FASTEST_QUEUE_MPH
from sbrtf_cli.impact.charge import Charge
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.matching.windows import minutes_into

ROLES = CAUSE, SECONDARY, IN_QUEUE, NONE = "cause", "secondary", "in queue", "none"
_LATE_MIN = 10  # a crash is logged some minutes after it happens, when the queue may have moved on


def find_roles(
    traffic: RunTraffic, incidents: pd.DataFrame, charges: dict[int, Charge], began: NDArray[np.intp]
) -> pd.DataFrame:
    """Return each incident's `role`, whether the road was `observed` there, and two row numbers (−1 for none).

    These are the event that it was `inside`, and the `primary` incident of a secondary crash. `began` gives the event
    that each incident began, or −1, and `charges` the queues of which one is the likeliest cause.
    """
    grid = traffic.grid
    logged_min = minutes_into(grid, incidents["start"])
    along = grid.travel * incidents["postmile"].to_numpy(float)
    time = (logged_min // grid.interval_min).astype(np.intp)
    for row, charge in charges.items():
        time[row] = min(time[row], charge.queue.onset)
    station = traffic.nearest_observed(along, time)
    inside = _enclosing_events(traffic, station, time, began)

    primary = np.full(len(incidents), -1)
    crash = (incidents["category"] == "collision").to_numpy(bool)
    for row in sorted(charges):  # the log is in time order, so the latest primary is kept
        last = charges[row].queue.time.max() + _LATE_MIN // grid.interval_min
        later = np.flatnonzero(crash & (logged_min > logged_min[row]) & (time <= last))
        primary[later[_had_reached(traffic, charges[row], along[row], along[later], station[later], time[later])]] = row
    cause = (began >= 0) | incidents.index.isin(list(charges))
    queued = (inside >= 0) | _already_queued(traffic, station, time)
    role = np.select([primary >= 0, cause, queued], [SECONDARY, CAUSE, IN_QUEUE], NONE)
    return pd.DataFrame({"role": role, "observed": (station >= 0) | cause, "inside": inside, "primary": primary})


def _had_reached(
    traffic: RunTraffic, charge: Charge, scene: float, along: NDArray, station: NDArray, time: NDArray
) -> NDArray[np.bool_]:
    """Mark the positions that the queue of an incident at the position `scene` covered then, or just before."""
    if not len(along):
        return np.zeros(0, bool)
    grid = traffic.grid
    queue = charge.queue
    slack_mi = Tolerances.downstream_mi
    intervals_ago = time[:, None] - queue.time
    recent = (intervals_ago >= 0) & (intervals_ago <= _LATE_MIN // grid.interval_min)
    there = charge.own_cells & recent & (queue.station == station[:, None])
    age_min = (time + 1 - queue.onset) * grid.interval_min
    in_reach = (scene - along >= -slack_mi) & (scene - along <= slack_mi + FASTEST_QUEUE_MPH * age_min / 60)
    # A queue fills a long segment from its downstream end, or from the scene if that lies within it.
    filled = np.where(there, queued_share(traffic.road, queue.station, queue.time, queue.baseline), 0).max(axis=1)
    miles = traffic.miles[station, time.clip(0, traffic.miles.shape[1] - 1)]
    return (
        there.any(axis=1) & in_reach & (along >= np.minimum(grid.ends_mi[station], scene) - filled * miles - slack_mi)
    )


def _enclosing_events(traffic: RunTraffic, station: NDArray, time: NDArray, own: NDArray) -> NDArray[np.intp]:
    """Return the event, other than its `own`, that covered each incident's station then or just before; else −1."""
    event_at = traffic.by_cell(np.arange(len(traffic.run.events), dtype=np.int32), -1)
    found = np.full(len(station), -1)
    for back in range(_LATE_MIN // traffic.grid.interval_min + 1):
        known = (station >= 0) & (time >= back)
        there = np.where(known, event_at[station, (time - back) * known], -1)
        found = np.where((found < 0) & (there != own), there, found)
    return found


def _already_queued(traffic: RunTraffic, station: NDArray, time: NDArray) -> NDArray[np.bool_]:
    """Mark the incidents whose station was queued throughout the minutes before, as in an ordinary rush hour."""
    if not {"speed", "occupancy"} & traffic.run.expected.keys():
        return np.zeros(len(station), bool)
    before = time - np.arange(1, traffic.road.intervals(_LATE_MIN) + 1)[:, None]
    known = (station >= 0) & (before >= 0)
    return (known & traffic.road.queued[station, before * known]).all(axis=0)
