"""The values of the features that calibration files read. A change here silently spoils every user's calibration.

The onsets, the queues' cells and their baselines are given, so how those are found plays no part.
"""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sbrtf_cli.alarm.features import alarm_features
from sbrtf_cli.alarm.usual import alarm_readings, measure_usual, usual_diagram
from sbrtf_cli.events.growth import NO_QUEUE, CellAssignment
from sbrtf_cli.events.onsets import onset_features
from sbrtf_cli.events.queues import measure_cells, measure_queues
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.events.weights import shipped_weights
from sbrtf_cli.settings import load_settings
from sbrtf_cli.tensors.grid import Grid

HERE = Path(__file__).parent
POSTMILES = np.array([0, 0.9, 1.3, 2.1, 2.6, 3.0, 3.7, 4.9, 5.4, 6.6])
SHAPE = len(POSTMILES), 14, 288
DAY, RUSH = 2, 200
OPTIONS = {"bridge_mi": 2, "max_habit": 0.2, "min_probability": 0.1}
ADDED_BY_SCORING = {"onset_score", "gradual"}

# A queue's head, first interval, length in intervals and in stations, and the shares of speed and flow that it takes.
QUEUES = {
    "blockage": (5, 130, 14, 4, 0.7, 0.4),
    "in_rush_hour": (6, RUSH + 6, 9, 3, 0.4, 0.2),
    "at_the_edge": (9, 60, 5, 2, 0.3, 0.1),
}
# An onset's station, interval, and the minutes of readings known from its start.
ONSETS = {name: (head, first, np.inf) for name, (head, first, *_) in QUEUES.items()} | {"live": (5, 130, 10)}


def ripple(phase):
    """Noise from a formula, since NumPy does not promise the same random numbers in every release."""
    station, day, interval = np.indices(SHAPE)
    return np.sin(phase + 1.7 * station + 2.3 * day + 0.9 * interval + 0.011 * (station + 1) * interval)


def wedge(head, first, intervals, stations):
    """The cells of a queue that reaches one more station each interval, and later creeps one past its head."""
    cells = np.zeros(SHAPE[::2], bool)
    for behind in range(stations):
        cells[head - behind, first + behind : first + intervals] = True
    cells[head + 1 : head + 2, first + 5 : first + 8] = True
    return cells


@pytest.fixture(scope="module")
def diagram():
    """Unevenly spaced stations, a queue on most weekday evenings, two gaps, and QUEUES on one Wednesday."""
    station, _, interval = np.indices(SHAPE)
    demand = 1 - 0.5 * np.cos(2 * np.pi * interval / 288)
    flow, speed = (280 + 6 * station) * demand, 70 - 0.5 * station - 3 * demand
    expected_speed = speed.copy()
    expected_speed[5:8, [0, 1, 2, 3, 4, 7, 8, 9, 10, 11], RUSH : RUSH + 24] *= 0.8
    expected = {"flow": flow.copy(), "speed": expected_speed, "occupancy": flow / expected_speed / 60}
    for day in (0, 1, 2, 4, 7, 9, 10):
        speed[5:8, day, RUSH + day % 3 : RUSH + 24] *= 0.6 + 0.01 * day
    for head, first, intervals, stations, speed_lost, flow_lost in QUEUES.values():
        cells = wedge(head, first, intervals, stations)
        depth = np.sin(np.pi * (np.arange(288) - first + 3) / (intervals + 5)) * cells
        speed[:, DAY] *= 1 - speed_lost * depth
        flow[head - 1 : head + 3, DAY] *= 1 - flow_lost * depth[head]
    flow, speed = flow * (1 + 0.04 * ripple(0)), speed * (1 + 0.02 * ripple(1))
    observed = {"flow": flow, "speed": speed, "occupancy": flow / speed / 60 * (1 + 0.03 * ripple(2))}
    for cells in observed.values():
        cells[4, DAY, 125:128] = cells[8, DAY, 128:133] = np.nan
    probability = (2 * (1 - speed / expected_speed)).clip(0, 1).astype(np.float32)
    observed, expected = ({name: cells.astype("f4") for name, cells in each.items()} for each in (observed, expected))
    stations = pd.DataFrame({"station": list("abcdefghij"), "postmile": POSTMILES, "length_mi": np.gradient(POSTMILES)})
    grid = Grid("SR1-N", stations.assign(lanes=4.0), 1, pd.Timestamp("2023-04-03"), 5, observed)
    road = TimeSpace.of(grid, expected, probability)
    return road, QueueRecurrence.of(road, OPTIONS["bridge_mi"])


def of_onsets(road, recurrence):
    station, interval, known_min = map(np.array, zip(*ONSETS.values(), strict=True))
    onsets = pd.DataFrame({"station": station, "time": DAY * 288 + interval}, index=list(ONSETS))
    return onset_features(road, recurrence, onsets, known_min).T


def of_queues(road, recurrence):
    queue, options = np.full(SHAPE, NO_QUEUE, np.int32), load_settings(overrides={"events": OPTIONS}).events
    for number, (head, first, intervals, stations, *_) in enumerate(QUEUES.values()):
        queue[:, DAY][wedge(head, first, intervals, stations)] = number
    assigned = CellAssignment(queue.reshape(road.speed.shape), road.expected_speed)
    cells = measure_cells(road, recurrence, assigned, 0, options)
    return measure_queues(road, cells, options).set_axis(list(QUEUES)).T


def of_alarms(road, _):
    places = {"blockage": (5, 131), "in_rush_hour": (6, RUSH + 7), "at_the_edge": (9, 60), "after_a_gap": (4, 128)}
    places["at_a_usual_front"] = 7, RUSH + 3
    station, interval = np.array(list(places.values())).T
    cells = pd.DataFrame({"station": station, "time": DAY * 288 + interval}, index=list(places))
    grid = alarm_readings(road.grid)
    return alarm_features(*usual_diagram(grid, measure_usual(grid, OPTIONS["bridge_mi"])), cells).T


def pinned(name):
    return pd.read_csv(HERE / f"{name}_features.csv", index_col="feature")


@pytest.mark.parametrize(("name", "measure"), [("onset", of_onsets), ("queue", of_queues), ("alarm", of_alarms)])
def test_the_features_keep_their_values(diagram, name, measure):
    wanted = pinned(name)
    found = measure(*diagram).reindex(wanted.index).astype(float)
    same = np.isclose(found, wanted, rtol=1e-4, atol=1e-4, equal_nan=True).all(axis=1)
    assert same.all(), f"found:\n{found[~same]}\npinned:\n{wanted[~same]}"


def test_every_named_feature_is_pinned_at_a_value_that_tells_something():
    values = pd.concat([pinned("onset"), pinned("queue")])
    assert set((HERE / "features.txt").read_text().split()) - ADDED_BY_SCORING <= set(values.index)
    assert set(re.findall(r'\["(\w+)", ', json.dumps(shipped_weights().alarm))) <= set(pinned("alarm").index)
    assert (pd.concat([values, pinned("alarm")]).nunique(axis=1) > 1).all()
