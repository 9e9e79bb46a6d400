"""Which slow cells are linked into one queue."""

import numpy as np
import pytest

from events.diagrams import day, options
from sbrtf_cli.events.linking import Linker


def queues(column, grid):
    """Count the queues in one interval. Each station is slow (#), free (.) or unobserved (?)."""
    cells = np.array(list(column))[:, None]
    return len(set(Linker(grid, options()).label(cells == "#", cells != "?").ravel()) - {0})


@pytest.mark.parametrize(
    ("column", "spacing", "count"),
    [
        ("#.#", 0.6, 1),
        ("#.#", 0.65, 2),
        ("#..#", 0.3, 2),
        ("#?.#", 0.7, 2),
        ("#.?#", 0.7, 2),
        ("#??#", 1, 1),
        ("#??#", 1.1, 2),
    ],
)
def test_a_queue_crosses_one_near_free_station_or_two_unobserved_miles(column, spacing, count):
    assert queues(column, day(len(column), spacing=spacing)) == count


@pytest.mark.parametrize(("spacing", "count"), [(2.5, 1), (2.6, 2)])
def test_a_queue_crosses_two_miles_with_no_station(spacing, count):
    grid = day(2, spacing=spacing)
    grid.stations["length_mi"] = 0.5
    assert queues("##", grid) == count
