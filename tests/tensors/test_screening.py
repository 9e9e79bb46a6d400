from dataclasses import replace

import numpy as np
import pytest

from events.street import NOON, plant, street
from sbrtf_cli.tensors.screening import screen


def screened(first=NOON, after=NOON + 12, **readings):
    """Station 5's speeds in the planted spell, and the faults listed."""
    grid = street(noise=0.05)
    plant(grid, 5, 2, first, after, **readings)
    clean, faults = screen(grid)
    return clean.values["speed"][5, 2, first:after], faults[["station", "fault", "duration_min"]].to_numpy().tolist()


def test_ordinary_traffic_is_left_alone():
    grid = street(noise=0.05)
    clean, faults = screen(grid)
    assert faults.empty
    np.testing.assert_array_equal(clean.values["speed"], grid.values["speed"])


@pytest.mark.parametrize(
    ("readings", "fault"),
    [
        ({"flow": 2203}, "impossible"),
        ({"speed": 140}, "impossible"),
        ({"occupancy": 1.2}, "impossible"),
        ({"speed": 0, "flow": 120, "occupancy": 0.05}, "impossible"),
        ({"speed": 0, "flow": 0, "occupancy": 0.9}, "impossible"),  # with free flow on both sides
        ({"speed": 0, "flow": 0, "occupancy": 0}, "all zero"),
        ({"speed": 65, "flow": 0, "occupancy": 0}, "all zero"),
        ({"speed": 31, "flow": 333, "occupancy": 0.2}, "stuck"),
    ],
)
def test_faults_are_blanked_and_listed(readings, fault):
    speeds, faults = screened(**readings)
    assert np.isnan(speeds).all()
    assert faults == [["s5", fault, 60]]


def test_a_moment_without_vehicles_is_no_fault_and_no_speed():
    speeds, faults = screened(after=NOON + 2, speed=0, flow=0, occupancy=0)
    assert np.isnan(speeds).all()
    assert faults == []


def test_one_sample_scaled_up_is_coarse_even_across_a_gap():
    flows = np.array([410, 380, 450, np.nan, 390, 420, 360, 440, 400, 370, 430, 350])
    speeds, faults = screened(flow=flows)
    assert np.isnan(speeds).all()
    assert [fault[:2] for fault in faults] == [["s5", "coarse"]]


def test_a_station_that_always_rounds_to_tens_is_kept():
    grid = street(noise=0.05)
    grid.values["flow"][:] = grid.values["flow"].round(-1)
    assert screen(grid)[1].empty


def test_no_flow_and_full_occupancy_beside_slow_traffic_is_a_standstill():
    grid = street(noise=0.05)
    plant(grid, slice(5, 8), 2, NOON, NOON + 12, speed=65, flow=0, occupancy=0.9)
    plant(grid, 4, 2, NOON, NOON + 12, speed=8)
    clean, faults = screen(grid)
    assert faults.empty
    assert (clean.values["speed"][5:8, 2, NOON : NOON + 12] == 0).all()


def held(stations, minutes, variables, speed=30):
    """The faults when these stations hold their noon readings, the speed with a wobble."""
    grid, after = street(noise=0.02), NOON + minutes // 5
    wobble = np.random.default_rng(0).choice([0, 0.1, -0.3], after - NOON)
    plant(grid, stations, 2, NOON, after, speed=speed + wobble)
    if "held flow" in variables:
        plant(grid, stations, 2, NOON, after, flow=301)
    values = {name.removeprefix("held "): grid.values[name.removeprefix("held ")] for name in variables}
    faults = screen(replace(grid, values=values))[1]
    assert set(faults["fault"]) <= {"stuck"}
    return len(faults)


@pytest.mark.parametrize(
    ("stations", "variables", "minutes"),
    [
        (slice(None), ["speed"], 30),
        (slice(4, 7), ["speed", "held flow"], 30),
        (slice(4, 7), ["speed"], 60),
        (slice(4, 7), ["speed", "flow"], 240),
    ],
)
def test_a_feed_that_holds_its_values_with_a_wobble_is_stuck(stations, variables, minutes):
    assert held(stations, minutes, variables) == len(range(12)[stations])
    assert held(stations, minutes - 5, variables) == 0


def test_steady_free_flow_is_no_fault():
    assert held(slice(None), 120, ["speed"], speed=65) == 0


def test_a_coarsely_rounded_speed_may_stand_still_in_a_queue():
    grid = street(noise=0.05)
    plant(grid, 5, 2, NOON, NOON + 24, speed=10)
    assert screen(replace(grid, values={"speed": (grid.values["speed"] / 2.5).round() * 2.5}))[1].empty
