"""The tables of a comparison: every variant's figures, and tests of the paper's claims."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sbrtf_cli.compare.bootstrap import Draws, ResampledScores, Resamples, interval, shared_rate, skill_gain
from sbrtf_cli.compare.plan import (
    CORRIDOR,
    NOISE_SHARES,
    NOISY_VARIANTS,
    ONE_STATION,
    SINGLE_VARIABLES,
    TWO_STATIONS,
    Experiment,
    Variant,
)
from sbrtf_cli.evaluate import Matches

FEW_INCIDENTS = 10
"""With fewer, a bootstrap interval is too narrow to trust, and no difference is called real."""

_NEGLIGIBLE_SKILL = 0.05  # a change of skill that would not alter anyone's choice of method

VariantKey = tuple[str, str, Variant]
"""Scope, days and variant."""


@dataclass(frozen=True)
class VariantResult:
    """One variant's matches on each corridor, and the time that its detection took on them all."""

    matches: list[Matches]
    seconds: float


ExperimentResults = Mapping[Experiment, Mapping[Variant, VariantResult]]


def tabulate(measured: ExperimentResults, rate: float, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the content of comparison.csv and of claims.csv."""
    days = [each.days for variants in measured.values() for result in variants.values() for each in result.matches]
    resamples = Resamples.of(pd.DatetimeIndex(np.unique(np.concatenate(days))), seed)
    all_scores = {
        (experiment.scope, experiment.days, variant): ResampledScores(result.matches, resamples)
        for experiment, variants in measured.items()
        for variant, result in variants.items()
    }
    rows = []
    for experiment, variants in measured.items():
        reference = all_scores[experiment.scope, experiment.days, experiment.variants[0]]
        for variant, result in variants.items():
            about = {"scope": experiment.scope, "days": experiment.days, "label": variant.label} | vars(variant)
            scores = all_scores[experiment.scope, experiment.days, variant]
            rows += [about | row | {"seconds": result.seconds} for row in _rows(scores, reference, rate)]
    return pd.DataFrame(rows), _claims(all_scores, rate)


def _rows(scores: ResampledScores, reference: ResampledScores, rate: float) -> Iterator[dict[str, object]]:
    for kind, draws in scores.figures(scores.own_rate).items():
        yield {"setting": "own", "incidents": kind, **_estimates(draws)}
    equal, gains = reference.own_rate.clip(max=rate), skill_gain(scores, reference, rate)
    limit = {
        "allowed": scores.allowed(equal)[0],
        "runs_out": scores.allowed(scores.own_rate)[0] < scores.allowed(equal)[0],
    }
    for kind, draws in scores.figures(equal).items():
        yield {"setting": "equal", "incidents": kind, **_estimates(draws | {"skill_gain": gains[kind]}), **limit}


def _estimates(drawn: Mapping[str, Draws]) -> dict[str, float]:
    row: dict[str, float] = {}
    for name, draws in drawn.items():
        row[name] = int(draws[0]) if name in ("recorded", "detected", "false_positives") else draws[0]
        if name not in ("recorded", "detected"):
            row[f"{name}_low"], row[f"{name}_high"] = interval(draws)
    return row


def _claims(all_scores: Mapping[VariantKey, ResampledScores], rate: float) -> pd.DataFrame:
    """Test each of the paper's claims for which both variants were run."""
    rows = []
    for claim, first, second in _contrasts():
        if first not in all_scores or second not in all_scores:
            continue
        against = "all days" if first[1] != second[1] else "no noise" if first[2].noise else second[2].label
        before = all_scores[second].figures(shared_rate(all_scores[first], all_scores[second], rate))
        for kind, gain in skill_gain(all_scores[first], all_scores[second], rate).items():
            recorded = all_scores[first].recorded[kind]
            # Noise can only cost the incidents that were found without it.
            affected = before[kind]["detected"][0] if first[2].noise else recorded
            verdict = _verdict(claim, *interval(gain)) if affected >= FEW_INCIDENTS else "too few"
            rows.append((claim, first[0], first[2].label, against, kind, recorded, gain[0], *interval(gain), verdict))
    about = ["claim", "scope", "label", "against", "incidents", "recorded"]
    return pd.DataFrame(rows, columns=[*about, "skill_gain", "skill_gain_low", "skill_gain_high", "verdict"])


def _contrasts() -> Iterator[tuple[str, VariantKey, VariantKey]]:
    """Yield each claim, with a variant that it favours and the variant to compare that with."""
    scopes = CORRIDOR, ONE_STATION, TWO_STATIONS
    pairs = {
        "coupling helps": [
            (Variant(name), Variant(name, variable)) for name in ("field", "paper") for variable in SINGLE_VARIABLES
        ],
        "tensor beats matrix": [
            (Variant("paper"), Variant("brpca")),
            (Variant("rstd", "speed"), Variant("brpca", "speed")),
        ],
    }
    for claim, variants in pairs.items():
        yield from ((claim, (scope, "all", a), (scope, "all", b)) for scope in scopes for a, b in variants)
    for scope in scopes:
        for variant in Variant("field"), Variant("paper"):
            yield "weekdays are easier", (scope, "weekdays", variant), (scope, "all", variant)
    for noisy in NOISY_VARIANTS:
        for noise in NOISE_SHARES:
            yield (
                "noise does little",
                (TWO_STATIONS, "all", Variant(*noisy, noise)),
                (TWO_STATIONS, "all", Variant(*noisy)),
            )


def _verdict(claim: str, low: float, high: float) -> str:
    limit = -_NEGLIGIBLE_SKILL if claim == "noise does little" else 0
    return "holds" if low > limit else "fails" if high < limit else "unclear"
