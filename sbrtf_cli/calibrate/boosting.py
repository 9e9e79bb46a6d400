"""Fit gradient-boosted trees with LightGBM, and convert them to the form of the weights file."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.weights import Tree

_SETTINGS = {
    "objective": "binary",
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
_LARGEST = 1e9  # a split on missing values alone has an infinite threshold


def boost(
    features: pd.DataFrame, label: NDArray, weight: NDArray, start: NDArray | None, trees: int, leaves: int
) -> list[Tree]:
    """Fit trees whose sum is the log-odds of `label`, or what must be added to the log-odds `start`."""
    import lightgbm

    data = lightgbm.Dataset(features.astype(np.float32), label, weight=weight, init_score=start)
    model = lightgbm.train(_SETTINGS | {"num_leaves": leaves}, data, trees).dump_model()
    return [_tree(tree["tree_structure"], list(features)) for tree in model["tree_info"]]


def _tree(node: dict[str, Any], names: list[str]) -> Tree:
    if "leaf_value" in node:
        return round(node["leaf_value"], 3)
    threshold = float(f"{np.clip(node['threshold'], -_LARGEST, _LARGEST):.4g}")
    # Where it saw no missing value, LightGBM reads one as 0.
    low = node["default_left"] if node["missing_type"] == "NaN" else threshold >= 0
    branches = (_tree(node[side], names) for side in ("left_child", "right_child"))
    return [names[node["split_feature"]], threshold, "low" if low else "high", *branches]
