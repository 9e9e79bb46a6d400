"""Which runs a comparison makes."""

from collections.abc import Sequence
from dataclasses import dataclass

from sbrtf_cli.errors import UsageError

CONTENDERS = ("field", "paper", "median", "snd", "brpca", "rstd")
"""The tensor model's two presets, then the baselines."""

ONE, TWO, CORRIDOR = "one station", "two stations", "corridor"
NOISES = (0.01, 0.02)
NOISY = (("field", "all"), ("paper", "all"), ("brpca", "speed"), ("rstd", "speed"))
SINGLES = ("speed", "occupancy", "flow")


@dataclass(frozen=True)
class Entry:
    """A contender, the one variable that it sees (or "all"), and the share of its variance added as noise."""

    method: str
    variables: str = "all"
    noise: float = 0

    @property
    def label(self) -> str:
        parts = self.method, self.variables if self.variables != "all" else "", f"+{self.noise:g}" if self.noise else ""
        return " ".join(filter(None, parts))


@dataclass(frozen=True)
class Experiment:
    """Entries that are scored on the same incidents. The first is the reference for the others."""

    scope: str
    days: str
    entries: tuple[Entry, ...]

    @property
    def title(self) -> str:
        return f"{self.scope.capitalize()}, {'all days' if self.days == 'all' else 'weekdays'}"


def check_methods(methods: Sequence[str]) -> tuple[str, ...]:
    named = ("field" if name == "sbrtf" else name for name in ([methods] if isinstance(methods, str) else methods))
    chosen = tuple(dict.fromkeys(named)) or CONTENDERS
    if unknown := [name for name in chosen if name not in CONTENDERS]:
        raise UsageError(f"There is no method {unknown[0]!r} to compare. Choose from {', '.join(CONTENDERS)}.")
    return chosen


def plain_plan(methods: Sequence[str], days: str) -> list[Experiment]:
    return [Experiment(CORRIDOR, days, tuple(map(Entry, methods)))]


def paper_plan(methods: Sequence[str], variables: Sequence[str]) -> list[Experiment]:
    """The grid of Li et al., cut to the chosen methods and to the variables that the data has."""
    plan = []
    for scope in (CORRIDOR, ONE, TWO):
        for days in ("all", "weekdays"):
            entries = [
                entry
                for entry in _paper_entries(scope, days)
                if entry.method in methods and entry.variables in ("all", *variables)
            ]
            if entries:
                plan.append(Experiment(scope, days, tuple(sorted(entries, key=lambda e: methods.index(e.method)))))
    return plan


def _paper_entries(scope: str, days: str) -> list[Entry]:
    """The paper ran only its own model on the corridor. Rivals join it there, where there are incidents enough."""
    entries = [Entry("field"), Entry("paper"), Entry("median", "speed")]
    if days == "all" or scope != CORRIDOR:
        entries += [Entry("field", variable) for variable in SINGLES]
    if scope == CORRIDOR:
        rivals = [Entry("paper", "speed"), Entry("snd", "speed"), Entry("brpca"), Entry("brpca", "speed")]
        return entries + ([*rivals, Entry("rstd", "speed")] if days == "all" else [])
    entries += [
        Entry(method, variable) for method in ("snd" if scope == ONE else "brpca", "rstd") for variable in SINGLES
    ]
    if scope == ONE:
        entries.append(Entry("brpca"))
    elif days == "all":
        entries += [Entry(*noisy, noise) for noisy in NOISY for noise in NOISES]
    return entries
