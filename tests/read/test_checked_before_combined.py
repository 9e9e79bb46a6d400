"""Values are checked before they are combined: error codes, hours, single vehicles and filled-in speeds."""

import pandas as pd
import pytest

from read.samples import as_frame, raw
from read.test_shapes import table, values
from sbrtf_cli.read.error_codes import LEFT_OUT
from sbrtf_cli.read.errors import BadFileError


def minutes(*cells, start=""):
    return [f"08:{minute:02},A,{start}{cell}" for minute, cell in enumerate(cells)]


def test_error_codes_are_not_averaged_into_speeds_or_occupancies(read):
    reading = read(table("station,speed_mph,occupancy_pct", *minutes("30,9", "252,9", "30,255", "-1,9", "30,9")))
    assert (values(reading, "speed_mph", "occupancy"), reading.left_out[LEFT_OUT]) == ([[30, 0.09]], 2)


@pytest.mark.parametrize("code", [255, 254, 888, 65535])
def test_error_codes_are_not_added_into_flows(read, code):
    lanes = *minutes(12, 12, code, 12, 12, start="1,"), *minutes(8, 8, 8, 8, 8, start="2,")
    assert values(read(table("station,lane,flow", *lanes)), "flow", "observed_pct") == [[100, 90]]
    assert values(read(table("station,flow", *minutes(20, 20, code, 20, 20))), "flow") == [[100]]


def test_a_dead_detector_gives_no_flow(read):
    rows = *minutes(*[255] * 5), *(row.replace("A", "B") for row in minutes(*[20] * 5))
    assert as_frame(read(table("station,flow", *rows)).observations)["flow"].fillna(-1).tolist() == [-1, 100]


def test_a_real_count_that_equals_a_code_is_kept(read):
    assert values(read(table("station,flow", *minutes(200, 210, 255, 240, 195))), "flow") == [[1100]]
    assert values(read(table("station,lane,flow", "08:00,A,ML,255", "08:00,A,HOV,40"), interval_min=5), "flow") == [
        [295]
    ]
    assert values(read(table("station,lane,flow", "08:00,A,1,255", "08:00,A,2,40"), interval_min=5), "flow") == [[80]]


def test_error_codes_in_raw_samples(read):
    stamps = pd.date_range("2024-03-14 08:00:21", periods=10, freq="30s").strftime("%m/%d/%Y %H:%M:%S")
    lanes = ["4,.1,60"] * 8 + ["255,.1,60", "4,.1,255"]
    assert values(read("".join(map(raw, stamps, lanes))), "flow", "speed_mph") == [[40, 60]]


def dated(*times, days=(14,), heading="time"):
    return f"station,date,{heading},flow\n" + "".join(f"A,2024-05-{day},{time},9\n" for day in days for time in times)


@pytest.mark.parametrize(
    ("content", "options", "last"),
    [
        (dated(*range(24)), {}, "14 23:00"),
        (dated(*range(1, 25)), {}, "14 23:00"),
        (dated(10, days=(14, 15)), {}, "15 10:00"),
        (dated(5, 10), {}, "14 00:10"),
        (dated(5), {"interval_min": 60}, "14 05:00"),
        (dated(5, heading="hour"), {}, "14 05:00"),
        (dated(6, 7), {"interval_min": 5}, "14 00:05"),
        (dated("0005", "0010", days=(14, 15)), {}, "15 00:10"),
        ("station,timestamp,flow\n" + "".join(f"A,2024-05-14 {hour}:00,9\n" for hour in range(1, 25)), {}, "14 23:00"),
        (dated("23:00", "24:00"), {}, "15 00:00"),
    ],
)
def test_a_column_of_hours(read, content, options, last):
    assert f"{read(content, **options).observations['timestamp'][-1].as_py():%d %H:%M}" == last


def test_a_log_with_hours(read):
    log = "incident,date,time,corridor,position_km\n1,2024-05-14,17,A9-N,3\n2,2024-05-15,8,A9-N,3\n"
    assert read(log).incidents["start"].dt.strftime("%H:%M").tolist() == ["17:00", "08:00"]
    assert read(log.replace(",8,", ",805,")).incidents["start"].dt.strftime("%H:%M").tolist() == ["00:17", "08:05"]


