"""Warn of implausible readings before a corridor is fitted."""

import logging

import numpy as np
import pandas as pd

from sbrtf_cli.store.plausibility import BUSY_QUANTILE, flow_unit_warning, speed_unit_warning, split_lanes_warning
from sbrtf_cli.tensors.grid import Cells, Grid

log = logging.getLogger(__name__)

_BLANKED_SHARE_TO_WARN = 0.25
_ADVICE = {
    "impossible": "Check the units, and the stations' numbers of lanes.",
    "stuck": "The feed repeats itself: check whether its gaps were filled with the last value, and leave them empty.",
    "all zero": "If 0 stands for no data, nothing is lost.",
    "coarse": "Flows come in multiples of ten, as when one sample was scaled up.",
}


def warn_of_implausible(stored: Grid, screened: Grid, faults: pd.DataFrame) -> None:
    """Warn of wrong units, of lanes given as stations, and if screening has blanked much of the data."""
    stations = stored.stations.assign(corridor=stored.corridor, lane_type="ML")
    warnings = [split_lanes_warning(stations), _screening_warning(stored, screened, faults)]
    if "flow" in stored.values:
        busy_vph = _station_quantiles(stored.values["flow"], BUSY_QUANTILE) * 60 / stored.interval_min
        warnings.append(flow_unit_warning(busy_vph, stored.lanes))
    if "speed" in stored.values:
        warnings.append(speed_unit_warning(_station_quantiles(stored.values["speed"], 0.5)))
    for warning in filter(None, warnings):
        log.warning("%s: %s", stored.corridor, warning)


def _station_quantiles(cells: Cells, quantile: float) -> np.ndarray:
    readings = (station[np.isfinite(station)] for station in cells)
    return np.array([np.quantile(values, quantile) if len(values) else np.nan for values in readings])


def _screening_warning(stored: Grid, screened: Grid, faults: pd.DataFrame) -> str | None:
    """Return a warning that names the commonest fault, if screening blanked a large share of the readings."""
    blanked = 1 - screened.observed.sum() / max(stored.observed.sum(), 1)
    if blanked < _BLANKED_SHARE_TO_WARN or faults.empty:
        return None
    fault = str(faults.groupby("fault")["duration_min"].sum().idxmax())
    remedy = f"{_ADVICE.get(fault, '')} faults.csv lists them.".strip()
    return f"screening blanked {blanked:.0%} of the readings, most of them as '{fault}'. {remedy}"
