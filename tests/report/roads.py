"""Two small simulated corridors as plain tables, with planted queues. The first day is a Wednesday."""

import base64
import io
import json
import re
import zlib

import numpy as np
import pandas as pd

SCRIPT = "<script>alert(1)</script>"
MARKUP = '<a href="x">Elm</a> & $\\oak$'
TIMES = pd.date_range("2024-03-06", periods=21 * 288, freq="5min")
POSTMILES = 10 + 0.5 * np.arange(6)
QUEUES = {  # the stations, start and minutes of each
    "N": [([1, 2, 3], "2024-03-12 10:00", 90), ([2, 3, 4], "2024-03-21 13:00", 40)],
    "S": [([2, 3, 4], "2024-03-14 11:00", 30)],
}
INCIDENTS = [
    ("crash", "2024-03-12 10:00", "N", 11.6, "collision", SCRIPT),
    ("ladder", "2024-03-19 03:00", "N", 11.0, "hazard", f"=1+1 {SCRIPT}"),
    ("stall", "2024-03-14 11:00", "S", 10.9, "breakdown", "lane 2"),
]


def observations(direction):
    """65 mph, but for the queues, a weekday bottleneck at station 1 going north, and a morning with no data."""
    noise = np.random.default_rng(0).normal(size=(3, 6, len(TIMES)))
    speed, flow = np.full(noise.shape[1:], 65.0), np.full(noise.shape[1:], 300.0)
    if direction == "N":
        speed[:2, (TIMES.hour == 17) & (TIMES.day_of_week < 5)] = 30
    for stations, start, minutes in QUEUES[direction]:
        first = TIMES.get_loc(start)
        speed[stations, first : first + minutes // 5], flow[stations, first : first + minutes // 5] = 15, 180
    table = pd.DataFrame(
        {
            "station": np.repeat([f"{direction}{number}" for number in range(6)], len(TIMES)),
            "timestamp": np.tile(TIMES, 6),
            "flow": (flow + 6 * noise[0]).round().ravel(),
            "speed_mph": (speed + noise[1]).round(1).ravel(),
            "occupancy": (flow / speed / 60 + 0.002 * noise[2]).round(4).ravel(),
        }
    )
    return table[~table["timestamp"].between("2024-03-13 06:00", "2024-03-13 08:55")]


def write_tables(folder):
    stations = [
        (f"{way}{number}", 5, way, mile, travel, MARKUP if number == 3 else f"Exit {number}", 33 + mile / 100, -117.5)
        for way, travel in (("N", "increasing"), ("S", "decreasing"))
        for number, mile in enumerate(POSTMILES)
    ]
    columns = ["station", "freeway", "direction", "position_mi", "travel", "name", "latitude", "longitude"]
    pd.DataFrame(stations, columns=columns).to_csv(folder / "stations.csv", index=False)
    pd.concat(map(observations, QUEUES)).to_parquet(folder / "observations.parquet")
    bounds = [(name, time, "N", 90, "hazard", "far off") for name, time in (("first", TIMES[0]), ("last", TIMES[-1]))]
    log = pd.DataFrame(
        INCIDENTS + bounds, columns=["incident", "start", "direction", "position_mi", "type", "description"]
    )
    log.assign(start=log["start"].map(pd.Timestamp), freeway=5, duration_min=20).to_csv(folder / "log.csv", index=False)


def html(out, name="report.html"):
    return (out / name).read_text(encoding="utf-8")


def words(out, name="report.html"):
    """The page's text, as it reads without running its scripts."""
    markup = re.sub(r"<(script|style).*?</\1>", "", html(out, name), flags=re.S)
    return " ".join(re.sub(r"<[^>]*>", " ", markup).replace("&nbsp;", " ").split())


def _unpacked(out, name):
    text = re.search(f'id="packed:{name}">([^<]*)', html(out))[1]
    return json.loads(zlib.decompress(base64.b64decode(text)))


def plot_data(out, corridor="I5-N"):
    return _unpacked(out, f"{corridor}/data")


def saved_table(out, name, corridor="I5-N"):
    """The table that the page's CSV button of this name saves."""
    return pd.read_csv(io.StringIO(_unpacked(out, f"{corridor}/tables")[name]))
