"""Detector readings made from true traffic, with bias, noise, faults and imputed gaps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.simulate.ctm import Array
from sbrtf_cli.simulate.days import INTERVALS
from sbrtf_cli.simulate.demand import PEAK_VEH_H, usual_demand
from sbrtf_cli.simulate.failures import FAULTS
from sbrtf_cli.simulate.randomness import Purpose, correlated_noise, stream
from sbrtf_cli.simulate.road import LANES, Floats, SimulatedRoad


@dataclass(frozen=True)
class DayReadings:
    """One day's readings as (interval, station), rounded as PeMS rounds them."""

    day: int
    flow: Floats
    speed_mph: Floats
    occupancy: Floats
    lanes_observed: NDArray[np.int64]
    faulty: NDArray[np.bool_]


def read_day(
    road: SimulatedRoad, seed: int, day: int, true_flow: Array, true_mph: Array, failures: pd.DataFrame
) -> DayReadings:
    """Return one day's readings, given its true flow and speed and the detector failures."""
    rng = stream(seed, Purpose.NOISE, day)
    values = _measure(road, rng, true_flow.astype(float), true_mph.astype(float))
    lanes = np.full(true_flow.shape, LANES)
    faulty = np.zeros(true_flow.shape, bool)
    midnight = day * INTERVALS
    for failure in failures[(failures["first"] < midnight + INTERVALS) & (failures["stop"] > midnight)].itertuples():
        at = slice(max(failure.first - midnight, 0), failure.stop - midnight), failure.station
        if failure.kind in FAULTS:
            _misread(failure.kind, rng, values[:, at[0], at[1]])
            faulty[at] = True
        else:
            lanes[at] = np.minimum(lanes[at], LANES - 1 if failure.kind == "dead lane" else 0)
    flow, speed, occupancy = np.where(lanes == 0, _impute(road, rng, day), values)
    return DayReadings(day, flow.round(), speed.round(1), occupancy.clip(0, 1).round(4), lanes, faulty)


def _occupancy(road: SimulatedRoad, flow: Floats, speed: Floats) -> Floats:
    return 12 * flow / LANES / speed * road.vehicle_ft / 5280


def _measure(road: SimulatedRoad, rng: np.random.Generator, flow: Floats, speed: Floats) -> Floats:
    """Return noisy, biased measurements of flow, speed and occupancy, stacked."""
    # Stop-and-go waves, which the model smooths away, make readings in a queue far rougher than in free flow.
    waves = np.clip((58 - speed) / 25, 0, 1) * correlated_noise(rng, flow.shape, 0.4)
    flow = np.maximum(flow * (1 + 0.03 * waves) + 0.5 * np.sqrt(flow) * rng.standard_normal(flow.shape), 1)
    # Neighbouring stations see much the same drivers and trucks.
    drivers, trucks = (correlated_noise(rng, flow.shape[::-1], 0.55).T for _ in range(2))
    sampling = np.hypot(0.008, 0.08 / np.sqrt(flow)) * drivers
    friction = (0.006 + 0.025 * (12 * flow / PEAK_VEH_H) ** 3) * correlated_noise(rng, flow.shape, 0.9)
    speed = np.maximum(speed * np.exp(0.09 * waves + sampling + friction), 3)
    vehicle_mix = np.exp(np.hypot(0.03, 0.7 / np.sqrt(flow)) * trucks)
    return np.stack([flow * road.flow_bias, speed * road.speed_bias, _occupancy(road, flow, speed) * vehicle_mix])


def _misread(kind: str, rng: np.random.Generator, values: Floats) -> None:
    """Apply a fault to one station's (flow, speed, occupancy) × interval, in place."""
    flow, speed, occupancy = values
    if kind == "stuck":
        values[:] = values[:, :1]
    elif kind == "zero":
        values[:] = 0
    elif kind == "jump":
        factor = rng.uniform(0.3, 0.65)
        speed *= factor
        occupancy /= factor
    elif rng.random() < 0.5:
        # A loop that hangs on: nearly always covered, under traffic at full speed.
        occupancy[:] = rng.uniform(0.75, 1, len(occupancy))
    else:
        # A loop that chatters: more and faster vehicles than a lane can carry.
        flow[:] = LANES * rng.uniform(300, 450, len(flow))
        speed[:] = rng.uniform(105, 140, len(speed))


def _impute(road: SimulatedRoad, rng: np.random.Generator, day: int) -> Floats:
    """Return imputed values, which follow the calendar but show none of the day's queues."""
    demand = usual_demand(day)[:, None] * (1 + 0.01 * rng.standard_normal((INTERVALS, len(road.detectors))))
    flow = 0.95 * PEAK_VEH_H / 12 * demand
    speed = road.free_mph[road.detectors] * (1 - 0.2 * demand**3)
    return np.stack([flow * road.flow_bias, speed * road.speed_bias, _occupancy(road, flow, speed)])
