"""What release 38d49c6 stored still opens.

The archive holds its store, run, evaluation, comparison and `update` state for the planted road of update/road.py: five
stations, logged queues on days 1 and 7, and a third queue standing when the readings stop, at 08:00 on day 9.
"""

import json
import tarfile
from pathlib import Path

import pandas as pd
import pytest

from sbrtf_cli import api
from sbrtf_cli.runs import read_run
from update.road import CORRIDOR, Site, at

IDS = ["SR1-N-20210316-1000-s3", "SR1-N-20210322-1500-s3", "SR1-N-20210324-0730-s3"]
STANDING = [(at(9, "07:30"), at(9, "08:30"))]


@pytest.fixture
def site(tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name("38d49c6.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return Site(tmp_path)


def test_the_store_is_whole(site):
    api.export("observations", site.store, "observations.parquet")
    assert len(pd.read_parquet("observations.parquet")) == 5 * (9 * 288 + 96)
    assert set(IDS) <= set(api.detect(site.store, "again", config=site.config).events["event_id"])


def test_the_run_and_its_evaluation_are_reported_and_scored_again(site):
    assert sorted(read_run(site.root / "run" / CORRIDOR).events["event_id"]) == IDS
    api.report("run")
    assert IDS[0] in Path("run/report.html").read_text(encoding="utf-8")
    before = json.loads(Path("run/evaluation/summary.json").read_text())["overall"]
    after = api.evaluate("run")["overall"]
    assert after["detected"] == 2
    assert {name: after[name] for name in before if name != "congested"}.items() <= before.items()


@pytest.mark.parametrize("folder", ["run", "out"])
def test_the_impact_of_its_detect_and_its_update_is_worked_out(site, folder):
    causes = {row["cause"]: row["events"] for row in api.impact(folder)["causes"]}
    assert causes == {"collision": 2, "not logged": 1}


def test_the_comparison_is_carried_on_without_its_outdated_runs(site):
    earlier = set(Path("comparison/runs").iterdir())
    api.compare(site.store, "comparison", methods=["median"], config=site.config)
    assert earlier < set(Path("comparison/runs").iterdir())
    assert pd.read_csv("comparison/comparison.csv")["detected"].tolist() == [2] * 4


def test_the_update_carries_on_with_its_ids_and_sequence(site):
    site.drop(at(9, "08:00"), at(9, "12:00"), STANDING, stations=5)
    assert [(line["sequence"], line["change"], line["event_id"]) for line in site.update().changes] == [
        (4, "ended", IDS[2])
    ]
    site.drop(at(9, "12:00"), at(10, "06:00"), stations=5)
    assert site.update().corridors[CORRIDOR]["action"] == "refitted"
    assert site.events["event_id"].tolist() == IDS
