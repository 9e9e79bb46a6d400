import numpy as np
import pandas as pd
import pytest

from events.street import street
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.store import Store, ingest
from sbrtf_cli.tensors.assemble import date_range, read_grid, station_table, weekdays_only
from sbrtf_cli.tensors.calendar import holidays_among
from sbrtf_cli.tensors.screening import screen

HEADER = [
    "ID",
    "Fwy",
    "Dir",
    "District",
    "County",
    "City",
    "State_PM",
    "Abs_PM",
    "Latitude",
    "Longitude",
    "Length",
    "Type",
    "Lanes",
    "Name",
]
HEADER += [f"User_ID_{n}" for n in range(1, 5)]


def row(time, station, route=5, direction="N", observed=100, lanes=(101, 102, 103, 104), lane_type="ML"):
    groups = "".join(f",10,{flow},.05,60,1" for flow in lanes) + ",,,,,0" * (8 - len(lanes))
    return (
        f"04/05/2023 {time}:00,{station},4,{route},{direction},{lane_type},,40,{observed},{sum(lanes)},.05,60{groups}"
    )


def grid_of(folder, rows, places, route=5, direction="N", **selection):
    """`places` gives each station's (postmile, length, type)."""
    meta = [HEADER] + [
        [station, route, direction, 4, 1, "", postmile, postmile, 37, -122, length, kind, 4, "Name", "", "", "", ""]
        for station, (postmile, length, kind) in places.items()
    ]
    files = folder / "d04_text_meta_2023_01_01.txt", folder / "day.txt"
    files[0].write_text("".join("\t".join(map(str, line)) + "\n" for line in meta))
    files[1].write_text("\n".join(rows) + "\n")
    ingest(files, folder / "store")
    with Store.open(folder / "store") as store:
        return read_grid(store, store.corridors()[0], **selection)


THREE = {401: (10, 0.5, "ML"), 402: (11, "", "ML"), 403: (13, 0.5, "ML")}


@pytest.mark.parametrize(
    ("route", "direction", "order"),
    [(5, "N", "123"), (5, "S", "321"), (80, "E", "123"), (580, "E", "321"), (580, "W", "123"), (780, "E", "321")],
)
def test_stations_run_in_the_direction_of_travel(tmp_path, route, direction, order):
    rows = [row(time, station, route, direction) for time in ("08:00", "08:05") for station in THREE]
    grid = grid_of(tmp_path, rows, THREE, route, direction)
    assert grid.stations["station"].tolist() == [f"40{n}" for n in order]
    assert (np.diff(grid.along_mi) > 0).all()


def test_an_empty_length_comes_from_the_neighbours(tmp_path):
    grid = grid_of(tmp_path, [row(time, station) for time in ("08:00", "08:05") for station in THREE], THREE)
    assert grid.length_mi.tolist() == [0.5, 1.5, 0.5]


def test_two_stations_at_one_postmile_share_its_road(tmp_path):
    places = THREE | {404: (11, "", "ML")}
    grid = grid_of(tmp_path, [row(time, station) for time in ("08:00", "08:05") for station in places], places)
    assert grid.length_mi.tolist() == [0.5, 0.75, 0.75, 0.5]


def test_gaps_and_imputed_readings_are_missing(tmp_path):
    rows = [row("08:00", 401), row("08:05", 401, observed=0), row("08:10", 401, observed=50), row("10:15", 401)]
    grid = grid_of(tmp_path, rows, THREE)
    assert grid.shape == (1, 1, 288)
    assert grid.times[grid.observed.ravel()].strftime("%H:%M").tolist() == ["08:00", "08:10", "10:15"]
    assert grid.values["flow"][0, 0, 96] == 410


def test_ramps_are_read_only_when_named(tmp_path):
    places = THREE | {404: (12, "", "OR")}
    rows = [row(time, station, lane_type=places[station][2]) for time in ("08:00", "08:05") for station in places]
    assert grid_of(tmp_path, rows, places).stations["station"].tolist() == ["401", "402", "403"]
    assert grid_of(tmp_path, rows, places, stations=["404"]).stations["station"].tolist() == ["404"]


