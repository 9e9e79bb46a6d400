from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from events.street import NOON, found, plant, street
from sbrtf_cli.events.linking import widen

BLOCKED = {"speed": 20, "flow": 200, "occupancy": 0.3}
GONE = dict.fromkeys(BLOCKED, np.nan)


def crash(grid, stations=slice(4, 8), day=2, first=NOON, after=NOON + 6):
    plant(grid, stations, day, first, after, **BLOCKED)
    return grid


@pytest.mark.parametrize(("travel", "head", "tail"), [(1, 53.5, 52.0), (-1, 46.5, 48.0)])
def test_a_queue_worked_out_on_paper(travel, head, tail):
    result = found(crash(street(travel=travel)))
    (event,) = result.events.itertuples()
    assert (event.start, event.end) == (pd.Timestamp("2023-04-05 12:00"), pd.Timestamp("2023-04-05 12:30"))
    assert (event.duration_min, event.head_postmile, event.tail_postmile, event.max_queue_mi) == (30, head, tail, 2)
    assert (event.min_speed_mph, event.expected_speed_mph) == (20, 65)
    assert event.delay_veh_h == pytest.approx(24 * 200 * 0.5 * (1 / 20 - 1 / 65), abs=0.05)
    assert (event.kind, event.severity, event.head_station) == ("blockage", "moderate", "s7")
    assert len(result.cells) == 24
    assert set(result.cells["event_id"]) == {event.event_id}


def test_a_quiet_road_gives_empty_tables_with_their_columns():
    result = found(street())
    assert result.events.empty
    assert result.cells.empty
    assert list(result.events) == list(found(crash(street())).events)


@pytest.mark.parametrize(("pause", "events"), [(2, 1), (3, 2)])
def test_short_pauses_are_bridged(pause, events):
    assert len(found(crash(crash(street()), first=NOON + 6 + pause, after=NOON + 20)).events) == events


def test_a_queue_runs_over_midnight():
    grid = crash(crash(street(), first=285, after=288), day=3, first=0, after=3)
    assert found(grid).events["duration_min"].tolist() == [30]


def test_dead_stations_are_bridged_and_their_road_still_counts():
    whole = found(crash(street(), slice(2, 9))).events
    grid = crash(street(), slice(2, 9))
    plant(grid, slice(4, 7), slice(None), 0, 288, **GONE)
    result = found(grid)
    assert result.events["delay_veh_h"].tolist() == whole["delay_veh_h"].tolist()
    assert not result.cells["station"].isin(["s4", "s5", "s6"]).any()


def test_clear_road_separates_queues():
    assert len(found(crash(crash(street(), slice(1, 4)), slice(6, 9))).events) == 2


def test_queues_with_separate_heads_stay_two_when_they_meet():
    grid = crash(crash(street(), slice(1, 4), after=NOON + 20), slice(8, 10), first=NOON + 1, after=NOON + 20)
    crash(grid, slice(4, 8), first=NOON + 10, after=NOON + 20)
    assert sorted(found(grid).events["head_station"]) == ["s3", "s9"]
    assert len(found(grid, split_min=120).events) == 1


def test_a_queue_that_grows_upstream_is_one_event():
    grid = street()
    for step in range(8):
        crash(grid, 9 - step, first=NOON + 5 * step, after=NOON + 45)
    assert found(grid).events[["head_station", "max_queue_mi"]].to_numpy().tolist() == [["s9", 4]]


def rush_hours(grid):
    plant(grid, slice(6, 9), slice(0, 5), 200, 220, speed=35)
    plant(grid, slice(6, 9), slice(7, 12), 200, 220, speed=35)
    return grid


def test_rush_hour_is_no_event_even_when_it_reaches_further():
    grid = rush_hours(street())
    plant(grid, slice(2, 6), 3, 205, 215, speed=35)
    result = found(grid)
    assert result.events.empty
    assert result.faults.empty
    assert result.delay["recurrent_veh_h"] == result.delay["total_veh_h"] > 0


def test_a_blockage_in_rush_hour_begins_when_the_flow_is_choked():
    (start,) = found(crash(rush_hours(street()), slice(5, 9), first=212, after=220)).events["start"]
    assert pd.Timestamp("2023-04-05 17:20") <= start <= pd.Timestamp("2023-04-05 17:40")


def test_a_crawl_in_rush_hour_is_an_event_even_at_full_flow():
    grid = rush_hours(street())
    plant(grid, slice(6, 9), 3, 205, 215, speed=12)
    assert found(grid).events["min_speed_mph"].tolist() == [12]


