import json

import numpy as np
import pandas as pd
import pytest

from sbrtf_cli.detect.job import detect
from sbrtf_cli.evaluate import evaluate
from sbrtf_cli.events.delay import DELAY_PARTS
from sbrtf_cli.events.find import find_events
from sbrtf_cli.impact import impact
from sbrtf_cli.impact.months import daily_totals
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.settings import load_settings
from update.road import CORRIDOR, Site, at, readings

CRASH = [(at(9, "08:00"), at(9, "08:40"))]
STEP = pd.Timedelta(minutes=5)


def action(done):
    return done.corridors[CORRIDOR]["action"]


@pytest.mark.long
def test_an_event_keeps_its_id_as_it_grows_ends_and_is_refitted(site):
    assert site.step(at(9, "08:00"), at(9, "08:15"), CRASH) == ["new"]
    assert site.events["status"].tolist() == ["ended", "ended", "ongoing"]
    assert site.events["cut_off"].tolist() == [False, False, True]
    assert site.step(at(9, "08:15"), at(9, "08:40"), CRASH) == ["updated"]
    assert site.step(at(9, "08:40"), at(9, "08:45"), CRASH) == []
    assert site.step(at(9, "08:45"), at(9, "09:00"), CRASH) == ["ended"]
    assert (site.feed[-1]["cut_off"], site.feed[-1]["queued_mi"]) == (False, 1.5)
    assert "Still forming" not in site.feed[-1]["evidence"]
    assert site.step(at(9, "09:00"), at(10)) == []
    assert site.run.info["update"]["fitted_through"] == f"{at(9):%Y-%m-%d}"
    event = site.events.iloc[-1]
    assert (event["start"], event["end"], event["status"]) == (*CRASH[0], "ended")
    assert {line["event_id"] for line in site.feed[2:]} == {event["event_id"]}
    assert [line["sequence"] for line in site.feed] == [1, 2, 3, 4, 5]


def test_data_from_after_a_moment_does_not_change_what_was_reported_at_it(site, tmp_path):
    """The slight slowing at 08:10 is what hindsight would weigh differently, once the queue has followed."""
    moment, queue = at(9, "08:15"), [(at(9, "08:00"), at(9, "08:40"), 2), (at(9, "08:15"), at(9, "09:00"), 5)]
    path = site.drop(at(9, "08:00"), moment, queue)
    table = pd.read_csv(path)
    table.loc[table.index[-1], "speed_mph"] -= 8
    table.to_csv(path, index=False)
    hindsight = site.copy(tmp_path / "hindsight")
    site.update()
    then, reported = site.run, (site.out / "feed.jsonl").read_bytes()
    assert (site.feed[-1]["end"], site.feed[-1]["status"]) == (str(moment), "ongoing")

    for each in (site, hindsight):
        each.step(moment, at(9, "12:00"), queue)
        past = then.grid.times < moment
        for before, after in (
            (then.probability, each.run.probability),
            (then.expected["speed"], each.run.expected["speed"]),
        ):
            np.testing.assert_array_equal(before.reshape(6, -1)[:, past], after.reshape(6, -1)[:, past])
    site.step(at(9, "12:00"), at(10), queue)
    assert (site.out / "feed.jsonl").read_bytes().startswith(reported)
    assert all(line["end"] <= line["as_of"] for line in site.feed)


@pytest.mark.long
def test_a_queue_across_midnight_is_one_event(site):
    queue = [(at(9, "23:30"), at(10, "00:30"))]
    assert site.step(at(9, "08:00"), at(10), queue) == ["new"]
    assert site.step(at(10), at(10, "01:00"), queue) == ["ended"]
    assert site.events[["start", "end"]].iloc[2:].to_numpy().tolist() == [list(queue[0])]
    assert site.step(at(10, "01:00"), at(19)) == []  # the window now begins in the middle of it
    assert site.events[["start", "end"]].iloc[2:].to_numpy().tolist() == [list(queue[0])]


def test_corrections_revise_only_their_day_and_a_withdrawn_event_returns_under_its_id(site):
    before = site.events
    site.drop(at(7), at(8), name="fixed.csv")
    done = site.update()
    assert action(done) == "scored"
    assert [(line["change"], line["event_id"]) for line in done.changes] == [("withdrawn", before["event_id"][1])]
    pd.testing.assert_frame_equal(site.events, before[:1])
    assert set(site.run.cells["event_id"]) == {before["event_id"][0]}

    assert site.step(at(7), at(8), [(at(7, "14:30"), at(7, "15:45"))]) == ["restored"]
    assert site.events["event_id"].tolist() == before["event_id"].tolist()
    assert site.events["start"][1] == at(7, "14:30")


