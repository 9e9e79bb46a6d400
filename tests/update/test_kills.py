"""An update that dies at any moment loses nothing. The variable KILLS sets the number of kills at random moments."""

import multiprocessing
import os
import pickle
import random
import shutil
import signal
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest

from sbrtf_cli.update import corridor, feed, job
from update.road import CORRIDOR, at

QUEUES = [(at(9, "20:00"), at(9, "20:40")), (at(10, "00:10"), at(10, "01:00"))]

forks = pytest.mark.skipif(sys.platform != "linux", reason="only there is it safe to fork")


class Killed(BaseException):
    pass


def run_until(site, monkeypatch, last):
    """Update, dying at write number `last`. Every write that counts ends in an fsync. Gives the number of writes."""
    writes = []

    def fsync(descriptor):
        writes.append(descriptor)
        if len(writes) == last:
            raise Killed

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        site.update()
    return len(writes)


@pytest.fixture
def each_refit_once(monkeypatch):
    """A refit writes nothing, so one with the same plan and store revision need not be made again."""
    refit, made = job.refit, {}

    def cached(store, plan, *others):
        key = store.revision, repr(replace(plan, warm=None)), *(array.tobytes() for array in plan.warm.values())
        if key not in made:
            made[key] = pickle.dumps(refit(store, plan, *others))
        return pickle.loads(made[key])

    monkeypatch.setattr(job, "refit", cached)


@pytest.fixture
def each_step_once(monkeypatch):
    """Nor does a step, so one from the same state and with the same readings need not be taken again."""
    step, taken = corridor.step, {}

    def cached(state, readings, log, *others):
        grids = [each.stored for each in readings.ranges]
        key = (
            repr((replace(state, run_folder=None), replace(readings, ranges=None), log.files)),
            *(grid.stations.to_csv() + str(grid.first_day) for grid in grids),
            *(cells.tobytes() for grid in grids for cells in grid.values.values()),
            *(each.due.tobytes() for each in readings.ranges),
        )
        if key not in taken:
            taken[key] = pickle.dumps(step(state, readings, log, *others))
        new, lines = pickle.loads(taken[key])
        return replace(new, run_folder=state.run_folder), lines

    monkeypatch.setattr(corridor, "step", cached)


@pytest.mark.long
@pytest.mark.usefixtures("each_refit_once", "each_step_once")
@pytest.mark.parametrize("window_has_moved", [False, True])
def test_a_failure_at_any_write_leaves_the_same_result(site, tmp_path, monkeypatch, window_has_moved):
    """First a refit, which writes everything, and then a 5-minute step, which writes the tables and recent cells."""
    if window_has_moved:
        site.step(at(9, "08:00"), at(10, "00:10"))
    site.drop(at(10, "00:10") if window_has_moved else at(9, "08:00"), at(10, "00:30"), QUEUES)
    whole = site.copy(tmp_path / "whole")
    writes = run_until(whole, monkeypatch, None)
    assert writes > 15 and whole.feed[-1]["status"] == "ongoing"
    for last in range(1, writes + 1):
        broken = site.copy(tmp_path / str(last))
        with pytest.raises(Killed):
            run_until(broken, monkeypatch, last)
        broken.update()
        assert broken.results() == whole.results(), last


def is_killed(site, arm):
    """Update in another process, in which `arm(kill)` is called first. Gives whether that killed it."""

    def run():
        arm(lambda: os.kill(os.getpid(), signal.SIGKILL))
        site.update()

    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL)
    return process.exitcode != 0


@pytest.mark.long
@forks
@pytest.mark.usefixtures("each_step_once")
def test_a_process_killed_as_it_puts_a_file_in_place_leaves_the_same_result(site, tmp_path):
    site.drop(at(9, "08:00"), at(9, "20:20"), QUEUES)
    whole = site.copy(tmp_path / "whole")
    whole.update()
    for name in ("state.json", "event_cells.parquet"):

        def arm(kill, name=name, rename=Path.replace):
            Path.replace = lambda old, new: kill() if new.name == name else rename(old, new)

        broken = site.copy(tmp_path / name)
        assert is_killed(broken, arm) and list(broken.out.rglob(".*.tmp"))
        broken.update()
        assert broken.results() == whole.results()


@pytest.mark.long
@forks
def test_a_process_killed_at_any_moment_of_a_step_or_a_refit_leaves_the_same_result(site, tmp_path):
    """A moment is one of the update's calls of a function, so that the speed of the machine has no say in it."""

    def at_call(last, kill=None):
        def count(*_):
            nonlocal calls
            calls += 1
            if calls == last:
                kill()

        nonlocal calls
        calls = 0
        sys.settrace(count)

    site.drop(at(9, "08:00"), at(10, "00:30"), QUEUES)
    whole = site.copy(tmp_path / "whole")
    calls, tracer = 0, sys.gettrace()
    try:
        at_call(None)
        assert whole.update().corridors[CORRIDOR]["action"] == "refitted"
    finally:
        sys.settrace(tracer)
    kills, moments = 0, random.Random(0)
    while kills < int(os.environ.get("KILLS", 2)):
        moment = moments.randint(1, calls)
        broken = site.copy(tmp_path / "broken")
        # The first run also imported and filled caches, so a later one may end before its moment.
        kills += is_killed(broken, partial(at_call, moment))
        broken.update()
        assert broken.results() == whole.results(), moment
        shutil.rmtree(broken.root)


def test_the_feed_is_completed_from_any_byte(tmp_path):
    path, lines, whole = tmp_path / "feed", ['{"a": 1}', '{"a": 2}'], b'old\n{"a": 1}\n{"a": 2}\n'
    for length in range(4, len(whole) + 1):
        path.write_bytes(whole[:length])
        feed.append(path, lines, 4)
        assert path.read_bytes() == whole


def test_a_feed_rotated_after_a_kill_gets_what_it_lacks(tmp_path):
    path = tmp_path / "feed"
    path.write_text('{"a": 1}\n')
    feed.append(path, ['{"a": 1}', '{"a": 2}'], 500)
    assert path.read_text() == '{"a": 1}\n{"a": 2}\n'
