"""Label a corridor's onsets and queues from its log: begun by an incident, not begun by one, or unclear."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.find import build_diagram
from sbrtf_cli.events.onsets import find_onsets, onset_features
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.scoring import score_queues
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.events.weights import Weights
from sbrtf_cli.matching.attribution import Lag, log_likelihood_ratio
from sbrtf_cli.matching.pinning import pinned_pairs
from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.matching.windows import affected_cells
from sbrtf_cli.runs import Run

_LEAST_SCORE = -3.0  # log-odds; an incident with no likelier onset is taken to have caused no queue


@dataclass(frozen=True)
class LoggedCorridor:
    """One corridor, with its records and the days to learn from.

    `records` has the columns of a log, and `queued`: 1 or 0 where the log says whether a queue formed, else NaN.
    `weight` is how much each of its examples counts.
    """

    road: TimeSpace
    recurrence: QueueRecurrence
    options: EventOptions
    onsets: pd.DataFrame
    features: pd.DataFrame
    records: pd.DataFrame
    days: pd.DatetimeIndex
    weight: float = 1.0

    @classmethod
    def of(
        cls, run: Run, options: EventOptions, records: pd.DataFrame, days: pd.DatetimeIndex, weight: float = 1.0
    ) -> "LoggedCorridor":
        road, recurrence, _ = build_diagram(run.grid, run.expected, run.probability, options)
        onsets = find_onsets(road)
        records = records.reset_index(drop=True)
        records = records.assign(
            category=records.get("category", "collision"), queued=records.get("queued", np.nan)
        ).astype({"planned": bool, "queued": float})
        features = onset_features(road, recurrence, onsets)
        return cls(road, recurrence, options, onsets, features, records, days, weight)

    def on(self, days: pd.DatetimeIndex) -> "LoggedCorridor":
        """Return the same corridor, with only these of its days to learn from."""
        return replace(self, days=self.days.intersection(days))

    def is_logged(self, time: pd.Series) -> NDArray[np.bool_]:
        """Mark the time indices that fall on the days to learn from."""
        grid = self.road.grid
        return grid.days.isin(self.days)[time.to_numpy(int) // grid.shape[2]]

    @cached_property
    def affected(self) -> NDArray[np.bool_]:
        """For each onset, whether an incident's queue may have made it as it grew or shrank. It is left unlabelled."""
        mask = affected_cells(self.road.grid, self.records[~self.records["planned"]])
        return mask[self.onsets["station"], self.onsets["time"]]

    @cached_property
    def _onset_pairs(self) -> pd.DataFrame:
        return self._pinned(self.onsets["time"], self.onsets.assign(queue=self.onsets.index))

    def label_onsets(self, score: NDArray) -> tuple[NDArray, NDArray]:
        """Return for each onset whether an incident began it, and whether that is known.

        Of the onsets pinned to an incident, the one that fits best by `score` is positive and the rest are unknown.
        """
        pairs = self._onset_pairs
        logged = self.is_logged(self.onsets["time"])
        rows = np.arange(len(score))
        begins = np.isin(rows, self._best(pairs, score, self.onsets["station"], self.onsets["time"]))
        return begins, logged & (begins | ~np.isin(rows, pairs["event"]))

    def queues(self, onset_score: NDArray, weights: Weights) -> pd.DataFrame:
        """Grow the queues of these onset scores on the logged days, and label them.

        They gain `pinned`, if any incident began them; `best`, if they are an incident's likeliest queue; `planned`,
        if only a lane closure began them; and `at_known_queue`, if a crash known to queue began them, best or not.
        """
        onsets = self.onsets.assign(score=np.where(self.is_logged(self.onsets["time"]), onset_score, -99), live=False)
        queues, cells = score_queues(self.road, self.recurrence, onsets, weights, self.options)
        queues = queues[self.is_logged(queues["first"])]
        pairs = self._pinned(queues["first"], cells)
        rows = np.arange(len(queues))
        record = self.records.iloc[pairs["record"]]
        pinned = np.isin(rows, pairs["event"][~record["planned"].to_numpy()])
        return queues.assign(
            pinned=pinned,
            best=np.isin(rows, self._best(pairs, queues["onset_score"].to_numpy(), queues["head"], queues["first"])),
            at_known_queue=np.isin(rows, pairs["event"][record["queued"].to_numpy() == 1]),
            planned=np.isin(rows, pairs["event"]) & ~pinned,
        )

    def _pinned(self, first: pd.Series, cells: pd.DataFrame) -> pd.DataFrame:
        grid = self.road.grid
        events = pd.DataFrame({"event_id": first.index, "start": grid.times[first.to_numpy(int)]})
        places = {
            "station": grid.stations["station"].to_numpy()[cells["station"]],
            "timestamp": grid.times[cells["time"]],
        }
        return pinned_pairs(
            grid, events, pd.DataFrame(places).assign(event_id=cells["queue"].array), self.records, Tolerances()
        )

    def _best(self, pairs: pd.DataFrame, score: NDArray, head: pd.Series, first: pd.Series) -> NDArray:
        """Return the likeliest event of each incident that caused a queue, by the odds that attribution gives."""
        grid = self.road.grid
        record = self.records.iloc[pairs["record"]]
        event = pairs["event"].to_numpy()
        ratio = log_likelihood_ratio(
            grid, record, head.to_numpy(int)[event], first.to_numpy()[event] * grid.interval_min, Lag()
        )
        queued = np.where(record["queued"].isna(), score[event] > _LEAST_SCORE, record["queued"] == 1)
        pairs = pairs.assign(fit=score[event] + ratio)[queued & ~record["planned"].to_numpy()]
        return pairs.sort_values("fit").groupby("record")["event"].last().to_numpy()


def hide(features: pd.DataFrame, names: str) -> pd.DataFrame:
    """Blank the features whose names match this pattern, to imitate a road on which they cannot be measured."""
    return features.assign(**dict.fromkeys(features.filter(regex=names), np.float32(np.nan)))
