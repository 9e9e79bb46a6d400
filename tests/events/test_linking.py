"""Which slow cells are linked into one queue."""

import numpy as np
import pytest

from events.diagrams import day, diagram, options, put
from events.street import GONE, NOON
from sbrtf_cli.events.linking import Linker


def queues(column, grid):
    """Count the queues in one interval. Each station is slow (#), queued as usual (=), free (.) or unobserved (?)."""
    cells = np.array(list(column))
    road = diagram(put(put(grid, np.isin(cells, ["#", "="]), 0, 1, speed=20), cells == "?", 0, 1, **GONE))
    labels = Linker(road, options()).label((cells == "#")[:, None], (slice(None), slice(NOON, NOON + 1)))
    return len(set(labels.ravel()) - {0})


@pytest.mark.parametrize(
    ("column", "spacing", "count"),
    [
        ("#=#", 0.6, 1),
        ("#=#", 0.65, 2),
        ("#.#", 0.3, 2),
        ("#==#", 0.3, 2),
        ("#?.#", 0.7, 2),
        ("#.?#", 0.7, 2),
        ("#??#", 1, 1),
        ("#??#", 1.1, 2),
    ],
)
def test_a_queue_crosses_one_near_queued_station_or_two_unobserved_miles_but_no_free_one(column, spacing, count):
    assert queues(column, day(len(column), spacing=spacing)) == count


@pytest.mark.parametrize(("spacing", "count"), [(2.5, 1), (2.6, 2)])
def test_a_queue_crosses_two_miles_with_no_station(spacing, count):
    grid = day(2, spacing=spacing)
    grid.stations["length_mi"] = 0.5
    assert queues("##", grid) == count


def test_queues_do_not_join_across_free_road_where_the_readings_stop():
    road = diagram(put(put(day(4), [0, 3], 0, 6, speed=20), slice(4), 6, 144, **GONE))
    assert Linker(road, options()).label_cells(*road.queued.nonzero()).max() == 2


@pytest.mark.parametrize("seed", range(3))
def test_cells_get_the_labels_that_the_whole_diagram_gives(seed):
    rng = np.random.default_rng(seed)
    grid = day(6)
    for station, minute in rng.integers([0, -140], [6, 140], (60, 2)):
        put(grid, station, minute, minute + 2, **GONE if rng.random() < 0.3 else {"speed": 20})
    road = diagram(grid)
    linker = Linker(road, options())
    whole = linker.label(road.queued, (slice(None), slice(None)))
    assert whole.max() > 10
    np.testing.assert_array_equal(linker.label_cells(*road.queued.nonzero()), whole[road.queued])
