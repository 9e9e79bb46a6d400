"""Heavy demand, weather and special events."""

import pandas as pd
import pytest

from evaluate.scenes import at, record
from impact.planted import assessed, columns, during, flows, planted, queue
from sbrtf_cli import api
from sbrtf_cli.impact.demand import heavy_demand
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.matching.attribution import attribute_conditions
from sbrtf_cli.store import Store
from sbrtf_cli.store.incident_roads import covers

QUEUE = queue(15, at(1, "08:00"), 60, stations=3)


def with_flows(arriving, leaving, usual, capacity, kind="demand"):
    """The road carries 100 vehicles an interval, but for that morning and a day at its `capacity`."""
    run = planted((*QUEUE[:-1], {"kind": kind}))
    morning = during(1, "07:00", 120)
    flows(run.grid)[:, morning] = arriving
    flows(run.grid)[5, morning] = leaving
    flows(run.grid)[:, during(3, "00:00", 600)] = capacity
    run.expected["flow"].reshape(8, -1)[:, morning] = usual
    return run


@pytest.mark.parametrize(
    ("flow", "heavy"),
    [
        ((112, 112, 100, 200), True),
        ((108, 108, 100, 200), False),
        ((172, 172, 175, 200), True),
        ((168, 168, 170, 200), False),
        ((172, 172, 185, 200), False),
        ((112, 84, 100, 200), False),
        ((112, 112, 100, 200, "blockage"), False),
        ((100, 100, 100, 100), False),
    ],
)
def test_demand_is_heavy_above_the_usual_flow_or_near_capacity_unless_the_road_is_blocked(flow, heavy):
    assert list(heavy_demand(RunTraffic.of(with_flows(*flow)))) == [heavy]


def spells(*rows):
    return pd.DataFrame([(at(1, clock), *rest) for clock, *rest in rows], columns=["start", "duration_min", "category"])


@pytest.mark.parametrize(
    ("rows", "chosen"),
    [
        ([("07:00", 65, "rain")], 0),
        ([("07:00", 60, "rain")], -1),
        ([("08:25", 10, "rain")], 0),
        ([("08:35", 600, "rain")], -1),
        ([("08:35", 600, "rain"), ("07:00", 120, "concert"), ("00:00", 1440, "snow")], 1),
    ],
)
def test_a_queue_belongs_to_the_shortest_spell_that_it_begins_in(rows, chosen):
    events = pd.DataFrame({"start": [at(1, "08:00")], "end": at(1, "09:00")})
    assert list(attribute_conditions(events, spells(*rows))) == [chosen]


def test_a_long_queue_belongs_to_a_spell_that_holds_half_of_it():
    events = pd.DataFrame({"start": [at(1, "06:00"), at(1, "07:00")], "end": at(1, "09:00")})
    assert list(attribute_conditions(events, spells(("08:00", 600, "rain")))) == [-1, 0]


@pytest.mark.parametrize(("rows", "cause"), [([], "heavy demand"), ([("07:00", 120, "concert")], "special event")])
def test_a_record_goes_before_heavy_demand(rows, cause):
    found = assessed(with_flows(112, 112, 100, 200), conditions=spells(*rows))
    assert list(found.account.by_cause(30)["cause"]) == [cause]


def test_a_crash_in_the_rain_keeps_its_charge():
    found = assessed(
        planted(QUEUE), record(at(1, "08:02"), 15.2, duration_min=60), conditions=spells(("07:00", 300, "rain"))
    )
    assert columns(found.events, "cause", "other_cause", "charged_veh_h") == [["collision", "weather", 120]]


def test_weather_is_stored_apart_from_the_log_and_reaches_impact(sbrtf, out, tables, tmp_path):
    (tmp_path / "weather.csv").write_text(
        "start,end,corridor,type\n2024-03-21,2024-03-21,all,Heavy rain\n"
        "2024-03-14 10:00,2024-03-14 12:00,I5,special event\n2024-03-14 10:00,2024-03-14 12:00,A7-N,fog\n"
    )
    result = sbrtf("ingest", tables / "stations.csv", tmp_path / "weather.csv", "--store", tmp_path / "store")
    assert "on roads without stations: 1 (A7-N)" in result.stderr
    with Store.open(tmp_path / "store") as store:
        assert store.incidents().empty
        assert store.log_days().empty
        assert covers(store.conditions(), "I5-S").sum() == 2
    assert api.export("incidents", tmp_path / "store", tmp_path / "log.csv") == 3
    causes = {row["cause"]: row["events"] for row in api.impact(out, store=tmp_path / "store")["causes"]}
    assert causes == {"not logged": 1, "weather": 1, "special event": 1}


@pytest.mark.parametrize(
    ("row", "message"), [("2024-03-14 12:00,collision", "needs a position"), ("2024-03-14 09:00,fog", "no length")]
)
def test_only_a_spell_of_weather_or_a_special_event_may_lack_a_position(tmp_path, row, message):
    (tmp_path / "a.csv").write_text(f"start,end,type\n2024-03-14 10:00,2024-03-14 12:00,rain\n2024-03-14 10:00,{row}\n")
    with pytest.raises(api.BadFileError, match=f"line 3: .*{message}"):
        api.ingest(tmp_path / "a.csv", tmp_path / "store")


def test_a_car_fire_that_was_stored_as_a_breakdown_is_read_as_a_fire(tmp_path):
    (tmp_path / "a.csv").write_text(
        "start,corridor,position_mi,type,source,description\n2024-03-14 10:00,I5-N,3,breakdown,CHP,CFIRE-Car Fire\n"
    )
    api.ingest(tmp_path / "a.csv", tmp_path / "store")
    assert list(Store.open(tmp_path / "store").incidents()["category"]) == ["fire"]
