"""The fixed parts of a queue's score, from onsets given by hand."""

from dataclasses import replace

import pandas as pd
import pytest

from events.diagrams import day, diagram, options, put, recurrence
from events.street import NOON, PLAIN
from sbrtf_cli.events.scoring import score_queues


def scored(grid, score, live=False, probability=0.0, weights=PLAIN, **changes):
    """The queues, given one onset at station 1 at noon. Unless its cells are probable, none is gradual."""
    road = diagram(grid, probability=probability)
    onsets = pd.DataFrame({"station": [1], "time": NOON, "score": float(score), "live": live})
    return score_queues(road, recurrence(road), onsets, weights, options(**changes))[0]


def blocked(flow=400):
    return put(day(3), 1, 0, 12, speed=13, flow=flow)


@pytest.mark.parametrize(("score", "min_score", "grown"), [(-4.1, -3, 1), (-4.3, -3, 0), (-4.3, -5, 1)])
def test_an_onset_grows_a_queue_if_it_is_1_5_percent_likely_or_could_be_listed(score, min_score, grown):
    assert len(scored(blocked(), score, min_score=min_score)) == grown


@pytest.mark.parametrize(("flow", "added"), [(400, -0.72), (364, 0), (200, 1.44)])
def test_a_flow_drop_adds_to_the_score_from_9_percent_up_to_27(flow, added):
    assert scored(blocked(flow), 2)["score"].tolist() == pytest.approx([2 + added], abs=1e-4)


def test_a_live_queue_has_its_onsets_score_alone():
    found = scored(blocked(200), 2, live=True, weights=replace(PLAIN, queue=[3.0]))
    assert found["score"].tolist() == pytest.approx([2], abs=1e-4)


@pytest.mark.parametrize("intervals", [3, 100])
def test_a_queue_with_no_onset_is_listed_but_its_size_adds_nothing_to_its_score(intervals):
    (queue,) = scored(put(day(3), 1, 24, 24 + intervals, speed=13), -9, probability=1).itertuples()
    assert (queue.onset_score, queue.score) == pytest.approx((-7, -7 - 0.72), abs=1e-4)
    assert queue.listed


@pytest.mark.parametrize(("first", "onset_score"), [(-3, -5), (-4, -7)])
def test_a_gradual_queue_takes_the_score_of_an_onset_in_its_first_quarter_hour(first, onset_score):
    assert scored(put(day(3), 1, first, 12, speed=13), -5, probability=1)["onset_score"].tolist() == [onset_score]


@pytest.mark.parametrize(("score", "intervals", "listed"), [(-4, 3, True), (-4, 2, False), (-1.5, 2, True)])
def test_an_onsets_queue_is_listed_for_its_score_or_for_its_excess(score, intervals, listed):
    found = scored(put(day(3), 1, 0, intervals, speed=13), score)
    assert found[["listed", "gradual"]].to_numpy().tolist() == [[listed, False]]
