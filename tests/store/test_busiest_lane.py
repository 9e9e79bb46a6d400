import pandas as pd
import pyarrow.parquet as pq
import pytest

from read.samples import five_minute, hour, observations, raw, station_day
from sbrtf_cli.store import export

FAULTY = five_minute(flow=610).replace("10,60,", "10,550,", 1)
SERIES = "5 Minutes,Lane 1 Flow (Veh/5 Minutes),Lane 2 Flow (Veh/5 Minutes)\n03/14/2024 08:00,60,550\n"
RAW = raw("03/14/2024 08:00:21", "9,.05,60", "4,.05,60") + raw("03/14/2024 08:00:51", "1,.05,60", "8,.05,60")


def busiest(store):
    return observations(store)["max_lane_flow"].fillna(-1).tolist()


def cut(text, fields):
    return "".join(",".join(line.split(",")[:fields]) + "\n" for line in text.splitlines())


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (FAULTY, [550]),
        (five_minute().replace(",,,,0\n", "10,550,.05,62,1\n"), [550]),
        (hour(), [750]),
        (RAW + raw("03/14/2024 08:05:21"), [60, -1]),
        (SERIES, [550]),
        (cut(FAULTY, 22), [550]),
        (cut(hour(), 24), [750]),
        (cut(FAULTY, 17), [-1]),
        (cut(FAULTY, 12), [-1]),
    ],
    ids=["5-minute", "eighth lane", "hour", "raw", "series", "cut", "cut hour", "a lane cut off", "no lanes"],
)
def test_the_busiest_lane_is_stored(put, store, content, expected):
    put(content, station="700001")
    assert busiest(store) == expected


@pytest.mark.parametrize("junk", ["#REF!", "inf"])
def test_a_junk_lane_flow_is_counted_and_its_row_kept(put, store, junk):
    summary = put(FAULTY.replace("10,60,", f"10,{junk},") + five_minute(station=700002))
    assert summary.left_out == {"unreadable lane flows (their rows are kept)": 1}
    assert busiest(store) == [550, 60]


def test_only_a_changed_flow_clears_the_busiest_lane(put, store):
    put(FAULTY + five_minute(station=700002))
    put("timestamp,station,speed_mph\n2024-03-14 08:00,700001,50\n")
    assert busiest(store) == [550, 60]
    put("timestamp,station,flow\n2024-03-14 08:00,700001,125\n2024-03-14 08:00,700002,120\n")
    assert busiest(store) == [-1, 60]


def test_files_without_the_column_are_read_merged_and_exported(put, store, tmp_path):
    put(station_day(steps=2, stations=[700001]))
    (part,) = store.glob("observations/*/*.parquet")
    pq.write_table(pq.read_table(part).drop_columns("max_lane_flow"), part)
    assert busiest(store) == [-1, -1]
    assert export("observations", store, tmp_path / "out.csv") == 2
    assert list(pd.read_csv(tmp_path / "out.csv"))[2:] == ["flow", "speed_mph", "occupancy", "observed_pct"]
    put(FAULTY.replace("08:00", "00:05"))
    assert busiest(store) == [-1, 550]
