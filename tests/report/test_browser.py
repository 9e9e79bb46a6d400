import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from report.roads import MARKUP, SCRIPT
from sbrtf_cli.runs import read_run, write_run

pytestmark = pytest.mark.long

expect.set_options(timeout=20_000)

ROWS = "[data-table=events] tbody tr"


def traces(page, plot):
    page.wait_for_selector(f".view:not([hidden]) [data-plot={plot}] .main-svg, dialog [data-plot={plot}] .main-svg")
    return page.locator(f"[data-plot={plot}]:visible").evaluate("plot => plot.data")


def test_filter_sort_and_open_an_event_by_keyboard(open_report, north):
    page = open_report(north)
    rows = page.locator(ROWS)
    expect(rows).to_contain_text(["Tue 12 Mar 2024, 10:00", "Thu 21 Mar 2024, 13:00"])
    page.locator("[data-table=events]").get_by_role("button", name="Delay").press("Enter")
    expect(rows.first).to_contain_text("Thu 21 Mar")
    page.locator("[name=from]").fill("2024-03-13")
    expect(rows).to_contain_text(["Thu 21 Mar"])
    expect(rows).to_have_count(1)
    page.get_by_role("button", name="Clear").click()
    page.get_by_label("Search").fill("collision tue")
    expect(page.locator("[data-table=events]").get_by_role("status")).to_have_text("1 event, filtered from 2")

    rows.get_by_role("link").press("Enter")
    dialog = page.get_by_role("dialog")
    expect(dialog.locator("h2")).to_contain_text("Tue 12 Mar 2024, 10:00 to 11:30")
    expect(dialog.locator("[data-part=cause]")).to_contain_text("Cause: collision at postmile 11.6")
    expected, observed, *others = traces(page, "event-series")
    assert len(others) == 4
    assert (observed["x0"], min(observed["y"]) < 18, min(expected["y"]) > 60) == ("2024-03-12 08:32:30", True, True)
    page.keyboard.press("Escape")
    expect(dialog).to_be_hidden()
    expect(rows.get_by_role("link")).to_be_focused()


def test_text_from_the_log_stays_text(open_report, north):
    page = open_report(north)
    expect(page.locator("[data-table=missed]")).to_contain_text(SCRIPT)
    expect(page.locator(ROWS).first).to_contain_text(MARKUP)
    page.locator("[data-plot=time-space] .scatterlayer .point").first.hover(force=True)
    expect(page.locator("[data-plot=time-space] .hovertext")).to_contain_text(SCRIPT)
    page.locator(ROWS).first.click()
    expect(page.locator("[data-part=cause]")).to_contain_text(SCRIPT)
    assert page.locator("a[href=x]").count() == 0
    assert SCRIPT not in page.content()


def test_the_plots_hold_the_run_and_lead_to_its_events(open_report, north):
    page, run = open_report(north), read_run(north)
    cells, outline, *marks = traces(page, "time-space")
    week = run.grid.values["speed"][:, 5:12].reshape(6, -1)
    assert np.isnan(week).any()
    np.testing.assert_allclose(np.array(cells["z"], float), week, atol=0.5)
    assert cells["x0"] == "2024-03-11 00:02:30"
    assert set(outline["x"]) == {"2024-03-12 10:00:00", "2024-03-12 11:30:00", None}
    assert set(outline["y"]) == {10.25, 10.75, 11.25, 11.75, None}
    assert (marks[0]["name"], marks[0]["y"]) == ("Incident, detected", [11.6])

    _, raw, _, detected, recorded = traces(page, "station-week")
    assert list(np.flatnonzero(detected["y"])) == list(range(288 + 120, 288 + 138))
    assert max(raw["y"][288 + 120 : 288 + 138]) < 20
    assert recorded["x"] == ["2024-03-12 10:00:00"]

    page.locator("[data-table=missed]").get_by_role("link").click()
    page.wait_for_function("() => document.querySelector('[data-plot=time-space]').data[0].x0 > '2024-03-19'")
    page.get_by_role("button", name="Thu", exact=True).click()
    page.wait_for_function("() => document.querySelector('[data-plot=time-space]').data[0].x0 > '2024-03-21'")
    area = page.locator("[data-plot=time-space] .nsewdrag")
    box = area.bounding_box()
    area.click(position={"x": box["width"] * 13.3 / 24, "y": box["height"] * 0.45}, force=True)
    expect(page.locator("[data-part=cause]")).to_contain_text("Unexplained")
    with page.expect_download() as download:
        page.get_by_role("dialog").get_by_label("Save this plot as PNG").first.click()
    assert download.value.path().read_bytes().startswith(b"\x89PNG")


def test_several_corridors_open_on_a_ranking(open_report, out):
    page = open_report(out)
    expect(page.locator("[data-table=ranking] tbody a")).to_have_text(["I5-N", "I5-S"])
    page.locator("[data-table=ranking]").get_by_role("link", name="I5-S").click()
    expect(page.locator("h1:visible")).to_have_text("Non-recurrent congestion on I5-S")
    traces(page, "time-space")
    upstream, downstream = page.locator("[data-plot=time-space]:visible").evaluate("plot => plot.layout.yaxis.range")
    assert upstream > downstream
    page.get_by_role("link", name="All corridors").click()
    page.locator("#all").get_by_role("link", name="Tue 12 Mar").first.click()
    page.get_by_role("button", name="Close").click()
    expect(page.locator("[data-table=ranking]")).to_be_visible()

    page.set_viewport_size({"width": 380, "height": 700})
    page.locator("[data-table=ranking]").get_by_role("link", name="I5-N").click()
    page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


