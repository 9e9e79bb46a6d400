"""Measure each queue: where, when, how long, how bad, and how it began and ended."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.delay import cell_delay, stretch_mi
from sbrtf_cli.events.extent import heads, is_cut_off, queue_lengths, queued_share
from sbrtf_cli.events.growth import CellAssignment
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.timespace import FORMING_MIN, MIN_SPEED_SHARE, TimeSpace
from sbrtf_cli.events.unusual import excess_mile_hours
from sbrtf_cli.tensors.slowdown import QUEUE_SLOWDOWN
from sbrtf_kernels.groups import Groups
from sbrtf_kernels.windows import true_cells

FEATURES = (
    *("onset_score", "duration_min", "max_queue_mi", "mile_hours", "lost_mile_hours", "unusual_mile_hours"),
    *("added_miles", "peak_slowdown", "mean_slowdown", "below_slow_day", "queue_share", "front_rarity", "front"),
    *("flow_drop", "peak_flow_drop", "excess_flow", "rebound", "fall", "recovery", "peak_age_min"),
    *("forming_mi", "head_shift_mi", "slowdown_before", "slowdown_ahead", "at_edge", "gradual"),
)
"""The features of a whole queue, which adjust its onset's score.

Each is a column of `measure_queues`, but for `onset_score` and `gradual`, which scoring adds. Never remove or redefine
one: users' calibration files name them. Those that their names do not explain are:

mile_hours: the queue's area in the diagram. `lost_` weighs each cell by its slowdown, and `unusual_` by how far it is
    below the slowest day in ten.
