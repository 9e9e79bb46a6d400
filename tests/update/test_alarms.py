"""Alarms in the feed, and `replay`, which must raise the same."""

import json

import pandas as pd
import pytest

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.replay import replay
from sbrtf_cli.store import export, ingest
from sbrtf_cli.update import update
from update.road import CORRIDOR, Site, at, readings

CRASH = [(at(9, "08:00"), at(9, "08:40"))]
SAME = ["alarmed_at", "head_station", "score", "event_id"]


def raised(lines):
    return [[line[name] for name in SAME] for line in lines if line["alarm"]]


def replayed(folder):
    alarms = pd.read_csv(folder / "alarms.csv", dtype={"head_station": str}, parse_dates=["alarmed_at"])
    return alarms.astype({"alarmed_at": str})[SAME].to_numpy().tolist()


@pytest.mark.long
def test_an_alarm_lists_a_queue_that_nothing_else_would_until_its_full_score_is_known(site):
    site.config.write_text(site.config.read_text() + "[events]\nmin_delay_veh_h = 1e6\nmin_score = 50\n")
    assert site.step(at(9, "08:00"), at(9, "08:05"), CRASH) == ["new"]
    assert site.feed[-1]["alarm"] and site.feed[-1]["score"] > site.run.info["update"]["alarm_threshold"]
    assert site.step(at(9, "08:05"), at(9, "08:30"), CRASH) == ["updated"]
    assert site.step(at(9, "08:30"), at(9, "09:10"), CRASH) == ["withdrawn"]
    assert len(raised(site.feed)) == 1


def test_a_late_reading_raises_its_alarm_late_and_a_corrected_one_does_not_repeat_it(site):
    rows = readings(at(9, "08:00"), at(9, "08:10"), CRASH)
    queue = rows["station"] > "s1"
    for number, part in enumerate([rows[~queue], rows[queue], rows.assign(speed_mph=rows["speed_mph"] - 1)]):
        part.to_csv(site.inbox / f"part{number}.csv", index=False)
        assert len(raised(site.update().changes)) == (number == 1)
    site.step(at(9, "08:10"), at(9, "08:15"), CRASH, refit=True)
    assert [(time, station) for time, station, *_ in raised(site.feed)] == [(str(at(9, "08:10")), "s3")]


def test_no_alarm_is_raised_without_an_allowance_or_for_a_queue_that_has_cleared(site, tmp_path):
    other = site.copy(tmp_path / "other")
    assert site.step(at(9, "08:00"), at(9, "08:05"), CRASH, false_alarms_per_week=0) == ["new"]
    assert other.step(at(9, "08:00"), at(9, "08:55"), CRASH) == ["new"]
    assert raised(site.feed) == raised(other.feed) == []


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """Twelve days with a blockage on each. The log lacks that of day 10, and has one more crash that slowed nobody."""
    site = Site.new(tmp_path_factory.mktemp("history"))
    starts = [at(day, f"{6 + day:02}:00") for day in range(12)]
    site.drop(at(0), at(12), [(start, start + pd.Timedelta("40min"), 2 + day % 3) for day, start in enumerate(starts)])
    rows = [f"c{day},{start},SR1,N,{1 + day % 3 / 2},20,collision\n" for day, start in enumerate(starts) if day != 10]
    header = "incident,start,freeway,direction,position_mi,duration_min,type\n"
    (site.root / "log.csv").write_text(f"{header}{''.join(rows)}quiet,{at(11, '03:00')},SR1,N,1,5,collision\n")
    ingest([site.inbox, site.root / "log.csv"], site.store)
    return site


def test_replay_says_what_each_allowance_would_have_bought(history, sbrtf, tmp_path):
    printed = sbrtf("replay", "--store", history.store, "--out", tmp_path, "--false-alarms-per-week", 5).output
    summary = json.loads((tmp_path / "replay.json").read_text())
    days = {"from": "2021-03-20", "to": "2021-03-26", "days": 7, "logged_days": 7, "days_set_by_log": 7}
    assert summary["corridors"] == {CORRIDOR: days}
    assert [row["allowance"] for row in summary["allowances"]] == [1, 3, 5, 7, 14]
    figures = {"alarms_per_week": 7, "false_alarms_per_week": 1, "incidents": 7, "alarmed": 6, "alarmed_early": 6}
    assert summary["allowances"][2] == {"allowance": 5, "median_min": 5} | figures
    assert "6 (86%)" in printed and "Wrote the 7 alarms at an allowance of 5" in printed
    alarms = pd.read_csv(tmp_path / "alarms.csv")
    assert alarms.loc[alarms["false_alarm"], "event_id"].tolist() == [f"{CORRIDOR}-20210325-1600-s3"]
    assert pd.read_csv(tmp_path / "allowances.csv").drop(columns="corridor").to_dict("records") == summary["allowances"]


