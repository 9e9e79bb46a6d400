"""What each measurement of a queue means. Users' calibrations depend on those meanings."""

import numpy as np
import pytest

from events.diagrams import day, diagram, options, over, put, recurrence
from events.street import GONE, NOON, NORMAL, plant
from sbrtf_cli.events.extent import queued_share
from sbrtf_cli.events.growth import NO_QUEUE, CellAssignment
from sbrtf_cli.events.queues import measure_cells, measure_queues


def measured(road, queue, **usual):
    assigned = CellAssignment(queue.astype(np.int32), np.ones(queue.shape, np.float32))
    return measure_queues(road, measure_cells(road, recurrence(road, **usual), assigned, 0, options()), options())


def slow_cells(grid, variables=tuple(NORMAL), **usual):
    """Measure all the cells below free flow as one queue."""
    road = diagram(grid, variables)
    return measured(road, np.where(road.speed < 1, 0, NO_QUEUE), **usual).iloc[0]


def test_each_measurement_covers_its_own_minutes_from_the_queues_start_or_end():
    grid, firsts, queue = day(3, noise=0.1), range(12, 270, 16), np.full((3, 288), NO_QUEUE)
    for number, first in enumerate(firsts):
        grid.values["speed"][1, 0, first : first + 12] /= 3
        queue[1, first : first + 12] = number
    road, (share, rarity) = diagram(grid), np.random.default_rng(0).uniform(0, 0.8, (2, 288))
    found = measured(road, queue, queue_share=share, front_rarity=rarity)
    (_, head, ahead), flow = road.speed, road.excess_flow[2]
    load = (road.observed["flow"] / road.capacity[:, None])[1:]
    for (_, row), first in zip(found.iterrows(), firsts, strict=True):
        last, drops = first + 11, road.flow_drop(np.full(4, 1), np.full(4, 2), first + np.array([0, 2, 4, 6]))
        wanted = {
            "fall": 1 - min(over(head, first, 0, 10), over(head, first, 5, 20)) / over(head, first, -15, -5),
            "front": over(ahead - head, first, 5, 20),
            "recovery": over(head, last, 5, 15) - over(head, last, -15, 0),
            "rebound": over(flow, last, -10, 10) - over(flow, first, 0, 15),
            "flow_fall": (over(load, first, -20, -5) - over(load, first, 0, 15)).max(),
            "flow_rise": over(load[1], last, -10, 10) - over(load[1], first, 0, 15),
            "flow_drop": drops[0],
            "peak_flow_drop": drops.max(),
            "slowdown_before": over(road.slowdown[1], first, -30, 0),
            "slowdown_ahead": over(road.slowdown[2], first, -15, 5),
            "queue_share": over(share, first, 0, 15),
            "front_rarity": rarity[first : first + 9].max(),
        }
        assert row[list(wanted)].to_dict() == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize(("speed", "head"), [(38, 2), (40, 1)])
def test_the_head_is_the_last_station_with_half_of_the_deepest_slowdown(speed, head):
    assert slow_cells(put(put(day(4), 1, 0, 6, speed=13), 2, 0, 6, speed=speed))["head"] == head


@pytest.mark.parametrize(("rarity", "head"), [(0.9, 4), (0.89, 5)])
def test_a_rare_front_is_the_head_though_traffic_is_slow_beyond_it(rarity, head):
    rarities = np.where(np.arange(7) == 4, rarity, 0)[:, None] + 1e-6
    assert slow_cells(put(day(7), slice(6), 0, 6, speed=13), front_rarity=rarities)["head"] == head


@pytest.mark.parametrize(("speed", "miles"), [(48, 3), (50, 2.5)])
def test_a_queues_length_includes_stations_past_its_head_only_if_they_are_queued(speed, miles):
    grid = put(put(put(day(7), 0, 0, 6, speed=55), slice(1, 5), 0, 6, speed=13), 5, 0, 6, speed=speed)
    assert slow_cells(grid)["max_queue_mi"] == miles


@pytest.mark.parametrize(("first", "after", "at_edge"), [(0, 6, True), (0, 5, False), (1, 6, False)])
def test_a_queue_is_at_the_edge_if_nothing_ahead_is_observed_at_its_start_or_its_end(first, after, at_edge):
    assert slow_cells(put(put(day(2), 0, 0, 6, speed=13), 1, first, after, **GONE))["at_edge"] == at_edge


def test_the_head_and_the_expected_speed_replace_readings_that_are_missing():
    grid = plant(put(day(3), 0, 0, 6, speed=13, flow=[200] * 3 + [400] * 3), slice(1, 3), 0, 0, NOON + 3, **GONE)
    found = slow_cells(put(grid, 0, -6, 0, **GONE))
    assert found[["fall", "rebound"]].tolist() == pytest.approx([0.8, 0.5])


