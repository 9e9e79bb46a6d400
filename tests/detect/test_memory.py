import json
import subprocess
import sys

import pytest

from detect.roads import make_store, road
from sbrtf_cli.detect.corridor import Selection
from sbrtf_cli.detect.plan import plan_corridor
from sbrtf_cli.settings import load_settings
from sbrtf_cli.sharing import local, machine
from sbrtf_cli.sharing.machine import Room, free_memory, usable_cores
from sbrtf_cli.sharing.tasks import FIXED_BYTES
from sbrtf_cli.store import Store

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc, and only Linux enforces ulimit -v")

# Runs `detect` under a limit on its address space, and prints how far its resident memory grew.
LIMITED = """
import atexit, resource, sys, psutil
import sbrtf_cli.detect.job
from sbrtf_cli.commands import main
start = psutil.Process().memory_info()
peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024
atexit.register(lambda: print(peak() - start.rss))
resource.setrlimit(resource.RLIMIT_AS, (start.vms + int(sys.argv.pop(1)), resource.getrlimit(resource.RLIMIT_AS)[1]))
main()
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return make_store(tmp_path_factory.mktemp("roads"), road(1, 8), road(2, 30, days=350))


def needs(store, corridor):
    return FIXED_BYTES + plan_corridor(Store.open(store), Selection(corridor), load_settings()).memory


def limited(room, store, out, *options):
    command = ["detect", "--store", store, "--out", out, "--corridor", "SR2-N", "--threads", "2", "-q", *options]
    return subprocess.run([sys.executable, "-c", LIMITED, str(room), *command], capture_output=True, text=True)


def test_a_job_too_large_is_refused_unread_and_the_remedy_works(sbrtf, store, tmp_path, monkeypatch):
    room = (FIXED_BYTES + needs(store, "SR2-N")) // 2
    monkeypatch.setattr(local, "free_memory", lambda threads: Room(room, "on this machine"))
    command = "detect", "--store", store, "--out", tmp_path / "run", "--corridor", "SR2-N", "--quiet"
    with monkeypatch.context() as patch:
        patch.delattr(Store, "observations")
        message = sbrtf(*command, status=1).stderr
    assert f"SR2-N needs about {needs(store, 'SR2-N') / 1e6:.0f} MB of memory for 30 stations over 350 days" in message
    assert "at most 175 days with --from and --to" in message
    assert not (tmp_path / "run").exists()
    sbrtf(*command, "--to", "2023-09-04", "--burn-in", 2, "--samples", 4)


def test_the_corridors_that_fit_still_run(sbrtf, store, tmp_path, monkeypatch):
    monkeypatch.setattr(local, "free_memory", lambda threads: Room(needs(store, "SR1-N"), "on this machine"))
    result = sbrtf("detect", "--store", store, "--out", tmp_path, "--method", "median", "--json", status=3)
    summary = json.loads(result.stdout)
    assert (list(summary["corridors"]), list(summary["failed"])) == (["SR1-N"], ["SR2-N"])


@pytest.mark.long
@linux_only
def test_ulimit_counts(store, tmp_path):
    result = limited(needs(store, "SR2-N"), store, tmp_path)
    assert result.returncode == 1
    assert "is free under `ulimit -v`" in result.stderr


@pytest.mark.long
@linux_only
def test_the_estimate_covers_the_real_peak_and_is_not_twice_it(sbrtf, store, tmp_path):
    short = "--burn-in", "2", "--samples", "4"
    sbrtf("detect", "--store", store, "--out", tmp_path, "--corridor", "SR1-N", *short)  # compiles, if need be
    result = limited(2**36, store, tmp_path, *short)
    assert result.returncode == 0, result.stderr
    assert int(result.stdout) <= needs(store, "SR2-N") <= 2 * int(result.stdout)


VERSION_2 = {
    "self": "0::/jobs/ours\n",
    "jobs/ours/memory.max": "max",
    "jobs/ours/cpu.max": "max 100000",
    "jobs/memory.max": "5000",
    "jobs/memory.current": "3000",
    "jobs/memory.stat": "anon 2500\ninactive_file 500\n",
    "jobs/cpu.max": "50000 100000",
}
VERSION_1_IN_A_CONTAINER = {
    "self": "4:memory:/docker/abc\n1:cpu,cpuacct:/docker/abc\n",
    "memory/memory.limit_in_bytes": "5000",
    "memory/memory.usage_in_bytes": "3000",
    "memory/memory.stat": "total_inactive_file 500\n",
    "cpu,cpuacct/cpu.cfs_quota_us": "100000",
    "cpu,cpuacct/cpu.cfs_period_us": "100000",
}


@pytest.mark.parametrize("files", [VERSION_2, VERSION_1_IN_A_CONTAINER])
def test_control_groups_limit_memory_and_cores(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    assert free_memory() == (2500, "under the container's memory limit")
    assert usable_cores() == 1
