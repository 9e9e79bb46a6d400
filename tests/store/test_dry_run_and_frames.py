"""A dry run shows how files would be read and writes nothing. DataFrames are read as files are."""

import datetime as dt
import io
from decimal import Decimal

import pandas as pd
import pytest

from read import samples
from read.samples import contents, observations, read_one, write
from sbrtf_cli.errors import UsageError
from sbrtf_cli.store import BadFileError, Store, ingest
from sbrtf_cli.store.preview import describe

TIMES = pd.date_range("2024-05-14 08:00", periods=3, freq="5min")
TRAFFIC = pd.DataFrame({"timestamp": TIMES, "station": 801, "flow": [50, 60, 70], "speed_mph": 61.5})
STATIONS = "station,corridor,position_mi,lanes\n801,I9-N,3,2\n802,I9-N,3.5,2\n"
LOG = "incident,start,corridor,position_mi\n1,2024-05-14 08:02,I9-N,3.2\n2,2024-05-14 08:02,I4-E,3.2\n"
METRIC = "timestamp,station,flow_vph,speed_kmh,[red]\x1b\n"
METRIC += "".join(f"2024-05-14 08:0{minute},801,600,80.4672,x\n" for minute in (0, 5))


def test_a_dry_run_shows_columns_rows_and_checks(sbrtf, store, tmp_path):
    files = [write(tmp_path / f"{n}.csv", text) for n, text in enumerate((METRIC, STATIONS, LOG))]
    shown = " ".join(sbrtf("ingest", *files, "--store", store, "--dry-run").stdout.split())
    for words in (
        "0.csv: plain observations, 2 rows, 5-minute intervals.",
        "flow_vph flow, vehicles an hour speed_kmh speed, km/h [red]\\x1b not used",
        "timestamp 2024-05-14 08:00:00 2024-05-14 08:05:00 flow 50.0 50.0 speed_mph 50.0 50.0",
        "position_mi position, miles",
        "Speed: usually 50 mph. Flow: 300 vehicles an hour in each lane",
        "Hours: readings in 1 of the day's 24",
        "Spacing: stations usually 0.50 miles apart",
        "Log: 1 of 2 incidents on a road with readings",
        "Would add 2 observations on I9-N.",
    ):
        assert words in shown
    assert not store.exists()


def test_a_dry_run_is_checked_against_the_store_and_leaves_it_alone(put, store, caplog):
    put(STATIONS, TRAFFIC.to_csv(index=False), LOG)
    before = contents(store)
    summary = put(TRAFFIC.assign(flow=900).to_csv(index=False), dry_run=True, timezone="UTC")
    assert (summary.replaced, summary.corridors, summary.revision) == (3, ["I9-N"], 1)
    assert "flow_vph" in caplog.text
    assert put(STATIONS, dry_run=True).tables[0]["layout"] == "plain stations"  # though it was seen
    assert put(LOG, dry_run=True, remove=True).removed["incidents"] == 2
    assert contents(store) == before


@pytest.mark.parametrize(
    ("content", "options", "heading", "meaning"),
    [
        (samples.five_minute(), {}, "field 12", "speed, mph"),
        (samples.raw("03/14/2024 08:00:21", "4,.1,60"), {}, "field 4", "occupancy, 0 to 1, of one lane"),
        (samples.WIDE, {"wide": "speed_kmh"}, "700002", "speed, km/h, of one station"),
        ("5 Minutes\tOccupancy (%)\n03/14/2024 08:00\t5\n", {"station": "1"}, "Occupancy (%)", "occupancy, percent"),
        (samples.INCIDENTS, {}, "queue_km", "kept, to filter on"),
    ],
)
def test_what_a_column_is_read_as(tmp_path, content, options, heading, meaning):
    table = describe(read_one(write(tmp_path / "file.txt", content), **options))
    assert [column["meaning"] for column in table["columns"] if heading in column["headings"]] == [meaning]


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (TRAFFIC.set_index(["station", "timestamp"]), {}),
        (TRAFFIC.drop(columns="timestamp").set_axis(TIMES), {}),
        (TRAFFIC.astype({"station": "category", "flow": "Int64", "speed_mph": "float32"}), {}),
        (TRAFFIC.assign(station=[801, "801", 801], speed_mph=Decimal("61.5"), notes=[[], {}, None]), {}),
        (TRAFFIC.assign(timestamp=TIMES.tz_localize("Asia/Tokyo").tz_convert("UTC")), {"timezone": "Asia/Tokyo"}),
        (TRAFFIC.assign(timestamp=TIMES.to_period("5min")), {}),
        (TRAFFIC.drop(columns="timestamp").assign(date=dt.date(2024, 5, 14), time=TIMES.time), {}),
        (TRAFFIC.drop(columns="timestamp").assign(date=TIMES.normalize(), time=TIMES - TIMES.normalize()), {}),
        (TRAFFIC.pivot(index="timestamp", columns="station", values="flow").rename_axis("when"), {"wide": "flow"}),
    ],
)
def test_a_frame_of_any_types(store, frame, options):
    ingest(frame, store, **options)
    assert observations(store).iloc[:, :3].values.tolist() == [["801", *row] for row in TRAFFIC.values[:, ::2].tolist()]


def test_a_frame_without_headings_is_known_by_its_shape(put, store):
    ingest(pd.read_csv(io.StringIO(samples.station_day()), header=None), store)
    assert observations(store, "SR57-S")["flow"].tolist() == list(range(100, 106)) * 2


def test_frames_mix_with_paths_and_are_seen_and_removed_by_their_content(store, tmp_path):
    log = pd.read_csv(io.StringIO(LOG), parse_dates=["start"])
    summary = ingest([TRAFFIC, write(tmp_path / "stations.csv", STATIONS), log], store)
    assert (summary.read, summary.corridors, len(Store.open(store).incidents())) == (3, ["I9-N"], 2)
    assert (ingest(TRAFFIC.copy(), store).seen, ingest(TRAFFIC.assign(flow=1), store).replaced) == (1, 3)
    assert ingest(log, store, remove=True).removed["incidents"] == 2
    with pytest.raises(UsageError, match="with remove"):
        ingest(TRAFFIC, store, replace=True)


def test_a_frame_gets_the_checks_of_a_file(store, caplog):
    with pytest.raises(BadFileError, match="<DataFrame 2>, line 2: flow 'many'"):
        ingest([TRAFFIC, TRAFFIC.assign(flow=[5, "many", 7])], store)
    with pytest.raises(BadFileError, match="two columns named 'flow'"):
        ingest(TRAFFIC.rename(columns={"speed_mph": "flow"}), store)
    with pytest.raises(UsageError, match="DataFrames, not a"):
        ingest(TRAFFIC["flow"], store)
    ingest(pd.concat(TRAFFIC.assign(station=n, speed_mph=105) for n in range(4)), store)
    assert "<DataFrame 1>: the usual speed is 105 mph" in caplog.text
