"""The learned weights that turn features into the log-odds of an incident, and the file that holds them.

The file is JSON with one decision tree a line. A tree is a number, or [feature, threshold, side for a missing value,
tree at or below, tree above]. docs/events.md describes it.
"""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.formats import check_format

FORMAT_VERSION = 2  # version 1 has no alarm, and takes the shipped one
FORMAT = "sbrtf event weights"
SHIPPED = Path(__file__).with_name("weights.json")
STAGES = ("onset", "live", "queue", "alarm")
_FEW_ROWS = 24  # up to here, walking each tree row by row is faster than NumPy
_REMEDY = "Make one with `sbrtf calibrate RUN --out FILE`."

Tree = float | list[Any]


@dataclass(frozen=True)
class Weights:
    """Four sums of trees, and the slope and intercept that turn a score into a probability."""

    onset: list[Tree]
    """Scores an onset by the hour on either side of it."""
    live: list[Tree]
    """Scores an onset whose next hour is not yet known."""
    queue: list[Tree]
    """Adds to an onset's score what its whole queue shows."""
    slope: float = 1.0
    intercept: float = 0.0
    about: dict[str, Any] = field(default_factory=dict)
    alarm: list[Tree] = field(default_factory=list)
    """Scores a cell as its reading arrives, by the hour before it."""

    def probability(self, score: NDArray) -> NDArray:
        """Return the calibrated probability that an incident began a queue with this score."""
        return logistic(self.slope * score + self.intercept)

    def to_text(self) -> str:
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "about": self.about}
        head |= {"slope": self.slope, "intercept": self.intercept}
        stages = (
            f' "{name}": [\n' + ",\n".join("  " + json.dumps(tree) for tree in getattr(self, name)) + "\n ]"
            for name in STAGES
        )
        return json.dumps(head, indent=1).removesuffix("\n}") + ",\n" + ",\n".join(stages) + "\n}\n"

    @cached_property
    def digest(self) -> str:
        """A hash of everything that affects the events, so that a changed file is noticed."""
        return hashlib.sha256(replace(self, about={}).to_text().encode()).hexdigest()[:16]


def logistic(log_odds: NDArray) -> NDArray:
    """Turn log-odds into a probability, without overflow."""
    return 0.5 + 0.5 * np.tanh(log_odds / 2)


def add_trees(trees: list[Tree], features: pd.DataFrame) -> NDArray[np.float64]:
    """Sum the trees' values for each row."""
    total = np.zeros(len(features))
    names = features.columns.tolist()
    values = features.to_numpy(np.float32)
    try:
        if len(features) <= _FEW_ROWS:
            rows = (dict(zip(names, row, strict=True)) for row in values)
            leaves = np.array([[_leaf(tree, row) for tree in trees] for row in rows], np.float32)
            return leaves.cumsum(axis=1, dtype=float)[:, -1] if leaves.size else total  # in the order of the sum below
        columns = dict(zip(names, np.ascontiguousarray(values.T), strict=True))
        for tree in trees:
            total += _value(tree, columns)
    except KeyError as error:
        raise SbrtfError(f"The calibration uses the unknown feature {error}. {_REMEDY}") from None
    return total


def _leaf(tree: Tree, row: dict[str, np.float32]) -> float:
    """Return a tree's value for one row, as `_value` does for many."""
    while isinstance(tree, list):
        name, threshold, missing, low, high = tree
        tree = high if (row[name] > threshold if missing == "low" else not row[name] <= threshold) else low
    return tree


def _value(tree: Tree, columns: dict[str, NDArray]) -> Any:
    if not isinstance(tree, list):
        return np.float32(tree)
    name, threshold, missing, low, high = tree
    if missing == "low":
        return np.where(columns[name] > threshold, _value(high, columns), _value(low, columns))
    return np.where(columns[name] <= threshold, _value(low, columns), _value(high, columns))


@cache
def shipped_weights() -> Weights:
    return read_weights(SHIPPED)


def read_weights(path: Path) -> Weights:
    """Read and check a file of weights, whether shipped or made by `calibrate`."""
    try:
        document = json.loads(path.read_text(encoding="utf-8-sig"))
        if document["format"] != FORMAT:
            raise ValueError(f"its format is {document['format']!r}")
        check_format(path, document["format_version"], FORMAT_VERSION)
        line = float(document["slope"]), float(document["intercept"])
        if not np.isfinite(line).all():
            raise ValueError("its slope or intercept is no number")
        if document["format_version"] == 1:
            document["alarm"] = shipped_weights().alarm
        onset, live, queue, alarm = ([_checked(tree) for tree in document[name]] for name in STAGES)
        return Weights(onset, live, queue, *line, dict(document["about"]), alarm)
    except OSError as error:
        raise SbrtfError(f"Cannot read the calibration {path}: {error.strerror}. {_REMEDY}") from None
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise SbrtfError(f"{path} is not a calibration file, or is damaged ({error}). {_REMEDY}") from None


def _checked(tree: Any) -> Tree:
    if not isinstance(tree, list):
        if not np.isfinite(float(tree)):
            raise ValueError(f"a tree has the value {tree}")
        return float(tree)
    name, threshold, missing, low, high = tree
    return [str(name), float(threshold), str(missing), _checked(low), _checked(high)]
