"""What the layouts share: places on the road, and putting incidents into their normal form."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.corridors import corridor_name, split_name
from sbrtf_cli.read.california import split_state_postmile
from sbrtf_cli.read.model import KM_PER_MILE, Reading
from sbrtf_cli.read.numbers import NO_VALUE, whole
from sbrtf_cli.read.sheet import Coded, Floats, Sheet, Times

CLEARINGHOUSE_TIME = r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d"
AGENCY_SOURCES = ("CHP", "TASAS", "SWITRS", "CCRS", "LCS")
"""Logs whose ids are unique for ever. Another log may number each file's rows from 1."""

PLAIN_PLACE = {key: key for key in ("freeway", "direction", "corridor", "county")}
PLAIN_PLACE |= {"position_mi": "positionmi|postmile", "position_km": "positionkm", "state_postmile": "statepostmile"}
COORDINATES = {"latitude": "lat(itude)?", "longitude": "lng|lon|long|longitude"}


def corridors(sheet: Sheet, *, california: bool | None, rows: Any = slice(None)) -> NDArray[np.object_]:
    """Corridor names from `freeway` and `direction`, or from a `corridor` that holds both. None where unknown."""
    if "freeway" in sheet and "direction" in sheet:
        (roads, road), (ways, way) = sheet.coded("freeway"), sheet.coded("direction")
        pairs = [(roads[one], ways[other]) for one, other in zip(road[rows], way[rows], strict=True)]
    else:
        texts, codes = sheet.coded("corridor" if "corridor" in sheet else "freeway")
        split = [split_name(text) for text in texts]
        pairs = [split[code] for code in codes[rows]]
    names = {
        (freeway, direction): corridor_name(whole(freeway), direction, california=california)
        for freeway, direction in set(pairs)
    }
    return np.array([names[pair] for pair in pairs], object)


def miles(sheet: Sheet, stem: str) -> Floats:
    return sheet.number(f"{stem}_mi") if f"{stem}_mi" in sheet else sheet.number(f"{stem}_km") / KM_PER_MILE


def minutes(lengths: NDArray[Any]) -> Floats:
    return lengths / np.timedelta64(60, "s")


def yes_or_none(flags: NDArray[np.bool_]) -> list[str | None]:
    return ["yes" if flag else None for flag in flags]


def source_name(text: str) -> str:
    return text.upper() if text.upper() in AGENCY_SOURCES else text or "other"


def state_postmiles(sheet: Sheet, *, strict: bool = False) -> list[str | None]:
    """State postmiles in one spelling, with the prefix from its own column where there is one."""
    parts = [split_state_postmile(text) for text in sheet.coded("state_postmile")[0]]
    codes = sheet.coded("state_postmile")[1]
    bad = sheet.mapped("state_postmile", lambda text: text not in NO_VALUE and not split_state_postmile(text), bool)
    sheet.reading.left_out["unreadable state postmiles (their rows are kept)"] += int(bad.sum())
    if strict:
        sheet.refuse("state_postmile", bad, "is not a postmile like 12.37 or R12.37. Correct it or leave it empty.")
    prefixes = sheet.mapped("postmile_prefix", lambda text: text.upper() if text.isalpha() else "")
    return [
        f"{prefix or part[0]}{part[1]:g}" if (part := parts[code]) else None
        for code, prefix in zip(codes, prefixes, strict=True)
    ]


def id_texts(sheet: Sheet, key: str, *, numeric: bool = True) -> NDArray[np.object_]:
    names, codes = sheet.ids(key, numeric=numeric)
    return np.array(names, object)[codes]


def from_percent(values: Floats) -> Floats:
    return np.round(values / 100, 12)  # 0.9 / 100 is 0.009000000000000001


def mostly_above_one(occupancy: Floats) -> bool:
    """Whether occupancy is in percent. A faulty detector's fraction is above 1 only now and then."""
    return bool((occupancy > 1).sum() > 0.25 * (occupancy > 0).sum())


def check_fractions(sheet: Sheet, occupancy: Floats, remedy: str) -> None:
    if mostly_above_one(occupancy):
        sheet.refuse("occupancy", occupancy > 1, f"is not a fraction from 0 to 1. {remedy}")


