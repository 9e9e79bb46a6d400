"""The command and the files that it writes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.simulate import score_against_truth, simulate
from sbrtf_cli.simulate.scenario import simulate_grid
from sbrtf_cli.simulate.truth import read_truth
from sbrtf_cli.store import Store

SAMPLE = Path(__file__).parents[2] / "sample_data"


@pytest.fixture(scope="module")
def default(sbrtf, tmp_path_factory):
    out = tmp_path_factory.mktemp("default")
    summary = json.loads(sbrtf("simulate", "--out", out, "--json").stdout)
    assert summary == json.loads((out / "truth/simulation.json").read_text())
    return out


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def rows(folder, pattern="station_5min/*"):
    return pd.concat([pd.read_csv(path, header=None) for path in sorted(folder.glob(pattern))], ignore_index=True)


def test_the_files_hold_the_arrays(default):
    table, (grid, truth) = rows(default), simulate_grid(stations=12, weeks=5, seed=1)
    assert table.shape == (12 * 35 * 288, 52)
    assert (pd.to_datetime(table[0], format="%m/%d/%Y %H:%M:%S") == grid.times.repeat(12)).all()
    for name, field in (("flow", 9), ("occupancy", 10), ("speed", 11)):
        np.testing.assert_allclose(table[field].where(table[8] > 0), grid.values[name].reshape(12, -1).T.ravel(), 1e-6)
    pd.testing.assert_frame_equal(read_truth(default / "truth").incidents, truth.incidents)


def test_lanes_add_up_and_gaps_look_plausible(default):
    table = rows(default)
    samples, flow, occupancy, speed, observed = (table.iloc[:, 12 + field : 32 : 5].to_numpy() for field in range(5))
    assert (samples.sum(axis=1) == table[7]).all() and (25 * observed.sum(axis=1) == table[8]).all()
    assert (flow.sum(axis=1) == table[9]).all() and flow.min() >= 0
    np.testing.assert_allclose(occupancy.mean(axis=1), table[10], atol=1e-4)
    np.testing.assert_allclose((flow * speed).sum(axis=1), table[11] * table[9], rtol=0.02)
    imputed = table[table[8] == 0]
    assert len(imputed) > 100 and imputed[11].between(45, 75).all() and imputed[9].between(20, 750).all()


def test_sample_data_is_what_the_defaults_make(default):
    sample, made = contents(SAMPLE), contents(default)
    assert sample.keys() == made.keys()
    assert sum(map(len, sample.values())) < 5_000_000
    for name in ("README.md", "d99_text_meta_2016_01_04.txt"):
        assert (SAMPLE / name).read_text() == (default / name).read_text()
    pd.testing.assert_frame_equal(rows(SAMPLE, "chp/*"), rows(default, "chp/*"))
    # Another processor may round the odd last digit the other way.
    ours, theirs = rows(SAMPLE), rows(default)
    assert ((ours == theirs) | (ours.isna() & theirs.isna())).all(axis=1).mean() > 0.98
    ours, theirs = read_truth(SAMPLE / "truth"), read_truth(default / "truth")
    for table in ("incidents", "cells", "faults", "gaps"):
        pd.testing.assert_frame_equal(getattr(ours, table), getattr(theirs, table), rtol=0.01, atol=0.05)
    assert (ours.incidents["delay_veh_h"] > 20).sum() >= 5


def test_the_truth_scores_itself_perfectly(default):
    truth = read_truth(default / "truth")
    events, cells = (table.rename(columns={"incident_id": "event_id"}) for table in (truth.incidents, truth.cells))
    result = score_against_truth(default / "truth", events[events["cells"] > 0], cells)
    assert (result["found_share"], result["false_per_true"], result["median_delay_error"]) == (1, 0, 0)
    with pytest.raises(SbrtfError, match="cells table lacks station"):
        score_against_truth(default / "truth", events, cells.drop(columns="station"))


@pytest.mark.long
def test_a_seed_gives_the_same_bytes_even_over_a_longer_simulation(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    simulate(first, stations=3, weeks=1, seed=4)
    simulate(second, stations=4, weeks=10, seed=5)
    assert len(rows(second, "*/*2016_03_13*")) == 4 * 276
    (second / "chp/mine.txt").write_text("kept")
    simulate(str(second), stations=3, weeks=1, seed=4)
    assert contents(second) == contents(first) | {Path("chp/mine.txt"): b"kept"}


def test_a_road_with_no_incident(tmp_path):
    assert simulate(tmp_path, stations=3, weeks=1, seed=4)["incidents"] == 0
    assert read_truth(tmp_path / "truth").cells.empty


def test_an_interrupted_simulation_is_not_scored_and_can_be_replaced(tmp_path):
    def interrupt(label, done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(tmp_path, stations=3, weeks=1, progress=interrupt)
    with pytest.raises(SbrtfError, match="did not finish"):
        read_truth(tmp_path / "truth")
    assert simulate(tmp_path, stations=3, weeks=1)["finished"]


def test_a_folder_of_other_files_is_left_alone(sbrtf, tmp_path):
    (tmp_path / "README.md").write_text("mine")
    assert "holds other files" in sbrtf("simulate", "--out", tmp_path, status=1).stderr
    assert contents(tmp_path) == {Path("README.md"): b"mine"}


@pytest.mark.parametrize("option, value", [("--stations", 2), ("--weeks", 0), ("--seed", -1)])
def test_senseless_options(sbrtf, tmp_path, option, value):
    assert f"{option} is {value}" in sbrtf("simulate", "--out", tmp_path / "out", option, value, status=2).stderr
    assert not (tmp_path / "out").exists()


def test_ingest_takes_every_reading_and_log_entry_and_none_of_the_truth(sbrtf, default, tmp_path):
    sbrtf("ingest", default, "--store", tmp_path / "store")
    store = Store.open(tmp_path / "store")
    assert store.corridors() == ["SR999-N"]
    assert len(store.stations()) == 12
    assert sum(batch.num_rows for batch in store.observations("SR999-N")) == 12 * 35 * 288
    assert len(store.incidents()) == len(rows(default, "chp/*"))
