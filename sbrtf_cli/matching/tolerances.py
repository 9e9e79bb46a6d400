"""The limits that define a match, a repeated record and an incident that caused congestion."""

import math
from dataclasses import asdict, dataclass

from sbrtf_cli.errors import UsageError

_LARGEST = 100_000  # far past any use, and small enough for time arithmetic


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """The limits of an evaluation, in miles from the logged position and minutes from the logged start or end.

    An event matches an incident if it has a cell within `upstream_mi`, `downstream_mi`, `before_min` and `after_min`
    of it, taking it to last `max_duration_min` at most. Records are of one incident if they are within `repeat_min`
    and `repeat_mi`, or are crashes from two sources within `same_crash_min` and `same_crash_mi`. An incident caused
    congestion if speed fell by `drop_mph` for over `congested_min`.
    """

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
