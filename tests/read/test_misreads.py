"""Files that look readable and would give wrong values if taken at face value."""

import datetime as dt

import pandas as pd
import pytest

from read.samples import (
    CLOSURES,
    INCIDENT_LIST,
    TIME_SERIES,
    as_frame,
    five_minute,
    read_one,
    station_day,
    workbook,
    write,
)
from sbrtf_cli.read.errors import BadFileError
from sbrtf_cli.store import ingest

ONE_DAY = TIME_SERIES.replace("03/14", "04/03")


def rows(station, step, start="2024-03-14", periods=48, value="50"):
    return "".join(f"{time},{station},{value}\n" for time in pd.date_range(start, periods=periods, freq=step))


def incident_list(path, starts):
    header, first, _ = (line.split("\t") for line in INCIDENT_LIST.splitlines())
    return read_one(workbook(path, [header, *([n, start, *first[2:]] for n, start in enumerate(starts, 1))]))


def test_dates_that_a_spreadsheet_half_converted_are_put_back(tmp_path):
    starts = [dt.datetime(2024, 1, 3, 8, 2), dt.datetime(2024, 12, 3, 9), "03-14-24 10:00"]
    reading = incident_list(tmp_path / "a.xlsx", starts)
    assert reading.incidents["start"].dt.strftime("%m-%d %H:%M").tolist() == [
        "03-01 08:02",
        "03-12 09:00",
        "03-14 10:00",
    ]
    assert "swapped" in reading.warnings[0]


def test_two_spellings_of_dates_that_run_on_are_left_alone(tmp_path):
    starts = [dt.datetime(2024, 3, 11, 8), dt.datetime(2024, 3, 12, 9), "03-14-24 10:00"]
    assert incident_list(tmp_path / "a.xlsx", starts).incidents["start"].dt.day.tolist() == [11, 12, 14]


@pytest.mark.parametrize("day", [dt.datetime(2024, 4, 3, 8), dt.datetime(2024, 3, 4, 8)])
def test_a_pems_day_converted_by_a_spreadsheet_follows_its_name(tmp_path, day):
    path = workbook(tmp_path / "d12_text_station_5min_2024_03_04.xlsx", [[day, *five_minute().strip().split(",")[1:]]])
    assert read_one(path).observations["timestamp"].to_pylist() == [dt.datetime(2024, 3, 4, 8)]


def test_a_time_series_saved_as_csv_is_not_assumed_to_be_month_first(read):
    with pytest.raises(BadFileError, match="--date-order"):
        read(ONE_DAY.replace("\t", ","), station="1")
    assert "--date-order" in read(ONE_DAY, station="1").notes[0]


def test_all_columns_share_one_order_of_day_and_month(read):
    header = CLOSURES.splitlines()[0]
    closure = "C1,{},12,SR57-S,Orange,3.5,2.25,{day} 21:00,{day} 23:00,Approved,Paving,Lane,{},,"
    lines = [header, closure.format(1, "04/03/2024 21:30", day="04/03/2024"), closure.format(2, "", day="14/03/2024")]
    assert read("\n".join(lines)).incidents["start"].astype(str).tolist() == [
        "2024-03-04 21:30:00",
        "2024-03-14 21:00:00",
    ]


@pytest.mark.parametrize(
    ("content", "flag"),
    [
        (ONE_DAY, {"date_order": "dmy"}),
        ("timestamp\tstation\tflow\n2024-03-14 08:00\tA\t12.345\n", {"decimal": "comma"}),
    ],
)
def test_a_flag_that_overrules_a_guess_has_the_file_read_again(tmp_path, content, flag):
    path, store = write(tmp_path / "a.txt", content), tmp_path / "store"
    ingest(path, store, station="1")
    assert ingest(path, store, station="1", **flag).read == 1
    assert ingest(path, store, station="1", **flag).read == 0


@pytest.mark.parametrize(
    "other", [rows("B", "15min"), rows("A", "60min", "2024-03-16")], ids=["another station", "another day"]
)
def test_two_intervals_in_one_table_are_refused(read, other):
    content = "timestamp,station,flow\n" + rows("A", "5min") + other
    with pytest.raises(BadFileError, match=r"line 50: .*(15|60) minutes apart.*--interval 5"):
        read(content)
    assert read(content, interval_min=5).observations.num_rows == 96


@pytest.mark.parametrize("first", ["Timestamp", "5 Minutes"])
def test_an_hourly_rate_is_not_taken_for_a_count(read, first):
    reading = read(f"{first},Station,Flow (veh/h)\n" + rows("1", "5min", value="600"))
    assert set(reading.observations["flow"].to_pylist()) == {50}
    assert read("Timestamp,Station,Flow (veh/h)\n" + rows("1", "60min")).interval_min == 60


