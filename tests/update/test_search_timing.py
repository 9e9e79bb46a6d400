"""A search is due when a queue's excess could list it."""

import numpy as np
import pytest

from events.diagrams import FREE, day, diagram, put, recurrence
from events.street import GONE, NOON
from sbrtf_cli.settings import load_settings
from sbrtf_cli.update import search_timing


@pytest.fixture
def due(monkeypatch):
    """Whether a search is due after this interval from noon, apart from the onsets' scores."""
    monkeypatch.setattr(search_timing, "_has_likely_onset", lambda *_: False)

    def after(now, grid, normal=None, scheduled=False):
        monkeypatch.setattr(search_timing, "_is_scheduled", lambda *_: scheduled)
        road, age = diagram(put(grid, slice(None), now + 1, 144, **GONE), normal=normal), NOON + now - np.arange(288)
        return search_timing.search_is_due(road, recurrence(road), age == 0, age <= 12, load_settings())

    return after


@pytest.mark.parametrize(("now", "wanted"), [(1, False), (2, True), (3, False)])
def test_a_search_is_due_when_new_cells_make_the_excess_large_enough(due, now, wanted):
    assert due(now, put(day(1), 0, 0, 3, speed=13)) == wanted


def test_a_search_is_due_though_the_speed_was_expected_since_an_onsets_baseline_may_be_faster(due):
    grid, normal = (put(day(1), 0, 0, 3, speed=13) for _ in range(2))
    assert due(2, grid, normal)


@pytest.mark.parametrize(("between_mph", "wanted"), [(55, True), (FREE, False)])
def test_a_search_is_due_when_slightly_slow_cells_join_two_old_parts_into_a_large_queue(due, between_mph, wanted):
    grid = put(put(day(7), [0, 6], 0, 50, speed=55), [0, 6], 0, 2, speed=13)
    assert due(49, put(grid, slice(1, 6), 49, 50, speed=between_mph)) == wanted


@pytest.mark.parametrize(("now", "wanted"), [(12, True), (13, False)])
def test_any_excess_is_searched_on_the_half_hour_until_it_settles(due, now, wanted):
    assert due(now, put(day(1), 0, 0, 1, speed=40), scheduled=True) == wanted
