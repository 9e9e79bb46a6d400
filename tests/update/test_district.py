"""Several corridors: sharing the cores, and refits that hold nobody up."""

import threading
import time

import pandas as pd
import pytest

from sbrtf_cli.errors import FileInUseError, SbrtfError
from sbrtf_cli.locks import UpdateLock, holding
from sbrtf_cli.sharing import processes
from sbrtf_cli.update import feed, job, update
from update.road import CORRIDOR, Site, at, readings

CRASH = [(at(10, "00:05"), at(10, "01:00"))]


@pytest.mark.long
def test_an_update_raises_its_alarm_while_an_earlier_one_refits(site, monkeypatch):
    refit, meanwhile = job.refit, []

    def slow_refit(*arguments):
        site.drop(at(10, "00:05"), at(10, "00:15"), CRASH)
        meanwhile.append(site.update())
        return refit(*arguments)

    monkeypatch.setattr(job, "refit", slow_refit)
    site.drop(at(9, "08:00"), at(10, "00:05"))
    done = site.update()
    assert [[line["alarm"] for line in each.changes] for each in meanwhile] == [[True]]
    assert (done.corridors[CORRIDOR]["action"], done.changes) == ("refitted", [])
    assert site.run.info["update"]["as_of"] == str(at(10, "00:15")) and site.events["status"].iloc[-1] == "ongoing"


def after_the_fit(monkeypatch, action):
    """Call `action` once, between a refit's reading of the store and its commit."""
    refit = job.refit

    def slow_refit(*arguments):
        result = refit(*arguments)
        monkeypatch.setattr(job, "refit", refit)
        action()
        return result

    monkeypatch.setattr(job, "refit", slow_refit)


def test_a_refit_keeps_a_correction_that_arrived_meanwhile(site, monkeypatch):
    after_the_fit(monkeypatch, lambda: site.step(at(8), at(9), [(at(8, "12:00"), at(8, "13:00"))]))
    assert "withdrawn" not in [line["change"] for line in site.update(refit=True).changes]
    assert site.events["start"].iloc[-1] == at(8, "12:00") and site.run.grid.values["speed"][3, 8, 150] < 20


def test_a_refit_does_not_replace_lines_that_could_not_be_written(site, monkeypatch):
    def held(*arguments):
        raise FileInUseError("The feed is open in another program.")

    def update_with_the_feed_held():
        monkeypatch.setattr(feed, "append", held)
        with pytest.raises(SbrtfError, match="open in another"):
            site.step(at(9, "08:00"), at(9, "08:15"), [(at(9, "08:00"), at(9, "09:00"))])

    append = feed.append
    after_the_fit(monkeypatch, update_with_the_feed_held)
    with pytest.raises(SbrtfError, match="open in another"):
        update(config=site.config, settings={"events": {"min_delay_veh_h": 1e6}}, refit=True)
    monkeypatch.setattr(feed, "append", append)
    site.update()
    assert [(line["sequence"], line["change"]) for line in site.feed] == [(1, "new"), (2, "new"), (3, "new")]


def test_an_update_leaves_the_temporary_files_of_a_report(site):
    files = [folder / ".report.html.0123abcd.tmp" for folder in (site.out, site.folder)]
    for path in files:
        path.touch()
    site.step(at(9, "08:00"), at(9, "08:05"))
    assert all(path.exists() for path in files)


@pytest.mark.long
def test_corridors_in_separate_processes_give_the_same_results(tmp_path, monkeypatch):
    def deliver(site, first, after):
        rows = readings(first, after, [(at(5, "12:00"), at(5, "13:00"))])
        pd.concat([rows, rows.assign(station="b" + rows["station"])]).to_csv(
            site.inbox / f"{after:%d%H}.csv", index=False
        )

    monkeypatch.setattr(processes, "_CORRIDORS_PER_PROCESS", 1)
    one = Site.new(tmp_path / "one")
    stations = (one.inbox / "stations.csv").read_text()
    (one.inbox / "more.csv").write_text(stations.replace("\ns", "\nbs").replace("SR1", "SR2"))
    deliver(one, at(0), at(5, "11:00"))
    one.update(threads=2)
    two = one.copy(tmp_path / "two")
    for site, threads in ((one, 1), (two, 2)):
        deliver(site, at(5, "11:00"), at(5, "12:20"))
        assert [line["corridor"] for line in site.update(threads=threads).changes] == ["SR1-N", "SR2-N"]
    assert one.results() == two.results()


def test_a_waiting_update_gets_the_lock_before_a_refit_takes_it_again(tmp_path):
    order = []
    lock = UpdateLock(tmp_path / job.LOCK, 30, tmp_path / job.WAITING_LOCK)

    def take(name):
        with lock.waiting():
            order.append(name)

    waiting = threading.Thread(target=take, args=["update"])
    with lock.waiting():
        waiting.start()
        while waiting.is_alive():
            with holding(tmp_path / job.WAITING_LOCK, 0) as free:
                if not free:
                    break
            time.sleep(0.01)
    take("refit")
    waiting.join()
    assert order == ["update", "refit"]


def test_an_unexpected_error_is_its_own_corridors_failure():
    results = dict(processes.each_corridor(lambda name: {"SR2-N": 2}[name], ["SR1-N", "SR2-N"], 1))
    assert "SR1-N: unexpected KeyError" in str(results["SR1-N"]) and results["SR2-N"] == 2


@pytest.mark.long
def test_a_refit_on_a_cluster_equals_a_local_one(site, tmp_path):
    distributed = pytest.importorskip("distributed")
    site.drop(at(9, "08:00"), at(10, "00:15"), CRASH)
    here = site.copy(tmp_path / "here")
    here.update()
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster:
        assert site.update(scheduler=cluster.scheduler_address).corridors[CORRIDOR]["action"] == "refitted"
        assert cluster.scheduler.n_tasks == 1
    assert site.results() == here.results()
