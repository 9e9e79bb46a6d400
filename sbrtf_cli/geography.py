"""Distances and positions from latitude and longitude. Points are rows of (latitude, longitude) in degrees."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

KM_PER_MILE = 1.609344
HEADINGS = {"N": (1.0, 0.0), "S": (-1.0, 0.0), "E": (0.0, 1.0), "W": (0.0, -1.0)}
_MILES_PER_DEGREE = 69.09


def heading_of(corridor: str) -> tuple[float, float] | None:
    """Return a corridor's signed direction as (north, east), or None if it is no compass direction."""
    return HEADINGS.get(corridor.rpartition("-")[2])


def is_on_earth(points: Floats) -> NDArray[np.bool_]:
    """Return whether each point is in range. A coordinate of exactly 0 stands for a missing one."""
    return (np.abs(points) <= [90, 180]).all(axis=-1) & (points != 0).all(axis=-1)


def displacement(start: Floats, end: Floats) -> Floats:
    """Return the miles north and east from `start` to `end`, taking the earth as flat between them."""
    north, east = np.moveaxis(end - start, -1, 0)
    shrink = np.cos(np.radians((start[..., 0] + end[..., 0]) / 2))
    return _MILES_PER_DEGREE * np.stack([north, east * shrink], axis=-1)


def distance_mi(start: Floats, end: Floats) -> Floats:
    return np.linalg.norm(displacement(start, end), axis=-1)


def course_along(points: Floats) -> Floats:
    """Return the mean direction, north and east, from the first half of the points to the second.

    Each pair counts alike, so that one stray point does not decide it. Its length is 1 if they all agree.
    """
    half = len(points) // 2
    steps = displacement(points[:half], points[len(points) - half :])
    return (steps / np.fmax(np.linalg.norm(steps, axis=1, keepdims=True), 1e-9)).sum(axis=0) / max(half, 1)


def order_along_road(points: Floats) -> NDArray[np.intp]:
    """Return the order of the points from one end of their road to the other.

    The points' minimum spanning tree follows the road round its bends, and the road's ends lie farthest apart on that
    tree.
    """
    from scipy.sparse import csgraph

    links = csgraph.minimum_spanning_tree(distance_mi(points[:, None], points[None]) + 1e-6)
    end = csgraph.dijkstra(links, directed=False, indices=0).argmax()
    return np.argsort(csgraph.dijkstra(links, directed=False, indices=end), kind="stable")


def project(points: Floats, line: Floats) -> tuple[Floats, Floats]:
    """Project each point onto each leg of a line, and return how far along the leg it is and how far to its side.

    The first is a share of the leg, below 0 before its start and above 1 past its end. Both are (point, leg).
    """
    legs = displacement(line[:-1], line[1:])
    reach = displacement(line[None, :-1], points[:, None])
    share = (reach * legs).sum(axis=-1) / (legs**2).sum(axis=-1)
    return share, np.linalg.norm(reach - share[..., None] * legs, axis=-1)
