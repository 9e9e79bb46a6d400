"""The pinned match, calibration, and usual queues."""

from dataclasses import replace

import pytest

from evaluate.scenes import at, log_of, record, road, run_of
from sbrtf_cli.evaluate import match_run, summarize


def figures(run, *records):
    return summarize([match_run(run, log_of(*records))])


@pytest.mark.parametrize(
    ("logged", "pinned"),
    [("11:39", 0), ("11:40", 1), ("12:30", 1), ("12:31", 0)],
    ids=["early", "first", "last", "late"],
)
def test_an_incident_is_pinned_only_if_the_event_begins_at_it(logged, pinned):
    found = figures(run_of(road(), ([13], at(1, "12:00"), 120, 1)), record(at(1, logged), 13))
    assert (found["detected"], found["pinned"]["detected"]) == (1, pinned)


def test_a_queue_that_only_later_reaches_an_incident_does_not_pin_it():
    run = run_of(road(), ([16], at(1, "12:00"), 60, 1), ([12], at(1, "12:15"), 45, 1))
    run = replace(run, events=run.events[:1], cells=run.cells.assign(event_id="e1"))
    found = figures(run, record(at(1, "12:10"), 12))
    assert (found["detected"], found["pinned"]["detected"]) == (1, 0)


def test_the_pinned_match_has_its_own_chance_level():
    queues = [([13], at(1, "12:00"), 30, 1), ([13], at(8, "12:00"), 30, 1), ([13], at(15, "10:00"), 180, 1)]
    found = figures(run_of(road(), *queues), record(at(1, "12:00"), 13))
    assert (found["chance"], found["pinned"]["chance"]) == (1, 0.5)


def test_calibration_sets_stated_against_observed_and_leaves_closures_out():
    run = run_of(road(), *(([13], at(day, "12:00"), 30, 1) for day in range(6)))
    run = replace(run, events=run.events.assign(incident_probability=[0.9, 0.7, 0.5, 0.3, 0.1, 0.99]))
    closure = record(at(5, "09:00"), 13, planned=True, duration_min=300)
    found = figures(run, record(at(0, "12:00"), 13), record(at(2, "12:00"), 13), closure)["calibration"]
    assert (found["events"], found["stated"], found["observed"]) == (5, 0.5, 0.4)
    assert found["gap"] == pytest.approx((0.1 + 0.7 + 0.5 + 0.3 + 0.1) / 5)


def test_incidents_are_split_by_whether_a_queue_is_usual_there():
    grid = road()
    grid.values["speed"][3, ~grid.weekend, 200:220] = 30
    run = run_of(grid, ([13], at(1, "17:00"), 30, 1))
    incidents = record(at(1, "17:00"), 13), record(at(5, "17:00"), 13), record(at(2, "17:00"), 16)
    found = figures(run, *incidents)["usual_queues"]
    assert [(side["recorded"], side["detected"]) for side in found.values()] == [(1, 1), (2, 0)]