def test_replay_uses_nothing_from_the_future(history, tmp_path):
    moment = at(9, "15:05")
    for name, column in ("observations", "timestamp"), ("incidents", "start"):
        export(name, history.store, tmp_path / f"{name}.parquet")
        rows = pd.read_parquet(tmp_path / f"{name}.parquet")
        rows[rows[column] < moment].to_parquet(tmp_path / f"{name}.parquet")
    ingest([history.inbox / "stations.csv", *tmp_path.glob("*.parquet")], tmp_path / "store")
    replay(tmp_path / "store", tmp_path / "then", first_day="2021-03-23")
    replay(history.store, tmp_path / "later", first_day="2021-03-23", last_day="2021-03-24")
    assert replayed(tmp_path / "then") == replayed(tmp_path / "later")
    assert replayed(tmp_path / "then")[-1][0] == str(moment)


def test_replay_takes_updates_settings_and_raises_its_alarms(site, sbrtf, tmp_path):
    for minutes in range(0, 15, 5):
        site.step(*(at(9, "08:00") + pd.Timedelta(minutes=minutes + more) for more in (0, 5)), CRASH)
    printed = sbrtf("replay", "--config", site.config, "--out", tmp_path / "replay", "--from", "2021-03-24").output
    assert replayed(tmp_path / "replay") == raised(site.feed) != []
    assert "with no log" in printed and "estimated on 1 corridor-day" in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"last_day": "2021-03-18"}, "with 5 earlier days to learn from. Choose later dates"),
        ({"first_day": "2022-01-01"}, "has data from 2021-03-15 to 2021-03-26"),
        ({"first_day": "soon"}, "soon"),
        ({"corridors": ["I5-S"]}, "I5-S"),
        ({"false_alarms_per_week": -1}, "cannot be -1"),
    ],
)
def test_replay_refuses_what_it_cannot_do(history, tmp_path, options, message):
    with pytest.raises(SbrtfError, match=message):
        replay(history.store, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_real_day_of_five_minute_updates_raises_the_alarms_of_its_replay(real_data, tmp_path):
    day = pd.Timestamp("2022-01-25")
    whole, store, inbox = (tmp_path / name for name in ("whole", "store", "inbox"))
    ingest(real_data / "orange-2022" / "files", whole)
    settings = {"update": {"settle_s": 0, "false_alarms_per_week": 14}, "sbrtf": {"burn_in": 20, "samples": 20}}
    replay(whole, tmp_path / "replay", corridors=["I5-N"], first_day=day, last_day=day, settings=settings)

    inbox.mkdir()
    for name in ("stations", "incidents", "observations"):
        export(name, whole, tmp_path / f"{name}.parquet")
    stations, log, rows = (
        pd.read_parquet(tmp_path / f"{name}.parquet") for name in ("stations", "incidents", "observations")
    )
    stations.to_parquet(inbox / "stations.parquet")
    log[log["start"] < day].to_parquet(inbox / "incidents.parquet")
    own = rows["station"].isin(stations["station"][stations["corridor"] == "I5-N"])
    rows = rows[own & (rows["timestamp"] < day + pd.Timedelta(days=1))]
    lines = []
    for time, delivery in rows.groupby(rows["timestamp"].clip(day - pd.Timedelta("5min"))):
        delivery.to_parquet(inbox / f"{time:%d%H%M}.parquet")
        lines += update(store, inbox, tmp_path / "live", settings=settings, threads=1).changes
        (inbox / f"{time:%d%H%M}.parquet").unlink()
    live, again = raised(line for line in lines if line["as_of"] > str(day)), replayed(tmp_path / "replay")
    assert len(live) >= 3 and [alarm[:3] for alarm in live] == [alarm[:3] for alarm in again]
    assert sum(one == other for one, other in zip(live, again, strict=True)) > len(live) / 2  # with the same id
