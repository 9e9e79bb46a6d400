"""How queues are scored, listed and named."""

from dataclasses import replace

import numpy as np
import pytest

from events.street import GONE, NOON, PLAIN, crash, found, listed, plant, street


def gradual(grid, day=2, first=NOON, stations=slice(4, 8)):
    return plant(grid, stations, day, first, first + 20, speed=np.linspace(58, 35, 20))


@pytest.mark.parametrize("weights", [PLAIN, None], ids=["plain", "shipped"])
def test_a_gradual_queue_is_demand_and_ranks_below_a_crash(weights):
    events = found(crash(gradual(street(noise=0.01)), day=4), weights=weights).events
    assert events["kind"].tolist() == ["blockage", "demand"]
    assert events["incident_probability"][0] > 0.5 > events["incident_probability"][1]


def test_size_alone_never_makes_a_queue_likely():
    grid = street(stations=40, spacing=4)
    for station in range(30):
        plant(grid, 35 - station, 2, 60 + 3 * station, 280, speed=np.linspace(60, 20, 220 - 3 * station))
    ((score, kind),) = listed(grid, "score", "kind")
    assert score < -6 and kind == "demand"


def test_a_gradual_queue_needs_a_core_that_the_detector_flags():
    any_queue = replace(PLAIN, queue=[6.0])
    assert listed(gradual(street()), "start", weights=any_queue, probability=0.15) == ["12:00"]
    assert listed(gradual(street()), "start", weights=any_queue, probability=0.05) == []


def test_an_unlisted_onset_does_not_break_up_a_gradual_queue():
    grid = plant(street(), slice(2, 10), 2, NOON, NOON + 40, speed=np.linspace(58, 45, 40))
    plant(grid, slice(2, 10), 2, NOON + 20, NOON + 26, speed=30)
    doubtful = replace(PLAIN, onset=[["fall_now", 0.3, "low", -6.0, -4.0]])
    assert listed(grid, "duration_min", weights=doubtful, min_score=-2, min_excess=3.7) == [200]


def test_an_onset_whose_own_queue_is_large_is_listed_from_its_own_start():
    grid = plant(street(), slice(2, 10), 2, NOON, NOON + 40, speed=np.linspace(58, 45, 40))
    plant(grid, slice(2, 10), 2, NOON + 20, NOON + 26, speed=30)
    doubtful = replace(PLAIN, onset=[["fall_now", 0.3, "low", -6.0, -4.0]])
    assert ["13:40", "s9"] in listed(grid, "start", "head_station", weights=doubtful, min_score=-2)


def test_the_whole_queue_adds_to_the_onsets_score():
    longer = replace(PLAIN, queue=[["duration_min", 45, "low", 0.0, 1.0]])
    grid = crash(crash(street()), day=4, after=NOON + 12)
    assert np.diff(listed(grid, "score", weights=longer)) == pytest.approx([1], abs=0.01)


def test_lost_flow_raises_the_score():
    grid = crash(crash(street(), flow=400), day=4)
    assert np.diff(listed(grid, "score")) == pytest.approx([8 * 0.27], abs=0.03)


def test_the_calibration_changes_probabilities_and_not_the_list():
    grid = crash(street())
    ((score, chance),) = listed(grid, "score", "incident_probability", weights=replace(PLAIN, slope=0.5, intercept=-9))
    assert [score] == listed(grid, "score")
    assert chance == pytest.approx(1 / (1 + np.exp(9 - score / 2)), abs=1e-3)


def test_a_queue_whose_next_hour_is_unknown_gets_the_live_score():
    grid = plant(crash(street(), day=13), slice(None), 13, NOON + 2, 288, **GONE)
    ((score, evidence),) = listed(grid, "score", "evidence")
    assert score == pytest.approx(1, abs=0.03)
    assert evidence.endswith("Still forming.")


@pytest.mark.parametrize("limit", [{"min_delay_veh_h": 90}, {"min_peak_slowdown": 0.75}])
def test_a_slight_queue_is_not_listed(limit):
    assert listed(crash(street()), "start", **limit) == []


@pytest.mark.parametrize(
    ("readings", "stations", "kind"),
    [
        ({"speed": 30, "flow": 400}, slice(4, 8), "demand"),
        ({"speed": 30, "flow": 300}, slice(4, 8), "blockage"),
        ({"speed": 10, "flow": 400}, slice(4, 8), "blockage"),
        ({"speed": 30, "flow": 300}, slice(9, 12), "demand"),  # no front is in sight
    ],
)
def test_an_unlikely_queue_is_a_blockage_only_if_it_visibly_chokes_the_road(readings, stations, kind):
    onset_score = -0.25 if readings["flow"] == 400 else -2.25  # either way the queue's own score is about -1
    doubtful = replace(PLAIN, onset=[["fall_now", 0.3, "low", -6.0, onset_score]])
    assert listed(crash(street(), stations, **readings), "kind", weights=doubtful) == [kind]


def test_a_likely_queue_is_a_blockage():
    assert listed(crash(street(), speed=30, flow=400), "kind") == ["blockage"]


def test_a_slowdown_everywhere_at_once_is_corridor_wide():
    assert listed(plant(street(stations=16), slice(None), 2, NOON, NOON + 24, speed=47), "kind") == ["corridor-wide"]
