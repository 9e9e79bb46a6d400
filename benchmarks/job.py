"""`sbrtf detect` as a whole process, from store to event table, at the paper's size."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.corridors import detect_process, simulated_store
from sbrtf_cli.runs import find_runs, read_info


def measure(scratch: Path) -> Iterator[dict]:
    detect_process(simulated_store(scratch, stations=6, weeks=2))  # compiles, if need be
    folder = simulated_store(scratch)
    seconds, megabytes = detect_process(folder)
    info = read_info(find_runs(folder / "run")[0])
    yield {"name": "default detect", "value": seconds, "unit": "s", "target": "at most 20"}
    yield {"name": "peak memory", "value": megabytes, "unit": "MB", "target": "at most 1,000"}
    yield {"name": "stages, in seconds", "value": info["timings_s"]}
    yield {"name": "sweeps", "value": info["convergence"]["burn_in"] + info["convergence"]["samples"]}
    yield {"name": "on one thread", "value": detect_process(folder, "--threads", 1)[0], "unit": "s"}
    yield {"name": "--config paper, 2,000 sweeps", "value": detect_process(folder, "--config", "paper")[0], "unit": "s"}
