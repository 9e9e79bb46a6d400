import numpy as np
import pytest

from evaluate.scenes import at, record
from impact.planted import CELL_VEH_H, assessed, blank, columns, during, flows, planted, queue, speeds

# It reaches postmile 14 at 08:20, 13 at 08:40 and 12 at 09:00, and is gone at 10:00: 72 cells.
WEDGE = queue(15, at(1, "08:00"), 120, stations=4, step_min=20)
CRASH = record(at(1, "08:02"), 15.2, duration_min=120)


def roles(run, *records):
    return columns(assessed(run, *records).incidents, "role", "event_id", "primary_incident", "delay_veh_h")


def test_a_crash_is_charged_the_queue_that_it_began():
    found = assessed(planted(WEDGE), CRASH)
    shown = "role", "event_id", "delay_veh_h", "cost", "recovery_min", "delay_min_per_vehicle"
    assert columns(found.incidents, *shown) == [["cause", "e1", 240, 7200, 118, 6]]
    assert columns(found.events, "cause", "incident") == [["collision", "i1"]]


def test_a_crash_hours_into_an_unexplained_queue_is_charged_nothing():
    found = assessed(planted(queue(15, at(1, "08:00"), 480, stations=3)), record(at(1, "14:00"), 15))
    assert columns(found.incidents, "role", "event_id", "delay_veh_h", "cost") == [["in queue", "e1", 0, 0]]
    assert list(found.events["cause"]) == ["unexplained"]


@pytest.mark.parametrize("travel", [1, -1])
def test_a_role_comes_from_the_queues_real_extent(travel):
    def place(mile):
        return mile if travel > 0 else 27 - mile

    cases = [  # each has a day and a wedge of its own
        ("09:10", 12, "collision", "secondary"),
        ("09:10", 12, "hazard", "in queue"),
        ("08:45", 12, "collision", "none"),  # inside the queue's bounding box, before the queue got there
        ("09:10", 11, "collision", "none"),
        ("09:10", 16, "collision", "none"),
        ("10:07", 13, "collision", "secondary"),  # logged late
        ("10:12", 13, "collision", "none"),
    ]
    wedges, records, wanted = [], [], []
    for number, (clock, postmile, category, role) in enumerate(cases):
        day = 7 * number + 1
        wedges.append(queue(place(15), at(day, "08:00"), *WEDGE[2:-1]))
        records += record(at(day, "08:02"), place(15.2)), record(at(day, clock), place(postmile), category=category)
        primary = f"i{2 * number + 1}" if role == "secondary" else None
        wanted.append([role, None if role == "none" else f"e{number + 1}", primary, 0])
    assert roles(planted(*wedges, days=7 * len(cases), travel=travel), *records)[1::2] == wanted


def test_a_crash_past_the_first_is_not_in_its_queue_though_they_share_a_station():
    assert roles(planted(WEDGE), record(at(1, "08:02"), 14.6), record(at(1, "09:00"), 15.4))[1][0] == "in queue"


def test_a_crash_is_not_secondary_to_one_logged_after_it():
    found = roles(planted(WEDGE), record(at(1, "08:44"), 13), record(at(1, "08:46"), 15.2, duration_min=80))
    assert [row[2] for row in found] == [None, None]


def worsened(run):
    """From 09:30 to 10:00 a blockage at postmile 13 halves the flow there, and the speed."""
    speeds(run.grid)[3, during(1, "09:30", 30)] = 10
    flows(run.grid)[3:5, during(1, "09:30", 30)] = 50
    return run


def test_a_secondary_crash_has_the_delay_that_it_added_and_its_primary_the_rest():
    run = worsened(planted(WEDGE, queue(13, at(1, "09:30"), 30, within="e1")))
    found = assessed(run, CRASH, record(at(1, "09:33"), 13.1, duration_min=25)).incidents
    assert columns(found, "role", "event_id", "primary_incident") == [["cause", "e1", None], ["secondary", "e2", "i1"]]
    assert found["delay_veh_h"][1] == pytest.approx(6 * 50 * (1 / 10 - 1 / 20), rel=0.15)
    assert found["delay_veh_h"].sum() == pytest.approx(63 * CELL_VEH_H + 6 * 50 * (1 / 10 - 1 / 60), abs=0.05)


