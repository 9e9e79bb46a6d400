"""Which cells an onset's queue takes."""

from dataclasses import replace

import pytest

from events.street import GONE, NOON, PLAIN, crash, found, listed, plant, rush_hours, street


@pytest.mark.parametrize(("pause", "events"), [(2, 1), (3, 2)])
def test_short_pauses_are_bridged(pause, events):
    grid = plant(crash(street(), after=NOON + 8), slice(4, 8), 2, NOON + 8 + pause, NOON + 20, speed=47)
    assert len(listed(grid, "start")) == events


def test_a_long_queue_runs_over_midnight():
    grid = crash(crash(street(), first=250, after=288), day=3, first=0, after=50)
    assert listed(grid, "duration_min") == [440]


def test_one_freely_flowing_station_separates_queues():
    assert listed(crash(crash(street(), slice(2, 5)), slice(6, 9)), "head_station") == ["s4", "s8"]


@pytest.mark.parametrize(("bridge_mi", "events"), [(2, 1), (1, 2)])
def test_too_much_unobserved_road_separates_queues(bridge_mi, events):
    grid = plant(crash(street(), slice(1, 10)), slice(4, 7), slice(None), 0, 288, **GONE)
    assert len(listed(grid, "start", bridge_mi=bridge_mi)) == events


def test_a_queue_that_grows_upstream_is_one_event():
    grid = street()
    for step in range(8):
        crash(grid, 9 - step, first=NOON + 5 * step, after=NOON + 45)
    assert listed(grid, "head_station", "max_queue_mi") == [["s9", 4]]


def test_a_queue_cannot_reach_upstream_faster_than_its_tail_travels():
    grid = plant(crash(street(stations=24), slice(20, 22)), slice(0, 20), 2, NOON, NOON + 6, speed=47)
    result = found(grid)
    cells = result.cells[result.cells["event_id"] == result.events["event_id"][0]]
    assert cells.groupby("timestamp").size().tolist()[:3] == [8, 11, 15]


def test_a_queue_does_not_take_what_later_slows_beyond_its_head():
    grid = plant(crash(street(), after=NOON + 12), slice(8, 12), 2, NOON + 6, NOON + 12, speed=52)
    result = found(grid)
    assert result.cells.query("event_id == @result.events.event_id[0]")["station"].max() == "s8"


def test_the_head_is_the_furthest_station_that_slowed_with_the_steepest_fall():
    grid = plant(crash(street(), slice(3, 6)), slice(6, 9), 2, NOON, NOON + 6, speed=46)
    assert set(found(grid).cells["station"]) == {f"s{number}" for number in range(3, 9)}


def test_a_queue_begins_before_its_steepest_fall_only_if_clearly_slow():
    assert listed(plant(crash(street()), 7, 2, NOON - 1, NOON, speed=57), "start") == ["12:00"]
    grid = plant(crash(street(), speed=5), 7, 2, NOON - 1, NOON, speed=30)
    only_steepest = replace(PLAIN, onset=[["slowdown_now", 0.85, "low", -9.0, 2.0]])
    assert listed(grid, "start", weights=only_steepest) == ["11:55"]


def test_a_crash_in_rush_hour_has_its_own_start_head_and_added_delay():
    normal = rush_hours(street(), slice(2, 10))
    grid = crash(rush_hours(street(), slice(2, 10)), slice(4, 7), first=212, after=218, speed=10)
    delay = pytest.approx(18 * 200 * 0.5 * (1 / 10 - 1 / 35), abs=0.05)
    assert listed(grid, "start", "end", "head_station", "delay_veh_h", normal=normal) == [
        ["17:40", "18:10", "s6", delay]
    ]


def test_a_usual_queue_that_came_early_is_not_charged_to_a_crash_inside_it():
    normal = rush_hours(street(), slice(2, 10))
    grid = plant(rush_hours(street(), slice(2, 10)), slice(2, 10), 2, 180, 200, speed=35)
    crash(grid, slice(4, 7), first=196, after=198, speed=10)
    delay = dict(listed(grid, "start", "delay_veh_h", normal=normal))["16:20"]
    assert delay == pytest.approx(6 * 200 * 0.5 * (1 / 10 - 1 / 35), rel=0.03)


def test_a_lighter_day_than_usual_adds_to_a_crashs_delay():
    normal = rush_hours(street(), slice(2, 10))
    grid = crash(plant(rush_hours(street(), slice(2, 10)), slice(2, 10), 2, 200, 230, speed=65), first=212, after=215)
    assert listed(grid, "delay_veh_h", normal=normal)[0] > 1.3 * 12 * 200 * 0.5 * (1 / 20 - 1 / 35)


def test_a_crashs_queue_does_not_run_on_through_a_heavy_day():
    grid = crash(street(), after=NOON + 6)
    plant(grid, slice(4, 8), 2, NOON + 6, NOON + 60, speed=52)
    assert listed(grid, "duration_min")[0] == 300
    plant(grid, slice(4, 8), slice(7, 11), NOON, NOON + 60, speed=50)
    assert found(grid).events["duration_min"][0] < 90


def two_crashes(later_min, speed=8):
    grid = crash(street(), slice(1, 10), after=NOON + 24, speed=30)
    return crash(grid, slice(3, 6), first=NOON + later_min // 5, after=NOON + 24, speed=speed)


def test_a_crash_in_an_earlier_crashs_queue_is_its_own_event_and_no_cell_is_shared():
    result = found(two_crashes(60))
    outer, inner = result.events.sort_values("start").itertuples()
    assert (inner.start.hour, inner.head_station, inner.within) == (13, "s5", outer.event_id)
    assert result.events["within"].isna().sum() == 1
    assert not result.cells.duplicated(["station", "timestamp"]).any()
    assert inner.delay_veh_h == pytest.approx(36 * 200 * 0.5 * (1 / 8 - 1 / 30), abs=0.1)


def test_an_onset_soon_after_a_queue_began_is_part_of_it():
    assert len(listed(two_crashes(30), "start")) == 2
    assert len(listed(two_crashes(30), "start", split_min=45)) == 1


def test_an_unlikely_onset_inside_a_queue_is_part_of_it():

    doubtful = replace(PLAIN, onset=[*PLAIN.onset, ["speed_before", 0.6, "high", -3.5, 0.0]])
    assert len(listed(two_crashes(60), "start", weights=doubtful)) == 1


def test_the_tail_of_a_queue_is_no_event_even_if_it_scores_higher():

    grid = crash(crash(street(), slice(7, 9), after=NOON + 12), 6, first=NOON + 5, after=NOON + 12)
    backwards = replace(
        PLAIN, onset=[["fall_now", 0.3, "low", -6.0, ["downstream_speed_before", 0.8, "high", 2.0, 0.5]]]
    )
    assert listed(grid, "start", "head_station", weights=backwards) == [["12:00", "s8"]]
