"""The time, memory and file counts of ingest, on simulated Clearinghouse files."""

import datetime as dt
import gzip
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from benchmarks.corridors import run_command, with_byte_code
from sbrtf_cli.store import Store, ingest

DISTRICT_STATIONS, DISTRICT_ROUTES = 2500, 20
CORRIDOR_STATIONS = 25
TIMED_DAYS, MEMORY_DAYS = 7, 24
PARQUET_FILES = 40
REPEATS = 5
TICKS = 576
FIRST_DAY = dt.date(2023, 1, 1)
BARE_READ = """
import sys
from pyarrow import csv
for path in sys.argv[1:]:
    csv.read_csv(path, csv.ReadOptions(autogenerate_column_names=True))
"""


def simulate_day(stations: int, routes: int) -> bytes:
    """Return the text of FIRST_DAY in the 52-field layout. In a district, two stations in five are ramps."""
    rng = np.random.default_rng(0)
    rows = 288 * stations
    station = np.tile(np.arange(stations), 288)
    ramp = (rng.random(stations) < 0.4 * (routes > 1))[station]
    lanes = np.where(ramp, 1, rng.integers(3, 7, stations)[station])
    demand = np.repeat(70 - 55 * np.cos(np.arange(288) * 2 * np.pi / 288), stations)
    flow = rng.poisson(demand, (8, rows))
    speed = rng.normal(65, 4, (8, rows)).round(1)
    occupancy = (flow / speed / 22).round(4)
    exists = np.arange(8)[:, None] < lanes
    columns = [
        np.repeat(pd.date_range(FIRST_DAY, periods=288, freq="5min").strftime("%m/%d/%Y %H:%M:%S"), stations),
        400_000 + station,
        np.full(rows, 4),
        (1 + rng.integers(routes, size=stations))[station],
        rng.choice(["N", "S"] if routes > 1 else ["N"], stations)[station],
        np.where(ramp, "OR", "ML"),
        pa.array(rng.uniform(0.2, 0.9, stations).round(3)[station], mask=ramp),
        10 * lanes,
        np.full(rows, 100),
        (flow * exists).sum(0),
        ((occupancy * exists).sum(0) / lanes).round(4),
        pa.array(((speed * exists).sum(0) / lanes).round(1), mask=ramp),
    ]
    for lane, absent in enumerate(~exists):
        columns += [pa.array(values, mask=absent) for values in (np.full(rows, 10), flow[lane], occupancy[lane])]
        columns += [pa.array(speed[lane], mask=absent | ramp), (~absent).astype(int)]
    text = pa.BufferOutputStream()
    table = pa.table(columns, names=list(map(str, range(len(columns)))))
    arrow_csv.write_csv(table, text, arrow_csv.WriteOptions(include_header=False, quoting_style="none"))
    return text.getvalue().to_pybytes().replace(b",0.", b",.")


def on_day(text: bytes, number: int) -> bytes:
    return text.replace(*(f"{day:%m/%d/%Y}".encode() for day in (FIRST_DAY, FIRST_DAY + dt.timedelta(number))))


def write_district(folder: Path) -> list[Path]:
    text = simulate_day(DISTRICT_STATIONS, DISTRICT_ROUTES)

    def write(number: int) -> Path:
        path = folder / f"d04_text_station_5min_{FIRST_DAY + dt.timedelta(number):%Y_%m_%d}.txt.gz"
        path.write_bytes(gzip.compress(on_day(text, number), 6 if number < TIMED_DAYS else 1))
        return path

    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(write, range(MEMORY_DAYS)))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def figure(name: str, value: float, unit: str, reference: float | None = None) -> dict:
    return {"name": name, "value": value, "unit": unit, "reference": reference}


def process_seconds(*arguments: object) -> tuple[float, float]:
    """Run Python with these arguments, and return the process's wall time and processor time."""
    command, before = [sys.executable, *map(str, arguments)], os.times()
    wall, after = seconds(partial(subprocess.run, command, check=True, env=with_byte_code(os.environ))), os.times()
    return wall, after.children_user + after.children_system - before.children_user - before.children_system


