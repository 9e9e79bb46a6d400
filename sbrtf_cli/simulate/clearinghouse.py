"""Writing the layouts of the PeMS Data Clearinghouse: station metadata, 5-minute readings and CHP incidents."""

import gzip
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sbrtf_cli.output import write_text
from sbrtf_cli.replacing import atomic
from sbrtf_cli.simulate.days import FIRST_DAY, INTERVALS, SKIPPED_HOUR, clocks_go_forward, date_of
from sbrtf_cli.simulate.detectors import DayReadings
from sbrtf_cli.simulate.randomness import Purpose, stream
from sbrtf_cli.simulate.road import COUNTY, DIRECTION, DISTRICT, LANES, ROUTE, Floats, SimulatedRoad, coordinates

METADATA_NAME = f"d{DISTRICT}_text_meta_{FIRST_DAY:%Y_%m_%d}.txt"
_TIME = "%m/%d/%Y %H:%M:%S"
_CLOCK = [f"{interval // 12:02d}:{interval % 12 * 5:02d}:00" for interval in range(INTERVALS)]
_ABSENT_LANES = ",".join([",,,,0"] * (8 - LANES)) + "\n"
_SAMPLES_PER_LANE = 10
# From the median to the shoulder.
_LANE_SHARE = np.array([0.27, 0.28, 0.25, 0.20])
_LANE_SPEED_FACTOR = np.array([1.08, 1.03, 0.97, 0.90])


def readings_name(day: int) -> str:
    """Return the path of a day's readings within the simulation's folder."""
    return f"station_5min/d{DISTRICT}_text_station_5min_{date_of(day):%Y_%m_%d}.txt.gz"


def log_names(days: int) -> dict[pd.Period, str]:
    """Return the path of each month's incident log within the simulation's folder."""
    months = pd.period_range(FIRST_DAY, date_of(days - 1), freq="M")
    return {month: f"chp/all_text_chp_incidents_month_{month.strftime('%Y_%m')}.txt.gz" for month in months}


def write_metadata(out: Path, road: SimulatedRoad) -> None:
    """Write the station metadata file."""
    stations = road.stations
    table = pd.DataFrame(
        {
            "ID": stations["station"],
            "Fwy": ROUTE,
            "Dir": DIRECTION,
            "District": DISTRICT,
            "County": COUNTY,
            "City": "",
            "State_PM": stations["postmile"],
            "Abs_PM": stations["postmile"],
            "Latitude": stations["latitude"],
            "Longitude": stations["longitude"],
            "Length": stations["length_mi"].map(_pems_number),
            "Type": "ML",
            "Lanes": LANES,
            "Name": stations["name"],
        }
        | {f"User_ID_{number}": "" for number in range(1, 5)}
    )
    write_text(out / METADATA_NAME, table.to_csv(sep="\t", index=False, lineterminator="\n"))


def write_log(out: Path, log: pd.DataFrame, days: int) -> None:
    """Write the incident log, one file a month."""
    start, postmile = log["logged_start"], log["postmile"]
    latitude, longitude = coordinates(postmile)
    table = pd.DataFrame(
        {
            "id": log["log_id"],
            "centre": "SIMU",
            "number": start.dt.strftime("%y%m%d"),
            "timestamp": start.dt.strftime(_TIME),
            "description": log["description"],
            "location": [f"Sr{ROUTE} {DIRECTION} / Simulated Mile {mile:.0f}" for mile in postmile],
            "area": np.where(log["repeat"], "Simulated FSP", "Simulated"),
            "zoom map": "",
            "map grid": "",
            "latitude": latitude,
            "longitude": longitude,
            "district": DISTRICT,
            "county": COUNTY,
            "city": "",
            "route": ROUTE,
            "direction": DIRECTION,
            "state postmile": postmile,
            "absolute postmile": postmile,
            "severity": "",
            "duration": log["duration_min"].astype("Int64"),
        }
    )
    months = start.dt.to_period("M")
    for month, name in log_names(days).items():
        _write_gzip(out / name, table[months == month].to_csv(header=False, index=False, lineterminator="\n").encode())


def write_readings(out: Path, road: SimulatedRoad, seed: int, readings: DayReadings) -> None:
    """Write one day's 52-field file.

    For speed, each number's text is looked up in a table and not formatted.
    """
    interval, station = np.indices(readings.flow.shape).reshape(2, -1)
    date = f"{date_of(readings.day):%m/%d/%Y}"
    places = [
        f"{row.station},{DISTRICT},{ROUTE},{DIRECTION},ML,{_pems_number(row.length_mi)}"
        for row in road.stations.itertuples()
    ]
    lanes = readings.lanes_observed
    fields = [
        pa.array([f"{date} {clock}" for clock in _CLOCK]).take(interval),
        pa.array(places).take(station),
        _text(lanes * _SAMPLES_PER_LANE),
        _text(lanes * 100 / LANES),
        _text(readings.flow),
        _text(readings.occupancy, 4),
        _text(readings.speed_mph, 1),
    ]
    for lane, (flow, occupancy, speed) in enumerate(zip(*_split_lanes(seed, readings), strict=True)):
        observed = lanes > lane
        fields += [_text(observed * _SAMPLES_PER_LANE), _text(flow), _text(occupancy, 4), _text(speed, 1)]
        fields.append(_text(observed * 1))
    lines = pc.binary_join_element_wise(*fields, _ABSENT_LANES, ",")
    if clocks_go_forward(readings.day):
        lines = lines.filter(~np.isin(interval, SKIPPED_HOUR))
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")
    _write_gzip(out / readings_name(readings.day), whole[0].as_buffer().to_pybytes())


def _split_lanes(seed: int, readings: DayReadings) -> tuple[Floats, Floats, Floats]:
    """Split a day's readings into flow, occupancy and speed as (lane, interval, station).

    The lanes' sum, mean and flow-weighted mean equal the station's values.
    """
    noise = stream(seed, Purpose.LANES, readings.day).standard_normal((2, LANES, *readings.flow.shape))
    noise *= ~readings.faulty
    share = _LANE_SHARE[:, None, None] * np.exp(noise[0] / np.sqrt(readings.flow + 4))
    share /= share.sum(axis=0)
    flow = np.diff((share.cumsum(axis=0) * readings.flow).round(), axis=0, prepend=0)
    share = np.where(readings.flow > 0, flow / np.maximum(readings.flow, 1), share)
    speed_factor = _LANE_SPEED_FACTOR[:, None, None] + 0.01 * noise[1]
    speed_factor /= (share * speed_factor).sum(axis=0)
    occupancy_factor = share / speed_factor
    # A fault that holds the occupancy high does so in every lane, and no lane can exceed 1.
    occupancy_factor = np.where(readings.occupancy > 0.6, 1, occupancy_factor / occupancy_factor.mean(axis=0))
    return flow, np.minimum(occupancy_factor * readings.occupancy, 1), speed_factor * readings.speed_mph


def _pems_number(number: float) -> str:
    """Format a number as PeMS does: `.0129`, `70`, `0`."""
    return f"{number:g}".removeprefix("0") or "0"


@cache
def _pems_numbers(decimals: int) -> pa.Array:
    return pa.array([_pems_number(number / 10**decimals) for number in range(10_001)])


def _text(values: np.ndarray, decimals: int = 0) -> pa.Array:
    return _pems_numbers(decimals).take(np.rint(values.ravel() * 10**decimals).astype(np.int32))


def _write_gzip(path: Path, content: bytes) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(gzip.compress(content, compresslevel=4, mtime=0))