def test_no_events_and_no_log(open_report, north):
    run = read_run(north)
    write_run(north, replace(run, events=run.events[:0], cells=run.cells[:0], info=run.info | {"store": None}))
    page = open_report(north, "--figures", "svg", "--geojson")
    expect(page.locator(".tiles")).to_contain_text("0 events")
    expect(page.locator(".tiles")).to_contain_text("Accuracy unknown")
    assert len(traces(page, "time-space")[0]["z"]) == 6


@pytest.mark.parametrize(("variable", "unit"), [("flow", "veh/h"), ("occupancy", "%")])
def test_a_run_of_one_variable(open_report, sbrtf, store, tmp_path, variable, unit):
    choice = "--method", "median", "--variables", variable, "--corridor", "I5-N", "--days", "weekdays"
    sbrtf("detect", "--store", store, "--out", tmp_path, *choice)
    page = open_report(tmp_path, "--figures", "svg")
    expect(page.locator(".tiles")).to_contain_text("Delay unknown")
    expect(page.locator("[data-plot=time-space]")).to_contain_text(f"({unit})")
    page.locator(ROWS).first.click()
    assert [trace["name"] for trace in traces(page, "event-series")] == ["Expected", "Observed"]


def test_events_older_than_the_readings_are_listed_but_not_counted(open_report, north):
    run, shift = read_run(north), pd.Timedelta(days=70)
    old = run.events[:1].assign(event_id="old", start=lambda t: t["start"] - shift, end=lambda t: t["end"] - shift)
    old = old.assign(incident="x", category="weather", description="fog")
    cells = run.cells[:3].assign(event_id="old", timestamp=lambda table: table["timestamp"] - shift)
    events = pd.concat([run.events, old]).assign(status="ended")
    write_run(north, replace(run, events=events, cells=pd.concat([run.cells, cells])))
    page = open_report(north)
    expect(page.locator(".tiles")).to_contain_text("2 events")
    expect(page.locator(".tiles")).to_contain_text("1 earlier event")
    page.locator(ROWS, has_text="Jan 2024").click()
    for text in "cannot be drawn", "Status: ended", "Not logged", "Logged nearby: Weather. fog":
        expect(page.get_by_role("dialog")).to_contain_text(text)


def test_the_map_leads_to_events_and_places(open_report, out):
    page = open_report(out)
    dots = traces(page, "map")[-1]
    north, south = np.reshape(dots["marker"]["color"], (2, 6))
    assert (list(np.flatnonzero(north)), list(np.flatnonzero(south[::-1]))) == ([1, 2, 3, 4], [2, 3, 4])
    assert np.ptp(dots["y"]) == pytest.approx(0.025 * 69.09, rel=0.01)
    assert dots["x"][0] > dots["x"][6]  # each direction keeps to its right

    page.locator("#all [data-plot=map] .annotation-text-g", has_text="1").last.click()
    expect(page.get_by_role("dialog").locator("h2")).to_contain_text("Tue 12 Mar 2024, 10:00")
    page.get_by_role("button", name="Close").click()
    page.locator("#all [data-plot=map] .point").nth(4).click(force=True)
    expect(page.locator(ROWS)).to_have_text([re.compile("Thu 21 Mar")])
    page.locator("[data-table=places]:visible a").first.click()
    expect(page.locator(ROWS)).to_have_text([re.compile("Tue 12 Mar")])


def test_metric_units_reach_every_word_and_plot(open_report, north):
    page = open_report(north, "--units", "metric")
    cells, outline, marks, *_ = traces(page, "time-space")
    assert np.nanmedian(np.array(cells["z"], float)) == pytest.approx(65 * 1.609344)
    assert (marks["y"][0], outline["y"][0]) == pytest.approx((11.6 * 1.609344, 10.25 * 1.609344))
    expect(page.locator("[data-table=incidents] tbody tr").first).to_contain_text("crash18.7CollisionCause")
    page.locator(ROWS).first.click()
    traces(page, "event-series")
    expect(page.get_by_role("dialog")).to_contain_text("2.4 km")
    assert re.findall(r"(?i)\b(mph|mi|(?:post)?miles?)\b", page.locator("body").inner_text()) == []


def test_what_the_detector_says_of_an_event_is_shown(open_report, north):
    run = read_run(north)
    events = run.events.sort_values("start")
    said = {"incident_probability": [0.9, 0.25], "at_edge": [False, True], "evidence": ["sudden fall", SCRIPT]}
    write_run(north, replace(run, events=events.assign(within=[None, events["event_id"].iloc[0]], **said)))
    page = open_report(north)
    page.locator(ROWS, has_text="25%").click()
    for text in SCRIPT, "the last station observed", "Chance of an incident25%":
        expect(page.get_by_role("dialog")).to_contain_text(text)
    page.get_by_role("link", name="the queue of Tue 12 Mar").click()
    expect(page.get_by_role("dialog")).to_contain_text("Was it an incident? sudden fall")
