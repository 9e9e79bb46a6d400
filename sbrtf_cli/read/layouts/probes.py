"""Probe speeds from the NPMRDS, as RITIS exports them: Readings.csv and TMC_Identification.csv."""

import numpy as np
import pandas as pd

from sbrtf_cli.geography import HEADINGS, displacement, distance_mi
from sbrtf_cli.read.clock import read_stamps
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.layouts.observations import finish_observations
from sbrtf_cli.read.layouts.stations import METADATA_ORIGIN, snapshot_day
from sbrtf_cli.read.model import Reading
from sbrtf_cli.read.sheet import Sheet

_START, _END = ["start_latitude", "start_longitude"], ["end_latitude", "end_longitude"]
_JOINED_MI = 0.02  # ends this close are one point


def _read_readings(sheet: Sheet) -> Reading:
    if "speed" not in sheet:
        raise sheet.fail("has travel times but no speed. Download it again with Speed among its measures.")
    sheet.reading.plain = True
    stamps = read_stamps(sheet, "timestamp", series=True)
    return finish_observations(sheet, sheet.ids("station", numeric=False), stamps, {"speed_mph": sheet.number("speed")})


def _read_segments(sheet: Sheet) -> Reading:
    table = pd.DataFrame({key: sheet.number(key) for key in ("length_mi", "order", *_START, *_END)})
    sheet.refuse("length_mi", ~(table["length_mi"] >= 0).to_numpy(), "is not a length in miles. Correct it.")
    table["station"], table["name"] = common.id_texts(sheet, "station", numeric=False), sheet.text("name")
    table["corridor"], table["stretch"] = common.corridors(sheet, california=False), sheet.mapped("stretch", str)
    # A download that spans a change of map lists a segment once for each.
    newest = table.iloc[np.argsort(sheet.mapped("since", str), kind="stable")].drop_duplicates("station", keep="last")
    usable = newest.dropna(subset=["corridor", "order"])
    sheet.reading.left_out["earlier versions of segments"] = len(table) - len(newest)
    sheet.reading.left_out["segments with no road, direction or order, such as ramps"] = len(newest) - len(usable)
    sheet.reading.plain = True
    if len(usable):
        roads = pd.concat(_lay_out(road, str(name)) for name, road in usable.groupby("corridor"))
        facts = roads[["station", "corridor", "postmile", "length_mi", "name", "latitude", "longitude"]]
        as_of = np.datetime64(snapshot_day(sheet), "s")
        sheet.reading.stations = facts.assign(as_of=as_of, origin=METADATA_ORIGIN, travel=1.0, derived=True)
    return sheet.reading


def _lay_out(road: pd.DataFrame, corridor: str) -> pd.DataFrame:
    """One corridor's segments end to end, each with the position and coordinates of its middle."""
    starts = road[_START].to_numpy()
    ahead = displacement(road[_START].mean().to_numpy(), starts) @ HEADINGS.get(corridor.rpartition("-")[2], (0, 0))
    # The order starts again in each stretch, so stretches go by where they lie.
    stretch = pd.Series(ahead, road.index).groupby(road["stretch"]).transform("mean")
    road = road.assign(ahead=stretch).sort_values(["ahead", "stretch", "order"])
    starts, ends, lengths = road[_START].to_numpy(), road[_END].to_numpy(), road["length_mi"].to_numpy()
    gaps = np.append(0, distance_mi(ends[:-1], starts[1:]))
    ends = np.where(np.isnan(ends), np.vstack([starts[1:], starts[-1:]]), ends)
    latitude, longitude = ((starts + ends) / 2).T
    postmile = np.cumsum(np.where(gaps > _JOINED_MI, gaps, 0) + lengths) - lengths / 2
    return road.assign(postmile=postmile.round(4), latitude=latitude, longitude=longitude)


READINGS = Layout(
    "NPMRDS readings",
    _read_readings,
    headings={"station": "tmc(code)?", "timestamp": "measurementtstamp", "speed": "speed"}
    | {"travel_time": "traveltime(seconds|minutes)"},
    needs=[("station",), ("timestamp",), ("speed", "travel_time")],
    bulk_numbers=("speed", "travel_time"),
)

SEGMENTS = Layout(
    "NPMRDS segments",
    _read_segments,
    headings={"station": "tmc(code)?", "freeway": "road", "direction": "direction", "length_mi": "miles"}
    | {"order": "roadorder", "stretch": "tmclinear", "name": "intersection", "since": "activestartdate"}
    | {key: key.replace("_", "") for key in (*_START, *_END)},
    needs=[("station",), ("freeway",), ("direction",), ("length_mi",), ("order",)],
)