def pems_values(sheet: Sheet) -> dict[str, Floats]:
    """The measures of a layout that has them in the store's own units."""
    values = {
        "flow": sheet.number("flow", count=True),
        "speed_mph": sheet.number("speed"),
        "occupancy": sheet.number("occupancy", percent=100),
        "observed_pct": sheet.number("observed_pct"),
    }
    check_fractions(sheet, values["occupancy"], "Use the file as PeMS gave it.")
    return values


def note_unused_columns(sheet: Sheet) -> None:
    if sheet.match.ignored:
        sheet.reading.notes.append(f"columns not used: {', '.join(sheet.match.ignored)}.")


def last_rows(stations: Coded) -> NDArray[np.intp]:
    """Each station's last row."""
    rows = np.zeros(len(stations[0]), np.intp)
    rows[stations[1]] = np.arange(len(stations[1]))
    return rows


def remark_on_stations(sheet: Sheet, names: list[str], times: Times, **facts: Any) -> None:
    """Note what a data file tells of its stations. It stands in for whatever their metadata lacks."""
    if len(times):
        day = times.max().astype("datetime64[D]").astype("datetime64[s]")
        sheet.reading.stations = pd.DataFrame({"station": names, "as_of": day, "origin": sheet.reading.layout} | facts)


def count_repeats(sheet: Sheet, rows: NDArray[np.intp], differs: NDArray[np.bool_], what: str) -> None:
    sheet.reading.left_out["repeated rows"] += int((~differs).sum())
    if differs.any():
        sheet.reading.left_out[f"rows that repeat an earlier row's {what} with other values"] += int(differs.sum())
        line = sheet.fail("", rows[differs.argmax()]).line
        sheet.reading.warnings.append(
            f"line {line} repeats an earlier row's {what} with other values. The first is kept."
        )


def without_repeats(sheet: Sheet, table: pd.DataFrame, keys: pd.Series, what: str) -> pd.DataFrame:
    repeated = keys.duplicated().to_numpy()
    if repeated.any():
        count_repeats(sheet, np.flatnonzero(repeated), ~table.duplicated().to_numpy()[repeated], what)
    return table[~repeated]


def incident_keys(table: pd.DataFrame) -> pd.Series:
    """What makes two records the same one."""
    source = table["source"].astype(str)
    where = table["corridor"].fillna("").astype(str) + "|" + table["start"].to_numpy("datetime64[D]").astype(str)
    return source + "|" + table["incident"].astype(str) + "|" + where.where(~source.isin(AGENCY_SOURCES), "")


def _count_roadless(sheet: Sheet, table: pd.DataFrame) -> None:
    """An agency's log always has some records with no road or direction. In a user's own table they need a look."""
    roadless = table["corridor"].isna().to_numpy()
    if roadless.any():
        text = "name no freeway and direction, and are kept but cannot be scored"
        if table["source"].isin(AGENCY_SOURCES).all():
            sheet.reading.notes.append(f"some records {text}. `sbrtf status` counts them.")
        else:
            line = sheet.fail("", int(roadless.argmax())).line
            sheet.reading.warnings.append(f"rows that {text}: {roadless.sum():,}, the first on line {line}.")


def finish_incidents(sheet: Sheet, columns: Mapping[str, Any], source: str | None = None) -> Reading:
    """`source` is the log that the file belongs to even when it has no rows."""
    reading = sheet.reading
    table = pd.DataFrame({"planned": False, "withdrawn": False} | dict(columns), index=range(len(sheet)))
    if len(table):
        reading.incidents = without_repeats(sheet, table, incident_keys(table), "incident id")
    _count_roadless(sheet, table)
    logged = table[~table["planned"].astype(bool)]
    stated = sheet.stated_days()
    if made := sheet.stated_time("reportgenerated"):
        stated = stated and (stated[0], max(stated[0], min(stated[1], made.date())))
    if logged.empty:
        reading.log_days = {source: stated} if source and stated else {}
        return reading
    days = logged["start"].min().date(), logged["start"].max().date()
    slack = dt.timedelta(days=1)  # an incident that began just before midnight may be filed under the next day
    if stated and stated[0] - slack <= days[0] <= stated[1] and stated[0] <= days[1] <= stated[1] + slack:
        days = stated
    reading.log_days = dict.fromkeys(logged["source"].unique(), days)
    return reading
