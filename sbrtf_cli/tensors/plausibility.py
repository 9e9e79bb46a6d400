"""Warning of readings that cannot be so, before a corridor is fitted."""

import logging

import numpy as np
import pandas as pd

from sbrtf_cli.store.plausibility import BUSY_QUANTILE, doubt_flow, doubt_lanes, doubt_speed
from sbrtf_cli.tensors.grid import Cells, Grid

log = logging.getLogger(__name__)

_MUCH_BLANKED = 0.25
_CAUSES = {
    "impossible": "Check the units, and the stations' numbers of lanes.",
    "stuck": "The feed repeats itself: check whether its gaps were filled with the last value, and leave them empty.",
    "all zero": "If 0 stands for no data, nothing is lost.",
    "coarse": "Flows come in multiples of ten, as when one sample was scaled up.",
}


def warn_of_implausible(stored: Grid, screened: Grid, faults: pd.DataFrame) -> None:
    """Warn of wrong units, of lanes given as stations, and if screening has blanked much of the data."""
    stations = stored.stations.assign(corridor=stored.corridor, lane_type="ML")
    doubts = [doubt_lanes(stations), _doubt_screening(stored, screened, faults)]
    if "flow" in stored.values:
        busy_vph = _by_station(stored.values["flow"], BUSY_QUANTILE) * 60 / stored.interval_min
        doubts.append(doubt_flow(busy_vph, stations["lanes"].to_numpy(float, na_value=np.nan)))
    if "speed" in stored.values:
        doubts.append(doubt_speed(_by_station(stored.values["speed"], 0.5)))
    for doubt in filter(None, doubts):
        log.warning("%s: %s", stored.corridor, doubt)


def _by_station(cells: Cells, quantile: float) -> np.ndarray:
    readings = (station[np.isfinite(station)] for station in cells)
    return np.array([np.quantile(values, quantile) if len(values) else np.nan for values in readings])


def _doubt_screening(stored: Grid, screened: Grid, faults: pd.DataFrame) -> str | None:
    blanked = 1 - screened.observed.sum() / max(stored.observed.sum(), 1)
    if blanked < _MUCH_BLANKED or faults.empty:
        return None
    fault = str(faults.groupby("fault")["duration_min"].sum().idxmax())
    remedy = f"{_CAUSES.get(fault, '')} faults.csv lists them.".strip()
    return f"screening blanked {blanked:.0%} of the readings, most of them as '{fault}'. {remedy}"
