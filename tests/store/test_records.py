"""Stations and incidents."""

import gzip

import pandas as pd

from read import samples
from read.samples import chp, metadata, observations, station_day
from read.test_bad_files import zipped
from sbrtf_cli.store import Store


def test_data_without_metadata_is_kept_and_placed_when_it_arrives(put, store):
    assert put(samples.OBSERVATIONS).unplaced == ["A"]
    assert (Store.open(store).corridors(), Store.open(store).stations()["station"].tolist()) == ([], ["A"])
    assert put(samples.STATIONS).unplaced == []
    assert observations(store, "F1-S")["flow"].tolist() == [52, 48]
    assert len(observations(store)) == 2
    assert list(Store.open(store).changed_since(1)) == ["F1-S"]


def test_a_station_missing_from_the_snapshot_has_a_corridor_but_no_postmile(put, store):
    assert put(station_day(), metadata((700001, 57, "S", 2.25, "3", ""))).unplaced == ["700002"]
    stations = Store.open(store).stations("SR57-S")[["postmile", "length_mi", "lanes"]]
    assert stations.fillna(0).values.tolist() == [[2.25, 0.45, 4], [0, 0.45, 0]]


def test_a_station_with_two_postmiles_has_the_one_of_its_time(put, store):
    put(metadata((1, 57, "S", 2.5)), name="d12_text_meta_2024_03_01.txt")
    put(metadata((1, 57, "S", 2.0)), name="d12_text_meta_2023_01_01.txt")
    days = "2020-01-01", "2024-02-29", "2024-03-01", None
    assert [Store.open(store).stations("57-S", day)["postmile"].item() for day in days] == [2.0, 2.0, 2.5, 2.5]


def test_two_stations_at_one_postmile_stay_two(put, store):
    put(station_day(), metadata((700001, 57, "S", 2), (700002, 57, "S", 2)))
    assert Store.open(store).stations("SR57-S")["station"].tolist() == ["700001", "700002"]
    assert len(observations(store, "SR57-S")) == 12


def test_a_station_that_changes_corridor_takes_its_rows_along(put, store):
    put(station_day())
    put(metadata((700002, 57, "N", 2)))
    assert [observations(store, name)["station"].tolist() for name in ("57N", "57S")] == [
        ["700002"] * 6,
        ["700001"] * 6,
    ]


def test_upstream_is_upstream_on_backward_routes(put, store):
    put(metadata((1, 580, "E", 2), (2, 580, "W", 2), (3, 80, "E", 2)), samples.STATIONS)
    travel = Store.open(store).stations().set_index("corridor")["travel"].to_dict()
    assert travel == {"I580-E": -1, "I580-W": 1, "I80-E": 1, "F1-S": 1}


def test_only_metadata_that_says_something_new_changes_days(put, store):
    put(station_day(), metadata((700001, 57, "S", 2)), name="meta_2024_01_01.txt")
    put(metadata((700001, 57, "S", 2)), name="meta_2024_02_01.txt")
    assert (Store.open(store).revision, Store.open(store).changed_since(1)) == (2, {})
    put(metadata((700001, 57, "S", 3)), name="meta_2024_03_01.txt")
    assert list(Store.open(store).changed_since(2)) == ["SR57-S"]


def test_an_incident_in_a_day_and_a_month_file_is_one(put, store):
    put(chp(1, duration=40) + chp(2), name="all_text_chp_incidents_month_2024_03.txt")
    put(chp(1, duration=""), name="all_text_chp_incident_day_2024_03_14.txt")
    opened = Store.open(store)
    assert opened.incidents()["duration_min"].tolist() == [40, 25]
    assert opened.log_days("chp").equals(pd.date_range("2024-03-01", "2024-03-31"))
    assert opened.log_days("TASAS").empty


def test_an_incident_corrected_into_another_month_is_still_one(put, store):
    put(chp(1, "03/31/2024 23:59:00"))
    put(chp(1, "04/01/2024 00:01:00"))
    assert Store.open(store).incidents()["start"].tolist() == [pd.Timestamp("2024-04-01 00:01")]


def test_logs_that_each_number_from_one_lose_nothing(put, store):
    put(samples.INCIDENTS, samples.INCIDENTS.replace("2024-03", "2024-05"))
    opened = Store.open(store)
    assert opened.incidents("F1-S")["queue_km"].tolist() == [1.5, 0.25] * 2
    assert opened.log_days().strftime("%m%d").tolist() == ["0314", "0315", "0316", "0514", "0515", "0516"]


def test_chp_zip_with_its_detail_member(put, store):
    notes = "9000001,1,03/14/2024 08:03:00,RED SEDAN, LANE 2\nBLOCKED\n9000777,2,03/14/2024 08:04:00,NO PARENT\n"
    members = {"all_text_chp_incident_det_day_2024_03_14.txt.gz": notes, "all_text_chp_incidents_day.txt.gz": chp()}
    download = zipped({name: gzip.compress(text.encode()) for name, text in members.items()})
    assert put(download).left_out.total() == 2
    assert "details" not in Store.open(store).incidents()
    assert put(download, keep_details=True).left_out == {
        "CHP detail notes whose incident is not in the store": 1,
        "earlier copies of incidents that came again": 1,
    }
    assert Store.open(store).incidents()["details"].tolist() == ["08:03 RED SEDAN, LANE 2 BLOCKED"]


def test_a_closure_cancelled_later_disappears(put, store):
    put(samples.CLOSURES)
    assert Store.open(store).incidents()["planned"].tolist() == [True, True]
    put(samples.CLOSURES.replace("Lane,,,\n", "Lane,,,03/15/2024 19:00\n"))
    assert Store.open(store).incidents()["incident"].tolist() == ["C57A-1-20240314"]
    assert Store.open(store).log_days().empty


def test_a_store_without_a_log_has_an_empty_table(put, store):
    put(station_day())
    incidents = Store.open(store).incidents("SR57-S")
    assert incidents.empty
    assert {"incident", "start", "postmile", "planned"} <= set(incidents)
