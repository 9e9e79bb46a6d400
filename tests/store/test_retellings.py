"""One small road, retold in random mixtures of shapes, units, clocks, orders and sizes.

Each retelling gives the same store. One with a slip in it gets a message that names the slip.
Set RETELLINGS to try more seeds.
"""

import logging
import os
from dataclasses import dataclass, field
from random import Random

import numpy as np
import pandas as pd
import pytest

from read.samples import observations, write
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.store import ingest

SEEDS = range(int(os.environ.get("RETELLINGS", 16)))
ZONE = "America/Denver"
MEASURES = ["flow", "speed_mph"]


def true_road(random):
    """Two lanes' worth of vehicles that peak by day, at speeds that differ from cell to cell."""
    interval, stations, days = random.choice(
        [(60, 1, 3), (60, 2, 2), (60, 24, 1), (60, 25, 2), (15, 3, 2), (15, 25, 1), (5, 1, 2), (5, 3, 1)]
    )
    times = pd.date_range("2024-03-13", periods=days * 1440 // interval, freq=f"{interval}min")
    road = pd.MultiIndex.from_product([[str(701 + n) for n in range(stations)], times], names=["station", "timestamp"])
    road = road.to_frame(index=False)
    rng = np.random.default_rng(random.getrandbits(32))
    demand = 4 - 3 * np.cos((road["timestamp"].dt.hour - 3) * np.pi / 12)
    road["flow"] = 6.0 * interval * (demand.round() + rng.integers(0, 2, len(road)))
    road["speed_mph"] = rng.integers(500, 700, len(road)) / 10
    return road, interval


@dataclass
class Telling:
    """A table on its way to a file. `step` is the minutes that a row covers, and `options` are those of `ingest`."""

    table: pd.DataFrame
    step: int
    random: Random
    options: dict = field(default_factory=dict)
    mapping: str = ""
    cause: str | None = None  # words that the message about a slip must have

    def slips(self, cause):
        if self.cause is None and self.random.random() < 0.1:
            self.cause = cause
            return True
        return False

    @property
    def measures(self):
        return [name for name in self.table if name.startswith(("flow", "speed"))]


def whole(told):
    pass


def in_lanes(told):
    shares = {"1": 2 / 3, "2": 1 / 3}
    told.table = pd.concat(told.table.assign(lane=n, flow=(told.table["flow"] * shares[n]).round()) for n in shares)


def in_classes(told):
    in_lanes(told)
    told.table = told.table.rename(columns={"lane": "vehicle_class"})


def in_finer_steps(told):
    """Split each row, and put an error code in place of one speed in some."""
    parts = {5: 5, 15: 3, 60: 4}[told.step]
    told.options["interval_min"] = told.step
    told.step //= parts
    rows = told.table.assign(flow=told.table["flow"] / parts)
    pieces = [rows.assign(timestamp=rows["timestamp"] + pd.Timedelta(minutes=n * told.step)) for n in range(parts)]
    pieces[1]["speed_mph"] = pieces[1]["speed_mph"].mask(np.arange(len(rows)) % 7 == 0, 255)
    told.table = pd.concat(pieces)


def in_units(told):
    table, random = told.table, told.random
    if random.random() < 0.5:
        table["speed_mph"] *= 1.609344
        table = table if told.slips("speed_kmh") else table.rename(columns={"speed_mph": "speed_kmh"})
    if random.random() < 0.5:
        table["flow"] *= 60 / told.step
        slipped = told.step <= 5 and told.options.get("interval_min", 5) == 5 and told.slips("flow_vph")
        table = table if slipped else table.rename(columns={"flow": "flow_vph"})
    told.table = table


def with_a_clock(told):
    times, random = told.table.pop("timestamp"), told.random
    ends = times + pd.Timedelta(minutes=told.step)
    date = times.dt.strftime(random.choice(["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y"]))
    utc = times.dt.tz_localize(ZONE).dt.tz_convert("UTC")
    clocks = {
        "iso": lambda: {"timestamp": times},
        "twelve hours": lambda: {"timestamp": times.dt.strftime("%m/%d/%Y %I:%M %p")},
        "apart": lambda: {"date": date, "time": times.dt.strftime("%H:%M")},
        "digits": lambda: {"date": date, "time": times.dt.hour * 100 + times.dt.minute},
        "hour and minute": lambda: {"date": date, "hour": times.dt.hour, "minute": times.dt.minute},
        "ends": lambda: {"date": date, "time": ends.dt.strftime("%H:%M").replace("00:00", "24:00")},
        "utc": lambda: {"timestamp": utc.dt.strftime("%Y-%m-%dT%H:%M:%SZ")},
        "epoch": lambda: {"timestamp": (utc - pd.Timestamp(0, tz="UTC")) // pd.Timedelta(seconds=1)},
        "unmarked utc": lambda: {"timestamp": utc.dt.tz_localize(None)},
    }
    if told.step == 60:
        clocks["hours"] = lambda: {"date": date, "time": times.dt.hour}
        clocks["hours ending"] = lambda: {"date": date, "time": times.dt.hour + 1}
    name = random.choice(sorted(clocks))
    told.table = told.table.assign(**clocks[name]())
    if name in ("utc", "epoch", "unmarked utc") and not told.slips("--timezone"):
        told.options["timezone"] = ZONE
        told.mapping = 'table = "observations"\ntimezone = "UTC"' * (name == "unmarked utc")


def rows_as_they_are(told):
    with_a_clock(told)
    return {None: told.table}


def column_per_lane(told):
    if "lane" not in told.table:
        return rows_as_they_are(told)
    table = told.table.pivot(index=["station", "timestamp"], columns="lane")
    spelling = told.random.choice(["{0}_{1}", "Lane {1} {0}"])
    told.table = table.set_axis([spelling.format(*pair) for pair in table], axis=1).reset_index()
    return rows_as_they_are(told)


def column_per_station(told):
    if len(told.table.columns) > 4 or told.table["station"].nunique() < 2:
        return rows_as_they_are(told)
    with_a_clock(told)
    clock = [name for name in told.table if name not in ("station", *told.measures)]
    return {name: told.table.pivot(index=clock, columns="station", values=name).reset_index() for name in told.measures}


def row_per_day(told):
    if told.step < 5:
        return rows_as_they_are(told)
    times = told.table.pop("timestamp")
    period = (times - times.dt.normalize()) // pd.Timedelta(minutes=told.step)
    ends = (times + pd.Timedelta(minutes=told.step)).dt.strftime("%H:%M")
    starts = times.dt.strftime("%H:%M")
    headings = [starts, starts + "-" + ends, ends.replace("00:00", "24:00"), "V" + period.astype(str), period + 1]
    table = told.table.assign(date=times.dt.strftime("%Y-%m-%d"), at=told.random.choice(headings))
    keys = [name for name in table if name not in ("at", *told.measures)]
    return {name: table.pivot(index=keys, columns="at", values=name).reset_index() for name in told.measures}


def saved(table, path, random):
    table = table.sample(frac=1, random_state=random.getrandbits(32)) if random.random() < 0.5 else table
    table = table[random.sample(list(table), len(table.columns))] if random.random() < 0.5 else table
    kind = random.choice(["csv", "semicolons", "index", "parquet", "frame"])
    if kind == "frame":
        return table
    if kind == "parquet":
        table.rename(columns=str).to_parquet(path, index=False)
        return path
    style = {"sep": ";", "decimal": ","} if kind == "semicolons" else {}
    return write(path, table.to_csv(index=kind == "index", **style))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_retelling_gives_the_same_store_or_names_its_slip(seed, tmp_path, store, caplog):
    caplog.set_level(logging.WARNING, "sbrtf_cli")
    random = Random(seed)
    road, interval = true_road(random)
    told = Telling(road.copy(), interval, random)
    random.choice([whole, whole, in_lanes, in_lanes, in_classes, in_finer_steps])(told)
    told.table = told.table.reset_index(drop=True)
    in_units(told)
    tables = random.choice([rows_as_they_are, column_per_lane, column_per_station, row_per_day])(told)
    if told.mapping:
        told.options["columns"] = write(tmp_path / "mapping.toml", told.mapping)
    forgets_wide = None not in tables and told.slips("--wide")
    try:
        for number, (measure, table) in enumerate(tables.items()):
            source = saved(table, tmp_path / f"table{number}", random)
            ingest(source, store, wide=None if forgets_wide else measure, **told.options)
    except SbrtfError as error:
        assert told.cause and told.cause in str(error)
        return
    if told.cause:
        assert told.cause in caplog.text
        return
    found = observations(store)
    assert (caplog.text, found[["station", "timestamp"]].values.tolist()) == ("", road.iloc[:, :2].values.tolist())
    assert found[MEASURES].to_numpy() == pytest.approx(road[MEASURES].to_numpy())