def test_a_station_with_no_speed_gives_no_expected_speed():
    grid = put(day(2), 0, 0, 6, speed=np.nan, occupancy=0.4)
    assert np.isnan(slow_cells(grid)["expected_speed_mph"])


@pytest.mark.parametrize(("intervals", "head"), [((4, 0), 1), ((6, 0), 2), ((19, 1), 2), ((19, 3), 3)])
def test_the_head_moves_on_if_a_fifth_of_the_queue_stands_beyond_it_until_a_twentieth_does(intervals, head):
    grid = put(day(5), 1, 0, 20, speed=13)
    for station, length in zip((2, 3), intervals, strict=True):
        put(grid, station, 4, 4 + length, speed=13)
    assert slow_cells(grid)["head"] == head


def test_the_head_moves_on_if_most_of_the_road_affected_lies_beyond_it_however_mildly():
    assert slow_cells(put(put(day(5), 1, 0, 20, speed=10), [2, 3], 4, 20, speed=55))["head"] == 3


CRAWL_PACE = 1 / 0.16


@pytest.mark.parametrize(
    ("variables", "spacing", "speed", "queued_mi"),
    [
        (["speed", "occupancy"], 3, 32.5, 3),
        (["speed"], 1, 32.5, 1),
        (["speed"], 3, 32.5, 3 * (2 - 1) / (CRAWL_PACE - 1)),
        (["speed"], 3, 5, 3),
        (["speed"], 1, 52, (1.25 - 1) / (CRAWL_PACE - 1)),
    ],
    ids=["far detectors", "near detectors", "a long segment", "a full segment", "slow but not queued"],
)
def test_a_queue_fills_a_detectors_road_but_only_so_much_of_a_segment_as_its_travel_time_needs(
    variables, spacing, speed, queued_mi
):
    found = slow_cells(put(day(3, spacing=spacing), 1, 0, 6, speed=speed), variables)
    assert found[["queued_mi", "max_queue_mi"]].tolist() == pytest.approx([queued_mi, spacing], abs=1e-4)


@pytest.mark.parametrize(("baseline", "expected", "usual"), [(0.5, 0.4, 0.5), (0.4, 0.5, 0.5), (0.25, 0.25, 0.32)])
def test_a_segments_queue_is_measured_from_its_usual_travel_time(baseline, expected, usual):
    grid, normal = (put(day(1, spacing=3), 0, 0, 1, speed=65 * share) for share in (0.2, expected))
    share = queued_share(diagram(grid, ["speed"], normal), np.array([0]), np.array([NOON]), np.array([baseline]))
    assert share == pytest.approx([(5 - 1 / usual) / (CRAWL_PACE - 1 / usual)], abs=1e-4)


@pytest.mark.parametrize(
    ("between", "queued_mi"), [({}, 1), (GONE, 2), ({"speed": 40}, 1.5)], ids=["free", "unobserved", "queued"]
)
def test_a_queues_own_length_stops_at_a_freely_flowing_station(between, queued_mi):
    road = diagram(put(put(day(4), [0, 1, 3], 0, 6, speed=13), 2, 0, 6, **between))
    found = measured(road, np.where(road.speed < 0.3, 0, NO_QUEUE)).iloc[0]
    assert found[["queued_mi", "max_queue_mi"]].tolist() == [queued_mi, 2]


def test_a_queues_own_length_is_that_at_one_time():
    assert slow_cells(put(put(day(4), [2, 3], 0, 1, speed=13), [0, 1, 2], 1, 2, speed=13))["queued_mi"] == 1.5


@pytest.mark.parametrize(
    ("stations", "first", "after", "unseen"),
    [
        ([0, 1], -2, 0, [True, False]),
        ([0, 1], -1, 0, [False, False]),
        ([0, 1], 6, 8, [False, True]),
        ([0, 1], 6, 7, [False, False]),
        ([0], 6, 8, [False, False]),
    ],
)
def test_a_queue_is_cut_off_if_half_of_its_stations_are_silent_for_ten_minutes_beside_it(
    stations, first, after, unseen
):
    grid = put(put(day(4), slice(4), 0, 6, speed=13), stations, first, after, **GONE)
    assert slow_cells(grid)[["start_unseen", "end_unseen"]].tolist() == unseen


@pytest.mark.parametrize(("first", "unseen"), [(0, [True, False]), (282, [False, True])])
def test_a_queue_is_cut_off_by_either_end_of_the_readings(first, unseen):
    assert (
        slow_cells(plant(day(1), 0, 0, first, first + 6, speed=13))[["start_unseen", "end_unseen"]].tolist() == unseen
    )
