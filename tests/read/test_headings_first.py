"""Flags, headings and coordinates go before a table's shape and before convention."""

import io

import numpy as np
import pandas as pd
import pytest

from read import samples
from read.samples import as_frame, five_minute, raw
from sbrtf_cli.read.errors import BadFileError

HOURS = [f"{hour:02}:00" for hour in range(24)]
PEMS = "Timestamp,Station,District,Freeway,Direction,Lane Type,Station Length,Samples,% Observed,Total Flow"
PEMS = [*PEMS.split(","), "Avg Occupancy", "Avg Speed"]
LANES = [f"Lane {n} {what}" for n in range(1, 9) for what in ("Samples", "Flow", "Avg Occ", "Avg Speed", "Observed")]


def lines(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def frame(text, names):
    return pd.read_csv(io.StringIO(text), names=names, dtype=str)


def exchanged(names, one, other):
    return [{one: other, other: one}.get(name, name) for name in names]


@pytest.mark.parametrize("prefix", ["km", "5001"])
def test_twenty_five_stations_are_not_raw_data(read, prefix):
    header = ["timestamp", *(f"{prefix}{n:02}" for n in range(25))]
    content = lines(header, *([f"2024-05-14 08:0{minute}", *range(40, 65)] for minute in (0, 5)))
    found = as_frame(read(content, wide="speed_mph").observations)
    assert found["speed_mph"].tolist() == np.repeat(range(40, 65), 2).tolist()
    with pytest.raises(BadFileError, match="a column for each station"):
        read(content)
    with pytest.raises(BadFileError, match="Give it a header"):
        read(content.partition("\n")[2])


@pytest.mark.parametrize(
    "headings",
    [
        HOURS,
        [*HOURS[1:], "24:00"],
        [*HOURS[1:], "00:00"],
        range(24),
        [f"Stunde {hour}" for hour in range(24)],
        [f"Hour_{hour:02}" for hour in range(1, 25)],
        [f"{hour:02}00" for hour in range(24)],
        [f"{hour}-{hour + 1}" for hour in range(24)],
        [f"{hour % 12 or 12} {'AP'[hour // 12]}M" for hour in range(24)],
        [f"{hour % 12 or 12}:00-{hour % 12 + 1}:00{'APA'[(hour + 1) // 12]}M" for hour in range(24)],
    ],
    ids=lambda headings: str(headings[-1]),
)
def test_a_row_for_each_day(read, headings):
    content = lines(["date", "station", *headings, "Total"], ["2024-05-14", 801, *range(100, 124), 2676])
    reading = read(content, wide="flow")
    found = as_frame(reading.observations)
    assert found["timestamp"].dt.strftime("%d %H:%M").tolist() == [f"14 {hour}" for hour in HOURS]
    assert (found["flow"].tolist(), set(found["station"])) == (list(range(100, 124)), {"801"})
    assert "columns not used: Total." in reading.notes


@pytest.mark.parametrize(
    "content",
    [
        "timestamp,A1_flow,A1_speed,A2_flow,A2_speed\n2024-05-14 08:00,1,2,3,4\n",
        "timestamp,detector,q1,q2,q3,q4\n2024-05-14 08:00,801,2,3,4,5\n",
        "time,2024-05-14,2024-05-15\n08:00,1,2\n08:05,1,2\n",
        "date,801,802\n2024-05-14,1,2\n2024-05-15,1,2\n",
    ],
    ids=["two measures", "a station column", "a column for each day", "daily totals"],
)
def test_wide_is_neither_advised_nor_taken_where_it_cannot_help(read, content):
    with pytest.raises(BadFileError) as refused:
        read(content)
    assert "--wide" not in refused.value.cause
    with pytest.raises(BadFileError):
        read(content, wide="flow")


def test_twenty_four_numbered_stations_are_not_hours(read):
    found = as_frame(read(lines(["date", *range(24)], ["2024-05-14 00:00", *range(24)]), wide="flow").observations)
    assert (found["station"].nunique(), found["timestamp"].nunique()) == (24, 1)


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize(
    "order",
    [
        exchanged(PEMS, "Total Flow", "Avg Speed") + LANES,
        exchanged(PEMS, "Timestamp", "Station") + LANES,
        PEMS + exchanged(LANES, "Lane 1 Flow", "Lane 1 Avg Speed"),
        [name for name in PEMS if name != "Samples"] + LANES,
        [name for name in PEMS if name != "District"] + LANES,
        (PEMS + LANES)[::-1],
    ],
    ids=["flow and speed", "station first", "in a lane", "no samples", "no district", "backwards"],
)
def test_a_clearinghouse_file_is_read_by_its_added_headings(read, order, index):
    content = samples.station_day()
    moved = read(frame(content, PEMS + LANES)[order].to_csv(index=index)).observations
    whole = read(content).observations
    assert moved == (whole if len(order) == 52 else whole.drop_columns("max_lane_flow"))


def test_unknown_headings_keep_their_places_only_while_nothing_has_shifted(read):
    names = [*PEMS[:8], "Quality", *PEMS[9:], *LANES]
    table = frame(five_minute(observed=75), names)
    swapped = read(table[exchanged(names, "Total Flow", "Avg Speed")].to_csv(index=False))
    assert as_frame(swapped.observations)[["flow", "observed_pct"]].values.tolist() == [[120, 75]]
    shifted = read(table.drop(columns="Samples").to_csv(index=False))
    assert ("observed_pct" in shifted.observations.column_names, "Quality" in shifted.notes[0]) == (False, True)


def test_a_heading_in_other_units_overrules_the_clearinghouse_shape(read):
    content = frame(five_minute(speed=80.4672), [*PEMS[:9], "flow", "occupancy", "speed_kmh", *LANES])
    found = as_frame(read(content.iloc[:, :12].to_csv(index=False)).observations)
    assert found["speed_mph"].tolist() == pytest.approx([50])


def test_raw_data_and_incidents_are_read_by_their_added_headings(read):
    content = raw("03/14/2024 08:00:21", "4,.1,60") + raw("03/14/2024 08:00:51", "6,.1,50")
    names = ["Timestamp", "Station", *(f"Lane {n} {what}" for n in range(1, 9) for what in ("Flow", "Occ", "Speed"))]
    moved = frame(content, names)[exchanged(names, "Lane 1 Flow", "Lane 1 Speed")]
    assert read(moved.to_csv(index=False)).observations == read(content).observations
    names = [*(f"Field {n}" for n in range(16)), "State Postmile", "Absolute Postmile", "Severity", "Duration"]
    moved = frame(samples.chp(), names)[exchanged(names, "Absolute Postmile", "Duration")]
    assert read(moved.to_csv(index=False)).incidents[["postmile", "duration_min"]].values.tolist() == [[2.25, 25]]


@pytest.mark.parametrize(
    ("corridor", "step", "given", "travel"),
    [
        ("A9-S", (-0.01, 0), "", 1),
        ("A9-S", (0.01, 0), "", None),
        ("A9-E", (0, -0.01), "", -1),
        ("A9-S", (-0.001, 0.01), "", None),  # it runs across its signed direction
        ("I10-E", (0, -0.01), "", None),  # longitudes without their sign
        ("A9-S", (-0.01, 0), "decreasing", -1),
    ],
)
def test_coordinates_show_the_direction_of_travel(read, corridor, step, given, travel):
    rows = ([n, corridor, 5 + 0.7 * n, 34 + step[0] * n, 117 + step[1] * n, given] for n in range(4))
    stations = read(lines(["station", "corridor", "position_mi", "lat", "lon", "travel"], *rows)).stations
    assert set(stations["travel"].fillna(0)) == {travel or 0}


def segments(*rows):
    """Each is an id, its start and end in hundredths of a degree north and east, its road_order and perhaps a type."""
    header = "tmc,road,direction,start_latitude,start_longitude,end_latitude,end_longitude,miles,road_order,type"
    table = []
    for name, start, end, order, *kind in rows:
        points = (np.array([start, end]) / 100 + [1, 9]).round(5).ravel()
        miles = 0.6909 * np.hypot(*np.subtract(end, start))
        table.append([name, "I-7", "NORTHBOUND", *points, miles, order, *(kind or ["P1"])])
    return lines(header.split(","), *table)


def test_probe_segments_are_chained_by_their_ends(read):
    reading = read(
        segments(
            ("c", (2, 0), (3, 0), 2),
            ("b", (1, 0), (2, 0), 2.001),
            ("a", (0, 0), (1, 0), 1),
            ("ramp", (3, 0), (3, 9), 3, "P4.0"),
            ("beside", (1, 0), (1.5, 0.1), 3),
            ("back south", (5, 1), (4, 1), 1),
            ("after a gap", (4, 0), (5, 0), 1),
            ("east", (5, 0), (5, 1), ""),
        )
    )
    assert reading.stations["station"].tolist() == ["a", "b", "c", "after a gap", "east", "back south"]
    assert (reading.stations["postmile"] / 0.6909).tolist() == pytest.approx([0.5, 1.5, 2.5, 4.5, 5.5, 6.5], abs=0.01)
    assert list(reading.left_out.values()) == [1, 1]


def test_a_ring_of_segments_starts_at_its_first(read):
    ring = segments(("b", (1, 0), (1, 1), 3), ("c", (1, 1), (0, 0), 2), ("a", (0, 0), (1, 0), 1))
    assert read(ring).stations["station"].tolist() == ["a", "b", "c"]
