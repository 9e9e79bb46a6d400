"""The labels, scales and colours that the page and the saved figures share."""

from dataclasses import dataclass

import numpy as np

from sbrtf_cli.runs import Run
from sbrtf_cli.units import Units

# Lightness falls as congestion rises, so the ramps read in any colour vision. None holds the grey of missing data.
HEAT = ("#fffdf4", "#fff3cd", "#fdd583", "#f8a24d", "#e76434", "#b92b3a", "#6e1040", "#26071f")
_BLUES = ("#f5faff", "#bcd9ee", "#5fa3d0", "#1d65a6", "#0a2c5a")
COLOURS = {"event": "#0072b2", "incident": "#c44e00", "ink": "#1d2530", "expected": "#8a929c", "missing": "#c3c7cc"}
CURVES = {
    "all": {"name": "All logged incidents", "color": COLOURS["event"]},
    "congested": {"name": "Incidents that slowed traffic", "color": COLOURS["incident"]},
}
# The plot of a station's week shows the incidents this near to its stretch, each drawn at least this long.
NEAR_STATION_MI, SHORTEST_BAR_MIN = 1.5, 15
_FLOW_STEPS = 127  # finer than a plot's pixels; each doubling adds nearly 1 MB to a corridor-year


@dataclass(frozen=True)
class Measure:
    """How one variable is shown.

    Stored values times `factor` are in `unit`. `ramp` runs from 0 to `top`, and the page keeps steps of `step`.
    """

    label: str
    unit: str
    factor: float
    step: float
    top: float
    ramp: tuple[str, ...]

    @property
    def title(self) -> str:
        return f"{self.label} ({self.unit})"


def measures_of(run: Run, units: Units) -> dict[str, Measure]:
    """Return how each of the run's variables is shown, starting with the one that best shows congestion."""
    known = {
        "speed": Measure("Speed", units.speed, units.factor, units.factor, 70 * units.factor, HEAT[::-1]),
        "occupancy": Measure("Occupancy", "%", 100, 0.8, 50, HEAT),
    }
    if "flow" in run.expected:
        hourly = 60 / run.grid.interval_min
        most = float(np.fmax.reduce(run.grid.values["flow"], axis=None, initial=1))
        known["flow"] = Measure(
            "Flow", "veh/h", hourly, float(np.ceil(most / _FLOW_STEPS)) * hourly, most * hourly, _BLUES
        )
    return {name: measure for name, measure in known.items() if name in run.expected}
