import json

import pandas as pd
import pytest

from evaluate.scenes import at, road, run_of
from sbrtf_cli.evaluate import evaluate
from sbrtf_cli.runs import write_run
from sbrtf_cli.store import ingest

LOG = """incident,start,duration_min,freeway,direction,position_mi,type,source,lanes
a,2024-01-01 06:00,10,I5,N,11,hazard,CHP,0
b,2024-01-02 08:02,20,I5,N,14.2,collision,CHP,2
c,2024-01-02 08:20,,I5,N,14.6,collision,TASAS,
=cmd(),2024-01-10 15:00,20,I5,N,15,collision,TASAS,1
e,2024-01-14 12:00,20,I5,N,90,hazard,CHP,0
"""


def make_store(folder, log):
    """Speeds that fall only at incident b, at the one station near it."""
    folder.mkdir()
    times = pd.date_range(at(0, "00:00"), periods=21 * 288, freq="5min")
    speeds = pd.Series(60.0 + times.minute % 3, times).mask((times >= at(1, "08:05")) & (times < at(1, "08:35")), 20)
    speeds.rename("speed_mph").rename_axis("timestamp").reset_index().assign(station="s14").to_csv(
        folder / "speeds.csv", index=False
    )
    (folder / "stations.csv").write_text("station,freeway,direction,position_mi\ns14,I5,N,14\n")
    if log:
        (folder / "log.csv").write_text(log)
    ingest([folder], folder.with_suffix(".store"))
    return folder.with_suffix(".store")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return make_store(tmp_path_factory.mktemp("evaluate") / "files", LOG)


@pytest.fixture
def out(store, tmp_path):
    """A run of flow alone, so that speeds must come from the store."""
    grid = road()
    grid.values["flow"] = grid.values.pop("speed")
    queues = ([13, 14], at(1, "08:05"), 30, 9), ([11], at(2, "17:00"), 20, 7), ([11], at(17, "17:00"), 20, 5)
    write_run(tmp_path / "run" / "I5-N", run_of(grid, *queues, store=store))
    return tmp_path / "run"


def test_the_files(out):
    summary = evaluate(out)

    def table(name):
        return pd.read_csv(out / "evaluation" / f"{name}.csv")

    assert json.loads((out / "evaluation" / "summary.json").read_text())["overall"] == summary["overall"]
    assert (summary["format_version"], summary["run_ids"]) == (1, {"I5-N": "run-I5-N"})
    assert summary["corridors"]["I5-N"]["to"] == "2024-01-14"
    assert summary["by_category"]["collision"]["accuracy"] == 0.5
    shown = ["incident", "sources", "congested", "event_id", "time_to_detect_min", "event_start"]
    assert table("matched")[shown].to_numpy().tolist() == [["b", "CHP+TASAS", True, "e1", 8, "2024-01-02 08:05:00"]]
    assert list(table("missed")["incident"]) == ["a", "'=cmd()"]
    assert list(table("false_positives")["event_id"]) == ["e2"]
    assert table("left_out")[["incident", "reason"]].to_numpy().tolist() == [["c", "repeat"], ["e", "no_station"]]
    assert table("planned").empty
    assert list(table("curve")["false_positives"]) == [0, 1]


def test_the_text_gives_both_figures_within_80_columns(sbrtf, out):
    lines = sbrtf("evaluate", out).stdout.splitlines()
    words = [line.split() for line in lines]
    assert ["All", "3", "1", "2", "33.3%", "0.0%", "8"] in words
    assert ["That", "caused", "congestion", "1", "1", "0", "100.0%", "0.0%", "8"] in words
    assert "False positives: 1, or 0.07 per corridor-day. Precision: 50.0%." in lines
    assert max(map(len, lines[:-1])) <= 80


@pytest.mark.parametrize(
    ("options", "recorded", "detected", "false", "days"),
    [
        ("--all-dates", 3, 1, 2, 21),
        ("--from 2024-01-03 --to 2024-01-10", 1, 0, 1, 8),
        ("--source tasas", 2, 1, 1, 14),
        ("--source CHP", 2, 1, 1, 14),
        ("--category hazard", 1, 0, 1, 14),
        ("--where lanes>=2", 1, 1, 1, 14),
        ("--min-duration 15", 2, 1, 1, 14),
        ("--same-crash-min 0", 4, 2, 1, 14),
        ("--upstream-mi 0", 2, 0, 2, 14),  # no station lies just downstream of b
    ],
)
def test_options(sbrtf, out, options, recorded, detected, false, days):
    overall = json.loads(sbrtf("evaluate", out, "--json", *options.split()).stdout)["overall"]
    got = tuple(overall[name] for name in ("recorded", "detected", "false_positives", "corridor_days"))
    assert got == (recorded, detected, false, days)


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--category crash", 2, "Choose from collision, hazard"),
        ("--source SWITRS", 2, "Choose from CHP, TASAS"),
        ("--from soon", 2, "Cannot read the dates"),
        ("--from 2024-01-09 --to 2024-01-02", 2, "is after the last"),
        ("--from 2024-01-20", 1, "covers 2024-01-01 to 2024-01-14"),
    ],
)
def test_refusals(sbrtf, out, options, status, message):
    assert message in sbrtf("evaluate", out, *options.split(), status=status).stderr
    assert not (out / "evaluation").exists()


def test_without_a_log_it_says_what_to_ingest(sbrtf, out, tmp_path):
    message = sbrtf("evaluate", out, "--store", make_store(tmp_path / "bare", None), status=1).stderr
    assert "no incident log" in message
    assert "sbrtf ingest" in message


def test_a_store_that_has_moved_must_be_named(sbrtf, store, tmp_path):
    write_run(tmp_path / "I5-N", run_of(road(), store=tmp_path / "gone"))
    assert "--store" in sbrtf("evaluate", tmp_path, status=1).stderr
    assert evaluate(tmp_path, store=store)["overall"]["missed"] == 3


@pytest.mark.parametrize(
    ("options", "warning", "false", "days"),
    [
        ([], "it is scored only with --all-dates", 1, 14),
        (["--all-dates"], "its events count as false positives", 3, 42),
    ],
)
def test_a_corridor_that_the_log_never_names_is_scored_only_on_request(
    sbrtf, store, out, options, warning, false, days
):
    write_run(out / "I5-S", run_of(road(corridor="I5-S"), ([11], at(2, "17:00"), 20, 7), store=store))
    assert f"no record on I5-S, so {warning}" in " ".join(sbrtf("evaluate", out, *options).stderr.split())
    overall = json.loads((out / "evaluation" / "summary.json").read_text())["overall"]
    assert (overall["false_positives"], overall["corridor_days"]) == (false, days)
