"""The sample with fewer variables, or with a frozen feed, gives the same blockages."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sbrtf_cli import api
from sbrtf_cli.detect.corridor import make_run
from sbrtf_cli.detect.job import _note_missing_speeds
from sbrtf_cli.model.fitting import fit_in_sections
from sbrtf_cli.settings import load_settings
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.assemble import read_grid
from sbrtf_cli.tensors.screening import screen


def detected(grid, **values):
    grid, faults = screen(replace(grid, values=values))
    return make_run(grid, faults, fit_in_sections(grid, load_settings()), load_settings())


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    store = tmp_path_factory.mktemp("variables") / "store"
    api.ingest(Path(__file__).parents[2] / "sample_data", store)
    with Store.open(store) as opened:
        return read_grid(opened, "SR999-N")


@pytest.fixture(scope="module")
def control(sample):
    return detected(sample, **sample.values)


def check_like(run, control):
    assert 0.6 <= len(run.events) / len(control.events) <= 1.5
    blockages = control.events.loc[control.events["kind"] == "blockage", ["event_id"]].merge(control.cells)
    met = blockages.merge(run.cells[["station", "timestamp"]])
    assert met["event_id"].nunique() == blockages["event_id"].nunique() >= 6


def test_speed_alone_leaves_rush_hour_alone(sample, control):
    check_like(detected(sample, speed=sample.values["speed"]), control)


def test_stations_without_speed_use_occupancy_and_a_note_says_so(sample, control, caplog):
    speed = sample.values["speed"].copy()
    speed[1:] = np.nan
    run = detected(sample, **sample.values | {"speed": speed})
    check_like(run, control)
    _note_missing_speeds("SR999-N", **run.info["data"]["stations_without_speed"])
    assert "no speeds at 11 of its stations" in caplog.text


@pytest.mark.parametrize("stations", [slice(None), slice(6, 9)], ids=["all", "some"])
def test_a_feed_frozen_in_rush_hour_is_a_fault_and_no_event(sample, stations):
    speed, day = sample.values["speed"].copy(), 16
    wobble = np.random.default_rng(0).choice([0, 0, 0, 0.1, -0.3], speed[stations, day, 204:].shape)
    speed[stations, day, 204:] = speed[stations, day, 204:205] + wobble
    assert np.nanmin(speed[stations, day, 204]) < 45
    run = detected(sample, speed=speed)
    frozen = pd.Timestamp("2016-01-20 17:00"), pd.Timestamp("2016-01-21")
    held = run.cells["station"].isin(sample.stations["station"][stations])
    assert not run.cells.loc[held, "timestamp"].between(*frozen).any()
    assert run.faults.query("fault == 'stuck'")["start"].between(frozen[0] - pd.Timedelta("30min"), frozen[0]).any()
