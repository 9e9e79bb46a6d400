import json
import threading
import time
from concurrent.futures import CancelledError

import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from detect.roads import QUICK, assert_same_runs, make_store, road
from sbrtf_cli.commands.detect import show
from sbrtf_cli.detect import corridor
from sbrtf_cli.detect.job import Detection, detect
from sbrtf_cli.runs import find_runs
from sbrtf_cli.sharing.threads import share

MEDIAN = "--method", "median"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return make_store(tmp_path_factory.mktemp("roads"), road(1, 8, days=14), road(2, 12, days=14), road(3, 8, days=10))


@pytest.mark.long
def test_corridors_at_once_equal_corridors_one_by_one(store, tmp_path):
    bars = {}
    found = detect(store, tmp_path / "all", settings=QUICK, threads=2, progress=lambda bar, *at: bars.update({bar: at}))
    for name in found.runs:
        detect(store, tmp_path / "each", corridors=[name], settings=QUICK, threads=1)
    assert_same_runs(tmp_path / "all", tmp_path / "each")
    assert set(found.events["corridor"]) == {"SR1-N", "SR2-N", "SR3-N"}
    assert bars == {"Corridors": (3, 3)} | dict.fromkeys(found.runs, (30, 30))


def test_blas_stays_on_one_thread_while_any_corridor_runs(store, tmp_path):
    import scipy.linalg  # noqa: F401

    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen = set()

    def watch(label, done, total):
        if done == total:
            seen.update(blas_threads())

    with threadpool_limits(2, "blas"):
        detect(store, tmp_path, settings=QUICK, threads=2, progress=watch)
        assert (seen, blas_threads()) == ({1}, {2})


@pytest.mark.parametrize(
    ("sizes", "cores", "room", "first_threads"),
    [([1] * 9, 4, 100, 1), ([5, 5], 8, 100, 4), ([1, 90, 1], 4, 100, 4), ([6, 6, 6, 3], 4, 10, 3), ([0, 0], 2, 1, 1)],
)
def test_running_tasks_stay_within_the_cores_and_the_memory(sizes, cores, room, first_threads):
    running, loads, given = {}, [], {}

    def task(index, threads, progress):
        running[index] = given[index] = threads
        now = dict(running)
        loads.append((sum(now.values()), sum(sizes[each] for each in now)))
        time.sleep(0.02)
        del running[index]
        return -index

    assert share(task, sizes, cores, room) == [-index for index in range(len(sizes))]
    assert max(threads for threads, _ in loads) <= cores
    assert max(memory for _, memory in loads) <= room
    assert given[sizes.index(max(sizes))] == first_threads


def test_an_interrupt_stops_the_running_tasks_and_starts_no_more():
    both, ends = threading.Barrier(2, timeout=30), {}

    def task(index, threads, progress):
        ends[index] = "started"
        both.wait()
        if index == 0:
            raise KeyboardInterrupt
        with pytest.raises(CancelledError):
            for step in range(3000):
                progress("long", step, 3000)
                time.sleep(0.01)
        ends[index] = "stopped"

    with pytest.raises(KeyboardInterrupt):
        share(task, [1, 1, 1], 2)
    assert ends == {0: "started", 1: "stopped"}


@pytest.mark.parametrize(
    ("error", "cause"),
    [(ZeroDivisionError("oops"), "unexpected ZeroDivisionError (oops)"), (MemoryError(), "out of memory")],
)
def test_any_failure_is_named_and_the_others_finish(sbrtf, store, tmp_path, monkeypatch, error, cause):
    def fail_second(store, selection, *settings, real=corridor.detect_corridor, **options):
        if selection.corridor == "SR2-N":
            raise error
        return real(store, selection, *settings, **options)

    monkeypatch.setattr(corridor, "detect_corridor", fail_second)
    result = sbrtf("detect", "--store", store, "--out", tmp_path, *MEDIAN, "--json", status=3)
    summary = json.loads(result.stdout)
    assert (list(summary["corridors"]), list(summary["failed"])) == (["SR1-N", "SR3-N"], ["SR2-N"])
    assert f"SR2-N: {cause}" in result.stderr


def test_a_folder_that_cannot_be_written_fails_only_its_corridor(sbrtf, store, tmp_path):
    (tmp_path / "SR1-N").write_text("mine")
    result = sbrtf("detect", "--store", store, "--out", tmp_path, *MEDIAN, status=3)
    assert "Failed: SR1-N" in result.stdout
    assert [folder.name for folder in find_runs(tmp_path)] == ["SR2-N", "SR3-N"]
    assert (tmp_path / "SR1-N").read_text() == "mine"


@pytest.mark.long
def test_an_earlier_run_of_a_failed_corridor_does_not_pass_for_new(sbrtf, store, tmp_path):
    command = "detect", "--store", store, "--out", tmp_path, *MEDIAN
    sbrtf(*command)
    for _ in range(2):
        result = sbrtf(*command, "--from", "2023-03-23", "--quiet", status=3)
        assert "SR3-N has observed data on 1 of" in result.stderr
        assert "from an earlier run; its run.json is now run.stale.json" in result.stderr
        assert [folder.name for folder in find_runs(tmp_path)] == ["SR1-N", "SR2-N"]
    sbrtf(*command)
    assert len(find_runs(tmp_path)) == 3
    assert not list(tmp_path.glob("*/run.stale.json"))


def test_when_all_fail_each_is_named_and_nothing_is_touched(sbrtf, store, tmp_path):
    command = "detect", "--store", store, "--out", tmp_path, *MEDIAN
    sbrtf(*command)
    before = {path: path.read_bytes() for path in tmp_path.glob("*/*")}
    result = sbrtf(*command, "--to", "2023-03-14", status=1)
    for name in "SR1-N", "SR2-N", "SR3-N":
        assert f"{tmp_path / name} are from an earlier run" in result.stderr
    assert before == {path: path.read_bytes() for path in tmp_path.glob("*/*")}


def test_mistakes_common_to_all_corridors_are_said_once(sbrtf, store, tmp_path):
    result = sbrtf("detect", "--store", store, "--out", tmp_path, "--holidays", "Atlantis", status=2)
    assert result.stderr.count("No holidays are known") == 1
    (tmp_path / "file").touch()
    result = sbrtf("detect", "--store", store, "--out", tmp_path / "file/run", status=1)
    assert result.stderr.count("not a writable folder") == 1


def test_the_summary_fits_80_columns_and_counts_in_english(capsys, tmp_path):
    figures = {"duration_min": 1440, "head_postmile": 796.4, "queued_mi": 24.5, "delay_veh_h": 123456, "score": 1}
    event = figures | {
        "min_speed_mph": 12,
        "expected_speed_mph": 65,
        "kind": "corridor-wide",
        "incident_probability": 1,
    }
    events = pd.DataFrame([event | {"corridor": name, "start": pd.Timestamp(0)} for name in ("US101-N", "US101-S")])
    data = {"from": "2023-01-01", "to": "2023-12-31", "stations": 1, "observed_share": 1}
    run = {"events": 1, "faults": 1, "delay": {}, "data": data}
    show(Detection(events, dict.fromkeys(events["corridor"], run), {}), "run")
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 80
    assert all(
        words in text for words in ("1 event from", "1 station,", "2 suspected detector faults", "corridor-wide")
    )
