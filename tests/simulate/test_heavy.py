"""The heavy road: its daily queues, the crashes in them, and that the light road is the released one."""

import gzip
import hashlib
import json

import numpy as np
import pandas as pd
import pytest

from sbrtf_cli.simulate import scenario, score_against_truth, traffic
from sbrtf_cli.simulate.ctm import CRITICAL_VEH, STEP_H, STEPS, CellTransmissionModel
from sbrtf_cli.simulate.demand import draw_conditions
from sbrtf_cli.simulate.heavy import make_heavy
from sbrtf_cli.simulate.road import build_road
from sbrtf_cli.simulate.scenario import simulate_grid
from sbrtf_cli.simulate.truth import read_truth

ROAD = make_heavy(build_road(25, seed=2), seed=2)
RELEASED_DIGEST = "98cd32e36b1d27671b7c7d0dde5036960bb959f72e632c61ac7fefeece7dfc89"


@pytest.fixture(scope="module")
def simulation():
    return simulate_grid(stations=25, weeks=20, seed=2, congestion="heavy")


def digest(folder):
    """Hash every file's name and content, unpacked so that a compression library's version does not count."""
    total = hashlib.sha256()
    for path in sorted(path for path in folder.rglob("*") if path.is_file()):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        if path.suffix == ".parquet":
            content = pd.read_parquet(path).to_csv(float_format="%.2f", lineterminator="\n").encode()
        total.update(path.relative_to(folder).as_posix().encode() + content)
    return total.hexdigest()


def test_the_light_road_is_the_released_one(sbrtf, tmp_path):
    sbrtf("simulate", "--out", tmp_path, "--stations", 12, "--weeks", 1, "--seed", 2, "--congestion", "light")
    assert len(read_truth(tmp_path / "truth").cells) > 0
    assert digest(tmp_path) == RELEASED_DIGEST


