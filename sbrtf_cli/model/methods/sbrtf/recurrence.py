"""The priors of what recurs: each station's usual day, and how far its usual queue varies.

Both come from order statistics over days, so that one day's incident cannot move them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.model.methods.sbrtf.options import Options
from sbrtf_cli.tensors.slowdown import CRITICAL_OCCUPANCY, QUEUE_SLOWDOWN, free_flow_speed, occupancy_speed_share
from sbrtf_kernels.robust import nan_median, nan_quantile
from sbrtf_kernels.sampler.model import Calendar, Recurrence

FEWEST_DAYS = 3  # it takes this many to outvote an incident, or to make a queue usual
_SMOOTHING_MIN = 15
_LONE_DAY_MIN = 240  # a running median this long passes over most incidents
_PROFILE_MEMORY_MIN = 30
_USUAL_SHARE = 0.15  # of days
_ENTRY_RATE, _ENTRY_WEIGHT = 0.05, 50
_NARROWEST = 0.03


class UsualDays(NamedTuple):
    """The median day, and the lowest and highest levels that are common near each time: (P, S, G, T) each."""

    median: NDArray
    low: NDArray
    high: NDArray


def usual_days(values: NDArray, calendar: Calendar, weekend: NDArray, options: Options) -> UsualDays:
    """Find each station's usual days. `values` is (P, S, N, T) in traffic's units, and `weekend` marks its days."""
    interval_min = 1440 / values.shape[3]
    median, low, high = np.stack([_usual_days(cells, calendar, weekend, interval_min) for cells in values], axis=1)
    window = _width(2 * options.early_or_late_min + interval_min, interval_min)
    low = ndimage.minimum_filter1d(np.nan_to_num(low, nan=np.inf), window)
    high = ndimage.maximum_filter1d(np.nan_to_num(high, nan=-np.inf), window)
    return UsualDays(median, *(np.where(np.isnan(median), np.nan, bound) for bound in (low, high)))


def recurrence_priors(
    usual: UsualDays, centre: NDArray, scale: NDArray, variables: list[str], options: Options
) -> Recurrence:
    """Build the priors in the sampler's units, in which `centre` is 0 and `scale` is 1."""
    queued = _queued(usual, variables)
    lowest = usual.low.copy()
    highest = usual.high.copy()
    # Wherever a queue is usual, it may also fail to come.
    if "speed" in variables:
        p = variables.index("speed")
        highest[p] = np.where(
            queued, np.maximum(highest[p], free_flow_speed(usual.median[p])[:, None, None]), highest[p]
        )
    if "occupancy" in variables:
        p = variables.index("occupancy")
        lowest[p] = np.where(queued, np.minimum(lowest[p], CRITICAL_OCCUPANCY), lowest[p])
    median, low, high = ((part - centre) / scale for part in (usual.median, lowest, highest))
    bins = options.noise_bins if options.local_noise else 1
    allowed = np.max(queued.reshape(*median.shape[1:3], bins, -1), axis=3) & options.recurrent_state
    return Recurrence(
        profile_mean=median,
        profile_sd=np.array([getattr(options, name).profile_sd for name in variables]),
        profile_correlation=float(np.exp(-1440 / median.shape[3] / _PROFILE_MEMORY_MIN)),
        shift=np.nan_to_num((low + high) / 2 - median),
        # The two modes lie at the ends of the range, each a standard deviation and a half from its middle.
        spread=np.fmax((high - low) / 3, _NARROWEST),
        entry_prior=_ENTRY_WEIGHT * np.stack([_ENTRY_RATE * allowed, np.full(allowed.shape, 1 - _ENTRY_RATE)], axis=-1),
    )


def _usual_days(cells: NDArray, calendar: Calendar, weekend: NDArray, interval_min: float) -> NDArray:
    """Return one variable's usual day in each group, and the lowest and highest common levels: (3, S, G, T)."""
    result = np.full((3, len(cells), calendar.group.max() + 1, cells.shape[2]), np.nan, np.float32)
    pools: dict[bool, tuple[NDArray, ...]] = {}
    for group in np.unique(calendar.group[calendar.fitted]):
        days = calendar.fitted & (calendar.group == group)
        kind = bool(weekend[days].mean() > 0.5)
        if kind not in pools:
            pools[kind] = _pool(cells, calendar.fitted & (weekend == kind), calendar.fitted, interval_min)
        median, low, high = pools[kind]
        # Two votes draw a group of few days towards all weekdays, or all weekend days. A lone day keeps one.
        second = _running_median(cells[:, days][:, 0], interval_min) if days.sum() == 1 else median
        usual = nan_median(np.concatenate([cells[:, days], median[:, None], second[:, None]], axis=1), axis=1)
        usual = _smooth(usual, _width(_SMOOTHING_MIN, interval_min))
        result[:, :, group] = usual, np.fmin(low, usual), np.fmax(high, usual)
    return result


def _pool(cells: NDArray, days: NDArray, fitted: NDArray, interval_min: float) -> tuple[NDArray, ...]:
    """Return the median of these days, and the low and high levels that several of them reach: each (S, T)."""
    count = int(days.sum())
    votes = cells[:, days]
    if count < FEWEST_DAYS:
        extra = [nan_median(cells[:, fitted], axis=1)]
        if count == 1:
            extra.append(_running_median(votes[:, 0], interval_min))
        median = nan_median(np.concatenate([votes, np.stack(extra, axis=1)], axis=1), axis=1)
        return median, median, median
    share = np.clip((FEWEST_DAYS - 1) / (count - 1), _USUAL_SHARE, 0.5)
    return tuple(nan_quantile(votes, np.array([0.5, share, 1 - share]), axis=1))


def _running_median(day: NDArray, interval_min: float) -> NDArray:
    half = _width(_LONE_DAY_MIN, interval_min) // 2
    padded = np.pad(day, ((0, 0), (half, half)), mode="edge")
    return nan_median(np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1, axis=1))


def _queued(usual: UsualDays, variables: list[str]) -> NDArray:
    """Return whether a queue is common near each (S, G, T), by speed or else by occupancy."""
    share = np.full(usual.median.shape[1:], np.nan)
    if "occupancy" in variables:
        share = occupancy_speed_share(usual.high[variables.index("occupancy")])
    if "speed" in variables:
        median, low, _ = (part[variables.index("speed")] for part in usual)
        share = np.where(np.isnan(low), share, low / free_flow_speed(median)[:, None, None])
    return share <= 1 - QUEUE_SLOWDOWN


def _width(minutes: float, interval_min: float) -> int:
    """Return the odd number of intervals that these minutes cover."""
    return int(minutes / interval_min - 1) // 2 * 2 + 1 if minutes >= interval_min else 1


def _smooth(day: NDArray, width: int) -> NDArray:
    """Return a running mean along the last axis that passes over NaN."""
    known = ~np.isnan(day)
    sums, counts = (ndimage.convolve1d(part, np.ones(width)) for part in (np.nan_to_num(day), known.astype(day.dtype)))
    return np.divide(sums, counts, out=np.full_like(day, np.nan), where=counts > 0)
