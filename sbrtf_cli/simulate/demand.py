"""Each day's random demand, bottleneck capacities and free-flow speed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.simulate.days import INTERVALS, date_of, share_off_work
from sbrtf_cli.simulate.randomness import Purpose, correlated_noise, stream
from sbrtf_cli.simulate.road import LANES, Floats, SimulatedRoad

PEAK_VEH_H = 1950 * LANES
_HOURS = (np.arange(INTERVALS) + 0.5) / 12

# Percent of peak demand on each hour, from midnight to midnight.
_WORKDAY = [15, 10, 8, 9, 17, 44, 78, 99, 100, 86, 76, 75, 77, 79, 84, 91, 98, 100, 92, 73, 57, 48, 38, 25, 15]
_SATURDAY = [19, 14, 11, 8, 9, 16, 26, 37, 50, 61, 70, 76, 80, 82, 82, 81, 80, 78, 73, 64, 55, 50, 44, 32, 19]
_SUNDAY = [19, 15, 11, 7, 7, 11, 17, 24, 33, 46, 58, 65, 70, 73, 73, 72, 71, 69, 64, 57, 50, 42, 32, 22, 15]
# Monday to Friday: the level of the morning and of the evening.
_WEEKDAY_LEVELS = [(0.99, 0.98), (1.005, 0.995), (1.005, 1.0), (1.0, 1.01), (0.96, 1.015)]
_QUIET_PEAK_SHARE = 0.1
_EVENING = np.clip((_HOURS - 10) / 4, 0, 1)


@dataclass(frozen=True)
class Conditions:
    """The demand, bottleneck capacities and speed factors of a batch of days.

    Their shapes are (day, interval, ramp), (day, interval, bottleneck) and (day, interval). `speed_factor` multiplies
    the free-flow speed.
    """

    joining_veh_h: NDArray[np.float32]
    bottleneck_veh_h: NDArray[np.float32]
    speed_factor: NDArray[np.float32]


def draw_conditions(road: SimulatedRoad, seed: int, days: range) -> Conditions:
    parts = zip(*(_draw_day(road, seed, day) for day in days), strict=True)
    return Conditions(*(np.array(part, np.float32) for part in parts))


def usual_demand(day: int, shift_h: float | Floats = 0.0) -> Floats:
    """Return a day's demand by interval as a share of the peak, from the calendar alone, `shift_h` hours late."""
    date = date_of(day)
    off = share_off_work(date)
    morning, evening = _WEEKDAY_LEVELS[min(date.day_of_week, 4)]
    working = _hourly_to_intervals(_WORKDAY, shift_h) * (morning + (evening - morning) * _EVENING)
    day_off = _hourly_to_intervals(_SUNDAY if off == 1 and date.day_of_week != 5 else _SATURDAY, shift_h)
    return working + off * (day_off - working)


def _hourly_to_intervals(hourly: list[int], shift_h: float | Floats) -> Floats:
    corners = [np.interp(_HOURS - shift_h + offset_h, range(25), hourly) for offset_h in (-0.25, 0, 0.25)]
    return np.mean(corners, axis=0) / 100


def _drift(seed: int, day: int) -> float:
    """Return the day's long-term demand factor: a summer high, and two slow cycles."""
    phases = stream(seed, Purpose.DRIFT).uniform(0, 2 * np.pi, 2)
    swings = np.sin(2 * np.pi * day / np.array([101, 1130]) + phases).sum()
    return 1 - 0.008 * np.cos(2 * np.pi * day / 365.25) + 0.006 * swings


def _draw_day(road: SimulatedRoad, seed: int, day: int) -> tuple[Floats, Floats, Floats]:
    rng = stream(seed, Purpose.DEMAND, day)
    shift_h, peak_level, merge_level = _vary_peaks(road, seed, day) if road.heavy else (0.0, 1.0, 1.0)
    usual = usual_demand(day, shift_h=shift_h + rng.normal(0, 0.1))
    if road.heavy:
        # Where the peaks are full, trips spread into the hours around them.
        usual = (usual + 0.75 * usual**2 * (1 - usual)) * peak_level
    # Commuters are more regular than other travellers.
    spread = 0.015 + 0.04 * (1 - usual)
    level = _drift(seed, day) + spread * (0.8 * rng.normal() + 0.8 * correlated_noise(rng, (INTERVALS,), 0.95))
    load = road.load[:, 0] + np.outer(_EVENING, road.load[:, 1] - road.load[:, 0])
    joining_share = load - np.roll(load, 1, axis=1) * (1 - road.exit_share)
    vehicles = (PEAK_VEH_H / 12 * usual * level)[:, None] * joining_share
    vehicles[:, 1:] *= 1 + 0.04 * correlated_noise(rng, vehicles[:, 1:].shape, 0.95)
    # Vehicles come in platoons, so counts vary more than Poisson's.
    vehicles = np.maximum(vehicles + 1.15 * np.sqrt(vehicles) * rng.standard_normal(vehicles.shape), 0.1)
    count = len(road.bottlenecks)
    capacity_factor = 1 + 0.01 * rng.standard_normal(count) + 0.02 * correlated_noise(rng, (INTERVALS, count), 0.6)
    speed_factor = 1 + 0.006 * rng.normal() + 0.01 * correlated_noise(rng, (INTERVALS,), 0.85)
    return 12 * vehicles, road.bottleneck_veh_h * capacity_factor * merge_level, speed_factor


def _vary_peaks(road: SimulatedRoad, seed: int, day: int) -> tuple[Floats, Floats, Floats]:
    """Draw how late and how high the heavy road's peaks are, and how well its merges work, by interval."""
    rng = stream(seed, Purpose.PEAKS, day)
    shift_h = rng.normal(0, [0.2, 0.35])
    level = rng.normal(1, 0.02, 2) - (rng.random(2) < _QUIET_PEAK_SHARE) * rng.uniform(0.12, 0.22, 2)
    # The last merge stands for all the road beyond it, whose own queues come and go.
    spread = np.r_[np.full(len(road.bottlenecks) - 1, 0.04), 0.06]
    merges = 1 + spread * correlated_noise(rng, (INTERVALS, len(spread)), 0.97)
    return np.interp(_EVENING, [0, 1], shift_h), np.interp(_EVENING, [0, 1], level), merges
