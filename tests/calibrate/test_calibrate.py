"""`calibrate` on a small road whose log names only its deep queues."""

import json

import numpy as np
import pandas as pd
import pytest

from sbrtf_cli import api
from sbrtf_cli.calibrate import job
from sbrtf_cli.calibrate.training import fold_of
from sbrtf_cli.events.weights import read_weights, shipped_weights
from sbrtf_cli.matching.corrections import Corrections
from sbrtf_cli.store import Store
from update.road import at, readings

DAYS = 24
MEDIAN = {"method": "median"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Eight like queues a day. Those with their head at s8, the last station, are logged, and those at s2 are not."""
    root, rng = tmp_path_factory.mktemp("calibrate"), np.random.default_rng(0)
    starts = [
        at(day) + pd.Timedelta(minutes=170 * n + 5 * rng.integers(6, 24)) for day in range(DAYS) for n in range(8)
    ]
    queues = [(start, start + pd.Timedelta(minutes=30), rng.choice([2, 8], p=[0.7, 0.3])) for start in starts]
    (root / "in").mkdir()
    readings(at(0), at(DAYS), queues, stations=9).to_csv(root / "in/traffic.csv", index=False)
    rows = "".join(f"s{number},SR1,N,{number / 2},increasing\n" for number in range(9))
    (root / "in/stations.csv").write_text("station,freeway,direction,position_mi,travel\n" + rows)
    rows = "".join(f"{n},{start},SR1,N,4.1,20,collision\n" for n, (start, _, head) in enumerate(queues) if head == 8)
    (root / "in/log.csv").write_text("incident,start,freeway,direction,position_mi,duration_min,type\n" + rows)
    api.ingest(root / "in", root / "store")
    api.detect(root / "store", root / "run", settings=MEDIAN)
    return root


def test_a_short_log_fits_the_probabilities_and_detect_uses_them(site, sbrtf, tmp_path):
    file = tmp_path / "calibration.json"
    summary = json.loads(sbrtf("calibrate", site / "run", "--out", file, "--json").stdout)
    assert (summary["fitted"], summary["weights_tried"]) == ("probabilities", False)
    before, after = summary["before"], summary["after"]
    assert after["brier"] < before["brier"]
    assert abs(after["stated"] - after["observed"]) < 0.05 < abs(before["stated"] - before["observed"])
    assert read_weights(file).onset == shipped_weights().onset

    sbrtf("detect", "--store", site / "store", "--out", tmp_path / "run", "--method", "median", "--calibration", file)
    was, now = (pd.read_parquet(folder / "run/SR1-N/events.parquet") for folder in (site, tmp_path))
    assert now["event_id"].equals(was["event_id"])
    assert now["incident_probability"].mean() == pytest.approx(after["observed"], abs=0.03)


@pytest.mark.long
def test_a_long_log_fits_the_weights_too(site, sbrtf, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "FEWEST_FOR_WEIGHTS", 40)
    shown = sbrtf("calibrate", site / "run", "--out", tmp_path / "calibration.json").stdout
    assert "Fitted the weights and probabilities" in shown
    weights = read_weights(tmp_path / "calibration.json")
    summary = weights.about["calibration"]
    assert summary["after"]["top_pinned"] > summary["before"]["top_pinned"]
    assert len(weights.onset) > len(shipped_weights().onset) and len(weights.alarm) > len(shipped_weights().alarm)


def test_the_figures_after_come_from_days_that_the_fit_never_saw(site, tmp_path, monkeypatch):
    seen, fit = [], job.calibrated
    monkeypatch.setattr(
        job, "calibrated", lambda weights, events: seen.append(set(events["fold"])) or fit(weights, events)
    )
    api.calibrate(site / "run", tmp_path / "calibration.json")
    assert seen == [{1, 2}, {0, 2}, {0, 1}, {0, 1, 2}]


def test_no_calibration_gap_is_shown_from_few_events(site, sbrtf, tmp_path, monkeypatch):
    arguments = "calibrate", site / "run", "--out", tmp_path / "c.json"
    assert "Calibration gap" in sbrtf(*arguments).stdout
    monkeypatch.setattr("sbrtf_cli.commands.calibrate.FEWEST_FOR_GAP", 1000)
    assert "Calibration gap" not in sbrtf(*arguments).stdout


def test_a_thin_log_is_refused_with_how_much_is_needed(site, sbrtf, tmp_path):
    result = sbrtf("calibrate", site / "run", "--out", tmp_path / "c.json", "--to", "2021-03-18", status=1)
    assert "too thin" in result.stderr
    assert "At this rate that takes about" in " ".join(result.stderr.split())
    assert not (tmp_path / "c.json").exists()


@pytest.mark.parametrize("folds", [[0], [0, 1]])
def test_enough_days_are_refused_if_they_leave_a_fold_empty(site, tmp_path, monkeypatch, folds):
    monkeypatch.setattr(job, "days_between", lambda days, *_: days[np.isin(fold_of(days), folds)])
    with pytest.raises(api.SbrtfError, match="9 days in a row"):
        api.calibrate(site / "run", tmp_path / "c.json")
    assert not (tmp_path / "c.json").exists()


def test_the_log_is_read_once_for_all_corridors(site, monkeypatch):
    reads, read = [], Store.incidents
    monkeypatch.setattr(Store, "incidents", lambda store: reads.append(store) or read(store))
    monkeypatch.setattr(job, "find_runs", lambda run: [run / "SR1-N"] * 2)
    assert len(job._logged_corridors(site / "run", None, None, None, Corrections())[0]) == 2
    assert len(reads) == 1


def test_another_file_is_not_overwritten(site, tmp_path):
    (tmp_path / "notes.json").write_text("{}")
    with pytest.raises(api.SbrtfError, match="is not a calibration"):
        api.calibrate(site / "run", tmp_path / "notes.json")


def test_corrections_change_what_is_learned(site, tmp_path):
    events = pd.read_parquet(site / "run/SR1-N/events.parquet")
    unlogged = events.loc[(events["head_station"] == "s2") & events["start"].between(at(2), at(20)), "event_id"][:10]
    pd.DataFrame({"action": "cause", "event_id": unlogged, "cause": "crash"}).to_csv(tmp_path / "fix.csv", index=False)
    was = api.calibrate(site / "run", tmp_path / "c.json")
    now = api.calibrate(site / "run", tmp_path / "c.json", corrections=tmp_path / "fix.csv")
    assert now["corrections_applied"] == now["pinned_events"] - was["pinned_events"] == 10
    assert now["after"]["stated"] > was["after"]["stated"]
