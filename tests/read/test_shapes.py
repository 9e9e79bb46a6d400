"""Tables in other shapes than a row per station and interval."""

import io

import numpy as np
import pandas as pd
import pytest

from read import samples
from read.samples import as_frame, observations, raw, read_one, write
from sbrtf_cli.read.errors import BadFileError
from sbrtf_cli.store import ingest


def table(header, *rows):
    """Each row starts with a time of day."""
    return f"timestamp,{header}\n" + "".join(f"2024-03-14 {row}\n" for row in rows)


def values(reading, *columns):
    frame = as_frame(reading.observations)
    frame["timestamp"] = frame["timestamp"].dt.strftime("%H:%M")
    return frame[list(columns)].values.tolist()


def test_lanes_are_summed_and_their_speeds_weighted(read):
    lanes = "08:00,A,1,30,70,.1", "08:00,A,2,10,50,.3", "08:00,A,3,0,0,0.2", "08:05,A,1,20,60,.1", "08:05,A,2,-1,-1,"
    reading = read(table("station,lane,flow,speed_mph,occupancy", *lanes))
    columns = "flow", "speed_mph", "occupancy", "observed_pct", "max_lane_flow"
    assert values(reading, *columns) == [[40, 65, 0.2, 100, 30], [60, 60, 0.1, 33.3, 20]]
    assert reading.stations["lanes"].tolist() == [3]


def test_a_stations_only_row_is_not_taken_for_one_lane(read):
    reading = read(table("station,lane,flow", "08:00,A,ML,500", "08:00,B,HOV,90"))
    assert reading.observations["max_lane_flow"].is_nan().to_pylist() == [True, True]
    assert (reading.stations["lanes"].count(), reading.warnings) == (0, [])
    assert "one lane" in read(table("station,lane,flow", "08:00,A,2,50")).warnings[0]


def test_a_class_with_no_row_had_no_vehicles(read):
    rows = [f"08:0{minute},A,car,10,70" for minute in range(5)] + ["08:01,A,truck,10,40"]
    assert values(read(table("station,vehicle_class,flow,speed_mph", *rows)), "flow", "speed_mph") == [[60, 65]]


@pytest.mark.parametrize(("occupancies", "expected"), [((0.1, 0.05), 0.15), ((0.1, 0.1), 0.1)])
def test_occupancy_by_class_is_added_unless_it_is_the_detectors(read, occupancies, expected):
    rows = [f"08:00,A,{number},10,{share}" for number, share in enumerate(occupancies)]
    assert values(read(table("station,vehicle_class,flow,occupancy", *rows)), "occupancy") == [
        [pytest.approx(expected)]
    ]


def test_a_total_is_known_by_its_flows(read):
    rows = [f"{hour:02}:00,A,{lane},{flow}" for hour in range(12) for lane, flow in enumerate((50, 20, 30))]
    with pytest.raises(BadFileError, match="line 2: lane '0' is the total"):
        read(table("station,lane,flow", *rows))


def test_finer_readings_are_combined_and_lost_ones_made_up_for(read):
    rows = [f"08:{minute:02},A,{10 + minute},{60 + minute}" for minute in (0, 1, 2, 3, 4, 5, 6, 9)]
    reading = read(table("station,flow,speed_mph", *rows))
    assert values(reading, "timestamp", "observed_pct") == [["08:00", 100], ["08:05", 60]]
    assert reading.observations["flow"].to_pylist() == pytest.approx([60, 50 * 5 / 3])
    assert reading.observations["speed_mph"][0].as_py() == pytest.approx(62 + 10 / 60)


def test_each_station_has_its_own_step(read):
    rows = [f"08:{minute:02},{name},6" for name, step in (("A", 1), ("B", 5)) for minute in range(0, 20, step)]
    assert values(read(table("station,flow", *rows)), "flow") == [[30]] * 4 + [[6]] * 4


