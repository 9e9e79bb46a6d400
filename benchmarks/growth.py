"""Default `detect` at ten times the paper's stations, and at ten times its weeks."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.corridors import PAPER_STATIONS, PAPER_WEEKS, detect_process, simulated_store


def measure(scratch: Path) -> Iterator[dict]:
    detect_process(simulated_store(scratch, stations=6, weeks=2))  # compiles, if need be
    base = detect_process(simulated_store(scratch))
    for stations, weeks in ((10 * PAPER_STATIONS, PAPER_WEEKS), (PAPER_STATIONS, 10 * PAPER_WEEKS)):
        grown = detect_process(simulated_store(scratch, stations, weeks))
        for unit, value, reference in zip(("s", "MB"), grown, base, strict=True):
            name = f"{stations} stations × {weeks} weeks"
            yield {"name": name, "value": value, "unit": unit, "reference": reference}
