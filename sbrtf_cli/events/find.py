"""The whole stage: link, measure, weed, rank."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.delay import split_delay
from sbrtf_cli.events.fronts import novelty
from sbrtf_cli.events.habit import habits
from sbrtf_cli.events.jumps import LONE_JUMP, lone_jumps
from sbrtf_cli.events.kinds import KINDS, classify
from sbrtf_cli.events.linking import link, widen
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.ranking import score
from sbrtf_cli.events.scene import Scene
from sbrtf_cli.events.signs import cell_signs, queue_signs
from sbrtf_cli.events.table import describe, event_tables, measure_cells
from sbrtf_cli.tensors.grid import Cells, Grid
from sbrtf_cli.tensors.screening import fault_table

_MOST_DAYS = 0.7  # where a queue stands more often than this, only the detector's word makes a cell part of an event


@dataclass(frozen=True)
class Findings:
    events: pd.DataFrame
    cells: pd.DataFrame
    faults: pd.DataFrame
    delay: dict[str, float]


def find_events(
    grid: Grid, expected: dict[str, Cells], probability: Cells, holidays: NDArray, options: EventOptions
) -> Findings:
    """`holidays` says for each of the grid's days whether it is one."""
    scene = Scene.of(grid, expected, probability)
    own_habit, habit = habits(scene, options.bridge_mi)
    core = (scene.probability > options.min_probability) & (scene.slowdown >= options.min_slowdown)
    flagged = widen(core, (scene.slowdown >= options.edge_slowdown) & (own_habit <= _MOST_DAYS))
    history = {"habit": habit, "novelty": novelty(scene, options.bridge_mi)}

    jumps = np.zeros_like(flagged)
    jumps[_places(lone_jumps(scene, _cells(scene, flagged, history, options), options))] = True
    scene, flagged = replace(scene, seen=scene.seen & ~jumps), flagged & ~jumps
    flagged[_places(_before_blockage(scene, _cells(scene, flagged, history, options), options))] = False

    cells = _cells(scene, flagged, history, options)
    queues = describe(scene, cells).join(queue_signs(scene, cells))
    queues["kind"] = classify(scene, queues, holidays, options)
    queues = queues[queues["kind"].isin(KINDS)]
    cells = cells[cells["queue"].isin(queues.index)]
    events, event_cells = event_tables(scene, queues.assign(score=score(scene, cells, queues, options)), cells)
    return Findings(events, event_cells, fault_table(grid, jumps, LONE_JUMP), split_delay(scene, cells, options))


def _cells(scene: Scene, flagged: NDArray, history: dict[str, NDArray], options: EventOptions) -> pd.DataFrame:
    """The flagged cells, linked, with their measures, their signs and a column from each `history` array."""
    cells = measure_cells(scene, link(scene.grid, flagged, scene.seen, options), options)
    return cell_signs(scene, cells.assign(**{name: array[_places(cells)] for name, array in history.items()}), options)


def _before_blockage(scene: Scene, cells: pd.DataFrame, options: EventOptions) -> pd.DataFrame:
    """The cells in which a usual queue was still only that. Its event begins when the road is blocked."""
    blocked_from = cells["time"].where(cells["blocked"]).groupby(cells["queue"]).transform("min")
    usual = cells["queue"].map(queue_signs(scene, cells)["habit"]) > options.max_habit
    return cells[usual & (cells["time"] < blocked_from - 1)]


def _places(cells: pd.DataFrame) -> tuple[NDArray, NDArray]:
    return cells["station"].to_numpy(), cells["time"].to_numpy()
