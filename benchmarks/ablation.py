"""What each part of the `field` preset is worth: the same figures with that part switched off."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.accuracy import ORANGE, TAIWAN, against_truth, detect_real, rush_hour_flagged, yardstick
from benchmarks.corridors import simulated_store
from sbrtf_cli.runs import read_run

VARIABLES = ("flow", "speed", "occupancy")
WITHOUT = {
    "nothing": {},
    "local noise": {"sbrtf": {"local_noise": False}},
    "the noise floor": {"sbrtf": {name: {"noise_floor": 0} for name in VARIABLES}},
    "the learned rate": {"sbrtf": {"learn_rate": False}},
    "persistence upstream": {"sbrtf": {"persistence": "time"}},
    "all persistence": {"sbrtf": {"persistence": "none"}},
    "the congestion state": {"sbrtf": {"congestion_state": False}},
    "the slabs' firm prior": {"sbrtf": {"slab_prior_share": 0}},
    "the weeks' prior": {"sbrtf": {"week_spread": 0}},
    "skipping holidays": {"sbrtf": {"skip_holidays": False}},
    "the median start": {"sbrtf": {"start": "random"}},
    "stopping early": {"sbrtf": {"settle": False}},
    "widening events": {"events": {"edge_slowdown": 1}},
    "the rush-hour rule": {"events": {"max_habit": 1}},
    "ranking by onset": {"events": {"ranking": "residual"}},
}


def measure(scratch: Path) -> Iterator[dict]:
    for part, settings in WITHOUT.items():
        yield {"name": f"without {part}", "value": ""}
        runs = {data: detect_real(scratch, data, settings=settings) for data in (TAIWAN, ORANGE)}
        for data, run in runs.items():
            yield {"name": f"  {data}", "value": yardstick(data, run)}
        yield {"name": "  SR57-S rush hour flagged", "value": rush_hour_flagged(read_run(runs[ORANGE] / "SR57-S"))[0]}
        yield {"name": "  simulated", "value": against_truth(simulated_store(scratch, weeks=16), settings=settings)}