def district_speed(scratch: Path, days: Sequence[Path]) -> list[dict]:
    """Time whole processes. They take turns, so that a slow spell of the machine falls on all of them."""

    def ingest_process(store: str, *arguments: object) -> tuple[float, float]:
        shutil.rmtree(scratch / store, ignore_errors=True)
        return process_seconds("-m", "sbrtf_cli", "ingest", "--quiet", "--store", scratch / store, *arguments)

    jobs = [
        partial(process_seconds, "-c", BARE_READ, *days),
        partial(ingest_process, "district", *days),
        partial(ingest_process, "road", *days, "--corridor", "1-N"),
        partial(process_seconds, "-c", BARE_READ, days[0]),
        partial(ingest_process, "day", days[0]),
    ]
    bare, district, road, bare_day, day = np.median([[job() for job in jobs] for _ in range(REPEATS)], axis=0)
    name = f"Ingest of {len(days)} district days, whole process"
    return [
        figure(f"{name}, against a bare pyarrow.csv.read_csv", district[0], "s", bare[0]),
        figure("The same in processor time", district[1], "s", bare[1]),
        figure(f"{name}, one corridor of 40, against the bare read", road[0], "s", bare[0]),
        figure("Ingest of one district day, whole process, against its bare read", day[0], "s", bare_day[0]),
        figure(
            "Reading one corridor from a district store, against a store of it alone",
            read_seconds(scratch / "district"),
            "s",
            read_seconds(scratch / "road"),
        ),
    ]


def read_seconds(store: Path) -> float:
    return min(seconds(lambda: list(Store.open(store).observations("SR1-N"))) for _ in range(7))


def peak_megabytes(days: Sequence[Path], store: Path) -> float:
    return run_command("ingest", *days, "--store", store, "--quiet")[1]


def district_memory(scratch: Path, days: Sequence[Path]) -> list[dict]:
    third = len(days) // 3
    few, many = peak_megabytes(days[:third], scratch / "few"), peak_megabytes(days, scratch / "many")
    return [figure(f"Peak memory of ingest, {len(days)} district days against {third}", many, "MB", few)]


def many_files_memory(scratch: Path) -> list[dict]:
    """Ingest a Parquet file for each of many corridors, and only then the stations that tell them apart."""
    rng = np.random.default_rng(0)
    stations = pd.DataFrame(
        [(f"{road}-{place}", f"A{road}-N", place / 2) for road in range(PARQUET_FILES) for place in range(40)],
        columns=["station", "corridor", "position_mi"],
    )
    stations.to_csv(scratch / "stations.csv", index=False)
    times = pd.DataFrame({"timestamp": pd.date_range(FIRST_DAY, periods=7500, freq="5min")})
    files = []
    for corridor, road in stations.groupby("corridor"):
        rows = times.merge(road["station"], how="cross")
        files.append(scratch / f"{corridor}.parquet")
        rows.assign(flow=rng.integers(50, 400, len(rows)), speed_mph=rng.normal(63, 4, len(rows))).to_parquet(files[-1])
    few = peak_megabytes([*files[:4], scratch / "stations.csv"], scratch / "few_roads")
    many = peak_megabytes([*files, scratch / "stations.csv"], scratch / "many_roads")
    return [figure(f"Peak memory of ingest, {len(files)} Parquet files of 300,000 rows against 4", many, "MB", few)]


def piecemeal(folder: Path, pieces: Sequence[bytes], name: str) -> list[dict]:
    """Compare one ingest per piece with one ingest of them all."""
    (folder / "files").mkdir(parents=True)
    times = []
    for number, text in enumerate(pieces):
        path = folder / "files" / f"{number}.txt"
        path.write_bytes(text)
        times.append(seconds(partial(ingest, path, folder / "piecemeal")))
    ingest(folder / "files", folder / "at_once")
    stores = folder / "piecemeal", folder / "at_once"
    files = [len(list(store.rglob("*.parquet"))) for store in stores]
    return [
        figure(f"{name}: median ingest", statistics.median(times), "s"),
        figure(f"{name}: slowest ingest", max(times), "s"),
        figure(f"{name}: Parquet files, against one ingest of it all", files[0], "files", files[1]),
        figure(f"{name}: reading it back, against the same", read_seconds(stores[0]), "s", read_seconds(stores[1])),
    ]


def small_ingests(scratch: Path) -> list[dict]:
    day = simulate_day(CORRIDOR_STATIONS, routes=1)
    year = [on_day(day, number) for number in range(365)]
    lines = b"".join(year[: TICKS // 288]).splitlines(keepends=True)
    ticks = [b"".join(lines[at : at + CORRIDOR_STATIONS]) for at in range(0, len(lines), CORRIDOR_STATIONS)]
    return [
        *piecemeal(scratch / "year", year, "A corridor's year, day by day"),
        *piecemeal(scratch / "ticks", ticks, "A corridor's two days, in 5-minute steps"),
    ]


def measure(scratch: Path) -> list[dict]:
    scratch.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=scratch) as name:
        folder = Path(name)
        days = write_district(folder)
        return [
            *district_speed(folder, days[:TIMED_DAYS]),
            *district_memory(folder, days),
            *many_files_memory(folder),
            *small_ingests(folder),
        ]
