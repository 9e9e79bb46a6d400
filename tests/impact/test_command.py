import json
import shutil
from collections import defaultdict

import pandas as pd
import pytest
from openpyxl import load_workbook

from evaluate.scenes import at, record
from impact.planted import assessed, planted
from report.roads import SCRIPT
from sbrtf_cli import api
from sbrtf_cli.geography import KM_PER_MILE
from sbrtf_cli.impact.cost import PRICED, price
from sbrtf_cli.impact.reliability import is_unreliable
from sbrtf_cli.impact.workbook import write_workbook
from sbrtf_cli.runs import read_info
from sbrtf_cli.units import METRIC

COLUMNS = {
    "incidents": "incident corridor start category role event_id primary_incident delay_veh_h cost recovery_min "
    "delay_low_veh_h delay_high_veh_h cost_low cost_high cause_probability",
    "causes": "corridor cause events delay_veh_h cost delay_low_veh_h delay_high_veh_h cost_low cost_high",
    "reliability": "corridor period median_min p80_min p95_min lottr planning_time_index buffer_index "
    "p95_without_events_min",
    "months": "corridor month days_observed recurrent_veh_h non_recurrent_veh_h events",
}


def read(out, name):
    return pd.read_csv(out / "impact" / f"{name}.csv")


def events_delay(out):
    return sum(pd.read_parquet(path)["delay_veh_h"].sum() for path in out.glob("*/events.parquet"))


def test_the_tables_agree_with_the_run(sbrtf, out):
    printed = sbrtf("impact", out, "--value-of-time", 12.5).stdout
    for name, wanted in COLUMNS.items():
        assert set(wanted.split()) <= set(read(out, name))
    causes, incidents = read(out, "causes"), read(out, "incidents").set_index("incident")
    named = causes[causes["events"] > 0]
    assert list(named["corridor"] + " " + named["cause"]) == ["I5-N collision", "I5-N unexplained", "I5-S breakdown"]
    outside = json.loads((out / "impact/summary.json").read_text())["outside_events_veh_h"]
    assert causes["delay_veh_h"].sum() == pytest.approx(events_delay(out) + outside, abs=0.02)
    assert causes["cost"].sum() == pytest.approx(12.5 * causes["delay_veh_h"].sum(), abs=0.02)
    assert outside < 0.01 * events_delay(out)
    assert causes.loc[causes["events"] == 0, "delay_veh_h"].sum() < 0.03 * events_delay(out)
    assert list(incidents["role"][:3].items()) == [("crash", "cause"), ("stall", "cause"), ("first", "none")]
    assert incidents.loc["ladder", "description"] == f"'=1+1 {SCRIPT}"
    north, split = read(out, "months").iloc[0], read_info(out / "I5-N")["delay"]
    for name in "recurrent_veh_h", "non_recurrent_veh_h":
        assert north[name] == pytest.approx(split[name], abs=0.2)
    assert "2 cause, 0 secondary, 0 in queue, 3 none" in printed
    assert "12.5 a vehicle-hour, as given" in printed
    assert "$" not in printed
    assert "1.50 or more is unreliable" in printed
    assert max(map(len, printed.splitlines()[:-1])) <= 80


def test_json_is_the_saved_summary_and_states_the_default_value_of_time(sbrtf, north):
    summary = json.loads(sbrtf("impact", north, "--json").stdout)
    assert summary == json.loads((north / "impact/summary.json").read_text()) == api.impact(north)
    assert summary["cost"] == pytest.approx(30 * summary["delay_veh_h"])
    assert "USDOT" in summary["value_of_time"]["source"]


def test_metric_units_rename_and_convert(sbrtf, north):
    sbrtf("impact", north, "--units", "metric")
    assert read(north, "incidents")["position_km"][0] == pytest.approx(11.6 * 1.609344, abs=0.001)
    assert read(north, "reliability")["length_km"][0] == pytest.approx(3 * 1.609344, abs=0.001)
    assert "mile" not in "".join(path.read_text() for path in (north / "impact").iterdir())


@pytest.mark.parametrize(("gone", "note"), [(False, "holds no incident log"), (True, "is gone")])
def test_with_no_log_the_rest_is_still_given(sbrtf, north, tables, tmp_path, gone, note):
    sbrtf("ingest", tables / "stations.csv", "--store", tmp_path / "bare")
    (north / "run.json").write_text(json.dumps(read_info(north) | {"store": str(tmp_path / "bare")}))
    if gone:
        shutil.rmtree(tmp_path / "bare")
    assert note in sbrtf("impact", north).stderr
    assert list(read(north, "causes")["cause"]) == ["not logged"]
    assert read(north, "incidents").empty
    assert read(north, "reliability")["p95_min"].notna().all()


