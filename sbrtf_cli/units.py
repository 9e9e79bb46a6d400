"""Show distances and speeds in US or metric units. Everything is worked out in miles."""

import re
from dataclasses import dataclass

import pandas as pd

from sbrtf_cli.errors import UsageError
from sbrtf_cli.geography import KM_PER_MILE

_METRIC_ENDINGS = {"postmile": "position_km", "mi": "km", "mph": "kmh", "mile_hours": "km_hours"}
_US_ENDING = re.compile(rf"(?<![^_])({'|'.join(_METRIC_ENDINGS)})$")


@dataclass(frozen=True)
class Units:
    """A system of units: the `factor` that converts miles or mph to it, and the words to show."""

    name: str
    factor: float
    distance: str
    speed: str
    length: str  # as in "per mile"
    lengths: str  # as in "ten miles"
    marker: str  # before a position, as in "postmile 10.2"
    position: str  # the heading over positions

    def convert(self, table: pd.DataFrame) -> pd.DataFrame:
        """Convert and rename the columns whose names end in a US unit.

        They are rounded only now, or km 79 would come back as 78.999.
        """
        ends = {name: found for name in table.columns if (found := _US_ENDING.search(name))}
        table = table.assign(**{name: (table[name].astype(float) * self.factor).round(3) for name in ends})
        if self.factor == 1:
            return table
        return table.rename(columns={name: name[: end.start()] + _METRIC_ENDINGS[end[1]] for name, end in ends.items()})


US = Units("us", 1, "mi", "mph", "mile", "miles", "postmile", "Postmile")
METRIC = Units("metric", KM_PER_MILE, "km", "km/h", "km", "km", "km", "Position (km)")


def units_named(name: str) -> Units:
    for units in US, METRIC:
        if units.name == str(name).lower():
            return units
    raise UsageError(f"There are no units called {name!r}. Choose us or metric.")
