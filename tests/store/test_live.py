"""PeMS's live file, in the store and in the inbox of `update`."""

import gzip
import os
from datetime import datetime

import pytest

from read import samples
from read.samples import LIVE, five_minute, observations, write
from sbrtf_cli.errors import UsageError
from sbrtf_cli.read.layouts.repeats import AUTUMN_HOUR
from sbrtf_cli.store import Store, ingest
from sbrtf_cli.update import update


def first_station(store, *columns):
    rows = observations(store).query("station == '700001'")
    return rows.assign(time=rows["timestamp"].dt.strftime("%H:%M"))[list(columns)].values.tolist()


@pytest.mark.parametrize(("mark", "start"), [(None, "08:00"), ("end", "07:55")])
def test_its_time_is_the_start_unless_said_otherwise(put, store, mark, start):
    put(gzip.compress(LIVE.encode()), live_time=mark)
    columns = "time", "flow", "occupancy", "speed_mph", "observed_pct"
    assert (first_station(store, *columns), Store.open(store).interval_min) == ([[start, 120, 0.0512, 61.5, 100]], 5)


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("order", [1, -1])
def test_the_clearinghouse_file_wins_in_either_order(put, store, order, together):
    files = [LIVE, five_minute(flow=125)][::order]
    for batch in [files] if together else [[content] for content in files]:
        put(*batch)
    assert (first_station(store, "flow"), len(observations(store))) == ([[125]], 2)


def test_a_later_live_file_corrects_an_earlier(put, store):
    put(LIVE, LIVE.replace(",120,", ",121,"))
    assert first_station(store, "flow") == [[121]]


@pytest.fixture
def turn(tmp_path, store):
    def run(files, timezone=None, **settings):
        for name, content in files.items():
            write(tmp_path / "inbox" / name, content)
        settings = {"update": {"settle_s": 0} | settings}
        return update(store, tmp_path / "inbox", tmp_path / "live", timezone=timezone, settings=settings)

    return run


def test_one_name_overwritten_every_five_minutes(turn, store):
    for minute in ("05", "10", "15"):
        assert turn({"5minagg_latest.txt": LIVE.replace("08:00", f"08:{minute}")}, live_time="end").files_read == 1
    assert turn({}, live_time="end").files_read == 0
    assert first_station(store, "time") == [["08:00"], ["08:05"], ["08:10"]]


def test_the_inbox_takes_the_reading_options(turn, store):
    assert turn({"wide.csv": samples.WIDE.replace(":00,", ":00Z,")}).files_bad
    alike = dict.fromkeys(["B.csv", "C.csv"], "timestamp,flow\n2024-03-14 08:00,5\n")
    turn({"B.csv": alike["B.csv"]}, "Europe/Paris", wide="flow", station_from_name=True)
    turn(alike, wide="flow", station_from_name=True)
    assert first_station(store, "time", "flow") == [["09:00", 61.5]]
    assert {"B", "C"} <= set(observations(store)["station"])


def test_a_zone_is_checked_and_kept_with_no_new_file(turn, store):
    turn({"live.txt": LIVE})
    with pytest.raises(UsageError, match="--timezone"):
        turn({}, "Paris")
    turn({}, "Europe/Paris")
    assert Store.open(store).timezone == "Europe/Paris"


def test_dated_names_lose_nothing_when_an_update_is_late(turn, store):
    files = {f"5minagg_2024031408{minute}00.txt": LIVE.replace("08:00", f"08:{minute}") for minute in ("05", "10")}
    assert turn(files).files_read == 2
    assert first_station(store, "time") == [["08:05"], ["08:10"]]


@pytest.mark.parametrize(
    ("shown", "mark", "written_utc", "start"),
    [
        ("11/03/2024 01:30", "start", "2024-11-03 08:37", "01:30"),
        ("11/03/2024 01:30", "start", "2024-11-03 09:15", "01:30"),  # the first pass, 45 minutes late
        ("11/03/2024 01:30", "start", "2024-11-03 09:37", None),
        ("11/03/2024 01:30", "start", "2024-11-04 12:00", "01:30"),  # a copy, which shows no pass
        ("11/03/2024 01:00", "end", "2024-11-03 08:02", "00:55"),
        ("11/03/2024 01:00", "end", "2024-11-03 09:02", "01:55"),
        ("11/03/2024 02:00", "end", "2024-11-03 10:02", None),
        ("03/10/2024 02:30", "start", "2024-03-10 09:37", "02:30"),  # a road that keeps no summer time
        ("03/10/2024 03:00", "end", "2024-03-10 10:02", "01:55"),
    ],
)
def test_when_it_was_written_shows_its_place_at_a_clock_change(tmp_path, store, shown, mark, written_utc, start):
    path = write(tmp_path / "5minagg_latest.txt.gz", gzip.compress(LIVE.replace("03/14/2024 08:00", shown).encode()))
    os.utime(path, (0, datetime.fromisoformat(f"{written_utc}Z").timestamp()))
    summary = ingest(path, store, live_time=mark)
    if start:
        assert first_station(store, "time") == [[start]]
    else:
        assert (summary.observations_added, summary.left_out) == (0, {AUTUMN_HOUR: 2})
