"""The limits and edge cases of causes, roles, monthly rates and travel times."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from evaluate.scenes import at, log_of, record
from events.street import PLAIN
from impact.planted import SETTINGS, assessed, blank, columns, planted, queue, speeds
from sbrtf_cli.errors import UsageError
from sbrtf_cli.impact import folder
from sbrtf_cli.impact.cost import price
from sbrtf_cli.impact.reliability import reliability, timed_trips
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.impact.wording import trend_sentence
from sbrtf_cli.matching import run_logs as logs
from sbrtf_cli.units import US


def test_an_incident_is_observed_half_a_mile_past_the_last_stations_road_or_if_it_began_a_queue():
    records = (record(at(day, "08:00"), postmile) for day, postmile in enumerate([17.95, 18.05, 18.5]))
    assert list(assessed(planted(queue(17, at(2, "08:00"), 30)), *records).incidents["observed"]) == [True, False, True]


def test_a_crash_is_in_the_queue_that_covered_it_last():
    run = planted(queue(15, at(1, "08:00"), 120, stations=2, step_min=60), queue(14, at(1, "07:00"), 120))
    assert columns(assessed(run, record(at(1, "09:02"), 14)).incidents, "role", "event_id") == [["in queue", "e1"]]


def test_an_incident_at_the_runs_start_is_not_in_a_queue_at_its_end():
    records = record(at(-30, "08:00"), 17), record(at(0, "00:00"), 17)
    assert list(assessed(planted(queue(17, at(6, "23:00"), 60)), *records).incidents["role"]) == ["none"]


def test_an_incident_far_from_every_station_is_in_no_queue():
    run = planted()
    speeds(run.grid)[:, :12] = 20
    assert list(assessed(run, record(at(0, "00:30"), 30)).incidents["role"]) == ["none"]


def test_low_flow_alone_does_not_show_that_an_incident_was_in_a_queue():
    run = planted()
    run.grid.values["flow"][2, 1] = 10
    run = replace(run, expected={"flow": run.expected["flow"]})
    assert list(assessed(run, record(at(1, "08:00"), 12)).incidents["role"]) == ["none"]


@pytest.mark.parametrize("dead", [2, 4])
def test_a_queue_beside_a_dead_station_covers_half_of_its_road(dead):
    assert set(RunTraffic.of(blank(planted(queue(13, at(1, "08:00"), 30)), dead)).cells["miles"]) == {1.5}


@pytest.mark.parametrize("unknown", ["event_id", "station"])
def test_cells_of_an_unknown_event_or_station_are_left_out(unknown):
    run = planted(queue(13, at(1, "08:00"), 30))
    run.cells.loc[0, unknown] = "gone"
    assert len(RunTraffic.of(run).cells) == 5


def january(run):
    return assessed(run).months.iloc[0]


def test_three_days_of_a_month_give_a_daily_rate():
    assert january(planted(queue(15, at(1, "08:00"), 5), days=3, flow=False))["daily_events"] == 0.33


def test_coverage_of_a_run_of_weekdays_is_a_share_of_the_months_weekdays():
    run = planted(days=5)
    run = replace(run, info=run.info | {"settings": SETTINGS | {"data": {"days": "weekdays"}}})
    assert january(run)["coverage"] == round(5 / 23, 3)


def test_where_only_weekdays_have_delay_five_of_them_amount_to_a_week():
    run = planted(days=12)
    run.grid.values["speed"][5, ~run.grid.weekend, 204:207] = 20
    assert january(run)["equivalent_days"] == 14


def test_a_full_day_is_set_by_the_best_tenth_of_the_days_with_readings():
    assert january(blank(planted(days=31, stations=2), np.s_[0, 2:]))["equivalent_days"] == 31 + 2
    assert january(blank(planted(days=31), np.s_[:, [6, 12, 13, 19, 20, 26, 27]]))["equivalent_days"] == 24


def test_a_rise_of_three_standard_errors_is_a_clear_trend():
    minutes = [30] * 31 + [(40, 70)[day // 7 % 2] for day in range(31, 60)]
    run = planted(*(queue(10, at(day, "08:00"), each) for day, each in enumerate(minutes)), days=60, stations=1)
    assert assessed(run).trend["clear"]


def test_a_daily_rate_under_ten_is_given_to_a_decimal():
    halves = {"earlier": {"months": ["2024-01"], "per_day": 9.4}, "later": {"months": ["2024-02"], "per_day": 10.4}}
    sentence = trend_sentence(halves | {"measure": "non_recurrent_veh_h", "clear": True}, US)
    assert "from 9.4 vehicle-hours a day in January 2024 to 10 in" in sentence


def morning(run):
    return reliability(*timed_trips(RunTraffic.of(run))).iloc[0]


def test_with_no_event_the_figures_without_events_are_the_same():
    run = planted(stations=2)
    speeds(run.grid)[:] = np.random.default_rng(0).uniform(10, 70, (2, 7 * 288))
    row = morning(run)
    assert (row["p95_without_events_min"], row["lottr_without_events"]) == (row["p95_min"], row["lottr"])


def test_two_stations_each_get_half_of_a_short_gap_between_them():
    run = blank(planted(stations=4), np.s_[1:3])
    speeds(run.grid)[0] = 30
    assert morning(run)["median_min"] == 2 * 2 + 2 * 1


def test_a_gap_with_no_neighbour_and_no_expected_speed_is_driven_at_free_flow():
    run = blank(planted(stations=12), np.s_[3:6, :5])
    run.expected["speed"][4] = np.nan
    assert morning(run)["median_min"] == 12


def test_a_run_whose_speeds_are_all_missing_has_no_trips():
    assert morning(blank(planted(), np.s_[:]))["trips"] == 0


def test_us_units_leave_a_table_as_it_is():
    assert list(US.convert(pd.DataFrame({"postmile": [1], "length_mi": 2}))) == ["postmile", "length_mi"]


def test_an_infinite_value_of_time_is_refused():
    with pytest.raises(UsageError, match="cannot be inf"):
        price(np.inf)


def test_the_summary_lists_the_ten_costliest_incidents(tmp_path, monkeypatch):
    starts = [at(1, f"{hour}:00") for hour in range(0, 22, 2)]
    run = planted(*(queue(15, start, 5 * number) for number, start in enumerate(starts, 1)))
    log = logs.CorridorLog.of(log_of(*(record(start, 15) for start in starts)).records, run.grid.days)
    monkeypatch.setattr(folder, "find_runs", lambda out: [out])
    monkeypatch.setattr(folder, "read_run", lambda _: run)
    monkeypatch.setattr(folder, "run_weights", lambda _: PLAIN)
    monkeypatch.setattr(logs.Logs, "of", lambda *_: log)
    assert [row["incident"] for row in folder.impact(tmp_path)["costliest"]] == [f"i{n}" for n in range(11, 1, -1)]


def test_a_run_that_names_no_store_has_no_log():
    assert logs.Logs(None).of(planted()).missing == logs.NO_STORE


def test_a_store_is_read_once_and_its_incidents_with_no_corridor_are_counted(tmp_path, monkeypatch):
    records = [pd.DataFrame({"corridor": ["I5-N", None, None], "planned": [False, False, True], "source": None})]
    monkeypatch.setattr(logs.Store, "open", lambda _: SimpleNamespace(incidents=records.pop))
    reader, run = logs.Logs(None), SimpleNamespace(info={"store": tmp_path})
    assert reader.store_of(run) is reader.store_of(run)
    assert reader.without_corridor() == 1
