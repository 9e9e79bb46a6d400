"""Which runs a comparison makes."""

from collections.abc import Sequence
from dataclasses import dataclass

from sbrtf_cli.errors import UsageError

COMPARED_METHODS = ("field", "paper", "median", "snd", "brpca", "rstd")
"""The tensor model's two presets, then the baselines."""

ONE_STATION, TWO_STATIONS, CORRIDOR = "one station", "two stations", "corridor"
NOISE_SHARES = (0.01, 0.02)
NOISY_VARIANTS = (("field", "all"), ("paper", "all"), ("brpca", "speed"), ("rstd", "speed"))
SINGLE_VARIABLES = ("speed", "occupancy", "flow")


@dataclass(frozen=True)
class Variant:
    """A method, the one variable that it sees (or "all"), and the share of its variance added as noise."""

    method: str
    variables: str = "all"
    noise: float = 0

    @property
    def label(self) -> str:
        parts = self.method, self.variables if self.variables != "all" else "", f"+{self.noise:g}" if self.noise else ""
        return " ".join(filter(None, parts))


@dataclass(frozen=True)
class Experiment:
    """Variants that are scored on the same incidents. The first is the reference for the others."""

    scope: str
    days: str
    variants: tuple[Variant, ...]

    @property
    def title(self) -> str:
        return f"{self.scope.capitalize()}, {'all days' if self.days == 'all' else 'weekdays'}"


def check_methods(methods: Sequence[str]) -> tuple[str, ...]:
    """Return the chosen methods without repeats, or all if none is chosen. An unknown name is an error."""
    named = ("field" if name == "sbrtf" else name for name in ([methods] if isinstance(methods, str) else methods))
    chosen = tuple(dict.fromkeys(named)) or COMPARED_METHODS
    if unknown := [name for name in chosen if name not in COMPARED_METHODS]:
        raise UsageError(f"There is no method {unknown[0]!r} to compare. Choose from {', '.join(COMPARED_METHODS)}.")
    return chosen


def plain_plan(methods: Sequence[str], days: str) -> list[Experiment]:
    """Return one experiment that runs each method on whole corridors."""
    return [Experiment(CORRIDOR, days, tuple(map(Variant, methods)))]


def paper_plan(methods: Sequence[str], variables: Sequence[str]) -> list[Experiment]:
    """Return the experiments of Li et al., cut to the chosen methods and to the variables that the data has."""
    plan = []
    for scope in (CORRIDOR, ONE_STATION, TWO_STATIONS):
        for days in ("all", "weekdays"):
            variants = [
                variant
                for variant in _paper_variants(scope, days)
                if variant.method in methods and variant.variables in ("all", *variables)
            ]
            if variants:
                plan.append(Experiment(scope, days, tuple(sorted(variants, key=lambda e: methods.index(e.method)))))
    return plan


def _paper_variants(scope: str, days: str) -> list[Variant]:
    """Return the paper's variants for one scope and choice of days.

    The paper ran only its own model on the corridor. Baselines are added there, since it has the most incidents.
    """
    variants = [Variant("field"), Variant("paper"), Variant("median", "speed")]
    if days == "all" or scope != CORRIDOR:
        variants += [Variant("field", variable) for variable in SINGLE_VARIABLES]
    if scope == CORRIDOR:
        baselines = [Variant("paper", "speed"), Variant("snd", "speed"), Variant("brpca"), Variant("brpca", "speed")]
        return variants + ([*baselines, Variant("rstd", "speed")] if days == "all" else [])
    variants += [
        Variant(method, variable)
        for method in ("snd" if scope == ONE_STATION else "brpca", "rstd")
        for variable in SINGLE_VARIABLES
    ]
    if scope == ONE_STATION:
        variants.append(Variant("brpca"))
    elif days == "all":
        variants += [Variant(*noisy, noise) for noisy in NOISY_VARIANTS for noise in NOISE_SHARES]
    return variants
