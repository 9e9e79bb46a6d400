import os
import pickle
import signal
import subprocess
import sys
from dataclasses import replace

import pytest

from sbrtf_cli.update import feed, job
from update.road import at

QUEUES = [(at(9, "20:00"), at(9, "20:40")), (at(10, "00:10"), at(10, "01:00"))]

# The process kills itself as it is about to put the named file in place, so that nothing is cleaned up.
KILLED = """
import os, pathlib, signal, sys
from sbrtf_cli.commands import main
name, replace = sys.argv.pop(1), pathlib.Path.replace
pathlib.Path.replace = lambda old, new: os.kill(os.getpid(), signal.SIGKILL) if new.name == name else replace(old, new)
main()
"""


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


@pytest.mark.long
@pytest.mark.usefixtures("each_refit_once")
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


@pytest.mark.long
@pytest.mark.parametrize("name", ["state.json", "event_cells.parquet"])
def test_a_killed_process_leaves_the_same_result(site, tmp_path, name):
    site.drop(at(9, "08:00"), at(9, "20:20"), QUEUES)
    whole = site.copy(tmp_path / "whole")
    whole.update()
    killed = subprocess.run([sys.executable, "-c", KILLED, name, "update", "--config", site.config])
    assert killed.returncode == -signal.SIGKILL and list(site.out.rglob(".*.tmp"))
    site.update()
    assert site.results() == whole.results()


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
