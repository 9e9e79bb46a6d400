"""Rows that name no known corridor, lane type, station or id are placed if they can be, and else counted aloud."""

import re
import unicodedata

import pytest

from read.samples import observations, write
from sbrtf_cli.read import raw_table
from sbrtf_cli.store import Store, status

pytestmark = pytest.mark.usefixtures("warnings_only")


def stations(*corridors):
    rows = (f"{name}{n},{name},{20 + 0.69 * n},{45 + n / 100},7\n" for name in corridors for n in range(4))
    return "station,corridor,position_mi,latitude,longitude\n" + "".join(rows)


def directed(*directions):
    rows = (f"{n},2024-05-14 0{n}:30,I-9,{way},21\n" for n, way in enumerate(directions))
    return "incident,start,freeway,direction,position_mi\n" + "".join(rows)


def located(*places):
    rows = (f"{n},2024-05-14 0{n}:30,{name},{lat},{lon}\n" for n, (name, lat, lon) in enumerate(places))
    return "incident,start,corridor,latitude,longitude\n" + "".join(rows)


def corridors(store):
    return Store.open(store).incidents()["corridor"].fillna("").tolist()


def mapping(tmp_path, table, column, line):
    return write(tmp_path / "m.toml", f'table = "{table}"\n[values.{column}]\n{line}')


def test_both_and_unknown_directions_go_to_the_only_side_with_stations(put, store, caplog):
    put(directed("Both Directions", "N/S", "NB & SB", "unknown", "", "N", "S"))
    put(stations("I9-N"))
    assert (corridors(store), caplog.text) == (["I9-N"] * 6 + ["I9-S"], "")


def test_both_directions_count_on_each_side_and_an_unknown_one_is_asked_for(put, store, caplog, tmp_path):
    log = directed("Both", "", "N")
    put(stations("I9-N", "I9-S"), log)
    assert (corridors(store), status(store)["incidents"]) == (["I9-N", "I9-S", "", "I9-N"], 3)
    assert "no station on their road has: 1 (I9-UNKNOWN)" in caplog.text
    assert '[values.direction], a line like "unknown" = "Both"' in caplog.text
    caplog.clear()
    put(log, columns=mapping(tmp_path, "incidents", "direction", '"unknown" = "Both"'))
    assert (corridors(store), caplog.text) == (["I9-N", "I9-S", "I9-N", "I9-S", "I9-N"], "")


def test_a_corridor_column_may_say_both(put, store):
    put(stations("I9-N", "I9-S"), located(("I-9 NB/SB", 45.01, 7)))
    assert corridors(store) == ["I9-N", "I9-S"]


@pytest.mark.parametrize(
    ("road", "logged", "warned"),
    [("I9-N", ("N", "Outbound"), True), ("I9-N", ("N", "E"), True), ("I9-INNER", ("inner", "outer"), False)],
)
def test_another_direction_is_not_guessed(put, store, caplog, road, logged, warned):
    put(f"station,corridor,position_mi,travel\nA,{road},21,increasing\n", directed(*logged))
    assert (corridors(store).count(road), "[values.direction]" in caplog.text) == (1, warned)


def test_a_nickname_is_known_by_its_coordinates(put, store, caplog):
    nicknamed = ("Valley Fwy N", 45.005, 7), ("Valley Fwy N", 45.02, 7.0001), ("Valley Fwy N", 46, 7)
    others = ("Valley Fwy S", 45.005, 7), ("Valley Fwy S", 45.02, 7), ("Oak St", 45.01, 7), ("Oak St", 45.01, 7.002)
    put(stations("I9-N"), located(*nicknamed, *others))
    assert (corridors(store)[:3], corridors(store).count("I9-N"), caplog.text) == (
        ["I9-N", "I9-N", "VALLEYFWY-N"],
        2,
        "",
    )
    assert Store.open(store).incidents("I9-N")["postmile"].tolist() == pytest.approx([20.345, 21.38], abs=0.01)


@pytest.mark.parametrize(("name", "longitude"), [("Valley Fwy N", 7.002), ("Frontage Rd N", 7)])
def test_a_road_alongside_is_asked_about(put, store, caplog, tmp_path, name, longitude):
    log = located((name, 45.005, longitude), (name, 45.02, longitude))
    put(stations("I9-N"), log)
    assert "I9-N" not in corridors(store)
    line = re.search(r'\[values.corridor\], a line like (".+" = "I9-N")', caplog.text)[1]
    caplog.clear()
    put(log, columns=mapping(tmp_path, "incidents", "corridor", line))
    assert (corridors(store), caplog.text) == (["I9-N"] * 2, "")