def test_a_corridor_that_the_log_leaves_out_is_not_logged(sbrtf, out, tables, tmp_path):
    log = pd.read_csv(tables / "log.csv")
    log[log["direction"] == "N"].to_csv(tmp_path / "north.csv", index=False)
    sbrtf("ingest", tmp_path / "north.csv", "--store", tmp_path / "store")
    assert "I5-S: The incident log covers none" in sbrtf("impact", out, "--store", tmp_path / "store").stderr
    assert list(read(out, "causes")["cause"]) == ["collision", "unexplained", "not logged"]


def test_a_run_with_no_speed_has_roles_but_no_delay(sbrtf, store, tmp_path):
    api.detect(store, tmp_path, corridors=["I5-N"], settings={"method": "median", "data": {"variables": ["occupancy"]}})
    assert "no speed" in sbrtf("impact", tmp_path).stderr
    assert read(tmp_path, "incidents").loc[0, ["incident", "role"]].tolist() == ["crash", "cause"]
    assert read(tmp_path, "causes")["delay_veh_h"].isna().all()


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["--value-of-time", "-3"], 2, "such as 30"),
        (["--value-of-time", "nan"], 2, "such as 30"),
        (["--units", "imperial"], 2, "Choose us or metric"),
        (["--store", "no-such-store"], 1, "no-such-store"),
    ],
)
def test_a_bad_option_gets_one_message_and_no_tables(sbrtf, north, options, status, message):
    assert message in sbrtf("impact", north, *options, status=status).stderr
    assert not (north / "impact").exists()


def test_a_holiday_cause_says_whose_holidays(sbrtf, north):
    info = read_info(north)
    (north / "run.json").write_text(json.dumps(info | {"data": info["data"] | {"holidays": ["2024-03-21"]}}))
    assert "Holidays are those of US" in sbrtf("impact", north).stdout
    assert list(read(north, "causes").query("events > 0")["cause"]) == ["collision", "holiday"]


def test_the_workbook_has_real_dates_and_numbers_and_goes_with_its_tables(sbrtf, north):
    printed = sbrtf("impact", north, "--xlsx", "--change-on", "2024-03-16").stdout
    assert "Seasons are not allowed for" in " ".join(printed.split())
    book = load_workbook(north / "impact/impact.xlsx")
    assert book.sheetnames == ["summary", "causes", "incidents", "events", "reliability", "months", "change"]
    incidents = {column[0].value: column[1:] for column in book["incidents"].columns}
    assert incidents["Start"][0].value == pd.Timestamp("2024-03-12 10:00")
    assert [cell.value for cell in incidents["Delay (veh-h)"]] == list(read(north, "incidents")["delay_veh_h"])
    assert {"Cost ($)", "Delay per vehicle (min)", "Postmile (mi)"} <= incidents.keys()
    assert (f"=1+1 {SCRIPT}", "s") in [(cell.value, cell.data_type) for cell in incidents["Description"]]
    assert book["months"]["B2"].is_date

    api.impact(north)
    assert not {"impact.xlsx", "change.csv"} & {path.name for path in (north / "impact").iterdir()}


def test_the_workbook_marks_characters_that_it_cannot_hold(tmp_path):
    summary = defaultdict(list, units="us", value_of_time=price(None), corridors={}) | dict.fromkeys(PRICED, 0)
    summary |= dict.fromkeys(["events", "incidents", "in_events_veh_h", "outside_events_veh_h"], 0)
    write_workbook(tmp_path / "a.xlsx", {"notes": pd.DataFrame({"note": ["a\x01\uffffb"]})}, summary)
    assert load_workbook(tmp_path / "a.xlsx")["notes"]["A2"].value == "a\ufffd\ufffdb"


def test_a_position_comes_back_as_it_was_typed():
    found = assessed(planted(), record(at(1, "08:00"), 79 / KM_PER_MILE))
    assert list(METRIC.convert(found.incidents)["position_km"]) == [79]


@pytest.mark.parametrize(("lottr", "unreliable"), [(1.494, False), (1.496, True)])
def test_a_lottr_that_rounds_to_the_limit_is_unreliable(lottr, unreliable):
    assert is_unreliable(lottr) == unreliable