def test_a_late_logged_crash_is_placed_by_when_its_own_queue_began():
    run = planted(WEDGE, queue(13, at(1, "09:30"), 60))
    assert roles(run, CRASH, record(at(1, "09:50"), 13.1))[1][:3] == ["secondary", "e2", "i1"]


@pytest.mark.parametrize(("clock", "primary"), [("08:06", None), ("08:31", "i1")])
def test_a_secondary_crash_lies_where_the_queue_had_time_to_reach(clock, primary):
    run = planted(queue(17, at(1, "08:00"), 120, stations=8))
    assert roles(run, record(at(1, "08:02"), 17, duration_min=120), record(at(1, clock), 11))[1][2] == primary


def test_an_unexplained_event_inside_a_crashs_queue_is_still_that_queue():
    run = planted(WEDGE, queue(13, at(1, "08:45"), 70, within="e1"))
    assert roles(run, CRASH, record(at(1, "09:40"), 13))[1] == ["secondary", "e2", "i1", 0]


def test_a_crash_that_worsens_an_unexplained_queue_is_a_cause():
    run = worsened(planted(WEDGE, queue(13, at(1, "09:30"), 30, within="e1")))
    ((role, event, primary, delay),) = roles(run, record(at(1, "09:31"), 13, duration_min=30))
    assert (role, event, primary) == ("cause", "e2", None)
    assert delay == pytest.approx(15, rel=0.15)


def test_rush_hour_is_a_queue_too():
    run = planted()
    speeds(run.grid)[2, 288 + 96 : 288 + 108] = 44
    speeds(run.grid)[4, 288 + 96 : 288 + 108] = 46
    found = roles(run, record(at(1, "08:05"), 12), record(at(1, "08:30"), 12), record(at(1, "08:31"), 14))
    assert found == [["none", None, None, 0], ["in queue", None, None, 0], ["none", None, None, 0]]


def test_a_dead_station_is_spoken_for_by_its_neighbours():
    run = planted(queue(15, at(1, "08:00"), 120, stations=2))
    assert roles(blank(run, np.s_[2:4]), CRASH, record(at(1, "09:00"), 12.8))[1][0] == "secondary"


def test_incidents_where_nothing_was_observed_are_listed_and_marked():
    records = record(at(1, "08:00"), 19), record(at(2, "08:00"), 12), record(at(3, "08:00"), np.nan)
    found = assessed(blank(planted(), np.s_[:, 2]), *records, record(at(4, "08:00"), 17.9), record(at(9, "08:00"), 12))
    assert columns(found.incidents, "role", "observed") == [["none", False]] * 3 + [["none", True]]


def test_two_rows_for_one_crash_share_one_queue():
    found = assessed(planted(WEDGE), record(at(1, "08:01"), 15.1, category="hazard"), CRASH).incidents
    assert columns(found, "category", "role", "delay_veh_h", "also_logged_as") == [["collision", "cause", 240, "i2"]]


def test_any_row_of_a_crash_can_tie_it_to_its_queue():
    early = record(at(1, "07:35"), 15, source="TASAS")
    assert roles(planted(WEDGE), early, CRASH) == [["cause", "e1", None, 240]]


def test_an_incident_begins_only_the_larger_of_two_queues():
    found = assessed(planted(queue(14, at(1, "08:00"), 10), queue(15, at(1, "08:10"), 60)), CRASH)
    assert list(found.events["cause"]) == ["unexplained", "collision"]


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (record(at(1, "07:45"), 15.2, category="hazard"), "collision"),
        (record(at(1, "08:00"), 16.4, category="hazard"), "collision"),
        (record(at(1, "08:04"), 14.9, category="hazard", duration_min=120), "collision"),
        (record(at(1, "08:00"), 14.9, category="congestion"), "collision"),
    ],
)
def test_of_two_incidents_the_likelier_began_the_queue_and_it_is_charged_once(other, cause):
    found = assessed(planted(WEDGE), CRASH, other)
    assert list(found.events["cause"]) == [cause]
    assert found.incidents["delay_veh_h"].sum() == pytest.approx(240, abs=0.02)


