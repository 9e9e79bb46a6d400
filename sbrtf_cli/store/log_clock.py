"""Checking whether an incident log's times are whole hours off those of the traffic data."""

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from sbrtf_cli.store.reader import Store

SHIFTS_H = np.arange(-14, 15)
_DAYS, _CORRIDORS = 56, 4  # enough to tell, and a bound on the time that this takes
_MIN_INCIDENTS, _MIN_HITS = 10, 6
_UPSTREAM_MI, _DOWNSTREAM_MI = 1.0, 0.1
_SUDDEN_DROP_MPH = 15
_WINDOW_MIN = 30
_MIN_RATIO_TO_UNSHIFTED = 2.5


def estimate_clock_offset(store: Store, incidents: pd.DataFrame) -> tuple[int, int, int] | None:
    """Return the hours by which the log seems to need shifting, or None if it needs none.

    With the hours come the numbers of incidents that meet a slowdown with the shift and without it.
    """
    hits = slowdowns_by_shift(store, incidents)
    best, unshifted = hits.argmax(), hits[SHIFTS_H == 0][0]
    # Rush hours give any log some hits at any shift, so the best must stand out from the others too.
    others = np.median(hits)
    if hits[best] < max(_MIN_HITS, _MIN_RATIO_TO_UNSHIFTED * unshifted, others + 4 * np.sqrt(others + 1)):
        return None
    return int(SHIFTS_H[best]), int(hits[best]), int(unshifted)


def slowdowns_by_shift(store: Store, incidents: pd.DataFrame) -> NDArray[np.int64]:
    """Count, for each of SHIFTS_H, the incidents with an unusual fall in speed just upstream at that time."""
    hits = np.zeros(len(SHIFTS_H), np.int64)
    placed = incidents[incidents["corridor"].isin(store.corridors()) & incidents["postmile"].notna()]
    if len(placed) < _MIN_INCIDENTS:
        return hits
    for corridor in placed["corridor"].value_counts().index[:_CORRIDORS]:
        first, last = store.span(corridor)
        log = placed[(placed["corridor"] == corridor) & placed["start"].between(first, last)]
        log = log[log["start"] > log["start"].max() - pd.Timedelta(days=_DAYS)]
        if len(log):
            hits += _count_slowdowns(store, corridor, log)
    return hits


def _count_slowdowns(store: Store, corridor: str, log: pd.DataFrame) -> NDArray[np.int64]:
    stations = store.stations(corridor).dropna(subset="postmile")
    stations = stations[(stations["lane_type"] == "ML") & stations["station"].isin(store.stations_with_data(corridor))]
    if stations.empty:
        return np.zeros(len(SHIFTS_H), np.int64)
    first = log["start"].min().normalize() - pd.Timedelta(days=1)
    days, step = (log["start"].max() - first).days + 2, pd.Timedelta(minutes=store.interval_min or 5)
    falls = _sudden_slowdowns(_speeds(store, corridor, pd.Index(stations["station"]), first, days, step), first, step)
    hits = np.zeros(len(SHIFTS_H), np.int64)
    for start, postmile in zip(log["start"], log["postmile"], strict=True):
        behind = ((postmile - stations["postmile"]) * stations["travel"]).to_numpy()
        near = (behind >= -_DOWNSTREAM_MI) & (behind <= np.fmax(_UPSTREAM_MI, stations["length_mi"].to_numpy()))
        slots = (start - first) // step + SHIFTS_H * (pd.Timedelta(hours=1) // step)
        hits += falls[np.ix_(near, slots)].any(axis=0)
    return hits


def _speeds(store: Store, corridor: str, ids: pd.Index, first: pd.Timestamp, days: int, step: pd.Timedelta) -> NDArray:
    """Return the observed speeds by station, day and interval."""
    speeds = np.full((len(ids), pd.Timedelta(days=days) // step), np.nan, np.float32)
    for batch in store.observations(corridor, first, first + pd.Timedelta(days=days), list(ids)):
        rows = pa.Table.from_batches([batch]).select(["timestamp", "speed_mph", "observed_pct"]).to_pandas()
        station = ids.get_indexer(batch["station"].dictionary.to_pylist())[batch["station"].indices.to_numpy()]
        real = rows["speed_mph"].where((rows["speed_mph"] > 0) & (rows["observed_pct"] != 0))
        speeds[station, (rows["timestamp"] - first) // step] = real
    return speeds.reshape(len(ids), days, pd.Timedelta(days=1) // step)


def _sudden_slowdowns(speeds: NDArray, first: pd.Timestamp, step: pd.Timedelta) -> NDArray[np.bool_]:
    """Return, by station and time, whether speed relative to the median day drops sharply at that time."""
    weekend = pd.date_range(first, periods=speeds.shape[1]).day_of_week >= 5
    by_day = pd.DataFrame(speeds.transpose(1, 0, 2).reshape(len(weekend), -1))
    excess = (by_day - by_day.groupby(weekend).transform("median")).to_numpy()
    series = pd.DataFrame(np.hstack(list(excess.reshape(len(weekend), len(speeds), -1))).T)
    window = max(pd.Timedelta(minutes=_WINDOW_MIN) // step, 1)
    mean = series.rolling(window, min_periods=1).mean()
    return (mean.shift(1 + window // 3) - mean.shift(1 - window) > _SUDDEN_DROP_MPH).to_numpy().T
