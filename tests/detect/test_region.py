"""Roads outside the US: kilometres, and whose holidays."""

import numpy as np
import pandas as pd
import pytest

from detect.roads import make_store, road
from sbrtf_cli.detect.job import detect
from sbrtf_cli.detect.region import is_metric, seems_american
from sbrtf_cli.geography import KM_PER_MILE
from sbrtf_cli.runs import read_run

ASSUMED = "US holidays were assumed for A1-N"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    observations, stations = road(1, 8, days=14)
    stations = stations.drop(columns="position_mi").assign(freeway="A1", position_km=np.arange(73, 81))
    return make_store(tmp_path_factory.mktemp("metric"), (observations, stations))


@pytest.fixture
def run(sbrtf, store, tmp_path):
    def command(*options, status=0):
        return sbrtf("detect", "--store", store, "--out", tmp_path, "--method", "median", *options, status=status)

    return command


def worst_event(result):
    return next(line for line in result.stdout.splitlines() if "2023-03-22 11:00" in line).split()


def test_a_metric_road_is_printed_in_kilometres_and_its_files_keep_their_columns(run, tmp_path):
    result = run()
    assert worst_event(result)[3:5] == ["79.0", "6.0"] and 100 < int(worst_event(result)[6].strip("()")) < 108
    assert all(words in result.stdout for words in ("below 97 km/h", "Km/h", "give --units metric"))
    assert "head_postmile" in pd.read_csv(tmp_path / "A1-N/events.csv")
    assert ASSUMED in result.stderr


def test_units_that_are_asked_for_are_printed_and_written(run, tmp_path):
    result = run("--units", "metric", "--holidays", "US")
    assert worst_event(result)[3] == "79.0" and "mph" not in result.stdout.lower()
    assert ASSUMED not in result.stderr
    assert ",79.0,74.0," in (tmp_path / "A1-N/events.csv").read_text()
    assert "position_km" in pd.read_csv(tmp_path / "A1-N/faults.csv")
    assert read_run(tmp_path / "A1-N").events["head_postmile"][0] == 79 / KM_PER_MILE
    result = run("--units", "us")
    assert worst_event(result)[3] == "49.1" and "km" not in result.stdout
    assert "Choose us or metric" in run("--units", "furlongs", status=2).stderr


def test_the_api_converts_on_request_and_a_settings_file_can_name_the_country(store, tmp_path, caplog):
    caplog.set_level("INFO", "sbrtf_cli")
    (tmp_path / "mine.toml").write_text('method = "median"\n[data]\nholidays = "US"\n')
    found = detect(store, tmp_path / "run", config=tmp_path / "mine.toml", units="metric")
    assert (found.units, found.events["head_position_km"][0]) == ("metric", 79)
    assert ASSUMED not in caplog.text


def stations(postmiles=(1.5, 2.25), latitude=np.nan, longitude=np.nan, county=None):
    return pd.DataFrame({"postmile": postmiles, "latitude": latitude, "longitude": longitude, "county": county})


KILOMETRES = np.array([0, 90.4, 164.255, np.nan]) / KM_PER_MILE


@pytest.mark.parametrize(
    ("postmiles", "expected"), [(KILOMETRES, True), ([0, 12.345], False), ([0.0], False), ([np.pi], False)]
)
def test_positions_show_their_unit(postmiles, expected):
    assert is_metric(stations(postmiles)) == expected


@pytest.mark.parametrize(
    ("corridor", "facts", "zone", "expected"),
    [
        ("I15-N", {}, None, True),
        ("M25-N", {}, None, False),
        ("57-S", {"county": "ORA"}, None, True),
        ("Loop1-N", {}, "America/Chicago", True),
        ("I15-N", {}, "America/Toronto", False),
        ("SR1-N", {"postmiles": KILOMETRES}, None, False),
        ("H1-E", {"latitude": 21.3, "longitude": -157.9}, None, True),
        ("I5-N", {"latitude": 34.0, "longitude": 118.2}, None, True),
        ("G2-N", {"latitude": 34.0, "longitude": 118.2}, None, False),
    ],
)
def test_signs_of_being_in_the_us(corridor, facts, zone, expected):
    assert seems_american(corridor, stations(**facts), zone) == expected
