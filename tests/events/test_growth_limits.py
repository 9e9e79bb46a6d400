"""Each rule of growing a queue, from onsets given by hand."""

import numpy as np
import pandas as pd
import pytest

from events.diagrams import FREE, day, diagram, options, put, recurrence
from events.street import GONE, NOON
from sbrtf_cli.events.growth import NO_QUEUE, grow_queues


def grown(grid, *onsets, normal=None, **usual):
    """Each onset is (station, intervals from noon, score)."""
    road, table = diagram(grid, normal=normal), pd.DataFrame(onsets, columns=["station", "time", "score"])
    return grow_queues(road, recurrence(road, **usual), table.assign(time=table["time"] + NOON), options())


def extent(assigned):
    """The first and last station, and the first and last interval from noon."""
    station, time = np.nonzero(assigned.queue != NO_QUEUE)
    return station.min(), station.max(), time.min() - NOON, time.max() - NOON


def count(assigned):
    return len(set(assigned.queue.ravel()) - {NO_QUEUE})


def test_the_head_is_sought_for_two_miles_past_the_onset():
    assert extent(grown(put(day(), slice(12), 0, 6, speed=20), (2, 0, 1)))[1] == 7


@pytest.mark.parametrize(("spacing", "slow", "head"), [(0.6, [0, 2], 2), (0.65, [0, 2], 0), (1.5, [0, 1], 1)])
def test_the_search_for_the_head_skips_a_free_station_only_if_the_next_is_near(spacing, slow, head):
    grid = put(put(day(4, spacing=spacing), slow, 0, 12, speed=20), 1, 4, 12, speed=20)
    assert extent(grown(grid, (0, 0, 1)))[1] == head


def test_a_queue_may_later_spread_just_past_its_head():
    grid = put(put(day(spacing=0.25), 2, 0, 12, speed=20), slice(3, 12), 4, 12, speed=20)
    assert extent(grown(grid, (2, 0, 1)))[1] == 4


def test_a_queue_is_thirty_miles_long_at_most():
    assert extent(grown(put(day(40, spacing=1), slice(40), 0, 36, speed=20), (39, 0, 1)))[0] == 9


def test_a_queue_begins_ten_minutes_before_its_onset_at_most():
    assert extent(grown(put(put(day(1, spacing=3), 0, -3, 0, speed=20), 0, 0, 6, speed=5), (0, 0, 1)))[2] == -2


@pytest.mark.parametrize(("speed", "first"), [(43, -1), (45, 0)])
def test_a_cell_before_the_onset_needs_two_fifths_of_its_slowdown(speed, first):
    assert extent(grown(put(put(day(1), 0, -1, 0, speed=speed), 0, 0, 6, speed=13), (0, 0, 1)))[2] == first


@pytest.mark.parametrize(("queue_share", "share_of_free", "last"), [(0, 0.88, 8), (1, 0.82, 5), (1, 0.78, 8)])
def test_a_cell_needs_twice_the_slowdown_where_a_queue_is_usual(queue_share, share_of_free, last):
    grid = put(put(day(1), 0, 0, 6, speed=20), 0, 6, 9, speed=share_of_free * FREE)
    assert extent(grown(grid, (0, 0, 1), queue_share=queue_share))[3] == last


def test_an_onset_that_is_barely_slow_still_has_its_own_cell():
    assert extent(grown(put(day(3), 1, 0, 6, speed=60), (1, 0, 1))) == (1, 1, 0, 0)


def test_the_baseline_decays_from_the_speed_before_the_onset_to_the_expected_speed():
    grid = put(put(day(1), 0, -6, 0, speed=[30, 44, 50, 54, 60, 65]), 0, 0, 12, speed=10)
    baseline = grown(grid, (0, 0, 1)).baseline[0, NOON : NOON + 12]
    assert baseline == pytest.approx(0.8 ** np.exp(-np.arange(5, 65, 5) / 45))


def test_the_baseline_waits_while_an_earlier_queue_stands_just_ahead():
    grid = put(put(put(day(2), 1, -12, 6, speed=40), 0, -12, 0, speed=52), 0, 0, 12, speed=10)
    baseline = grown(grid, (0, 0, 1)).baseline[0, NOON + 5 : NOON + 7]
    assert baseline == pytest.approx([0.8, 0.8 ** np.exp(-5 / 45)])


def test_a_queue_ends_once_a_slow_day_would_explain_it():
    """Its limit is 0.9 × 0.5 ** (0.7 × (1 − exp(−minutes / 60))), which falls to 0.62 after 88 minutes."""
    assert extent(grown(put(day(1), 0, 0, 60, speed=0.62 * FREE), (0, 0, 1), slow_day=0.5))[3] == 16


@pytest.mark.parametrize(("score", "step", "queues"), [(-0.8, 0.06, 2), (-0.9, 0.06, 1), (-0.8, 0.04, 1)])
def test_an_onset_inside_a_queue_needs_three_chances_in_ten_and_a_front(score, step, queues):
    grid = put(put(day(), slice(1, 10), 0, 24, speed=30), slice(3, 6), 12, 24, speed=10)
    put(grid, 6, 11, 14, speed=10 + step * FREE + np.array([2, 2, -4]))
    assert count(grown(grid, (9, 0, 2), (5, 12, score))) == queues


