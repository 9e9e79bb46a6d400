import numpy as np
import pandas as pd
import pytest

from evaluate.scenes import at, log_of, record, road, run_of
from sbrtf_cli.evaluate import Filters, Tolerances, curve, match_run, summarize


def figures(run, log, **options):
    return summarize([match_run(run, log, **options)])


def detected(grid, queue, incident, **tolerances):
    return figures(run_of(grid, queue), log_of(incident), tolerances=Tolerances(**tolerances))["detected"] == 1


@pytest.mark.parametrize("travel", [1, -1])
@pytest.mark.parametrize(("ahead_mi", "found"), [(1.6, True), (1.65, False), (0, True), (-0.6, True), (-0.65, False)])
def test_a_queue_matches_further_upstream_than_downstream(travel, ahead_mi, found):
    incident = record(at(1, "08:00"), 14 + travel * ahead_mi)
    assert detected(road(travel=travel), ([14], at(1, "08:00"), 10, 1), incident) == found


@pytest.mark.parametrize(("clock", "found"), [("07:40", False), ("07:45", True), ("08:35", True), ("08:40", False)])
def test_a_queue_matches_from_just_before_to_just_after(clock, found):
    assert detected(road(), ([14], at(1, clock), 5, 1), record(at(1, "08:02"), 14)) == found


def test_a_long_segment_matches_anywhere_along_it():
    grid, queue = road(spacing=10, length=10), ([30], at(1, "08:00"), 10, 1)
    found = [detected(grid, queue, record(at(1, "08:00"), mile)) for mile in (24.4, 25.2, 34.9, 36.4, 36.6)]
    assert found == [False, True, True, True, False]


@pytest.mark.parametrize("duration", [np.nan, 0, -30])
def test_a_record_without_a_usable_duration_keeps_its_margins(duration):
    incident = record(at(1, "08:00"), 14, duration_min=duration)
    assert detected(road(), ([14], at(1, "08:15"), 5, 1), incident)
    assert not detected(road(), ([14], at(1, "08:20"), 5, 1), incident)


def test_a_record_left_open_all_day_is_capped():
    scene = road(), ([14], at(1, "17:00"), 30, 1), record(at(1, "08:00"), 14, duration_min=900)
    assert not detected(*scene)
    assert detected(*scene, max_duration_min=900)


def test_hourly_data_matches_the_hour_that_holds_the_incident():
    assert detected(road(interval=60), ([14], at(1, "08:00"), 60, 1), record(at(1, "08:40"), 14, duration_min=0))


def test_a_window_at_the_end_of_the_data_does_not_run_into_the_next_station():
    assert not detected(road(), ([15], at(0, "00:00"), 30, 1), record(at(20, "23:55"), 14))


def test_an_event_matches_by_its_cells_and_not_by_its_bounding_box():
    run = run_of(road(), ([10], at(1, "08:00"), 10, 1), ([16], at(1, "10:00"), 10, 1))
    run.cells["event_id"] = "e1"
    assert figures(run, log_of(record(at(1, "08:00"), 16)))["detected"] == 0


@pytest.fixture
def scene():
    run = run_of(
        road(),
        ([13, 14], at(1, "08:05"), 30, 9),  # i1
        ([11], at(2, "17:00"), 20, 7),  # nothing
        ([16], at(3, "11:50"), 20, 5),  # i2
        ([14], at(8, "08:00"), 20, 5),  # nothing, but i1 a week on
        ([12], at(4, "23:00"), 60, 3),  # the closure
    )
    log = log_of(
        record(at(1, "08:02"), 14.2),
        record(at(3, "12:00"), 16, category="hazard"),
        record(at(5, "03:00"), 12, category="hazard"),
        record(at(9, "15:00"), 15),
        record(at(4, "20:00"), 17, end_postmile=12.0, duration_min=480, planned=True, category="works"),
        record(at(2, "17:00"), 11, corridor="I5-S"),
    )
    return run, log


def test_figures_worked_out_by_hand(scene):
    got = figures(*scene)
    wanted = {"recorded": 4, "detected": 2, "missed": 2, "accuracy": 0.5, "chance": 1 / 8, "skill": 3 / 7}
    wanted |= {"events": 5, "matched_events": 2, "planned_events": 1, "false_positives": 2, "precision": 0.5}
    wanted |= {"false_positives_per_corridor_day": 2 / 21, "flagged_share": 36 / (8 * 21 * 288)}
    wanted |= {"mean_time_to_detect_min": (8 - 5) / 2}
    assert {name: got[name] for name in wanted} == pytest.approx(wanted)
    assert {name: each["chance"] for name, each in got["by_category"].items()} == {"collision": 0.25, "hazard": 0}


def test_each_event_has_its_outcome_and_a_planned_one_its_closure(scene):
    events = match_run(*scene).events
    assert list(events["outcome"]) == ["matched", "false_positive", "matched", "false_positive", "planned"]
    assert list(events["closure"].fillna("")) == ["", "", "", "", "i5"]


def test_an_incident_outranks_a_closure():
    log = log_of(
        record(at(1, "08:00"), 14, planned=True),
        record(at(1, "07:00"), 14, duration_min=90),
        record(at(1, "08:10"), 15),
    )
    matches = match_run(run_of(road(), ([14], at(1, "08:00"), 30, 1)), log)
    assert matches.events.loc[0, ["outcome", "closure"]].fillna("").tolist() == ["matched", ""]
    assert list(matches.incidents["event_id"]) == ["e1", "e1"]


def test_of_two_closures_an_event_names_the_one_that_began_nearest_its_start():
    log = log_of(*(record(at(1, clock), 14, planned=True, duration_min=90) for clock in ("07:00", "08:10")))
    assert list(match_run(run_of(road(), ([14], at(1, "08:00"), 30, 1)), log).events["closure"]) == ["i2"]


