"""Each rule of screening, just inside its limit and just outside."""

from dataclasses import replace

import numpy as np
import pytest

from events.street import NORMAL, plant, street
from sbrtf_cli.tensors.plausibility import warn_of_implausible
from sbrtf_cli.tensors.screening import screen

START = 20
LIGHT = {"flow": 21, "speed": 65, "occupancy": 0.01}


def day(variables=tuple(NORMAL), stations=3, interval=5):
    grid = street(stations, days=1, noise=0.02)
    values = {name: grid.values[name][..., :: interval // 5].copy() for name in variables}
    return replace(grid, interval_min=interval, values=values)


def put(grid, count, stations=1, **readings):
    """Plant so many readings. A list of values is repeated to fill them."""
    repeated = {name: np.resize(values, count) for name, values in readings.items()}
    return plant(grid, stations, 0, START, START + count, **repeated)


def faults(grid):
    return screen(grid)[1][["fault", "duration_min"]].to_numpy().tolist()


@pytest.mark.parametrize("variable", NORMAL)
def test_a_negative_reading_is_impossible(variable):
    assert faults(put(day(), 1, **{variable: -0.01})) == [["impossible", 5]]


def test_a_flow_is_impossible_at_3300_an_hour_in_each_known_lane():
    assert faults(put(day(), 1, flow=1099)) == []
    grid = put(day(), 1, flow=1100)
    assert faults(grid) == [["impossible", 5]]
    assert faults(replace(grid, stations=grid.stations.assign(lanes=np.nan))) == []


def test_vehicles_can_pass_at_0_mph_only_on_a_full_road():
    assert screen(put(day(), 1, speed=0, flow=11, occupancy=0.5))[0].observed.all()
    assert faults(put(day(), 1, speed=0, flow=11, occupancy=0.49)) == [["impossible", 5]]


@pytest.mark.parametrize(
    ("neighbour", "standstill"),
    [
        ({"speed": 34}, True),
        ({"speed": 35}, False),
        ({"occupancy": 0.26}, True),
        ({"occupancy": 0.25}, False),
        ({"speed": 0}, False),
        ({"speed": 20, "flow": 0}, False),
    ],
)
@pytest.mark.parametrize("side", [0, 2])
def test_a_standstill_needs_slow_or_dense_moving_traffic_beside_it(neighbour, standstill, side):
    grid = put(put(day(), 1, flow=0, occupancy=0.5), 2, side, **neighbour)
    speed = screen(grid)[0].values["speed"]
    assert (speed[1, 0, START] == 0) == standstill
    np.testing.assert_array_equal(speed[..., :START], grid.values["speed"][..., :START])


@pytest.mark.parametrize(("variables", "zeros"), [(NORMAL, {"flow": 0}), (["speed"], {"speed": 0})])
def test_half_an_hour_with_no_vehicle_is_a_fault(variables, zeros):
    assert faults(put(day(variables), 6, **zeros)) == [["all zero", 30]]
    assert faults(put(day(variables), 5, **zeros)) == []


@pytest.mark.parametrize(
    ("variables", "readings", "interval", "count"),
    [
        (NORMAL, LIGHT, 5, 6),
        (NORMAL, LIGHT | {"occupancy": np.nan}, 5, 6),
        (["speed", "occupancy"], {"speed": 65, "occupancy": 0.01}, 5, 6),
        (NORMAL, LIGHT, 15, 4),
        (["speed"], {"speed": 65}, 5, 48),
    ],
    ids=["half an hour", "with a variable missing", "with no flow", "four long intervals", "one variable, four hours"],
)
def test_exact_repeats_are_stuck_if_they_last(variables, readings, interval, count):
    assert faults(put(day(variables, interval=interval), count, **readings)) == [["stuck", count * interval]]
    assert faults(put(day(variables, interval=interval), count - 1, **readings)) == []


def test_repeats_are_no_fault_while_one_variable_moves():
    assert faults(put(day(), 60, flow=21, speed=65)) == []


@pytest.mark.parametrize(
    ("change", "stuck"),
    [
        ({}, True),
        ({"flow": [301, 304]}, False),
        ({"speed": [65, 66.1]}, False),
        ({"occupancy": [0.08, 0.0821]}, False),
        ({"flow": [51, 52]}, True),
        ({"flow": [49, 50]}, False),
        ({"occupancy": np.nan}, True),
        ({"occupancy": np.nan, "speed": np.nan}, False),
    ],
)
def test_a_busy_flow_that_only_jitters_is_stuck_if_the_other_variables_do_too(change, stuck):
    jitter = {"flow": [301, 303], "speed": [65, 66], "occupancy": [0.08, 0.0819]}
    assert faults(put(day(), 6, **jitter | change)) == [["stuck", 30]] * stuck


def test_a_speed_that_is_steady_for_an_hour_is_stuck_only_if_it_is_slow():
    assert faults(put(day(["speed"]), 12, speed=55)) == [["stuck", 60]]
    assert faults(put(day(["speed"]), 12, speed=58)) == []


def test_a_slow_speed_must_be_steady_for_six_long_intervals():
    assert faults(put(day(["speed"], interval=15), 6, speed=30)) == [["stuck", 90]]
    assert faults(put(day(["speed"], interval=15), 5, speed=30)) == []


def test_a_station_that_gives_speed_alone_is_judged_so_on_a_corridor_with_flow():
    assert faults(put(day(), 12, speed=30, flow=np.nan, occupancy=np.nan)) == [["stuck", 60]]


def test_an_interval_with_no_vehicle_is_not_listed_as_stuck():
    grid = plant(put(day(), 48, speed=30), 1, 0, START + 12, START + 13, flow=0)
    assert faults(grid) == [["stuck", 60], ["stuck", 175]]


@pytest.mark.parametrize(("every", "stuck"), [(14, True), (28, False)])
def test_speeds_count_as_coarsely_rounded_unless_a_tenth_of_their_changes_are_small(every, stuck):
    grid = day(["speed"])
    grid.values["speed"][:] = np.resize([60, 65], 288)
    grid.values["speed"][..., ::every] = 65.5  # two small changes each time
    assert faults(put(grid, 12, speed=30)) == [["stuck", 60]] * stuck


@pytest.mark.parametrize(("stations", "steady", "stuck"), [(3, 3, 3), (2, 2, 0), (12, 9, 9), (12, 8, 0)])
def test_a_feed_is_frozen_if_three_stations_and_three_quarters_hold_a_queue_steady(stations, steady, stuck):
    assert faults(put(day(["speed"], stations), 6, slice(steady), speed=30)) == [["stuck", 30]] * stuck


@pytest.mark.parametrize(("speed", "stuck"), [(48, 3), (52, 0)])
def test_a_frozen_feed_must_show_a_queue(speed, stuck):
    assert faults(put(day(["speed"]), 6, slice(3), speed=speed)) == [["stuck", 30]] * stuck


def test_steady_free_flow_beside_a_moving_queue_is_no_frozen_feed():
    assert faults(put(put(day(["speed"], 12), 6, slice(11), speed=65), 6, 11, speed=[20, 30])) == []


def test_a_coarse_spell_includes_an_odd_flow_inside_it():
    assert faults(put(day(), 13, flow=[410, 380, 450, 390, 420, 360, 443])) == [["coarse", 65]]


def test_flows_in_tens_are_a_fault_only_if_they_are_under_half_of_the_stations():
    assert [fault for fault, _ in faults(put(day(), 110, flow=[380, 410]))] == ["coarse"]
    assert faults(put(day(), 170, flow=[380, 410])) == []


def warnings(grid, caplog):
    caplog.clear()
    warn_of_implausible(grid, *screen(grid))
    return caplog.text


def test_blanking_a_quarter_of_the_readings_gets_a_warning(caplog):
    assert "blanked 25% of the readings, most of them as 'stuck'" in warnings(put(day(), 216, **LIGHT), caplog)
    assert warnings(put(day(), 215, **LIGHT), caplog) == ""


def test_a_road_that_is_often_empty_for_a_moment_gets_no_warning(caplog):
    assert warnings(put(day(), 240, slice(3), flow=[0, 3]), caplog) == ""


@pytest.mark.parametrize(("count", "warned"), [(160, True), (130, False)])
def test_speeds_are_suspected_of_being_in_kmh_by_their_median(caplog, count, warned):
    assert ("km/h" in warnings(put(day(), count, slice(3), speed=[100, 105]), caplog)) == warned
