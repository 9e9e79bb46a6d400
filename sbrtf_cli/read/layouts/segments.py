"""Putting a road's segments in the order of travel, from the coordinates of their starts and ends."""

from graphlib import CycleError, TopologicalSorter

import numpy as np

from sbrtf_cli.geography import Floats, distance_mi

_SAME_POINT_MI = 0.002  # coordinates have five decimals


def chain(starts: Floats, ends: Floats, lengths: Floats) -> list[int]:
    """Return the segments of the through road in order. Those that branch off it or rejoin it are left out.

    A ring starts with the first of its segments as given.
    """
    gaps = distance_mi(ends[:, None], starts[None])
    np.fill_diagonal(gaps, np.inf)
    meets = gaps < _SAME_POINT_MI
    before = {segment: set(np.flatnonzero(meets[:, segment]).tolist()) for segment in range(len(starts))}
    order = _without_rings(before)
    taken = np.zeros(len(starts), bool)
    pieces = []
    while order:
        piece = _longest_run(order, before, lengths)
        if not (meets[taken, piece[0]].any() or meets[piece[-1], taken].any()):
            pieces.append(piece)
        taken[piece] = True
        order = [segment for segment in order if not taken[segment]]
    return _across_gaps(pieces, gaps)


def _without_rings(before: dict[int, set[int]]) -> list[int]:
    """Cut each ring open, and return the segments so that each comes after those that lead into it."""
    while True:
        try:
            return list(TopologicalSorter(before).static_order())
        except CycleError as error:
            ring = error.args[1]
            before[min(ring)] -= set(ring)


def _longest_run(order: list[int], before: dict[int, set[int]], lengths: Floats) -> list[int]:
    """Return the longest run of these segments in which each starts where the last one ends."""
    miles: dict[int, float] = {}
    previous: dict[int, int | None] = {}
    for segment in order:
        best = previous[segment] = max(sorted(before[segment] & miles.keys()), key=miles.__getitem__, default=None)
        miles[segment] = lengths[segment] + (0 if best is None else miles[best])
    run = [max(reversed(order), key=miles.__getitem__)]
    while (best := previous[run[-1]]) is not None:
        run.append(best)
    return run[::-1]


def _across_gaps(pieces: list[list[int]], gaps: Floats) -> list[int]:
    """Join the pieces of a road into one, the shortest gap from an end to a start first."""
    between = gaps[np.ix_([piece[-1] for piece in pieces], [piece[0] for piece in pieces])]
    np.fill_diagonal(between, np.inf)
    last = 0
    for _ in pieces[1:]:
        last, following = map(int, np.unravel_index(between.argmin(), between.shape))
        pieces[last] = pieces[last] + pieces[following]
        between[last] = between[following]
        between[following] = between[:, following] = between[last, last] = np.inf
    return pieces[last]
