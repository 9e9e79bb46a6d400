"""What goes wrong on a machine that nobody watches: killed processes, hangs, too little memory and clock changes."""

import os
import signal
import sys
from datetime import datetime, timedelta

import pandas as pd
import psutil
import pytest

from sbrtf_cli import locks
from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.sharing import local, processes
from sbrtf_cli.sharing.machine import Room
from sbrtf_cli.sharing.tasks import FIXED_BYTES
from sbrtf_cli.store import Store
from sbrtf_cli.update import clock, inbox, job
from update.road import CORRIDOR, Site, at

NAMES = [f"SR{number}-N" for number in range(1, 9)]
forks = pytest.mark.skipif(sys.platform != "linux", reason="other systems use one process")


@forks
@pytest.mark.parametrize("victims", [["SR2-N"], ["SR1-N", "SR2-N", "SR8-N"]])
def test_a_corridor_that_kills_its_process_fails_alone(victims):
    def task(name):
        if name in victims:
            os.kill(os.getpid(), signal.SIGKILL)
        return name

    outcomes = dict(processes.each_corridor(task, NAMES, 2))
    assert list(outcomes) == NAMES
    for name, result in outcomes.items():
        assert str(result).startswith(f"{name}: its process was killed") if name in victims else result == name


@forks
def test_a_process_that_is_killed_once_costs_no_corridor(tmp_path):
    def task(name):
        if name == "SR3-N" and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return name

    assert [result for _, result in processes.each_corridor(task, NAMES, 2)] == NAMES


@forks
def test_wrong_usage_in_a_process_stops_all_of_them():
    def task(name):
        raise UsageError("No such country.")

    before = psutil.Process().children()
    with pytest.raises(UsageError, match="No such country"):
        list(processes.each_corridor(task, NAMES, 2))
    assert psutil.Process().children() == before


@pytest.mark.parametrize("platform", ["win32", "darwin"])
def test_open_files_are_listed_only_where_their_mode_is_known(tmp_path, monkeypatch, platform):
    path = tmp_path / "cut.csv"
    path.write_text("timestamp,sta")
    monkeypatch.setattr(psutil, "process_iter", lambda *_: pytest.fail("this can hang on Windows"))
    monkeypatch.setattr(sys, "platform", platform)
    assert inbox._being_written({path: path.stat()}) == {path}


def test_a_refit_too_large_for_the_memory_is_refused_and_the_remedy_works(site, monkeypatch):
    per_day = 6 * 288 * 88
    monkeypatch.setattr(local, "free_memory", lambda threads: Room(FIXED_BYTES + 8 * per_day, "on this machine"))
    site.drop(at(9, "08:00"), at(10, "00:15"), [(at(10, "00:05"), at(10, "01:00"))])
    done = site.update()
    assert [line["change"] for line in done.changes] == ["new"]
    assert "over 9 days" in done.failures[CORRIDOR] and "window_days to at most 8," in done.failures[CORRIDOR]
    assert site.update(window_days=8).corridors[CORRIDOR]["action"] == "refitted"
    assert "Give it more memory" in site.update(window_days=8, refit=True).failures[CORRIDOR]


def test_a_refit_of_an_archive_counts_the_days_before_its_window(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "free_memory", lambda threads: Room(FIXED_BYTES + 3_000_000, "on this machine"))
    site = Site.new(tmp_path)
    site.drop(at(0), at(20))
    assert "Give it more memory" in site.update().failures[CORRIDOR]


def let_pass(minutes, folder):
    """Make the hidden files of the locks look this much older."""
    for path in folder.glob(".*"):
        os.utime(path, (0, path.stat().st_mtime - 60 * minutes))


def test_behind_an_update_that_hangs_the_later_ones_fail_after_the_stated_time(site, sbrtf, monkeypatch):
    def hang(options, progress):
        let_pass(29, site.out)
        assert site.update().busy
        progress("Reading files", 1, 2)
        let_pass(29, site.out)
        assert site.update().busy
        let_pass(2, site.out)
        message = sbrtf("update", "--config", site.config, "--quiet", status=1).stderr
        assert f"process {os.getpid()}" in message and "no progress for 31 minutes" in message
        assert site.update(hung_min=45).busy
        return inbox.InboxResult()

    with monkeypatch.context() as patch:
        patch.setattr(job, "ingest_inbox", hang)
        site.update()
    let_pass(60, site.out)
    assert not site.update().busy


def test_nobody_waits_for_ever_behind_a_holder_that_hangs(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_CHECK_EVERY_S", 0)
    lock = locks.UpdateLock(tmp_path / job.LOCK, 30)
    with lock.holding(0):
        let_pass(31, tmp_path)
        with pytest.raises(SbrtfError, match="End that process"), lock.waiting():
            pass


def test_behind_a_refit_that_hangs_alarms_go_on_and_the_refit_is_said_to_fail(site, monkeypatch):
    later = []

    def hang(*arguments):
        let_pass(31, site.out)
        site.drop(at(10, "00:05"), at(10, "00:15"), [(at(10, "00:05"), at(10, "01:00"))])
        later.append(site.update())
        raise SbrtfError("It was ended.")

    monkeypatch.setattr(job, "refit", hang)
    site.drop(at(9, "08:00"), at(10, "00:05"))
    site.update()
    assert [line["change"] for line in later[0].changes] == ["new"]
    assert "no progress for 31 minutes" in later[0].failures[CORRIDOR]


@pytest.mark.parametrize("zone", ["America/Los_Angeles", None])
def test_the_hour_that_repeats_in_autumn_changes_nothing_and_mails_nobody(tmp_path, monkeypatch, caplog, zone):
    class Clock(datetime):
        @classmethod
        def now(cls, tz):
            return arrival.astimezone(tz)

    monkeypatch.setattr(clock, "datetime", Clock)
    site, nows = Site.new(tmp_path), []
    stations = site.inbox / "stations.csv"
    stations.write_text(stations.read_text().replace("\ns", "\n70000"))
    for flow, utc in enumerate(["08:05", "08:55", "09:05", "09:25", "10:00"], 100):
        start = datetime.fromisoformat(f"2024-11-03 {utc}Z")
        arrival, shown = start + timedelta(minutes=7), pd.Timestamp(start).tz_convert("America/Los_Angeles")
        path = site.inbox / f"5minagg_{shown:%Y%m%d%H%M%S}.txt"
        rows = "".join(f"70000{number},{flow},.05,60,1,1,1,,0,20,100\n" for number in range(6))
        path.write_text(f"{shown:%m/%d/%Y %H:%M:%S}\n{rows}")
        os.utime(path, (0, arrival.timestamp()))
        site.update(timezone=zone)
        nows.append(job.load(site.folder).as_of[11:16])
    with Store.open(site.store) as store:
        rows = pd.concat(batch.to_pandas() for batch in store.observations(CORRIDOR, stations=["700000"]))
    assert rows["flow"].tolist() == [100, 101, 104]
    assert nows == ["01:10", "02:00", "02:00", "02:00", "02:05"]
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
