"""Times that name their zone become the road's clock."""

import pandas as pd
import pytest

from read import samples
from read.samples import as_frame, observations, read_one, write
from sbrtf_cli.errors import UsageError
from sbrtf_cli.store import Store, ingest, status

PACIFIC = "America/Los_Angeles"


def table(times):
    return "timestamp,station,flow\n" + "".join(f"{time},A,{flow}\n" for flow, time in enumerate(times))


def clock(reading):
    frame = as_frame(reading.observations)
    return dict(zip(frame["timestamp"].dt.strftime("%H:%M"), frame["flow"], strict=True))


@pytest.mark.parametrize(
    "text",
    [
        *("2024-03-14T15:00:00Z", "2024-03-14 11:00-04:00", "2024-03-14 20:30:00+0530", "3/14/2024 3:00 PM UTC"),
        *("2024-03-14 11:00 EDT", "1710428400", "1710428400000", "1710428400.0", "2024-03-14 08:00", "202403140800"),
    ],
)
def test_spellings_of_one_moment(read, text):
    assert clock(read(table([text]), timezone=PACIFIC)) == {"08:00": 0}


def test_an_abbreviation_means_what_it_does_on_the_road(read):
    assert clock(read(table(["2024-03-14 08:00 CST"]), timezone="Asia/Taipei")) == {"08:00": 0}


def test_a_parquet_column_with_a_zone(tmp_path):
    pd.DataFrame({"timestamp": [pd.Timestamp("2024-03-14 15:00Z")], "station": "A", "flow": 0}).to_parquet(
        tmp_path / "a"
    )
    assert clock(read_one(tmp_path / "a", timezone=PACIFIC)) == {"08:00": 0}


@pytest.mark.parametrize(
    ("zone", "first", "expected"),
    [
        (PACIFIC, "2024-03-10 08:00Z", {"00:00": 0, "01:00": 1, "03:00": 2, "04:00": 3}),
        (PACIFIC, "2024-11-03 07:00Z", {"00:00": 0, "01:00": 1, "02:00": 3}),
        ("Australia/Sydney", "2024-04-06 14:00Z", {"01:00": 0, "02:00": 1, "03:00": 3}),
    ],
)
def test_clock_changes_in_either_order_of_rows(read, zone, first, expected):
    header, *rows = table(pd.date_range(first, periods=4, freq="h")).splitlines(keepends=True)
    for content in (header + "".join(rows), header + "".join(rows[::-1])):
        reading = read(content, timezone=zone)
        assert (clock(reading), reading.left_out.total(), reading.warnings) == (expected, 4 - len(expected), [])


def test_the_zone_tells_which_unmarked_hour_comes_twice(read):
    reading = read(table(["2024-04-07 02:00"] * 2), timezone="Australia/Sydney")
    assert (clock(reading), reading.warnings) == ({"02:00": 0}, [])


def test_a_period_that_ends_at_a_clock_change(tmp_path):
    mapping = write(tmp_path / "m.toml", 'table = "observations"\ntimes = "end"\ntimezone = "UTC"')
    data = write(tmp_path / "a.csv", table(pd.date_range("2024-03-10 09:00", periods=3, freq="h")))
    ingest(data, tmp_path / "store", columns=mapping, timezone=PACIFIC)
    assert observations(tmp_path / "store")["timestamp"].dt.hour.tolist() == [0, 1, 3]


def test_a_duration_is_elapsed_time(read):
    content = "incident,start,end,corridor,position_mi\n1,2024-03-10 09:50Z,2024-03-10 10:10Z,I5-N,3\n"
    (row,) = read(content, timezone=PACIFIC).incidents.itertuples()
    assert (str(row.start), row.duration_min) == ("2024-03-10 01:50:00", 20)


def test_the_store_remembers_its_zone(tmp_path):
    store, stations = tmp_path / "store", write(tmp_path / "s.csv", samples.STATIONS)
    ingest(stations, store)
    assert ingest(stations, store, timezone="Pacific/Kiritimati").read == 0
    ingest(write(tmp_path / "a.csv", table(["2024-03-14 08:00Z"])), store)
    assert observations(store)["timestamp"].dt.hour.tolist() == [22]
    ahead = pd.Timestamp(status(store)["now"]) - pd.Timestamp.now("UTC").tz_localize(None)
    assert round(ahead / pd.Timedelta(hours=1)) == 14
    with pytest.raises(UsageError, match="not a zone's name"):
        ingest(stations, store, timezone="Pacific")
    assert Store.open(store).timezone == "Pacific/Kiritimati"


def test_a_new_zone_names_the_files_read_in_the_old(tmp_path, caplog):
    ingest(write(tmp_path / "old.csv", table(["2024-03-14 08:00Z"])), tmp_path / "store", timezone=PACIFIC)
    ingest(write(tmp_path / "s.csv", samples.STATIONS), tmp_path / "store", timezone="Europe/Paris")
    assert "old.csv went in without it" in caplog.text
