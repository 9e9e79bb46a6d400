"""The times that an incident's is compared with."""

import numpy as np
import pytest

from evaluate.scenes import at, log_of, record
from impact.planted import during, planted, speeds
from sbrtf_cli.impact.similar import SIMILAR_TIMES, SimilarTimes
from sbrtf_cli.impact.traffic import RunTraffic

DAY = 288


def similar(run, time, *records):
    incidents = log_of(record(at(0, "00:00"), 90), *records).records
    return SimilarTimes(RunTraffic.of(run), incidents, run.grid.days).of(3, time).tolist()


def test_they_are_the_same_time_on_other_days_of_the_same_type_first():
    weekdays = [day for day in range(35) if day % 7 < 5 and day != 1]
    assert similar(planted(days=35), DAY + 100) == [day * DAY + 100 for day in weekdays[:SIMILAR_TIMES]]


def test_a_day_with_the_same_queue_at_another_time_comes_first_and_one_with_an_incident_is_left_out():
    run = planted(days=35)
    for day, clock in (1, "08:00"), (8, "09:00"), (9, "08:00"):
        speeds(run.grid)[3, during(day, clock, 30)] = 20
    found = similar(run, during(1, "08:30", 5).start, record(at(9, "06:30"), 13, duration_min=240))
    assert found[0] == during(8, "09:30", 5).start
    assert not set(found) & set(range(DAY * 9 + 78, DAY * 9 + 115))


@pytest.mark.parametrize("time", [DAY + 1, 2 * DAY - 1])
def test_few_days_give_several_times_each_across_midnight_and_none_beyond_the_readings(time):
    found = np.array(similar(planted(days=3), time))
    assert len(set(found)) == len(found) == 9 + 5
    assert found.min() >= 0 and found.max() < 3 * DAY