@pytest.mark.parametrize("step", [1, 5])
def test_a_rate_becomes_a_count(read, step):
    rows = (f"08:{minute:02},A,1200" for minute in range(0, 10, step))
    assert values(read(table("station,flow_vph", *rows)), "flow") == [[100], [100]]


def test_irregular_readings_go_to_the_interval_that_holds_them(read):
    times = "08:01", "08:06", "08:16", "08:20", "08:24", "08:31"
    reading = read(table("station,flow", *(f"{time},A,{50 + 2 * at}" for at, time in enumerate(times))))
    expected = [["08:00", 50], ["08:05", 52], ["08:15", 54], ["08:20", 57], ["08:30", 60]]
    assert (values(reading, "timestamp", "flow"), "holds its time" in reading.notes[0]) == (expected, True)


def test_raw_flow_is_scaled_lane_by_lane(read):
    stamps = pd.date_range("2024-03-14 08:00:21", periods=20, freq="30s").strftime("%m/%d/%Y %H:%M:%S")
    content = "".join(raw(time, "4,.1,60", "2,.1,60" if at < 5 else ",,") for at, time in enumerate(stamps))
    assert values(read(content), "flow", "observed_pct") == [[60, 75], [80, 50]]


@pytest.mark.parametrize("last", [("00:14", "00:29", "00:44", "00:59"), ("00:15", "00:30", "00:45", "01:00")])
def test_a_mapping_can_say_that_times_end_their_period(tmp_path, last):
    data = write(tmp_path / "a.csv", "Day,Ending,Site,N\n" + "".join(f"2024-03-14,{time},A,5\n" for time in last))
    mapping = 'table="observations"\ntimes="end"\n[columns]\ndate="Day"\ntime="Ending"\nstation="Site"\nflow="N"'
    ingest(data, tmp_path / "store", columns=write(tmp_path / "m.toml", mapping))
    assert observations(tmp_path / "store")["timestamp"].dt.strftime("%H%M").tolist() == [
        "0000",
        "0015",
        "0030",
        "0045",
    ]


def test_a_mapping_keeps_rows_by_value(tmp_path):
    kinds = (("any", 600), ("long", 60))
    rows = (f"08:0{minute},A,{lane},{kind},{flow}" for minute in (0, 5) for lane in "12" for kind, flow in kinds)
    mapping = 'table="observations"\n[columns]\ntimestamp="timestamp"\nstation="id"\nlane="strook"\nflow_vph="q"\n'
    columns = write(tmp_path / "m.toml", mapping + '[keep]\n"Soort:"="ANY"')
    summary = ingest(write(tmp_path / "a.csv", table("id,strook,soort,q", *rows)), tmp_path / "store", columns=columns)
    assert (observations(tmp_path / "store")["flow"].tolist(), summary.left_out.total()) == ([100, 100], 4)


@pytest.mark.parametrize("heading", ["timestamp", "", "Zeit", "Date"])
def test_a_column_for_each_station(read, heading):
    reading = read(samples.WIDE.replace("timestamp", heading), wide="speed_mph")
    expected = [["700001", "08:00", 61.5], ["700002", "08:00", 58], ["700002", "08:05", 57.25]]
    assert values(reading, "station", "timestamp", "speed_mph") == expected


def test_a_bad_cell_of_a_wide_table_names_its_line(read):
    with pytest.raises(BadFileError, match=r"line 3: .*'fast'"):
        read(samples.WIDE.replace("57.25", "fast"), wide="speed_mph")


@pytest.mark.parametrize("name", [None, "when"])
def test_a_wide_parquet_file_with_a_time_index(tmp_path, name):
    pd.read_csv(io.StringIO(samples.WIDE), index_col=0, parse_dates=True).rename_axis(name).to_parquet(tmp_path / "a")
    assert values(read_one(tmp_path / "a", wide="flow"), "flow") == [[61.5], [58], [57.25]]


