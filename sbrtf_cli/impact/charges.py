"""Charge a corridor's incidents, so that no delay is charged twice, and measure what chance alone would charge."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.growth import is_separate
from sbrtf_cli.events.weights import Weights
from sbrtf_cli.impact.charge import Charge, Claim
from sbrtf_cli.impact.search import QueueSearch
from sbrtf_cli.impact.similar import SimilarTimes
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.matching.windows import minutes_into

_LEAST_ODDS = 0.1  # a less likely queue would not change an 80% range
_CHANCE_TRIALS = 2  # the times that each record is moved
_BEFORE_EFFECT_MIN = 10  # traffic is compared as it was this long before a record, which may be late


@dataclass(frozen=True)
class Charges:
    """What a corridor's incidents are charged, by their rows in the log.

    `possible` holds the charge of each incident that may have begun a queue, and `probability` the chance that it did.
    Only those in `made` are charged. `by_chance` is what each would be charged if moved to a time when nothing happened.
    """

    possible: dict[int, Charge]
    probability: NDArray
    made: dict[int, Charge]
    by_chance: NDArray


def charge_incidents(
    traffic: RunTraffic, incidents: pd.DataFrame, logged_days: pd.DatetimeIndex, begun: pd.DataFrame, weights: Weights
) -> Charges:
    """Charge the `incidents` of `merge_repeats`.

    `begun` is indexed by the rows of those that began an event, with its `station`, `time` and that cause's `odds`.
    """
    search, similar = QueueSearch(traffic, weights), SimilarTimes(traffic, incidents, logged_days)
    onsets = _onsets(search, incidents, begun)
    logged_min, duration_min = minutes_into(traffic.grid, incidents["start"]), incidents["duration_min"].to_numpy(float)
    claims = {}
    for onset in onsets.itertuples():
        row, queue = onset.Index, search.grow(onset.station, onset.time)
        times = similar.of(onset.station, onset.time)
        claims[row] = Claim.of(traffic, queue, logged_min[row], duration_min[row], similar, times)
    possible = {row: claim.charge() for row, claim in claims.items()}
    winners, probability = _settle_rivals(traffic, onsets, possible)

    # A later incident's baseline holds the earlier one's queue, so it is charged first, and the earlier one the rest.
    taken, made = np.zeros(traffic.miles.shape, np.float32), {}
    for row in reversed(winners):
        cells = claims[row].queue.station, claims[row].queue.time
        charge = possible[row] = claims[row].charge(taken[cells]) if taken[cells].any() else possible[row]
        if charge.total >= traffic.options.min_delay_veh_h * traffic.has_delay and charge.total > 0:
            made[row] = charge
            taken[cells] += charge.delay
    probability = probability.reindex(incidents.index, fill_value=0).to_numpy()
    return Charges(possible, probability, made, _by_chance(traffic, incidents, search, similar))


def _onsets(search: QueueSearch, incidents: pd.DataFrame, begun: pd.DataFrame) -> pd.DataFrame:
    """Return the onset of each incident that may have begun a queue, in time order. `began` marks those of `begun`."""
    onsets = search.likeliest_onsets(incidents)
    onsets = onsets.set_axis(incidents["first_record"].to_numpy()[onsets.index]).sort_values("odds", kind="stable")
    onsets = onsets[~onsets.index.duplicated(keep="last") & (onsets["odds"] >= _LEAST_ODDS)]
    # An event that formed gradually has no onset of its own.
    gradual = begun[~begun.index.isin(onsets.index[onsets["odds"] >= 1])].assign(score=0.0, has_front=True)
    onsets = pd.concat([onsets.drop(gradual.index, errors="ignore"), gradual])
    return onsets.assign(began=onsets.index.isin(begun.index)).astype({"station": int, "time": int}).sort_values("time")


def _settle_rivals(
    traffic: RunTraffic, onsets: pd.DataFrame, charges: dict[int, Charge]
) -> tuple[list[int], pd.Series]:
    """Return the rows of the incidents to charge, in time order, and each incident's probability.

    Records whose onsets are close in time and in one queue are rivals for it, and the likeliest is charged. An onset
    later in another incident's queue is only that queue arriving, unless it is separate by the rule of `detect`.
    """
    split = traffic.options.split_min / traffic.grid.interval_min
    groups: list[list] = []
    standing: list[list] = []
    for onset in onsets.itertuples():
        standing = [group for group in standing if charges[group[0].Index].queue.time.max() + split >= onset.time]
        for group in standing:
            first, theirs, own = group[0], charges[group[0].Index], charges[onset.Index]
            inside = theirs.queue.holds(onset.station, onset.time)
            if onset.time - first.time < split and not (onset.began and first.began):
                if inside.any() or own.queue.holds(first.station, max(first.time, onset.time)).any():
                    group.append(onset)
                    group.sort(key=lambda each: (each.began, each.odds), reverse=True)
                    break
            elif (
                first.odds >= 1
                and theirs.own_cells[inside].any()
                and not (onset.began or is_separate(onset.score, onset.has_front))
            ):
                break
        else:
            groups.append([onset])
            standing.append(groups[-1])
    together = [sum(each.odds for each in group) for group in groups]
    probability = {
        each.Index: each.odds / (1 + odds) for group, odds in zip(groups, together, strict=True) for each in group
    }
    winners = sorted(
        (group[0] for group, odds in zip(groups, together, strict=True) if odds >= 1), key=lambda each: each.time
    )
    return [each.Index for each in winners], pd.Series(probability, dtype=float)


def _by_chance(traffic: RunTraffic, incidents: pd.DataFrame, search: QueueSearch, similar: SimilarTimes) -> NDArray:
    """Return the mean charge of each incident when it is moved to similar times."""
    grid, step = traffic.grid, traffic.grid.interval_min
    logged_min = minutes_into(grid, incidents["start"])
    before = ((logged_min - _BEFORE_EFFECT_MIN) // step).astype(np.intp)
    station = traffic.nearest_observed(grid.travel * incidents["postmile"].to_numpy(float), before)
    rows = np.flatnonzero((station >= 0) & incidents["same_as"].isna())
    times = {row: similar.of(station[row], before[row]) for row in rows}
    trials = pd.DataFrame(
        [(row, time) for row in rows for time in times[row][:_CHANCE_TRIALS]], columns=["row", "time"], dtype=int
    )
    shift_min = (trials["time"].to_numpy() - before[trials["row"]]) * step
    moved = incidents.iloc[trials["row"]].reset_index(drop=True)
    moved["start"] += pd.to_timedelta(shift_min, unit="min")
    charged = np.zeros(len(trials))
    for onset in search.likeliest_onsets(moved).query("odds >= 1").itertuples():
        row, time = trials.iloc[onset.Index]
        others = times[row][times[row] != time] + onset.time - time
        queue, duration_min = search.grow(onset.station, onset.time), float(moved["duration_min"].iloc[onset.Index])
        others = others.clip(0, traffic.miles.shape[1] - 1)
        claim = Claim.of(traffic, queue, logged_min[row] + shift_min[onset.Index], duration_min, similar, others)
        charged[onset.Index] = claim.charge().total
    return pd.Series(charged).groupby(trials["row"]).mean().reindex(incidents.index, fill_value=0).to_numpy()
