"""A comparison's plots."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sbrtf_cli.compare.plan import COMPARED_METHODS
from sbrtf_cli.replacing import atomic

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = dict(zip(COMPARED_METHODS, ("#0072B2", "#56B4E9", "#E69F00", "#555555", "#009E73", "#CC79A7"), strict=True))
_DASHES = {"all": "-", "speed": "--", "occupancy": "-.", "flow": ":"}
_KINDS = {"all": "logged incidents", "congested": "incidents that caused congestion"}
_CURVE_EXTENT = 3  # curves are drawn out to this many times the allowance


def plot_curves(path: Path, curves: pd.DataFrame, rows: pd.DataFrame, title: str) -> None:
    """Plot accuracy against false positives for each set of incidents, beside the figures at the allowance."""
    equal = rows[rows["setting"] == "equal"]
    kinds = [kind for kind in _KINDS if kind == "all" or equal.loc[equal["incidents"] == kind, "recorded"].any()]
    figure = Figure(figsize=(10.5, 0.9 + 3.6 * len(kinds)), layout="constrained")
    panels = figure.subplots(len(kinds), 2, squeeze=False, width_ratios=(3, 2))
    for kind, (left, right) in zip(kinds, panels, strict=True):
        chosen = equal[equal["incidents"] == kind]
        _draw_curves(left, curves[curves["incidents"] == kind], chosen)
        left.set_title(f"{chosen['recorded'].iloc[0]:,} {_KINDS[kind]}", loc="left")
        _draw_ranges(right, chosen)
        right.set_title(f"At equal false positives ({chosen['allowed'].iloc[0]:,.0f})", loc="left")
    panels[0, 0].legend(loc="lower right", fontsize="small", ncols=2, handlelength=3.5, markerscale=0)
    figure.suptitle(title, fontweight="bold", parse_math=False)
    _save(path, figure)


def plot_grid(path: Path, experiments: Mapping[str, pd.DataFrame]) -> None:
    """Plot the paper's Tables 1-4 and Figs. 12 and 13, with a panel for each experiment."""
    pairs = [list(experiments)[first : first + 2] for first in range(0, len(experiments), 2)]
    heights = [4 + max(experiments[title]["label"].nunique() for title in pair) for pair in pairs]
    figure = Figure(figsize=(10.5, 1 + 0.21 * sum(heights)), layout="constrained")
    panels = figure.add_gridspec(len(pairs), 2, height_ratios=heights)
    for number, (title, rows) in enumerate(experiments.items()):
        equal, axes = rows[rows["setting"] == "equal"], figure.add_subplot(panels[number])
        kind = "congested" if equal.loc[equal["incidents"] == "congested", "recorded"].any() else "all"
        chosen = equal[equal["incidents"] == kind]
        _draw_ranges(axes, chosen)
        axes.set_xlim(-0.02, 1.02)
        axes.set_title(f"{title}\n{chosen['recorded'].iloc[0]:,} {_KINDS[kind]}", loc="left", fontsize="medium")
    figure.suptitle("The paper's experiments, at equal false positives", fontweight="bold")
    _save(path, figure)


def _draw_curves(axes: Axes, curves: pd.DataFrame, rows: pd.DataFrame) -> None:
    allowed = rows["allowed"].iloc[0]
    extent = max(min(_CURVE_EXTENT * allowed, curves["false_positives"].max() * 1.05), allowed * 1.05, 5)
    for row in rows.itertuples():
        points = curves[curves["label"] == row.label]
        style = {"color": _COLOURS[row.method], "linestyle": _DASHES[row.variables], "label": row.label}
        axes.step(points["false_positives"], points["accuracy"], where="post", marker="o", markevery=[-1], **style)
    axes.axvline(allowed, color="black", linewidth=0.6)
    axes.set(xlim=(0, extent), xlabel="False positives, as events are admitted by falling score", ylabel="Accuracy")
    shown = curves.loc[curves["false_positives"] <= extent, "accuracy"].max()
    axes.set_ylim(0, min(shown * 1.1, 1.02) if shown > 0 else 1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(alpha=0.25)


def _draw_ranges(axes: Axes, rows: pd.DataFrame) -> None:
    places, colours = np.arange(len(rows)), [_COLOURS[method] for method in rows["method"]]
    axes.hlines(places, rows["accuracy_low"], rows["accuracy_high"], colours)
    axes.scatter(rows["accuracy"], places, color=colours, zorder=3)
    axes.scatter(rows["chance"], places, color="black", marker="x", s=18, linewidths=0.9)
    axes.set_yticks(places, rows["label"] + np.where(rows["runs_out"], " †", ""))
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, None))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(axis="x", alpha=0.25)


def _save(path: Path, figure: Figure) -> None:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    marks = Line2D([], [], color="black", marker="o"), Line2D([], [], color="black", marker="x", linestyle="")
    labels = "accuracy, with its 95% range", "chance", "† has fewer false positives even with all its events"
    figure.legend([*marks, Line2D([], [], linestyle="")], labels, loc="outside lower right", ncols=3, frameon=False)
    with atomic(path) as temporary:
        figure.savefig(temporary, format="png", dpi=130)