def test_a_front_away_from_the_bottleneck_is_a_blockage_even_at_full_flow():
    grid = rush_hours(street())
    plant(grid, 8, 3, 208, 220, speed=65)
    plant(grid, slice(4, 8), 3, 208, 220, speed=28)
    (event,) = found(grid).events.itertuples()
    assert (event.kind, event.head_station) == ("blockage", "s7")


def test_flow_that_falls_as_rush_hour_clears_is_no_blockage():
    grid = rush_hours(street())
    plant(grid, slice(6, 9), 3, 205, 220, speed=28)
    plant(grid, slice(None), 3, 220, 240, flow=300)
    assert found(grid).events.empty


def test_the_delay_is_split():
    delay = found(crash(rush_hours(street()))).delay
    assert delay["non_recurrent_veh_h"] == pytest.approx(24 * 200 * 0.5 * (1 / 20 - 1 / 60), abs=0.05)
    assert delay["recurrent_veh_h"] == pytest.approx(10 * 3 * 20 * 400 * 0.5 * (1 / 35 - 1 / 60), abs=0.1)


def gradual(grid, day=2):
    plant(grid, slice(4, 8), day, NOON, NOON + 20, speed=np.linspace(58, 35, 20))
    return grid


def test_a_gradual_queue_at_full_flow_is_demand_and_ranks_below_a_crash():
    assert found(crash(gradual(street()), day=4)).events["kind"].tolist() == ["blockage", "demand"]


def test_on_a_holiday_a_sudden_queue_is_demand_unless_the_flow_is_choked():
    grid = street()
    plant(grid, slice(4, 8), 2, NOON, NOON + 6, speed=30)
    assert found(grid).events["kind"].tolist() == ["blockage"]
    assert found(grid, holidays=[2]).events["kind"].tolist() == ["demand"]
    assert found(crash(grid), holidays=[2]).events["kind"].tolist() == ["blockage"]


def test_a_slowdown_everywhere_at_once_is_corridor_wide():
    grid = street(stations=16)
    plant(grid, slice(None), 2, NOON, NOON + 24, speed=45)
    assert found(grid).events["kind"].tolist() == ["corridor-wide"]


@pytest.mark.parametrize(("spacing", "events", "faults"), [(0.5, 0, ["lone jump"]), (4, 1, [])])
def test_a_lone_station_is_a_fault_only_where_neighbours_would_have_seen_a_queue(spacing, events, faults):
    grid = street(spacing=spacing)
    plant(grid, 5, 2, NOON, NOON + 12, speed=25, occupancy=0.2)
    result = found(grid)
    assert (len(result.events), result.faults["fault"].tolist()) == (events, faults)
    assert (result.delay["total_veh_h"] > 0) == bool(events)


def test_a_lone_jump_stays_a_fault_when_a_queue_touches_it():
    grid = crash(street(), slice(6, 9), first=NOON + 8, after=NOON + 14)
    plant(grid, 5, 2, NOON - 40, NOON + 12, speed=25, occupancy=0.2)
    result = found(grid, split_min=600)
    assert result.faults["fault"].tolist() == ["lone jump"]
    assert result.events[["duration_min", "head_station"]].to_numpy().tolist() == [[30, "s8"]]


def test_a_standstill_has_delay_though_nothing_passes():
    grid = street()
    plant(grid, slice(4, 6), 2, NOON, NOON + 6, speed=0, flow=0, occupancy=0.9)
    assert found(grid).events["delay_veh_h"].tolist() == [pytest.approx(0.9 * 4 * 240 * 1 * 0.5)]


@pytest.mark.parametrize("variable", ["flow", "speed", "occupancy"])
@pytest.mark.parametrize("ranking", ["onset", "residual"])
def test_any_one_variable_finds_the_queue(variable, ranking):
    grid = crash(street(noise=0.01))
    grid = replace(grid, values={variable: grid.values[variable]})
    (event,) = found(grid, variables=[variable], ranking=ranking).events.itertuples()
    assert (event.duration_min, event.head_station) == (30, "s7")
    assert np.isnan(event.delay_veh_h)
    assert event.score > 0


def test_only_slow_cells_that_touch_a_core_join_it():
    core, slow = np.array([[0, 1, 0, 0, 0]], bool), np.array([[1, 0, 1, 0, 1]], bool)
    assert widen(core, slow).tolist() == [[True, True, True, False, False]]
