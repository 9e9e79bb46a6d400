import bz2
import datetime as dt
import gzip
import lzma
import re

import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from read import samples
from read.samples import as_frame, five_minute, read_one, write
from sbrtf_cli.read.errors import BadFileError

OPTIONS = {"station": "7", "date": dt.date(2024, 3, 14), "wide": "flow"}
LAYOUTS = {
    "five_minute": samples.station_day(),
    "hour": samples.hour() + samples.hour("03/14/2024 09:00:00"),
    "raw": samples.raw("03/14/2024 08:00:21", "3,.1,60") + samples.raw("03/14/2024 08:00:51", "2,.05,62"),
    "metadata": samples.metadata((700001, 57, "S", 2.25), (700002, 57, "S", 2.5)),
    "chp": samples.chp(9000001) + samples.chp(9000002, location="Cañon Rd"),
    "time_series": samples.TIME_SERIES,
    "contours": samples.CONTOURS,
    "station_list": samples.STATION_LIST,
    "incident_list": samples.INCIDENT_LIST,
    "switrs": samples.SWITRS,
    "closures": samples.CLOSURES,
    "observations": samples.OBSERVATIONS,
    "stations": samples.STATIONS,
    "incidents": samples.INCIDENTS,
    "live": samples.LIVE,
    "multistation": samples.MULTISTATION,
    "wide": samples.WIDE,
    "ccrs": samples.CCRS,
    "probe_readings": samples.PROBE_READINGS,
    "probe_segments": samples.PROBE_SEGMENTS,
}
HEADERLESS = ("five_minute", "hour", "raw", "chp")


def cells(text):
    return [line.split("\t" if "\t" in text else ",") for line in text.splitlines()]


def joined(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def dates(spelling):
    def rewrite(text):
        pattern = r"(\d\d/\d\d/\d{4}|\d{4}-\d\d-\d\d|\d\d-\d\d-\d\d) \d\d:\d\d(:\d\d)?"
        return re.sub(pattern, lambda match: pd.Timestamp(match[0]).strftime(spelling), text)

    return rewrite


def with_blank_rows(text):
    first, *rest = cells(text)
    return joined([first, [], [""] * len(first), *rest, [""] * len(first), []])


SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16_unmarked": lambda text: text.encode("utf-16-be"),
    "windows_1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no_last_newline": lambda text: text.rstrip("\n"),
    "decimal_commas": lambda text: joined(cells(text), ";").replace(".", ","),
    "tabs": lambda text: joined(cells(text), "\t"),
    "quoted": lambda text: joined([[f'"{cell}"' for cell in row] for row in cells(text)]),
    "padded": lambda text: joined(cells(text), " , "),
    "title": lambda text: "Downloaded on 20 March, for the study\n\n" + text,
    "blank_rows": with_blank_rows,
    "twice_over": lambda text: text + text,
    "day_first": dates("%d/%m/%Y %H:%M:%S"),
    "dotted": dates("%d.%m.%y %H:%M:%S"),
    "twelve_hour": dates("%m/%d/%Y %I:%M:%S %p"),
    "month_names": dates("%d-%b-%y %H:%M:%S"),
    "iso": dates("%Y-%m-%dT%H:%M:%S.000-07:00"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode(), 1),
    "xz": lambda text: lzma.compress(text.encode(), preset=0),
}


def result(reading):
    tables = reading.observations and as_frame(reading.observations), reading.stations, reading.incidents
    return [reading.layout, *(table.to_csv(index=False) for table in tables if table is not None)]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_way_of_saving_gives_the_same_result(read, layout):
    clean = result(read(LAYOUTS[layout], **OPTIONS))
    assert len(clean) > 1
    for name, save in SAVINGS.items():
        if (layout, name) == ("live", "twice_over"):  # its time stands once, at the top
            with pytest.raises(BadFileError, match="line 4: starts a second file"):
                read(save(LAYOUTS[layout]))
            continue
        assert result(read(save(LAYOUTS[layout]), f"{name}.txt", **OPTIONS)) == clean, name


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_added_or_recased_header_and_a_workbook(read, tmp_path, layout):
    rows = cells(LAYOUTS[layout])
    clean = result(read(LAYOUTS[layout], **OPTIONS))
    assert result(read_one(samples.workbook(tmp_path / "a.xlsx", rows), **OPTIONS)) == clean
    if layout in HEADERLESS:
        rows.insert(0, ["Timestamp", "Station", *(f"Field {number}" for number in range(2, len(rows[0])))])
    rows[0] = [heading.swapcase() for heading in rows[0]]
    assert result(read(joined(rows), **OPTIONS)) == clean


