"""The bootstrap: a method's figures on the data as it is and on resampled days.

Days are the unit, since one storm or holiday brings many incidents and events at once. Every method meets the same
resamples, so differences between methods are paired.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.evaluate import Matches

RESAMPLES = 1000

Draws = NDArray[np.float64]
"""A figure on the data itself, then on each resample."""


@dataclass(frozen=True)
class Resamples:
    """Random resamples of the scored days, shared by all methods."""

    days: pd.DatetimeIndex
    weights: NDArray[np.float32]
    """How often each day is drawn, (1 + RESAMPLES, days); the first row is all ones."""

    @classmethod
    def of(cls, days: pd.DatetimeIndex, seed: int) -> "Resamples":
        drawn = np.random.default_rng(seed).multinomial(len(days), np.full(len(days), 1 / len(days)), RESAMPLES)
        return cls(days, np.vstack([np.ones(len(days)), drawn]).astype(np.float32))

    def day_of(self, starts: pd.Series) -> NDArray[np.intp]:
        """Return each start's position in `days`. A start on an unscored day counts on the next scored one."""
        return self.days.searchsorted(starts.dt.normalize()).clip(max=len(self.days) - 1)

    def total(self, items: pd.DataFrame, above: Draws | None = None, amount: str | None = None) -> Draws:
        """Count the items in each resample, or sum their `amount`; with `above`, only those whose score is higher."""
        if above is not None:
            items = items[items["score"] > above.min()]
        day, amounts = items["day"].to_numpy(), items[amount].to_numpy(float) if amount else np.ones(len(items))
        # Most items pass in every resample, and those can be summed by day.
        always = np.ones(len(items), bool) if above is None else items["score"].to_numpy() > above.max()
        total = self.weights @ np.bincount(day[always], amounts[always], len(self.days)).astype(float)
        if above is not None:
            total += (self.weights[:, day[~always]] * (items["score"].to_numpy()[~always] > above[:, None])) @ amounts[
                ~always
            ]
        return total


def interval(draws: Draws) -> tuple[float, float]:
    """Return the middle 95% of the resamples that have a value."""
    known = draws[1:][~np.isnan(draws[1:])]
    low, high = np.quantile(known, [0.025, 0.975]) if len(known) else (np.nan, np.nan)
    return float(low), float(high)


class ResampledScores:
    """One variant's matches, pooled over corridors, from which figures are taken at any rate of false positives.

    A rate is false positives for each incident that caused congestion; where none is known to have, for each incident.
    """

    def __init__(self, matches: Sequence[Matches], resamples: Resamples) -> None:
        def dated(items: pd.DataFrame) -> pd.DataFrame:
            return items.assign(day=resamples.day_of(items["start"]))

        self._resamples, self._observed_cells = resamples, sum(each.observed_cells for each in matches)
        self._events = dated(pd.concat(each.events[["start", "score", "outcome", "scored_cells"]] for each in matches))
        self._false = self._events[self._events["outcome"] == "false_positive"].sort_values("score", ascending=False)
        found = dated(pd.concat(each.incidents[["start", "score", "congested"]] for each in matches))
        moved = dated(pd.concat(each.moved.join(each.incidents[["start", "congested"]], on="row") for each in matches))
        self._logs = {"all": (found, moved), "congested": (found[found["congested"]], moved[moved["congested"]])}
        self._incident_count = resamples.total(self._logs["congested" if found["congested"].any() else "all"][0]).clip(
            1
        )
        self.recorded = {kind: len(incidents) for kind, (incidents, _) in self._logs.items()}
        self.own_rate: Draws = resamples.total(self._false) / self._incident_count

    def allowed(self, rate: Draws) -> Draws:
        """Return the number of false positives that this rate allows."""
        return np.floor(rate * self._incident_count + 1e-9)

    def figures(self, rate: Draws) -> dict[str, dict[str, Draws]]:
        """Return the figures for "all" and "congested" incidents, admitting events by falling score up to this rate."""
        total = self._resamples.total
        false_so_far = self._resamples.weights[:, self._false["day"]].cumsum(axis=1)
        cutoff = np.append(self._false["score"].to_numpy(float), -np.inf)[
            (false_so_far <= self.allowed(rate)[:, None]).sum(1)
        ]
        cost = {
            "false_positives": total(self._false, cutoff),
            "flagged_share": total(self._events, cutoff, "scored_cells") / self._observed_cells,
        }
        return {kind: _detection(*logs, self._resamples, cutoff) | cost for kind, logs in self._logs.items()}


def shared_rate(one: ResampledScores, other: ResampledScores, rate: float) -> Draws:
    """Return the highest rate of false positives, up to `rate`, that both variants reach."""
    return np.minimum(one.own_rate, other.own_rate).clip(max=rate)


def skill_gain(one: ResampledScores, other: ResampledScores, rate: float) -> dict[str, Draws]:
    """Return the first variant's skill minus the other's, at their shared rate."""
    equal = shared_rate(one, other, rate)
    theirs = other.figures(equal)
    return {kind: ours["skill"] - theirs[kind]["skill"] for kind, ours in one.figures(equal).items()}


def _detection(incidents: pd.DataFrame, moved: pd.DataFrame, resamples: Resamples, cutoff: Draws) -> dict[str, Draws]:
    recorded, detected = resamples.total(incidents), resamples.total(incidents, cutoff)
    with np.errstate(divide="ignore", invalid="ignore"):
        accuracy, chance = detected / recorded, resamples.total(moved, cutoff) / resamples.total(moved)
        skill = np.where(chance < 1, (accuracy - chance) / (1 - chance), np.nan)
    return {"recorded": recorded, "detected": detected, "accuracy": accuracy, "chance": chance, "skill": skill}