def test_multistation_takes_its_measure_and_road_from_the_description(tmp_path):
    about = {"Quantity": "Flow", "Segment Name": "SR57-S"}
    reading = read_one(samples.workbook(tmp_path / "a.xlsx", samples.MULTISTATION, about))
    expected = [["700001", 1490, 80], ["700001", 981, 100], ["700002", 345, 80]]
    assert (values(reading, "station", "flow", "observed_pct"), reading.interval_min) == (expected, 60)
    assert reading.stations[["corridor", "lane_type"]].values.tolist() == [["SR57-S", "ML"], ["SR57-S", "HV"]]


def test_files_named_after_their_stations_may_have_one_content(tmp_path):
    paths = [write(tmp_path / name, table("flow,speed_mph", "08:00,5,60")) for name in ("288.54.csv", "B.txt")]
    ingest(paths, tmp_path / "store", station_from_name=True)
    assert observations(tmp_path / "store")[["station", "flow"]].values.tolist() == [["288.54", 5], ["B", 5]]


def test_partitioned_parquet(tmp_path):
    frame = pd.DataFrame({"date": "2024-03-14", "time": "08:00", "station": ["A/1", "007"], "flow": 5})
    frame.to_parquet(tmp_path / "traffic", partition_cols=["date", "station"])
    write(tmp_path / "traffic" / "_SUCCESS", "")
    assert not ingest(tmp_path / "traffic", tmp_path / "store").skipped
    assert observations(tmp_path / "store")["station"].tolist() == ["007", "A/1"]


@pytest.mark.parametrize("content", [samples.station_day(), samples.hour(), samples.chp(location="Elm St")])
@pytest.mark.parametrize("saves", [1, 2])
def test_the_index_that_pandas_adds_is_ignored(read, content, saves):
    saved = pd.read_csv(io.StringIO(content), header=None, dtype=str).to_csv()
    saved = pd.read_csv(io.StringIO(saved), dtype=str).to_csv() if saves == 2 else saved
    clean, indexed = read(content), read(saved)
    assert (indexed.observations, indexed.interval_min) == (clean.observations, clean.interval_min)
    assert clean.incidents is None or indexed.incidents.equals(clean.incidents)


def test_probe_segments_lie_end_to_end_with_their_gaps(read):
    reading = read(samples.PROBE_SEGMENTS)
    segments = reading.stations
    assert segments["station"].tolist() == ["106+00001", "106P00001", "106+00003"]
    assert segments["postmile"].tolist() == pytest.approx([0.7, 1.75, 3.14], abs=0.005)
    assert segments["latitude"].tolist() == pytest.approx([36.01, 36.025, 36.045])
    assert (set(segments["corridor"]), set(segments["travel"]), reading.left_out.total()) == ({"I65-N"}, {1}, 1)
    assert values(read(samples.PROBE_READINGS), "station", "speed_mph") == [["106+00001", 61.5]]


def test_probe_stretches_that_each_count_from_one_go_by_where_they_lie(read):
    header = "tmc,road,direction,start_latitude,start_longitude,miles,road_order,tmclinear\n"
    rows = "c,I-65,SOUTHBOUND,35.9,-86.5,1,1,7\na,I-65,SOUTHBOUND,36.1,-86.5,1,1,8\nb,I-65,SOUTHBOUND,36,-86.5,1,2,8\n"
    assert read(header + rows).stations["station"].tolist() == ["a", "b", "c"]


def test_arrays_get_a_recipe_that_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("a.npz", data=np.arange(24.0).reshape(4, 2, 3))
    with pytest.raises(BadFileError, match="--wide") as refused:
        read_one("a.npz")
    exec(refused.value.cause.rpartition("measure: ")[2], {"numpy": np, "pandas": pd, "FILE": "a.npz"})
    assert values(read_one("wide.csv", wide="flow"), "station", "flow")[:2] == [["0", 0], ["0", 6]]
    with pytest.raises(BadFileError, match="read_hdf"):
        read_one(write(tmp_path / "a.h5", b"\x89HDF\r\n\x1a\n" + bytes(100)))
