"""What an incident is charged, and its range, on roads where the answer can be worked out by hand."""

import numpy as np
import pytest

from evaluate.scenes import at, log_of, record
from impact.planted import CELL_VEH_H, assessed, blank, columns, during, flows, planted, queue, speeds
from sbrtf_cli.events.weights import Weights
from sbrtf_cli.impact.account import Account
from sbrtf_cli.impact.corridor import assess
from sbrtf_cli.impact.wording import chance_sentence, rough
from sbrtf_cli.matching.run_logs import CorridorLog


def slowed(run, day, clock, minutes, stations=slice(3, 6), mph=20, flow=None):
    """Slow these stations, the last of which is at postmile 15, with no event. `flow` passes it and those beyond."""
    speeds(run.grid)[stations, during(day, clock, minutes)] = mph
    if flow is not None:
        flows(run.grid)[5:, during(day, clock, minutes)] = flow
    return run


def crash(day=1, clock="08:03", minutes=30, postmile=15.2, **others):
    return record(at(day, clock), postmile, duration_min=minutes, **others)


def incident(run, *records, **options):
    return assessed(run, *(records or [crash()]), **options).incidents.iloc[0]


def width(row):
    return (row["delay_high_veh_h"] - row["delay_low_veh_h"]) / row["delay_veh_h"]


def standing():
    """An unexplained queue at 30 mph from 06:00 to 14:00, which halves its speed from 08:00 on."""
    run = slowed(planted(queue(15, at(1, "06:00"), 480, stations=3)), 1, "06:00", 120, mph=30)
    return slowed(run, 1, "08:00", 360, mph=15)


def test_a_queue_that_no_event_lists_is_charged_outside_the_events():
    found = assessed(slowed(planted(), 1, "08:00", 30), crash())
    assert columns(found.incidents, "role", "event_id", "began_queue", "delay_veh_h") == [["cause", None, False, 60]]
    assert columns(found.account.by_cause(30), "cause", "events", "delay_veh_h", "cost") == [["collision", 0, 60, 1800]]


def test_in_a_standing_queue_a_crash_that_held_nobody_back_is_charged_little():
    found = assessed(standing(), crash())
    assert found.incidents["delay_veh_h"][0] < 15  # of the 720 vehicle-hours that the slower hours added
    causes = found.account.by_cause(30).set_index("cause")["delay_veh_h"]
    assert 0 < found.events["charged_veh_h"][0] <= causes["collision"]
    assert causes["unexplained"] == pytest.approx(960 - found.events["charged_veh_h"][0], abs=0.02)


def test_the_charge_follows_the_vehicles_held_back_and_ends_when_they_leave():
    def charged(flow, afterwards=100):
        run = slowed(standing(), 1, "08:00", 30, mph=15, flow=flow)
        return incident(slowed(run, 1, "08:30", 30, mph=15, flow=afterwards))["delay_veh_h"]

    few, many, released = charged(88), charged(60), charged(60, afterwards=140)
    assert 2 * incident(standing())["delay_veh_h"] < few < many < 720 / 3
    assert released < 0.8 * many


@pytest.mark.parametrize(("flow", "likely"), [(60, True), (100, False)])
def test_in_a_standing_queue_a_fall_in_flow_alone_is_an_onset(flow, likely):
    run = slowed(slowed(planted(), 1, "06:00", 480), 1, "08:00", 30, mph=19, flow=flow)
    found = assess(
        run, CorridorLog.of(log_of(crash(clock="08:04")).records, run.grid.days), 30, Weights([-2.0], [], [])
    )
    assert (found.incidents["cause_probability"][0] > 0.5) == likely


def test_a_rest_of_under_a_vehicle_hour_goes_to_the_events_cause():
    found = assessed(planted(queue(15, at(1, "08:00"), 45)), crash(minutes=20))
    assert columns(found.account.by_cause(30), "cause", "delay_veh_h") == [["collision", 30]]