@pytest.mark.parametrize("dates", [("240513", "240514"), ("130524", "140524"), ("051324", "051424")])
def test_dates_of_six_digits(read, dates):
    content = "station,date,time,flow\n" + "".join(f"A,{date},08:00,9\n" for date in dates)
    assert as_frame(read(content).observations)["timestamp"].astype(str).str[:10].tolist() == [
        "2024-05-13",
        "2024-05-14",
    ]


def test_a_row_for_each_vehicle(read):
    passing = ["00:03,1,60", "00:03,1,60", "00:41,2,70", "02:10,1,255", "02:17,1,50", "04:59,1,60", "05:02,1,40"]
    rows = (f"08:{row},1,A" for row in [*passing, "05:30,1,40", "09:00,1,40"])
    reading = read(table("lane,speed_mph,flow,station", *rows))
    assert values(reading, "timestamp", "flow", "speed_mph") == [["08:00", 6, 60], ["08:05", 3, 40]]
    assert (reading.left_out, reading.warnings) == ({LEFT_OUT: 1}, [])


def test_regular_samples_of_one_vehicle_are_still_samples(read):
    rows = [f"08:{minute:02},A,1" for minute in (0, 1, 2, 3, 4, 5, 6, 7, 9)]
    assert values(read(table("station,flow", *rows)), "flow") == [[5], [5]]


def probes(step, *rows, heading="confidence_score"):
    lines = (f"1+1,2024-05-14 13:{step * n:02}:00,{row}\n" for n, row in enumerate(rows))
    return f"tmc_code,measurement_tstamp,speed,{heading}\n" + "".join(lines)


def test_filled_probe_speeds_are_imputed(read):
    reading = read(probes(5, "15,30", "62,10", "57,20", "31,26"))
    assert (values(reading, "observed_pct"), "imputed" in reading.notes[0]) == ([[100], [0], [0], [60]], True)
    assert values(read(probes(5, "15,0.9", "62,0.7", heading="confidence")), "observed_pct") == [[100], [0]]


def test_filled_speeds_are_not_averaged_with_measured_ones(read):
    reading = read(probes(1, "15,30", "62,10", "15,30", "57,20", "15,30", "62,10"))
    assert values(reading, "speed_mph", "observed_pct") == [[15, 60], [62, 0]]


def test_a_column_for_each_lane(read):
    header = "station,flow_1,flow_2,flow_3,Lane 1 speed_mph,Lane 2 speed_mph,Lane 3 speed_mph,occupancy"
    reading = read(table(header, "08:00,A,90,60,50,70,60,50,.1", "08:00,B,30,10,,60,40,,.2"))
    columns = "flow", "speed_mph", "occupancy", "observed_pct", "max_lane_flow"
    assert values(reading, *columns) == [[200, 62, 0.1, 100, 90], [40, 55, 0.2, 100, 30]]
    assert reading.stations["lanes"].tolist() == [3, 2]


def test_a_lanes_column_may_equal_the_sum_of_the_others(read):
    rows = [f"{hour:02}:00,A,50,30,20" for hour in range(12)]
    assert values(read(table("station,flow_1,flow_2,flow_3", *rows)), "flow") == [[100]] * 12
    with pytest.raises(BadFileError, match="lane '0' is the total"):
        read(table("station,flow_0,flow_1,flow_2", *rows))


def test_numbered_columns_that_are_not_lanes(read):
    assert values(read(table("station,flow,flow_1,flow_2", "08:00,A,9,2,3")), "flow") == [[9]]
    assert values(read(table("station,flow,speed_mph_1,speed_mph_2", "08:00,A,9,50,60")), "flow") == [[9]]
    assert values(read(table("flow_1,flow_2", "08:00,2,3"), wide="flow"), "flow") == [[2], [3]]
    with pytest.raises(BadFileError, match="not lanes numbered in turn"):
        read(table("station,flow_5,flow_15", "08:00,A,2,6"))


@pytest.mark.parametrize(
    ("header", "parts"),
    [("direction,lane", ("North,1", "NB,2", "South,3")), ("lane", ("NB 1", "NB 2", "SB 1"))],
)
def test_two_directions_are_not_added_up(read, header, parts):
    rows = [f"08:00,A,{part},10" for part in parts] + [f"08:00,B,{parts[0]},7"]
    found = values(read(table(f"station,{header},flow", *rows)), "station", "flow")
    assert found == [["A-N", 20], ["A-S", 10], ["B", 7]]
