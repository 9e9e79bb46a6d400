"""`detect` and `impact` as whole processes at the paper's size, beside traffic-anomaly."""

import subprocess
import sys
import venv
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.corridors import detect_process, run_command, run_process, simulated_store
from sbrtf_cli.runs import find_runs, read_info
from sbrtf_cli.store import Store

TRAFFIC_ANOMALY, ROUNDS = "traffic-anomaly==2.5.4", 5


def traffic_anomaly_command(scratch: Path, store: Path) -> list[object]:
    """Install traffic-anomaly in an environment of its own. Return the command that runs it on the store's speeds."""
    folder = scratch / "traffic-anomaly"
    python = folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", TRAFFIC_ANOMALY], check=True, capture_output=True)
    with Store.open(store) as opened:
        rows = pa.Table.from_batches(opened.observations(opened.corridors()[0]))
    speeds = rows.select(["timestamp", "speed_mph"]).append_column("station", rows["station"].cast(pa.string()))
    pq.write_table(speeds, folder / "speeds.parquet")
    script = Path(__file__).with_name("traffic_anomaly_job.py")
    return [python, "-I", script, folder / "speeds.parquet", folder / "anomalies.parquet"]


def measure(scratch: Path) -> Iterator[dict]:
    detect_process(simulated_store(scratch, stations=6, weeks=2))  # compiles, if need be
    folder = simulated_store(scratch)
    rival = traffic_anomaly_command(scratch, folder / "store")
    rounds = [
        (detect_process(folder), run_command("impact", folder / "run", "--quiet"), run_process(*rival))
        for _ in range(ROUNDS)
    ]
    ours, impact, theirs = np.median(rounds, axis=0).tolist()
    for unit, value, reference in zip(("s", "MB"), ours, theirs, strict=True):
        yield {"name": "a corridor-year, over traffic-anomaly's", "value": value, "unit": unit, "reference": reference}
    yield {"name": "impact, over detect", "value": impact[0], "unit": "s", "reference": ours[0]}
    info = read_info(find_runs(folder / "run")[0])
    yield {"name": "stages, in seconds", "value": info["timings_s"]}
    yield {"name": "sweeps", "value": info["convergence"]["burn_in"] + info["convergence"]["samples"]}
    yield {"name": "on one thread", "value": detect_process(folder, "--threads", 1)[0], "unit": "s"}
    yield {"name": "five weeks", "value": detect_process(simulated_store(scratch, weeks=5))[0], "unit": "s"}
    yield {"name": "--config paper, 2,000 sweeps", "value": detect_process(folder, "--config", "paper")[0], "unit": "s"}
