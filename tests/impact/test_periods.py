import numpy as np
import pandas as pd
import pytest

from evaluate.scenes import MONDAY, at, record
from impact.planted import assessed, planted, queue
from sbrtf_cli import api
from sbrtf_cli.impact.change import compare, in_units
from sbrtf_cli.impact.scope import Scope
from sbrtf_cli.impact.wording import change_figures, change_sentence
from sbrtf_cli.period import Period
from sbrtf_cli.units import METRIC

NO_TRIPS = pd.DataFrame(columns=["day", "period", "minutes"])


def test_periods_add_up_though_a_queue_and_its_record_lie_either_side_of_midnight():
    run = planted(queue(15, at(1, "23:55"), 60, stations=3), queue(13, at(3, "12:00"), 30, stations=2))
    periods = Period(), Period(last=at(1, "00:00")), Period(first=at(2, "00:00"))
    whole, *halves = (assessed(run, record(at(2, "00:02"), 15.2, duration_min=60), period=each) for each in periods)
    assert [each.account.total(30)["delay_veh_h"] for each in (whole, *halves)] == [160, 120, 40]
    assert [each.account.in_events_veh_h for each in halves] == pytest.approx([120, 40])
    assert [(len(each.events), len(each.incidents)) for each in halves] == [(1, 0), (1, 1)]
    assert halves[1].account.charged(30)["delay_high_veh_h"] == pytest.approx(0)
    assert set(halves[1].traffic.cells["event"]) == {0}
    for table, column in ("months", "non_recurrent_veh_h"), ("months", "events"), ("reliability", "trips"):
        assert sum(getattr(each, table)[column].sum() for each in halves) == pytest.approx(
            getattr(whole, table)[column].sum()
        )


def test_a_corridor_with_no_day_in_the_period_says_so():
    found = assessed(planted(queue(15, at(1, "08:00"), 60)), period=Period(at(30, "00:00")), change_on=at(40, "00:00"))
    assert found.notes == ["The run has no readings in this period."]
    assert found.account.total(30)["delay_veh_h"] == len(found.months) == found.change["clear"].sum() == 0


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ({"first_day": "03/04/2024"}, "Write it as 2024-01-31"),
        ({"first_day": "2024-03-20", "last_day": "2024-03-10"}, "Swap them"),
        ({"first_day": "2024-03-27"}, "from 2024-03-06 to 2024-03-26"),
        ({"change_on": "2024-03-12"}, "from 2024-03-13 to 2024-03-20"),
        ({"change_on": "2024-03-21"}, "from 2024-03-13 to 2024-03-20"),
        ({"change_on": "2024-03-15", "last_day": "2024-03-18"}, "Widen"),
    ],
)
def test_dates_that_make_no_sense_are_refused(detected, dates, message):
    with pytest.raises(api.UsageError, match=message):
        Scope.of(detected, **dates)


def changes(delay, change_day, seen=1.0, has_flow=True):
    """Compare these daily delays, which begin on a Monday."""
    days = pd.date_range(MONDAY, periods=len(delay))
    daily = pd.DataFrame(
        {"observed_share": seen, "logged": False, "non_recurrent_veh_h": 0 if has_flow else np.nan}, days
    )
    parts = pd.DataFrame({"day": days, "cause": "weather", "delay_veh_h": delay, "queue_mile_hours": delay})
    return compare(days[change_day], daily, parts, parts[:0], NO_TRIPS)


def noise(days, seed=0):
    return np.random.default_rng(seed).gamma(4, 25, days)


def test_a_halving_is_clear_and_is_said_with_its_caveat():
    table = changes(noise(168) * np.repeat([1, 0.5], 84), 84)
    overall, detail = table.to_dict("records")
    assert detail["change_low"] <= overall["change_low"] < -50 < overall["change_high"] < 0
    assert change_figures(overall)["verdict"] == "fell"
    assert "delay a day fell. Any other difference could be noise. Seasons" in change_sentence([overall], "2024-03-25")


def test_the_mix_of_weekdays_and_gaps_in_the_readings_are_no_change():
    seen = np.where(np.arange(28) < 12, 1, 0.6)
    seen[20] = 0.1
    delay = np.tile([70.0] * 5 + [0, 0], 4) * seen
    delay[20] = 500
    row = changes(delay, 12, seen).iloc[0]
    assert (row["before"], row["after"], row["days_after"], row["clear"]) == (50, 50, 15, False)


def test_runs_of_bad_days_are_seldom_called_a_change():
    clear = [changes(noise(16, seed).repeat(7), 56)["clear"][0] for seed in range(20)]
    assert sum(clear) <= 2


def test_a_calm_week_is_judged_by_how_much_the_other_weeks_vary():
    assert not changes(np.r_[np.full(7, 40), noise(15).repeat(7)], 7)["clear"].any()


def test_too_few_days_give_no_range():
    row = changes(noise(14), 7, np.arange(14) > 3).iloc[0]
    assert change_figures(row)["verdict"] == "too few days"


def test_without_flow_the_queues_extent_is_compared_in_the_chosen_units():
    row = in_units(changes(np.full(14, 10.0), 7, has_flow=False), METRIC).iloc[0]
    assert (row["measure"], row["before"], row["unit"]) == ("queueing a day", 16.093, "km-hours")
