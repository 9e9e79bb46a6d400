"""What each part of the `field` preset is worth: the same checks with that part switched off."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.corridors import simulated_store
from benchmarks.costs import charges, planted_copy, planted_costs
from benchmarks.queues import large_queues, rush_hour
from benchmarks.real_roads import Road
from benchmarks.skill import skill
from benchmarks.weights import without
from sbrtf_cli.events.weights import SHIPPED

SIMULATED_WEEKS = 4
VARIANTS = {
    "whole": {},
    "whole, second seed": {"seed": 1},
    "without the profiles": {"sbrtf": {"profile": False}},
    "without local noise": {"sbrtf": {"local_noise": False}},
    "without the congestion state": {"sbrtf": {"congestion_state": False}},
    "without the learned ranking": {"events": {"ranking": "residual"}},
}


def ablate(road: Road, weights: Path) -> Iterator[dict]:
    """Check each variant on one road, up to the end of its log. The weights are not trained again."""
    last_day = road.log.days[-1] if road.log else None
    planted, truth = planted_copy(road, 0, last_day)
    for variant, settings in VARIANTS.items():
        run = road.detect("ablated", settings, calibration=weights, last_day=last_day)
        figures = {}
        if road.log:
            scores = skill(run, road.log)
            figures = {"skill": scores["window"]["skill"], "pinned": scores["pinned"]["skill"]}
        costs = planted_costs(charges(planted.detect("ablated", settings, calibration=weights)), truth)
        figures |= rush_hour(run) | large_queues(run) | {"cost error": costs["error"]}
        yield {"name": f"{road.name}, {variant}", "value": figures}


def measure(scratch: Path) -> Iterator[dict]:
    return ablate(Road(simulated_store(scratch, weeks=SIMULATED_WEEKS, congestion="heavy")), SHIPPED)


def measure_real(roads: Sequence[Road]) -> Iterator[dict]:
    for road in roads:
        yield from ablate(road, without(road, roads))
