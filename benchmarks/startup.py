"""How soon the command answers, and what the first run pays for compiling."""

import os
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.corridors import detect_process, run_command, simulated_store


def measure(scratch: Path) -> Iterator[dict]:
    seconds = statistics.median(run_command("--help")[0] for _ in range(7))
    yield {"name": "sbrtf --help", "value": seconds, "unit": "s"}
    folder = simulated_store(scratch, stations=6, weeks=2)
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (detect_process(folder, env=os.environ | {"NUMBA_CACHE_DIR": cache})[0] for _ in range(2))
    yield {"name": "compiling: a first small run less the second", "value": cold - warm, "unit": "s"}
    yield {"name": "the second run", "value": warm, "unit": "s"}
