"""Weigh the records that may have begun each queue, and name the likeliest.

A pair's odds are those that the traffic gives for an incident, which include the loss of flow, times a likelihood ratio
for the record's lag, its side of the head, its category and its duration.
"""

from collections.abc import Collection
from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.matching.log import split_log
from sbrtf_cli.matching.pinning import EARLIEST_MIN, pinned_pairs
from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.matching.windows import minutes_into, touching_pairs
from sbrtf_cli.tensors.grid import Grid

_BEST_FIT = 5.2  # the log of the likelihood ratio for a crash that is logged just where and when a queue begins
_PRIOR_PAIRS = 10  # the usual lag of logs counts for as much as so many of this log's own
_LEAST_LAG_SCALE_MIN = 4
# The ratio falls by e for so many miles from the head's stretch of road. The cause lies at the head or beyond it.
_BEYOND_SCALE_MI, _BEHIND_SCALE_MI = 0.7, 0.4
# Log-odds against a crash's of causing a queue. A report of congestion is a queue's result, and seldom its cause.
_CATEGORY_LOG_ODDS = {"collision": 0.0, "congestion": -5.0}
_OTHER_CATEGORY_LOG_ODDS = -1.0
_USUAL_DURATION_MIN = 20  # the odds grow with the root of the duration, within a factor of three of this
_EARLY = pd.Timedelta(minutes=EARLIEST_MIN)  # a spell's start is as rough as an incident's
_OFF_MAINLINE = r"\b(?:(?:on|off)?[ -]?ramp|connector|shoulder|shldr)s?\b"
_RUNNING_LANE = r"\d|\b(?:all|full|lanes?)\b"


@dataclass(frozen=True)
class Lag:
    """The Laplace distribution of the minutes from a queue's start to its record. The defaults suit most logs."""

    usual_min: float = 4
    scale_min: float = 10

    @classmethod
    def of(cls, pairs: pd.DataFrame, traffic_log_odds: NDArray) -> "Lag":
        """Measure a log's own lag on the pinned `pairs` whose traffic alone makes an incident likely."""
        likely = pairs[traffic_log_odds > 0].sort_values("lag_min", key=abs).drop_duplicates("record")
        if likely.empty:
            return cls()
        lags = -likely["lag_min"]
        weight = len(likely) / (len(likely) + _PRIOR_PAIRS)
        scale_min = max((lags - lags.median()).abs().mean(), _LEAST_LAG_SCALE_MIN)
        return cls(
            *(
                prior + weight * (own - prior)
                for prior, own in zip(astuple(cls()), (lags.median(), scale_min), strict=True)
            )
        )

    def log_ratio(self, lag_min: NDArray) -> NDArray:
        return np.log(Lag.scale_min / self.scale_min) - np.abs(lag_min - self.usual_min) / self.scale_min


def log_likelihood_ratio(grid: Grid, records: pd.DataFrame, head: NDArray, start_min: NDArray, lag: Lag) -> NDArray:
    """Return how far each record speaks for having begun a queue with that head station and start."""
    along = grid.travel * records["postmile"].to_numpy(float)
    beyond = (along - grid.ends_mi[head]).clip(0) / _BEYOND_SCALE_MI
    behind = (grid.starts_mi[head] - along).clip(0) / _BEHIND_SCALE_MI
    timing = lag.log_ratio(minutes_into(grid, records["start"]) - start_min)
    category = records["category"].map(_CATEGORY_LOG_ODDS).astype(float).fillna(_OTHER_CATEGORY_LOG_ODDS).to_numpy()
    duration = (records["duration_min"].astype(float) / _USUAL_DURATION_MIN).fillna(1).clip(1 / 3, 3).to_numpy()
    return _BEST_FIT - beyond - behind + timing + category + np.log(duration) / 2


def log_odds(probability: NDArray) -> NDArray:
    """Turn probabilities into finite log-odds. An unknown one is even."""
    known = np.nan_to_num(np.asarray(probability, float), nan=0.5).clip(0.001, 0.999)
    return np.log(known / (1 - known))


