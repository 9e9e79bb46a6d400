import json
import re
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from report.roads import MARKUP, SCRIPT, html, plot_data, saved_table, words
from sbrtf_cli.commands.evaluate import _show_pinned
from sbrtf_cli.impact.wording import change_figures, rough_figures
from sbrtf_cli.period import Period
from sbrtf_cli.report import bottlenecks, geometry, report
from sbrtf_cli.report.review import to_review
from sbrtf_cli.runs import read_run, write_run


def edit_info(folder, **changes):
    path = folder / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_accuracy_is_worked_out_without_writing_an_evaluation(both_reported):
    out, written = both_reported
    assert (written["report"], written["figures"], written["geojson"]) == (str(out / "report.html"), [], None)
    assert "100% detected of 2 logged incidents that slowed traffic (chance: 0%)" in words(out)
    assert "All 3 2 66.7% 0.0% That slowed traffic 2 2 100.0%" in words(out)
    assert not (out / "evaluation").exists()
    assert MARKUP not in html(out)


def test_delay_adds_up_to_that_of_the_events(reported):
    total = read_run(reported).events["delay_veh_h"].sum()
    delays = plot_data(reported)["delays"]
    for name in "by_station", "by_weekday_and_hour", "by_day":
        assert np.sum(delays[name]) == pytest.approx(total, abs=0.5)
    assert np.argwhere(delays["by_weekday_and_hour"]).tolist() == [[1, 10], [1, 11], [3, 13]]
    assert saved_table(reported, "causes")["delay_veh_h"].sum() == pytest.approx(total, abs=0.5)
    assert f"{total:,.0f} vehicle-hours" in words(reported)
    assert "Collision 1 " in words(reported)


def test_the_planted_bottleneck_is_the_only_one(reported):
    assert "Lowest speed (mph) Exit 1 (N1) 10.5 Weekdays 100% 17:00–18:00 1.0 2" in words(reported)
    assert len(saved_table(reported, "bottlenecks")) == 1


@pytest.mark.parametrize(
    ("days", "period", "shares"),
    [
        ([0, 1, 2, 7, 8], Period(), [1 / 3]),
        ([0, 1, 2, 7], Period(), []),
        ([0, 1, 2], Period(last=pd.Timestamp("2024-03-12")), []),
    ],
)
def test_a_queue_at_varying_times_is_a_bottleneck_if_it_forms_on_enough_days(reported, days, period, shares):
    run = read_run(reported)
    for day in days:
        run.grid.values["speed"][5, day, 12 * day : 12 * day + 4] = 40
    found = bottlenecks.find_bottlenecks(run, period, bottlenecks.typical_days(run, period))
    assert [queue["share_of_days"] for queue in found if queue["station"] == "N5"] == pytest.approx(shares)


@pytest.mark.long
def test_a_current_evaluation_sets_the_rules_and_a_stale_one_does_not(sbrtf, out, north):
    sbrtf("evaluate", out, "--category", "collision")
    for folder in out, north:
        report(folder)
        assert "All 1 1 100.0%" in words(folder)
        assert "Only these incidents are scored: collision" in words(folder)
    report(north, first_day="2024-03-13")
    assert "All 0 0 –" in words(north)  # its rules, but not its figures
    edit_info(north, run_id="newer")
    assert "does not belong to these runs" in sbrtf("report", north).stderr
    assert "All 2 1" in words(north)


@pytest.mark.long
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
    report(north, last_day="2024-03-13")
    assert "The saved evaluation is of other dates" in words(north)
    assert "Collision 1 " in words(north)


@pytest.mark.parametrize(("events", "shown"), [(49, False), (50, True)])
def test_no_calibration_gap_is_shown_from_few_events(capsys, events, shown):
    calibration = {"events": events, "observed": 0.5, "stated": 0.5, "gap": 0.3}
    _show_pinned({"pinned": {"detected": 4, "accuracy": 0.5, "chance": 0}, "calibration": calibration})
    assert ("Calibration gap" in capsys.readouterr().out) == shown


def test_a_log_that_changed_since_the_evaluation_draws_a_warning(sbrtf, north, store, tmp_path):
    sbrtf("evaluate", north)
    moved = shutil.copytree(store, tmp_path / "moved")
    (tmp_path / "late.csv").write_text("incident,start,freeway,direction,position_mi\nlate,2024-03-21 13:00,5,N,12\n")
    sbrtf("ingest", tmp_path / "late.csv", "--store", moved)
    assert "Evaluate it again" in sbrtf("report", north, "--store", moved).stderr
    assert "All 2 1" in words(north)


