"""Cutting a long corridor into overlapping sections, and joining their fits.

One model of limited rank cannot describe a hundred miles of road. The cuts depend on the number of stations alone,
so every machine finds the same events.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sbrtf_cli.model.methods import Fit, ModelArrays
from sbrtf_cli.tensors.grid import Cells, Grid

MAX_STATIONS = 60
_OVERLAP = 6  # stations beyond each end of a core, so that the model sees a queue coming


class Stretch(NamedTuple):
    """A section's stations, by their place in the grid. Only the results of its core are kept."""

    fitted: range
    core: range


def split(stations: int) -> list[Stretch]:
    count = 1 if stations <= MAX_STATIONS else -(-stations // (MAX_STATIONS - 2 * _OVERLAP))
    seams = [stations * number // count for number in range(count + 1)]
    return [
        Stretch(range(max(first - _OVERLAP, 0), min(after + _OVERLAP, stations)), range(first, after))
        for first, after in pairwise(seams)
    ]


def cut(grid: Grid) -> list[Grid]:
    """Cut the grid into sections, as views. Each is named for progress bars and warnings."""
    stretches = split(grid.shape[0])
    if len(stretches) == 1:
        return [grid]
    return [
        replace(
            grid,
            corridor=f"{grid.corridor} section {number} of {len(stretches)}",
            stations=grid.stations.iloc[fitted].reset_index(drop=True),
            values={name: cells[fitted.start : fitted.stop] for name, cells in grid.values.items()},
        )
        for number, (fitted, _) in enumerate(stretches, 1)
    ]


def stitch(grid: Grid, fits: Sequence[Fit]) -> Fit:
    """Join the fits of `cut(grid)` into one. Its model holds each section's arrays under "<number>/<name>"."""
    stretches = split(grid.shape[0])
    ids = grid.stations["station"].tolist()
    model = {
        f"{number}/{name}": array
        for number, (fit, stretch) in enumerate(zip(fits, stretches, strict=True))
        if fit.model
        for name, array in (fit.model | {"core": np.array(ids)[stretch.core]}).items()
    }
    if len(fits) == 1:
        return replace(fits[0], model=model)

    def join(parts: list[Cells]) -> Cells:
        pairs = zip(parts, stretches, strict=True)
        return np.concatenate([cells[core.start - fitted.start :][: len(core)] for cells, (fitted, core) in pairs])

    sections = [
        {"first_station": ids[core[0]], "last_station": ids[core[-1]]} | fit.details
        for fit, (_, core) in zip(fits, stretches, strict=True)
    ]
    return Fit(
        {name: join([fit.expected[name] for fit in fits]) for name in fits[0].expected},
        join([fit.probability for fit in fits]),
        _overall([fit.details for fit in fits if fit.details]) | {"sections": sections},
        model,
    )


def section_models(model: ModelArrays) -> dict[int, ModelArrays]:
    """Split a stitched fit's model by the number of the section. One that was left blank has none."""
    sections: dict[int, ModelArrays] = {}
    for key, array in model.items():
        number, _, name = key.partition("/")
        sections.setdefault(int(number), {})[name] = array
    return sections


def _overall(details: list[dict[str, Any]]) -> dict[str, Any]:
    """Return one section's details, an unconverged one's if there is any, with the highest ranks of all."""
    overall = dict(min(details, key=lambda each: each.get("convergence", {}).get("converged", True), default={}))
    if "ranks" in overall:
        overall["ranks"] = {name: max(each["ranks"][name] for each in details) for name in overall["ranks"]}
    return overall
