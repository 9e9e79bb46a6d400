"""How much the feed says when a road's last two weeks are delivered to `update` a day at a time."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from benchmarks.corridors import simulated_store
from benchmarks.real_roads import Road
from sbrtf_cli.store import export
from sbrtf_cli.update import update

DAYS = 14
SIMULATED_WEEKS = 6
OLD = pd.Timedelta(hours=36)
SETTINGS = {"update": {"settle_s": 0}}


def replay(folder: Path) -> pd.DataFrame:
    """Return the lines that the last days add to the feed, for the readings in the folder's store."""
    site = folder / "daily"
    shutil.rmtree(site, ignore_errors=True)
    (site / "inbox").mkdir(parents=True)
    export("stations", folder / "store", site / "inbox" / "stations.parquet")
    export("observations", folder / "store", site / "all.parquet")
    rows, lines = pd.read_parquet(site / "all.parquet"), []
    before = rows["timestamp"].max().normalize() - pd.Timedelta(days=DAYS)
    for day, delivery in rows.groupby(rows["timestamp"].dt.normalize().clip(before)):
        delivery.to_parquet(site / "inbox" / f"{day:%Y%m%d}.parquet", index=False)
        changes = update(site / "store", site / "inbox", site / "live", settings=SETTINGS).changes
        lines += changes if day > before else []
    return pd.DataFrame(lines, columns=["change", "as_of", "start"])


def feed_rows(folder: Path) -> Iterator[dict]:
    lines = replay(folder)
    new = int((lines["change"] == "new").sum())
    old = int((pd.to_datetime(lines["as_of"]) - pd.to_datetime(lines["start"]) > OLD).sum())
    yield {"name": f"{folder.name}: lines against new events", "value": len(lines), "reference": new}
    yield {"name": f"{folder.name}: lines about a queue that began over 36 hours before", "value": old}


def measure(scratch: Path) -> Iterator[dict]:
    return feed_rows(simulated_store(scratch, weeks=SIMULATED_WEEKS, congestion="heavy"))


def measure_real(roads: Sequence[Road]) -> Iterator[dict]:
    for road in roads:
        if road.log:
            yield from feed_rows(road.folder)
