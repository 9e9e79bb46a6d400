"""Which cells are onsets, and what their features mean. Users' calibrations depend on those meanings."""

import numpy as np
import pandas as pd
import pytest

from events.diagrams import FREE, day, diagram, over, put, recurrence
from events.street import GONE, NOON
from sbrtf_cli.events.onsets import find_onsets, onset_features


def onsets(grid):
    """Their intervals from noon."""
    return [time - NOON for time in find_onsets(diagram(grid))["time"] if time > NOON - 10]


def features(road, station, time=NOON, known_min=np.inf, **usual):
    onset = pd.DataFrame({"station": [station], "time": [time]})
    return onset_features(road, recurrence(road, **usual), onset, np.array([known_min])).iloc[0]


@pytest.mark.parametrize(
    ("before", "after", "found"), [(50, 46.8, [0]), (50, 47.2, []), (65, 59.5, [0]), (65, 60.1, [])]
)
def test_an_onset_is_a_fall_of_6_percent_to_below_92_percent_of_free_flow(before, after, found):
    assert onsets(put(put(day(1), 0, -20, 0, speed=before), 0, 0, 20, speed=after)) == found


@pytest.mark.parametrize(("speeds", "found"), [([45, 45, 45, 25, 25, 25], [0, 3]), ([30, 60, 20, 20, 20, 20], [2])])
def test_only_the_steepest_fall_within_ten_minutes_is_an_onset(speeds, found):
    assert onsets(put(day(1), 0, 0, 6, speed=speeds)) == found


def test_one_slow_reading_is_one_onset():
    assert len(onsets(put(day(1), 0, 0, 1, speed=50))) == 1


def test_after_a_gap_the_fall_is_from_the_expected_speed():
    assert onsets(put(put(day(1), 0, -6, 0, **GONE), 0, 0, 3, speed=[25, 20, 20])) == [0]


def test_a_queue_first_seen_after_a_gap_begins_at_its_first_reading():
    assert onsets(put(put(day(1), 0, -6, 0, **GONE), 0, 0, 3, speed=[20, 25, 25])) == [0]


def test_each_period_is_its_own_minutes_around_the_onset():
    road = diagram(day(1, noise=0.1))
    found, speed = features(road, 0), road.speed[0]
    minutes = {"earlier": (-50, -20), "before": (-20, -5), "now": (0, 10), "soon": (10, 20), "later": (20, 35)}
    for period, span in (minutes | {"after": (35, 60)}).items():
        assert found[f"slowdown_{period}"] == pytest.approx(over(road.slowdown[0], NOON, *span), abs=1e-5)
    for period, time in ("last", NOON - 1), ("first", NOON):
        assert found[f"fall_{period}"] == pytest.approx(1 - speed[time] / over(speed, NOON, -20, -5), abs=1e-5)


@pytest.mark.parametrize(
    ("stretch", "stations", "scale_mi"),
    [
        ("downstream", range(10, 15), 0.5),
        ("upstream", range(8, 3, -1), 0.5),
        ("far_downstream", range(10, 17), 2),
        ("far_upstream", range(8, 1, -1), 2),
    ],
)
def test_a_stretch_reaches_two_or_three_miles_and_weighs_near_stations_most(stretch, stations, scale_mi):
    road = diagram(day(19, noise=0.2))
    speed = np.average(road.speed[stations], axis=0, weights=np.exp(-0.5 * np.arange(len(stations)) / scale_mi))
    fall = 1 - over(speed, NOON, 0, 10) / over(speed, NOON, -20, -5)
    assert features(road, 9)[f"{stretch}_fall_now"] == pytest.approx(fall, abs=1e-5)


def test_features_beyond_the_ends_of_the_road_or_of_the_readings_are_missing():
    road = diagram(day(3))
    first, last = features(road, 0, time=0), features(road, 2, time=287)
    assert first[["speed_before", "upstream_speed_before"]].isna().all()
    assert np.isnan(features(road, 0)["upstream_speed_before"])
    assert last[["slowdown_soon", "downstream_speed_now", "downstream_queue_share", "front_rarity"]].isna().all()
    assert first[["speed_now", "downstream_queue_share", "front_rarity"]].notna().all()


def test_a_fronts_rarity_is_unknown_until_it_has_had_time_to_stand():
    road = diagram(day(3))
    assert np.isnan(features(road, 0, known_min=30, front_rarity=0.5)["front_rarity"])
    assert features(road, 0, known_min=35, front_rarity=0.5)["front_rarity"] == 0.5


def test_a_standstill_and_an_empty_road_give_bounded_features():
    assert features(diagram(put(day(3), 1, 0, 6, speed=0)), 1)["added_miles"] == pytest.approx(0.5 * (20 - 1))
    road = diagram(put(day(3), slice(3), 0, 6, speed=FREE, occupancy=0.004))
    assert features(road, 1)["downstream_occupancy_step"] == pytest.approx(0.6)