def test_events_that_join_leave_one_id_and_an_event_that_splits_gains_one(site):
    halves = [(at(1, "10:00"), at(1, "10:15")), (at(1, "10:35"), at(1, "11:00"))]
    original = site.events["event_id"][0]
    assert sorted(site.step(at(1), at(2), halves)) == ["new", "revised"]
    ids = site.events["event_id"]
    assert ids.is_unique and ids[1] == original
    site.drop(at(1), at(2), [(at(1, "10:00"), at(1, "11:00"))], name="whole.csv")
    changes = {line["change"]: (line["event_id"], line["merged_into"]) for line in site.update().changes}
    assert changes == {"revised": (original, None), "withdrawn": (ids[0], original)}


@pytest.mark.long
def test_events_older_than_the_window_stay_and_late_data_and_logs_still_reach_them(site):
    before = site.events
    assert site.step(at(9, "08:00"), at(20, "06:00")) == []
    pd.testing.assert_frame_equal(site.events, before)
    assert site.step(at(3), at(4), [(at(3, "12:00"), at(3, "13:00"))]) == ["new"]
    site.log("A1", at(1, "10:04"))
    assert [(line["change"], line["incident"]) for line in site.update().changes] == [("matched", "A1")]
    assert site.events["incident"].fillna("").tolist() == ["A1", "", ""]
    assert evaluate(site.out, all_dates=True)["overall"]["events"] == 3
    assert pd.read_csv(site.out / "evaluation" / "matched.csv")["event_id"].tolist() == [before["event_id"][0]]
    assert site.run.grid.observed.reshape(6, -1)[:, : 20 * 288].all()


def test_beyond_the_window_the_cells_are_rewritten_when_an_event_ends(site):
    site.step(at(9, "08:00"), at(11, "06:00"))
    queue = [(at(11, "06:00"), at(11, "06:30"))]
    for first, after, change, last in (("06:00", "06:20", "new", "05:55"), ("06:20", "07:00", "ended", "06:55")):
        assert site.step(at(11, first), at(11, after), queue) == [change]
        assert pd.read_parquet(site.folder / "expected.parquet").dropna()["timestamp"].max() == at(11, last)


@pytest.mark.long
def test_with_the_rewrite_deferred_only_the_recent_cells_are_written_and_readers_see_them_all(site, tmp_path):
    site.config.write_text(site.config.read_text() + 'defer_rewrite = true\n[data]\nholidays = "TW"\n')
    site.step(at(9, "08:00"), at(20))  # day 20 is a holiday there
    history, queue = (site.folder / "expected.parquet").read_bytes(), [(at(20, "06:00"), at(20, "06:30"))]
    for first, after, change in (("00:00", "06:15", "new"), ("06:15", "06:25", "updated"), ("06:25", "07:00", "ended")):
        assert site.step(at(20, first), at(20, after), queue) == [change]
        assert np.isnan(site.run.grid.values["speed"][3].ravel()).argmax() == (at(20, after) - at(0)) / STEP
    site.step(at(19), at(20), [(at(19, "12:00"), at(19, "13:00"))])
    assert (site.folder / "expected.parquet").read_bytes() == history

    rewritten = site.copy(tmp_path / "rewritten")
    (rewritten.folder / "expected_recent.parquet").unlink()
    rewritten.update()
    run, whole = site.run, rewritten.run
    assert (rewritten.folder / "expected.parquet").read_bytes() != history
    for name in whole.expected:
        np.testing.assert_array_equal(run.grid.values[name], whole.grid.values[name])
        np.testing.assert_array_equal(run.expected[name], whole.expected[name])
    np.testing.assert_array_equal(run.probability, whole.probability)
    assert run.info["delay"] == pytest.approx(whole.info["delay"], abs=0.2)
    assert run.info["data"]["days_observed"] == 21
    assert run.info["data"]["holidays"] == whole.info["data"]["holidays"] != []
    assert impact(site.out)["causes"] == impact(rewritten.out)["causes"]

    site.step(at(20, "07:00"), at(21))  # the refit
    assert not (site.folder / "expected_recent.parquet").exists() and site.run.grid.observed.all()


