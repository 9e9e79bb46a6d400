from dataclasses import replace

import numpy as np
import pytest

from evaluate.scenes import at
from impact.planted import SETTINGS, assessed, blank, columns, planted, queue
from sbrtf_cli.impact.wording import trend_sentence
from sbrtf_cli.units import US


def daily_queues(days, minutes=lambda day: 30, skip=()):
    """An event of 20 vehicle-hours each morning, and a recurrent queue of 10 each evening, both at postmile 15."""
    run = planted(*(queue(15, at(day, "08:00"), minutes(day)) for day in range(days) if day not in skip), days=days)
    run.grid.values["speed"][5, :, 204:207] = run.expected["speed"][5, :, 204:207] = 20
    return run


def test_a_part_month_keeps_its_daily_rate_and_stays_out_of_the_trend():
    found = assessed(daily_queues(41))
    names = "month", "days_observed", "events", "recurrent_veh_h", "non_recurrent_veh_h", "daily_non_recurrent_veh_h"
    assert columns(found.months, *names, "complete") == [
        ["2024-01", 31, 31, 310, 620, 20, True],
        ["2024-02", 10, 10, 100, 200, 20, False],
    ]
    assert found.trend is None


@pytest.mark.parametrize("lost", [np.s_[:, 31:45], np.s_[3:, 31:45], np.s_[:, 31:45, 72:240]])
def test_an_outage_of_the_feed_the_bottleneck_or_the_daytime_is_no_improvement(lost):
    months = assessed(blank(daily_queues(60, skip=range(31, 45)), lost)).months
    assert columns(months, "daily_non_recurrent_veh_h", "equivalent_days", "complete") == [
        [20, 31, True],
        [20, 15, False],
    ]


def test_two_days_of_a_month_give_no_daily_rate():
    assert columns(assessed(daily_queues(33)).months, "non_recurrent_veh_h", "daily_events")[1] == [40, None]


def test_losing_the_nights_costs_no_coverage():
    assert list(assessed(blank(daily_queues(60), np.s_[:, 31:, :84])).months["coverage"]) == [1, 1]


def test_a_month_with_no_readings_has_no_delay_rather_than_none():
    months = assessed(blank(daily_queues(62, skip=range(31, 60)), np.s_[:, 31:60])).months
    assert columns(months, "days_observed", "non_recurrent_veh_h", "daily_events")[1] == [0, None, None]


def test_a_run_of_weekdays_is_complete_without_weekends():
    weekends = [day for day in range(31) if day % 7 >= 5]
    run = blank(daily_queues(31, skip=weekends), np.s_[:, weekends])
    run = replace(run, info=run.info | {"settings": SETTINGS | {"data": {"days": "weekdays"}}})
    assert columns(assessed(run).months, "coverage", "daily_non_recurrent_veh_h") == [[1, 20]]


@pytest.mark.parametrize(
    ("minutes", "words"),
    [
        (lambda day: 30 if day < 31 else 60, "rose from 20 vehicle-hours a day in January 2024 to 40 in February 2024"),
        (lambda day: 60 if day < 31 else 30, "fell from 40"),
        (lambda day: 240 if 35 <= day < 40 else 30, "no clear trend"),
    ],
)
def test_one_bad_week_is_no_trend(minutes, words):
    assert words in trend_sentence(assessed(daily_queues(60, minutes)).trend, US)


@pytest.mark.parametrize(("days", "complete"), [(24, False), (25, True)])
def test_a_month_is_complete_at_four_fifths(days, complete):
    assert list(assessed(daily_queues(days)).months["complete"]) == [complete]


def test_a_station_that_is_mostly_dead_does_not_become_the_norm():
    run = daily_queues(31)
    run.grid.values["speed"][0, :, 204:207] = 20
    assert columns(assessed(blank(run, np.s_[0, 7:])).months, "equivalent_days") == [[7 + 24 * 0.75]]


def test_non_recurrent_delay_counts_from_the_reference_speed_and_never_exceeds_the_events():
    fast = planted(queue(15, at(1, "08:00"), 30, delay_veh_h=22.5))
    fast.expected["speed"][:] = 80
    charged_less = planted(queue(15, at(1, "08:00"), 30, delay_veh_h=5))
    splits = [columns(assessed(run).months, "recurrent_veh_h", "non_recurrent_veh_h") for run in (fast, charged_less)]
    assert splits == [[[0, 20]], [[15, 5]]]
