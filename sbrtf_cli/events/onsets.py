"""Find onsets, the places and times at which a queue may begin, and compute their features.

Every feature is in miles, minutes or shares, so that half-mile loops and long toll segments give similar values.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.surroundings import STRETCHES, Surroundings
from sbrtf_cli.events.timespace import MIN_SPEED_SHARE, TimeSpace
from sbrtf_kernels.windows import centred_maximum, row_blocks, true_cells

PERIODS = {
    "earlier": (-50, -20),
    "before": (-20, -5),
    "last": (-5, 0),
    "first": (0, 5),
    "now": (0, 10),
    "soon": (10, 20),
    "later": (20, 35),
    "after": (35, 60),
}
"""The periods that features are averaged over, in minutes from the onset."""
LOOK_AHEAD_MIN = PERIODS["after"][1]

_LEAST_FALL, _FALL_MIN = 0.06, 10  # at an onset, speed falls by this share in this time
_FASTEST_AFTER_ONSET = 0.92  # and ends below this share of free flow
_BATCH = 5_000  # onsets described at a time, to limit memory


def find_onsets(road: TimeSpace) -> pd.DataFrame:
    """List the cells, as `station` and `time`, where speed falls faster than at any time nearby."""
    is_onset = np.empty(road.speed.shape, bool)
    for block in row_blocks(road.speed):
        fall = _fall(road, block)
        steepest = fall >= centred_maximum(fall, 2 * road.intervals(_FALL_MIN) + 1)
        steepest[:, 1:] &= ~steepest[:, :-1] | (fall[:, 1:] != fall[:, :-1])
        is_onset[block] = steepest & (fall >= _LEAST_FALL)
    station, time = true_cells(is_onset)
    slow = road.mean(road.speed, station, time, *PERIODS["now"]) < _FASTEST_AFTER_ONSET
    return pd.DataFrame({"station": station[slow], "time": time[slow]})


def _fall(road: TimeSpace, stations: slice) -> NDArray:
    """Return the share of speed lost between the ten minutes before each cell and the ten from its start.

    After a gap in the readings, the fall is from the expected speed. In a gap it is 0.
    """
    count = road.intervals(_FALL_MIN)
    observed = road.seen[stations]
    known = np.where(observed, road.speed[stations], 0)
    sums, seen = np.zeros((2, len(known), known.shape[1] + count), np.float32)
    for shift in range(count):
        sums[:, shift + 1 : shift + 1 + known.shape[1]] += known
        seen[:, shift + 1 : shift + 1 + known.shape[1]] += observed
    with np.errstate(invalid="ignore", divide="ignore"):
        sums /= seen
        before = np.where(seen[:, :-count] > 0, sums[:, :-count], road.expected_speed[stations])
        fall = np.subtract(1, np.divide(sums[:, count:], before, out=before), out=before)
    fall[~(observed & np.isfinite(fall))] = 0
    return fall


def onset_features(
    road: TimeSpace, recurrence: QueueRecurrence, onsets: pd.DataFrame, known_min: NDArray | None = None
) -> pd.DataFrame:
    """Compute each onset's features. With `known_min`, each uses only so many minutes of readings from its start."""
    known_min = np.full(len(onsets), np.inf) if known_min is None else known_min
    station, time = onsets["station"].to_numpy(), onsets["time"].to_numpy()
    usual = {"speed": road.usual_speed_change, "flow": road.usual_flow_change}
    parts = [
        pd.DataFrame(
            dict(_feature_columns(road, recurrence, usual, station[part], time[part], known_min[part])), dtype="f4"
        )
        for part in (slice(first, first + _BATCH) for first in range(0, max(len(onsets), 1), _BATCH))
    ]
    return pd.concat(parts, ignore_index=True).set_axis(onsets.index)


