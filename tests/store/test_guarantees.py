"""What holds whatever goes wrong."""

import errno
import gzip
import json
import os
import subprocess
import sys
import threading
from itertools import count

import pytest
from filelock import FileLock

from read.samples import chp, contents, five_minute, observations, station_day, write
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.store import BadFileError, Store, StoreBusyError, draft, ingest

# Stops for good once two files are on disk but not yet published.
STALLING_INGEST = """
import sys, time
from sbrtf_cli.store import draft, ingest

def stall(label, done, total):
    if done == 2:
        print("stalled", flush=True)
        time.sleep(600)

draft.BUFFER_ROWS = 1
ingest(sys.argv[1], sys.argv[2], progress=stall)
"""


@pytest.fixture
def inbox(tmp_path):
    for day in (14, 15, 16):
        write(tmp_path / "inbox" / f"{day}.txt", station_day(f"2024-03-{day}", flow=200))
    return tmp_path / "inbox"


def test_a_killed_ingest_leaves_the_store_whole_and_running_again_finishes(put, store, inbox):
    put(station_day())
    before = observations(store)
    with subprocess.Popen([sys.executable, "-c", STALLING_INGEST, inbox, store], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline().strip() == b"stalled"
            assert len(list(store.glob("observations/*/*"))) == 3
            assert observations(store).equals(before)
            with pytest.raises(StoreBusyError, match="another ingest"):
                ingest(inbox, store, wait_s=0)
        finally:
            process.kill()
    assert observations(store).equals(before)
    assert ingest(inbox, store, wait_s=5).read == 3
    assert (len(observations(store)), observations(store)["flow"].min()) == (36, 200)
    assert len(list(store.glob("observations/*/*"))) == 1


def test_a_full_disk_at_any_write_leaves_the_old_store_or_the_new(put, store, inbox, monkeypatch):
    put(station_day())
    write(inbox / "log.txt", chp())
    before, real_fsync = contents(store), os.fsync
    for failing in count():
        calls = count()

        def fsync(descriptor, calls=calls, failing=failing):
            if next(calls) >= failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            real_fsync(descriptor)

        monkeypatch.setattr(os, "fsync", fsync)
        try:
            ingest(inbox, store)
            break
        except OSError:
            assert contents(store) == before
    assert failing > 4
    assert (len(observations(store)), len(Store.open(store).incidents())) == (36, 1)


def test_a_write_that_the_system_cuts_short_gives_one_message(put, store, inbox):
    resource = pytest.importorskip("resource")
    put(station_day())
    before = contents(store)
    result = subprocess.run(
        [sys.executable, "-B", "-m", "sbrtf_cli", "ingest", inbox, "--store", store],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500)),
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
    assert "free space" in result.stderr
    assert contents(store) == before


def test_a_truncated_gzip_in_mid_ingest(put, store, inbox, monkeypatch):
    monkeypatch.setattr(draft, "BUFFER_ROWS", 1)
    put(station_day())
    before, whole = contents(store), gzip.compress(station_day("2024-03-17", steps=288).encode())
    bad = write(inbox / "17.txt.gz", whole[:-20])
    with pytest.raises(BadFileError) as caught:
        ingest(inbox, store)
    assert caught.value.path == bad
    assert contents(store) == before
    write(bad, whole)
    assert ingest(inbox, store).read == 4


def test_bad_files_can_be_skipped_whole(store, inbox):
    bad = write(inbox / "15b.txt", five_minute() + five_minute(flow="x"))
    summary = ingest([inbox, inbox / "gone.txt"], store, skip_bad=True)
    assert [(error.path, error.line) for error in summary.failed] == [(bad, 2), (inbox / "gone.txt", None)]
    assert len(observations(store)) == 36


def test_a_second_writer_waits_its_turn(put, store, inbox):
    put(station_day())
    with FileLock(store / "writer.lock"):
        second = threading.Thread(target=ingest, args=(inbox, store))
        second.start()
        second.join(0.3)
        assert Store.open(store).revision == 1
    second.join()
    assert Store.open(store).revision == 2


def test_a_reader_keeps_its_snapshot_while_writers_replace_and_clean_up(put, store):
    put(station_day(), chp(duration=1))
    with Store.open(store) as reader:
        for flow in (200, 300):
            put(station_day(flow=flow), chp(duration=flow))
        assert (observations(reader)["flow"].min(), reader.incidents()["duration_min"].item()) == (100, 1)
        assert len(list(store.glob("observations/*/*"))) == 2
    put(station_day(flow=400))
    assert len(list(store.glob("observations/*/*"))) == len(list(store.glob("snapshots/*"))) == 1


def test_a_reader_racing_a_writer_never_sees_half_an_ingest(put, store):
    def correct(*flows):
        for flow in flows:
            put(station_day(flow=flow, steps=1), station_day(stations=[9], route=5, flow=flow, steps=1))

    correct(0)
    writer = threading.Thread(target=correct, args=range(1, 8))
    writer.start()
    while writer.is_alive():
        assert observations(store)["flow"].nunique() == 1
    assert observations(store)["flow"].tolist() == [7, 7, 7]


def test_reading_writes_nothing(put, store, sbrtf):
    put(station_day())
    (store / "writer.lock").unlink(missing_ok=True)
    before = {path: path.stat().st_mtime_ns for path in store.rglob("*")}
    sbrtf("status", "--store", store)
    assert len(observations(store)) == 12
    assert {path: path.stat().st_mtime_ns for path in store.rglob("*")} == before


def test_a_newer_format_is_refused_untouched(store, inbox):
    write(store / "store.json", json.dumps({"format_version": 3}))
    for use in (Store.open, lambda store: ingest(inbox, store)):
        with pytest.raises(SbrtfError, match=r"format 3.*Upgrade"):
            use(store)
    assert [path.name for path in store.iterdir()] == ["store.json"]


@pytest.mark.parametrize("name", ["store.json", "snapshots/1.json"])
@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_text("{")])
def test_a_damaged_store_is_not_cleaned_away(put, store, inbox, name, damage):
    put(station_day())
    damage(store / name)
    before = contents(store)
    with pytest.raises(SbrtfError, match="missing or damaged"):
        ingest(inbox, store)
    assert contents(store) == before


def test_other_files_in_the_store_are_left_alone(put, store):
    mine = [write(store / name, "mine") for name in ("notes.txt", "observations/mine.parquet", "snapshots/mine.json")]
    put(station_day())
    assert all(path.exists() for path in mine)