def test_a_queue_that_grows_long_after_the_road_was_cleared_is_not_the_incidents():
    run = slowed(slowed(planted(), 1, "08:00", 180, stations=5), 1, "09:30", 90, stations=slice(0, 5))
    assert 6 * CELL_VEH_H < incident(run)["delay_veh_h"] <= 36 * CELL_VEH_H


def test_a_flow_that_stays_cut_outweighs_a_log_that_says_that_the_road_was_clear():
    def charged(flow):
        run = planted()
        for number in range(5):
            slowed(
                run, 1, f"{8 + number // 2}:{number % 2 * 30:02d}", 150 - 30 * number, stations=5 - number, flow=flow
            )
        return incident(run, crash(minutes=5))["delay_veh_h"]

    assert charged(50) == pytest.approx(30 * CELL_VEH_H / 2 + 60 * CELL_VEH_H)
    assert charged(100) < 30 * CELL_VEH_H


def test_delay_that_similar_days_have_too_is_not_charged():
    run = planted()
    for day in range(7):
        slowed(run, day, "08:00", 30, mph=20 if day == 1 else 40)
    assert incident(run)["delay_veh_h"] == pytest.approx(18 * 100 * (1 / 20 - 1 / 40), rel=0.05)


def test_rivals_share_a_queue_by_their_probabilities():
    found = assessed(planted(queue(15, at(1, "08:00"), 30, stations=3)), crash(), crash(clock="08:14", postmile=14.8))
    first, second = found.incidents.to_dict("records")
    assert first["delay_veh_h"] + second["delay_veh_h"] == pytest.approx(60, abs=0.02)
    assert 0.1 < second["cause_probability"] < 0.4
    assert second["delay_veh_h"] / 60 == pytest.approx(second["cause_probability"], abs=0.01)
    assert (second["delay_low_veh_h"], second["began_queue"]) == (0, False)
    assert second["delay_high_veh_h"] > 40


def test_a_crash_that_an_earlier_ones_queue_reaches_takes_none_of_it():
    run = planted(queue(15, at(1, "08:00"), 120, stations=4, step_min=20))
    speeds(run.grid)[4, during(1, "08:20", 100)] = 30  # so that the tail seems to have a front at postmile 13
    found = assessed(run, crash(minutes=120), crash(clock="08:43", postmile=13)).incidents
    assert columns(found, "role", "delay_veh_h")[1] == ["secondary", 0]
    assert found["delay_high_veh_h"][1] > 0


def test_a_doubtful_queue_is_charged_in_proportion():
    row = incident(slowed(planted(), 1, "08:00", 30), crash(clock="08:25", category="congestion"))
    assert 0.5 < row["cause_probability"] < 0.9
    assert row["delay_veh_h"] == pytest.approx(60 * row["cause_probability"] / 0.97, rel=0.02)
    assert row["delay_low_veh_h"] == 0


def test_a_range_is_wider_where_less_is_known():
    def queued():
        return slowed(planted(), 1, "08:00", 30, stations=slice(1, 6), flow=40)

    unsteady = queued()
    for day in 0, 2, 3:
        slowed(unsteady, day, "06:00", 240, mph=[[60, 60, 60, 60, 60, 35] * 8] * 3)
        slowed(unsteady, day, "08:00", 30, stations=slice(1, 6), mph=25)
    plain = incident(queued())
    assert plain["delay_low_veh_h"] < plain["delay_veh_h"] < plain["delay_high_veh_h"]
    assert plain["cost_high"] == pytest.approx(30 * plain["delay_high_veh_h"])
    others = {
        "missing stations": blank(queued(), np.s_[2:4]),
        "past the first station": blank(queued(), np.s_[0]),
        "the readings stop": blank(queued(), np.s_[:, 1, 102:]),
        "similar days vary": unsteady,
    }
    assert [name for name, run in others.items() if not width(incident(run)) > 1.1 * width(plain)] == []


