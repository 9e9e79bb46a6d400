import re
import shutil
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from report.roads import MARKUP, SCRIPT, html
from sbrtf_cli.read.corrections import Correction, read_corrections
from sbrtf_cli.report import folder
from sbrtf_cli.runs import read_run, write_run

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("no_trouble")]

expect.set_options(timeout=20_000)

ROWS = "[data-table=events] tbody tr"


@pytest.fixture(scope="module")
def page(open_file, reported):
    """The northbound report, for tests that leave it as they found it."""
    return open_file(reported / "report.html")


def saved(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value.path()


def traces(page, plot):
    page.wait_for_selector(f".view:not([hidden]) [data-plot={plot}] .main-svg, dialog [data-plot={plot}] .main-svg")
    return page.locator(f"[data-plot={plot}]:visible").evaluate("plot => plot.data")


def test_filter_sort_and_open_an_event_by_keyboard(page):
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

    events = pd.read_csv(saved(page, page.locator("[data-table=events]").get_by_role("button", name="CSV")))
    assert list(events["start"]) == ["2024-03-12 10:00:00", "2024-03-21 13:00:00"]  # also the row filtered out
    page.get_by_role("button", name="Clear").click()
    page.locator("[data-table=events]").get_by_role("button", name="Delay").click()


def test_every_table_saves_as_csv_with_text_as_text(page):
    buttons = page.get_by_role("button", name="table as CSV")
    assert buttons.count() == page.locator("table").count() > 10
    # Chromium refuses a burst of downloads, so the files are taken as the page makes them.
    spy = "URL.createObjectURL = (file) => (savedFiles.push(file), original(file))"
    page.evaluate(f"() => {{ window.savedFiles = []; const original = URL.createObjectURL; {spy} }}")
    buttons.evaluate_all("all => all.forEach((button) => button.click())")
    page.wait_for_function("count => savedFiles.length === count", arg=buttons.count())
    texts = page.evaluate("Promise.all(savedFiles.map((file) => file.text()))")
    assert all("," in text for text in texts)
    assert any(f",'=1+1 {SCRIPT}," in text for text in texts)
    assert not any(",=" in text for text in texts)


def test_the_scripts_round_as_python_does(browser):
    values = [0.5, 1.5, 2.5, 0.25, 0.125, 1.005, 2.675, 0.285, 0.35, 398.5, 1234567.5, 59.5, 60.5]
    source = (files("sbrtf_cli.report") / "scripts" / "text.js").read_text(encoding="utf-8")
    written = "values.map((value) => [number(value), number(value, 1), number(value, 2), percent(value / 8)])"
    found = browser.new_page().evaluate(f"(values) => {{ {source}; return [{written}, duration(60.5)] }}", values)
    assert found[0] == [[f"{v:,.0f}", f"{v:,.1f}", f"{v:,.2f}", f"{v / 8:,.0%}"] for v in values]
    assert found[1] == "1 h 00 min"


def test_text_from_the_log_stays_text(page):
    expect(page.locator("[data-table=missed]")).to_contain_text(SCRIPT)
    expect(page.locator(ROWS).first).to_contain_text(MARKUP)
    page.locator("[data-plot=time-space] .scatterlayer .point").first.hover(force=True)
    expect(page.locator("[data-plot=time-space] .hovertext")).to_contain_text(SCRIPT)
    page.locator(ROWS).first.click()
    expect(page.locator("[data-part=cause]")).to_contain_text(SCRIPT)
    assert page.locator("a[href=x]").count() == 0
    assert SCRIPT not in page.content()
    page.keyboard.press("Escape")


def test_the_plots_hold_the_run_and_lead_to_its_events(page, reported):
    run = read_run(reported)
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
    button = page.get_by_role("dialog").get_by_label("Save this plot as PNG").first
    assert saved(page, button).read_bytes().startswith(b"\x89PNG")
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Previous week").first.click()
    page.get_by_role("button", name="Week", exact=True).click()


@pytest.fixture(scope="module")
def overview(open_file, both_reported):
    """Both corridors' report, for tests that leave it on the overview."""
    return open_file(both_reported[0] / "report.html")


def test_several_corridors_open_on_a_ranking(overview):
    page = overview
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
    page.get_by_role("link", name="All corridors").click()
    page.set_viewport_size({"width": 1280, "height": 720})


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


def test_the_map_leads_to_events_and_places(overview):
    page = overview
    dots = traces(page, "map")[-1]
    north, south = np.reshape(dots["marker"]["color"], (2, 6))
    assert (list(np.flatnonzero(north)), list(np.flatnonzero(south[::-1]))) == ([1, 2, 3, 4], [2, 3, 4])
    assert np.ptp(dots["y"]) == pytest.approx(0.025 * 69.09, rel=0.01)
    assert dots["x"][0] > dots["x"][6]  # each direction keeps to its right

    page.locator("#all [data-plot=map] .annotation-text-g", has_text="1").last.click()
    expect(page.get_by_role("dialog").locator("h2")).to_contain_text("Tue 12 Mar 2024, 10:00")
    page.get_by_role("button", name="Close").click()
    page.locator("#all [data-plot=map] .point").nth(4).click(force=True)
    expect(page.locator(f"{ROWS}:visible")).to_have_text([re.compile("Thu 21 Mar")])
    page.locator("[data-table=places]:visible a").first.click()
    expect(page.locator(f"{ROWS}:visible")).to_have_text([re.compile("Tue 12 Mar")])
    page.get_by_role("link", name="All corridors").click()


def test_metric_units_reach_every_word_and_plot(open_report, north):
    page = open_report(north, "--units", "metric")
    cells, outline, marks, *_ = traces(page, "time-space")
    assert np.nanmedian(np.array(cells["z"], float)) == pytest.approx(65 * 1.609344)
    assert (marks["y"][0], outline["y"][0]) == pytest.approx((18.668, 10.25 * 1.609344))
    expect(page.locator("[data-table=incidents] tbody tr").first).to_contain_text("crash18.7CollisionCause")
    page.locator(ROWS).first.click()
    traces(page, "event-series")
    expect(page.get_by_role("dialog")).to_contain_text("2.4 km")
    assert re.findall(r"(?i)\b(mph|mi|(?:post)?miles?)\b", page.locator("body").inner_text()) == []


def test_what_the_detector_says_of_an_event_is_shown_even_if_it_is_older_than_the_readings(open_report, north):
    run = read_run(north)
    events = run.events.sort_values("start")
    said = {"incident_probability": [0.9, 0.25], "at_edge": [False, True], "evidence": ["sudden fall", SCRIPT]}
    events = events.assign(within=[None, events["event_id"].iloc[0]], **said)
    shift = pd.Timedelta(days=70)
    old = events[:1].assign(event_id="old", start=lambda t: t["start"] - shift, end=lambda t: t["end"] - shift)
    old = old.assign(incident="x", category="weather", description="fog")
    cells = run.cells[:3].assign(event_id="old", timestamp=lambda table: table["timestamp"] - shift)
    events = pd.concat([events, old]).assign(status="ended")
    write_run(north, replace(run, events=events, cells=pd.concat([run.cells, cells])))
    page = open_report(north)
    dialog = page.get_by_role("dialog")
    expect(page.locator(".tiles")).to_contain_text("3 events")  # as `impact` counts them
    expect(page.locator(".tiles")).to_contain_text("1 began before the readings")
    page.locator(ROWS, has_text="Jan 2024").click()
    for text in "cannot be drawn", "Status: ended", "Not logged", "Logged nearby: Weather. fog":
        expect(dialog).to_contain_text(text)
    page.keyboard.press("Escape")

    page.locator(ROWS, has_text="25%").click()
    for text in SCRIPT, "the last station observed", "Incident probability25%":
        expect(dialog).to_contain_text(text)
    assert len(re.findall(r"(?i)probability|score|chance", dialog.inner_text())) == 1
    page.get_by_role("link", name="the queue of Tue 12 Mar").click()
    expect(dialog).to_contain_text("Was it an incident? sudden fall")


def test_a_correction_is_made_saved_and_applied_and_outlasts_another_seed(open_file, sbrtf, store, north, tmp_path):
    run = read_run(north)
    first, shifted = run.events.sort_values("start")["event_id"]
    second = shifted.replace("-1300-", "-1305-")  # this road is too clean for a seed alone to shift an id
    renamed = {"event_id": {shifted: second}}
    write_run(
        north,
        replace(run, events=run.events.replace(renamed), cells=run.cells.astype({"event_id": str}).replace(renamed)),
    )
    sbrtf("report", north)
    page = open_file(north / "report.html", plots=False)
    dialog = page.get_by_role("dialog")
    decided = dialog.locator("[data-part=decided] strong")
    progress = page.locator("[data-part=progress]")
    expect(progress).to_contain_text("0 of 2 decided")
    page.get_by_role("button", name="Review the next event").click()
    expect(dialog).to_contain_text("1 of 2")
    for key, standing in (
        ("Shift+Digit1", "Record crash delayed nobody"),
        ("1", "Record crash began it"),
        ("x", "Not real"),
        ("u", "Record crash began it"),
    ):
        page.keyboard.press(key)
        expect(decided).to_have_text([standing])
    page.keyboard.press("n")
    page.keyboard.type('=x, "1"')
    page.keyboard.press("Enter")
    page.keyboard.press("ArrowRight")
    expect(dialog).to_contain_text("2 of 2")
    dialog.get_by_label("Another cause").fill(f"-{MARKUP} 廟會")
    dialog.get_by_role("button", name="Close").click()
    page.reload()
    expect(progress).to_contain_text("2 of 2 decided. 2 changes not yet applied")
    table = shutil.copy(saved(page, page.locator("main").get_by_text("Save corrections")), tmp_path / "saved.csv")
    rows = [Correction("began", "crash", first, note='=x, "1"'), Correction("cause", "", second, f"-{MARKUP} 廟會")]
    assert read_corrections(table) == rows
    assert "\"'=x" in table.read_text(encoding="utf-8")

    page.locator("[data-part=decisions]").get_by_role("button", name="Withdraw").first.click()  # after saving
    with table.open("a", encoding="utf-8") as file:
        file.write("no queue,unheard-of,,,\n")
    assert "Applied 2 of 3 corrections" in sbrtf("report", north, "--corrections", table).stdout
    assert MARKUP not in html(north)
    again = "--corridor", "I5-N", "--seed", 2, "--burn-in", 10, "--samples", 5, "--threads", 1
    sbrtf("detect", "--store", store, "--out", north.parent, *again)
    assert second not in set(read_run(north).events["event_id"])
    sbrtf("report", north)
    page.reload()
    expect(progress).to_have_text("1 of 2 decided. 1 change not yet applied.")
    expect(page.locator("[data-table=costliest]")).to_contain_text("crash corrected")
    expect(page.locator(ROWS, has_text="Thu 21 Mar")).to_contain_text(f"-{MARKUP} 廟會 corrected")
    expect(page.locator("div.notice")).to_contain_text("no queue, unheard-of: the run does not have")
    page.locator(ROWS, has_text="Thu 21 Mar").click()
    dialog.get_by_role("button", name="Not real").click()
    table = shutil.copy(saved(page, dialog.get_by_text("Save corrections")), table)
    assert read_corrections(table) == [
        Correction("no queue", "unheard-of"),
        Correction("not real", "", shifted),
    ]


def test_the_longest_brief_fits_one_page_of_a4_and_of_letter(open_file, sbrtf, north, monkeypatch):
    long = "W" * 300
    write_html = folder._html

    def forty_corridors(views, *rest):
        """Make each copy's texts long, and give it a cause and a clear change of its own."""
        view = views[0]
        copies = [
            view
            | {
                "name": f"{long}{n}",
                "events": view["events"].assign(corridor=f"{long}{n}", place=long),
                "incidents": view["incidents"].assign(corridor=long, category=long, nearest_station=long),
                "account": replace(view["account"], parts=view["account"].parts.assign(cause=f"{n} {long}")),
                "trends": {f"{long}{n}": trend},
                "change": change_on and view["change"].assign(measure=long, clear=True),
                "delay": view["delay"] if n else None,
                "delay_unit": view["delay_unit"] if n else "mile-hours",
            }
            for n in range(40)
        ]
        return write_html(copies[::-1], *rest)

    half = {"months": ["2023-11", "2024-02"], "per_day": 123456}
    trend = {"earlier": half, "later": half, "measure": "non_recurrent_veh_h", "clear": True}
    monkeypatch.setattr(folder, "_html", forty_corridors)
    (north / "fix.csv").write_text("action,incident\nno queue,ladder\nno queue,unheard-of\n")
    for change_on in None, "2024-03-16":
        sbrtf(
            "report",
            north,
            "--brief",
            "--corrections",
            north / "fix.csv",
            *["--change-on", change_on] * bool(change_on),
        )
        page = open_file(north / "brief.html", plots=False)
        expect(page.locator("body")).to_contain_text("35 other causes")
        for paper in "A4", "Letter":
            assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1