def test_an_unknown_congestion_is_refused(sbrtf, tmp_path):
    assert "light or heavy" in sbrtf("simulate", "--out", tmp_path / "out", "--congestion", "dense", status=2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_speeds_are_those_of_a_congested_city_road(simulation):
    speed = simulation[0].values["speed"]
    speed = speed[speed > 0]
    assert 0.08 < np.mean(speed < 45) < 0.17
    assert 0.015 < np.mean(speed < 25) < 0.04
    assert 58 < np.median(speed[speed >= 45]) < 72


@pytest.mark.long
def test_the_daily_queue_lasts_hours_and_is_early_late_or_absent(simulation):
    grid, _ = simulation
    queued = (grid.values["speed"][:, grid.days.day_of_week < 5] < 45).sum(axis=0) >= 3
    assert np.median(queued.sum(axis=1)) > 4 * 12
    morning = queued[:, 60:132]
    assert 0.03 < np.mean(~morning.any(axis=1)) < 0.3
    assert 5 * morning[morning.any(axis=1)].argmax(axis=1).std() > 15


@pytest.mark.long
def test_queues_enter_from_downstream_meet_and_mostly_end_among_the_stations(simulation):
    slow = simulation[0].values["speed"] < 45
    share = slow.mean(axis=(1, 2))
    assert ROAD.bottlenecks[-1] > ROAD.detectors[-1] and share[-1] > 0.05
    assert share[0] < share.max() / 3
    first, third = np.searchsorted(ROAD.detectors, ROAD.bottlenecks[[0, 2]])
    assert slow[first - 1 : third].all(axis=0).any(axis=1).sum() >= 10
    assert slow[..., -1].mean() < 0.005


def test_a_bottleneck_carries_less_once_a_queue_stands_at_it():
    conditions, day, interval = draw_conditions(ROAD, 2, range(1)), np.array([0]), np.array([96])
    state = np.full((1, ROAD.cells), 0.5 * CRITICAL_VEH, np.float32)
    state[0, : ROAD.bottlenecks[-1] + 1] = 1.5 * CRITICAL_VEH
    flow = CellTransmissionModel(ROAD, conditions).advance(state, day, interval).flow[0, ROAD.bottlenecks[-1]]
    assert flow / (STEPS * STEP_H) == pytest.approx(0.95 * conditions.bottleneck_veh_h[0, 96, -1], rel=0.005)


@pytest.mark.long
def test_secondary_crashes_stand_upstream_of_an_earlier_incident(simulation):
    incidents = simulation[1].incidents.set_index("incident_id")
    crashes = incidents[incidents["description"].str.contains("Collision|Hit and Run")]
    secondary = incidents.dropna(subset="primary_incident_id")
    primary = incidents.loc[secondary["primary_incident_id"]].set_index(secondary.index)
    assert secondary.index.isin(crashes.index).all() and secondary["in_queue"].all()
    assert 0.04 < len(secondary) / len(crashes) < 0.25 and crashes["in_queue"].mean() > 0.4
    assert (secondary["start"] - primary["start"]).between(pd.Timedelta(0), pd.Timedelta(hours=5)).all()
    assert (secondary["postmile"] <= primary["postmile"]).all() and (primary["capacity_lost"] > 0).all()


def test_a_possible_crash_happens_only_in_a_queue_risky_enough():
    cell, merge = ROAD.detectors[16], ROAD.bottlenecks[0]
    rows = [
        (1, 8.0, merge - 1, 0.0, 0.1),  # in the daily queue
        (2, 8.0, merge - 1, 0.8, 0.9),  # which is not risky enough for this one
        (3, 20.0, cell, 0.85, 0.0),
        (4, 20.3, cell - 3, 0.95, 0.9),  # in the queue of 3
        (5, 20.3, cell + 3, 0.8, 0.1),  # past it
        (6, 23.0, cell - 3, 0.8, 0.1),  # after it
    ]
    incidents = pd.DataFrame(rows, columns=["incident_id", "hour", "cell", "capacity_lost", "queue_risk"])
    start = (3600 * incidents.pop("hour")).astype(int)
    incidents = incidents.assign(day=1, start_s=start, end_s=start + 1800, description="1182-Trfc Collision-No Inj")
    incidents.index = incidents["incident_id"].to_numpy()
    result = traffic.run_traffic(ROAD, 2, range(1, 2), incidents)
    assert result.effects["in_queue"].to_dict() == {1: True, 3: False, 4: True}
    assert result.effects["primary_incident_id"].dropna().to_dict() == {4: 3}
    # Crashes that did not happen leave no trace, and the primary is not charged the secondary's delay.
    happened, alone = (traffic.run_traffic(ROAD, 2, range(1, 2), incidents.loc[ids]) for ids in ([1, 3, 4], [3]))
    np.testing.assert_array_equal(result.speed_mph, happened.speed_mph)
    assert result.effects["delay_veh_h"][3] == alone.effects["delay_veh_h"][3] > 100
    assert result.effects["delay_veh_h"][4] > 50


@pytest.mark.long
def test_the_folder_logs_what_happened_and_can_be_scored(sbrtf, tmp_path, monkeypatch):
    options = "--stations", 25, "--weeks", 1, "--seed", 2, "--congestion", "heavy"
    summary = json.loads(sbrtf("simulate", "--out", tmp_path, *options, "--json").stdout)
    truth = read_truth(tmp_path / "truth")
    incidents = truth.incidents
    assert " ".join(map(str, options)) in (tmp_path / "README.md").read_text()
    assert summary["congestion"] == "heavy"
    assert summary["secondary_crashes"] == incidents["primary_incident_id"].count() > 0
    logged = pd.read_csv(next(tmp_path.glob("chp/*")), header=None)[0]
    assert set(logged - logged % 2) == set(incidents["incident_id"][incidents["logged"]])
    events, cells = (table.rename(columns={"incident_id": "event_id"}) for table in (incidents, truth.cells))
    score = score_against_truth(tmp_path / "truth", events[events["cells"] > 0], cells)
    assert score["found"] > 3 and score["false_events"] == score["median_delay_error"] == 0
    monkeypatch.setattr(scenario, "_BATCH_CELLS", 4 * ROAD.cells)
    pd.testing.assert_frame_equal(
        simulate_grid(stations=25, weeks=1, seed=2, congestion="heavy")[1].incidents, incidents
    )
