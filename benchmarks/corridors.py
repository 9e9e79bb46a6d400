"""Simulated stores that several benchmarks share, and running the command as a whole process."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import psutil

from sbrtf_cli.simulate import simulate
from sbrtf_cli.store import ingest

PAPER_STATIONS, PAPER_WEEKS = 25, 48
HELD_OUT_SEEDS = (101, 102, 103)


def simulated_store(
    scratch: Path,
    stations: int = PAPER_STATIONS,
    weeks: int = PAPER_WEEKS,
    seed: int = HELD_OUT_SEEDS[0],
    congestion: str = "light",
) -> Path:
    """Return a folder with `files` and `store`, made once."""
    folder = scratch / f"{congestion}-{stations}x{weeks}-{seed}"
    if not (folder / "done").exists():
        simulate(folder / "files", stations=stations, weeks=weeks, seed=seed, congestion=congestion)
        ingest([folder / "files"], folder / "store")
        (folder / "done").touch()
    return folder


def with_byte_code(environment: Mapping[str, str]) -> dict[str, str]:
    """Let Python cache its byte code, as an installed package has it. The first, untimed run writes it."""
    return {name: value for name, value in environment.items() if name != "PYTHONDONTWRITEBYTECODE"}


def run_command(*arguments: object, env: dict[str, str] | None = None) -> tuple[float, float]:
    """Return the wall seconds and peak megabytes of `sbrtf ARGUMENTS`."""
    return run_process(sys.executable, "-m", "sbrtf_cli", *arguments, env=env)


def run_process(*arguments: object, env: dict[str, str] | None = None) -> tuple[float, float]:
    """Run a program, and return its wall seconds and peak megabytes.

    Memory is sampled, since the kernel's own high-water mark for a child starts at its parent's size.
    """
    began, peak = time.perf_counter(), 0
    command = list(map(str, arguments))
    with psutil.Popen(command, stdout=subprocess.DEVNULL, env=with_byte_code(env or os.environ)) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - began, peak / 1e6


def detect_process(folder: Path, *options: object, env: dict[str, str] | None = None) -> tuple[float, float]:
    return run_command("detect", "--store", folder / "store", "--out", folder / "run", "--quiet", *options, env=env)


def paper_size_run(scratch: Path) -> Path:
    folder = simulated_store(scratch)
    detect_process(folder)
    return folder / "run"
