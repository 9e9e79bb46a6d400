"""The feed says only what is so: settled events, clocks that are wrong, silent detectors, live files and alarms."""

import gzip
from itertools import pairwise

import pandas as pd
import pytest

from sbrtf_cli.update import clock, search_timing, step
from update.road import CORRIDOR, Site, at, readings

CRASH = [(at(9, "08:00"), at(9, "08:40"))]
STANDING = [(at(9, "08:00"), at(9, "10:00"))]
QUEUE = ["s1", "s2", "s3"]


def deliver(site, rows, **options):
    rows.to_csv(site.inbox / f"{len(list(site.inbox.iterdir()))}.csv", index=False)
    return [(line["change"], line["status"], line["unseen"]) for line in site.update(**options).changes]


def without_queues_stations(first, after):
    return readings(at(9, first), at(9, after)).query("station not in @QUEUE")


def queued_until(clock, established, tmp_path_factory):
    site = established.copy(tmp_path_factory.mktemp("standing") / "site")
    site.step(at(9, "08:00"), at(9, clock), STANDING)
    return site


@pytest.fixture(scope="module")
def at_0815(established, tmp_path_factory):
    return queued_until("08:15", established, tmp_path_factory)


@pytest.fixture(scope="module")
def at_0830(established, tmp_path_factory):
    return queued_until("08:30", established, tmp_path_factory)


def as_of(site):
    return pd.Timestamp(site.run.info["update"]["as_of"])


def test_a_settled_event_is_revised_on_request_and_not_by_a_refit(site):
    before, stricter = site.events, "[events]\nmin_delay_veh_h = 1e6\n"
    site.config.write_text(site.config.read_text() + stricter)
    site.drop(at(9, "08:00"), at(10, "01:00"))
    done = site.update()
    assert (done.corridors[CORRIDOR]["action"], done.changes) == ("refitted", [])
    pd.testing.assert_frame_equal(site.events, before)
    assert [line["change"] for line in site.update(refit=True).changes] == ["withdrawn"] * 2


def test_a_correction_reaches_only_the_events_of_its_own_time(site):
    site.config.write_text(site.config.read_text() + "[events]\nmin_delay_veh_h = 1e6\n")
    for time, expected in (("03:00", []), ("15:20", [("withdrawn", "withdrawn", False)])):
        assert deliver(site, readings(at(7, time), at(7, time) + pd.Timedelta("5min")).assign(flow=99)) == expected


def test_a_few_fast_clocks_are_outvoted_even_when_only_they_have_new_rows():
    ends, fast = pd.Series(at(9, "08:15"), [f"s{number}" for number in range(12)]), ["s0", "s5"]
    ends[fast] += pd.Timedelta(hours=20)
    assert clock._agreed(ends, at(9, "08:00"), [], 2) == at(9, "08:15")
    assert clock._agreed(ends, at(9, "08:15"), fast, 2) == at(9, "08:15")


def test_a_fast_clock_does_not_end_a_standing_queue(at_0815, tmp_path, caplog):
    site = at_0815.copy(tmp_path / "site")
    for first, after in (("08:15", "08:20"), ("08:20", "08:25")):
        rows = readings(at(9, first), at(9, after), STANDING)
        rows.loc[rows["station"] == "s5", "timestamp"] += pd.Timedelta(hours=20)
        assert deliver(site, rows) == [("updated", "ongoing", False)]
        assert as_of(site) == at(9, after)
    assert caplog.text.count("the rows of s5 run ahead") == 1


@pytest.mark.parametrize("with_the_others", [False, True])
def test_a_third_of_the_clocks_jumping_ahead_do_not_move_now(at_0815, tmp_path, caplog, with_the_others):
    site = at_0815.copy(tmp_path / "site")
    rows = readings(at(9, "08:15"), at(9, "08:20"), STANDING)
    fast = rows["station"].isin(["s0", "s5"])
    rows.loc[fast, "timestamp"] += pd.Timedelta(hours=20)
    lines = [
        line for part in ([rows] if with_the_others else [rows[fast], rows[~fast]]) for line in deliver(site, part)
    ]
    assert (lines, as_of(site)) == ([("updated", "ongoing", False)], at(9, "08:20"))
    assert "the rows of s0, s5 run ahead" in caplog.text


@pytest.mark.parametrize(("stations", "first"), [(["s0", "s5"], "08:00"), (["s0", "s1", "s5"], "19:50")])
def test_a_few_stations_without_a_gap_or_half_of_them_after_one_are_believed(site, stations, first):
    rows = readings(at(9, first), at(9, "20:00"))
    deliver(site, rows[rows["station"].isin(stations)])
    assert as_of(site) == at(9, "20:00")