@pytest.mark.long
def test_a_first_run_on_a_long_archive_finds_what_detect_finds(tmp_path):
    site, queues = Site.new(tmp_path), [(at(day, "23:30"), at(day + 1, "00:30")) for day in (2, 18, 22, 38)]
    assert site.step(at(0), at(44), queues, window_days=21) == ["new"] * 4
    batch = detect(site.store, tmp_path / "batch", config=site.config).events.sort_values("start", ignore_index=True)
    assert site.events["event_id"].tolist() == batch["event_id"].tolist()
    assert site.events["end"].tolist() == [end for _, end in queues]
    assert set(batch) < set(site.events)


def test_an_incident_is_matched_only_once_it_has_happened_and_only_nearby(site):
    site.log("LATER", at(9, "08:12"))
    site.log("FAR", at(7, "15:00"), mile=30)
    assert site.step(at(9, "08:00"), at(9, "08:10"), CRASH) == ["new"]
    assert site.events["incident"].isna().all()
    site.step(at(9, "08:10"), at(9, "08:20"), CRASH)
    assert site.events["incident"].fillna("").tolist() == ["", "", "LATER"]


def test_an_event_names_the_record_that_began_it_and_not_one_that_merely_touches_it(site):
    site.log("INSIDE", at(1, "10:45"), mile=0.6)
    site.log("BEGAN", at(7, "15:02"))
    assert [(line["change"], line["incident"]) for line in site.update().changes] == [("matched", "BEGAN")]


def test_update_detect_and_impact_split_the_delay_alike_with_a_lone_jump(site):
    rows = readings(at(9, "08:00"), at(9, "12:00"), CRASH)
    rows.loc[(rows["station"] == "s4") & rows["timestamp"].between(at(9, "10:00"), at(9, "11:00")), "speed_mph"] -= 35
    rows.to_csv(site.inbox / "jump.csv", index=False)
    site.update()
    run, settings = site.run, load_settings(site.config)
    assert run.faults["fault"].tolist() == ["lone jump"]
    detected = find_events(run.grid, run.expected, run.probability, settings.events, settings.weights).delay
    assert run.info["delay"] == pytest.approx(detected, abs=0.1)
    by_impact = daily_totals(RunTraffic.of(run))[list(DELAY_PARTS)].sum().to_dict()
    assert by_impact == pytest.approx({name: detected[name] for name in DELAY_PARTS}, abs=0.1)


@pytest.mark.long
def test_the_model_is_refitted_when_due_asked_for_or_set_differently(site):
    site.drop(at(9, "08:00"), at(10, "01:00"))
    assert action(site.update(refit_days=2)) == "scored"
    site.drop(at(10, "01:00"), at(11))
    assert action(site.update(refit_days=2)) == "refitted"
    assert action(site.update(refit=True)) == "refitted"
    assert action(site.update(window_days=8)) == "refitted"
    assert action(site.update(window_days=8)) == "unchanged"
    (model,) = (site.folder / "state").glob("model.*")
    with np.load(model, allow_pickle=False) as saved:
        assert saved["format_version"] == 6
        assert all(saved[name].dtype.kind in "fiuU" for name in saved.files)


def test_a_weekday_never_seen_is_still_watched(tmp_path):
    site = Site.new(tmp_path)
    assert site.step(at(0), at(5, "12:30"), [(at(5, "12:00"), at(5, "13:00"))]) == ["new"]


def test_after_an_outage_longer_than_the_window_the_last_model_serves(site):
    assert site.step(at(30), at(30, "12:30"), [(at(30, "12:00"), at(30, "13:00"))]) == ["new"]
    assert len(site.events) == 3


def test_a_row_from_the_future_does_not_stop_the_watch(site, caplog):
    (site.inbox / "typo.csv").write_text("timestamp,station,flow,speed_mph\n2091-03-24 08:00,s1,100,60\n")
    assert site.step(at(9, "08:00"), at(9, "08:15"), CRASH) == ["new"]
    assert "dated in the future" in caplog.text
    assert json.loads((site.folder / "run.json").read_text())["update"]["as_of"] == str(at(9, "08:15"))


@pytest.mark.long
def test_a_long_corridor_is_watched_in_sections(tmp_path):
    site = Site.new(tmp_path, stations=64)
    site.drop(at(0), at(5, "12:30"), [(at(5, "12:00"), at(5, "13:00"), head) for head in (5, 33, 60)], stations=64)
    site.update()
    assert len(site.run.info["sections"]) == 2
    assert sorted(site.events["head_station"]) == ["s33", "s5", "s60"]
