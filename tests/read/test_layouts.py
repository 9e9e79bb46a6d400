import datetime as dt

import pandas as pd
import pytest

from read import samples
from read.samples import as_frame, chp, five_minute, raw, read_one, workbook
from sbrtf_cli.read.california import chp_category, county_code
from sbrtf_cli.read.errors import BadFileError

MARCH_14 = dt.date(2024, 3, 14)


def test_five_minute_data(read):
    reading = read(five_minute())
    assert reading.observations.to_pylist() == [
        {"station": "700001", "timestamp": dt.datetime(2024, 3, 14, 8)}
        | {"flow": 120, "speed_mph": 61.5, "occupancy": 0.0512, "observed_pct": 100, "max_lane_flow": 60}
    ]
    assert reading.interval_min == 5
    assert reading.stations[["corridor", "lane_type", "length_mi"]].values.tolist() == [["SR57-S", "ML", 0.45]]


def test_hour_data(read):
    reading = read(samples.hour())
    assert (reading.interval_min, reading.observations["flow"].to_pylist()) == (60, [1450])


def test_five_minute_data_cut_to_six_lanes_is_not_hour_data(read):
    assert read(samples.station_day().replace(",,,,,0,,,,,0\n", "\n")).interval_min == 5


def test_raw_samples_are_summed_to_five_minutes(read):
    reading = read(
        raw("03/14/2024 08:00:21", "3,.1,60", "1,.02,40")
        + raw("03/14/2024 08:04:51", "0,0,0", "4,.08,70")
        + raw("03/14/2024 08:04:51", "0,0,0", "4,.08,70")
        + raw("03/14/2024 08:05:21", "0,0,0", ",,")
    )
    first, second = as_frame(reading.observations).to_dict("records")
    assert (first["flow"], first["speed_mph"], first["occupancy"], first["observed_pct"]) == (40, 62.5, 0.05, 20)
    assert (second["timestamp"].minute, second["flow"], second["observed_pct"]) == (5, 0, 5)
    assert pd.isna(second["speed_mph"])
    assert reading.left_out == {"repeated rows": 1}
    assert reading.stations["lanes"].tolist() == [2]


def test_a_gap_stays_a_gap_and_a_repeated_row_is_one_row(read):
    times = "03/14/2024 08:00:00", "03/14/2024 08:05:00", "03/14/2024 08:05:00", "03/14/2024 10:10:00"
    reading = read("".join(map(five_minute, times)))
    assert as_frame(reading.observations)["timestamp"].dt.strftime("%H:%M").tolist() == ["08:00", "08:05", "10:10"]
    assert (reading.left_out, reading.warnings) == ({"repeated rows": 1}, [])


def test_a_repeat_with_other_values_keeps_the_first_and_warns(read):
    reading = read(five_minute(flow=1) + "\n" + five_minute(flow=2))
    assert reading.observations["flow"].to_pylist() == [1]
    assert reading.left_out.total() == 1
    assert "line 3" in reading.warnings[0]


def test_the_autumn_hour_twice_keeps_the_first_reading(read):
    times = [f"11/03/2024 01:{minute:02}:00" for minute in range(0, 60, 5)]
    reading = read("".join(five_minute(time, flow=flow) for flow in (40, 25) for time in times))
    assert reading.observations["flow"].to_pylist() == [40] * 12
    ((reason, count),) = reading.left_out.items()
    assert ("autumn" in reason, count) == (True, 12)


def test_the_autumn_hour_twice_is_not_summed_in_raw_data(read):
    passes = ((21, "4,.1,60"), (22, "1,.1,60"))
    rows = [raw(f"11/03/2024 01:{minute}:{second}", lane) for second, lane in passes for minute in (10, 55)]
    reading = read("".join(rows))
    assert (reading.observations["flow"].to_pylist(), reading.left_out.total()) == ([40, 40], 2)


def test_metadata(read):
    text = samples.metadata((700001, 101, "N", 2.25), (700002, 101, "N", 2.5, "3", ""))
    first, second = read(text.rstrip("\n") + "\t\n", "d12_text_meta_2024_03_14.txt").stations.to_dict("records")
    assert first["as_of"].date() == MARCH_14
    assert [first[key] for key in ("corridor", "postmile", "lanes", "county")] == ["US101-N", 2.25, 4, "ORA"]
    assert pd.isna(second["length_mi"])


