"""Normal traffic holds a usual queue and learns no incident."""

import numpy as np
import pytest

from events.street import NOON, crash, plant, street
from sbrtf_cli.model.fitting import fit_in_sections
from sbrtf_cli.model.methods import Fit
from sbrtf_cli.model.saved import score
from sbrtf_cli.settings import _note_retired, load_settings

QUICK = {"rank": 3, "max_rank": 3, "burn_in": 40, "samples": 30}
ABSENT, STOPPED = 9, 10  # days
QUEUE = slice(2, 7)


def commuter_road():
    """A wedge of queue each weekday from about 16:40, which no three factors can draw."""
    grid, rng = street(stations=8, days=21, noise=0.02), np.random.default_rng(1)
    for day in np.setdiff1d(np.flatnonzero(~grid.weekend), ABSENT):
        first = 200 + rng.integers(-1, 2)
        for behind in range(5):
            span = first + 3 * behind, 236 - 3 * behind
            speed = rng.normal(25, 2, span[1] - span[0])
            plant(grid, 6 - behind, day, *span, speed=speed, occupancy=5 / speed)
    return plant(grid, slice(3, 6), STOPPED, 214, 220, speed=4, flow=80, occupancy=0.6)


def settings(**changes):
    return load_settings(overrides={"sbrtf": QUICK | changes})


@pytest.fixture(scope="module")
def fitted():
    return fit_in_sections(commuter_road(), settings())


def test_expected_traffic_has_the_usual_queue_at_its_depth_and_time(fitted):
    expected = fitted.expected["speed"][:, 2]
    assert np.abs(expected[QUEUE, 216:222] - 25).max() < 4
    assert np.abs(expected[[2, 2, 6, 6], [207, 228, 195, 240]] - 65).max() < 4


def scored(model, chosen):
    grid = commuter_road()
    fit = Fit({name: np.full(grid.shape, np.nan, np.float32) for name in grid.values}, np.zeros(grid.shape, np.float32))
    score(grid, fit, model, np.ones(grid.shape[1:], bool), chosen)
    return fit.probability


@pytest.mark.parametrize("saved", [False, True])
def test_a_usual_or_absent_queue_is_not_congestion_and_a_standstill_in_one_is(fitted, saved):
    probability = scored(fitted.model, settings()) if saved else fitted.probability
    assert probability[QUEUE, 2, 216:222].mean() < 0.1
    assert probability[QUEUE, ABSENT].max() < 0.5
    assert probability[3:6, STOPPED, 214:220].mean() > 0.9


def test_a_saved_model_scores_the_last_week_as_the_fit_did(fitted):
    difference = scored(fitted.model, settings()) - fitted.probability
    assert np.abs(difference[:, -7:]).mean() < 0.002


@pytest.mark.parametrize(("name", "value"), [("persistence", "time and upstream"), ("early_or_late_min", 30)])
def test_a_retired_setting_is_accepted_with_a_note_and_changes_nothing(name, value, caplog):
    caplog.set_level("INFO")
    _note_retired.cache_clear()
    recorded = settings().as_tables()
    assert load_settings(overrides=recorded).as_tables() == recorded
    assert not caplog.text
    for _ in range(2):
        assert settings(**{name: value}).as_tables() == recorded
    assert caplog.text.count(f"sbrtf.{name} has no effect") == 1


@pytest.mark.parametrize(("days", "day"), [(5, 4), (6, 5), (7, 6), (14, 5)])
def test_a_short_record_does_not_learn_an_incident_and_is_warned_of(days, day, caplog):
    grid = crash(street(stations=8, days=days, noise=0.02), slice(2, 6), day, after=NOON + 12)
    fit = fit_in_sections(grid, load_settings(overrides={"sbrtf": {"burn_in": 60, "samples": 30}}))
    assert np.abs(fit.expected["speed"][2:6, day, NOON : NOON + 12] - 65).max() < 7
    assert ("can pass for normal" in caplog.text) == (days < 14)


def test_a_lone_sunday_does_not_inherit_the_saturdays_queue():
    grid = plant(street(stations=8, days=13, noise=0.02), slice(4, 8), [5, 12], NOON, NOON + 12, speed=25)
    fit = fit_in_sections(grid, load_settings(overrides={"sbrtf": {"burn_in": 60, "samples": 30}}))
    assert np.abs(fit.expected["speed"][4:8, 6, NOON : NOON + 12] - 65).max() < 7