def test_a_few_stations_that_alone_return_from_an_outage_are_believed_in_the_end(site):
    deliver(site, readings(at(9, "19:50"), at(9, "20:00")).query("station in ['s0', 's5']"))
    assert as_of(site) == at(9, "08:00")
    deliver(site, readings(at(9, "20:00"), at(11, "09:00")).query("station in ['s0', 's5']"))
    assert as_of(site) == at(11, "09:00")


def test_rows_later_than_the_roads_own_clock_are_set_aside(site, monkeypatch, caplog):
    zones = {"Asia/Taipei": at(9, "08:06")}
    monkeypatch.setattr(clock, "wall_clock", zones.get)
    deliver(site, readings(at(9, "08:00"), at(9, "12:00")), timezone="Asia/Taipei")
    assert as_of(site) == at(9, "08:20") and "dated in the future" in caplog.text


def test_a_slightly_fast_clock_does_not_lead_a_feed_that_lags(site, monkeypatch):
    monkeypatch.setattr(clock, "wall_clock", lambda zone: at(9, "08:40"))
    rows = readings(at(9, "08:00"), at(9, "08:15"), STANDING)
    rows.loc[rows["station"] == "s5", "timestamp"] += pd.Timedelta(minutes=20)
    assert deliver(site, rows, timezone="Asia/Taipei") == [("new", "ongoing", False)]
    assert as_of(site) == at(9, "08:15")
    deliver(site, readings(at(9, "08:35"), at(9, "08:40")).query("station == 's5'"))
    assert as_of(site) == at(9, "08:40")  # it alone reports now, and the road's clock agrees


def test_a_queue_that_cannot_be_seen_is_marked_and_ends_after_the_stated_time(at_0830, tmp_path):
    site = at_0830.copy(tmp_path / "site")
    assert deliver(site, without_queues_stations("08:30", "08:45")) == [("updated", "ongoing", True)]
    assert deliver(site, without_queues_stations("08:45", "09:25")) == []
    assert deliver(site, without_queues_stations("09:25", "09:30")) == [("ended", "ended", True)]


@pytest.mark.parametrize(
    ("queues", "line"), [(STANDING, ("updated", "ongoing", False)), ((), ("ended", "ended", False))]
)
def test_detectors_that_return_show_the_same_queue_or_its_end(at_0830, tmp_path, queues, line):
    site = at_0830.copy(tmp_path / "site")
    deliver(site, without_queues_stations("08:30", "09:00"))
    assert deliver(site, readings(at(9, "09:00"), at(9, "09:10"), queues)) == [line]
    assert site.events["end"].iloc[2:].tolist() == [at(9, "09:10" if queues else "08:30")]
    assert site.events["cut_off"][2] and site.events["evidence"][2].endswith("The readings end inside it.")


def test_a_queue_joined_across_an_outage_is_not_cut_off_once_it_is_seen_to_end(at_0830, tmp_path):
    site = at_0830.copy(tmp_path / "site")
    queue = at(9, "08:00"), at(9, "09:20")
    returned = readings(at(9, "09:00"), at(9, "09:40"), [queue])
    deliver(site, pd.concat([without_queues_stations("08:30", "09:00"), returned]))
    (event,) = site.events[2:].itertuples()
    assert (event.start, event.end, event.cut_off) == (*queue, False)
    assert "The readings" not in event.evidence


def test_a_queue_joined_across_an_outage_keeps_the_alarm_and_score_of_its_later_part(site):
    mild = readings(at(9, "08:00"), at(9, "08:30"))
    mild.loc[mild["station"].isin(QUEUE), "speed_mph"] -= 27
    site.config.write_text(site.config.read_text() + "[events]\nmin_score = -9\n")
    assert deliver(site, mild, false_alarms_per_week=0) == [("new", "ongoing", False)]
    first = site.feed[-1]
    deliver(
        site, pd.concat([without_queues_stations("08:30", "08:55"), readings(at(9, "08:55"), at(9, "09:00"), STANDING)])
    )
    line = site.feed[-1]
    assert (line["event_id"], line["start"], line["alarm"]) == (first["event_id"], first["start"], True)
    assert line["score"] > first["score"] + 1 and line["incident_probability"] > first["incident_probability"]


