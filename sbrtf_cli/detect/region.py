"""What a store shows of where its roads are: whether they are measured in kilometres, and whether they are American."""

import re

import numpy as np
import pandas as pd

from sbrtf_cli.geography import KM_PER_MILE

_US_ZONE = re.compile(
    r"US/|Pacific/Honolulu|America/(New_York|Chicago|Denver|Los_Angeles|Phoenix|Detroit|Boise|Menominee|Indiana|"
    r"Kentucky|Louisville|North_Dakota|Anchorage|Juneau|Sitka|Nome|Yakutat|Metlakatla|Adak|Puerto_Rico)"
)
_US_ROUTE = re.compile(r"(I|US|SR)\d")
# South, north, west and east: the contiguous states, Alaska, Hawaii and Puerto Rico.
_US_BOUNDS = ((24, 49.5, -125, -66), (51, 72, -180, -130), (18, 23, -161, -154), (17.5, 19, -68, -65))


def is_metric(stations: pd.DataFrame) -> bool:
    """Return whether the stations' positions were given in kilometres.

    The store keeps only miles. But such positions are whole metres, and no round number of miles.
    """
    miles = stations["postmile"].dropna().to_numpy(float)
    return _are_round(miles * KM_PER_MILE, 3) and not _are_round(miles, 4)


def _are_round(values: np.ndarray, decimals: int) -> bool:
    return bool(np.allclose(values, values.round(decimals), rtol=0, atol=1e-9))


def seems_american(corridor: str, stations: pd.DataFrame, timezone: str | None) -> bool:
    """Return whether a corridor seems to be in the US, by the first of these signs that it has.

    They are its time zone, positions in kilometres, its coordinates, and its name or counties.
    """
    if timezone:
        return bool(_US_ZONE.match(timezone))
    if is_metric(stations):
        return False
    if len(points := stations[["latitude", "longitude"]].dropna()):
        latitude, longitude = points.median()
        # American lists often leave out the longitude's sign.
        longitude = -abs(longitude) if _US_ROUTE.match(corridor) else longitude
        return any(south < latitude < north and west < longitude < east for south, north, west, east in _US_BOUNDS)
    return bool(_US_ROUTE.match(corridor) or stations["county"].notna().any())