def test_words_for_lane_types(put, store, caplog, tmp_path):
    words = "General Purpose", "GP", "Normal", "Main Lanes", "Unknown", "", "HOV lane", "Exit Ramp", "Hauptfahrbahn"
    content = "station,corridor,position_mi,lane_type\n" + "".join(f"{n},I9-N,{n},{w}\n" for n, w in enumerate(words))
    put(content)
    assert Store.open(store).stations()["lane_type"].tolist() == [*["ML"] * 6, "HV", "EXIT RAMP", "HAUPTFAHRBAHN"]
    assert "lane_type is Hauptfahrbahn are not taken as mainline" in caplog.text
    caplog.clear()
    put(content, columns=mapping(tmp_path, "stations", "lane_type", '"Hauptfahrbahn" = "ML"'))
    assert (Store.open(store).stations()["lane_type"].iloc[-1], caplog.text) == ("ML", "")


def decomposed(text):
    return unicodedata.normalize("NFD", text)


def wide(text):
    return "".join(chr(ord(letter) + 0xFEE0) for letter in text)


def test_names_in_other_unicode_forms(put, store):
    rows = [("I-9", "N", "débris"), (wide("I-9"), wide("N"), decomposed("débris"))]
    rows += [("Rocadé", "N", "crash"), (decomposed("Rocadé"), "N", wide("crash")), ("Rocade", "N", "crash")]
    log = "".join(f"{n},2024-05-14 0{n}:30,3,{','.join(row)}\n" for n, row in enumerate(rows))
    summary = put(
        "incident,start,position_mi,freeway,direction,type\n" + log,
        "station,corridor,position_mi\nCôte,Rocadé-N,1\nK2,Rocadé-N,2\n",
        f"timestamp,station,{wide('flow')}\n2024-05-14 08:00,{decomposed('Côte')},5\n2024-05-14 08:00,{wide('K2')},6\n",
    )
    assert (summary.unplaced, corridors(store)) == ([], ["I9-N"] * 2 + ["ROCADÉ-N"] * 3)
    assert set(Store.open(store).incidents()["category"]) == {"débris", "crash"}


def test_a_station_that_an_earlier_release_stored_in_another_form_stays_one(put, store, monkeypatch):
    name = decomposed("Côte")
    metadata = f"station,corridor,position_mi\n{name},I9-N,1\n"
    with monkeypatch.context() as earlier:
        earlier.setattr(raw_table, "normal_form", str)
        put(metadata, f"timestamp,station,flow\n2024-05-14 08:00,{name},5\n")
    put(metadata.replace(",1\n", ",2\n"), f"timestamp,station,flow\n2024-05-14 08:05,{name},6\n")
    assert observations(store, "I9-N")["station"].tolist() == [name] * 2
    assert Store.open(store).stations()[["station", "postmile"]].values.tolist() == [[name, 2]]


CLOSURES = ["08:00,08:30,4", "16:00,17:00,9", "18:00,18:05,6", "18:00,19:30,6"]


def closures(rows, header="start,end,position_mi,corridor"):
    return f"{header}\n" + "".join(f"2024-05-14 {row.replace(',', ',2024-05-14 ', 1)},I9-N\n" for row in rows)


@pytest.mark.parametrize("order", [1, -1])
def test_a_log_without_ids_keeps_each_incidents_latest_row(put, store, caplog, order):
    summary = put(closures(CLOSURES[::order]))
    assert Store.open(store).incidents()["duration_min"].tolist() == [30, 60, 90]
    assert (summary.left_out.total(), caplog.text) == (1, "")
    put(closures(["16:00,17:20,9", "16:00,16:10,12"]))
    assert sorted(Store.open(store).incidents()["duration_min"]) == [10, 30, 80, 90]


@pytest.mark.parametrize("constant", ["", '[constants]\nincident = "closure"'])
def test_a_mapping_needs_no_ids(put, store, tmp_path, constant):
    columns = 'table = "incidents"\n[columns]\nstart = "From"\nend = "To"\nposition_mi = "At"\ncorridor = "Road"\n'
    put(closures(CLOSURES, "From,To,At,Road"), columns=write(tmp_path / "m.toml", columns + constant))
    assert Store.open(store).incidents()["duration_min"].tolist() == [30, 60, 90]


def test_crashes_without_ids_or_times_are_not_merged(put, store):
    put("date,time,corridor,position_mi\n" + "2024-05-14,,I9-N,4\n" * 2)
    assert len(Store.open(store).incidents()) == 2


def test_readings_with_a_place_are_not_a_log(put, store):
    put(
        "date,time,freeway,corridor,position_mi,latitude,longitude,flow\n2024-05-14,08:00,I9,I9-N,4,1,1,50\n",
        station="A",
    )
    assert (observations(store)["flow"].tolist(), corridors(store)) == ([50], [])
