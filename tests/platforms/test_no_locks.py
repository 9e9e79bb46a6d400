"""File systems that refuse every lock, as some network drives do."""

import errno
import os
import subprocess
import sys
import threading
import time

import pytest

from read.samples import observations, station_day, write
from sbrtf_cli import locks
from sbrtf_cli.locks import holding, marker_of
from sbrtf_cli.store import Store, StoreBusyError, ingest
from sbrtf_cli.update import job
from update.road import Site, at

fcntl = pytest.importorskip("fcntl")

KILLED = """
import os, pathlib, sys
from sbrtf_cli.locks import holding
with holding(pathlib.Path(sys.argv[1]), 0) as held:
    os._exit(not held)
"""


def refuse_locks(monkeypatch, code=errno.ENOLCK):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.fixture
def put(tmp_path, monkeypatch):
    refuse_locks(monkeypatch)
    return lambda flow, **options: ingest(
        write(tmp_path / f"{flow}.txt", station_day(flow=flow)), tmp_path / "store", **options
    )


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_ingest_and_status_work(sbrtf, tmp_path, monkeypatch, code):
    refuse_locks(monkeypatch, code)
    for flow in (100, 200):
        sbrtf("ingest", write(tmp_path / "day.txt", station_day(flow=flow)), "--store", tmp_path / "store")
    sbrtf("status", "--store", tmp_path / "store")
    assert observations(tmp_path / "store")["flow"].min() == 200


def test_another_error_is_not_taken_for_a_lack_of_locks(tmp_path, monkeypatch):
    refuse_locks(monkeypatch, errno.EIO)
    with pytest.raises(OSError, match=os.strerror(errno.EIO)), holding(tmp_path / "lock", 0):
        pass


def test_a_second_writer_waits_its_turn(put, tmp_path):
    put(100)
    with holding(tmp_path / "store/writer.lock", 0) as held:
        second = threading.Thread(target=put, args=[200])
        second.start()
        second.join(0.4)
        assert held and Store.open(tmp_path / "store").revision == 1
    second.join()
    assert Store.open(tmp_path / "store").revision == 2


def test_a_machine_with_locks_respects_one_without(tmp_path, monkeypatch):
    refuse_locks(monkeypatch)
    with holding(tmp_path / "lock", 0) as first:
        monkeypatch.undo()
        with holding(tmp_path / "lock", 0) as second:
            assert (first, second) == (True, False)


def test_a_killed_writer_on_this_machine_blocks_nothing(put, tmp_path):
    put(100)
    subprocess.run([sys.executable, "-c", KILLED, tmp_path / "store/writer.lock"], check=True)
    assert marker_of(tmp_path / "store/writer.lock").exists()
    assert put(200, wait_s=0).revision == 2


def test_a_killed_writer_on_another_machine_gets_a_remedy_that_works(put, tmp_path, caplog):
    put(100)
    marker = marker_of(tmp_path / "store/writer.lock")
    marker.write_text("4242\nanother-machine\n")
    os.utime(marker, (time.time() - locks.MARKER_SUSPECT_AFTER_S - 1,) * 2)
    with pytest.raises(StoreBusyError) as caught:
        put(200, wait_s=0)
    assert f"delete {marker}" in str(caught.value)
    assert any(record.levelname == "WARNING" and "has no locks" in record.message for record in caplog.records)
    marker.unlink()
    assert put(200, wait_s=0).revision == 2


def test_a_reader_keeps_its_snapshot_for_a_day_after_it_is_superseded(put, tmp_path):
    def age(revision):
        os.utime(tmp_path / f"store/snapshots/{revision}.json", (time.time() - 2 * 86400,) * 2)

    put(100)
    age(1)
    with Store.open(tmp_path / "store") as reader:
        put(200)
        assert observations(reader)["flow"].min() == 100
    age(2)
    put(300)
    assert sorted(path.stem for path in tmp_path.glob("store/snapshots/*")) == ["2", "3"]
    assert len(list(tmp_path.glob("store/observations/*/*"))) == 2


def test_updates_work_and_keep_out_of_each_others_way(tmp_path, monkeypatch):
    refuse_locks(monkeypatch)
    site = Site.new(tmp_path / "site")
    assert site.update().files_read == 1
    site.drop(at(0), at(1))
    monkeypatch.setattr(job, "_WAIT_S", 0)
    with holding(site.out / job.LOCK, 0):
        assert site.update().busy
    assert site.update().files_read == 1
