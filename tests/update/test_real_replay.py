import json

import pandas as pd

from sbrtf_cli.detect.job import detect
from sbrtf_cli.runs import find_runs, read_run
from sbrtf_cli.store import export, ingest
from sbrtf_cli.update import update

CELL = ["station", "timestamp"]
# Nightly refits would take minutes, and benchmarks/daily_feed.py makes them. An older model is the harder case here.
SETTINGS = {"update": {"settle_s": 0, "refit_days": 5}}


def tables(out):
    runs = [read_run(folder) for folder in find_runs(out)]
    return pd.concat(run.events for run in runs), pd.concat(run.cells for run in runs).astype({"timestamp": "M8[ms]"})


def test_two_weeks_of_orange_county_day_by_day_find_what_one_batch_finds(real_data, tmp_path):
    files, inbox, live = real_data / "orange-2022" / "files", tmp_path / "inbox", tmp_path / "live"
    ingest(files, tmp_path / "whole")
    detect(tmp_path / "whole", tmp_path / "batch", threads=1)
    export("observations", tmp_path / "whole", tmp_path / "all.parquet")
    rows = pd.read_parquet(tmp_path / "all.parquet")
    first = rows["timestamp"].max().normalize() - pd.Timedelta(days=13)

    ingest(files / "stations.xlsx", tmp_path / "store")
    inbox.mkdir()
    for day, delivery in rows.groupby(rows["timestamp"].dt.normalize().clip(first - pd.Timedelta(days=1))):
        delivery.to_parquet(inbox / f"{day:%m%d}.parquet", index=False)
        done = update(tmp_path / "store", inbox, live, settings=SETTINGS, threads=1)
        assert done.files_read == 1 and not done.failures

    (batch, batch_cells), (events, cells) = tables(tmp_path / "batch"), tables(live)
    top = batch[batch["start"] >= first].nlargest(30, "score")
    shared = batch_cells[batch_cells["event_id"].isin(top["event_id"])].merge(cells, on=CELL, suffixes=("", "_live"))
    print(f"found {shared['event_id'].nunique()} of the top {len(top)}; {len(events)} events, {len(batch)} in batch")
    assert len(top) == 30 and shared["event_id"].nunique() >= 24
    assert events["event_id"].is_unique and not cells.duplicated(CELL).any()
    feed = pd.DataFrame(map(json.loads, (live / "feed.jsonl").read_text().splitlines()))
    announced = feed.loc[feed["change"] == "new", "event_id"]
    assert announced.is_unique and set(events["event_id"]) <= set(announced)
    daily = feed[pd.to_datetime(feed["as_of"]) > first]
    assert len(daily) <= 1.5 * (daily["change"] == "new").sum()
    assert (pd.to_datetime(daily["as_of"]) - pd.to_datetime(daily["start"])).max() <= pd.Timedelta(hours=36)
