"""What counts as a match, as a repeat and as congestion. docs/evaluation.md explains each."""

import math
from dataclasses import asdict, dataclass

from sbrtf_cli.errors import UsageError

_LARGEST = 100_000  # far past any use, and small enough for time arithmetic


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """Distances are in miles from the logged position, times in minutes from the logged start or end."""

    upstream_mi: float = 1.5
    downstream_mi: float = 0.5
    before_min: float = 15
    after_min: float = 15
    max_duration_min: float = 120
    repeat_min: float = 10
    repeat_mi: float = 0.25
    same_crash_min: float = 30
    same_crash_mi: float = 1
    drop_mph: float = 15
    congested_min: float = 4

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not (math.isfinite(value) and 0 <= value <= _LARGEST):
                raise UsageError(f"{name} cannot be {value:g}. Give a number from 0 to {_LARGEST:,}.")
