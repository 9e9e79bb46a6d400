"""The baselines as detectors: traffic's grid in, normal traffic and flagged cells out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sbrtf_cli.model.fitting import fit_in_sections
from sbrtf_cli.settings import load_settings
from sbrtf_cli.tensors.assemble import weekdays_only
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.tensors.slowdown import slowdown

METHODS = ["snd", "brpca", "rstd"]
QUEUE = np.s_[1:3, 14, 50:56]  # a Wednesday noon


@pytest.fixture(scope="module")
def traffic():
    """Five stations, the last dead, over 40 days from a Wednesday, with two weekday peaks, gaps and one queue."""
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-03", periods=40)
    peaks = sum(np.exp(-(((np.arange(96) - middle) / 7) ** 4)) for middle in (32, 70))
    rush = np.ones((5, 1, 1)) * (days.day_of_week < 5)[:, None] * peaks
    normal = {"flow": 900 + 400 * rush, "speed": 65 - 25 * rush, "occupancy": 0.08 + 0.12 * rush}
    gaps = rng.random(rush.shape) < 0.05
    gaps[QUEUE], gaps[4] = False, True
    values = {}
    for name, in_queue in ("flow", 400), ("speed", 20), ("occupancy", 0.35):
        cells = normal[name] * (1 + 0.02 * rng.standard_normal(rush.shape))
        cells[QUEUE] = in_queue
        values[name] = np.where(gaps, np.nan, cells).astype(np.float32)
    stations = pd.DataFrame({"station": list("abcde"), "postmile": np.arange(5.0), "length_mi": 1.0})
    return Grid("I5-N", stations, 1, days[0], 15, values), normal


def fit(grid, method, **options):
    return fit_in_sections(grid, load_settings("field", {"method": method, method: options}))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("variables", ["flow,speed,occupancy", "speed", "occupancy", "flow"])
def test_the_queue_is_flagged_and_rush_hour_is_normal(traffic, method, variables):
    grid, normal = traffic
    found = fit(replace(grid, values={name: grid.values[name] for name in variables.split(",")}), method)
    flagged = found.probability > 0.5
    assert flagged[QUEUE].all()
    assert not flagged[~grid.observed].any()
    # BRPCA's one noise level and RSTD's shrinking both flag some of rush hour, but none of it far from expected.
    congested = flagged & (slowdown(grid.values, found.expected) >= 0.2)
    assert congested[QUEUE].all()
    assert congested.sum() == congested[QUEUE].size
    assert list(found.expected) == variables.split(",")
    for name, expected in found.expected.items():
        error, swing = (expected - normal[name])[:4], normal[name].var()
        assert np.mean(error**2) < 0.1 * swing
        assert np.isnan(expected[4]).all()


@pytest.mark.parametrize("method", METHODS)
def test_one_station_on_weekdays(traffic, method):
    grid = weekdays_only(traffic[0])
    found = fit(replace(grid, stations=grid.stations[1:2], values={"speed": grid.values["speed"][1:2]}), method)
    assert (found.probability[0][QUEUE[1:]] > 0.5).all()
    assert np.array_equal(np.isnan(found.expected["speed"]).all(axis=(0, 2)), grid.days.day_of_week >= 5)


def test_brpca_shares_flags_between_neighbours_only_when_it_has_one_variable(traffic):
    grid = traffic[0]
    speed = replace(grid, values={"speed": grid.values["speed"]})
    beside = np.s_[0, *QUEUE[1:]]
    assert np.nanmin(fit(speed, "brpca").probability[beside]) > 0.5
    assert np.nanmax(fit(speed, "brpca", neighbours=1).probability[beside]) < 0.5
    assert np.nanmax(fit(grid, "brpca").probability[beside]) < 0.5


def test_limits_are_not_reached_in_silence(traffic, caplog):
    grid = traffic[0]
    assert fit(grid, "rstd", max_iterations=3).details["iterations"]["speed"] == 3
    fit(replace(grid, values={"speed": grid.values["speed"][:, :21]}), "snd")
    assert "had not settled after 3 iterations" in caplog.text
    assert "under 4 weeks" in caplog.text
