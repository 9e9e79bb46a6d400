import datetime as dt
import pickle

import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from read import samples
from read.samples import contents, five_minute, metadata, observations, station_day, write
from read.test_bad_files import zipped
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.store import BadFileError, Store, draft, ingest, ingesting

MARCH_14, MARCH_15 = dt.date(2024, 3, 14), dt.date(2024, 3, 15)


def plain(*times, station="A"):
    return "timestamp,station,flow\n" + "".join(f"2024-03-14 {time},{station},1\n" for time in times)


def test_flow_speed_and_occupancy_from_separate_files_join(tmp_path, store):
    for number, heading in enumerate(["Flow (Veh/5 Minutes)", "Speed (mph)", "Occupancy (%)"]):
        summary = ingest(samples.series_workbook(tmp_path / f"{number}.xlsx", heading, [10 + number]), store)
    assert observations(store).iloc[:, 2:6].values.tolist() == [[10, 11, 0.12, 100]]
    assert summary.replaced == 0


def test_a_file_seen_before_changes_nothing_even_after_its_correction(put, store):
    put(station_day())
    put(station_day(flow=200))
    before = contents(store)
    assert put(station_day(), name="renamed.txt").seen == 1
    assert contents(store) == before
    put(station_day(), force=True)
    assert observations(store)["flow"].min() == 100


def test_a_file_that_goes_back_to_a_seen_content_is_pointed_out(tmp_path, store, caplog):
    for flow in (100, 200, 200):
        ingest(write(tmp_path / "day.txt", station_day(flow=flow)), store)
    assert "--force" not in caplog.text
    assert ingest(write(tmp_path / "day.txt", station_day(flow=100)), store).seen == 1
    assert "--force" in caplog.text


def test_a_corrected_file_replaces_the_old_values_also_with_empty_ones(put, store):
    put(station_day(), station_day("2024-03-15"))
    summary = put(five_minute("03/14/2024 00:05:00", flow=7) + five_minute("03/14/2024 00:10:00", flow=102, speed=""))
    rows = observations(store)
    assert (len(rows), summary.replaced, summary.observations_added) == (24, 2, 0)
    assert rows["flow"][:3].tolist() == [100, 7, 102]
    assert rows["speed_mph"].isna().tolist() == [False, False, True] + [False] * 21


def test_in_one_folder_the_later_name_corrects_the_earlier(tmp_path, store):
    for name, flow in {"day.txt": 1, "day (2).txt": 2, "day (10).txt": 3}.items():
        write(tmp_path / "in" / name, five_minute(flow=flow))
    ingest(tmp_path / "in", store)
    assert observations(store)["flow"].tolist() == [3]


def test_changed_since_names_only_the_days_that_differ(put, store):
    first = put(station_day() + station_day("2024-03-15"), station_day(stations=[9], route=5)).revision
    assert Store.open(store).changed_since(0) == {"I5-S": [MARCH_14], "SR57-S": [MARCH_14, MARCH_15]}
    put(station_day() + station_day("2024-03-15", flow=1))
    assert Store.open(store).changed_since(first) == {"SR57-S": [MARCH_15]}


def test_has_seen_goes_by_content(tmp_path, store):
    path = write(tmp_path / "a.txt", station_day())
    ingest(path, store)
    assert Store.open(store).has_seen(write(tmp_path / "copy.txt", station_day()))
    assert not Store.open(store).has_seen(write(path, station_day(flow=101)))


def test_an_untouched_file_is_recognised_without_being_read(tmp_path, store, monkeypatch):
    monkeypatch.setattr("sbrtf_cli.store.seen._STAMP_RELIABLE_AFTER_S", -1)
    paths = [write(tmp_path / f"{flow}.txt", five_minute(flow=flow)) for flow in range(30)]
    ingest(paths, store)
    monkeypatch.delattr("hashlib.file_digest")
    assert all(map(Store.open(store).has_seen, paths))


def test_the_same_text_export_for_another_station_is_new(put, store):
    assert [put(samples.TIME_SERIES, station=station).read for station in ("1", "2", "1", None)] == [1, 1, 0, 0]
    assert len(observations(store)) == 4


def test_reading_by_time_and_station(put, store):
    put(station_day("2024-03-31 23:45"))
    opened = pickle.loads(pickle.dumps(Store.open(store)))
    batches = opened.observations("57s", pd.Timestamp("2024-03-31 23:55"), "2024-04-01 00:05", ["700002"])
    rows = [(row["station"], row["flow"]) for batch in batches for row in batch.to_pylist()]
    assert rows == [("700002", 102), ("700002", 103)]
    assert opened.span("SR57-S") == (pd.Timestamp("2024-03-31 23:45"), pd.Timestamp("2024-04-01 00:10"))


def test_reading_one_corridor_opens_no_other(put, store):
    put(station_day() + station_day(stations=[9], route=5))
    for path in store.glob("observations/I5-S/*"):
        path.unlink()
    assert len(observations(store, "SR57-S")) == 12
    with pytest.raises(SbrtfError, match="missing or damaged"):
        observations(store, "I5-S")