added_miles, peak_age_min: the most travel time that it added, as miles at free flow, and its age then.
front, fall, recovery: how much faster the next station is, the share of speed lost at first, and the speed regained.
flow_drop, peak_flow_drop, rebound: the flow lost at its head at first, at worst in half an hour, and regained.
forming_mi, head_shift_mi: its length in the first quarter hour, and how far past its head it later reached.
at_edge: whether no station is observed downstream of its head.
"""


def measure_cells(
    road: TimeSpace, recurrence: QueueRecurrence, assigned: CellAssignment, least_queue: int, options: EventOptions
) -> pd.DataFrame:
    """Return a row for each cell of the queues numbered `least_queue` or more, with its readings and its delay."""
    where = station, time = true_cells(assigned.queue >= least_queue)
    speed = road.speed[where]
    baseline = assigned.baseline[where]
    free_mph = road.free_mph[station]
    miles = stretch_mi(road, station, time, options.bridge_mi)
    measured = road.observed["speed"][where] if "speed" in road.observed else np.nan
    slowdown = 1 - speed / baseline
    hours = road.grid.interval_min / 60
    below_slow_day = 1 - speed / np.minimum(recurrence.slow_day[where], baseline).clip(MIN_SPEED_SHARE)
    columns = {
        "queue": assigned.queue[where],
        "station": station,
        "time": time,
        "speed_mph": measured,
        "expected_mph": np.where(np.isnan(measured), np.nan, road.expected_speed[where] * free_mph),
        "baseline_mph": baseline * free_mph,
        "delay": cell_delay(road, station, time, baseline * free_mph) * miles,
        "slowdown": slowdown,
        "probability": road.probability[where],
        "mile_hours": miles * hours,
        "lost_mile_hours": miles * hours * slowdown.clip(0),
        "unusual_mile_hours": miles
        * hours
        * below_slow_day.clip(0)
        * (road.probability[where] > options.min_probability),
        "excess": excess_mile_hours(road, recurrence, station, time, baseline),
        "queued_mi": miles * queued_share(road, station, time, baseline),
        "added_miles": miles * (1 / speed.clip(MIN_SPEED_SHARE) - 1 / baseline.clip(MIN_SPEED_SHARE)),
        "below_slow_day": below_slow_day,
        "queue_share": recurrence.bottleneck_share[where],
        "front_rarity": recurrence.front_rarity[where],
        "excess_flow": road.excess_flow[where],
    }
    return pd.DataFrame(columns)


def measure_queues(road: TimeSpace, cells: pd.DataFrame, options: EventOptions) -> pd.DataFrame:
    """Return a row of measurements for each queue.

    `first`, `last`, `head`, `tail` and `furthest`, the last station downstream, are indices into the diagram.
    """
    cell = {str(name): column.to_numpy() for name, column in cells.items()}
    station = cell["station"]
    time = cell["time"]
    slowdown = cell["slowdown"]
    grid = road.grid
    queues = Groups(cell["queue"])
    first, last = queues.min(time), queues.max(time)
    head = heads(road, cell, queues)
    furthest = queues.max(station)
    age_min = (time - first[queues.of]) * grid.interval_min
    forming = age_min < FORMING_MIN
    worst = queues.first_by(cell["speed_mph"], -slowdown)
    queue_share = queues.mean(cell["queue_share"], forming).astype(np.float32)

    moments, by_moment = queues.split_by(time)
    places, by_place = queues.split_by(station)
    added_miles = moments.sum(cell["added_miles"])
    peak = by_moment.first_by(-added_miles)
    standing = (station <= head[queues.of]) | (slowdown >= QUEUE_SLOWDOWN)
    front_mi = moments.max(np.where(standing, grid.ends_mi[station], np.nan))
    back_mi = moments.min(np.where(standing, grid.starts_mi[station], np.nan))
    columns = {
        "first": first,
        "last": last,
        "head": head,
        "tail": queues.min(station),
        "furthest": furthest,
        "duration_min": (last - first + 1) * grid.interval_min,
        "peak_slowdown": queues.max(slowdown),
        "mean_slowdown": queues.mean(slowdown),
        **{name: queues.max(cell[name]) for name in ("probability", "below_slow_day")},
        **{name: queues.sum(cell[name]) for name in ("mile_hours", "lost_mile_hours", "excess")},
        "unusual_mile_hours": queues.sum(cell["unusual_mile_hours"]) * (queue_share <= options.max_habit),
        "excess_flow": queues.mean(cell["excess_flow"]),
        "max_queue_mi": by_moment.max(front_mi - back_mi),
        "queued_mi": queue_lengths(road, cell),
        "start_unseen": is_cut_off(road, cell, queues, -1, options.bridge_min),
        "end_unseen": is_cut_off(road, cell, queues, 1, options.bridge_min),
        "min_speed_mph": cell["speed_mph"][worst],
        "expected_speed_mph": cell["expected_mph"][worst],
        "delay_veh_h": np.where(np.isnan(queues.max(cell["delay"])), np.nan, queues.sum(cell["delay"])),
        "added_miles": added_miles[peak],
        "peak_age_min": moments.max(age_min)[peak],
        "queue_share": queue_share,
        "front_rarity": queues.max(cell["front_rarity"], age_min < 3 * FORMING_MIN),
        "forming_mi": grid.along_mi[queues.max(station, forming)] - grid.along_mi[queues.min(station, forming)],
        "forming_stations": by_place.sum(places.sum(forming) > 0),
        "head_shift_mi": grid.along_mi[furthest] - grid.along_mi[head],
    }
    return pd.DataFrame(columns | _at_head(road, head, first, last, options), pd.Index(queues.keys, name="queue"))


def _at_head(
    road: TimeSpace, head: NDArray, first: NDArray, last: NDArray, options: EventOptions
) -> dict[str, NDArray]:
    """Measure the traffic at each queue's head and at the next station, as the queue begins and as it ends."""
    ahead = road.neighbour(head, first, 1, options.bridge_mi)
    early = [np.minimum(first + minutes // road.grid.interval_min, last) for minutes in (0, 10, 20, 30)]
    drops = [road.flow_drop(head, ahead, time) for time in early]
    speed = {minutes: road.mean(road.speed, head, first, *minutes) for minutes in ((-15, -5), (5, 20))}
    before = np.where(np.isnan(speed[-15, -5]), road.expected_speed[head, first], speed[-15, -5])
    outlet = np.where(ahead < 0, head, ahead)
    flows = [
        road.mean(road.excess_flow, outlet, time, *minutes) for time, minutes in ((first, (0, 15)), (last, (-10, 10)))
    ]
    counted = road.observed.get("flow", road.excess_flow)

    def load(station: NDArray, time: NDArray, from_min: int, to_min: int) -> NDArray:
        return road.mean(counted, station, time, from_min, to_min) / road.capacity[station]

    return {
        # As counted, for the evidence. The features below are net of the expected flow.
        "flow_fall": np.fmax(*(load(at, first, -20, -5) - load(at, first, 0, FORMING_MIN) for at in (head, ahead))),
        "flow_rise": load(outlet, last, -10, 10) - load(outlet, first, 0, FORMING_MIN),
        "flow_drop": drops[0],
        "peak_flow_drop": np.fmax.reduce(drops),
        "rebound": flows[1] - flows[0],
        "fall": 1 - np.fmin(speed[5, 20], road.mean(road.speed, head, first, 0, 10)) / before.clip(MIN_SPEED_SHARE),
        "recovery": road.mean(road.speed, head, last, 5, 15) - road.mean(road.speed, head, last, -15, 0),
        "front": road.mean(road.speed, ahead, first, 5, 20) - speed[5, 20],
        "slowdown_before": road.mean(road.slowdown, head, first, -30, 0),
        "slowdown_ahead": road.mean(road.slowdown, ahead, first, -15, 5),
        "at_edge": (road.neighbour(head, first, 1, np.inf) < 0) & (road.neighbour(head, last, 1, np.inf) < 0),
    }
