"""The chain's starting point: factors fitted to the median week, which outliers do not affect."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sbrtf_kernels.robust import MAD_TO_SD, nan_median
from sbrtf_kernels.sampler.model import Calendar, Factors
from sbrtf_kernels.sampler.profiles import sum_low_rank

_ROUNDS = 60
_PENALTY = 1e-3


def median_week(values: NDArray, calendar: Calendar, usual: NDArray | None = None) -> NDArray:
    """Return each weekday's median day, (S, N, T) to (S, D, T), with 0 in a slot that the site never observed.

    One or two days cannot outvote an outlier, so the median day has a vote too, and for a lone day its group's.
    Where a whole group has so few, its `usual` day (S, G, T) stands in, if given.
    """
    week = np.zeros((len(values), calendar.weekday.max() + 1, values.shape[2]), np.float32)
    median_day = nan_median(values[:, calendar.fitted], axis=1)[:, None]
    for weekday in np.unique(calendar.weekday[calendar.fitted]):
        days = calendar.fitted & (calendar.weekday == weekday)
        group = calendar.group[days][0]
        if usual is not None and (calendar.fitted & (calendar.group == group)).sum() <= 2:
            week[:, weekday] = usual[:, group]
            continue
        votes = [values[:, days], median_day]
        if days.sum() == 1:
            votes.append(nan_median(values[:, calendar.fitted & (calendar.group == group)], 1)[:, None])
        week[:, weekday] = nan_median(np.concatenate(votes, axis=1), axis=1)
    return np.nan_to_num(week)


def _least_squares(moments: NDArray, first: NDArray, second: NDArray, sizes: NDArray) -> tuple[NDArray, NDArray]:
    """Solve for one factor given the other two, as columns of unit root mean square and their sizes.

    An equal ridge on all three factors costs each component size^(2/3). So components do not grow to cancel each
    other, and one pattern is not split between several: those to spare shrink, and rank adaptation drops them.
    """
    ridge = _PENALTY * len(first) * len(second) * np.maximum(sizes, 1e-3) ** (-4 / 3)
    gram = (first.T @ first) * (second.T @ second) + np.diag(ridge)
    factor = moments @ np.linalg.inv(gram)
    sizes = np.sqrt(np.einsum("nr,nr->r", factor, factor) / len(factor))
    return np.divide(factor, sizes, out=np.ones_like(factor), where=sizes > 1e-12), sizes


def start_factors(week: NDArray, weeks: int, rank: int, rng: Generator) -> Factors:
    """Fit CP factors to the median week (S, D, T) by alternating least squares.

    The largest component comes first, and every week is alike.
    """
    flat = week.reshape(-1, week.shape[2]).astype(float)
    scale = flat.std() or 1.0
    flat, sizes = flat / scale, np.ones(rank)
    site, weekday = rng.standard_normal((len(week), rank)), 1 + rng.standard_normal((week.shape[1], rank))
    for _ in range(_ROUNDS):
        interval, sizes = _least_squares(flat.T @ (site[:, None] * weekday).reshape(-1, rank), site, weekday, sizes)
        reduced = (flat @ interval).reshape(*week.shape[:2], rank)
        site, sizes = _least_squares(np.einsum("sdr,dr->sr", reduced, weekday), weekday, interval, sizes)
        weekday, sizes = _least_squares(np.einsum("sdr,sr->dr", reduced, site), site, interval, sizes)
    order = np.argsort(-sizes)
    site, weekday, interval = (np.ascontiguousarray(factor[:, order]) for factor in (site, weekday, interval))
    return Factors(site, np.ones((weeks, rank)), weekday, interval, scale * sizes[order], np.ones(rank))


def random_factors(shape: tuple[int, ...], calendar: Calendar, rank: int, rng: Generator) -> Factors:
    """Draw small random components for data of shape (S, N, T)."""
    site, weekday, interval = (
        rng.standard_normal((rows, rank)) for rows in (shape[0], calendar.weekday.max() + 1, shape[2])
    )
    return Factors(
        site, np.ones((calendar.week.max() + 1, rank)), weekday, interval, np.full(rank, 0.05), np.ones(rank)
    )


def start_profile(usual: NDArray, factors: Factors, calendar: Calendar) -> NDArray:
    """Return what the factors leave of each group's usual day, (S, G, T); 0 where that day is unknown."""
    sums, days = sum_low_rank(factors, calendar, usual.shape[1])
    return np.nan_to_num(usual - sums / np.maximum(days, 1)[:, None])


def start_noise(values: NDArray, factors: Factors, profile: NDArray | None, calendar: Calendar, bins: int) -> NDArray:
    """Estimate robust noise levels (S, G, B) about the starting fit; one level for all where `bins` is 0."""
    week = ((factors.weight * factors.site)[:, None] * factors.weekday @ factors.interval.T).astype(np.float32)
    levels = np.full((len(values), calendar.group.max() + 1, max(bins, 1)), np.nan)
    for group in np.unique(calendar.group[calendar.fitted]):
        days = calendar.fitted & (calendar.group == group)
        normal = week if profile is None else week + profile[:, group, None].astype(np.float32)
        size = np.abs(values[:, days] - normal[:, calendar.weekday[days]]).transpose(0, 2, 1)
        levels[:, group] = MAD_TO_SD * nan_median(size.reshape(len(values), max(bins, 1), -1))
    typical = np.nan_to_num(nan_median(levels.ravel()), nan=1.0)
    return np.maximum(np.where(np.isnan(levels) | (bins == 0), typical, levels), 1e-3)
