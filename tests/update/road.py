"""A small road whose queues are planted by hand, and an installation of `update` that watches it."""

import json
import shutil

import numpy as np
import pandas as pd

from sbrtf_cli.runs import read_run
from sbrtf_cli.update import update

CORRIDOR = "SR1-N"
ORIGIN = pd.Timestamp("2021-03-15")  # a Monday, with no holiday for ten weeks
QUICK = """
[sbrtf]
rank = 4
max_rank = 4
burn_in = 20
samples = 20

[update]
store = "store"
inbox = "inbox"
out = "out"
window_days = 9
settle_s = 0
threads = 1
"""


def at(day, clock="00:00"):
    return ORIGIN + pd.Timedelta(days=day) + pd.Timedelta(f"{clock}:00")


def readings(first, after, queues=(), stations=6):
    """The same time always has the same noise. A queue is (start, end), with its head at s3, or (start, end, head)."""
    times = pd.date_range(ORIGIN, after, freq="5min", inclusive="left")
    noise = np.random.default_rng(0).standard_normal((len(times), stations, 3)).transpose(2, 0, 1)
    demand = (1 - 0.6 * np.cos(2 * np.pi * (times.hour + times.minute / 60).to_numpy() / 24))[:, None]
    flow, speed = 250 * demand + 6 * noise[0], 68 - 3 * demand + noise[1]
    occupancy = 0.06 * demand + 0.002 * noise[2]
    for start, end, head in ((*queue, 3)[:3] for queue in queues):
        for behind in range(3):
            cells = (times >= start + pd.Timedelta(minutes=5 * behind)) & (times < end), head - behind
            flow[cells], speed[cells], occupancy[cells] = flow[cells] / 2, speed[cells] - 50, occupancy[cells] + 0.3
        flow[(times >= start) & (times < end), head + 1 : head + 3] /= 2
    table = pd.DataFrame(
        {
            "timestamp": times.repeat(stations),
            "station": [f"s{number}" for number in range(stations)] * len(times),
            "flow": flow.round().ravel(),
            "speed_mph": speed.round(1).ravel(),
            "occupancy": occupancy.round(4).ravel(),
        }
    )
    return table[table["timestamp"] >= first]


class Site:
    def __init__(self, root):
        self.root, self.config = root, root / "update.toml"
        self.store, self.inbox, self.out = root / "store", root / "inbox", root / "out"
        self.folder = self.out / CORRIDOR

    @classmethod
    def new(cls, root, stations=6):
        site = cls(root)
        site.inbox.mkdir(parents=True)
        site.config.write_text(QUICK)
        rows = "".join(f"s{number},SR1,N,{number / 2},increasing\n" for number in range(stations))
        (site.inbox / "stations.csv").write_text("station,freeway,direction,position_mi,travel\n" + rows)
        return site

    def copy(self, root):
        return Site(shutil.copytree(self.root, root))

    def drop(self, first, after, queues=(), name=None, stations=6):
        path = self.inbox / (name or f"{first:%m%d%H%M}-{after:%m%d%H%M}.csv")
        readings(first, after, queues, stations).to_csv(path, index=False)
        return path

    def log(self, name, start, mile=1.6):
        header = "incident,start,freeway,direction,position_mi,duration_min,type\n"
        (self.inbox / f"log-{name}.csv").write_text(f"{header}{name},{start},SR1,N,{mile},20,collision\n")

    def update(self, *, refit=False, **options):
        return update(config=self.config, settings={"update": options}, refit=refit)

    def step(self, first, after, queues=(), **options):
        """Deliver these readings, update, and give the kinds of change that it announced."""
        self.drop(first, after, queues)
        return [entry["change"] for entry in self.update(**options).changes]

    @property
    def run(self):
        return read_run(self.folder)

    @property
    def events(self):
        return self.run.events.sort_values("start", ignore_index=True)

    @property
    def feed(self):
        return [json.loads(line) for line in (self.out / "feed.jsonl").read_text().splitlines()]

    def stamps(self):
        return {path: path.stat().st_mtime_ns for path in self.root.rglob("*") if path.is_file()}

    def results(self):
        """Every file under `out`, less what depends on the clock and on where the site is."""
        files = {str(path.relative_to(self.out)): path.read_bytes() for path in self.out.rglob("*") if path.is_file()}
        for name in filter(lambda name: name.endswith(("run.json", "state.json")), files):
            files[name] = document = json.loads(files[name])
            for key in ("timings_s", "store"):
                del document.get("info", document)[key]
        return files
