"""Each rule that tells a lone jump from a queue, just inside its limit and just outside."""

import numpy as np
import pytest

from events.diagrams import FREE, day, diagram, options, put, recurrence
from events.street import GONE, NOON
from sbrtf_cli.events.jumps import lone_jumps


def jump(slowdown=0.5, count=6, drop=0.0, station=1, spacing=0.5):
    return put(day(3, spacing=spacing), station, 0, count, speed=FREE * (1 - slowdown), flow=400 * (1 - drop))


def faulty(grid, variables=("flow", "speed"), queue_share=0):
    """The intervals from noon that are lone jumps."""
    road = diagram(grid, variables)
    return (np.nonzero(lone_jumps(road, recurrence(road, queue_share), options()))[1] - NOON).tolist()


@pytest.mark.parametrize(
    ("fault", "queue"),
    [
        ({"slowdown": 0.26}, {"slowdown": 0.24}),
        ({"count": 5}, {"count": 4}),
        ({"spacing": 1}, {"spacing": 1.1}),
        ({"drop": 0.055}, {"drop": 0.065}),
        ({"slowdown": 0.69, "drop": 0.025}, {"slowdown": 0.71, "drop": 0.025}),
        ({"slowdown": 0.71, "drop": 0.015}, {"slowdown": 0.71, "drop": 0.025}),
    ],
    ids=["slow", "lasting", "near a station", "flow held", "no crawl", "a crawl with steady flow"],
)
def test_a_lone_jump_must_be(fault, queue):
    assert faulty(jump(**fault))
    assert not faulty(jump(**queue))


@pytest.mark.parametrize(("slowdown", "drop", "fault"), [(0.61, 0.11, True), (0.59, 0.11, False), (0.61, 0.13, False)])
def test_where_queues_are_usual_a_lone_jump_must_be_deep_with_no_blockage_of_flow(slowdown, drop, fault):
    assert bool(faulty(jump(slowdown, drop=drop), queue_share=0.5)) == fault


@pytest.mark.parametrize("neighbour", [0, 2])
@pytest.mark.parametrize(("slowdown", "fault"), [(0.09, True), (0.11, False)])
def test_a_neighbour_with_a_fifth_of_the_slowdown_confirms_a_queue(neighbour, slowdown, fault):
    assert bool(faulty(put(jump(), neighbour, 0, 6, speed=FREE * (1 - slowdown)))) == fault


def test_a_short_gap_does_not_end_a_lone_jump_but_a_normal_reading_does():
    assert faulty(put(jump(), 1, 2, 4, **GONE)) == list(range(6))
    assert not faulty(put(jump(), 1, 2, 4, speed=FREE))


def test_a_station_with_no_neighbour_upstream_is_judged_only_if_it_is_the_first_and_has_flow():
    assert faulty(jump(station=0))
    assert not faulty(jump(station=0), ["speed"])
    assert not faulty(put(jump(), 0, 0, 6, **GONE))
