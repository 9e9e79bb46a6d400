import datetime as dt
import json

import pandas as pd
import pytest

from read import samples
from read.samples import chp, five_minute, metadata, observations, station_day, write
from sbrtf_cli.store import Store, export, ingest, status


def test_stray_and_empty_files_in_a_folder_are_skipped_aloud(sbrtf, tmp_path):
    files = {"day.txt": station_day() + station_day(steps=1), "README.md": "# Notes\n", "pems_output.xlsx": b""}
    for name, content in files.items():
        write(tmp_path / name, content)
    result = sbrtf("ingest", tmp_path, "--store", tmp_path / "store")
    assert f"note: skipped {tmp_path / 'README.md'}" in result.stderr
    assert f"warning: skipped {tmp_path / 'pems_output.xlsx'}: is empty" in result.stderr
    assert (
        "Added 12 observations on SR57-S.\nLeft out repeated rows: 2.\nNo metadata yet for 2 stations" in result.stdout
    )
    again = json.loads(sbrtf("ingest", tmp_path, "--store", tmp_path / "store", "--json").stdout)
    assert (again["read"], again["seen"], len(again["skipped"])) == (0, 1, 2)


def test_many_stray_files_share_one_note(sbrtf, tmp_path):
    write(tmp_path / "day.txt", station_day())
    notes = [str(write(tmp_path / f"notes{number}.md", f"# Notes {number}\n")) for number in range(5)]
    result = sbrtf("ingest", tmp_path, "--store", tmp_path / "store", "--json")
    assert result.stderr.count("skipped") == 1
    assert f"note: skipped {notes[0]} and 4 more files" in result.stderr
    assert [file["path"] for file in json.loads(result.stdout)["skipped"]] == notes


def test_exit_statuses_of_ingest(sbrtf, tmp_path, store):
    good, bad = write(tmp_path / "good.txt", station_day()), write(tmp_path / "bad.txt", five_minute(flow="\x1b[2J"))
    result = sbrtf("ingest", good, bad, "--store", store, status=1)
    assert result.stderr.startswith(f"error: {bad}, line 1: flow '\\x1b[2J' is not a number.")
    assert not store.exists()
    sbrtf("ingest", write(tmp_path / "empty" / "README", "Nothing yet").parent, "--store", store, status=1)
    sbrtf("ingest", good, "--store", store, "--date-order", "ymd", status=2)
    assert sbrtf("ingest", good, bad, "--store", store, "--skip-bad", "--quiet", status=3).stdout == ""
    assert sbrtf("ingest", good, "--store", store, "--quiet").output == ""


def test_status_tells_a_quiet_road_from_a_dead_feed(put, store):
    quiet = five_minute("03/14/2024 08:00:00", 1, flow=0, route=5)
    imputed = five_minute("03/14/2024 06:00:00", 2) + five_minute("03/14/2024 08:00:00", 2, observed=0)
    put(quiet + imputed + five_minute("03/14/2024 05:00:00", 3, route=101), chp())
    report = status(store, max_age="30m", now=dt.datetime(2024, 3, 14, 8, 10))
    keys = "corridor", "feed", "age_min", "observed_age_min", "observed_share", "incidents"
    assert [[row[key] for key in keys] for row in report["corridors"]] == [
        ["I5-S", "live", 5, 5, 1, 0],
        ["SR57-S", "imputed", 5, 125, 0.5, 1],
        ["US101-S", "stale", 185, 185, 1, 0],
    ]
    assert not report["live"]


@pytest.mark.parametrize("typo", ["03/24/2024", "03/14/2042"])
def test_a_row_from_the_future_does_not_keep_a_dead_feed_live(put, store, typo):
    rows = five_minute("03/14/2024 05:00:00", 1) + five_minute("03/14/2024 06:00:00", 1, observed=0)
    put(rows + five_minute(f"{typo} 08:00:00", 1) + five_minute(f"{typo} 08:00:00", 2, route=5))
    report = status(store, max_age="30m", now=dt.datetime(2024, 3, 14, 8, 10))
    ages = [[row[key] for key in ("feed", "age_min", "observed_age_min")] for row in report["corridors"]]
    assert ages == [["stale", None, None], ["stale", 125, 185]]


def test_status_names_rows_from_the_future(sbrtf, put, store):
    put(five_minute("03/14/2092 08:00:00"))
    assert "all rows are dated in the future" in sbrtf("status", "--store", store, "--check", status=4).stdout
    assert "Some rows are in the future" in sbrtf("status", "--store", store).stdout


def test_status_check(sbrtf, put, store):
    sbrtf("status", "--store", store, "--check", status=1)
    put(metadata((1, 5, "S", 1)))
    sbrtf("status", "--store", store, "--check", status=4)
    now = pd.Timestamp.now("Asia/Taipei").tz_localize(None).floor("5min")
    put(five_minute(now, 1, route=5) + five_minute(now - pd.Timedelta(hours=3), 2))
    check = "status", "--store", store, "--check", "--timezone", "Asia/Taipei", "--max-age"
    assert (
        sbrtf(*check, "1h", status=4).stdout == "STALE: nothing observed within 60 min on SR57-S (no rows for 3 h).\n"
    )
    assert sbrtf(*check, "1h", "--corridor", "5s").stdout.startswith("OK")
    assert sbrtf(*check, "4h", "--quiet").output == ""
    sbrtf(*check, "soon", status=2)
    assert "No incident log yet" in sbrtf("status", "--store", store).stdout


def test_export_writes_the_files_own_values(sbrtf, put, store, tmp_path):
    put(five_minute(speed=63.1), five_minute("03/15/2024 08:00:00"), five_minute(station=9, route=5))
    out = tmp_path / "out.csv"
    sbrtf("export", "observations", "--store", store, "--out", out, "--corridor", "57s", "--to", "2024-03-14")
    assert out.read_text().splitlines() == [
        "station,timestamp,flow,speed_mph,occupancy,observed_pct",
        "700001,2024-03-14 08:00:00,120,63.1,0.0512,100",
    ]
    sbrtf("export", "observations", "--store", store, "--out", tmp_path / "out.txt", status=2)
    sbrtf("export", "events", "--store", store, "--out", out, status=2)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_exports_can_be_ingested_again(put, store, tmp_path, suffix):
    put(station_day(), samples.OBSERVATIONS, metadata((700001, 580, "E", 2)), chp(), samples.CLOSURES)
    for table in ("observations", "stations", "incidents"):
        export(table, store, tmp_path / "out" / f"{table}{suffix}")
    ingest(tmp_path / "out", tmp_path / "copy")
    original, copy = Store.open(store), Store.open(tmp_path / "copy")
    assert observations(copy).equals(observations(original).assign(max_lane_flow=float("nan")))
    assert copy.stations("I580-E").equals(original.stations("I580-E"))
    pd.testing.assert_frame_equal(copy.incidents(), original.incidents())


def test_text_from_input_stays_text(put, store, tmp_path):
    station = '"=SUM(1,2)"'
    stations = f"station,freeway,direction,position_mi\n{station},../../up,N,1\n"
    put(f"timestamp,station,flow\n2024-03-14 08:00,{station},1\n", stations, chp(description="@cmd"))
    assert [path.name for path in (store / "observations").iterdir()] == ["UP-N"]
    expected = {"observations": "'=SUM(1,2)", "stations": "'=SUM(1,2)", "incidents": "'@cmd"}
    for table, text in expected.items():
        export(table, store, tmp_path / "out.csv")
        assert text in pd.read_csv(tmp_path / "out.csv").iloc[0].tolist()
