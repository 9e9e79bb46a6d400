"""Small stores of made-up roads, each with one unmistakable queue."""

import numpy as np
import pandas as pd

from sbrtf_cli.store import ingest

QUICK = {"sbrtf": {"rank": 4, "burn_in": 20, "samples": 10, "settle": False}}
QUEUE_START = pd.Timestamp("2023-03-22 11:00")


def road(number, stations, days=21):
    """Freeway SR<number> north. For an hour from QUEUE_START, its six middle stations crawl."""
    rng = np.random.default_rng(number)
    times = pd.date_range("2023-03-14", periods=days * 96, freq="15min")
    busy = 0.6 + 0.3 * np.sin((times.hour + times.minute / 60).to_numpy() * np.pi / 12)
    queue = np.outer(
        abs(np.arange(stations) - (stations - 1) / 2) < 3,
        (times >= QUEUE_START) & (times < QUEUE_START + pd.Timedelta(hours=1)),
    )
    speed = np.where(queue, 15, 65) + rng.normal(0, 1, queue.shape)
    flow = (np.where(queue, 600, 1200) * busy + rng.normal(0, 20, queue.shape)).round()
    ids = [f"{number}-{place}" for place in range(stations)]
    readings = {"flow": flow, "speed_mph": speed, "occupancy": flow / speed / 200}
    observations = pd.DataFrame(
        {"timestamp": np.tile(times, stations), "station": np.repeat(ids, len(times))}
        | {name: cells.ravel() for name, cells in readings.items()}
    )
    places = {"station": ids, "freeway": f"SR{number}", "direction": "N", "position_mi": np.arange(stations) / 2}
    return observations, pd.DataFrame(places)


def make_store(folder, *roads):
    for name, tables in zip(("observations", "stations"), zip(*roads, strict=True), strict=True):
        pd.concat(tables).to_parquet(folder / f"{name}.parquet", index=False)
    ingest([folder / "stations.parquet", folder / "observations.parquet"], folder / "store")
    return folder / "store"


def assert_same_runs(one, other):
    """The same corridors, with the same bytes in every file but run.json."""
    names = sorted(path.relative_to(one) for path in one.glob("*/*"))
    assert names
    assert names == sorted(path.relative_to(other) for path in other.glob("*/*"))
    for name in names:
        assert name.name == "run.json" or (one / name).read_bytes() == (other / name).read_bytes(), name
