"""The split of a corridor's delay, from fresh events and from stored ones."""

import numpy as np
import pandas as pd
import pytest

from events.diagrams import day, diagram, options, put
from events.street import MONDAY, NOON, NORMAL, plant, street
from sbrtf_cli.events.delay import delay_by_day, split_delay
from sbrtf_cli.events.stored import stored_cells, stored_diagram

NOON_TIME = MONDAY + pd.Timedelta(hours=12)


def cell_veh_h(speed, against):
    return 400 * 0.5 * (1 / speed - 1 / against)


@pytest.fixture(scope="module")
def four_days():
    """One cell a day, where 40 mph is expected. The last two are in events, and the last is given twice."""
    grid, normal = street(1, 4), plant(street(1, 4), 0, slice(None), NOON, NOON + 1, speed=40)
    grid.values["speed"][0, :, NOON] = 50, 30, 10, 10
    times = 288 * np.array([2, 3, 3]) + NOON
    return diagram(grid, normal=normal), pd.DataFrame({"station": 0, "time": times, "baseline_mph": [20, 65, 65]})


def test_each_days_delay_is_split_into_parts_that_close(four_days):
    found = delay_by_day(*four_days, options())
    assert found.index.tolist() == list(pd.date_range(MONDAY, periods=4))
    assert found.to_dict("list") == {
        "total_veh_h": pytest.approx([cell_veh_h(speed, 60) for speed in (50, 30, 10, 10)], abs=1e-4),
        "recurrent_veh_h": pytest.approx([*(cell_veh_h(speed, 60) for speed in (50, 30, 20)), 0], abs=1e-4),
        "non_recurrent_veh_h": pytest.approx([0, 0, cell_veh_h(10, 20), cell_veh_h(10, 60)], abs=1e-4),
        "above_expected_veh_h": pytest.approx([0, cell_veh_h(30, 40), cell_veh_h(20, 40), 0], abs=1e-4),
    }


def test_the_corridors_split_is_the_sum_of_its_days(four_days):
    assert split_delay(*four_days, options()) == {
        "reference_mph": 60,
        "total_veh_h": 37.3,
        "recurrent_veh_h": 10.7,
        "non_recurrent_veh_h": 26.7,
        "above_expected_veh_h": 6.7,
        "non_recurrent_share": 0.7143,
    }


def test_without_flow_there_is_no_delay_to_split(four_days):
    road, cells = diagram(four_days[0].grid, ["speed"]), four_days[1]
    assert delay_by_day(road, cells, options()).isna().all(axis=None)
    assert split_delay(road, cells, options()) == {}


def test_a_stored_runs_faults_are_blank_on_its_diagram():
    grid = day(2)
    faults = pd.DataFrame({"station": ["s0", "gone"], "start": NOON_TIME, "end": NOON_TIME + pd.Timedelta(minutes=10)})
    expected = {name: np.full(grid.shape, level, np.float32) for name, level in NORMAL.items()}
    road = stored_diagram(grid, expected, np.zeros(grid.shape, np.float32), faults)
    assert np.argwhere(~road.seen).tolist() == [[0, NOON], [0, NOON + 1]]


@pytest.mark.parametrize(
    ("kept", "baseline_mph", "delay"),
    [
        ({"delay_veh_h": 7, "baseline_mph": 30}, 30, 7),
        ({"delay_veh_h": cell_veh_h(10, 20)}, 20, cell_veh_h(10, 20)),
        ({"delay_veh_h": cell_veh_h(10, 20), "baseline_mph": np.nan}, 20, cell_veh_h(10, 20)),
        ({}, 40, cell_veh_h(10, 40)),
    ],
    ids=["both", "only its delay", "among later cells", "neither"],
)
def test_a_stored_cell_has_its_baseline_or_that_which_its_delay_implies_or_the_expected_speed(
    kept, baseline_mph, delay
):
    road = diagram(put(day(1), 0, 0, 1, speed=10), normal=put(day(1), 0, 0, 1, speed=40))
    cells = pd.DataFrame({"event_id": ["e"], "station": "s0", "timestamp": NOON_TIME} | kept)
    (cell,) = stored_cells(road, cells, 2).itertuples()
    assert (cell.station, cell.time, cell.miles) == (0, NOON, 0.5)
    assert (cell.baseline_mph, cell.delay_veh_h) == pytest.approx((baseline_mph, delay), abs=1e-3)


def test_a_standstill_implies_no_baseline_and_takes_the_expected_speed():
    road = diagram(put(day(1), 0, 0, 1, speed=0, flow=0, occupancy=0.9))
    cells = pd.DataFrame({"event_id": ["e"], "station": "s0", "timestamp": NOON_TIME, "delay_veh_h": 36.0})
    assert stored_cells(road, cells, 2)["baseline_mph"].tolist() == [65]


def test_stored_cells_off_the_diagram_are_dropped_and_blank_ones_cover_no_road():
    road = diagram(put(day(1), 0, 0, 1, speed=np.nan), ["speed"])
    times = [NOON_TIME, NOON_TIME, NOON_TIME + pd.Timedelta(days=1)]
    cells = pd.DataFrame(
        {"event_id": ["blank", "elsewhere", "later"], "station": ["s0", "gone", "s0"], "timestamp": times}
    )
    assert stored_cells(road, cells, 2)[["event_id", "miles"]].to_numpy().tolist() == [["blank", 0]]