@pytest.mark.long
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


def test_convergence_is_shown_only_where_there_is_a_sampler_and_out_of_the_way(reported, north):
    assert "sampler" not in words(reported)
    trace = {"r_hat": 1.62, "effective_size": 4, "drift": 0.2, "settled": False}
    edit_info(north, convergence={"converged": False, "burn_in": 9, "samples": 5, "traces": {"speed_noise": trace}})
    report(north)
    assert "did not converge" in words(north).partition("How this run was made")[2]
    assert "converge" not in words(north).partition("How this run was made")[0]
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
        (["--figures", "png", "--week", "2024-03-12", "--from", "2024-03-20"], 2, "from 2024-03-20 to 2024-03-26"),
        (["--from", "2025-01-01"], 2, "Choose days from 2024-03-06"),
        (["--out", "."], 2, "is a folder"),
        (["--out", "brief.pdf"], 2, "print it from a browser"),
        (["--corrections", "no-such.csv"], 1, "no-such.csv"),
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
    for name in "incidents", "causes", "months", "reliability":
        table = pd.read_csv(out / "impact" / f"{name}.csv").query("corridor == 'I5-N'").drop(columns="corridor")
        shown = saved_table(north, name)[table.columns]
        pd.testing.assert_frame_equal(
            *(each.sort_values(table.columns[0], ignore_index=True) for each in (shown, table)), check_dtype=False
        )


@pytest.mark.long
def test_everything_follows_the_period_and_is_what_impact_says(sbrtf, north):
    dates = "--from", "2024-03-13", "--to", "2024-03-26", "--change-on", "2024-03-20"
    summary = json.loads(sbrtf("impact", north, *dates, "--json").stdout)
    sbrtf("report", north, *dates, "--geojson")
    sbrtf("report", north, *dates, "--brief", "--out", north / "new" / "March.HTML")
    total = rough_figures(summary, "$")
    for text in words(north), words(north, "new/March.HTML"):
        assert "13 Mar 2024 to 26 Mar 2024" in text
        assert "12 Mar" not in text
        for said in f"{total['delay']} vehicle-hours", total["cost"], total["cost_range"], "Seasons are not allowed":
            assert said in text
        assert "{before} {after} {range} Could be noise".format(**change_figures(summary["change"][0])) in text
    assert (summary["events"], "1 event of" in words(north)) == (1, True)
    assert "All 1 0 0.0%" in words(north)
    assert len(json.loads((north / "events.geojson").read_text())["features"]) == 1
    data = plot_data(north)
    assert (data["origin"], data["firstDay"], len(data["observed"][0])) == ("2024-03-11", 2, 14)
    assert np.flatnonzero(data["delays"]["by_day"]).tolist() == [8]
    assert [each["incident"] for each in data["roles"] if each["postmile"] < 20] == ["ladder"]
    assert "crash" not in [each["incident"] for each in data["incidents"]]
    assert len(saved_table(north, "change")) == len(summary["change"])


def test_a_period_keeps_the_days_into_which_its_events_last(reported):
    run = read_run(reported)
    shift = pd.Timedelta(hours=13.5)
    events = run.events.assign(start=run.events["start"] + shift)
    run = replace(run, events=events, cells=run.cells.assign(timestamp=run.cells["timestamp"] + shift))
    kept = geometry.within_period(run, Period.of("2024-03-12", "2024-03-12"))
    assert (list(kept.grid.days.day), len(kept.events), len(kept.cells)) == ([12, 13], 1, 3 * 18)
    assert geometry.within_period(run, Period.of("2024-03-13", "2024-03-13")).events.empty


def test_a_corridor_with_no_readings_in_the_period_says_so(out, north):
    run = read_run(north)
    early = geometry.within_period(run, Period.of(None, "2024-03-12"))
    write_run(north, replace(early, info=run.info | {"data": run.info["data"] | {"to": "2024-03-12"}}))
    report(out, first_day="2024-03-13", change_on="2024-03-20")
    assert "I5-N: The run has no readings in this period" in words(out)
    assert "13 Mar 2024 to 26 Mar 2024 " in words(out).partition("Unusual queues")[0]
    assert "I5-S Delay a day (veh-h)" in words(out)
    assert "I5-S Delay a day: " not in words(out)  # the overview has only the details that are clear


def test_the_brief_has_no_accuracy_and_leaves_the_report_alone(north):
    (north / "report.html").write_text("kept")
    assert report(north, brief=True)["report"] == north / "brief.html"
    text = words(north, "brief.html")
    for part in "80% range", "Causes", "Trend", "The worst places", "Tue 12 Mar 2024, 10:00 Collision at postmile 11.6":
        assert part in text
    assert not re.search(r"(?i)accura|detected|chance|probab", text)
    assert html(north, "brief.html").count("<svg") == 1
    assert MARKUP not in html(north, "brief.html")
    assert html(north) == "kept"


