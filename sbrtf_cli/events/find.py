"""The whole stage: link, measure, weed, rank."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.delay import split_delay
from sbrtf_cli.events.habit import habits
from sbrtf_cli.events.kinds import KINDS, LONE_JUMP, classify
from sbrtf_cli.events.linking import link, widen
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.ranking import score
from sbrtf_cli.events.scene import Scene
from sbrtf_cli.events.signs import cell_signs, queue_signs
from sbrtf_cli.events.table import describe, event_tables, measure_cells
from sbrtf_cli.tensors.grid import Cells, Grid
from sbrtf_cli.tensors.screening import fault_table

_MOST_DAYS = 0.5  # where a queue stands more often than this, only the detector's word makes a cell part of an event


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
    cells, queues = _queues(scene, flagged, habit, options)
    flagged[_places(_before_blockage(cells, queues, options))] = False
    cells, queues = _queues(scene, flagged, habit, options)
    queues["kind"] = classify(scene, queues, holidays, options)

    kind_of_cell = cells["queue"].map(queues["kind"])
    jumps = np.zeros_like(flagged)
    jumps[_places(cells[kind_of_cell == LONE_JUMP])] = True
    queues, cells = queues[queues["kind"].isin(KINDS)], cells[kind_of_cell.isin(KINDS)]
    events, event_cells = event_tables(scene, queues.assign(score=score(scene, cells, queues, options)), cells)
    delay = split_delay(replace(scene, seen=scene.seen & ~jumps), cells, options)
    return Findings(events, event_cells, fault_table(grid, jumps, LONE_JUMP), delay)


def _queues(scene: Scene, flagged: NDArray, habit: NDArray, options: EventOptions) -> tuple[pd.DataFrame, pd.DataFrame]:
    cells = measure_cells(scene, link(scene.grid, flagged, scene.seen, options), options)
    cells = cell_signs(scene, cells, habit, options)
    return cells, describe(scene, cells).join(queue_signs(scene, cells))


def _before_blockage(cells: pd.DataFrame, queues: pd.DataFrame, options: EventOptions) -> pd.DataFrame:
    """The cells in which a usual queue was still only that. Its event begins when the flow is choked."""
    choked = cells["time"].where(cells["flow_drop"] >= options.blockage_flow_drop)
    usual = cells["queue"].map(queues["habit"]) > options.max_habit
    return cells[usual & (cells["time"] < choked.groupby(cells["queue"]).transform("min") - 1)]


def _places(cells: pd.DataFrame) -> tuple[NDArray, NDArray]:
    return cells["station"].to_numpy(), cells["time"].to_numpy()
