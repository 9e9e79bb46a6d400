import statistics
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from evaluate.scenes import at
from impact.planted import assessed, blank, planted, queue, speeds


def table(run):
    return assessed(run).reliability.set_index("period")


def test_a_small_example_worked_by_hand():
    """Two miles. On Tuesday the second runs at 20 mph from 06:00 to 10:00, so a trip takes 4 minutes and not 2.

    Of the 240 weekday trips 48 are slow, so the 80th percentile lies a fifth of the way from the 192nd to the 193rd.
    """
    row = table(planted(queue(11, at(1, "06:00"), 240), stations=2)).loc["weekday 06-10"]
    assert row[["trips", "length_mi", "free_flow_min"]].tolist() == [240, 2, 2]
    assert row[["median_min", "p80_min", "p95_min", "p95_without_events_min"]].tolist() == [2, 2.4, 4, 2]
    assert row[["lottr", "planning_time_index", "buffer_index"]].tolist() == [1.2, 2, round((4 - 2.4) / 2.4, 3)]


def drive(mph, departure):
    """Minutes along one-mile stretches, stepping to the next stretch or the next five minutes, whichever is first."""
    clock = 5.0 * departure
    for station in mph:
        left = 1.0
        while left > 1e-12:
            per_minute = station[int(clock // 5)] / 60
            spent = min(left / per_minute, 5 * (clock // 5 + 1) - clock)
            clock, left = clock + spent, left - spent * per_minute
    return clock - 5 * departure


def test_every_period_agrees_with_a_vehicle_driven_step_by_step():
    run = planted(stations=4)
    speeds(run.grid)[:] = np.random.default_rng(1).uniform(4, 70, (4, 7 * 288))
    mph, found = speeds(run.grid).tolist(), table(run)
    free_flow = sum(60 / statistics.quantiles(station, n=20, method="inclusive")[16] for station in mph)
    hours = {"weekday 06-10": (6, 10), "weekday 10-16": (10, 16), "weekday 16-20": (16, 20), "weekend 06-20": (6, 20)}
    for period, (first, stop) in hours.items():
        days = (5, 6) if "weekend" in period else range(5)
        times = [drive(mph, 288 * day + slot) for day in days for slot in range(12 * first, 12 * stop)]
        cuts, mean = statistics.quantiles(times, n=20, method="inclusive"), statistics.mean(times)
        median, p80, p95 = cuts[9], cuts[15], cuts[18]
        names = ["median_min", "p80_min", "p95_min", "lottr", "planning_time_index", "buffer_index"]
        expected = [median, p80, p95, p80 / median, p95 / free_flow, (p95 - mean) / mean]
        assert found.loc[period, names].tolist() == pytest.approx(expected, abs=0.006)


def test_a_gap_takes_its_neighbours_speed_and_a_trip_with_too_many_is_left_out():
    run = planted()
    run.grid.values["speed"][:, :5] = 30
    blank(blank(run, np.s_[3:5, :2]), np.s_[:3, 2])
    row = table(run).loc["weekday 06-10"]
    assert row[["trips", "trips_share", "mean_min"]].tolist() == [192, 0.8, 16]


def test_a_gap_with_no_neighbour_takes_the_expected_speed():
    run = blank(planted(stations=12), np.s_[3:6, :5])
    run.expected["speed"][4] = 10
    assert table(run).loc["weekday 06-10", "median_min"] == 11 + 6


@pytest.mark.parametrize(("dead", "miles"), [(np.s_[3:5], 8), (np.s_[2:5], 5), (np.s_[:1], 7)])
def test_a_dead_stretch_is_bridged_only_if_it_is_short(dead, miles):
    assert table(blank(planted(), dead)).loc["weekend 06-20", ["length_mi", "median_min"]].tolist() == [miles, miles]


def test_a_faulty_detector_slows_no_trip():
    run = planted()
    run.grid.values["speed"][3, 1] = 10
    faults = pd.DataFrame({"station": ["s13"], "start": [at(1, "00:00")], "end": [at(2, "00:00")]})
    found = assessed(replace(run, faults=faults))
    assert (found.reliability["p95_min"].max(), found.months["recurrent_veh_h"].sum()) == (8, 0)


def test_with_no_trip_the_figures_are_empty_and_the_reason_is_given():
    found = assessed(blank(blank(planted(), np.s_[:4, :3]), np.s_[4:, 3:]))
    assert found.reliability["median_min"].isna().all()
    assert "No travel times" in found.notes[0]