def test_an_event_that_is_not_real_counts_nowhere_but_can_still_be_opened(north, tmp_path):
    second = read_run(north).events.sort_values("start")["event_id"].iloc[1]
    (tmp_path / "fix.csv").write_text(f"action,event_id\nnot real,{second}\n")
    written = report(north, corrections=tmp_path / "fix.csv", geojson=True)
    assert [row["applied"] for row in written["corrections"]] == [True]
    assert "1 event of traffic" in words(north)
    assert "follows 1 correction by a person" in words(north)
    assert second not in written["geojson"].read_text() + saved_table(north, "events").to_csv()
    data = plot_data(north)
    assert np.flatnonzero(data["delays"]["by_day"]).tolist() == [6]
    assert [(event["rejected"], bool(event["spans"])) for event in data["events"]] == [(False, True), (True, True)]


def test_the_costly_and_the_doubtful_events_are_up_for_review():
    plain = {"cause": "unexplained", "outcome": "false_positive", "incident_probability": 0.49, "tail_postmile": 1}
    changes = [
        *[{}] * 11,
        *[{"cause": "collision", "outcome": "matched", "incident_probability": 0.9, "tail_postmile": 2}] * 2,
        {"outcome": "matched"},
        {"incident_probability": 0.5},
        {"cause": "not logged", "incident_probability": 0.5},
        {"cause": "not logged", "tail_postmile": 2},
    ]
    events = pd.DataFrame([plain | each for each in changes]).assign(head_postmile=2).reset_index(names="event_id")
    incidents = pd.DataFrame(
        {"event_id": [11, 12, 12], "began_queue": [True, True, False], "cause_probability": [0.79, 0.8, 0]}
    )
    assert list(to_review(events, incidents)["event_id"]) == [*range(10), 11, 13, 14, 16]


def test_a_crash_late_in_a_queue_is_detected_but_is_not_its_cause(sbrtf, north, tables, tmp_path):
    log = pd.read_csv(tables / "log.csv")
    log.replace("2024-03-12 10:00:00", "2024-03-12 11:10:00").to_csv(tmp_path / "log.csv", index=False)
    sbrtf("ingest", tmp_path / "log.csv", "--store", tmp_path / "store")
    report(north, store=tmp_path / "store")
    assert "All 2 1 50.0%" in words(north)
    assert "Nothing in the log began any of these queues" in words(north)
    assert [event["cause"] for event in plot_data(north)["events"]] == ["unexplained"] * 2


@pytest.mark.long
def test_stations_without_coordinates_are_left_off_the_map(out, north):
    for folder, count in (north, 2), (out / "I5-S", 5):
        run = read_run(folder)
        stations = run.grid.stations.copy()
        stations.loc[: count - 1, ["latitude", "longitude"]] = 0
        write_run(folder, replace(run, grid=replace(run.grid, stations=stations)))
    report(out)
    assert "2 stations with no coordinates are left off" in words(out)
    assert "1 corridor with no coordinates is left" in words(out)
    assert "For a map, give the stations a latitude" in words(out)


@pytest.mark.long
def test_metric_units_and_the_period_reach_the_figures_and_geojson(sbrtf, north, tables, tmp_path):
    log = pd.read_csv(tables / "log.csv").rename(columns={"position_mi": "position_km"})
    log.assign(position_km=[18.7, 17.0, 17.5, 79.0, 79.0]).to_csv(tmp_path / "log.csv", index=False)
    sbrtf("ingest", tmp_path / "log.csv", "--store", tmp_path / "store")
    written = report(
        north, store=tmp_path / "store", last_day="2024-03-20", units="metric", figures=["svg"], geojson=True
    )
    assert set(saved_table(north, "incidents")["position_km"]) == {18.7, 17.0, 79.0}  # as they were typed
    assert "cost_usd" in saved_table(north, "events")
    text = " ".join(" ".join(ElementTree.parse(path).getroot().itertext()) for path in written["figures"])
    assert "km/h" in text
    assert "2024-03-06 to 2024-03-20" in text
    assert not re.search(r"(?i)\b(mph|mi|(post)?mile)\b", text)
    event = json.loads(written["geojson"].read_text())["features"][0]["properties"]
    assert (event["head_position_km"], event["max_queue_km"]) == pytest.approx((18.507, 2.414))
