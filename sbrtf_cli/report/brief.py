"""The brief: one printed page. Whatever the run holds, each part has a fixed number of rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from sbrtf_cli.impact.causes import NOT_LOGGED, UNEXPLAINED
from sbrtf_cli.impact.months import LEAST_COVERAGE
from sbrtf_cli.phrases import counted
from sbrtf_cli.report.measures import COLOURS

_CAUSE_ROWS = 6
_CHANGE_ROWS = 3
_MOST_BARS = 70
_MOST_LABELS = 8
_BAR_SPANS = {"D": "day", "W": "week", "M": "month", "Q": "quarter"}
_CAUSE_COLOURS = (
    COLOURS["event"],
    COLOURS["incident"],
    "#009e73",
    "#e6b800",
    "#cc79a7",
    "#56b4e9",
)  # after Okabe and Ito
_UNKNOWN_COLOURS = {UNEXPLAINED: COLOURS["expected"], NOT_LOGGED: COLOURS["missing"]}


def brief_values(view: dict[str, Any], value_of_time: float, factor: float) -> dict[str, Any]:
    """Return the brief's `causes`, `changes` and `picture` for a corridor or the overview. `factor` converts miles."""
    causes = _few_causes(view, value_of_time)
    changes = None if view["change"] is None else _few_changes(view["change"])
    return {"causes": causes, "changes": changes, "picture": _picture(view, causes, factor)}


def _few_changes(change: pd.DataFrame) -> pd.DataFrame:
    """Return a few overall measures, the clear ones first, and if there is room the details that are clear."""
    detail = change["measure"].str.contains(":")
    ranked = change.assign(detail=detail, unclear=~change["clear"])[change["clear"] | ~detail]
    return ranked.sort_values(["detail", "unclear"], kind="stable").head(_CHANGE_ROWS)


def _few_causes(view: dict[str, Any], value_of_time: float) -> list[dict[str, Any]]:
    """Return the largest causes and one row for all the others, each with a `colour` and the `names` that it holds."""
    rows = [row | {"names": [row["cause"]]} for row in view["causes"]]
    if len(rows) > _CAUSE_ROWS:
        known = [row for row in rows if row["cause"] not in _UNKNOWN_COLOURS]
        smallest = known[_CAUSE_ROWS - len(rows) - 1 :]
        names = [row["cause"] for row in smallest]
        others = {"cause": counted(len(names), "other cause"), "share": sum(row["share"] or 0 for row in smallest)}
        rows = [row for row in rows if row["cause"] not in names]
        rows.append(others | view["account"].total(value_of_time, names) | {"names": names})
    colours = iter(_CAUSE_COLOURS)
    return [row | {"colour": _UNKNOWN_COLOURS.get(row["cause"]) or next(colours)} for row in rows]


def _picture(view: dict[str, Any], causes: Sequence[dict[str, Any]], factor: float) -> dict[str, Any] | None:
    """Return bars of the delay in each day, week or month, stacked by cause. Heights are shares of the plot's."""
    parts = view["account"].parts
    amount = parts["queue_mile_hours"] * factor if view["delay"] is None else parts["delay_veh_h"]
    if not amount.sum() > 0:
        return None
    days = pd.date_range(view["first"], view["last"])
    span = next((span for span in _BAR_SPANS if days.to_period(span).nunique() <= _MOST_BARS), "Q")
    bars = days.to_period(span).unique()
    bar = pd.DatetimeIndex(parts["day"]).to_period(span)
    sums = np.array(
        [amount.where(parts["cause"].isin(row["names"])).groupby(bar).sum().reindex(bars) for row in causes]
    )
    sums = np.nan_to_num(sums).clip(0)
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10], integer=True).tick_values(0, max(sums.sum(axis=0).max(), 1))
    seen = view["daily"]["observed_share"].groupby(pd.DatetimeIndex(view["daily"]["day"]).to_period(span)).sum()
    whole = seen.reindex(bars, fill_value=0) >= LEAST_COVERAGE * seen.max()
    step = -(-len(bars) // _MOST_LABELS)
    return {
        "span": _BAR_SPANS[span],
        "start": bars[0].start_time,
        "length": (bars[-1] + 1).start_time - bars[0].start_time,
        "ticks": {tick / ticks[-1]: tick for tick in ticks},
        "bars": [
            {
                "start": each.start_time,
                "stop": (each + 1).start_time,
                "whole": whole[each],
                "labelled": number % step == 0,
                "heights": sums[:, number] / ticks[-1],
            }
            for number, each in enumerate(bars)
        ],
    }