def test_a_row_per_lane_is_not_taken_for_the_station(read):
    lanes = "".join(rows("A", "5min", value=f"{lane},{50 + lane}") for lane in range(4))
    with pytest.raises(BadFileError, match=r"line 50: .*144 of 192 rows"):
        read("timestamp,station,spur,flow\n" + lanes)


def test_a_time_series_names_the_columns_it_does_not_use(read):
    reading = read(TIME_SERIES.replace("Speed (mph)", "Speed (km/h)"), station="1")
    assert reading.notes == ["columns not used: Speed (km/h)."]


def test_percent_occupancy_is_recognised_among_many_empty_cells(read):
    content = rows("1", "5min", periods=4, value="12.5") + rows("1", "5min", "2024-03-15", value="")
    assert read("Timestamp,Station,Occ (%)\n" + content).observations["occupancy"][0].as_py() == 0.125


@pytest.mark.parametrize("heading", ["occupancy_pct", "observed_pct"])
def test_fractions_under_a_percent_heading_get_a_warning(read, heading):
    def warnings(value):
        return read(
            f"timestamp,station,flow,{heading}\n" + rows("A", "5min", periods=288, value=f"50,{value}")
        ).warnings

    assert "fraction" in warnings(0.75)[0]
    assert warnings(7.5) == warnings(0) == []


def test_incidents_without_times_of_day_get_a_warning(read):
    content = "incident,start,corridor,position_mi\n" + "".join(f"{n},2024-03-1{n},I5-N,3\n" for n in range(3))
    assert "midnight" in read(content).warnings[0]


def test_data_above_the_header_is_not_taken_for_a_title(read):
    with pytest.raises(BadFileError, match="line 1: is data above the header"):
        read(rows("A", "5min", periods=2) + "timestamp,station,flow\n" + rows("B", "5min"))


def test_two_digit_years_in_front_are_not_taken_for_days(read):
    content = "timestamp,station,flow\n24-03-14 23:55,A,5\n"
    with pytest.raises(BadFileError, match="year first"):
        read(content + "24-03-15 00:00,A,6\n")
    with pytest.raises(BadFileError, match="year first"):
        read(content, name="counts_2024-03-14.csv")
    day_first = read(content + "25-03-14 00:00,A,6\n").observations["timestamp"].to_pylist()
    assert day_first == [dt.datetime(2014, 3, 24, 23, 55), dt.datetime(2014, 3, 25)]


def test_logs_that_share_ids_are_not_merged_in_silence(tmp_path, caplog):
    def log(name, time):
        return write(tmp_path / name, f"incident,start,corridor,position_mi,type\n1,2024-03-14 {time},I5-N,3,{name}\n")

    summary = ingest([log("crash", "08:00"), log("collision", "08:00")], tmp_path / "store")
    assert summary.left_out == {"earlier copies of incidents that came again": 1}
    assert "source column" not in caplog.text
    ingest(log("breakdown", "17:00"), tmp_path / "store")
    assert "source column" in caplog.text


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize(
    "columns", [[*range(9), 11, 10, 9, *range(12, 52)], range(51, -1, -1), [*range(7), *range(8, 52)]]
)
def test_columns_that_pandas_moved_or_dropped_are_found_by_their_numbers(tmp_path, columns, index):
    frame = pd.read_csv(write(tmp_path / "day.txt", station_day()), header=None)
    saved = read_one(write(tmp_path / "saved.csv", frame[list(columns)].to_csv(index=index)))
    assert as_frame(saved.observations).equals(as_frame(read_one(tmp_path / "day.txt").observations))


@pytest.mark.parametrize("index", [True, False])
def test_the_header_of_column_numbers_may_have_been_sorted_among_the_rows(tmp_path, index):
    frame = pd.read_csv(write(tmp_path / "day.txt", station_day()), header=None)
    header, *rows = frame.to_csv(index=index).splitlines(keepends=True)
    saved = read_one(write(tmp_path / "saved.csv", "".join([*rows[::-1], header])))
    assert as_frame(saved.observations).equals(as_frame(read_one(tmp_path / "day.txt").observations))
    assert saved.left_out == {"repeated header lines": 1}


@pytest.mark.parametrize(
    ("row", "station"),
    [
        ('"9,900,001",61.5', "9900001"),
        ('"401,833",61.5', "401833"),
        ("9 900 001;61,5", "9900001"),
        ("9.900.001;61,5", "9900001"),
        ("90.400,61.5", "90.400"),
        ("90,400;61,5", "90,400"),
        ('"90,400","61,5"', "90,400"),
        ("10.100.200,61.5", "10.100.200"),
    ],
)
def test_thousands_separators_leave_an_id_unless_it_may_be_a_name(tmp_path, row, station):
    text = "timestamp,station,speed_mph\n2024-03-14 08:00,".replace(",", ";" if ";" in row else ",") + row
    assert as_frame(read_one(write(tmp_path / "day.csv", text)).observations)["station"].tolist() == [station]
