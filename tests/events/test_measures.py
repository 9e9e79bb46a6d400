"""What the tables say of a queue."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from events.street import GONE, NOON, crash, found, listed, plant, rush_hours, street


@pytest.mark.parametrize(("travel", "head", "tail"), [(1, 53.5, 52.0), (-1, 46.5, 48.0)])
def test_a_queue_worked_out_on_paper(travel, head, tail):
    result = found(crash(crash(street(travel=travel), slice(5, 8)), 4, first=NOON))
    (event,) = result.events.itertuples()
    assert (event.start, event.end) == (pd.Timestamp("2023-04-05 12:00"), pd.Timestamp("2023-04-05 12:30"))
    assert (event.duration_min, event.head_postmile, event.tail_postmile, event.max_queue_mi) == (30, head, tail, 2)
    assert (event.min_speed_mph, event.expected_speed_mph) == (20, 65)
    assert event.delay_veh_h == pytest.approx(24 * 200 * 0.5 * (1 / 20 - 1 / 65), abs=0.05)
    assert (event.kind, event.severity, event.head_station, event.at_edge) == ("blockage", "moderate", "s7", False)
    assert (event.queued_mi, event.cut_off) == (2, False)
    assert result.cells["baseline_mph"].tolist() == [65] * 24
    assert set(result.cells["event_id"]) == {event.event_id}
    assert result.cells["delay_veh_h"].sum() == pytest.approx(event.delay_veh_h, abs=0.05)


def test_a_quiet_road_gives_empty_tables_with_their_columns():
    result = found(street())
    assert result.events.empty
    assert result.cells.empty
    assert list(result.events) == list(found(crash(street())).events)


def test_dead_stations_are_bridged_and_their_road_still_counts():
    grid = plant(crash(street(), slice(2, 9)), slice(4, 7), slice(None), 0, 288, **GONE)
    assert listed(grid, "delay_veh_h") == listed(crash(street(), slice(2, 9)), "delay_veh_h")
    assert not found(grid).cells["station"].isin(["s4", "s5", "s6"]).any()


def test_the_delay_is_split():
    delay = found(crash(rush_hours(street())), normal=rush_hours(street())).delay
    assert delay["non_recurrent_veh_h"] == pytest.approx(24 * 200 * 0.5 * (1 / 20 - 1 / 60), abs=0.05)
    assert delay["recurrent_veh_h"] == pytest.approx(10 * 3 * 30 * 400 * 0.5 * (1 / 35 - 1 / 60), abs=0.1)


def test_a_standstill_has_delay_though_nothing_passes():
    grid = plant(street(), slice(4, 6), 2, NOON, NOON + 6, speed=0, flow=0, occupancy=0.9)
    assert listed(grid, "delay_veh_h") == [pytest.approx(0.9 * 4 * 240 * 1 * 0.5)]


def test_a_queue_at_the_last_observed_station_is_at_the_edge():
    grid = plant(crash(street(), slice(7, 10)), slice(10, 12), 2, 0, 288, **GONE)
    ((at_edge, evidence),) = listed(grid, "at_edge", "evidence")
    assert at_edge
    assert evidence.endswith("Against: its cause may lie beyond the last station.")


def test_the_evidence_gives_the_measures_for_and_against():
    assert listed(crash(street()), "evidence") == [
        "For: speed fell 69% within 20 minutes; flow fell by 50% of capacity; "
        "its front stood where queues seldom have one."
    ]
    grid = plant(rush_hours(street()), slice(6, 9), 3, 210, 220, speed=15)
    assert listed(grid, "evidence", normal=rush_hours(street()))[0].endswith(
        "Against: flow held up as it formed; 100% of similar days have a queue here or just ahead at this time."
    )


def test_the_head_is_at_a_rare_front_and_not_at_the_usual_queue_draining_beyond_it():
    grid = plant(rush_hours(street(), slice(9, 10), NOON - 10, NOON + 10), 9, 2, NOON, NOON + 6, speed=20)
    assert (
        listed(
            crash(grid),
            "head_station",
            normal=rush_hours(street(), slice(9, 10), NOON - 10, NOON + 10),
            blockage_flow_drop=1e-9,
        )[0]
        == "s7"
    )


@pytest.mark.parametrize("variable", ["flow", "speed", "occupancy"])
@pytest.mark.parametrize("ranking", ["onset", "residual"])
def test_any_one_variable_finds_the_queue(variable, ranking):
    grid = crash(street(noise=0.01))
    grid = replace(grid, values={variable: grid.values[variable]})
    (event,) = found(grid, variables=[variable], ranking=ranking).events.itertuples()
    assert (event.duration_min, event.head_station) == (30, "s7")
    assert np.isnan(event.delay_veh_h)
    assert (event.score > 100) == (ranking == "residual")


def test_a_station_without_speed_takes_it_from_flow_and_occupancy():
    grid = crash(street(), speed=13, occupancy=0.2)
    whole = listed(grid, "head_station", "delay_veh_h")
    grid.values["speed"][1:] = np.nan
    assert listed(grid, "head_station", "delay_veh_h") == whole
    assert np.isnan(listed(grid, "min_speed_mph")[0])
