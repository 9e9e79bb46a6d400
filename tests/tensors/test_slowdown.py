"""Speed as a share of free flow, measured or estimated."""

import numpy as np
import pytest

from sbrtf_cli.tensors.slowdown import free_flow_speed, slowdown, speed_shares

# Flow over occupancy has a median of 5,000 in light traffic. A nearly empty road and a queue must not lower it.
LIGHT, NEAR_EMPTY, QUEUE = [(100, 0.025), (150, 0.03), (210, 0.035)], [(15, 0.015)] * 4, [(300, 0.3)] * 4


def station(**series):
    return {name: np.array([values], np.float32) for name, values in series.items()}


def test_free_flow_is_each_stations_85th_percentile_speed():
    assert free_flow_speed(np.arange(101.0) + np.array([[0], [10]])).tolist() == pytest.approx([85, 95])


def test_from_occupancy_alone_speed_falls_once_the_road_is_at_capacity():
    lost = slowdown(station(occupancy=[0.02, 0.1, 0.2, 0.4]), station(occupancy=[0.05] * 4))
    assert lost[0].tolist() == pytest.approx([0, 0, 0.5, 0.75])


def test_from_flow_alone_a_small_count_that_halves_is_little_slowdown():
    lost = slowdown(station(flow=[10, 235]), station(flow=[20, 500]))
    assert lost[0].tolist() == pytest.approx([0.2, 0.5])


@pytest.mark.parametrize(
    ("flow", "occupancy", "share"),
    [(500, 0.2, 0.5), (200, 0.08, 0.75), (150, 0.06, 1), (0, 0.5, 0.02), (np.nan, 0.25, 0.4)],
    ids=["dense", "half trusted", "light", "never zero", "no flow"],
)
def test_speed_follows_flow_over_occupancy_once_traffic_is_dense(flow, occupancy, share):
    flows, occupancies = zip(*LIGHT, *NEAR_EMPTY, *QUEUE, strict=True)
    asked = station(flow=[flow] * len(flows), occupancy=[occupancy] * len(flows))
    assert speed_shares(station(flow=flows, occupancy=occupancies), asked)[1][0, 0] == pytest.approx(share, abs=1e-3)


def test_occupancy_replaces_only_the_speeds_that_are_missing():
    observed = station(speed=[60, 60, 60, np.nan, np.nan], occupancy=[0.4, 0.4, 0.4, 0.4, np.nan])
    now, usual = speed_shares(observed, station(speed=[30, 30, np.nan, 30, 30], occupancy=[0.05] * 5))
    np.testing.assert_allclose(now[0], [1, 1, 1, 0.25, np.nan])
    np.testing.assert_allclose(usual[0], [0.5, 0.5, 1, 1, 0.5])
