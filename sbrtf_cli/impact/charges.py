"""Charge a corridor's incidents, so that no delay is charged twice."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.timespace import FORMING_MIN, TimeSpace
from sbrtf_cli.events.weights import Weights
from sbrtf_cli.impact.charge import Charge, Claim, charged_share
from sbrtf_cli.impact.placebo import Placebo
from sbrtf_cli.impact.search import QueueSearch
from sbrtf_cli.impact.similar import SimilarTimes
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.matching.windows import minutes_into

SAID_ODDS = 1e9  # of a cause that a person named, which no rival comes near
_LEAST_RIVAL_ODDS = 0.03  # of the likeliest cause's: a less likely one has no share of the queue
_ARRIVING_ODDS = 0.4  # at most, which is too low to charge, where an earlier incident's queue may be arriving
_LEAST_ODDS = 0.1  # a less likely queue would not change an 80% range


@dataclass(frozen=True)
class Charges:
    """What a corridor's incidents are charged, by their rows in the log.

    `possible` holds the charge of each incident that may have begun a queue, and `probability` the chance that it did.
    Only those in `made` are charged, and rivals for one queue share it. `likeliest` has each charged queue whole, under
    its likeliest cause.
    """

    possible: dict[int, Charge]
    probability: NDArray
    made: dict[int, Charge]
    likeliest: dict[int, Charge]
    placebo: Placebo


def charge_incidents(
    traffic: RunTraffic,
    incidents: pd.DataFrame,
    logged_days: pd.DatetimeIndex,
    begun: pd.DataFrame,
    closed: NDArray[np.bool_],
    weights: Weights,
) -> Charges:
    """Charge the `incidents` of `merge_repeats`.

    Those that are `blameless` are charged nothing, and none is charged for the `closed` cells. `begun` is indexed by
    the rows of those that began an event: its `station`, `time`, that cause's `odds`, and whether a person `said` so.
    """
    if incidents.empty:
        return Charges({}, np.zeros(0), {}, {}, Placebo(np.zeros(0), {}))
    search = QueueSearch(traffic, weights)
    similar = SimilarTimes(traffic, incidents, logged_days)
    onsets = _onsets(traffic.road, search, incidents, begun)
    logged_min = minutes_into(traffic.grid, incidents["start"])
    duration_min = incidents["duration_min"].to_numpy(float)
    claims = {}
    for onset in onsets.itertuples():
        row = onset.Index
        queue = search.grow(onset.station, onset.time)
        chance = similar.chance_delay(queue, similar.of(onset.station, onset.time))
        claims[row] = Claim.of(traffic, queue, logged_min[row], duration_min[row], chance)
    possible = {row: claim.charge() for row, claim in claims.items()}
    queues = _rivals(traffic, onsets, possible)

    # A later incident's baseline holds the earlier one's queue, so it is charged first, and the earlier one the rest.
    taken = np.where(closed, np.float32(np.inf), np.float32(0))
    probability = np.zeros(len(incidents))
    made: dict[int, Charge] = {}
    likeliest = {}
    for odds in reversed(queues):
        probability[odds.index] = odds / (1 + odds.sum())
        claim = claims[odds.index[0]]
        cells = claim.queue.station, claim.queue.time
        charge = claim.charge(taken[cells]) if taken[cells].any() else possible[odds.index[0]]
        possible |= dict.fromkeys(odds.index, charge)
        sure = charged_share(odds.sum())
        if sure and charge.total > traffic.options.min_delay_veh_h * traffic.has_delay:
            sharing = odds[odds >= _LEAST_RIVAL_ODDS * odds.max()]
            made |= {row: charge.part(share) for row, share in (sharing / sharing.sum() * sure).items()}
            likeliest[odds.index[0]] = charge
            taken[cells] += charge.delay * sure
    return Charges(possible, probability, made, likeliest, Placebo.of(traffic, incidents, search, similar))


def _onsets(road: TimeSpace, search: QueueSearch, incidents: pd.DataFrame, begun: pd.DataFrame) -> pd.DataFrame:
    """Return the onset of each incident that may have begun a queue, in time order. `began` marks those of `begun`."""
    onsets = search.likeliest_onsets(incidents)
    onsets = onsets.set_axis(incidents["first_record"].to_numpy()[onsets.index]).sort_values("odds", kind="stable")
    onsets = onsets[~onsets.index.duplicated(keep="last") & (onsets["odds"] >= _LEAST_ODDS)]
    onsets = onsets[~incidents["blameless"].to_numpy()[onsets.index]]
    # An event that formed gradually has no onset of its own, and one that a person named may not be the likeliest.
    own = onsets.join(begun.add_prefix("event_"), how="inner")
    same = (own["time"] - own["event_time"]).abs() <= road.intervals(FORMING_MIN)
    same &= (own["station"] - own["event_station"]).abs() <= 1
    found = own.index[(own["odds"] >= 1) & (same | ~own["event_said"])]
    onsets.loc[found.intersection(begun.index[begun["said"]]), "odds"] = SAID_ODDS
    from_event = begun.drop(index=found, columns="said").assign(has_front=True)
    onsets = pd.concat([onsets.drop(from_event.index, errors="ignore"), from_event])
    return onsets.assign(began=onsets.index.isin(begun.index)).astype({"station": int, "time": int}).sort_values("time")


def _rivals(traffic: RunTraffic, onsets: pd.DataFrame, charges: dict[int, Charge]) -> list[pd.Series]:
    """List the queues in time order, each as the odds of the incidents that may have begun it, the likeliest first.

    Records whose onsets are close in time and in one queue are rivals for it. A later onset in that queue is
    likely its tail arriving, unless the queue already stood there and the onset has a front of its own.
    """
    split = traffic.options.split_min / traffic.grid.interval_min
    queues: list[list] = []
    standing: list[list] = []
    for onset in onsets.itertuples():
        standing = [rivals for rivals in standing if charges[rivals[0].Index].queue.time.max() + split >= onset.time]
        for rivals in standing:
            first = rivals[0]
            earlier = charges[rivals[0].Index]
            inside = earlier.queue.holds(onset.station, onset.time)
            around = charges[onset.Index].queue.holds(first.station, onset.time)
            if onset.time - first.time < split and (inside.any() or around.any()):
                rivals.append(onset)
                rivals.sort(key=lambda each: each.odds, reverse=True)
                break
            stood = earlier.queue.holds(onset.station, onset.time - 1 - traffic.road.intervals(FORMING_MIN)).any()
            separate = onset.began or (stood and onset.has_front)
            if first.odds >= 1 and earlier.own_cells[inside].any() and not separate:
                queues.append([onset._replace(odds=min(onset.odds, _ARRIVING_ODDS))])
                break
        else:
            queues.append([onset])
            standing.append(queues[-1])
    queues.sort(key=lambda rivals: rivals[0].time)
    return [pd.Series({each.Index: each.odds for each in rivals}) for rivals in queues]