def test_an_uncharged_incident_has_a_range_only_in_a_queue_or_where_nothing_was_observed():
    run = slowed(blank(planted(), np.s_[:, 6]), 5, "12:00", 30)
    for day in range(5):
        slowed(run, day, "16:00", 240, mph=30 + 4 * np.sin(np.arange(48) * (day + 1) / 9))
    found = assessed(run, crash(1, "17:30"), crash(2, "03:00"), crash(5, "12:03"), crash(6)).incidents
    assert (found["delay_veh_h"] > 0).tolist() == [False, False, True, False]
    assert (found["delay_high_veh_h"] > 0).tolist() == [True, False, True, True]


def test_the_range_of_a_sum_is_narrower_than_the_sum_of_the_ranges():
    run = planted()
    for day in range(7):
        slowed(run, day, f"{6 + 2 * day}:00", 30)
    found = assessed(run, *(crash(day, f"{6 + 2 * day}:03") for day in range(7)))
    total = found.account.by_cause(30).iloc[0]
    assert total["delay_low_veh_h"] < total["delay_veh_h"] == 420 < total["delay_high_veh_h"]
    assert 0.25 < width(total) < 0.7 * width(found.incidents.sum(numeric_only=True))
    assert Account.pooled([found.account] * 2).total(30)["delay_high_veh_h"] == pytest.approx(
        2 * total["delay_high_veh_h"], abs=0.02
    )


def test_the_range_of_unexplained_delay_runs_from_a_heavy_day_to_the_unusual_delay_in_no_event():
    def total(run):
        return assessed(run).account.total(30)

    listed = queue(15, at(1, "08:00"), 30, stations=3)
    alone, heavy = total(planted(listed)), planted(listed)
    for day in 2, 3:
        slowed(heavy, day, "08:00", 30, mph=30)
    assert total(heavy)["delay_low_veh_h"] < 0.7 * alone["delay_low_veh_h"]
    assert total(slowed(planted(listed), 4, "12:00", 30))["delay_high_veh_h"] > 1.5 * alone["delay_high_veh_h"]


def test_chance_is_what_the_records_are_charged_at_similar_times():
    def by_chance(days):
        run = planted()
        for day in days:
            slowed(run, day, "08:00", 30, flow=50)
        run.expected["speed"][:, :, 96:102] = 59  # which marks 08:00 as the most similar time
        return assessed(run, crash()).account.charged(30)

    assert by_chance([1])["by_chance_veh_h"] == 0
    assert by_chance([0, 1, 2])["by_chance_veh_h"] > 0
    assert "about 25% as much" in chance_sentence({"delay_veh_h": 200, "by_chance_veh_h": 50})


def test_recovery_waits_for_the_usual_speed_though_the_charge_ends_sooner():
    assert incident(slowed(standing(), 1, "08:00", 30, mph=15, flow=60))["recovery_min"] == 357


def test_shares_are_of_the_logged_days_and_a_holiday_needs_no_log():
    run = planted(*(queue(15, at(day, f"{8 + day}:00"), 30) for day in (0, 1, 4, 5)), holidays=["2024-01-06"])
    table = assessed(run, crash(0), days=range(2)).account.by_cause(30)
    assert sorted(columns(table, "cause", "delay_veh_h", "share")) == [
        ["collision", 20, 0.5],
        ["holiday", 20, None],
        ["not logged", 20, None],
        ["unexplained", 20, 0.5],
    ]


@pytest.mark.parametrize(
    ("figures", "shown"),
    [
        ((2385.4, 1512, 3411), ("2,400", "1,500–3,400")),
        ((2385.4, 0, 9000), ("2,000", "0–9,000")),
        ((2385.4, 2380, 2390), ("2,390", "2,380–2,390")),
        ((31, 0, 5478), ("30", "0–5,000")),
        ((0, 0, 0), ("0", "")),
        ((0, 0, np.nan), ("0", "")),
    ],
)
def test_a_figure_has_no_digit_that_its_range_makes_meaningless(figures, shown):
    assert rough(*figures) == shown
