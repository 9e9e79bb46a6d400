"""What the event stage measures over the whole window at a refit, and uses on a day or two until the next."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.detect.settings import Settings
from sbrtf_cli.events.find import list_queues, survey
from sbrtf_cli.events.recurrence import UsualQueues
from sbrtf_cli.events.scoring import score_onsets
from sbrtf_cli.events.timespace import StationLevels
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.update.alarm import false_alarm_rates
from sbrtf_cli.update.history import Judged


@dataclass(frozen=True)
class Statistics:
    levels: StationLevels
    usual: UsualQueues

    @classmethod
    def on(cls, grid: Grid, arrays: dict[str, NDArray]) -> "Statistics":
        """Pick the grid's stations from what `measure` gave. One that is new since then goes unseen until a refit."""
        rows = pd.Index(arrays["stations"]).get_indexer(grid.stations["station"])

        def pick(kind: type) -> list[NDArray]:
            return [arrays[field.name][rows] for field in fields(kind)]

        levels = StationLevels(*pick(StationLevels))
        levels.free_mph[rows < 0] = np.nan
        return cls(levels, UsualQueues(*pick(UsualQueues)))


def measure(window: Judged, settings: Settings) -> dict[str, NDArray]:
    """Measure the window's statistics and its `false_alarm_rates`, as arrays to save."""
    options, weights = settings.events, settings.weights
    road, recurrence, _ = survey(window.grid, window.fit.expected, window.fit.probability, options)
    onsets = score_onsets(road, recurrence, weights)
    queues, cells = list_queues(road, recurrence, onsets, options, weights)
    return {
        "stations": window.grid.stations["station"].to_numpy(str),
        **{field.name: getattr(road, field.name) for field in fields(StationLevels)},
        **vars(UsualQueues.of(road, options.bridge_mi)),
        "false_alarm_rates": false_alarm_rates(road, recurrence, onsets, queues, cells, weights),
    }
