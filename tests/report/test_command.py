import json
import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from report.roads import MARKUP, SCRIPT, html, plot_data, words
from sbrtf_cli.impact.wording import rough_figures
from sbrtf_cli.report import geometry, report
from sbrtf_cli.runs import read_run, write_run


def edit_info(folder, **changes):
    path = folder / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_accuracy_is_worked_out_without_writing_an_evaluation(sbrtf, out):
    written = json.loads(sbrtf("report", out, "--json").stdout)
    assert (written["report"], written["figures"], written["geojson"]) == (str(out / "report.html"), [], None)
    assert "67% detected of 3 logged incidents (chance: 0%)" in words(out)
    assert not (out / "evaluation").exists()
    assert MARKUP not in html(out)


def test_delay_adds_up_to_that_of_the_events(north):
    report(north)
    total, delays = read_run(north).events["delay_veh_h"].sum(), plot_data(north)["delays"]
    for name in "by_station", "by_weekday_and_hour", "by_day":
        assert np.sum(delays[name]) == pytest.approx(total, abs=0.5)
    assert np.argwhere(delays["by_weekday_and_hour"]).tolist() == [[1, 10], [1, 11], [3, 13]]
    assert f"{total:,.0f} vehicle-hours" in words(north)
    assert "Collision 1 " in words(north)


def test_the_planted_bottleneck_is_the_only_one(north):
    report(north)
    assert "Lowest speed (mph) Exit 1 (N1) 10.5 Weekdays 17:00–18:00 1.0 2" in words(north)
    assert words(north).count("17:00–18:00") == 1


@pytest.mark.long
def test_a_current_evaluation_sets_the_rules_and_a_stale_one_does_not(sbrtf, out, north):
    sbrtf("evaluate", out, "--category", "collision")
    for folder in out, north:
        report(folder)
        assert "100% detected of 1 logged incident " in words(folder)
        assert "Only these incidents are scored: collision" in words(folder)
    edit_info(north, run_id="newer")
    assert "does not belong to these runs" in sbrtf("report", out).stderr
    assert "of 3 logged incidents" in words(out)


def test_a_saved_evaluation_outlives_the_store(sbrtf, north):
    sbrtf("evaluate", north)
    report(north)
    before, text = plot_data(north), words(north)
    edit_info(north, store=str(north / "gone"))
    report(north)
    after = plot_data(north)
    assert words(north) == text
    assert (after["events"], after["incidents"]) == (before["events"], before["incidents"])
    assert f"=1+1 {SCRIPT}" in [each["description"] for each in after["incidents"]]


def test_a_log_that_changed_since_the_evaluation_draws_a_warning(sbrtf, north, store, tmp_path):
    sbrtf("evaluate", north)
    moved = shutil.copytree(store, tmp_path / "moved")
    (tmp_path / "late.csv").write_text("incident,start,freeway,direction,position_mi\nlate,2024-03-21 13:00,5,N,12\n")
    sbrtf("ingest", tmp_path / "late.csv", "--store", moved)
    assert "Evaluate it again" in sbrtf("report", north, "--store", moved).stderr
    assert "of 2 logged incidents" in words(north)


def test_each_reason_for_having_no_accuracy(sbrtf, north, tables, tmp_path):
    sbrtf("ingest", tables / "stations.csv", "--store", tmp_path / "bare")
    report(north, store=tmp_path / "bare")
    assert "The store holds no incident log" in words(north)
    (tmp_path / "old.csv").write_text("incident,start,freeway,direction,position_mi\nold,2020-03-21 13:00,5,N,12\n")
    sbrtf("ingest", tmp_path / "old.csv", "--store", tmp_path / "bare")
    report(north, store=tmp_path / "bare")
    assert "covers none of these dates" in words(north)
    edit_info(north, store=str(tmp_path / "gone"))
    report(north)
    assert "is gone" in words(north)


def test_convergence_is_shown_only_where_there_is_a_sampler(north):
    report(north)
    assert "no sampler's convergence figures" in words(north)
    trace = {"r_hat": 1.62, "effective_size": 4, "drift": 0.2, "settled": False}
    edit_info(north, convergence={"converged": False, "burn_in": 9, "samples": 5, "traces": {"speed_noise": trace}})
    report(north)
    assert "had not converged" in words(north)
    assert "Speed noise 1.62 4 20% No" in words(north)


def test_weeks_give_way_to_the_size_limit_and_the_reader_is_told(sbrtf, north):
    assert "leave out the readings of 3 of 4 weeks" in sbrtf("report", north, "--max-mb", 1).stderr
    assert "3 quieter weeks are left out" in words(north)
    assert 'id="packed:I5-N/1"' in html(north)
    assert len(plot_data(north)["events"]) == 2


@pytest.mark.long
def test_figures_show_the_chosen_week_and_station(north):
    paths = report(north, figures=["svg", "png"], week="2024-03-21", station="N3")["figures"]
    names = ["time-space", "station-week", "normal-day", "delay", "accuracy"]
    assert [path.name for path in paths] == [f"I5-N-{name}.{kind}" for name in names for kind in ("svg", "png")]
    assert paths[1].read_bytes().startswith(b"\x89PNG")
    text = "".join(ElementTree.parse(paths[2]).getroot().itertext())
    assert f"{MARKUP} (N3) at postmile 11.50, week of 18 March 2024" in text


