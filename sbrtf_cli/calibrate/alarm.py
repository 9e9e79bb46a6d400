"""Learn the alarm's trees, which are rewarded for scoring some cell of an incident highly, and for doing so early."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.alarm.features import alarm_features, sudden_cells
from sbrtf_cli.alarm.outcomes import explained_cells
from sbrtf_cli.alarm.usual import alarm_readings, measure_usual, usual_diagram
from sbrtf_cli.calibrate.boosting import boost_by_gradient
from sbrtf_cli.calibrate.examples import LoggedCorridor, hide
from sbrtf_cli.events.weights import Tree, add_trees, logistic
from sbrtf_cli.tensors.grid import Grid

DEADLINES_MIN = (5, 10, 20)
"""An incident is rewarded once for each of these times after its onset by which one of its cells scores highly."""
_PRIOR = -7.0  # the log-odds before any tree
_UNLOGGED_SCORE = -0.5  # an onset that hindsight scores so highly, and the log does not explain, counts as an incident
_INVISIBLE = 0.02  # an incident that stays less likely than this is given up, since no reading showed it in time
_LEAST_CURVATURE = 0.02
_JOINED_WEIGHT = 0.5
_BLANKS = {"^$": 1.0, "downstream": 0.3, "flow": 0.15}  # copies imitate a last station, and speeds alone: their weights
# A few hundred incidents are too few to learn which way each feature points.
_RAISES = "fall_(over_usual_)?\\d|added_miles|blockage|downstream_(new_)?front|below_slow_day|slowdown_now|flow_held"
_LOWERS = "((far_)?downstream_)?flow_(change|ratio|excess)|queue_share|front_share|speed_now"


def alarm_trees(
    corridors: Sequence[LoggedCorridor], onset_scores: Sequence[NDArray], start: list[Tree], count: int
) -> list[Tree]:
    """Add `count` trees to those of `start`. `onset_scores` are those that hindsight gives each corridor's onsets."""
    examples = (
        example
        for corridor, score in zip(corridors, onset_scores, strict=True)
        for layout in _layouts(corridor)
        for example in _examples(corridor, score, *layout)
    )
    tables = list[pd.DataFrame]()
    groups = list[pd.DataFrame]()
    for table, group in examples:
        groups.append(group.assign(row=group["row"] + sum(map(len, tables)), copy=len(tables)))
        tables.append(table)
    if all(group.empty for group in groups):
        return start
    features = pd.concat(tables, ignore_index=True)
    members = pd.concat(groups, ignore_index=True)
    group = members.groupby(["copy", "onset", "deadline"]).ngroup().to_numpy()
    false = features.pop("false").to_numpy()
    loss = partial(gradients, false, group, members["row"].to_numpy(), members["weight"].to_numpy())
    start = start or [_PRIOR]
    signs = features.columns.str.match(f"(?:{_RAISES})").astype(int) - features.columns.str.match(f"(?:{_LOWERS})")
    return start + boost_by_gradient(features, loss, add_trees(start, features), signs.tolist(), count)


def gradients(false: NDArray, group: NDArray, row: NDArray, weight: NDArray, score: NDArray) -> tuple[NDArray, NDArray]:
    """Return the loss's slope and curvature at each row's `score`.

    A row with a `false` weight pays that times −log(1 − p). Each `group` of `row`s, one incident's cells up to one
    deadline, pays its `weight` times −log(P + _INVISIBLE), where the odds of P are the sum of its rows' odds.
    """
    odds = np.exp(score.clip(-30, 30))
    alone = logistic(score)
    group_odds = np.bincount(group, odds[row])[group]
    found = group_odds / (1 + group_odds)
    pull = weight * found / (found + _INVISIBLE) * odds[row] / group_odds
    slope = false * alone - np.bincount(row, pull * (1 - found), len(score))
    curvature = false * alone * (1 - alone)
    return slope, curvature + np.bincount(row, pull * (found * (1 - found) + _LEAST_CURVATURE), len(score))


def _layouts(corridor: LoggedCorridor) -> Iterator[tuple[Grid, NDArray, float]]:
    """Yield the corridor's readings, each station's row in them and their weight: as they are, and joined in pairs.

    The pairs imitate a road with longer segments, on which a queue shows later and more faintly.
    """
    grid = alarm_readings(corridor.road.grid)
    stations = np.arange(grid.shape[0])
    yield grid, stations, 1.0
    for row in stations // 2, (stations + 1) // 2:
        first = np.flatnonzero(np.diff(row, prepend=-1))
        last = np.append(first[1:], len(row)) - 1
        length = np.add.reduceat(grid.length_mi, first)
        values = {name: cells[last] for name, cells in grid.values.items()}
        if "speed" in values:
            hours = np.add.reduceat(grid.length_mi[:, None, None] / grid.values["speed"].clip(1), first)
            values["speed"] = (length[:, None, None] / hours).astype(np.float32)
        postmile = grid.travel * (grid.starts_mi[first] + grid.ends_mi[last]) / 2
        table = grid.stations.iloc[last].assign(length_mi=length, postmile=postmile).reset_index(drop=True)
        yield replace(grid, stations=table, values=values), row, _JOINED_WEIGHT


def _examples(
    corridor: LoggedCorridor, onset_score: NDArray, grid: Grid, row: NDArray, layout_weight: float
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Yield copies of the cells' features with their `false` weights, and the rows of each onset by each deadline."""
    onsets = corridor.onsets.assign(station=row[corridor.onsets["station"]])
    road, usual = usual_diagram(grid, measure_usual(grid, corridor.options.bridge_mi))
    cells = sudden_cells(road)
    cells = cells[corridor.is_logged(cells["time"])].reset_index(drop=True)
    explained = explained_cells(grid, corridor.records)

    def cells_of(chosen: NDArray) -> pd.DataFrame:
        """Pair these onsets with their cells, from the interval before each to the last deadline."""
        ages = pd.DataFrame({"age": range(-1, road.intervals(max(DEADLINES_MIN)))})
        places = onsets[chosen].reset_index(names="onset").merge(ages, how="cross")
        return places.assign(time=places["time"] + places["age"]).merge(cells.reset_index(names="row"))

    begins, known = corridor.label_onsets(onset_score)
    likely = cells_of(onset_score > _UNLOGGED_SCORE)
    pairs = pd.concat([cells_of(begins & known), likely[~explained[likely["station"], likely["time"]]]])
    pairs = pairs.merge(pd.Series(DEADLINES_MIN, name="deadline"), how="cross")
    in_time = pairs["age"] < np.maximum(pairs["deadline"] // grid.interval_min, 1)
    members = pairs.loc[in_time, ["onset", "deadline", "row"]].drop_duplicates()

    false = ~explained[cells["station"], cells["time"]] & ~cells.index.isin(members["row"])
    features = alarm_features(road, usual, cells)
    for names, share in _BLANKS.items():
        weight = layout_weight * share
        yield hide(features, names).assign(false=weight * false), members.assign(weight=weight / len(DEADLINES_MIN))
