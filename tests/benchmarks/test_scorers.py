"""The benchmarks' scorers, on made-up roads whose right answers are known."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import __main__ as program
from benchmarks.costs import planted_costs
from benchmarks.planting import held_back, plant
from benchmarks.queues import large_queues, rush_hour
from benchmarks.real_roads import read_roads
from benchmarks.skill import skill
from sbrtf_cli.evaluate import Log
from sbrtf_cli.runs import Run, write_run
from sbrtf_cli.tensors.grid import Grid

SHAPE = 8, 28, 288
RUSH = slice(204, 216)


@pytest.fixture
def grid():
    """Four weeks from a Monday at 60 mph, with a queue at stations 2 and 3 each weekday from 17:00 to 18:00."""
    speed = np.full(SHAPE, 60, np.float32)
    speed[2:4, np.arange(28) % 7 < 5, RUSH] = 30
    flow = np.full(SHAPE, 400, np.float32)
    flow[:, :, :12] = 600  # shows the capacity
    stations = pd.DataFrame({"station": list("ABCDEFGH"), "postmile": np.arange(8) / 2, "length_mi": 0.5})
    return Grid("R1-N", stations, 1, pd.Timestamp("2024-01-01"), 5, {"flow": flow, "speed": speed})


def written(folder, grid, expected, patches):
    """Write a run with one event for each (stations, day, intervals), in order of falling score."""
    parts = []
    for number, patch in enumerate(patches):
        inside = np.zeros(SHAPE, bool)
        inside[patch] = True
        station, time = np.nonzero(inside.reshape(len(inside), -1))
        names = grid.stations["station"].to_numpy()[station]
        parts.append(pd.DataFrame({"event_id": str(number), "station": names, "timestamp": grid.times[time]}))
    cells = pd.concat(parts, ignore_index=True)
    events = cells.groupby("event_id", sort=False, as_index=False).agg(start=("timestamp", "min"))
    events = events.assign(score=-np.arange(len(events), dtype=float), max_queue_mi=1.0)
    faults = pd.DataFrame({"station": ["A"]})[:0]
    write_run(folder, Run(grid, {"speed": expected}, np.zeros(SHAPE, np.float32), events, cells, faults, {}))
    return folder


def test_daily_queues_that_are_unexpected_or_listed_are_counted(grid, tmp_path):
    expected = grid.values["speed"].copy()
    expected[2, :7] = 60  # one of two stations, in one week of four
    grid.values["speed"][6, 0, RUSH] = 20  # not daily
    run = written(tmp_path, grid, expected, [np.s_[:, 0, RUSH]])
    assert rush_hour(run) == pytest.approx({"cells": 2 * 20 * 12, "surprised": 1 / 8, "in_events": 1 / 20})


def test_large_queues_are_weighed_by_lost_time_and_one_slow_station_is_none(grid, tmp_path):
    speed = grid.values["speed"]
    expected = speed.copy()
    speed[4:6, 1, 100:130] = 20
    speed[4:6, 2, 100:110] = 20
    speed[7, 3, 50:150] = 10
    run = written(tmp_path, grid, expected, [np.s_[4:6, 1, 100:120]])
    assert large_queues(run) == pytest.approx({"queues": 2, "listed": 1 / 2, "covered": 20 / 40})


def test_skill_counts_only_the_events_above_the_limit_of_false_positives(grid, tmp_path):
    starts = pd.date_range("2024-01-01 10:00", periods=5, freq="D")
    records = pd.DataFrame({"incident": list("abcde"), "start": starts, "postmile": 3.0, "duration_min": 10.0})
    records = records.assign(corridor="R1-N", planned=False, category="collision", source="log", description="")
    true = [np.s_[5:7, day, 120:124] for day in range(5)]
    false = [np.s_[5:7, day, 20:24] for day in range(5)]
    # Five incidents allow four false positives, so the third true event is admitted and the fourth is not.
    run = written(tmp_path, grid, grid.values["speed"], [*true[:2], *false[:4], true[2], false[4], *true[3:]])
    scores = skill(run, Log(records))
    assert scores["events"]["admitted"] == 7
    for match in "window", "pinned":
        assert [scores[match][name] for name in ("found", "chance", "skill")] == pytest.approx([0.6, 0, 0.6])


def test_held_vehicles_leave_at_capacity():
    assert held_back(np.full(6, 400.0), 0.5, 2, 600).tolist() == [0, 200, 400, 200, 0, 0, 0]


def test_planted_delay_is_the_extra_time_that_the_readings_show(grid):
    planted, truth = plant(grid, np.random.default_rng(0))
    flow, speed = (planted.values[name].astype(float) for name in ("flow", "speed"))
    extra_hours = 0.5 * (flow / speed - grid.values["flow"] / grid.values["speed"]).sum()
    assert extra_hours == pytest.approx(truth["true_veh_h"].sum(), rel=0.03)
    assert flow.sum(axis=(1, 2)) == pytest.approx(grid.values["flow"].sum(axis=(1, 2)))
    assert (truth["true_veh_h"] == 0).sum() == len(truth) // 2 > 10
    assert set(truth["background"]) == {"free flow", "daily queue"}


def test_planted_costs_count_what_is_missed_and_what_is_invented():
    truth = pd.DataFrame({"incident": list("abc"), "background": "free flow", "true_veh_h": [60, 40, 0]})
    charged = pd.DataFrame({"incident": ["a", "c"], "delay_veh_h": [75, 5]})
    figures = planted_costs(charged.assign(delay_low_veh_h=[50, 0], delay_high_veh_h=[90, 9]), truth)
    expected = {"charged": 0.8, "error": 0.6, "harmless": 0.05, "in_range": 0.5, "blockages": 2}
    assert figures == pytest.approx(expected | {"median error in free flow": (0.25 + 1) / 2})


def test_roads_are_read_longest_log_first_with_their_credits(tmp_path):
    for folder, incidents in ("a", 0), ("b/files", 1), ("c", 2), ("no road/examples", 3):
        files = tmp_path / "roads" / folder
        files.mkdir(parents=True)
        (files / "stations.csv").write_text("station,corridor,postmile\nA,I5-N,1\nB,I5-N,2\n")
        rows = "".join(f"{day},I5-N,2024-01-0{day + 1} 10:00,1.5,collision\n" for day in range(incidents))
        if rows:
            (files / "incidents.csv").write_text("incident,corridor,start,position_mi,type\n" + rows)
    (tmp_path / "roads/c/road.toml").write_text('source = "An agency"\nholidays = "TW"')
    (tmp_path / "roads/c/LICENSE").write_text("Free to use.")
    roads = read_roads(tmp_path / "roads", tmp_path / "scratch")
    assert [(road.source, road.holidays, bool(road.log)) for road in roads] == [
        ("An agency", "TW", True),
        ("b", "", True),
        ("a", "", False),
    ]


def test_simulated_rows_come_first_and_real_ones_are_skipped_without_roads(monkeypatch, capsys):
    monkeypatch.setattr("benchmarks.alarm.measure", lambda scratch: [{"name": "simulated", "value": {"found": 0.5}}])
    monkeypatch.setattr("sys.argv", ["benchmarks", "alarm"])
    program.main()
    assert capsys.readouterr().out.splitlines()[1:] == ["alarm", "  simulated: found 0.5", program.NO_ROADS]