def test_the_curve_admits_events_by_falling_score(scene):
    points = curve([match_run(*scene)])
    assert list(points["min_score"]) == [np.inf, 9, 7, 5, 3]
    assert list(points["false_positives"]) == [0, 0, 1, 2, 2]
    assert list(points["accuracy"]) == [0, 0.25, 0.25, 0.5, 0.5]
    assert list(points["chance"]) == [0, 0, 0, 0.125, 0.125]


def test_an_event_that_a_filtered_incident_explains_is_no_false_positive(scene):
    got = figures(*scene, filters=Filters(categories=["Collision"]))
    assert (got["recorded"], got["detected"], got["false_positives"], got["left_out"]["filtered"]) == (2, 1, 2, 2)


def test_a_detector_that_flags_every_rush_hour_has_no_skill():
    run = run_of(road(), *(([14], at(day, "08:00"), 60, 1) for day in range(21)))
    got = figures(run, log_of(record(at(1, "08:10"), 14), record(at(10, "13:00"), 14)))
    assert (got["accuracy"], got["chance"], got["skill"]) == (0.5, 0.5, 0)


def test_chance_ignores_moves_into_an_outage():
    grid = road()
    grid.values["speed"][:, 14:] = np.nan
    assert figures(run_of(grid, ([14], at(8, "08:00"), 20, 1)), log_of(record(at(1, "08:00"), 14)))["chance"] == 1


def test_one_week_has_no_chance_level():
    assert figures(run_of(road(days=7)), log_of(record(at(1, "08:00"), 14)))["chance"] is None


def test_every_record_is_scored_or_left_out_with_a_reason():
    grid = road()
    grid.values["speed"][:, 2] = np.nan
    grid.values["speed"][:3] = np.nan
    log = log_of(
        record(at(1, "08:00"), 14),
        record(at(1, "08:03"), 14),
        record(at(2, "12:00"), 14),
        record(at(3, "12:00"), 11),
        record(at(4, "12:00"), 40),
        record(at(5, "12:00"), np.nan),
        record(at(15, "12:00"), 14),
        record(at(30, "12:00"), 14),
        days=range(14),
    )
    matches = match_run(run_of(grid, ([14], at(16, "08:00"), 20, 1)), log)
    reasons = ["repeat", "unobserved", "unobserved", "no_station", "no_position", "outside_dates", "outside_dates"]
    assert list(matches.left_out["reason"]) == reasons
    got = summarize([matches])
    assert (got["recorded"], got["corridor_days"], got["false_positives"], got["unscored_events"]) == (1, 13, 0, 1)


def test_no_events_and_no_records_give_no_figures_rather_than_zeros():
    matches = match_run(run_of(road()), log_of())
    got = summarize([matches])
    assert (got["recorded"], got["accuracy"], got["precision"], got["false_positives"]) == (0, None, None, 0)
    assert len(curve([matches])) == 1


def test_congestion_is_a_fall_in_raw_speed_whatever_was_detected():
    grid = road()
    speed = grid.values["speed"]
    speed[4, 1, 97] = 49  # a fall of 16 mph for five minutes
    speed[4, 2, 97:103] = 52  # too small
    speed[4, 3, 60:120] = 20  # slow already
    speed[4, 4, 110:120] = 20  # too late
    speed[7, 5, 97:103] = 20  # too far downstream
    speed[3, 6, 97:100] = 20  # upstream, for a quarter of an hour
    log = log_of(*(record(at(day, "08:00"), 14, duration_min=100) for day in range(1, 7)))
    assert list(match_run(run_of(grid), log).incidents["congested"]) == [True, False, False, False, False, True]
    longer = match_run(run_of(grid), log, Tolerances(congested_min=10))
    assert list(longer.incidents["congested"]) == [False] * 5 + [True]
    got = figures(run_of(grid, ([14], at(1, "08:05"), 5, 1)), log)
    assert (got["accuracy"], got["congested"]["accuracy"]) == (1 / 6, 1 / 2)


def test_a_run_without_speed_borrows_it_or_gives_no_congested_figure():
    speeds, flows = road(), road()
    speeds.values["speed"][4, 1, 97] = 30
    flows.values["flow"] = flows.values.pop("speed")
    log = log_of(record(at(1, "08:00"), 14))
    assert figures(run_of(flows), log)["congested"] is None
    assert figures(run_of(flows), log, speeds=speeds)["congested"]["recorded"] == 1


def test_matches_agree_with_a_cell_by_cell_search():
    rng = np.random.default_rng(3)
    grid = road(days=3, spacing=0.7, length=0.5, travel=-1)
    miles = grid.stations["postmile"].to_numpy()
    starts = at(0, "00:00") + pd.to_timedelta(rng.choice(140, 60, replace=False) * 30, "min")
    run = run_of(grid, *((rng.choice(miles, 2, replace=False), start, 15, rng.random()) for start in starts))
    times = at(0, "00:00") + pd.to_timedelta(rng.integers(0, 3 * 86400, 150), "s")
    log = log_of(*(record(time, rng.uniform(10, 15), duration_min=rng.uniform(0, 200)) for time in times))
    incidents = match_run(run, log).incidents
    cells = run.cells.merge(grid.stations).merge(run.events)
    for incident in incidents.itertuples():
        minutes = (cells["timestamp"] - incident.start).dt.total_seconds() / 60
        behind = cells["postmile"] - incident.postmile
        near = (minutes > -20) & (minutes <= min(incident.duration_min, 120) + 15) & behind.between(-0.75, 1.75)
        assert incident.score == pytest.approx(cells.loc[near, "score"].max(), nan_ok=True)
    assert 30 < incidents["score"].count() < len(incidents) - 30