def attribute(
    grid: Grid, events: pd.DataFrame, cells: pd.DataFrame, incidents: pd.DataFrame, excluded: Collection[int] = ()
) -> pd.DataFrame:
    """Return for each event the row of the `incident` that began it, or −1, and that cause's `probability`.

    `incidents` come from `merge_repeats`, and any of an incident's records can tie it to an event. An incident begins
    one event at most. An event has none unless its records together are likelier than not to have begun it. The
    rows in `excluded` begin none.
    """
    if incidents.empty:
        return pd.DataFrame({"incident": -1, "probability": np.nan}, pd.RangeIndex(len(events)))
    pairs = pinned_pairs(grid, events, cells, incidents, Tolerances())
    pairs = pairs.assign(incident=incidents["first_record"].to_numpy()[pairs["record"]])
    touching = touching_pairs(grid, events, cells, incidents, Tolerances())
    pairs = pairs[~pairs["incident"].isin(excluded)].merge(touching.rename(columns={"record": "incident"}))
    event = events.iloc[pairs["event"]]
    record = incidents.iloc[pairs["record"]].assign(
        **{name: incidents[name].to_numpy()[pairs["incident"]] for name in ("category", "duration_min")}
    )
    head = pd.Index(grid.stations["station"]).get_indexer(event["head_station"])
    traffic = log_odds(event.reindex(columns=["incident_probability"])["incident_probability"].to_numpy())
    ratio = log_likelihood_ratio(grid, record, head, minutes_into(grid, event["start"]), Lag.of(pairs, traffic))
    # The larger event wins a tie, so that a fragment beside a queue does not take that queue's incident.
    size = cells["event_id"].value_counts().reindex(event["event_id"]).to_numpy(float)
    pairs = pairs.assign(odds=np.exp(traffic + ratio), size=size)
    pairs = pairs.assign(rank=pairs["odds"] * np.sqrt(size)).sort_values("rank", ascending=False, kind="stable")
    return _likeliest(pairs.drop_duplicates(["event", "incident"]), len(events))


def _likeliest(pairs: pd.DataFrame, events: int) -> pd.DataFrame:
    """Pair off events and incidents in the order given. Incidents that began another event are no rivals."""
    chosen = np.full(events, -1)
    odds = np.full(events, np.nan)
    taken = set()
    pairs = pairs[pairs.groupby("event")["odds"].transform("sum") >= 1]
    for pair in pairs.itertuples():
        if chosen[pair.event] < 0 and pair.incident not in taken:
            chosen[pair.event] = pair.incident
            odds[pair.event] = pair.odds
            taken.add(pair.incident)
    rivals = pairs[~pairs["incident"].isin(taken)]
    together = odds + np.bincount(rivals["event"], rivals["odds"], events)
    named = together >= 1
    return pd.DataFrame(
        {"incident": np.where(named, chosen, -1), "probability": np.where(named, odds / (1 + together), np.nan)}
    )


def attribute_closures(grid: Grid, events: pd.DataFrame, cells: pd.DataFrame, closures: pd.DataFrame) -> NDArray:
    """Return for each event the row of the latest lane closure in which it began, or −1.

    A closure of a ramp or a shoulder counts only if the traffic shows a blockage.
    """
    chosen = np.full(len(events), -1)
    if closures.empty:
        return chosen
    pairs = pinned_pairs(grid, events, cells, closures, Tolerances())
    blockage = events.reindex(columns=["kind"])["kind"].to_numpy(object) == "blockage"
    pairs = pairs[blockage[pairs["event"]] | _closes_mainline(closures)[pairs["record"]]]
    pairs = pairs.sort_values("lag_min", key=abs, kind="stable").drop_duplicates("event")
    chosen[pairs["event"]] = pairs["record"]
    return chosen


def attribute_conditions(events: pd.DataFrame, conditions: pd.DataFrame) -> NDArray:
    """Return for each event the row of the shortest spell of weather or special event that it lies in, or −1.

    It must begin during the spell or just before, or spend half of its time in it.
    """
    chosen = np.full(len(events), -1)
    start, end = events["start"], events["end"]
    for row in np.argsort(-conditions["duration_min"].to_numpy(float), kind="stable"):
        first = conditions["start"].iloc[row]
        last = first + pd.Timedelta(minutes=conditions["duration_min"].iloc[row])
        shared = end.where(end < last, last) - start.where(start > first, first)
        chosen[(shared > pd.Timedelta(0)) & ((start >= first - _EARLY) | (shared >= (end - start) / 2))] = row
    return chosen


def _closes_mainline(closures: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the closures that take a running lane, or that do not say what they take."""
    words = closures.reindex(columns=["facility", "closed_lanes", "description"]).astype("string").fillna("")
    off_mainline = {name: column.str.contains(_OFF_MAINLINE, case=False) for name, column in words.items()}
    running_lane = words["closed_lanes"].str.contains(_RUNNING_LANE, case=False)
    running_lane |= words["description"].str.contains(r"\blanes?\b", case=False) & ~off_mainline["closed_lanes"]
    beside = off_mainline["facility"] | (off_mainline["closed_lanes"] | off_mainline["description"]) & ~running_lane
    return ~beside.to_numpy(bool)


def beginning_records(grid: Grid, events: pd.DataFrame, cells: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
    """Return for each event the `incident`, `category` and `description` of the incident or closure that began it."""
    incidents, closures = split_log(records)
    incident = attribute(grid, events, cells, incidents)["incident"].to_numpy()
    closure = attribute_closures(grid, events, cells, closures)
    rows = np.where(incident >= 0, incident, np.where(closure >= 0, len(incidents) + closure, -1))
    both = pd.concat([table[["incident", "category", "description"]].astype(object) for table in (incidents, closures)])
    return both.reset_index(drop=True).reindex(rows).set_axis(events.index)
