"""Which record began an event, and how surely."""

import pandas as pd
import pytest

from evaluate.scenes import at, log_of, record, road, run_of
from sbrtf_cli.evaluate import match_run
from sbrtf_cli.matching.attribution import attribute, beginning_records
from sbrtf_cli.matching.log import split_log


def queues(*starts, probability=0.5, kind="demand"):
    """Events of an hour at postmiles 13 to 15."""
    run = run_of(road(), *(([13, 14, 15], start, 60, 0) for start in starts))
    run.events["head_station"], run.events["incident_probability"], run.events["kind"] = "s15", probability, kind
    return run


def causes(run, *records):
    return attribute(run.grid, run.events, run.cells, split_log(log_of(*records).records)[0])


def named(run, *records):
    found = beginning_records(run.grid, run.events, run.cells, log_of(*records).records)
    return found["incident"].fillna("").tolist()


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        ({"start": at(1, "08:09")}, {"start": at(1, "08:20")}),
        ({"postmile": 15.5}, {"postmile": 14.5}),
        ({"postmile": 15.1}, {"postmile": 16}),
        ({"duration_min": 22}, {"duration_min": 5}),
        ({"category": "collision"}, {"category": "hazard"}),
        ({"category": "hazard"}, {"category": "congestion"}),
    ],
)
def test_the_lag_side_duration_and_category_each_weigh(better, worse):
    run = queues(at(1, "08:00"), probability=0.9)
    surer, other = (causes(run, record(at(1, "08:04"), 15) | each)["probability"][0] for each in (better, worse))
    assert surer > other


def test_the_longer_and_earlier_of_two_crashes_began_the_queue_but_not_surely():
    found = causes(
        queues(at(1, "08:00")), record(at(1, "08:02"), 15, duration_min=22), record(at(1, "08:13"), 15, duration_min=5)
    )
    assert found["incident"][0] == 0
    assert 0.7 < found["probability"][0] < 0.9


@pytest.mark.parametrize(("probability", "cause"), [(0.5, "i1"), (0.02, "")])
def test_a_poor_fit_needs_traffic_that_shows_an_incident(probability, cause):
    assert named(queues(at(1, "08:00"), probability=probability), record(at(1, "08:28"), 15)) == [cause]


def test_a_record_that_evaluate_counts_as_missed_is_no_cause():
    run, brief = queues(at(1, "08:00"), probability=0.99), record(at(1, "07:41"), 15, duration_min=1)
    assert match_run(run, log_of(brief)).incidents[["pinned", "event_id"]].fillna("").to_numpy().tolist() == [
        [True, ""]
    ]
    assert named(run, brief) == [""]


def test_a_log_that_is_always_late_is_weighed_by_its_own_lag():
    starts = [at(day, "08:00") for day in range(21)]
    late = [record(start + pd.Timedelta(minutes=25), 15) for start in starts]
    rivals = record(at(0, "08:02"), 15), late[0]
    assert named(queues(starts[0], probability=0.9), *rivals) == ["i1"]
    assert named(queues(*starts, probability=0.9), *rivals, *late[1:])[0] == "i2"


@pytest.mark.parametrize(
    ("words", "on_mainline"),
    [
        ({}, True),
        ({"facility": "Mainline", "closed_lanes": "#1, Left Shoulder"}, True),
        ({"description": "Right lane and shoulder closed"}, True),
        ({"facility": "On Ramp", "closed_lanes": "All"}, False),
        ({"facility": "Mainline", "closed_lanes": "Right Shoulder", "description": "Lane: Paving"}, False),
        ({"description": "Off-ramp closed for paving"}, False),
    ],
)
def test_a_ramp_or_shoulder_closure_is_a_cause_only_of_a_blockage(words, on_mainline):
    closure = record(at(1, "07:00"), 15, planned=True, duration_min=300) | words
    assert named(queues(at(1, "08:00")), closure) == ["i1" if on_mainline else ""]
    assert named(queues(at(1, "08:00"), kind="blockage"), closure) == ["i1"]