def test_filler_is_counted(read):
    reading = read("A title\n" + samples.OBSERVATIONS + ",,,\n" + samples.OBSERVATIONS)
    assert reading.left_out == {
        "title or added header lines": 1,
        "blank rows": 1,
        "repeated header lines": 1,
        "repeated rows": 2,
    }


def first_day(reading):
    return str(reading.observations["timestamp"][0].as_py().date())


def test_an_ambiguous_date_names_the_flag_that_settles_it(read):
    text = five_minute("3/4/2024 8:00")
    with pytest.raises(BadFileError, match=r"line 1: timestamp '3/4/2024 8:00' could be .* --date-order"):
        read(text)
    assert first_day(read(text, date_order="dmy")) == "2024-04-03"
    assert first_day(read(text, date_order="mdy")) == "2024-03-04"


def test_day_and_month_are_settled_by_the_name_the_steps_or_the_spelling(read):
    assert first_day(read(five_minute("03/04/2024 08:00:00"), "d12_text_station_5min_2024_04_03.txt")) == "2024-04-03"
    assert first_day(read(five_minute("3/4/2024 23:55") + five_minute("4/4/2024 0:00"))) == "2024-04-03"
    assert first_day(read(five_minute("03/04/2024 08:00:00"))) == "2024-03-04"


def test_both_orders_in_one_file_are_refused(read):
    with pytest.raises(BadFileError, match="line 2"):
        read(five_minute("03/14/2024 08:00:00") + five_minute("15/03/2024 08:00:00"))


def test_spreadsheet_serial_dates(read):
    assert read(five_minute("45365.3368055556")).observations["timestamp"][0].as_py() == dt.datetime(2024, 3, 14, 8, 5)


def test_an_ambiguous_number_names_the_flag_that_settles_it(read):
    text = "timestamp;station;flow\n2024-03-14 08:00;A;1.234\n"
    with pytest.raises(BadFileError, match=r"line 2: flow '1\.234' .* --decimal"):
        read(text)
    assert read(text, decimal=",").observations["flow"].to_pylist() == [1234]
    settled = "timestamp;station;flow;speed_mph\n2024-03-14 08:00;A;1.234;61,5\n"
    assert read(settled).observations["flow"].to_pylist() == [1234]


@pytest.mark.parametrize("station", ["700001.0", '"700,001"'])
def test_a_pems_id_saved_as_a_number(read, station):
    assert read(five_minute(station=station)).observations["station"].to_pylist() == ["700001"]


def test_another_code_page_is_flagged_and_can_be_named(read):
    content = samples.STATIONS.replace("Cañada", "新竹").encode("big5")
    assert "--encoding" in read(content).warnings[0]
    assert read(content, encoding="big5").stations["name"].tolist() == ["新竹"]


def test_one_stray_byte_does_not_spoil_a_utf8_file(read):
    content = samples.STATIONS.encode() + "B,F1,S,increasing,3,Café\n".encode("cp1252")
    assert read(content).stations["name"].tolist() == ["Cañada", "Café"]
    with pytest.raises(BadFileError, match="another --encoding"):
        read(content, encoding="utf-8")


def test_a_windows_character_far_down_a_file(read):
    rows = "".join(f"2024-03-14 08:00,S{number},1\n" for number in range(5000))
    reading = read(f"timestamp,station,flow\n{rows}2024-03-14 08:00,Cañada,1\n".encode("cp1252"))
    assert "Cañada" in reading.observations["station"].to_pylist()


@seed(1)
@settings(max_examples=60, deadline=None, database=None)
@given(
    rows=st.dictionaries(
        st.tuples(st.text("ABñ07", min_size=1, max_size=3), st.integers(0, 600)),
        st.tuples(st.integers(0, 3000), st.integers(0, 9000).map(lambda hundredths: hundredths / 100)),
        min_size=1,
        max_size=12,
    ),
    saving=st.sampled_from(sorted(SAVINGS)),
)
def test_any_values_come_back_exactly(tmp_path_factory, rows, saving):
    rows = {
        (station, dt.datetime(2024, 3, 14) + dt.timedelta(minutes=5 * step)): rows[station, step]
        for station, step in rows
    }
    lines = [f"{time},{station},{flow},{speed}\n" for (station, time), (flow, speed) in rows.items()]
    path = write(
        tmp_path_factory.getbasetemp() / "any.csv",
        SAVINGS[saving]("timestamp,station,flow,speed_mph\n" + "".join(lines)),
    )
    found = read_one(path, interval_min=5).observations.to_pylist()
    assert {(row["station"], row["timestamp"]): (row["flow"], row["speed_mph"]) for row in found} == rows
    assert len(found) == len(rows)