@pytest.mark.long
def test_a_blockage_in_live_files_is_announced_once_and_not_again_by_the_clearinghouse(tmp_path):
    def numbered(rows):
        return rows.assign(station=700000 + rows["station"].str[1:].astype(int))

    site = Site.new(tmp_path)
    stations = site.inbox / "stations.csv"
    stations.write_text(stations.read_text().replace("\ns", "\n70000"))
    deliver(site, numbered(readings(at(0), at(9, "07:55"))))
    for time, rows in numbered(readings(at(9, "07:55"), at(9, "09:00"), CRASH)).groupby("timestamp"):
        lines = [f"{r.station},{r.flow:.0f},{r.occupancy},{r.speed_mph},1,1,1,,0,20,100\n" for r in rows.itertuples()]
        text = f"{time:%m/%d/%Y %H:%M:%S}\n" + "".join(lines)
        (site.inbox / "5minagg_latest.txt.gz").write_bytes(gzip.compress(text.encode()))
        site.update()
    (new,) = (line for line in site.feed if line["change"] == "new")
    (raised,) = (line for line in site.feed if line["alarm"])
    assert max(new["as_of"], raised["as_of"]) <= str(at(9, "08:10")) and not raised["full_score"]
    assert (site.feed[-1]["status"], site.feed[-1]["full_score"]) == ("ended", True)

    lanes = ",,,,0," * 7 + ",,,,0"
    (site.inbox / "d12_text_station_5min_2021_03_24.txt").write_text(
        "".join(
            f"{r.timestamp:%m/%d/%Y %H:%M:%S},{r.station},12,1,N,ML,.5,20,100,{r.flow + 2:.0f},{r.occupancy},"
            f"{r.speed_mph + 0.4:.1f},{lanes}\n"
            for r in numbered(readings(at(9), at(10), CRASH)).itertuples()
        )
    )
    done = site.update()
    assert (done.files_read, done.changes) == (1, [])
    assert site.events[["event_id", "alarmed_at"]].astype(str).values.tolist() == [[new["event_id"], raised["as_of"]]]
    assert site.events["delay_veh_h"][0] != site.feed[-1]["delay_veh_h"]


@pytest.mark.long
def test_a_queue_with_no_onset_is_announced_as_soon_as_it_is_large_enough(site, tmp_path, monkeypatch):
    """Speed falls 2.5% an interval. The half-hourly search is put off, and a search at every step is the reference."""
    rows = readings(at(9, "08:00"), at(9, "10:00"))
    rows.loc[rows["station"].isin(QUEUE), "speed_mph"] *= 0.975 ** (rows["timestamp"].rank(method="dense"))
    monkeypatch.setattr(search_timing, "_is_scheduled", lambda *_: False)

    def announced_at(site):
        deliver(site, rows[rows["timestamp"] < at(9, "08:30")])
        intervals = rows[rows["timestamp"] >= at(9, "08:30")].groupby("timestamp")
        return next(time for time, interval in intervals if deliver(site, interval))

    reference = site.copy(tmp_path / "reference")
    time = announced_at(site)
    monkeypatch.setattr(step, "search_is_due", lambda *_: True)
    assert time > at(9, "08:30") and time == announced_at(reference)


def test_other_slow_traffic_is_searched_within_half_an_hour(site, monkeypatch):
    monkeypatch.setattr(search_timing, "_has_likely_onset", lambda *_: False)
    monkeypatch.setattr(search_timing, "_may_be_large", lambda *_: False)
    times = pd.date_range(at(9, "08:00"), periods=4, freq="10min")
    changes = [site.step(*span, STANDING) for span in pairwise(times)]
    assert changes.count(["new"]) == 1


def test_within_names_the_lasting_id_of_the_earlier_queue(site):
    site.step(at(9, "08:00"), at(9, "08:30"), [(at(9, "08:15"), at(9, "10:00"), 4)])
    outer = site.events["event_id"][2]
    rows = readings(at(9, "08:00"), at(9, "10:30"), [(at(9, "08:00"), at(9, "10:00"), 4)])
    slowed = rows["speed_mph"] < 30
    rows.loc[slowed, "speed_mph"] += 25
    inner = readings(at(9, "08:00"), at(9, "10:30"), [(at(9, "09:00"), at(9, "09:40"), 2)])
    blocked = inner["speed_mph"] < 30
    rows[blocked] = inner[blocked].assign(
        flow=lambda table: table["flow"] // 4, speed_mph=lambda table: table["speed_mph"] - 9
    )
    beyond = rows["timestamp"].between(at(9, "09:00"), at(9, "09:35")) & (rows["station"] > "s2")
    rows.loc[beyond, "flow"] //= 4
    deliver(site, rows)
    assert site.events["start"][2] == at(9, "08:00")
    assert site.events["within"].dropna().tolist() == [outer]
