"""A real `dask scheduler` and `dask worker` processes, on loopback."""

import json
import logging
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pandas as pd
import pytest

from detect.roads import QUICK, assert_same_runs, make_store, road
from sbrtf_cli.detect.job import detect
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.progress import no_progress
from sbrtf_cli.sharing import choice
from sbrtf_cli.sharing.tasks import Size, Task
from sbrtf_cli.store import Store

distributed = pytest.importorskip("distributed")

SLOW = {"sbrtf": QUICK["sbrtf"] | {"burn_in": 600}}


class Cluster(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.workers = folder, {}

    def start(self, *arguments):
        log = self.enter_context((self.folder / "dask.log").open("a"))
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        process = subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0"], stderr=log, cwd=self.folder)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def start_scheduler(self):
        file = self.folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", file)
        for _ in range(600):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        self.address = json.loads(file.read_text())["address"]

    def add_workers(self, *names):
        options = "--no-nanny", "--nthreads", "1", "--memory-limit", "2GB", "--local-directory", self.folder
        self.workers |= {name: self.start("worker", self.address, "--name", name, *options) for name in names}
        with distributed.Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(len(self.workers), timeout=60)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("dask")) as started:
        started.start_scheduler()
        started.add_workers("first", "second")
        yield started


@pytest.fixture
def empty_cluster(tmp_path):
    with Cluster(tmp_path) as started:
        started.start_scheduler()
        yield started


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return make_store(tmp_path_factory.mktemp("roads"), road(1, 8), road(2, 70), road(3, 8, days=10))


@pytest.mark.long
def test_the_files_equal_a_local_runs(cluster, store, tmp_path, monkeypatch):
    here = detect(store, tmp_path / "here", settings=QUICK)
    bars = {}
    monkeypatch.chdir(store.parent)  # the workers run elsewhere, and cannot follow a relative path
    there = detect(
        store.name,
        tmp_path / "there",
        settings=QUICK,
        scheduler=cluster.address,
        progress=lambda bar, *at: bars.update({bar: at}),
    )
    assert_same_runs(tmp_path / "here", tmp_path / "there")
    assert set(there.events["corridor"]) == {"SR1-N", "SR2-N", "SR3-N"}
    for name, info in here.runs.items():
        assert info | {key: there.runs[name][key] for key in ("run_id", "timings_s")} == there.runs[name]
    fitted = "SR1-N", "SR2-N section 1 of 2", "SR2-N section 2 of 2", "SR3-N"
    assert bars == {"Corridors": (3, 3)} | dict.fromkeys(fitted, (30, 30))


@pytest.mark.long
def test_failures_notes_and_warnings_reach_the_user(sbrtf, cluster, store, tmp_path):
    command = "detect", "--store", store, "--out", tmp_path, "--scheduler", cluster.address, "--method", "snd"
    result = sbrtf(*command, "--from", "2023-03-23", "--json", status=3)
    assert list(json.loads(result.stdout)["corridors"]) == ["SR1-N", "SR2-N"]
    assert "warning: failed: SR3-N has observed data on 1 of the chosen days" in result.stderr
    assert "warning: SR1-N: no deviate can pass" in result.stderr
    assert "warning: SR2-N has only 12 days" in result.stderr


@pytest.mark.long
def test_a_worker_refuses_what_exceeds_its_memory_limit(cluster, tmp_path):
    observations, stations = road(1, 70, days=1)
    long_ago = observations.assign(timestamp=observations["timestamp"] - pd.Timedelta(days=3650))
    store = make_store(tmp_path, (observations, stations), (long_ago, stations[:0]))
    with pytest.raises(SbrtfError, match=r"SR1-N needs about .* on the worker at tcp://127"):
        detect(store, tmp_path / "run", scheduler=cluster.address)


@pytest.mark.long
def test_a_worker_killed_midway_changes_nothing(cluster, store, tmp_path):
    options = {"corridors": ["SR1-N", "SR3-N"], "settings": SLOW}
    detect(store, tmp_path / "here", **options)
    begun, starts = set(), []

    def kill_once_both_are_sampling(label, done, total):
        if label != "Corridors":
            begun.add(label)
            starts.extend([label] * (done == 1))
        if len(begun) == 2 and "first" in cluster.workers:
            cluster.workers.pop("first").kill()

    found = detect(
        store, tmp_path / "there", scheduler=cluster.address, progress=kill_once_both_are_sampling, **options
    )
    assert len(starts) == 3, "one corridor should have been cut short and begun again"
    assert not found.failures
    assert_same_runs(tmp_path / "here", tmp_path / "there")


@pytest.mark.long
def test_a_corridor_that_kills_its_worker_does_not_fail_those_that_waited_there(store):
    import dask

    size = Size(1, 1, 1, "")
    tasks = [Task("SR1-N", size, lambda *_: os._exit(1)), *(Task(name, size, lambda *_: 0) for name in "AB")]
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, silence_logs=logging.CRITICAL, **options
        ) as cluster,
    ):
        outcomes = dict(choice.choose_runner(cluster.scheduler_address)(Store.open(store), tasks, 1, no_progress))
    assert "every worker that took it died" in str(outcomes.pop("SR1-N"))
    assert outcomes == {"A": 0, "B": 0}


@pytest.mark.long
def test_a_cluster_without_workers_or_that_goes_away_ends_the_job(empty_cluster, store, tmp_path, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr("sbrtf_cli.sharing.cluster._WAIT_FOR_WORKERS_S", 3)
        with pytest.raises(SbrtfError, match="Start some with `dask worker tcp://127"):
            detect(store, tmp_path / "run", scheduler=empty_cluster.address)
    assert "The scheduler has no workers" in caplog.text
    with pytest.raises(SbrtfError, match="lost the scheduler"):
        detect(
            store, tmp_path / "run", scheduler=empty_cluster.address, progress=lambda *_: empty_cluster.scheduler.kill()
        )


@pytest.mark.long
def test_an_unreachable_scheduler_gives_one_message(store, tmp_path):
    with socket.socket() as closed:  # bound, so that nothing else takes the port, but not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        command = ["detect", "--store", store, "--out", tmp_path / "run", "--scheduler", address]
        result = subprocess.run(
            [sys.executable, "-m", "sbrtf_cli", *command], capture_output=True, text=True, timeout=25
        )  # Dask's own wait is 30 s
    assert result.returncode == 1
    assert result.stderr.startswith(f"error: Cannot reach a Dask scheduler at {address}")
    assert len(result.stderr.splitlines()) == 1
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("address", ["", "nonsense://127.0.0.1:1", "127.0.0.1:port", "127.0.0.1"])
def test_a_malformed_address_is_wrong_usage(sbrtf, store, tmp_path, address):
    result = sbrtf("detect", "--store", store, "--out", tmp_path, "--scheduler", address, status=2)
    assert "tcp://HOST:8786" in result.stderr


def test_without_the_extra_the_message_names_it(sbrtf, store, tmp_path, monkeypatch):
    monkeypatch.setattr(choice, "find_spec", lambda name: None)
    result = sbrtf("detect", "--store", store, "--out", tmp_path, "--scheduler", "tcp://127.0.0.1:1", status=1)
    assert "pip install 'sbrtf[cluster]'" in result.stderr
