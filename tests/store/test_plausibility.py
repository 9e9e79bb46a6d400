"""What cannot be so gets a warning, and following the warning gives the right values."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from read.samples import observations, station_day, write
from sbrtf_cli.store import BadFileError, Store, ingest
from sbrtf_cli.tensors.assemble import read_grid
from sbrtf_cli.tensors.plausibility import warn_of_implausible
from sbrtf_cli.tensors.screening import screen

pytestmark = pytest.mark.usefixtures("warnings_only")

STATIONS = pd.DataFrame({"station": list("ABC"), "corridor": "I5-N", "position_mi": [1, 2, 3], "lanes": 4})
HOURS = [9.2, 13.5, 30, 41.7, 52, 58.4, 79, 83.3, 99.9, 111, 122.6, 129]
LOG = pd.DataFrame({"start": pd.Timestamp("2024-03-04") + pd.to_timedelta(HOURS, "h"), "position_mi": 2.3})
LOG = LOG.assign(incident=LOG.index, corridor="I5-N")


def traffic():
    """Six days in which each logged incident slows station B for 40 minutes."""
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-03-04", periods=6 * 288, freq="5min")
    rows = pd.MultiIndex.from_product([STATIONS["station"], times], names=["station", "timestamp"]).to_frame(
        index=False
    )
    slow = np.any([rows["timestamp"].between(start, start + pd.Timedelta("40min")) for start in LOG["start"]], axis=0)
    speed = np.where(slow & (rows["station"] == "B"), 25, 65) + rng.normal(0, 2, len(rows)).round(1)
    return rows.assign(flow=4.0 * rng.integers(60, 140, len(rows)), speed_mph=speed)


TRAFFIC = traffic()


@pytest.fixture
def load(tmp_path, store, caplog):
    """Ingest the three tables, some of them changed, and give the warnings."""

    def run(options=None, **changed):
        for name, table in ({"traffic": TRAFFIC, "stations": STATIONS, "log": LOG} | changed).items():
            write(tmp_path / "files" / f"{name}.csv", table.to_csv(index=False))
        caplog.clear()
        ingest(tmp_path / "files", store, **options or {})
        return caplog.text

    return run


@pytest.fixture
def before_fitting(store, caplog):
    def run(change=lambda grid: grid):
        caplog.clear()
        grid = change(read_grid(Store.open(store), "I5-N"))
        warn_of_implausible(grid, *screen(grid))
        return caplog.text

    return run


def is_right(store):
    found = observations(store)
    measures = ["flow", "speed_mph"]
    return found["timestamp"].tolist() == TRAFFIC["timestamp"].tolist() and np.allclose(
        found[measures], TRAFFIC[measures]
    )


def test_right_tables_raise_nothing(load, before_fitting, store):
    assert (load(), before_fitting(), is_right(store)) == ("", "", True)


@pytest.mark.parametrize(
    ("column", "factor", "remedy", "stations"),
    [
        ("flow", 12, "flow_vph", STATIONS),
        ("flow", 12, "flow_vph", STATIONS.drop(columns="lanes")),
        ("speed_mph", 1.609344, "speed_kmh", STATIONS),
    ],
    ids=["veh/h", "veh/h and no lanes", "km/h"],
)
def test_wrong_units(load, before_fitting, store, column, factor, remedy, stations):
    wrong = TRAFFIC.assign(**{column: TRAFFIC[column] * factor})
    assert remedy in load(traffic=wrong, stations=stations)
    assert remedy in before_fitting()
    assert load(traffic=wrong.rename(columns={column: remedy}), stations=stations) == ""
    assert is_right(store)


def by_day(table):
    """Make the traffic light at night."""
    return table.assign(flow=table["flow"].where(table["timestamp"].dt.hour > 4, 40))


def with_coordinates(stations):
    return stations.assign(latitude=[40, 40.0145, 40.029], longitude=-100)


def on_a_twelve_hour_clock(table, column):
    return table.assign(**{column: table[column].dt.strftime("%Y-%m-%d %I:%M")})


KM = 1.609344
MANY = pd.concat([LOG, LOG.assign(incident=LOG.index + 20, start=LOG["start"] + pd.Timedelta(hours=7))])
HOURLY = TRAFFIC[TRAFFIC["timestamp"].dt.minute == 0]
WEEKS = pd.concat([HOURLY, HOURLY.assign(timestamp=HOURLY["timestamp"] + pd.Timedelta(days=6))])
UNLIKELY = {
    "km/h at 80": ("speed_kmh", {"traffic": TRAFFIC.assign(speed_mph=TRAFFIC["speed_mph"] + 15)}),
    "m/s": ("in m/s", {"traffic": TRAFFIC.assign(speed_mph=TRAFFIC["speed_mph"] * 0.447)}),
    "counts as a rate": (
        "name the column flow,",
        {"traffic": TRAFFIC.rename(columns={"flow": "flow_vph"}), "stations": STATIONS},
    ),
    "utc": (
        "lightest around 09:00",
        {"traffic": by_day(TRAFFIC).assign(timestamp=TRAFFIC["timestamp"] + pd.Timedelta(hours=8))},
    ),
    "first hour": ("between 00:00 and 00:59", {"traffic": TRAFFIC[TRAFFIC["timestamp"].dt.hour == 0]}),
    "working hours": (
        "AM and PM",
        {"traffic": on_a_twelve_hour_clock(TRAFFIC[TRAFFIC["timestamp"].dt.hour.between(7, 18)], "timestamp")},
    ),
    "log's afternoons": ("AM and PM", {"log": on_a_twelve_hour_clock(MANY, "start")}),
    "metres": ("spacing is about 1,000 miles", {"stations": STATIONS.assign(position_mi=[1000, 2000, 3000])}),
    "crowded": ("spacing is about 0.001 miles", {"stations": STATIONS.assign(position_mi=[2.001, 2.002, 2.003])}),
    "lengths": ("for length_km", {"stations": STATIONS.assign(length_km=1600)}),
    "km as miles": (
        "call them position_km",
        {"stations": with_coordinates(STATIONS).assign(position_mi=[1, 1 + KM, 1 + 2 * KM])},
    ),
    "miles as km": (
        "call them position_mi",
        {"stations": with_coordinates(STATIONS).rename(columns={"position_mi": "position_km"})},
    ),
    "log in metres": ("divide them by 1,000", {"log": LOG.assign(position_mi=2300)}),
    "log in km": (
        "call them position_km",
        {"stations": STATIONS.assign(position_mi=[51, 52, 53]), "log": LOG.assign(position_mi=52.3 * KM)},
    ),
    "another year": (
        "Check the years",
        {"traffic": WEEKS, "log": LOG.assign(start=pd.date_range("2023-03-04 08:00", periods=12))},
    ),
}


@pytest.mark.parametrize("name", UNLIKELY)
def test_what_is_unlikely_gets_its_likely_cause(store, caplog, name):
    cause, changed = UNLIKELY[name]
    others = {"traffic": HOURLY, "stations": STATIONS} if "log" in changed else {}
    ingest((others | changed).values(), store)
    assert cause in caplog.text


def test_a_log_on_another_road_is_doubted_once_and_can_be_translated(store, caplog, tmp_path):
    log = LOG[:8].drop(columns="corridor").assign(freeway="Ringway", direction="N")
    ingest([HOURLY, STATIONS, log[:7]], store)
    assert "It has RINGWAY-N, and the readings are on I5-N" in caplog.text
    caplog.clear()
    ingest(log, store)
    ingest(log, store, columns=write(tmp_path / "m.toml", 'table = "incidents"\n[values.freeway]\nRINGWAY = "I5"'))
    assert (caplog.text, len(Store.open(store).incidents("I5-N"))) == ("", 8)


def test_usual_days_and_coordinates_raise_nothing(load):
    assert load(traffic=by_day(TRAFFIC), stations=with_coordinates(STATIONS)) == ""


def test_a_feed_from_a_fast_road_is_doubted_only_once(store, caplog):
    fast = TRAFFIC.assign(speed_mph=TRAFFIC["speed_mph"] + 15)
    ingest(fast[fast["timestamp"] < "2024-03-07"], store)
    ingest(fast[fast["timestamp"] >= "2024-03-07"], store)
    assert caplog.text.count("speed_kmh") == 1


def test_a_fixed_layout_is_checked_too(put, caplog):
    put(station_day(speed=104))
    assert "the usual speed is 104 mph" in caplog.text


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"flow": 40_000 + TRAFFIC["flow"].cumsum()}, "flows are over 30,000"),
        ({"occupancy_pct": TRAFFIC["flow"]}, "occupancies are over 100%"),
        ({"flow": TRAFFIC["speed_mph"], "speed_mph": TRAFFIC["flow"]}, "speeds are over 120 mph"),
    ],
)
def test_what_cannot_be_traffic_is_refused(store, changed, cause):
    with pytest.raises(BadFileError, match=cause):
        ingest(TRAFFIC.assign(**changed), store)


def test_the_lanes_set_what_a_road_can_carry(load):
    assert "flow_vph" in load(stations=STATIONS.assign(lanes=1))


def test_miles_under_a_heading_in_kilometres(load, store):
    assert "call them speed_mph" in load(traffic=TRAFFIC.rename(columns={"speed_mph": "speed_kmh"}))
    assert (load(), is_right(store)) == ("", True)


def test_lanes_given_as_stations(load, before_fitting, store):
    lanes = {
        "traffic": pd.concat(TRAFFIC.assign(station=TRAFFIC["station"] + n, flow=TRAFFIC["flow"] / 4) for n in "1234"),
        "stations": pd.concat(STATIONS.assign(station=STATIONS["station"] + n, lanes=1) for n in "1234"),
    }
    assert "--combine-lanes" in load(**lanes)
    assert "--combine-lanes" in before_fitting()
    before = Store.open(store).revision
    assert (load({"combine_lanes": True}, **lanes), before_fitting(), is_right(store)) == ("", "", True)
    combined = Store.open(store)
    assert combined.stations()[["station", "lanes"]].values.tolist() == [["A1", 4], ["B1", 4], ["C1", 4]]
    assert (combined.stations_with_data("I5-N"), len(combined.days("I5-N", before))) == (["A1", "B1", "C1"], 6)
    load({"combine_lanes": False}, **lanes)
    assert len(observations(store)) == 4 * len(TRAFFIC)


def test_whole_stations_at_one_position_are_not_lanes(load):
    assert load(stations=pd.concat([STATIONS, STATIONS.assign(station=list("DEF"))])) == ""


def test_unmarked_utc_traffic_beside_a_local_log(load, store, tmp_path):
    utc = TRAFFIC.assign(timestamp=TRAFFIC["timestamp"] + pd.Timedelta(hours=8))
    assert "8 h behind the traffic's" in load(traffic=utc)
    mapping = write(tmp_path / "m.toml", 'table = "observations"\ntimezone = "UTC"')
    assert load({"timezone": "America/Los_Angeles", "columns": mapping}, traffic=utc) == ""
    assert is_right(store)


def test_a_log_that_comes_later_is_checked_too(load):
    load(log=LOG[:0])
    assert "3 h ahead of the traffic's" in load(log=LOG.assign(start=LOG["start"] + pd.Timedelta(hours=3)))


def test_a_log_that_spells_its_road_otherwise(load, store):
    assert "incidents on US5-N, which has no stations" in load(log=LOG.assign(corridor="US-5 N"))
    assert load({"replace": True}) == ""
    assert Store.open(store).incidents()["corridor"].tolist() == ["I5-N"] * len(LOG)


def test_screening_that_blanks_much_says_why(load, before_fitting):
    def held(grid):
        values = {name: cells.copy() for name, cells in grid.values.items()}
        for cells in values.values():
            cells[:, :3] = cells[:, :1, :1]
        return replace(grid, values=values)

    load()
    assert "blanked 50% of the readings, most of them as 'stuck'" in before_fitting(held)