def _feature_columns(
    road: TimeSpace,
    recurrence: QueueRecurrence,
    usual: dict[str, NDArray],
    station: NDArray,
    time: NDArray,
    known: NDArray,
) -> Iterator[tuple[str, NDArray]]:
    """Yield each feature's name and values, which are NaN where it cannot be measured.

    Never remove or redefine a feature: users' calibration files name them. A name is [stretch_]measure[_period]. The
    stretch is the onset's station, `upstream` or `downstream` (about a mile), or `far_` (about three). `PERIODS` gives
    the periods. The measures are:

    fall, recovery: the share of speed lost since `before`, and the speed regained.
    front, new_front: how much faster the road ahead is, and how much of that is new.
    front_rarity: the share of other days on which no queue has its front there.
    flow_load, flow_excess, flow_change: flow, flow beyond the expected, and its change, as shares of capacity.
    rebound, held_back: the flow regained as the queue discharges, and the flow that enters less that which leaves.
    queue_share: the share of other days of the same type with a queue at that time.
    below_slow_day: how far speed is below that of the slowest day in ten.
    over_usual: a change, divided by the usual change at that station and hour.
    added_miles: the added travel time, as miles at free flow.
    probability: the method's own.
    occupancy_rise, occupancy_step: its rise since `before`, and its fall from the onset's station to the road ahead.
    """
    around = Surroundings(road.grid, station, time, PERIODS, known)
    hour = time % road.grid.shape[2] * 24 // road.grid.shape[2]
    speed = {name: around.means(road.speed, name) for name in ("here", *STRETCHES)}
    flow = {name: around.means(road.excess_flow, name) for name in ("here", "downstream", "upstream", "far_downstream")}
    slowdown = {name: around.means(road.slowdown, name) for name in ("here", "downstream", "far_upstream")}
    here = speed["here"]
    ahead = speed["downstream"]
    behind = speed["upstream"]

    def fall(stretch: str, period: str, since: str = "before") -> NDArray:
        return 1 - speed[stretch][period] / np.maximum(speed[stretch][since], MIN_SPEED_SHARE)

    def flow_change(stretch: str, period: str, since: str = "before") -> NDArray:
        return flow[stretch][period] - flow[stretch][since]

    yield "speed_now", here["now"]
    yield "speed_before", here["before"]
    yield "expected_speed", road.expected_speed[station, time]
    for period in ("earlier", "before", "now", "soon", "later", "after"):
        yield f"slowdown_{period}", slowdown["here"][period]
    for period in ("last", "first", "now", "soon", "later"):
        yield f"fall_{period}", fall("here", period)
    flagged = around.means(road.probability)
    for period in ("before", "now", "later"):
        yield f"probability_{period}", flagged[period]
    yield "fall_step", fall("here", "first", "last")
    yield "fall_before", fall("here", "before", "earlier")
    yield "fall_over_usual", (here["before"] - here["now"]) / usual["speed"][station, hour]
    lowest = np.fmin(here["now"], here["soon"])
    yield "below_slow_day", 1 - lowest / np.maximum(recurrence.slow_day[station, time], MIN_SPEED_SHARE)
    yield "queue_share", recurrence.queue_share[station, time]
    yield "downstream_queue_share", np.where(np.isnan(ahead["now"]), np.nan, recurrence.bottleneck_share[station, time])
    yield "recovery", np.fmax(here["later"], here["after"]) - lowest
    pace = 1 / np.maximum(lowest, MIN_SPEED_SHARE) - 1 / np.maximum(here["before"], MIN_SPEED_SHARE)
    yield "added_miles", pace * road.grid.length_mi[station]

    yield "downstream_speed_before", ahead["before"]
    yield "downstream_speed_now", ahead["now"]
    yield "downstream_slowdown_before", slowdown["downstream"]["before"]
    yield "downstream_slowdown_soon", slowdown["downstream"]["soon"]
    yield "downstream_fall_before", fall("downstream", "last", "earlier")
    for period in ("now", "soon"):
        yield f"downstream_fall_{period}", fall("downstream", period)
        yield f"far_downstream_fall_{period}", fall("far_downstream", period)
        yield f"front_{period}", ahead[period] - here[period]
        yield f"new_front_{period}", fall("here", period) - fall("downstream", period)
    yield "upstream_speed_before", behind["before"]
    yield "upstream_fall_before", fall("upstream", "last", "earlier")
    for period in ("now", "soon", "later"):
        yield f"upstream_fall_{period}", fall("upstream", period)
    yield "far_upstream_fall_now", fall("far_upstream", "now")
    yield "far_upstream_slowdown_before", slowdown["far_upstream"]["before"]
    yield "far_upstream_slowdown_later", slowdown["far_upstream"]["later"]
    rarity = around.means(recurrence.front_rarity)
    front_known = (known >= PERIODS["later"][1]) & ~np.isnan(ahead["now"])
    yield "front_rarity", np.where(front_known, np.fmax(rarity["now"], rarity["soon"]), np.nan)

    load = around.means(road.observed.get("flow", road.excess_flow))
    yield "flow_load_before", load["before"] / road.capacity[station]
    yield "flow_load_now", load["now"] / road.capacity[station]
    yield "flow_excess_before", flow["here"]["before"]
    yield "flow_change_last", flow_change("here", "last")
    for stretch, name in ("here", "flow"), ("downstream", "downstream_flow"):
        yield f"{name}_excess_now", flow[stretch]["now"]
        yield f"{name}_excess_soon", flow[stretch]["soon"]
        yield f"{name}_change_now", flow_change(stretch, "now")
        yield f"{name}_change_soon", flow_change(stretch, "soon")
        yield f"{name}_change_over_usual", flow_change(stretch, "now") / usual["flow"][station, hour]
        least = np.fmin(flow[stretch]["now"], flow[stretch]["soon"])
        yield f"{name}_rebound_soon", flow_change(stretch, "soon", "now")
        yield f"{name}_rebound", np.fmax(flow[stretch]["later"], flow[stretch]["after"]) - least
    yield "far_downstream_flow_change_now", flow_change("far_downstream", "now")
    yield "upstream_flow_change_last", flow_change("upstream", "last")
    yield "upstream_flow_change_now", flow_change("upstream", "now")
    yield "downstream_flow_held_back", flow_change("upstream", "last") - flow_change("downstream", "now")

    blank = np.broadcast_to(np.float32(np.nan), road.speed.shape)
    occupancy = {name: around.means(road.observed.get("occupancy", blank), name) for name in ("here", "downstream")}
    yield "occupancy_rise", occupancy["here"]["now"] - occupancy["here"]["before"]
    yield "downstream_occupancy_rise", occupancy["downstream"]["now"] - occupancy["downstream"]["before"]
    yield "downstream_occupancy_step", 1 - occupancy["downstream"]["now"] / np.maximum(occupancy["here"]["now"], 0.01)
