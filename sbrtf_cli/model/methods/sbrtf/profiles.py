"""The prior of the profiles: each station's usual day, from medians that one day's incident cannot move."""

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.model.methods.sbrtf.options import Options
from sbrtf_kernels.robust import nan_median
from sbrtf_kernels.sampler.model import Calendar, ProfilePrior
from sbrtf_kernels.windows import circular_mean

_FEWEST_DAYS = 3  # it takes this many to outvote an incident
_SMOOTHING_MIN = 15
_LONE_DAY_MIN = 240  # a running median this long passes over most incidents
_PROFILE_MEMORY_MIN = 30


def usual_days(cells: NDArray, calendar: Calendar, weekend: NDArray) -> NDArray:
    """Return one variable's usual day in each group, (S, N, T) to (S, G, T). `weekend` marks its days."""
    usual = np.full((len(cells), calendar.group.max() + 1, cells.shape[2]), np.nan, np.float32)
    pools: dict[bool, NDArray] = {}
    for group in np.unique(calendar.group[calendar.fitted]):
        days = calendar.fitted & (calendar.group == group)
        kind = bool(weekend[days].mean() > 0.5)
        if kind not in pools:
            pools[kind] = _median_day(cells, calendar.fitted & (weekend == kind), calendar.fitted)
        # Two votes draw a group of few days towards all weekdays, or all weekend days. A lone day keeps one.
        second = _running_median(cells[:, days][:, 0]) if days.sum() == 1 else pools[kind]
        median = nan_median(np.concatenate([cells[:, days], pools[kind][:, None], second[:, None]], axis=1), axis=1)
        usual[:, group] = circular_mean(median, _width(_SMOOTHING_MIN, cells.shape[2]))
    return usual


def profile_prior(usual: NDArray, variables: list[str], options: Options) -> ProfilePrior:
    """Build the prior around the usual days, (P, S, G, T), which are in the sampler's units."""
    return ProfilePrior(
        mean=usual,
        sd=np.array([getattr(options, name).profile_sd for name in variables]),
        correlation=float(np.exp(-1440 / usual.shape[3] / _PROFILE_MEMORY_MIN)),
    )


def _median_day(cells: NDArray, days: NDArray, fitted: NDArray) -> NDArray:
    """Return the median of these days, (S, T). Where they are few, the median of all days has a vote."""
    votes = [cells[:, days]]
    if days.sum() < _FEWEST_DAYS:
        votes.append(nan_median(cells[:, fitted], axis=1)[:, None])
    if days.sum() == 1:
        votes.append(_running_median(votes[0][:, 0])[:, None])
    return nan_median(np.concatenate(votes, axis=1), axis=1)


def _running_median(day: NDArray) -> NDArray:
    half = _width(_LONE_DAY_MIN, day.shape[1]) // 2
    padded = np.pad(day, ((0, 0), (half, half)), mode="edge")
    return nan_median(np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1, axis=1))


def _width(minutes: float, intervals_a_day: int) -> int:
    """Return the odd number of intervals that these minutes cover."""
    return max(int(minutes * intervals_a_day / 1440 - 1), 0) // 2 * 2 + 1
