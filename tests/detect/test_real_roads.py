"""The three stages with default settings on the real data sets, scored by their own independent scorer."""

import json
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.queues import rush_hour
from sbrtf_cli.runs import read_run


def three_stages(sbrtf, data, folder):
    sbrtf("ingest", data / "files", "--store", folder / "store")
    sbrtf("detect", "--store", folder / "store", "--out", folder / "run")
    summary = json.loads(sbrtf("evaluate", folder / "run", "--json").stdout)
    command = [sys.executable, data.parents[1] / "yardstick.py", data / "truth", folder / "run"]
    return summary["overall"], json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def test_taiwan(sbrtf, real_data, tmp_path):
    overall, score = three_stages(sbrtf, real_data / "taiwan-2024", tmp_path)
    assert overall["accuracy"] > 2 * overall["chance"]
    assert score["skill"] > 0.78  # the best that a plain trial of the paper's model and of a median day reached


@pytest.fixture(scope="module")
def orange(sbrtf, real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("orange")
    return (
        *three_stages(sbrtf, real_data / "orange-2022", folder),
        read_run(folder / "run/SR57-S"),
        rush_hour(folder / "run/SR57-S"),
    )


def test_orange_beats_chance(orange):
    overall, score, *_ = orange
    assert overall["accuracy"] > overall["chance"]
    assert score["skill"] > score["error"]


def test_rush_hour_on_sr57_is_not_flagged(orange):
    run = orange[2]
    speed, flagged = (cells[:, ~run.grid.weekend] for cells in (run.grid.values["speed"], run.probability > 0.5))
    usually_slow = (speed < 45).sum(axis=1) > (~np.isnan(speed)).sum(axis=1) / 2
    assert flagged[(speed < 45) & usually_slow[:, None]].mean() <= 0.1
    assert orange[3]["in_events"] <= 0.1
    assert orange[3]["surprised"] <= 0.02


def test_utahs_daily_queues_are_expected_and_are_not_events(sbrtf, real_data, tmp_path):
    sbrtf("ingest", real_data / "utah-2019/files", "--store", tmp_path / "store")
    sbrtf("detect", "--store", tmp_path / "store", "--out", tmp_path / "run")
    figures = rush_hour(tmp_path / "run")
    assert figures["surprised"] <= 0.02
    assert figures["in_events"] <= 0.1


@pytest.mark.parametrize(
    ("first", "last"), [("2022-01-08 03:00", "2022-01-10 10:25"), ("2022-01-28 18:05", "2022-01-29")]
)
def test_no_event_comes_from_the_outage_or_the_coarse_readings(orange, first, last):
    assert not orange[2].cells["timestamp"].between(first, last).any()