def test_corridor_option_keeps_one_road_and_the_rest_can_follow(put, store):
    district = station_day() + station_day(stations=[9], route=5)
    summary = put(district, metadata((700001, 57, "S", 1), (9, 5, "S", 2)), samples.chp(), corridors=["5 s"])
    opened = Store.open(store)
    assert (opened.corridors(), opened.stations()["station"].tolist(), len(opened.incidents())) == (["I5-S"], ["9"], 0)
    assert summary.left_out == {"rows of other corridors": 14}
    assert put(district, corridors=["5 s"]).seen == 1
    assert put(district).observations_added == 12


def test_corridor_option_places_plain_rows_by_their_metadata(put, store):
    put(plain("08:00") + "2024-03-14 08:00,B,1\n", samples.STATIONS + "B,F2,N,,1,\n", corridors=["F2-N"])
    assert observations(store)["station"].tolist() == ["B"]


def test_an_unknown_corridor_lists_those_in_the_files(put, store):
    with pytest.raises(SbrtfError, match="Known corridors: SR57-S"):
        put(station_day(), corridors=["75-S"])
    assert not store.exists()


@pytest.mark.parametrize("other", [samples.hour(), plain("08:00", "08:15")])
def test_intervals_are_never_mixed(put, other):
    put(station_day())
    with pytest.raises(BadFileError, match="the store has 5-minute data"):
        put(other)


def test_sparse_rows_can_be_declared(put):
    put(station_day())
    assert put(plain("08:00", "08:15"), interval_min=5).observations_added == 2


def test_files_of_one_time_each_show_their_interval_together(put, store):
    found = []
    for time in ("08:00", "08:15", "08:30"):
        put(plain(time))
        found.append(Store.open(store).interval_min)
    assert found == [60, 15, 15]
    put(plain("08:30").replace("03-14", "03-15"))
    with pytest.raises(BadFileError, match="the store has 15-minute data"):
        put(plain("08:35"))


def test_many_small_ingests_leave_few_files(put, store):
    for time in pd.date_range("2024-03-31 23:00", periods=22, freq="5min"):
        put(five_minute(f"{time:%m/%d/%Y %H:%M:%S}"))
    assert len(observations(store)) == 22
    assert [part.rows for part in Store.open(store).manifest.corridors["SR57-S"].parts] == [12, 8, 1, 1]
    assert len(contents(store)) == 4 + 4  # the parts, two tables, one snapshot and store.json


def test_an_archive_too_large_to_hold_is_still_taken_whole_or_not_at_all(put, store, monkeypatch):
    monkeypatch.setattr(ingesting, "BUFFER_ROWS", 5)
    monkeypatch.setattr(draft, "BUFFER_ROWS", 5)
    days = {f"{day}.txt": station_day(f"2024-03-{day}") for day in range(14, 18)}
    summary = put(zipped(days | {"z.txt": samples.hour()}), five_minute(), skip_bad=True)
    assert (len(summary.failed), len(observations(store))) == (1, 1)
    assert put(zipped(days)).observations_added == 48


FILES = [
    ("a.txt", station_day("2024-03-31 23:45")),
    ("b.txt", station_day("2024-04-01 00:05", flow=104)),
    ("c.txt", station_day(stations=[9], route=5)),
    ("d.csv", "timestamp,station,flow\n2024-03-14 08:00,A,5\n2024-03-14 08:05,A,6\n2024-03-14 08:00,lost,1\n"),
    ("e.csv", "timestamp,station,speed_mph\n2024-03-14 08:05,A,55\n2024-03-14 08:10,A,56\n"),
    ("f.csv", samples.STATIONS),
    ("meta_2024_01_01.txt", metadata((700001, 57, "S", 1.5), (9, 5, "S", 3))),
    ("meta_2024_03_01.txt", metadata((700001, 57, "S", 1.75), (9, 405, "S", 3))),
    ("g.txt", samples.chp(1) + samples.chp(2, duration="")),
    ("h.txt", samples.chp(2) + samples.chp(3, "04/14/2024 08:00:00")),
    ("i.csv", samples.INCIDENTS),
    ("j.csv", samples.SWITRS),
]


def everything(path):
    store = Store.open(path)
    tables = [observations(store, name).assign(corridor=name) for name in sorted(store.manifest.corridors)]
    tables += [store.stations(), store.stations(as_of="2024-02-01"), store.incidents()]
    return [table.to_csv(index=False) for table in tables], store.log_days().tolist(), store.interval_min


@pytest.fixture(scope="module")
def in_order(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    paths = [write(folder / name, content) for name, content in FILES]
    ingest(paths, folder / "store")
    return paths, everything(folder / "store")


@pytest.mark.long
@seed(3)
@settings(max_examples=8, deadline=None, database=None)
@given(data=st.data(), buffer_rows=st.sampled_from([1, 1000]))
def test_any_order_grouping_or_repetition_gives_the_same_store(tmp_path_factory, in_order, data, buffer_rows):
    paths, expected = in_order
    queue = data.draw(st.permutations(paths + data.draw(st.lists(st.sampled_from(paths), max_size=4))))
    store = tmp_path_factory.mktemp("store")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(draft, "BUFFER_ROWS", buffer_rows)
        while queue:
            size = data.draw(st.integers(1, 6))
            ingest(queue[:size], store, force=data.draw(st.booleans()))
            queue = queue[size:]
    assert everything(store) == expected
