"""Taking a file out of the store, or reading it again in its place."""

import json

import pyarrow.parquet as pq
import pytest

from read import samples
from read.samples import contents, observations, station_day, write
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.store import Store, ingest


@pytest.fixture
def file(tmp_path):
    def save(name, header="flow", *rows):
        lines = "".join(f"2024-03-14 {row}\n" for row in rows)
        return write(tmp_path / "files" / name, f"timestamp,station,{header}\n{lines}" if rows else header)

    return save


def rows(store, *columns):
    frame = observations(store)
    return frame.assign(hour=frame["timestamp"].dt.hour)[list(columns)].fillna(-1).values.tolist()


def as_format_1(store):
    """Strip what format 2 added."""
    for path in store.rglob("*.parquet"):
        table = pq.read_table(path)
        old = table.column_names[:6] if path.name.startswith("files") else table.column_names
        pq.write_table(table.select([name for name in old if not name.endswith("file") and name != "derived"]), path)
    (snapshot,) = store.glob("snapshots/*.json")
    manifest = json.loads(snapshot.read_text())
    write(snapshot, json.dumps(dict(list(manifest.items())[:7])))
    write(store / "store.json", json.dumps({"format_version": 1, "revision": manifest["revision"]}))


def test_only_the_files_own_values_go(file, store):
    flow, speed = file("a.csv", "flow", "08:00,A,5", "09:00,A,6"), file("b.csv", "speed_mph", "08:00,A,60")
    ingest([flow, speed, file("c.csv", "flow", "10:00,B,7")], store)
    flow.unlink()
    assert ingest(flow, store, remove=True).removed == {"files": 1, "observations": 1}
    assert rows(store, "station", "flow", "speed_mph") == [["A", -1, 60], ["B", 7, -1]]


def test_values_that_a_later_file_repeats_stay(file, store):
    first = file("a.csv", "flow", "08:00,A,5", "09:00,A,6")
    ingest(first, store)
    ingest(file("b.csv", "flow", "08:00,A,5"), store)
    ingest(first, store, remove=True)
    assert rows(store, "hour", "flow") == [[8, 5]]


def test_overwritten_files_come_back_in_their_order(file, store, caplog):
    file("1.csv", "flow", "08:00,A,5", "09:00,A,6")
    file("2.csv", "flow", "09:00,A,7")
    wrong = file("3.csv", "flow", "08:00,A,60")
    ingest(wrong.parent, store)
    ingest(wrong, store, remove=True)
    assert "replaced values from 1.csv" in caplog.text
    wrong.unlink()
    ingest(wrong.parent, store)
    assert rows(store, "flow") == [[5], [7]]
    assert ingest(wrong.parent, store).read == 0


def test_an_emptied_store_takes_another_interval(tmp_path, store):
    files = [
        write(tmp_path / f"{at}.txt", text) for at, text in enumerate((station_day(), samples.chp(), samples.STATIONS))
    ]
    ingest(files, store)
    ingest(files, store, remove=True)
    emptied = Store.open(store)
    assert [
        len(held) for held in (emptied.corridors(), emptied.stations(), emptied.incidents(), emptied.log_days())
    ] == [0] * 4
    assert ingest(write(tmp_path / "hour.txt", samples.hour()), store).observations_added == 1
    assert ingest(files[1:], store).read == 2


def test_a_logs_days_go_with_it_unless_another_covers_them(tmp_path, store):
    def log(name, *days):
        lines = "".join(f"{name}{day},2024-03-{day} 08:00,I5-N,3,x\n" for day in days)
        return write(tmp_path / name, "incident,start,corridor,position_mi,File Number\n" + lines)

    ingest([log("a", 10, 20), log("b", 12, 14)], store)
    ingest(tmp_path / "a", store, remove=True)
    assert Store.open(store).log_days().day.tolist() == [12, 13, 14]
    assert Store.open(store).incidents()[["incident", "file_number"]].values.tolist() == [["b12", "x"], ["b14", "x"]]


@pytest.mark.parametrize("old", [False, True], ids=["format 2", "format 1"])
def test_a_file_read_in_the_right_zone_takes_its_own_place(file, store, old):
    log = file("log.csv", "incident,start,corridor,position_mi\n1,2024-03-15 02:00Z,I5-N,3\n")
    ingest([file("a.csv", "flow", "15:00Z,A,5", "16:00Z,A,6"), file("b.csv", "flow", "20:00,A,7"), log], store)
    if old:
        as_format_1(store)
    ingest(log.parent, store, timezone="America/Los_Angeles", replace=old)
    assert rows(store, "hour", "flow") == [[8, 5], [9, 6], [20, 7]]
    assert Store.open(store).incidents()["start"].astype(str).tolist() == ["2024-03-14 19:00:00"]
    assert Store.open(store).log_days().day.tolist() == [14]


def test_format_1_needs_the_file_as_it_was(file, store):
    path, stations = file("a.csv", "flow", "08:00,A,5"), file("s.csv", samples.STATIONS)
    ingest([path, stations], store)
    as_format_1(store)
    assert ingest(stations, store, remove=True).removed == {"files": 1, "station records": 1}
    file("a.csv", "flow", "09:00,A,5")
    with pytest.raises(SbrtfError, match="older sbrtf"):
        ingest(path, store, remove=True)
    file("a.csv", "flow", "08:00,A,5")
    assert ingest(path, store, remove=True).removed == {"files": 1, "observations": 1}


def test_replace_drops_what_an_edited_file_no_longer_has(file, store):
    ingest([file("a.csv", "flow", "08:00,a,5", "09:00,B,6"), file("s.csv", samples.STATIONS)], store)
    assert ingest(file("a.csv", "flow", "08:00,A,5"), store, replace=True).unplaced == []
    assert rows(store, "station", "flow") == [["A", 5]]


def test_a_bad_replacement_or_an_unknown_path_changes_nothing(file, store):
    ingest(file("a.csv", "flow", "08:00,A,5"), store)
    before = contents(store)
    assert ingest(file("a.csv", "flow", "08:00,A,many"), store, replace=True, skip_bad=True).failed
    with pytest.raises(SbrtfError, match="has nothing from"):
        ingest(file("b.csv", "flow", "09:00,A,5"), store, remove=True)
    assert contents(store) == before


def test_a_mapping_for_other_files_does_not_undo_a_correction(file, store, tmp_path):
    first = file("a.csv", "flow", "08:00,A,5")
    ingest([first, file("b.csv", "flow", "08:00,A,6")], store)
    assert ingest(first, store, columns=write(tmp_path / "m.toml", 'table = "incidents"')).read == 0


def test_the_command_says_what_it_took_out(file, store, sbrtf):
    path = file("a.csv", "flow", "08:00,A,5", "09:00,A,5")
    ingest(path, store)
    assert (
        sbrtf("ingest", path, "--store", store, "--remove").stdout
        == "Took out what 1 file gave before: 2 observations.\n"
    )
