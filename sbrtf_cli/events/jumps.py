"""One station slow on its own is a fault, since a lasting queue reaches the next station or chokes the flow."""

import pandas as pd

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.scene import Scene
from sbrtf_cli.events.signs import FORMING_MIN

LONE_JUMP = "lone jump"

_LASTING_MIN = 25
_UNMOVED = 0.3  # a neighbour slowed by less than this share of the station's own slowdown saw no queue
_DEEP = 0.6


def lone_jumps(scene: Scene, cells: pd.DataFrame, options: EventOptions) -> pd.DataFrame:
    """The cells of such spells. Each spell is judged alone, since a real queue may happen to touch it."""
    age_min = (cells["time"] - cells.groupby("spell")["time"].transform("min")) * scene.grid.interval_min
    by_spell = cells.assign(age_min=age_min, early_drop=cells["flow_drop"].where(age_min < FORMING_MIN)).groupby(
        "spell"
    )
    most = by_spell[["age_min", "slowdown", "early_drop"]].max()
    mean = by_spell[["slowdown", "beside", "habit"]].mean()
    lone = (most["age_min"] + scene.grid.interval_min >= _LASTING_MIN) & (mean["beside"] < _UNMOVED * mean["slowdown"])
    usual = mean["habit"] > options.max_habit
    # A bottleneck's short queue is lone too, but it is usual and far from a standstill.
    jump = (~usual & ~(most["early_drop"] >= options.blockage_flow_drop / 2)) | (
        usual & (most["slowdown"] >= _DEEP) & ~(most["early_drop"] >= options.blockage_flow_drop)
    )
    return cells[cells["spell"].map(lone & jump).astype(bool)]
