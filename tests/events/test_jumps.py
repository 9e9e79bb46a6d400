"""A station that is slow alone."""

from dataclasses import replace

import pytest

from events.street import NOON, crash, found, plant, rush_hours, street

JUMP = {"speed": 25, "occupancy": 0.2}


def outcome(grid, **options):
    result = found(grid, **options)
    return len(result.events), result.faults["fault"].tolist()


@pytest.mark.parametrize("station", [0, 5])
def test_a_lone_station_is_a_fault_and_has_no_delay(station):
    grid = plant(street(), station, 2, NOON, NOON + 12, **JUMP)
    assert outcome(grid) == (0, ["lone jump"])
    assert found(grid).delay["total_veh_h"] == 0


@pytest.mark.parametrize(
    ("spacing", "length", "changes"),
    [(4, 12, {}), (0.5, 4, {}), (0.5, 12, {"flow": 360})],
    ids=["far", "brief", "choked"],
)
def test_it_is_a_queue_if_no_neighbour_need_have_seen_it(spacing, length, changes):
    assert outcome(plant(street(spacing=spacing), 5, 2, NOON, NOON + length, **JUMP | changes)) == (1, [])


def test_a_bottlenecks_own_short_queue_is_no_fault():
    assert outcome(rush_hours(street(), 5))[1] == []
    assert outcome(plant(rush_hours(street(), 5), 5, 2, 200, 230, speed=10))[1] == ["lone jump"]


@pytest.mark.parametrize(("speed", "wanted"), [(25, (0, ["lone jump"])), (10, (1, []))])
def test_with_speed_alone_a_crawl_is_believed(speed, wanted):
    grid = plant(street(), 5, 2, NOON, NOON + 12, speed=speed)
    assert outcome(replace(grid, values={"speed": grid.values["speed"]}), variables=["speed"]) == wanted


def test_a_lone_jump_stays_a_fault_when_a_queue_touches_it():
    grid = plant(crash(street(), slice(6, 9), first=NOON + 8, after=NOON + 14), 5, 2, NOON - 40, NOON + 12, **JUMP)
    result = found(grid)
    assert result.faults["fault"].tolist() == ["lone jump"]
    assert result.events[["duration_min", "head_station"]].to_numpy().tolist() == [[30, "s8"]]
