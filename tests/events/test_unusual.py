"""Which queues are listed for being unusual, whatever began them."""

import numpy as np
import pytest

from events.diagrams import FREE, day, diagram, options, put, recurrence
from events.street import NO_INCIDENTS, NOON, found, listed, plant, rush_hours, street
from sbrtf_cli.events.growth import NO_QUEUE, CellAssignment
from sbrtf_cli.events.unusual import excess_mile_hours, link_unusual_queues, unusual_cells

FIRST_GRADUAL = 7
CELL_MILE_HOURS = 0.5 / 12


@pytest.mark.parametrize(
    ("stations", "after", "speed", "event", "delay"),
    [
        (slice(3, 6), 230, 35, ["16:40", "19:10", "s5"], 90 * 200 * (1 / 35 - 1 / 65)),
        (slice(6, 9), 230, 15, ["16:40", "19:10", "s8"], 90 * 200 * (1 / 15 - 1 / 35)),
        (slice(6, 9), 250, 35, ["19:10", "20:50", "s8"], 60 * 200 * (1 / 35 - 1 / 65)),
    ],
    ids=["longer", "deeper", "later"],
)
def test_a_daily_queue_that_is_far_worse_than_usual_is_an_event_for_its_excess(stations, after, speed, event, delay):
    grid = plant(rush_hours(street()), stations, 3, 200, after, speed=speed)
    columns = "start", "end", "head_station", "delay_veh_h", "score"
    ((*figures, score),) = listed(grid, *columns, normal=rush_hours(street()), weights=NO_INCIDENTS)
    assert figures == [*event, pytest.approx(delay, abs=0.1)]
    assert score < options().min_score


def test_a_rush_hour_that_is_somewhat_worse_than_usual_is_no_event():
    grid = plant(rush_hours(street()), slice(6, 9), 3, 200, 230, speed=29)
    assert found(grid, normal=rush_hours(street()), weights=NO_INCIDENTS).events.empty


@pytest.mark.parametrize(("first", "after", "events"), [(194, 230, 0), (200, 236, 0), (200, 237, 0), (200, 238, 1)])
def test_a_rush_hour_may_be_half_an_hour_early_or_late(first, after, events):
    """Each extra interval adds 0.11 to the excess, of which 0.4 is needed, and 0.2 beyond the half hour."""
    grid = plant(rush_hours(street()), slice(6, 9), 3, first, after, speed=35)
    assert len(found(grid, normal=rush_hours(street()), weights=NO_INCIDENTS).events) == events


def test_what_a_method_expects_of_a_holiday_neither_lists_a_rush_hour_nor_hides_a_queue():
    """On day 3 it expects no rush hour, and slow traffic at noon."""
    normal = plant(
        plant(rush_hours(street()), slice(6, 9), 3, 200, 230, speed=FREE), slice(6, 9), 3, NOON, 170, speed=35
    )
    grid = plant(rush_hours(street()), slice(6, 9), 3, NOON, 170, speed=25)
    assert listed(grid, "start", "end", normal=normal, weights=NO_INCIDENTS) == [["12:00", "14:10"]]


@pytest.mark.parametrize(
    ("speed", "heavy_day", "baseline", "pace"),
    [
        (0.25, 0.5, 1, 2),
        (0.25, 1, 0.5, 2),
        (0.39, 0.5, 1, 1 / 0.39 - 2),
        (0.41, 0.5, 1, 0),
        (0.25, 1, 0.2, 0),
        (0, 1, 1, 19),
    ],
)
def test_the_excess_is_the_travel_time_added_to_a_heavy_day_and_to_the_baseline(speed, heavy_day, baseline, pace):
    road = diagram(put(day(1), 0, 0, 1, speed=speed * FREE))
    cell = np.array([0]), np.array([NOON]), np.array([baseline])
    excess = excess_mile_hours(road, recurrence(road, heavy_day=heavy_day), *cell)
    assert excess == pytest.approx([pace * CELL_MILE_HOURS], abs=1e-5)


