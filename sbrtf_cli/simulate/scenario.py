"""One simulation from start to end, a batch of days at a time."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sbrtf_cli.errors import UsageError
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.simulate.days import FIRST_DAY, INTERVAL_S, INTERVALS, time_of
from sbrtf_cli.simulate.detectors import DayReadings, read_day
from sbrtf_cli.simulate.failures import FAULTS, draw_failures
from sbrtf_cli.simulate.heavy import make_heavy
from sbrtf_cli.simulate.incidents import draw_incidents, draw_log
from sbrtf_cli.simulate.road import CORRIDOR, build_road
from sbrtf_cli.simulate.traffic import run_traffic
from sbrtf_cli.simulate.truth import Truth
from sbrtf_cli.tensors.grid import Grid

# SimulatedRoad cells × days in a batch. Each costs 3.5 kB, or 4.6 kB on the heavy road.
_BATCH_CELLS = 40_000
_LIMITS = {"stations": (3, 2000), "weeks": (1, 5200), "seed": (0, 2**63 - 1)}


class Scenario:
    """A road with its incidents, their log and its detector failures, ready to run.

    The crashes that the heavy road's queues cause are in `incidents` and `log` only once it has run.
    """

    def __init__(self, *, stations: int, weeks: int, seed: int, congestion: str = "light") -> None:
        for (name, (low, high)), value in zip(_LIMITS.items(), (stations, weeks, seed), strict=True):
            if not low <= value <= high:
                raise UsageError(f"--{name} is {value}. Give a number from {low} to {high}.")
        if congestion not in ("light", "heavy"):
            raise UsageError(f"--congestion is {congestion!r}. Give light or heavy.")
        self.seed, self.days = seed, 7 * weeks
        self.road = build_road(stations, seed)
        if congestion == "heavy":
            self.road = make_heavy(self.road, seed)
        self._possible = draw_incidents(self.road, seed, self.days)
        self.incidents = self._possible[self._possible["queue_risk"] == 0]
        self.failures = draw_failures(stations, seed, self.days)

    @property
    def log(self) -> pd.DataFrame:
        return draw_log(self.incidents, self.seed)

    def run(self, on_day: Callable[[DayReadings], None], progress: Progress = no_progress) -> Truth:
        """Simulate the days, pass each one's readings to `on_day` in order, and return the truth."""
        effects, cells = [], []
        size = max(1, _BATCH_CELLS // self.road.cells)
        progress("Simulating days", 0, self.days)
        for first in range(0, self.days, size):
            days = range(first, min(first + size, self.days))
            traffic = run_traffic(self.road, self.seed, days, self._possible)
            valid = np.empty(traffic.flow.shape, bool)
            for row, day in enumerate(days):
                readings = read_day(self.road, self.seed, day, traffic.flow[row], traffic.speed_mph[row], self.failures)
                valid[row] = (readings.lanes_observed > 0) & ~readings.faulty
                on_day(readings)
                progress("Simulating days", day + 1, self.days)
            slowed = traffic.cells
            effects.append(traffic.effects)
            cells.append(slowed.assign(observed=valid[slowed["day"] - first, slowed["interval"], slowed["station"]]))
        happened = pd.concat(effects)
        self.incidents = self._possible.loc[happened.index].reset_index(drop=True)
        return self._make_truth(happened.reset_index(drop=True), pd.concat(cells))

    def _make_truth(self, effects: pd.DataFrame, cells: pd.DataFrame) -> Truth:
        ids = self.road.stations["station"].to_numpy()
        cells = cells.sort_values(["incident_id", "day", "interval", "station"], ignore_index=True)
        cells.insert(2, "timestamp", time_of(cells.pop("day"), cells.pop("interval") * INTERVAL_S))
        cells["station"] = pd.Series(ids[cells["station"]], dtype=str)
        failures = pd.DataFrame(
            {"kind": self.failures["kind"], "station": pd.Series(ids[self.failures["station"]], dtype=str)}
        )
        for name, interval in (("start", self.failures["first"]), ("end", self.failures["stop"])):
            failures[name] = time_of(interval // INTERVALS, interval % INTERVALS * INTERVAL_S)
        fault = failures["kind"].isin(FAULTS)
        faults, gaps = (failures[rows].reset_index(drop=True) for rows in (fault, ~fault))
        return Truth(self._incident_table(effects, cells), cells, faults, gaps)

    def _incident_table(self, effects: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
        drawn, day = self.incidents, self.incidents["day"]
        counts = cells.groupby("incident_id")["observed"].agg(["size", "sum"])
        counts = counts.reindex(drawn["incident_id"], fill_value=0).set_index(drawn.index)
        return drawn[["incident_id"]].assign(
            start=time_of(day, drawn["start_s"]),
            end=time_of(day, drawn["end_s"]),
            **drawn[["postmile", "description", "lanes_blocked", "capacity_lost", "logged"]],
            **effects[["delay_veh_h", "net_delay_veh_h"]].round(2),
            reaches_detector=time_of(day, effects["reaches_detector_s"].where(counts["size"] > 0)),
            cells=counts["size"],
            observed_cells=counts["sum"],
            cut_off=effects["cut_off"],
            **effects.filter(["in_queue", "primary_incident_id"]),
        )


def simulate_grid(
    *, stations: int, weeks: int, seed: int, congestion: str = "light", progress: Progress = no_progress
) -> tuple[Grid, Truth]:
    """Return the readings that `simulate` would write, and their truth. Imputed cells are NaN; faults are left in."""
    scenario = Scenario(stations=stations, weeks=weeks, seed=seed, congestion=congestion)
    shape = stations, scenario.days, INTERVALS
    values = {name: np.empty(shape, np.float32) for name in ("flow", "speed", "occupancy")}

    def keep_day(readings: DayReadings) -> None:
        for cells, read in zip(values.values(), (readings.flow, readings.speed_mph, readings.occupancy), strict=True):
            cells[:, readings.day] = np.where(readings.lanes_observed > 0, read, np.nan).T

    truth = scenario.run(keep_day, progress)
    return Grid(CORRIDOR, scenario.road.stations, 1, FIRST_DAY, INTERVAL_S // 60, values), truth