@pytest.mark.parametrize(("later", "queues"), [(3, 1), (4, 2)])
def test_queues_that_touch_are_one_if_they_began_within_twenty_minutes(later, queues):
    grid = put(put(day(spacing=1), 5, 0, 12, speed=30), 6, later, 12, speed=10)
    assert count(grown(grid, (6, later, 2), (5, 0, 1))) == queues


@pytest.mark.parametrize(("later", "queues"), [(7, 1), (8, 2), (-5, 2)])
def test_a_queue_with_no_front_is_the_tail_of_one_that_began_up_to_forty_minutes_before(later, queues):
    grid = put(put(put(day(spacing=3), 6, -12, 0, speed=30), 6, 0, 12, speed=10), 5, later, 12, speed=30)
    assert count(grown(grid, (5, later, 2), (6, 0, 1))) == queues


def test_two_onsets_inside_a_queue_stay_separate_though_their_queues_touch():
    grid = put(day(spacing=3), slice(4, 9), 0, 24, speed=30)
    put(put(grid, 5, 12, 24, speed=20), 6, 15, 24, speed=10)
    assert count(grown(grid, (8, 0, 3), (6, 15, 2), (5, 12, 1))) == 3


def test_the_order_in_which_onsets_are_listed_changes_no_cell():
    grid, onsets = put(day(), [2, 9], 0, 6, speed=20), [(2, 0, 2), (9, 0, 1)]
    for listed in onsets, onsets[::-1]:
        assert (grown(grid, *listed).queue != NO_QUEUE).sum() == 12


def test_a_queue_may_last_until_the_readings_end():
    assert extent(grown(put(day(1), 0, 0, 144, speed=20), (0, 0, 1)))[3] == 143


def test_the_baseline_does_not_fall_again_when_a_usual_queue_that_came_early_is_due():
    normal, grid = put(day(1), 0, 0, 12, speed=39), put(put(day(1), 0, -12, 0, speed=39), 0, 0, 6, speed=10)
    assert grown(grid, (0, 0, 1), normal=normal).baseline[0, NOON : NOON + 6] == pytest.approx([0.6] * 6)


@pytest.mark.parametrize(("before", "decay_min"), [(48, 180), (50, 45)])
def test_the_baseline_stays_low_where_a_queue_already_stood(before, decay_min):
    grid = put(put(day(1), 0, -12, 0, speed=before), 0, 0, 12, speed=10)
    baseline = grown(grid, (0, 0, 1)).baseline[0, NOON : NOON + 12]
    assert baseline == pytest.approx((before / FREE) ** np.exp(-np.arange(5, 65, 5) / decay_min))


def test_a_baseline_above_the_expected_speed_falls_to_it_as_quickly_inside_a_queue():
    normal, grid = put(day(1), 0, -12, 12, speed=26), put(put(day(1), 0, -12, 0, speed=39), 0, 0, 12, speed=10)
    baseline = grown(grid, (0, 0, 1), normal=normal).baseline[0, NOON : NOON + 12]
    assert baseline == pytest.approx(0.4 * 1.5 ** np.exp(-np.arange(5, 65, 5) / 45))


def furthest_at(assigned, interval):
    return np.flatnonzero(assigned.queue[:, NOON + interval] != NO_QUEUE).max()


@pytest.mark.parametrize(("again", "furthest"), [(8, 7), (9, 4)])
def test_a_queue_does_not_return_to_road_that_its_front_left_for_over_ten_minutes(again, furthest):
    grid = put(put(day(), slice(2, 8), 0, 24, speed=20), slice(4, 8), 6, again, speed=FREE)
    assert furthest_at(grown(grid, (7, 0, 1)), 20) == furthest


def test_a_front_has_not_left_the_stations_that_fell_silent():
    grid = put(put(day(), slice(2, 8), 0, 24, speed=20), slice(6, 8), 6, 10, **GONE)
    assert furthest_at(grown(grid, (7, 0, 1)), 20) == 7


@pytest.mark.parametrize(
    ("queue_mph", "between_mph", "tail"),
    [(13, 50, 3), (13, 48, 1), (13, np.nan, 1), (30, 50, 1), (30, 52, 3)],
    ids=["free", "queued", "unobserved", "clearly slow", "not clearly slow"],
)
def test_a_queue_ends_at_a_station_that_was_neither_queued_nor_clearly_slow(queue_mph, between_mph, tail):
    grid = put(put(day(), slice(1, 8), 0, 12, speed=queue_mph), 3, 0, 12, speed=between_mph)
    road = diagram(grid, ["speed"])
    onsets = pd.DataFrame({"station": [7], "time": NOON, "score": 1})
    assert extent(grow_queues(road, recurrence(road), onsets, options()))[0] == tail
