"""Run the event stage: blank lone jumps, score onsets, grow and score queues, and list the events."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sbrtf_cli.events.delay import split_delay
from sbrtf_cli.events.evidence import explain
from sbrtf_cli.events.jumps import LONE_JUMP, lone_jumps
from sbrtf_cli.events.kinds import classify
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.ranking import residual_score
from sbrtf_cli.events.recurrence import QueueRecurrence, UsualQueues
from sbrtf_cli.events.scoring import score_onsets, score_queues
from sbrtf_cli.events.table import event_tables
from sbrtf_cli.events.timespace import StationLevels, TimeSpace
from sbrtf_cli.events.weights import Weights
from sbrtf_cli.tensors.grid import Cells, Grid
from sbrtf_cli.tensors.screening import fault_table


@dataclass(frozen=True)
class Findings:
    """The tables of events, their cells and lone jumps, and the corridor's recurrent and non-recurrent delay."""

    events: pd.DataFrame
    cells: pd.DataFrame
    faults: pd.DataFrame
    delay: dict[str, float]


def find_events(
    grid: Grid, expected: dict[str, Cells], probability: Cells, options: EventOptions, weights: Weights
) -> Findings:
    """Find a corridor's events, given the traffic that a method expects and its probability for each cell."""
    road, recurrence, faults = build_diagram(grid, expected, probability, options)
    queues, cells = list_queues(road, recurrence, score_onsets(road, recurrence, weights), options, weights)
    return Findings(*event_tables(road, queues, cells), faults, split_delay(road, cells, options))


def list_queues(
    road: TimeSpace, recurrence: QueueRecurrence, onsets: pd.DataFrame, options: EventOptions, weights: Weights
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Grow the scored onsets' queues, and describe those that are events. Returns them and their cells."""
    queues, cells = score_queues(road, recurrence, onsets, weights, options)
    queues = queues[queues["listed"]]
    cells = cells[cells["queue"].isin(queues.index)]
    queues = queues.assign(
        incident_probability=weights.probability(queues["score"].to_numpy()),
        kind=classify(queues, road.grid.interval_min, options),
        within=_enclosing_queues(road, queues, cells, options),
        evidence=explain(queues, options),
    )
    if options.ranking == "residual":
        queues["score"] = residual_score(road, cells)
    return queues, cells


def build_diagram(
    grid: Grid,
    expected: dict[str, Cells],
    probability: Cells,
    options: EventOptions,
    levels: StationLevels | None = None,
    usual: UsualQueues | None = None,
) -> tuple[TimeSpace, QueueRecurrence, pd.DataFrame]:
    """Build the time-space diagram, with lone jumps blank. Return it, how its queues recur, and the jumps as faults.

    A grid of a day or two is too short to measure `levels` and `usual` queues on, so pass those of a longer one.
    """
    road = TimeSpace.of(grid, expected, probability, levels)
    recurrence = QueueRecurrence.of(road, options.bridge_mi, usual)
    jumps = lone_jumps(road, recurrence, options)
    return road.without(jumps), recurrence, fault_table(grid, jumps, LONE_JUMP)


def _enclosing_queues(road: TimeSpace, queues: pd.DataFrame, cells: pd.DataFrame, options: EventOptions) -> pd.Series:
    """Return for each queue the earlier one that covered its head just before it began, or NaN."""
    if len(queues) < 2:
        return pd.Series(np.nan, queues.index)
    steps = pd.DataFrame({"back": np.arange(road.intervals(options.bridge_min)) + 1})
    before = queues[["head", "first"]].rename_axis("inner").reset_index().merge(steps, how="cross")
    before = before.assign(station=before["head"], time=before["first"] - before["back"])
    found = before.merge(cells[["station", "time", "queue"]]).sort_values("back").drop_duplicates("inner")
    return found.set_index("inner")["queue"].reindex(queues.index)