def test_station_list_is_dated_by_its_description(tmp_path):
    about = {"Report link": "https://example.org/?_time_id_f=03%2F14%2F2024", "Report generated": "05/01/2024 10:00"}
    stations = read_one(workbook(tmp_path / "list.xlsx", samples.STATION_LIST, about)).stations
    assert stations["lane_type"].tolist() == ["ML", "OR"]
    assert stations["as_of"].dt.date.tolist() == [MARCH_14] * 2


def test_occupancy_is_a_fraction_whichever_way_it_came(tmp_path, read):
    percent = read_one(samples.series_workbook(tmp_path / "a.xlsx", "Occupancy (%)", [0.9, 12.3]))
    header = "Timestamp\tOcc (%)\tFlow (Veh/5min)\t# Lane Points\t% Observed\n"
    fraction = read(
        header + "03/14/2024 00:00:00\t.009\t3\t3\t100\n03/14/2024 00:05:00\t.123\t4\t3\t100\n", station="1"
    )
    plain = read("timestamp,station,occupancy_pct\n2024-03-14 00:00,1,0.9\n2024-03-14 00:05,1,12.3\n")
    for reading in (percent, fraction, plain):
        assert reading.observations["occupancy"].to_pylist() == [0.009, 0.123]


def test_a_workbook_names_its_own_station(tmp_path):
    reading = read_one(samples.series_workbook(tmp_path / "a.xlsx", "Speed (mph)", [61.5]), station="other")
    assert reading.stations[["station", "lanes", "name"]].values.tolist() == [["700001", 4, "ELM"]]


def test_a_text_export_needs_its_station(read):
    with pytest.raises(BadFileError, match="--station ID"):
        read(samples.TIME_SERIES)
    assert read(samples.TIME_SERIES, station="7").observations["station"].to_pylist() == ["7", "7"]


def test_lanes_without_a_total_are_combined(read):
    lanes = [f"Lane {lane} {name}" for name in ("Flow (Veh/Hour)", "Speed (mph)") for lane in (1, 2)]
    text = "\t".join(["Hour", *lanes, "# Lane Points"]) + "\n03/14/2024 08:00\t1,500\t500\t70\t50\t24\n"
    reading = read(text, station="7")
    assert reading.observations.select(["flow", "speed_mph"]).to_pylist() == [{"flow": 2000, "speed_mph": 65}]
    assert (reading.interval_min, reading.stations["lanes"][0]) == (60, 2)
    with pytest.raises(BadFileError, match="2 of 4 lanes"):
        read(text.replace("\t24\n", "\t48\n"), station="7")


def test_contours_take_their_day_and_road_from_the_description(tmp_path):
    about = {"Segment Name": "I405-N", "Start Date": "03/04/2024 00:00"}
    reading = read_one(workbook(tmp_path / "a.xlsx", samples.CONTOURS, about))
    assert reading.observations["timestamp"][1].as_py() == dt.datetime(2024, 3, 4, 8, 5)
    assert reading.stations[["corridor", "postmile", "lanes"]].values.tolist() == [["I405-N", 2.25, 4]]


def test_contours_as_text_need_their_day(read):
    with pytest.raises(BadFileError, match="--date"):
        read(samples.CONTOURS)
    assert read(samples.CONTOURS, date=MARCH_14).observations["timestamp"][0].as_py().date() == MARCH_14


@pytest.mark.parametrize("location", ["Sr57 S /\nElm St", "Sr57 S /\r\n\r\nElm\nSt", "Sr57 S / Elm St"])
def test_a_line_break_inside_a_chp_row(read, location):
    incidents = read(chp(1, location=location) + chp(2, location=location) + chp(3)).incidents
    assert incidents[["location", "postmile", "duration_min"]].values.tolist() == [["Sr57 S / Elm St", 2.25, 25]] * 3


@pytest.mark.parametrize("location", ["Elm St, north side", "a,b,c", '"Elm St', '12" pipe'])
@pytest.mark.parametrize("duration", ["", 5])
def test_commas_and_quotes_inside_a_chp_row(read, location, duration):
    incidents = read(chp(1, location=location, duration=duration) + chp(2)).incidents
    assert incidents[["corridor", "postmile"]].values.tolist() == [["SR57-S", 2.25]] * 2
    assert incidents["location"][0] == location