def test_geojson_runs_from_tail_to_head(sbrtf, out):
    run = read_run(out / "I5-N")
    write_run(out / "I5-N", replace(run, grid=replace(run.grid, stations=run.grid.stations.assign(latitude=np.nan))))
    assert "2 of 2 events have no station with coordinates" in sbrtf("report", out, "--geojson").stderr
    first, _, south = json.loads((out / "events.geojson").read_text())["features"]
    assert (first["geometry"], first["properties"]["description"]) == (None, SCRIPT)
    assert south["geometry"]["type"] == "LineString"
    np.testing.assert_allclose(south["geometry"]["coordinates"], [[-117.5, 33.12], [-117.5, 33.115], [-117.5, 33.11]])


def test_shared_postmiles_stay_visible_and_long_gaps_are_blank(north):
    stations = pd.DataFrame({"postmile": [20, 20, 20, 15], "length_mi": 0.5})
    grid = replace(read_run(north).grid, stations=stations, travel=-1, values={"speed": np.zeros((4, 1, 288))})
    assert geometry.bands(grid) == ([20.25, 19.975, 19.925, 19.65, 15.25, 14.75], [0, 1, 2, -1, 3])


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["--figures", "pdf"], 2, "Choose png or svg"),
        (["--week", "2024-03-12"], 2, "Add --figures"),
        (["--figures", "png", "--week", "March"], 2, "Write it as 2024-01-31"),
        (["--figures", "png", "--week", "2025-01-01"], 2, "from 2024-03-06 to 2024-03-26"),
        (["--figures", "png", "--station", "X"], 2, "It has N0, N1"),
        (["--max-mb", "0"], 2, "above 0"),
        (["--units", "si"], 2, "Choose us or metric"),
        (["--store", "no-such-store"], 1, "no-such-store"),
    ],
)
def test_a_bad_option_gets_one_message_and_no_report(sbrtf, north, options, status, message):
    assert message in sbrtf("report", north, *options, status=status).stderr
    assert not (north / "report.html").exists()


def test_the_page_opens_with_the_answers_of_impact(sbrtf, out, north):
    summary = json.loads(sbrtf("impact", out, "--value-of-time", 100, "--json").stdout)
    report(north)
    crash, opening = summary["costliest"][0], words(north).partition("The costliest incidents")[0]
    shown = rough_figures(crash, "")
    share = crash["delay_veh_h"] / read_run(north).events["delay_veh_h"].sum()
    assert (
        f"largest known cause is collision , with {share:.0%} of the delay; {1 - share:.0%} is unexplained" in opening
    )
    assert (
        f"collision of Tue 12 Mar 2024, 10:00 at postmile 11.6: {shown['delay']} vehicle-hours ({shown['delay_range']})"
        in opening
    )
    assert shown["delay"] == f"{round(crash['delay_veh_h'], -1):,.0f}"
    assert f"{shown['cost']} {shown['cost_range']} Collision crash" in words(north)
    assert "Costs are at 100 a vehicle-hour" in words(north)
    assert "Mar 2024 (part) 6" in words(north)


def test_a_crash_late_in_a_queue_is_detected_but_is_not_its_cause(sbrtf, north, tables, tmp_path):
    log = pd.read_csv(tables / "log.csv")
    log.replace("2024-03-12 10:00:00", "2024-03-12 11:10:00").to_csv(tmp_path / "log.csv", index=False)
    sbrtf("ingest", tmp_path / "log.csv", "--store", tmp_path / "store")
    report(north, store=tmp_path / "store")
    assert "50% detected" in words(north)
    assert "Nothing in the log began any of these queues" in words(north)
    assert [event["cause"] for event in plot_data(north)["events"]] == ["unexplained"] * 2


@pytest.mark.long
def test_stations_without_coordinates_are_left_off_the_map(out, north):
    run = read_run(north)
    for count, text in (
        (2, "2 stations with no coordinates are left off"),
        (5, "1 corridor with no coordinates is left"),
    ):
        stations = run.grid.stations.copy()
        stations.loc[: count - 1, ["latitude", "longitude"]] = 0
        write_run(north, replace(run, grid=replace(run.grid, stations=stations)))
        report(out)
        assert text in words(out)
    assert "For a map, give the stations a latitude" in words(out)


@pytest.mark.long
def test_metric_units_reach_the_figures_and_geojson(north):
    written = report(north, units="metric", figures=["svg"], geojson=True)
    text = " ".join(" ".join(ElementTree.parse(path).getroot().itertext()) for path in written["figures"])
    assert "km/h" in text
    assert not re.search(r"(?i)\b(mph|mi|(post)?mile)\b", text)
    event = json.loads(written["geojson"].read_text())["features"][0]["properties"]
    assert (event["head_position_km"], event["max_queue_km"]) == pytest.approx((18.507, 2.414))
