"""Fit gradient-boosted trees with LightGBM, and convert them to the form of the weights file."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.weights import Tree

_SETTINGS = {
    "learning_rate": 0.07,
    "min_data_in_leaf": 60,
    "min_sum_hessian_in_leaf": 1,
    "bagging_fraction": 0.7,
    "bagging_freq": 1,
    "feature_fraction": 0.3,
    "lambda_l2": 20,
    "max_bin": 63,
    # One thread, so that the same examples give the same file.
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}
_SETTINGS_BY_GRADIENT = {
    "num_leaves": 8,
    "learning_rate": 0.1,
    "min_data_in_leaf": 40,
    "min_sum_hessian_in_leaf": 0.5,
    "feature_fraction": 0.2,
    "lambda_l2": 10,
}
_LARGEST = 1e9  # a split on missing values alone has an infinite threshold


def boost(
    features: pd.DataFrame, label: NDArray, weight: NDArray, start: NDArray | None, trees: int, leaves: int
) -> list[Tree]:
    """Fit trees whose sum is the log-odds of `label`, or what must be added to the log-odds `start`."""
    settings = {"objective": "binary", "num_leaves": leaves}
    return _fit(features, settings, trees, label=label, weight=weight, init_score=start)


def boost_by_gradient(
    features: pd.DataFrame,
    gradients: Callable[[NDArray], tuple[NDArray, NDArray]],
    start: NDArray,
    signs: list[int],
    trees: int,
) -> list[Tree]:
    """Fit trees to add to `start`, given a loss's slope and curvature. A feature's sign, if not 0, fixes its way."""
    settings = _SETTINGS_BY_GRADIENT | {"objective": lambda score, _: gradients(score), "monotone_constraints": signs}
    return _fit(features, settings, trees, label=np.zeros(len(features)), init_score=start)


def _fit(features: pd.DataFrame, settings: dict[str, Any], trees: int, **columns: Any) -> list[Tree]:
    import lightgbm

    data = lightgbm.Dataset(features.astype(np.float32), **columns)
    model = lightgbm.train(_SETTINGS | settings, data, trees).dump_model()
    return [_tree(tree["tree_structure"], list(features)) for tree in model["tree_info"]]


def _tree(node: dict[str, Any], names: list[str]) -> Tree:
    if "leaf_value" in node:
        return round(node["leaf_value"], 3)
    threshold = float(f"{np.clip(node['threshold'], -_LARGEST, _LARGEST):.4g}")
    # Where it saw no missing value, LightGBM reads one as 0.
    low = node["default_left"] if node["missing_type"] == "NaN" else threshold >= 0
    branches = (_tree(node[side], names) for side in ("left_child", "right_child"))
    return [names[node["split_feature"]], threshold, "low" if low else "high", *branches]
