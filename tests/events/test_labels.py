"""A queue's kind, evidence, severity and id, from measurements given by hand."""

import numpy as np
import pandas as pd
import pytest

from events.diagrams import day, diagram, options
from sbrtf_cli.events.evidence import explain
from sbrtf_cli.events.kinds import classify
from sbrtf_cli.events.table import event_tables

MILD = {"score": -1, "fall": 0.1, "flow_drop": 0, "front": 0, "forming_mi": 1, "forming_stations": 3, "rebound": 0}
MILD |= {"front_rarity": 0, "queue_share": 0, "slowdown_ahead": 0, "at_edge": False, "live": False}
MILD |= {"flow_fall": 0, "flow_rise": 0, "peak_flow_drop": 0, "start_unseen": False, "end_unseen": False}
FLOW_FELL = {"flow_fall": 0.05, "flow_drop": 0.05}


@pytest.mark.parametrize(
    ("kind", "enough", "too_little"),
    [
        ("corridor-wide", {"forming_mi": 5.1, "forming_stations": 4}, {"forming_mi": 5, "forming_stations": 3}),
        ("corridor-wide", {"forming_mi": 5.1, "forming_stations": 4}, {"start_unseen": True}),
        ("blockage", {"fall": 0.7, "front": 0.15, "score": -1.5}, {"score": -1.6}),
        ("blockage", {"score": 0}, {"score": -0.1}),
        ("blockage", {"fall": 0.7, "front": 0.15}, {"fall": 0.69, "front": 0.14}),
        ("blockage", {"fall": 0.3, "flow_drop": 0.12, "front": 0.15}, {"fall": 0.29, "flow_drop": 0.11, "front": 0.14}),
    ],
)
def test_a_kind_needs_every_one_of_its_conditions(kind, enough, too_little):
    queues = pd.DataFrame([MILD | enough, *(MILD | enough | {name: low} for name, low in too_little.items())])
    assert classify(queues, 5, options()).tolist() == [kind] + ["demand"] * len(too_little)


@pytest.mark.parametrize(
    ("phrase", "enough", "too_little"),
    [
        ("speed fell 15% within", {"fall": 0.15}, {"fall": 0.14, "start_unseen": True}),
        ("fell gradually", {"fall": 0.14}, {"fall": 0.15, "start_unseen": True}),
        ("fell gradually", {}, {"fall": np.nan}),
        ("flow fell by 5%", FLOW_FELL, {"flow_fall": 0.04, "flow_drop": 0.04}),
        ("flow fell by 20%", FLOW_FELL | {"flow_fall": 0.2}, {"flow_fall": np.nan}),
        ("flow held up", {"flow_fall": 0.04, "peak_flow_drop": 0.09}, {"flow_fall": 0.05, "peak_flow_drop": 0.1}),
        ("flow held up", {}, {"flow_fall": np.nan}),
        (
            "flow rebounded",
            FLOW_FELL | {"flow_rise": 0.05, "rebound": 0.05},
            {"flow_fall": 0.04, "flow_drop": 0.04, "flow_rise": 0.04, "rebound": 0.04, "end_unseen": True},
        ),
        ("where queues seldom have one", {"front_rarity": 0.9}, {"front_rarity": 0.89}),
        ("ran faster just past", {"front": 0.15}, {"front": 0.14, "front_rarity": 0.9}),
        ("already slower than usual", {"slowdown_ahead": 0.15}, {"slowdown_ahead": 0.14}),
        ("21% of similar days", {"queue_share": 0.21}, {"queue_share": 0.2}),
        ("beyond the last station", {"at_edge": True}, {"at_edge": False}),
        ("The readings begin inside it", {"start_unseen": True}, {"start_unseen": False}),
        ("The readings end inside it", {"end_unseen": True}, {"end_unseen": False, "live": True}),
        ("Still forming", {"end_unseen": True, "live": True}, {"end_unseen": False, "live": False}),
    ],
)
def test_evidence_is_given_only_if_it_is_notable(phrase, enough, too_little):
    queues = pd.DataFrame([MILD | enough, *(MILD | enough | {name: low} for name, low in too_little.items())])
    assert explain(queues, options()).str.contains(phrase).tolist() == [True] + [False] * len(too_little)


def table(**columns):
    """The events of queues that all begin at the same place and time."""
    figures = ["max_queue_mi", "min_speed_mph", "expected_speed_mph", "delay_veh_h", "mile_hours", "probability"]
    usual = dict.fromkeys([*figures, "queued_mi", "score", "incident_probability"], 0.123456)
    usual |= {"first": 0, "head": 0, "tail": 0, "duration_min": 5, "kind": "demand", "within": np.nan}
    queues = pd.DataFrame(
        usual | {"at_edge": False, "evidence": "", "start_unseen": False, "end_unseen": False} | columns
    )
    cells = pd.DataFrame({"queue": queues.index, "station": 0, "time": 0, "delay": 0.0, "baseline_mph": 65.0})
    return event_tables(diagram(day(1)), queues, cells)[0]


@pytest.mark.parametrize(
    "sizes",
    [
        {"delay_veh_h": [9, 10, 99, 100, 999, 1000]},
        {"delay_veh_h": np.nan, "mile_hours": [0.24, 0.25, 2.4, 2.5, 24, 25]},
    ],
)
def test_severity_goes_by_delay_or_else_by_mile_hours(sizes):
    assert table(**sizes)["severity"].tolist() == ["minor", "moderate", "moderate", "major", "major", "severe"]


def test_two_queues_with_one_start_and_head_get_different_ids():
    assert table(score=[1, 2])["event_id"].tolist() == ["SR1-N-20230403-0000-s0", "SR1-N-20230403-0000-s0-2"]


def test_the_table_is_rounded():
    row = table(tail=[0]).iloc[0]
    assert row[["max_queue_mi", "probability", "incident_probability", "score"]].tolist() == [
        0.12,
        0.123,
        0.123,
        0.1235,
    ]


def test_an_event_is_cut_off_if_its_start_or_its_end_is_unseen():
    assert table(start_unseen=[False, True, False], end_unseen=[False, False, True])["cut_off"].tolist() == [
        False,
        True,
        True,
    ]


def test_a_queue_is_never_longer_than_the_road_that_it_affects():
    assert table(queued_mi=[1.234, 3], max_queue_mi=2)["queued_mi"].tolist() == [1.23, 2]