@pytest.mark.parametrize(
    ("speed", "heavy_day", "expected", "unusual"),
    [
        (0.39, 0.5, 0.4, True),
        (0.39, 0.5, 0.38, False),
        (0.41, 0.5, 0.6, False),
        (0.89, 1, 1, True),
        (0.91, 1, 1, False),
        (0.89, 0.88, 1, False),
        (0.6, 0.7, 0.76, True),
        (0.6, 0.7, 0.74, False),
    ],
)
def test_a_cell_is_unusual_far_below_a_heavy_day_or_just_below_it_where_no_queue_is_expected(
    speed, heavy_day, expected, unusual
):
    grid, normal = (put(day(1), 0, 0, 1, speed=share * FREE) for share in (speed, expected))
    road = diagram(grid, normal=normal)
    assert unusual_cells(road, recurrence(road, heavy_day=heavy_day), options())["time"].tolist() == [NOON] * unusual


def linked(grid, *queues, probability=1.0, **changes):
    """Each cell's queue from noon on. `queues` gives the stations of each onset's queue, which lasts an hour."""
    queue = np.full(grid.shape[::2], NO_QUEUE, np.int32)
    for number, stations in enumerate(queues):
        put(grid, stations, 0, 12, speed=13)
        queue[stations, NOON : NOON + 12] = number
    road = diagram(grid, probability=probability)
    assigned = CellAssignment(queue, np.ones(queue.shape, np.float32))
    link_unusual_queues(road, recurrence(road), assigned, FIRST_GRADUAL, options(**changes))
    return queue[:, NOON:]


@pytest.mark.parametrize("too_little", [{"min_excess": 0.51}, {"probability": 0.05}, {"min_slowdown": 0.81}])
def test_a_gradual_queue_needs_enough_excess_and_a_flagged_cell_and_takes_its_slow_edges(too_little):
    grid = put(day(1), 0, 0, 6, speed=[55, 13, 13, 13, 55, 60])
    assert linked(grid, min_excess=0.49)[0, :6].tolist() == [FIRST_GRADUAL] * 5 + [NO_QUEUE]
    assert (linked(grid, **too_little) == NO_QUEUE).all()


@pytest.mark.parametrize(
    ("station", "first", "after", "joined"),
    [(2, 3, 6, [3, 4, 5]), (2, 2, 7, [3, 4, 5, 6]), (2, 1, 6, []), (5, 3, 6, []), (4, 12, 14, list(range(14)))],
    ids=["behind it", "mostly after it formed", "as it formed", "past its head", "after it"],
)
def test_a_small_part_at_the_edge_of_an_onsets_queue_joins_it_without_moving_its_start_or_head(
    station, first, after, joined
):
    queue = linked(put(day(6), station, first, after, speed=26), [3, 4])
    assert np.flatnonzero(queue[station] == 0).tolist() == joined
    assert queue.max() == 0


@pytest.mark.parametrize(("stations", "after"), [([0, 1, 2], 20), ([5], 12)], ids=["larger", "past its head"])
def test_a_large_part_that_cannot_join_is_a_queue_of_its_own(stations, after):
    queue = linked(put(day(6), stations, 3, after, speed=13), [3, 4])
    assert (queue[stations, 3:after] == FIRST_GRADUAL).all()
    assert (queue == 0).sum() == 24


def test_a_large_part_that_joins_is_not_a_queue_of_its_own_too():
    assert linked(put(day(6), 2, 3, 12, speed=13), [3, 4])[2, 3:12].tolist() == [0] * 9


@pytest.mark.parametrize("larger", [0, 1])
def test_a_part_between_two_queues_joins_the_larger(larger):
    queues = [[1], [3, 4]] if larger else [[3, 4], [1]]
    assert linked(put(day(6), 2, 3, 6, speed=26), *queues)[2, 4] == larger
