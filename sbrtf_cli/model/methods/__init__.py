"""The detectors. Each is a module with `Options`, its table of settings, and `fit(grid, options, job) -> Fit`.

A detector only says what is normal and which cells are not. Linking and ranking are the same for all.
"""

from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any

from numpy.typing import NDArray

from sbrtf_cli.errors import UsageError
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.tensors.grid import Cells

METHODS = ("sbrtf", "snd", "median", "brpca", "rstd")
ModelArrays = dict[str, NDArray]


@dataclass(frozen=True)
class Job:
    holidays: NDArray
    """For each of the grid's days, whether it is a holiday."""
    seed: int = 0
    threads: int = 1
    progress: Progress = no_progress
    warm: ModelArrays | None = None
    """An earlier `Fit.model` of the same stations and variables, to start from."""
    warn: bool = True
    """Whether to log a warning if the fit has not converged. `Fit.details` records it either way."""


@dataclass(frozen=True)
class Fit:
    expected: dict[str, Cells]
    """Normal traffic in the grid's units, for each variable used; in gaps too."""
    probability: Cells
    """That the cell is anomalous; 0 or 1 from a method that has no probabilities."""
    details: dict[str, Any] = field(default_factory=dict)
    """For run.json."""
    model: ModelArrays = field(default_factory=dict)
    """What it takes to score later readings, as plain arrays."""


def method_named(name: str) -> ModuleType:
    if name not in METHODS:
        raise UsageError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return import_module(f"{__name__}.{name}")
