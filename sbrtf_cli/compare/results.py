"""The tables of a comparison: every entry's figures, and the paper's claims put to the test."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sbrtf_cli.compare.bootstrap import Draws, Resamples, Scorecard, interval, shared_rate, skill_gain
from sbrtf_cli.compare.plan import CORRIDOR, NOISES, NOISY, ONE, SINGLES, TWO, Entry, Experiment
from sbrtf_cli.evaluate import Matches

FEW_INCIDENTS = 10
"""With fewer, a bootstrap interval is too narrow to trust, and no difference is called real."""

_LITTLE = 0.05  # a change of skill that would not alter anyone's choice of method

Key = tuple[str, str, Entry]
"""Scope, days and entry."""


@dataclass(frozen=True)
class Outcome:
    """One entry's matches on each corridor, and the time that its detection took on them all."""

    matches: list[Matches]
    seconds: float


Outcomes = Mapping[Experiment, Mapping[Entry, Outcome]]


def tabulate(outcomes: Outcomes, rate: float, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The content of comparison.csv and of claims.csv."""
    days = [each.days for entries in outcomes.values() for outcome in entries.values() for each in outcome.matches]
    resamples = Resamples.of(pd.DatetimeIndex(np.unique(np.concatenate(days))), seed)
    cards = {
        (experiment.scope, experiment.days, entry): Scorecard(outcome.matches, resamples)
        for experiment, entries in outcomes.items()
        for entry, outcome in entries.items()
    }
    rows = []
    for experiment, entries in outcomes.items():
        reference = cards[experiment.scope, experiment.days, experiment.entries[0]]
        for entry, outcome in entries.items():
            about = {"scope": experiment.scope, "days": experiment.days, "label": entry.label} | vars(entry)
            card = cards[experiment.scope, experiment.days, entry]
            rows += [about | row | {"seconds": outcome.seconds} for row in _rows(card, reference, rate)]
    return pd.DataFrame(rows), _claims(cards, rate)


def _rows(card: Scorecard, reference: Scorecard, rate: float) -> Iterator[dict[str, object]]:
    for kind, draws in card.figures(card.own_rate).items():
        yield {"setting": "own", "incidents": kind, **_estimates(draws)}
    equal, gains = reference.own_rate.clip(max=rate), skill_gain(card, reference, rate)
    limit = {"allowed": card.allowed(equal)[0], "runs_out": card.allowed(card.own_rate)[0] < card.allowed(equal)[0]}
    for kind, draws in card.figures(equal).items():
        yield {"setting": "equal", "incidents": kind, **_estimates(draws | {"skill_gain": gains[kind]}), **limit}


def _estimates(drawn: Mapping[str, Draws]) -> dict[str, float]:
    row: dict[str, float] = {}
    for name, draws in drawn.items():
        row[name] = int(draws[0]) if name in ("recorded", "detected", "false_positives") else draws[0]
        if name not in ("recorded", "detected"):
            row[f"{name}_low"], row[f"{name}_high"] = interval(draws)
    return row


def _claims(cards: Mapping[Key, Scorecard], rate: float) -> pd.DataFrame:
    rows = []
    for claim, first, second in _contrasts():
        if first not in cards or second not in cards:
            continue
        against = "all days" if first[1] != second[1] else "no noise" if first[2].noise else second[2].label
        before = cards[second].figures(shared_rate(cards[first], cards[second], rate))
        for kind, gain in skill_gain(cards[first], cards[second], rate).items():
            recorded = cards[first].recorded[kind]
            # Noise can only cost the incidents that were found without it.
            at_stake = before[kind]["detected"][0] if first[2].noise else recorded
            verdict = _verdict(claim, *interval(gain)) if at_stake >= FEW_INCIDENTS else "too few"
            rows.append((claim, first[0], first[2].label, against, kind, recorded, gain[0], *interval(gain), verdict))
    about = ["claim", "scope", "label", "against", "incidents", "recorded"]
    return pd.DataFrame(rows, columns=[*about, "skill_gain", "skill_gain_low", "skill_gain_high", "verdict"])


def _contrasts() -> Iterator[tuple[str, Key, Key]]:
    """Each claim, with an entry that it favours and one to set against it."""
    scopes = CORRIDOR, ONE, TWO
    pairs = {
        "coupling helps": [(Entry(name), Entry(name, variable)) for name in ("field", "paper") for variable in SINGLES],
        "tensor beats matrix": [(Entry("paper"), Entry("brpca")), (Entry("rstd", "speed"), Entry("brpca", "speed"))],
    }
    for claim, entries in pairs.items():
        yield from ((claim, (scope, "all", a), (scope, "all", b)) for scope in scopes for a, b in entries)
    for scope in scopes:
        for entry in Entry("field"), Entry("paper"):
            yield "weekdays are easier", (scope, "weekdays", entry), (scope, "all", entry)
    for noisy in NOISY:
        for noise in NOISES:
            yield "noise does little", (TWO, "all", Entry(*noisy, noise)), (TWO, "all", Entry(*noisy))


def _verdict(claim: str, low: float, high: float) -> str:
    bar = -_LITTLE if claim == "noise does little" else 0
    return "holds" if low > bar else "fails" if high < bar else "unclear"
