import json

import numpy as np
import pandas as pd
import pytest

from detect.roads import QUEUE_START, QUICK, assert_same_runs, make_store, road
from sbrtf_cli.detect.corridor import Selection, prepare
from sbrtf_cli.detect.job import detect
from sbrtf_cli.model.fitting import fit_in_sections, fit_section
from sbrtf_cli.model.sections import MAX_STATIONS, section_models, split
from sbrtf_cli.progress import no_progress
from sbrtf_cli.settings import load_settings
from sbrtf_cli.store import Store


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return make_store(tmp_path_factory.mktemp("long"), road(1, 70))


@pytest.fixture
def grid(store):
    return prepare(Store.open(store), Selection("SR1-N"), load_settings())[0]


def test_cores_tile_the_road_and_sections_overlap_at_every_seam():
    for stations in range(1, 500):
        stretches = split(stations)
        assert (len(stretches) == 1) == (stations <= MAX_STATIONS)
        assert [place for each in stretches for place in each.core] == list(range(stations))
        for fitted, core in stretches:
            assert len(fitted) <= MAX_STATIONS
            assert fitted.start < core.start or core.start == fitted.start == 0
            assert fitted.stop > core.stop or core.stop == fitted.stop == stations


@pytest.mark.long
def test_a_queue_across_a_seam_is_one_event_on_any_number_of_cores(store, tmp_path):
    found = detect(store, tmp_path / "one", settings=QUICK, threads=1)
    detect(store, tmp_path / "three", settings=QUICK, threads=3)
    assert_same_runs(tmp_path / "one", tmp_path / "three")

    info = json.loads((tmp_path / "one/SR1-N/run.json").read_text())
    assert [(each["first_station"], each["last_station"]) for each in info["sections"]] == [
        ("1-0", "1-34"),
        ("1-35", "1-69"),
    ]
    assert info["convergence"]["converged"] == all(each["convergence"]["converged"] for each in info["sections"])
    cells = pd.read_parquet(tmp_path / "one/SR1-N/event_cells.parquet")
    during = cells[cells["timestamp"] == QUEUE_START + pd.Timedelta(minutes=30)]
    assert set(during["station"]) == {f"1-{place}" for place in range(32, 38)}
    assert list(during["event_id"].unique()) == [found.events["event_id"][0]]


def test_stitching_puts_every_station_back_in_its_place(grid):
    settings = load_settings("field", {"method": "median"})  # judges each station alone, so cuts change nothing
    whole, stitched = fit_section(grid, settings, 1, no_progress), fit_in_sections(grid, settings)
    assert len(stitched.details["sections"]) == 2
    np.testing.assert_array_equal(stitched.probability, whole.probability)
    for name, cells in whole.expected.items():
        np.testing.assert_array_equal(stitched.expected[name], cells)


def test_a_dead_section_is_a_gap_and_is_named(grid, caplog):
    for cells in grid.values.values():
        cells[:45] = np.nan
    fit = fit_in_sections(grid, load_settings("field", QUICK))
    assert "SR1-N section 1 of 2 has observed data on only 0 days" in caplog.text
    assert np.isnan(fit.expected["speed"][:45]).all()
    assert np.isfinite(fit.expected["speed"][45:]).all()
    assert fit.details["ranks"].keys() == grid.values.keys()
    (model,) = section_models(fit.model).values()
    assert model["core"].tolist() == [f"1-{place}" for place in range(35, 70)]
    caplog.clear()
    fit_in_sections(grid, load_settings("field", QUICK), warm=fit.model, unattended=True)
    assert not caplog.text, "a refit would mail it every day"
