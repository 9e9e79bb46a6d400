"""Positions from coordinates, county numbers and route prefixes."""

import pytest

from read import samples
from read.samples import metadata
from sbrtf_cli.store import Store, status

pytestmark = pytest.mark.usefixtures("warnings_only")

MILE = 1 / 69.09  # of latitude


def stations(*points, corridor="I15-N", positions=True):
    """Each point is miles north and east of one place. Positions start at 100, a mile apart."""
    rows = (
        f"S{at},{corridor},{100 + at if positions else ''},{10 + north * MILE},{20 + east * MILE / 0.9848}\n"
        for at, (north, east) in enumerate(points)
    )
    return "station,corridor,position_mi,latitude,longitude\n" + "".join(rows)


def log(*points, corridor="I15-N"):
    rows = (
        f"{at},2024-03-14 08:{at:02},{corridor},{10 + north * MILE},{20 + east * MILE / 0.9848}\n"
        for at, (north, east) in enumerate(points)
    )
    return "incident,start,corridor,lat,lon\n" + "".join(rows)


BEND = (0, 0), (1, 0), (2, 0), (2, 1), (2, 2)


@pytest.mark.parametrize("order", [1, -1])
def test_incidents_are_placed_along_the_road_or_counted(put, store, caplog, order):
    for content in [stations(*BEND), log((0.5, 0.1), (2.05, 1.25), (-0.3, 0), (1, 1), (-2, 0))][::order]:
        put(content)
    found = Store.open(store).incidents()["postmile"].fillna(-1).tolist()
    assert found == pytest.approx([100.5, 103.25, 99.7, -1, -1], abs=0.01)
    assert "a position: 2 of 5" in caplog.text
    assert status(store)["incidents_unlocated"] == 2


def test_an_incident_is_placed_only_on_its_own_side(put, store):
    put(stations(*BEND), log((0.5, 0), corridor="I15-S"))
    assert Store.open(store).incidents()["postmile"].isna().all()


def test_nothing_is_placed_in_a_long_gap_between_stations(put, store):
    put(stations((0, 0), (1, 0), (31, 0)).replace(",102,", ",131,"), log((15, 0), (1.2, 0)))
    assert Store.open(store).incidents()["postmile"].fillna(-1).tolist() == pytest.approx([-1, 101.2], abs=0.01)


@pytest.mark.parametrize(("corridor", "travel"), [("I15-N", 1), ("I15-S", -1)])
def test_stations_with_only_coordinates_follow_the_road_round_its_bends(put, store, corridor, travel):
    hook = (1.5, 2), (0, 0), (2, 1), (1, 0), (2, 2), (2, 0)
    put(stations(*hook, corridor=corridor, positions=False))
    table = Store.open(store).stations()
    assert (table["station"].tolist(), set(table["travel"])) == (["S1", "S3", "S5", "S2", "S4", "S0"], {travel})
    assert table["postmile"].tolist() == pytest.approx([0, 1, 2, 3, 4, 4.5], abs=0.01)


def test_a_road_that_runs_across_its_signed_direction_is_doubted(put, caplog):
    put(stations((0, 0), (0.1, 1), (0.1, 2), positions=False))
    assert "reverse order" in caplog.text


def test_a_station_without_a_postmile_gets_one_from_its_neighbours(put, store):
    put(stations(*BEND).replace(",101,", ",,"))
    assert Store.open(store).stations()["postmile"].tolist() == pytest.approx([100, 101, 102, 103, 104], abs=0.01)


def test_mileposts_are_not_trusted_on_a_road_that_has_none(put, store, caplog):
    both = log((1.5, 0)).replace("lon\n", "lon,position_mi\n").rstrip() + ",288\n"
    put(stations(*BEND[:3], positions=False), both)
    assert Store.open(store).incidents()["postmile"].tolist() == pytest.approx([1.5], abs=0.01)
    assert "may not line up" not in caplog.text
    put("incident,start,corridor,position_mi\n9,2024-03-15 08:00,I15-N,288\n")
    assert "may not line up" in caplog.text


@pytest.mark.parametrize("positions", [True, False])
def test_stray_coordinates_are_left_out(put, store, caplog, positions):
    points = [(north, 0) for north in range(9)]
    points[4:6] = (4, 900), (-690.9, 0)  # far to the east, and on the equator
    put(stations(*points, positions=positions))
    table = Store.open(store).stations()
    assert sorted(table["station"][table["longitude"].isna()]) == ["S4", "S5"]
    assert "left out: S4, S5" in caplog.text


def test_ccrs(put, store):
    summary = put(samples.CCRS, metadata((1, 57, "S", 2.0, "R12")))
    first, untimed = Store.open(store).incidents().to_dict("records")
    fields = "corridor", "category", "county", "state_postmile", "postmile"
    assert [str(first["start"]), *map(first.get, fields)] == [
        "2024-03-14 08:07:00",
        "SR57-S",
        "collision",
        "ORA",
        "R12.5",
        2.5,
    ]
    assert (untimed["corridor"], untimed["county"], untimed["time_unknown"]) == ("US101-N", "SM", "yes")
    assert summary.left_out == {"crashes that are not on a numbered route": 1, "crash reports that were deleted": 1}


@pytest.mark.parametrize(("other", "county"), [("38", "SM"), ("85", "MRN"), ("001", "MRN")])
def test_a_column_shows_how_it_numbers_counties(put, store, caplog, other, county):
    rows = "".join(f"{at},2024-03-14 08:0{at},101-N,{code},10\n" for at, code in enumerate(("41", other)))
    put("incident,start,corridor,county,state_postmile\n" + rows)
    assert (Store.open(store).incidents()["county"][0], caplog.text) == (county, "")


@pytest.mark.parametrize(("county", "last"), [("Salt Lake", "SR210-E"), ("Orange", "I210-E")])
def test_a_stated_prefix_is_kept_outside_california(put, store, county, last):
    header, row, _ = samples.STATION_LIST.replace("Orange", county).splitlines(keepends=True)
    put(header + row.replace("SR57-S", "SR210-E"))
    assert Store.open(store).stations()["corridor"].tolist() == [last]


def test_an_export_that_names_no_county_keeps_its_prefixes(put, store):
    put(samples.INCIDENT_LIST.replace("SR57-S", "I84-E", 1).replace("SR57-S", "US40-E"))
    assert Store.open(store).incidents()["corridor"].tolist() == ["I84-E", "US40-E"]


def test_rows_with_no_corridor_are_counted(put, caplog):
    put("incident,start,corridor,position_mi\n1,2024-03-14 08:00,NB I-5,3\n2,2024-03-14 09:00,I-35W,3\n")
    assert "scored: 1, the first on line 3" in caplog.text