def test_odd_durations_and_directions_are_kept(read):
    incidents = read(
        chp(1, duration="") + chp(2, duration=0, direction="s") + chp(3, duration=-32, direction="")
    ).incidents
    assert incidents["duration_min"].fillna(99).tolist() == [99, 0, -32]
    assert incidents["corridor"].fillna("none").tolist() == ["SR57-S", "SR57-S", "none"]


def test_chp_codes():
    codes = "1183-Trfc", "1125A-Animal", "BREAK-Traffic Break", "CFIRE-Car Fire", "SIG Alert", "CZP-Assist", "DOT-Call"
    assert list(map(chp_category, codes)) == [
        "collision",
        "hazard",
        "police",
        "fire",
        "congestion",
        "works",
        "other",
    ]


def test_counties_by_code_name_and_number():
    spellings = "ora", "Orange County", "059", "1", "37", "San Francisco", "75", "115"
    assert list(map(county_code, spellings)) == ["ORA", "ORA", "ORA", "ALA", "LA", "SF", "SF", "YUB"]


def test_tasas_rows_of_the_incident_list(tmp_path):
    about = {"Start Date": "03/01/2024 00:00", "End Date": "03/31/2024 23:59", "Report generated": "03/20/2024 09:00"}
    reading = read_one(workbook(tmp_path / "a.xlsx", samples.INCIDENT_LIST, about))
    assert reading.incidents[["source", "category"]].values.tolist() == [["CHP", "hazard"], ["TASAS", "collision"]]
    assert reading.log_days["TASAS"] == (dt.date(2024, 3, 1), dt.date(2024, 3, 20))


def test_switrs(read):
    incidents = read(samples.SWITRS).incidents
    assert incidents["start"].dt.strftime("%d %H:%M").tolist() == ["14 08:07", "15 00:00", "16 00:15"]
    first = incidents.iloc[0]
    assert first[["corridor", "state_postmile", "longitude"]].tolist() == ["SR57-S", "R12.75", -117.875]


def test_switrs_without_a_header(read):
    fields = {1: "81", 2: "2024", 5: "20240314", 6: "0807", 27: "ORA", 29: "57", 32: "12.750", 35: "S"}
    incidents = read(",".join(fields.get(number, "") for number in range(1, 77))).incidents
    assert incidents[["incident", "corridor", "state_postmile"]].values.tolist() == [["81", "SR57-S", "12.75"]]


def test_lane_closures_use_actual_times_where_known(read):
    reading = read(samples.CLOSURES)
    held = reading.incidents[~reading.incidents["withdrawn"]]
    assert held[["duration_min", "end_postmile", "planned"]].values.tolist() == [[390, 2.25, True], [480, 2.25, True]]
    assert (reading.left_out.total(), reading.log_days) == (2, {})


def test_plain_tables_in_kilometres(read):
    assert read(samples.STATIONS).stations[["corridor", "postmile", "travel"]].values.tolist() == [["F1-S", 10, 1]]
    speeds = read("timestamp,station,speed_kmh\n2024-03-14 08:00,A,80.4672\n").observations["speed_mph"]
    assert speeds.to_pylist() == [pytest.approx(50)]


def test_plain_station_ids_are_text(read):
    rows = "".join(f"2024-03-14 08:00,{station},1\n" for station in ("007", "90.0", "90.400", "NA"))
    assert read("timestamp,station,flow\n" + rows).observations["station"].to_pylist() == [
        "007",
        "90.0",
        "90.400",
        "NA",
    ]


def test_parquet_with_singles_and_a_time_zone(tmp_path):
    time = pd.Timestamp("2024-03-14 08:00", tz="America/Los_Angeles")
    table = pd.DataFrame({"timestamp": [time], "station": [7], "speed_mph": pd.Series([63.1], dtype="float32")})
    table.to_parquet(tmp_path / "a.parquet")
    rows = read_one(tmp_path / "a.parquet").observations.to_pylist()
    assert rows == [{"station": "7", "timestamp": dt.datetime(2024, 3, 14, 8), "speed_mph": 63.1}]


@pytest.mark.parametrize("minutes", [5, 15, 60])
def test_the_interval_follows_the_data(read, minutes):
    times = pd.date_range("2024-03-14", periods=8, freq=f"{minutes}min").delete([1, 4, 5])
    assert read("timestamp,station,flow\n" + "".join(f"{time},A,1\n" for time in times)).interval_min == minutes
