"""Statistics of the whole window, measured at a refit, for the event stage to use on a day or two until the next."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.find import build_diagram, list_queues
from sbrtf_cli.events.recurrence import UsualQueues
from sbrtf_cli.events.scoring import score_onsets
from sbrtf_cli.events.timespace import StationLevels
from sbrtf_cli.settings import Settings
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.update.alarm import false_alarm_rates
from sbrtf_cli.update.history import ScoredDays


@dataclass(frozen=True)
class WindowStatistics:
    """Each station's free-flow speed, capacity and usual changes, and its usual queues."""

    levels: StationLevels
    usual: UsualQueues

    @classmethod
    def on(cls, grid: Grid, arrays: dict[str, NDArray]) -> "WindowStatistics":
        """Pick the grid's stations from what `measure_window` gave. A newer station is unobserved until a refit."""
        rows = pd.Index(arrays["stations"]).get_indexer(grid.stations["station"])

        def pick(kind: type) -> list[NDArray]:
            return [arrays[field.name][rows] for field in fields(kind)]

        levels = StationLevels(*pick(StationLevels))
        levels.free_mph[rows < 0] = np.nan
        return cls(levels, UsualQueues(*pick(UsualQueues)))


def measure_window(window: ScoredDays, settings: Settings) -> dict[str, NDArray]:
    """Measure the window's statistics and its `false_alarm_rates`, as arrays to save."""
    options, weights = settings.events, settings.weights
    road, recurrence, _ = build_diagram(window.grid, window.fit.expected, window.fit.probability, options)
    onsets = score_onsets(road, recurrence, weights)
    queues, cells = list_queues(road, recurrence, onsets, options, weights)
    return {
        "stations": window.grid.stations["station"].to_numpy(str),
        **{field.name: getattr(road, field.name) for field in fields(StationLevels)},
        **vars(UsualQueues.of(road, options.bridge_mi)),
        "false_alarm_rates": false_alarm_rates(road, recurrence, onsets, queues, cells, settings),
    }
