"""The traffic model against conservation, queueing theory and whole days rerun the slow way."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sbrtf_cli.simulate import traffic
from sbrtf_cli.simulate.ctm import STEP_H, STEP_S, STEPS, Blockages, CellTransmissionModel, speed_mph
from sbrtf_cli.simulate.demand import Conditions, draw_conditions
from sbrtf_cli.simulate.road import build_road
from sbrtf_cli.simulate.traffic import clearly_slower, run_traffic

ROAD = build_road(12, seed=3)
TUESDAY = range(1, 2)


def incident(number, hour, minutes, cell, lost):
    start = int(hour * 3600)
    end = start + 60 * minutes
    return {"incident_id": number, "day": 1, "start_s": start, "end_s": end, "cell": cell, "capacity_lost": lost}


def plain_road(monkeypatch, veh_h):
    """One capacity, no ramps and no bottleneck, under constant demand."""
    road = replace(
        ROAD,
        capacity_veh_h=np.full(ROAD.cells, 8000.0),
        ramps=np.array([0]),
        exit_share=np.array([1.0]),
    )
    steady = Conditions(
        *(np.full(s, v, np.float32) for s, v in (((1, 288, 1), veh_h), ((1, 288, 1), 8000), ((1, 288), 1)))
    )
    monkeypatch.setattr(traffic, "draw_conditions", lambda *_: steady)
    return road, steady


def whole_day(incidents):
    """Detector speeds by interval and by step, from midnight with no restarts."""
    model = CellTransmissionModel(ROAD, draw_conditions(ROAD, 3, TUESDAY))
    state, by_interval, by_step = model.at_midnight(), [], []
    cell, start, end, lost = incidents[["cell", "start_s", "end_s", "capacity_lost"]].to_numpy().T
    cell = cell.astype(int)
    for interval in range(288):
        second = 300 * interval + STEP_S * np.arange(STEPS)[:, None]
        limit = np.where((start <= second) & (second < end), ROAD.capacity_veh_h[cell] * STEP_H * (1 - lost), np.inf)
        blockages = Blockages(cell, 0 * cell, limit.astype(np.float32))
        result = model.advance(state, np.array([0]), np.array([interval]), blockages, trace=True)
        state = result.state
        by_interval.append(speed_mph(result.flow, result.vehicles)[0, ROAD.detectors])
        by_step.append(result.detector_mph[..., 0])
    return np.array(by_interval), np.concatenate(by_step)


def test_vehicles_are_conserved(monkeypatch):
    road, steady = plain_road(monkeypatch, 6000)
    model, zero = CellTransmissionModel(road, steady), np.array([0])
    before = model.at_midnight()
    blockage = Blockages(np.array([30]), zero, np.full((STEPS, 1), 3, np.float32))
    result = model.advance(before, zero, zero, blockage)
    assert result.flow[0, 30] == pytest.approx(3 * STEPS)
    assert result.state.sum() - before.sum() == pytest.approx(6000 / 12 - result.flow[0, -1], abs=0.05)


def test_delay_agrees_with_queueing_theory(monkeypatch):
    demand, capacity, left, hours = 5000, 8000, 3200, 0.25
    road, _ = plain_road(monkeypatch, demand)
    incidents = pd.DataFrame([incident(1, 12, 15, road.detectors[-2], 1 - left / capacity)])
    effect = run_traffic(road, 3, TUESDAY, incidents).effects.iloc[0]
    theory = hours**2 * (demand - left) * (capacity - left) / (2 * (capacity - demand))
    # Theory has one free speed; here the discharge at capacity is slower, which adds a little.
    assert theory < effect["net_delay_veh_h"] < 1.2 * theory
    assert effect["delay_veh_h"] == pytest.approx(effect["net_delay_veh_h"], rel=0.1)
    assert not effect["cut_off"]


def test_a_queue_that_leaves_the_instrumented_road_is_marked(monkeypatch):
    road, _ = plain_road(monkeypatch, 6000)
    incidents = pd.DataFrame([incident(1, 12, 40, road.detectors[2], 0.8)])
    assert run_traffic(road, 3, TUESDAY, incidents).effects["cut_off"].all()


def test_a_blockage_that_leaves_room_for_the_traffic_is_harmless():
    result = run_traffic(ROAD, 3, TUESDAY, pd.DataFrame([incident(1, 3, 30, 40, 0.42)]))
    assert result.effects["delay_veh_h"].item() == 0
    assert result.cells.empty


@pytest.mark.long
def test_partial_reruns_equal_whole_days():
    incidents = pd.DataFrame(
        [incident(1, 11.01, 30, 45, 0.5), incident(2, 11.3, 20, 33, 0.7), incident(3, 16.52, 25, 41, 0.45)]
    )
    result = run_traffic(ROAD, 3, TUESDAY, incidents)
    days = [whole_day(incidents[:count]) for count in range(4)]
    np.testing.assert_allclose(result.speed_mph[0], days[3][0], atol=0.1)
    for row in range(3):
        (without, steps_without), (with_it, steps_with) = days[row : row + 2]
        expected = clearly_slower(with_it, without) & clearly_slower(days[3][0], days[0][0])
        cells = result.cells[result.cells["incident_id"] == row + 1]
        assert expected.any()
        assert cells[["interval", "station"]].to_numpy().tolist() == np.argwhere(expected).tolist()
        first_step = clearly_slower(steps_with, steps_without).any(axis=1).argmax()
        assert result.effects["reaches_detector_s"][row] == first_step * STEP_S
