"""How much the feed says when a real road's last two weeks are delivered to `update` a day at a time."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.real_roads import CITY, ORANGE, real_store
from sbrtf_cli.store import export
from sbrtf_cli.update import update

DAYS = 14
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
    return pd.DataFrame(lines)


def measure(scratch: Path) -> Iterator[dict]:
    for data in (ORANGE, CITY):
        lines = replay(real_store(scratch, data))
        new, age = (lines["change"] == "new").sum(), pd.to_datetime(lines["as_of"]) - pd.to_datetime(lines["start"])
        yield {"name": f"{data}: lines against new events", "value": len(lines), "reference": int(new)}
        yield {"name": f"{data}: lines about a queue that began over 36 hours before", "value": int((age > OLD).sum())}
