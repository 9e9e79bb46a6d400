"""What a long simulation looks like, and that its truth describes its readings."""

import numpy as np
import pandas as pd
import pytest

from sbrtf_cli.simulate import scenario
from sbrtf_cli.simulate.scenario import Scenario, simulate_grid


@pytest.fixture(scope="module")
def simulation():
    return simulate_grid(stations=25, weeks=12, seed=5)


def readings(grid, station, start, end):
    row = grid.stations["station"].tolist().index(station)
    within = (grid.times >= start) & (grid.times < end)
    return np.array([cells[row].ravel()[within] for cells in grid.values.values()])


def test_the_road_and_its_speeds_are_those_of_an_urban_freeway(simulation):
    grid, _ = simulation
    gaps, speed = np.diff(grid.along_mi), grid.values["speed"]
    assert gaps.min() > 0.23 and gaps.max() < 0.82
    night, midday = (np.nanmedian(speed[:, :, hours], axis=(1, 2)) for hours in (slice(0, 48), slice(132, 156)))
    assert night.min() > 62 and night.max() < 74
    assert (midday < night - 2).all()
    rush = speed[:, :, 84:108]
    assert 25 < np.median(rush[rush < 45]) < 40


def test_bottlenecks_queue_on_most_weekdays_but_not_at_weekends(simulation):
    grid, _ = simulation
    speed = grid.values["speed"]
    slow = ((speed > 15) & (speed < 45)).sum(axis=(0, 2))
    weekday = grid.days.day_of_week < 5
    assert np.mean(slow[weekday] > 30) > 0.8
    assert slow[weekday].std() > 0.2 * slow[weekday].mean()
    assert np.median(slow[~weekday]) < 10


def test_a_holiday_is_lighter(simulation):
    grid, _ = simulation
    morning = pd.Series(np.nanmedian(grid.values["flow"][:, :, 84:108], axis=(0, 2)), grid.days)
    assert morning["2016-01-18"] < 0.85 * morning["2016-01-25"]


def test_true_cells_are_slow_in_the_readings_and_add_up_to_the_true_delay(simulation):
    grid, truth = simulation
    cells = truth.cells[truth.cells["observed"]]
    at = pd.Index(grid.stations["station"]).get_indexer(cells["station"]), grid.times.get_indexer(cells["timestamp"])
    flow, speed = (grid.values[name].reshape(25, -1)[at] for name in ("flow", "speed"))
    assert np.median(np.abs(speed / cells["true_mph"] - 1)) < 0.1
    delay = (flow * grid.length_mi[at[0]] * (1 / speed - 1 / cells["incident_free_mph"])).groupby(cells["incident_id"])
    true = truth.incidents.set_index("incident_id").query("delay_veh_h >= 5")["delay_veh_h"]
    assert len(true) > 20
    assert (delay.sum() / true - 1).abs().median() < 0.15


def test_a_queue_reaches_a_detector_after_its_start_and_by_the_end_of_its_first_cell(simulation):
    _, truth = simulation
    incidents = truth.incidents.set_index("incident_id")
    assert (incidents["reaches_detector"].notna() == (incidents["cells"] > 0)).all()
    seen = incidents[incidents["cells"] > 0]
    assert (seen["reaches_detector"] >= seen["start"]).all()
    assert (
        seen["reaches_detector"] < truth.cells.groupby("incident_id")["timestamp"].min() + pd.Timedelta("5min")
    ).all()


def test_faults_and_gaps_are_where_the_truth_says(simulation):
    grid, truth = simulation
    missing = np.zeros((25, len(grid.times)), bool)
    for gap in truth.gaps[truth.gaps["kind"] != "dead lane"].itertuples():
        missing[int(gap.station[2:]) - 1] |= (grid.times >= gap.start) & (grid.times < gap.end)
    assert (missing == ~grid.observed.reshape(25, -1)).all()
    checked = set()
    for fault in truth.faults.itertuples():
        flow, speed, occupancy = values = readings(grid, fault.station, fault.start, fault.end)
        if np.isnan(values).any():
            continue
        checked.add(fault.kind)
        assert {
            "stuck": (values == values[:, :1]).all(),
            "zero": (values == 0).all(),
            "impossible": ((occupancy >= 0.75) | ((flow >= 1200) & (speed > 100))).all(),
            "jump": (speed < 50).all(),
        }[fault.kind], fault
    assert checked == {"stuck", "zero", "impossible", "jump"}


def test_the_log_is_late_inexact_incomplete_and_repeats_itself():
    plan = Scenario(stations=25, weeks=12, seed=5)
    entries = plan.log.merge(plan.incidents, on="incident_id", suffixes=("", "_true"))
    assert set(entries["incident_id"]) == set(plan.incidents.query("logged")["incident_id"])
    assert 0.8 < plan.incidents["logged"].mean() < 0.97
    assert 0.04 < entries["repeat"].mean() < 0.16
    assert entries["log_id"].is_unique
    logged_s = (entries["logged_start"] - pd.Timestamp("2016-01-04")).dt.total_seconds()
    assert (logged_s - 86400 * entries["day"] - entries["start_s"]).between(1, 30 * 60).all()
    assert 0.05 < (entries["postmile"] - entries["postmile_true"]).abs().median() < 0.3


@pytest.mark.long
def test_neither_batches_nor_later_weeks_change_a_day(monkeypatch):
    grid, truth = simulate_grid(stations=12, weeks=2, seed=1)
    monkeypatch.setattr(scenario, "_BATCH_CELLS", 250)
    short_grid, short_truth = simulate_grid(stations=12, weeks=1, seed=1)
    np.testing.assert_array_equal(short_grid.values["speed"], grid.values["speed"][:, :7])
    assert short_truth.incidents["delay_veh_h"].sum() > 0
    pd.testing.assert_frame_equal(short_truth.incidents, truth.incidents[: len(short_truth.incidents)])
