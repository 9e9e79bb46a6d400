"""What each earlier release stored still opens.

Each archive was made by the commit that it is named after. It holds the store, run, evaluation, comparison and `update`
state for the planted road of update/road.py: five stations, logged queues on days 1 and 7, and a third queue standing
when the readings stop, at 08:00 on day 9. That of 5a07dbc also holds the run's impact tables, and a calibration to the
road of calibrate/test_calibrate.py.
"""

import io
import json
import lzma
import tarfile
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

from sbrtf_cli import api
from sbrtf_cli.events.delay import DELAY_PARTS
from sbrtf_cli.events.weights import read_weights, shipped_weights
from sbrtf_cli.runs import read_run
from sbrtf_cli.update import job
from sbrtf_cli.update.refit import Refit
from update.road import CORRIDOR, Site, at

IDS = ["SR1-N-20210316-1000-s3", "SR1-N-20210322-1500-s3", "SR1-N-20210324-0730-s3"]
STANDING = [(at(9, "07:30"), at(9, "08:30"))]


# Every command on every release is long, so the quick tests take the newest alone.
RELEASES = [*(pytest.param(name, marks=pytest.mark.long) for name in ("38d49c6", "6d29481")), "5a07dbc"]


@cache
def unpacked(release):
    return lzma.decompress(Path(__file__).with_name(f"{release}.tar.xz").read_bytes())


@pytest.fixture(params=RELEASES)
def site(request, tmp_path, monkeypatch):
    with tarfile.open(fileobj=io.BytesIO(unpacked(request.param))) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return Site(tmp_path)


def test_the_store_is_whole(site):
    api.export("observations", site.store, "observations.parquet")
    assert len(pd.read_parquet("observations.parquet")) == 5 * (9 * 288 + 96)
    assert set(IDS) <= set(api.detect(site.store, "again", config=site.config).events["event_id"])


def test_the_run_is_reported(site):
    api.report("run")
    assert IDS[0] in Path("run/report.html").read_text(encoding="utf-8")


def test_the_run_is_scored_as_it_was(site):
    events = read_run(site.root / "run" / CORRIDOR).events
    assert sorted(events["event_id"]) == IDS
    assert events["queued_mi"].equals(events["max_queue_mi"]) and not events["cut_off"].any()
    before = json.loads(Path("run/evaluation/summary.json").read_text())["overall"]
    after = api.evaluate("run")["overall"]
    assert after["detected"] == 2
    assert {name: after[name] for name in before if name != "congested"}.items() <= before.items()


@pytest.mark.parametrize("folder", ["run", "out"])
def test_the_impact_of_its_detect_and_its_update_is_worked_out(site, folder):
    causes = pd.DataFrame(api.impact(folder)["causes"]).set_index("cause")
    assert causes["events"][causes["events"] > 0].to_dict() == {"collision": 2, "not logged": 1}
    assert causes["share"]["collision"] > 0.9


@pytest.mark.long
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
    assert site.events["queued_mi"][:2].equals(site.events["max_queue_mi"][:2]) and site.events["queued_mi"][2] > 0
    assert site.events["cut_off"].tolist() == [False] * 3
    assert site.run.info["delay"].keys() >= set(DELAY_PARTS)
    site.drop(at(9, "12:00"), at(10, "06:00"), stations=5)
    done = site.update()
    assert (done.corridors[CORRIDOR]["action"], done.changes) == ("refitted", [])
    assert site.events["event_id"].tolist() == IDS
    assert site.events["incident"].fillna("").tolist() == ["first", "second", ""]


def test_an_update_with_no_new_readings_announces_nothing_and_keeps_the_delay(site):
    before = site.run.info["delay"]
    assert site.update().changes == []
    after = site.run.info["delay"]
    assert {name: after[name] for name in before} == pytest.approx(before, abs=0.11)
    assert "above_expected_veh_h" in after


def test_the_update_carries_on_when_its_first_refit_has_too_few_days(site):
    site.drop(at(30), at(30, "12:30"), [(at(30, "12:00"), at(30, "13:00"))], stations=5)
    done = site.update()
    assert done.corridors[CORRIDOR]["action"] == "scored"
    assert [line["event_id"] for line in done.changes if line["event_id"] != IDS[2]] == ["SR1-N-20210414-1200-s3"]
    by_the_old_model = site.run.probability[:, 30]
    assert by_the_old_model[3, 144:150].min() > 0.99 and by_the_old_model[:, :140].mean() < 0.01


@pytest.mark.parametrize("site", ["5a07dbc"], indirect=True)
def test_a_refit_on_request_that_has_too_few_days_scores_with_the_old_model(site, monkeypatch):
    monkeypatch.setattr(job, "refit", lambda store, plan, *_: Refit(plan, store.revision, 0, []))
    done = site.update(refit=True)
    assert (done.corridors[CORRIDOR]["action"], done.changes) == ("scored", [])


@pytest.mark.parametrize("site", ["5a07dbc"], indirect=True)
def test_its_calibration_still_drives_detect(site):
    settings = {"events": {"calibration": "calibration.json"}}
    events = api.detect(site.store, "again", config=site.config, settings=settings).events
    assert sorted(events["event_id"]) == IDS
    weights = read_weights(Path("calibration.json"))
    assert (weights.slope, weights.intercept) != (shipped_weights().slope, shipped_weights().intercept)
    assert events["incident_probability"].to_numpy() == pytest.approx(
        weights.probability(events["score"].to_numpy()), abs=1e-3
    )
