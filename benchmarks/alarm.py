"""What each allowance of false alarms buys, by `replay`. A real road is scored with weights that never saw it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from benchmarks.corridors import simulated_store
from benchmarks.real_roads import Road
from benchmarks.weights import without
from sbrtf_cli.events.weights import SHIPPED
from sbrtf_cli.replay import replay

SIMULATED_WEEKS = 8


def replayed(road: Road, weights: Path) -> Iterator[dict]:
    """Replay the second half of the logged days, so that the first can set the threshold."""
    assert road.log is not None
    days: pd.DatetimeIndex = road.log.days
    settings = {"events": {"calibration": weights}}
    summary = replay(
        road.store, road.folder / "replay", first_day=days[len(days) // 2], last_day=days[-1], settings=settings
    )
    for figures in summary["allowances"]:
        yield {"name": road.name, "value": figures}


def measure(scratch: Path) -> Iterator[dict]:
    return replayed(Road(simulated_store(scratch, weeks=SIMULATED_WEEKS, congestion="heavy")), SHIPPED)


def measure_real(roads: Sequence[Road]) -> Iterator[dict]:
    for road in roads:
        if road.log:
            yield from replayed(road, without(road, roads))
