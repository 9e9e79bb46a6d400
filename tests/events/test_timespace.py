"""What the time-space diagram measures, and the delay in its cells."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from events.diagrams import FREE, day, diagram, options, put
from events.street import GONE, NOON
from sbrtf_cli.events.delay import cell_delay, split_delay, stretch_mi
from sbrtf_cli.events.ranking import residual_score
from sbrtf_cli.events.timespace import StationLevels


def one(*values):
    return (np.array([value]) for value in values)


def test_a_queue_is_a_quarter_below_free_flow():
    assert diagram(put(day(1), 0, 0, 2, speed=[48.7, 48.8])).queued[0, NOON : NOON + 2].tolist() == [True, False]


def test_capacity_is_the_98th_percentile_of_flow():
    grid = day(1)
    grid.values["flow"][0, 0] = np.linspace(0, 500, 288)
    assert diagram(grid).capacity == pytest.approx([490])


def test_a_station_with_no_speed_has_the_others_free_flow_speed():
    grid = day(4)
    grid.values["speed"][:, 0] = np.array([[50], [60], [80], [np.nan]])
    assert diagram(grid).free_mph.tolist() == [50, 60, 80, 60]


def test_the_usual_change_is_over_a_quarter_hour_and_never_nothing():
    grid = day(1)
    grid.values["flow"][0, 0] = np.minimum(np.arange(288) * 4, 400)
    assert diagram(grid).usual_flow_change[0, [3, 20]] == pytest.approx([0.03 + 0.01, 0.01], abs=1e-6)


def test_a_short_diagram_uses_the_levels_of_a_longer_one():
    levels = StationLevels(np.array([130.0]), np.array([800.0]), np.full((1, 24), 0.2), np.full((1, 24), 0.3))
    grid = put(put(day(1), 0, 1, 2, speed=np.nan, flow=np.nan, occupancy=0.4), 0, 2, 3, **GONE)
    road = diagram(grid, levels=levels)
    np.testing.assert_allclose(road.speed[0, NOON : NOON + 3], [0.5, 0.25, np.nan])
    np.testing.assert_allclose(road.expected_speed[0, NOON : NOON + 3], [0.5, 1, 0.5])
    assert (road.free_mph[0], road.capacity[0]) == (130, 800)
    assert (road.usual_speed_change[0, 0], road.usual_flow_change[0, 0]) == (0.2, 0.3)
    assert diagram(grid, ["occupancy"], levels=levels).speed[0, NOON] == 1


@pytest.mark.parametrize(
    ("station", "time", "mean"), [(0, 0, 0.5), (0, 287, 286), (0, 100, 99), (-1, 10, np.nan)], ids=str
)
def test_a_mean_leaves_out_what_is_missing_or_off_the_diagram(station, time, mean):
    values = np.where(np.arange(288) == 101, np.nan, np.arange(288.0))[None]
    np.testing.assert_equal(diagram(day(1)).mean(values, *one(station, time), -10, 10), [mean])


def test_a_flow_drop_is_half_against_the_expected_flow_and_half_against_the_flow_before():
    flows = [100, 280, 320, 360, 100, 160, 200, 240, 400]
    road = diagram(put(day(2), 1, -5, 4, flow=flows))
    assert road.flow_drop(*one(0, 1, NOON)) == pytest.approx([((400 + 320) / 2 - 200) / 400])


@pytest.mark.parametrize(
    ("station", "step", "within_mi", "found"), [(1, 1, 1, 4), (1, 1, 0.9, -1), (4, -1, 1, 1), (0, -1, 9, -1)]
)
def test_a_neighbour_is_the_next_observed_station_within_reach(station, step, within_mi, found):
    road = diagram(put(day(6), slice(2, 4), 0, 1, **GONE))
    assert road.neighbour(*one(station, NOON), step, within_mi).tolist() == [found]


def test_a_cell_at_the_end_of_the_observed_road_covers_only_its_own_station():
    road = diagram(put(day(5), [0, 4], 0, 1, **GONE))
    assert stretch_mi(road, np.array([1, 3]), np.array([NOON, NOON]), 2).tolist() == [0.5, 0.5]


def test_a_standstill_at_a_station_of_unknown_width_fills_three_lanes():
    grid = put(day(1), 0, 0, 1, speed=0, flow=0, occupancy=1)
    road = diagram(replace(grid, stations=grid.stations.assign(lanes=np.nan)))
    assert cell_delay(road, *one(0, NOON), FREE) == pytest.approx([3 * 240 * 5 / 60])


def test_delay_needs_flow_and_speed_but_not_occupancy():
    grid, cells = put(day(1), 0, 0, 1, speed=20), pd.DataFrame({"station": [0], "time": NOON, "baseline_mph": 40.0})
    assert split_delay(diagram(grid, ["speed"]), cells, options()) == {}
    assert split_delay(diagram(grid, ["flow", "speed"]), cells, options())["non_recurrent_veh_h"] == 5


def test_a_residual_is_measured_against_at_least_a_hundredth_of_the_usual_reading():
    road = diagram(put(day(1), 0, 0, 1, flow=200), ["flow"])
    assert residual_score(road, pd.DataFrame({"queue": [0], "station": 0, "time": NOON}))[0] == pytest.approx(50)