def test_550_vehicles_in_one_lane_is_a_fault_though_the_total_is_possible(tmp_path):
    rows = [row("08:00", 401), row("08:05", 401, lanes=(550, 41, 42, 43)), row("08:10", 401)]
    clean, faults = screen(grid_of(tmp_path, rows, THREE))
    assert faults[["start", "fault"]].to_numpy().tolist() == [[pd.Timestamp("2023-04-05 08:05"), "impossible"]]
    assert clean.observed.sum() == 2


@pytest.fixture(scope="module")
def lone_station(tmp_path_factory):
    """A store with one station of unknown length, with readings on 4 to 6 April."""
    folder = tmp_path_factory.mktemp("lone")
    rows = [row(time, 401).replace("04/05", f"04/0{day}") for day in (4, 5, 6) for time in ("08:00", "08:05")]
    grid_of(folder, rows, {401: (10, "", "ML")})
    with Store.open(folder / "store") as store:
        yield store


def test_a_station_with_no_length_and_no_neighbour_covers_half_a_mile(lone_station):
    assert read_grid(lone_station, "I5-N").length_mi.tolist() == [0.5]


def test_only_the_dates_asked_for_are_read(lone_station):
    fifth = pd.Timestamp("2023-04-05")
    assert date_range(lone_station, "I5-N", fifth, fifth) == (fifth, fifth)


def test_only_the_variables_asked_for_are_read(lone_station):
    assert list(read_grid(lone_station, "I5-N", variables=["speed"]).values) == ["speed"]


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"first_day": pd.Timestamp("2023-05-01")}, "none on those dates"),
        ({"stations": ["999"]}, "no such station"),
        ({"variables": []}, "readings for these stations"),
    ],
)
def test_a_selection_with_no_readings_is_refused(lone_station, selection, message):
    with pytest.raises(SbrtfError, match=message):
        read_grid(lone_station, "I5-N", **selection)


def test_weekdays_only_blanks_the_weekend():
    assert weekdays_only(street(1, 7)).observed.any(axis=(0, 2)).tolist() == [True] * 5 + [False] * 2


def test_the_grid_has_the_stores_interval(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/stations.csv").write_text("station,corridor,position_mi\na,I5-N,1\n")
    (tmp_path / "in/flow.csv").write_text("timestamp,station,flow\n2024-01-01 08:00,a,901\n2024-01-01 09:00,a,952\n")
    ingest(tmp_path / "in", tmp_path / "store")
    assert read_grid(Store.open(tmp_path / "store"), "I5-N").shape == (1, 1, 24)


def test_stations_are_placed_by_the_metadata_of_the_last_day_read(tmp_path):
    grid_of(tmp_path, [row("08:00", 401), row("08:05", 401)], {401: (10, 0.5, "ML")})
    later = tmp_path / "d04_text_meta_2023_04_06.txt"
    later.write_text((tmp_path / "d04_text_meta_2023_01_01.txt").read_text().replace("\t10\t10\t", "\t12\t12\t"))
    ingest([later], tmp_path / "store")
    with Store.open(tmp_path / "store") as store:
        tables = (station_table(store, "I5-N", pd.Timestamp(2023, 4, day))[0] for day in (5, 6))
        assert [table["postmile"].item() for table in tables] == [10, 12]


def test_spacing_counts_only_stations_of_the_same_type_that_have_a_postmile(tmp_path):
    places = {401: (10, "", "ML"), 402: (10.2, "", "HV"), 403: (12, "", "ML"), 404: ("", "", "ML")}
    grid_of(tmp_path, [row(time, 401) for time in ("08:00", "08:05")], places)
    with Store.open(tmp_path / "store") as store:
        table = station_table(store, "I5-N", pd.Timestamp("2023-04-05"))[0]
    assert table[["station", "length_mi"]].to_numpy().tolist() == [["401", 2], ["403", 2]]


def test_a_station_covers_half_its_length_on_either_side():
    grid = street(2, 1, spacing=3)
    grid.stations["length_mi"] = [1.0, 2.0]
    assert (grid.starts_mi.tolist(), grid.ends_mi.tolist(), grid.gaps_mi.tolist()) == ([49.5, 52], [50.5, 54], [1.5])


@pytest.mark.parametrize(("country", "holidays"), [("None", [0, 0]), ("US", [0, 1]), ("us-ca", [1, 1])])
def test_holidays_are_those_of_the_country_and_its_subdivision(country, holidays):
    assert holidays_among(pd.DatetimeIndex(["2023-03-31", "2023-07-04"]), country).tolist() == holidays
