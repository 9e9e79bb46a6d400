"""How usual a queue is, judged from the other days."""

import numpy as np
import pytest

from events.diagrams import FREE, diagram
from events.street import GONE, NOON, plant, street
from sbrtf_cli.events.recurrence import QueueRecurrence, UsualQueues


def measured(grid):
    return QueueRecurrence.of(diagram(grid), bridge_mi=2)


def queue(grid, stations, days, first=NOON, after=NOON + 3, speed=20):
    return plant(grid, stations, days, first, after, speed=speed)


@pytest.mark.parametrize(("days", "share"), [([1], 0), ([0, 1], 0), ([1, 2], 0.5), ([5, 6], 0)])
def test_a_queue_recurs_if_two_other_days_of_the_same_type_have_it(days, share):
    assert measured(queue(street(1, 7), 0, days)).queue_share[0, NOON] == share


def test_queues_within_half_an_hour_are_at_the_same_time():
    share = measured(queue(street(1, 5), 0, [1, 2], after=NOON + 1)).queue_share[0, :288]
    assert np.flatnonzero(share).tolist() == list(range(NOON - 6, NOON + 7))


def test_a_day_counts_only_where_it_was_observed():
    grid = plant(queue(street(1, 5), 0, [1, 2, 3]), 0, 3, NOON, NOON + 1, **GONE)
    assert measured(grid).queue_share[0, NOON] == pytest.approx(2 / 3)


@pytest.mark.parametrize(("days", "quantile"), [(42, 0.1), (7, 2 / 5), (3, 0.5)])
def test_a_slow_day_is_one_in_ten_but_two_days_at_least_and_half_at_most(days, quantile):
    grid = street(1, days)
    weekdays = np.flatnonzero(~grid.weekend)
    grid.values["speed"][0, weekdays, NOON] = np.linspace(20, 60, len(weekdays))
    assert measured(grid).slow_day[0, NOON] * FREE == pytest.approx(20 + 40 * quantile)


@pytest.mark.parametrize(
    ("between", "lag", "share"), [({"speed": 20}, 1, 1), ({"speed": 20}, 2, 0), (GONE, 0, 1), ({}, 0, 0)]
)
def test_a_queue_that_reaches_a_usual_one_is_as_usual(between, lag, share):
    grid = plant(queue(street(3, 5), 2, slice(None)), 1, 0, NOON + lag, NOON + lag + 1, **between)
    assert measured(grid).bottleneck_share[0, NOON] == share


@pytest.mark.parametrize(
    ("own", "ahead", "intervals", "front"),
    [(45, 55, 3, True), (45, 54.5, 3, False), (20, 45, 3, False), (20, 65, 2, False)],
    ids=["front", "small step", "still queued", "passing wave"],
)
def test_a_front_is_a_lasting_step_up_in_speed_out_of_the_queue(own, ahead, intervals, front):
    grid = queue(queue(street(2, 5), 0, 0, after=NOON + intervals, speed=own), 1, 0, speed=ahead)
    assert measured(grid).front_rarity[0, NOON] == front


def test_no_front_is_seen_across_a_long_gap():
    assert measured(queue(street(3, 5, spacing=3), 0, 0)).front_rarity[0, NOON] == 1
    grid = plant(queue(street(3, 5, spacing=3), 0, 0), 1, 0, 0, 288, **GONE)
    assert measured(grid).front_rarity[0, NOON] == 0


def test_a_front_behind_a_dead_station_is_as_usual_as_that_stations():
    grid = plant(queue(queue(street(3, 5), 1, [1, 2, 3]), 0, 0), 1, 0, 0, 288, **GONE)
    assert measured(grid).front_rarity[0, NOON] == 0.25


def test_one_day_is_judged_by_the_usual_queues_of_earlier_weeks():
    usual = UsualQueues.of(diagram(queue(street(2, 7), 0, [0, 1, 2])), bridge_mi=2)
    today = QueueRecurrence.of(diagram(queue(street(2, 1), 0, 0)), 2, usual)
    assert (today.queue_share[0, NOON], today.front_rarity[0, NOON]) == pytest.approx((3 / 5, 4 / 7))


def heavy_mph(grid, day=0, interval=NOON):
    return pytest.approx(measured(grid).heavy_day[0, 288 * day + interval] * FREE, abs=1e-3)


def test_a_heavy_day_is_one_in_five_at_that_very_time():
    grid = street(1, 42)
    grid.values["speed"][0, ~grid.weekend, NOON] = np.linspace(20, 60, 30)
    assert [heavy_mph(grid), heavy_mph(grid, interval=NOON + 1)] == [28, FREE]


@pytest.mark.parametrize("days", [3, 5])
def test_one_day_alone_does_not_make_a_heavy_day(days):
    assert [heavy_mph(queue(street(1, days), 0, queued)) for queued in ([1], [1, 2])] == [FREE, 20]


@pytest.mark.parametrize(
    ("days", "queued", "monday_saturday_sunday"),
    [(21, [5, 12], [FREE, 20, FREE]), (14, [5, 12], [FREE, 20, 20]), (7, [0, 1, 2], [20, 20, 20])],
    ids=["each its own", "the weekend pooled", "all days pooled"],
)
def test_saturdays_and_sundays_have_their_own_heavy_day_from_three_of_each(days, queued, monday_saturday_sunday):
    assert [heavy_mph(queue(street(1, days), 0, queued), day) for day in (0, 5, 6)] == monday_saturday_sunday


def test_a_day_with_no_readings_does_not_count_towards_those_three():
    assert heavy_mph(plant(queue(street(1, 21), 0, [5, 12]), 0, 20, 0, 288, **GONE), day=6) == 20


def test_one_day_is_judged_by_the_heavy_days_of_earlier_weeks():
    usual = UsualQueues.of(diagram(queue(street(1, 21), 0, [5, 12])), bridge_mi=2)
    week = QueueRecurrence.of(diagram(street(1, 7)), 2, usual)
    assert week.heavy_day[0, NOON::288] * FREE == pytest.approx([FREE] * 5 + [20, FREE])