def test_causes_take_their_turns_and_add_up():
    run = planted(
        *(queue(15, at(day, "08:00"), 5 * (day + 1)) for day in range(7)), holidays=["2024-01-01", "2024-01-03"]
    )
    works = {"planned": True, "category": "works", "duration_min": 1440 + 600}
    records = record(at(0, "08:00"), 15), record(at(0, "00:00"), 15, **works), record(at(6, "06:00"), 15, **works)
    found = assessed(run, *records, days=range(4))
    causes = ["collision", "lane closure", "holiday", "unexplained", "not logged", "not logged", "lane closure"]
    assert list(found.events["cause"]) == causes
    assert list(found.events["closure"].dropna()) == ["i2", "i3"]
    assert list(found.incidents["incident"]) == ["i1"]
    table = found.account.by_cause(30).set_index("cause")
    cells = {"not logged": 11, "lane closure": 9, "unexplained": 4, "holiday": 3, "collision": 1}
    assert (table["delay_veh_h"] / CELL_VEH_H).round().to_dict() == cells
    assert table["cost"].sum() == pytest.approx(28 * CELL_VEH_H * 30, abs=0.5)


@pytest.mark.parametrize("cut_off", ["by an outage", "by the end of the run"])
def test_no_recovery_is_given_for_a_queue_whose_end_was_not_seen(cut_off):
    run = planted(queue(15, at(1, "23:00"), 60), days=3 if cut_off == "by an outage" else 2)
    found = assessed(blank(run, np.s_[:, 2:]), record(at(1, "23:00"), 15))
    assert columns(found.incidents, "role", "recovery_min") == [["cause", None]]


def test_without_flow_delay_is_in_minutes_per_vehicle():
    found = assessed(planted(WEDGE, flow=False), CRASH, record(at(2, "08:00"), 15))
    assert columns(found.incidents, "delay_veh_h", "cost", "delay_min_per_vehicle") == [
        [None, None, 6],
        [None, None, 0],
    ]
    assert columns(found.account.by_cause(30), "delay_veh_h", "cost", "share") == [[None, None, 1]]
    assert found.months["non_recurrent_veh_h"].isna().all()
    assert "no flow" in found.notes[0]


def test_events_that_update_keeps_from_before_the_readings_have_causes_too():
    run = planted(queue(15, at(-7, "08:00"), 30), queue(15, at(-5, "08:00"), 30))
    found = assessed(run, record(at(-5, "08:00"), 15), days=range(-7, 7))
    assert list(found.events["cause"]) == ["holiday", "collision"]
    assert columns(found.incidents, "delay_veh_h", "delay_low_veh_h", "recovery_min") == [[20, 2, None]]
    assert columns(found.months, "month", "days_observed", "events", "non_recurrent_veh_h")[0] == [
        "2023-12",
        0,
        2,
        None,
    ]


def test_without_flow_the_larger_queue_is_the_longer_one():
    found = assessed(planted(queue(14, at(1, "08:00"), 10), queue(15, at(1, "08:10"), 60), flow=False), CRASH)
    assert list(found.events["cause"]) == ["unexplained", "collision"]


def test_of_two_closures_the_later_began_the_queue():
    closures = (record(at(1, clock), 15, planned=True, duration_min=600) for clock in ("02:00", "07:30"))
    assert list(assessed(planted(WEDGE), *closures).events["closure"]) == ["i2"]


def test_an_incident_from_just_before_the_run_is_listed_if_it_began_a_queue():
    found = assessed(
        planted(queue(15, at(0, "00:00"), 30)),
        record(at(-1, "23:50"), 15, duration_min=40),
        record(at(-1, "23:50"), 11),
    )
    assert columns(found.incidents, "postmile", "delay_veh_h") == [[15, 20]]


def test_a_queue_that_cleared_before_it_was_logged_took_no_time_to_recover():
    found = assessed(planted(queue(15, at(1, "08:00"), 15)), record(at(1, "08:25"), 15))
    assert columns(found.incidents, "role", "recovery_min") == [["cause", 0]]


def test_an_event_is_not_within_a_later_one():
    run = planted(queue(15, at(1, "08:00"), 120, within="e2"), queue(11, at(1, "09:00"), 30))
    assert list(assessed(run).events["recovered_at"]) == [at(1, "10:00"), at(1, "09:30")]


def test_minutes_per_vehicle_are_only_those_that_an_inner_event_added():
    run = planted(WEDGE, queue(13, at(1, "09:30"), 30, within="e1", delay_veh_h=5))
    assert assessed(run).events["delay_min_per_vehicle"][1] == 0.5
