"""Probe speeds from the NPMRDS, as RITIS exports them: Readings.csv and TMC_Identification.csv."""

import numpy as np
import pandas as pd

from sbrtf_cli.geography import displacement, distance_mi, heading_of
from sbrtf_cli.read.clock import read_timestamps
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.layouts.observations import finish_observations
from sbrtf_cli.read.layouts.segments import chain
from sbrtf_cli.read.layouts.stations import snapshot_day
from sbrtf_cli.read.numbers import Floats
from sbrtf_cli.read.parsed import METADATA_ORIGIN, ParsedTable
from sbrtf_cli.read.raw_table import RawTable

_START, _END = ["start_latitude", "start_longitude"], ["end_latitude", "end_longitude"]
_JOINED_MI = 0.02  # ends this close are one point
_HISTORICAL_SCORE = 20  # INRIX's; 10 is the reference speed
_MEASURED_SCORE = 30
_HISTORICAL_CONFIDENCE = 0.7  # HERE's, on a scale up to 1


def _read_readings(raw: RawTable) -> ParsedTable:
    if "speed" not in raw:
        raise raw.fail("has travel times but no speed. Download it again with Speed among its measures.")
    raw.parsed.plain = True
    stamps = read_timestamps(raw, "timestamp", series=True)
    values = {"speed_mph": raw.number("speed"), "observed_pct": _observed_pct(raw)}
    if (values["observed_pct"] == 0).any():
        raw.parsed.notes.append(
            "by their confidence, some speeds were filled in and not measured. They count as imputed."
        )
    return finish_observations(raw, raw.ids("station", numeric=False), stamps, values)


def _observed_pct(raw: RawTable) -> Floats:
    """Return how much of each speed was measured. The score of a longer interval is the mean of its minutes'."""
    score = raw.number("confidence")
    share = ((score - _HISTORICAL_SCORE) / (_MEASURED_SCORE - _HISTORICAL_SCORE)).clip(0, 1)
    return np.round(100 * np.where(score <= 1, score > _HISTORICAL_CONFIDENCE, share), 1)


def _read_segments(raw: RawTable) -> ParsedTable:
    table = pd.DataFrame({key: raw.number(key) for key in ("length_mi", "order", *_START, *_END)})
    raw.refuse("length_mi", ~(table["length_mi"] >= 0).to_numpy(), "is not a length in miles. Correct it.")
    table["station"] = common.id_texts(raw, "station", numeric=False)
    table["name"] = raw.text("name")
    table["stretch"] = raw.convert("stretch", str)
    is_ramp = raw.convert("type", lambda text: text.upper().startswith("P4"), bool)
    table["corridor"] = pd.Series(common.corridors(raw, california=False)).mask(is_ramp)
    # A download that spans a change of map lists a segment once for each.
    newest = table.iloc[np.argsort(raw.convert("since", str), kind="stable")].drop_duplicates("station", keep="last")
    usable = newest[newest["corridor"].notna() & (newest["order"].notna() | newest[_START + _END].notna().all(axis=1))]
    raw.parsed.left_out["earlier versions of segments"] = len(table) - len(newest)
    raw.parsed.left_out["ramps, and segments with no road, direction or order"] = len(newest) - len(usable)
    raw.parsed.plain = True
    if len(usable):
        roads = pd.concat(_position_segments(road, str(name)) for name, road in usable.groupby("corridor"))
        raw.parsed.left_out["segments that branch off their road, or lack coordinates"] = len(usable) - len(roads)
        facts = roads[["station", "corridor", "postmile", "length_mi", "name", "latitude", "longitude"]]
        as_of = np.datetime64(snapshot_day(raw), "s")
        raw.parsed.stations = facts.assign(as_of=as_of, origin=METADATA_ORIGIN, travel=1.0, derived=True)
    return raw.parsed


def _in_travel_order(road: pd.DataFrame, corridor: str) -> pd.DataFrame:
    """Order one corridor's segments by their ends or, in a list without those, by road_order, which is less sure."""
    road = road.sort_values(["order", "station"])
    mapped = road.dropna(subset=_START + _END)
    if 2 * len(mapped) > len(road):
        return mapped.iloc[chain(mapped[_START].to_numpy(), mapped[_END].to_numpy(), mapped["length_mi"].to_numpy())]
    ahead = displacement(road[_START].mean().to_numpy(), road[_START].to_numpy()) @ (heading_of(corridor) or (0, 0))
    # The order starts again in each stretch, so stretches go by where they lie.
    stretch = pd.Series(ahead, road.index).groupby(road["stretch"]).transform("mean")
    return road.assign(ahead=stretch).sort_values(["ahead", "stretch", "order"])


def _position_segments(road: pd.DataFrame, corridor: str) -> pd.DataFrame:
    """Put one corridor's segments end to end, and give each the position and coordinates of its middle."""
    road = _in_travel_order(road, corridor)
    starts, ends = road[_START].to_numpy(), road[_END].to_numpy()
    lengths = road["length_mi"].to_numpy()
    gaps = np.append(0, distance_mi(ends[:-1], starts[1:]))
    ends = np.where(np.isnan(ends), np.vstack([starts[1:], starts[-1:]]), ends)
    latitude, longitude = ((starts + ends) / 2).T
    postmile = np.cumsum(np.where(gaps > _JOINED_MI, gaps, 0) + lengths) - lengths / 2
    return road.assign(postmile=postmile.round(4), latitude=latitude, longitude=longitude)


READINGS = Layout(
    "NPMRDS readings",
    _read_readings,
    headings={"station": "tmc(code)?", "timestamp": "measurementtstamp", "speed": "speed"}
    | {"travel_time": "traveltime(seconds|minutes)", "confidence": "confidence(score)?"},
    needs=[("station",), ("timestamp",), ("speed", "travel_time")],
    bulk_numbers=("speed", "travel_time", "confidence"),
)

SEGMENTS = Layout(
    "NPMRDS segments",
    _read_segments,
    headings={"station": "tmc(code)?", "freeway": "road", "direction": "direction", "length_mi": "miles"}
    | {"order": "roadorder", "stretch": "tmclinear", "name": "intersection", "since": "activestartdate"}
    | {"type": "(tmc)?type"}
    | {key: key.replace("_", "") for key in (*_START, *_END)},
    needs=[("station",), ("freeway",), ("direction",), ("length_mi",), ("order", "end_latitude")],
)
