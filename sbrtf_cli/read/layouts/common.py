"""Helpers that the layouts share: corridors, positions, measures, repeated rows and the last steps for incidents."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.corridors import UNKNOWN_DIRECTION, corridor_name, normal_form, split_name
from sbrtf_cli.geography import KM_PER_MILE
from sbrtf_cli.phrases import first_few
from sbrtf_cli.read.california import split_state_postmile
from sbrtf_cli.read.conditions import condition_kinds
from sbrtf_cli.read.numbers import NO_VALUE, Floats, bare_digits
from sbrtf_cli.read.parsed import AGENCY_SOURCES, ParsedTable, incident_keys
from sbrtf_cli.read.raw_table import CodedColumn, RawTable, Times

CLEARINGHOUSE_TIME = r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d"

PLAIN_PLACE = {key: key for key in ("freeway", "direction", "corridor", "county")}
PLAIN_PLACE |= {"position_mi": "positionmi|postmile", "position_km": "positionkm", "state_postmile": "statepostmile"}
COORDINATES = {"latitude": "lat(itude)?", "longitude": "lng|lon|long|longitude"}


def corridors(
    raw: RawTable, *, california: bool | None, rows: Any = slice(None), keep_road: bool = False
) -> NDArray[np.object_]:
    """Return each row's corridor, from `freeway` and `direction` or from `corridor`. None where it is unknown.

    With `keep_road`, a row that names only its road gets the direction UNKNOWN.
    """
    if "freeway" in raw and "direction" in raw:
        roads, road = raw.coded("freeway")
        ways, way = raw.coded("direction")
        pairs = [(roads[one], ways[other]) for one, other in zip(road[rows], way[rows], strict=True)]
    else:
        texts, codes = raw.coded("corridor" if "corridor" in raw else "freeway")
        split = [split_name(text) for text in texts]
        pairs = [split[code] for code in codes[rows]]
    names = {
        (freeway, direction): corridor_name(bare_digits(freeway), direction, california=california)
        or corridor_name(bare_digits(freeway), UNKNOWN_DIRECTION * keep_road, california=california)
        for freeway, direction in set(pairs)
    }
    return np.array([names[pair] for pair in pairs], object)


def miles(raw: RawTable, stem: str) -> Floats:
    return raw.number(f"{stem}_mi") if f"{stem}_mi" in raw else raw.number(f"{stem}_km") / KM_PER_MILE


def minutes(lengths: NDArray[Any]) -> Floats:
    return lengths / np.timedelta64(60, "s")


def yes_or_none(flags: NDArray[np.bool_]) -> list[str | None]:
    return ["yes" if flag else None for flag in flags]


def source_name(text: str) -> str:
    text = normal_form(text)
    return text.upper() if text.upper() in AGENCY_SOURCES else text or "other"


def state_postmiles(raw: RawTable, *, strict: bool = False) -> list[str | None]:
    """Return the state postmiles in one spelling, with the prefix from its own column if there is one."""
    parts = [split_state_postmile(text) for text in raw.coded("state_postmile")[0]]
    codes = raw.coded("state_postmile")[1]
    bad = raw.convert("state_postmile", lambda text: text not in NO_VALUE and not split_state_postmile(text), bool)
    raw.parsed.left_out["unreadable state postmiles (their rows are kept)"] += int(bad.sum())
    if strict:
        raw.refuse("state_postmile", bad, "is not a postmile like 12.37 or R12.37. Correct it or leave it empty.")
    prefixes = raw.convert("postmile_prefix", lambda text: text.upper() if text.isalpha() else "")
    return [
        f"{prefix or part[0]}{part[1]:g}" if (part := parts[code]) else None
        for code, prefix in zip(codes, prefixes, strict=True)
    ]


def id_texts(raw: RawTable, key: str, *, numeric: bool = True) -> NDArray[np.object_]:
    names, codes = raw.ids(key, numeric=numeric)
    return np.array(names, object)[codes]


def from_percent(values: Floats) -> Floats:
    return np.round(values / 100, 12)  # 0.9 / 100 is 0.009000000000000001


def mostly_above_one(occupancy: Floats) -> bool:
    """Return whether occupancy is in percent. A faulty detector's fraction is above 1 only now and then."""
    return bool((occupancy > 1).sum() > 0.25 * (occupancy > 0).sum())


def check_fractions(raw: RawTable, occupancy: Floats, remedy: str) -> None:
    if mostly_above_one(occupancy):
        raw.refuse("occupancy", occupancy > 1, f"is not a fraction from 0 to 1. {remedy}")


def pems_values(raw: RawTable) -> dict[str, Floats]:
    """Return the measures of a layout that has them in the store's own units."""
    values = {
        "flow": raw.number("flow", count=True),
        "speed_mph": raw.number("speed"),
        "occupancy": raw.number("occupancy", percent=100),
        "observed_pct": raw.number("observed_pct"),
    }
    check_fractions(raw, values["occupancy"], "Use the file as PeMS gave it.")
    return values


def note_unused_columns(raw: RawTable) -> None:
    if raw.unused:
        raw.parsed.notes.append(f"columns not used: {first_few(raw.unused, 12)}.")


def last_rows(stations: CodedColumn) -> NDArray[np.intp]:
    """Return the number of each station's last row."""
    rows = np.zeros(len(stations[0]), np.intp)
    rows[stations[1]] = np.arange(len(stations[1]))
    return rows


def record_station_facts(raw: RawTable, names: list[str], times: Times, **facts: Any) -> None:
    """Record what a data file shows about its stations. These facts fill the gaps in their metadata."""
    if len(times):
        day = times.max().astype("datetime64[D]").astype("datetime64[s]")
        raw.parsed.stations = pd.DataFrame({"station": names, "as_of": day, "origin": raw.parsed.layout} | facts)


def count_repeats(raw: RawTable, rows: NDArray[np.intp], differs: NDArray[np.bool_], what: str) -> None:
    raw.parsed.left_out["repeated rows"] += int((~differs).sum())
    if differs.any():
        raw.parsed.left_out[f"rows that repeat an earlier row's {what} with other values"] += int(differs.sum())
        line = raw.fail("", rows[differs.argmax()]).line
        raw.parsed.warnings.append(f"line {line} repeats an earlier row's {what} with other values. The first is kept.")


def without_repeats(raw: RawTable, table: pd.DataFrame, keys: pd.Series, what: str) -> pd.DataFrame:
    repeated = keys.duplicated().to_numpy()
    if repeated.any():
        count_repeats(raw, np.flatnonzero(repeated), ~table.duplicated().to_numpy()[repeated], what)
    return table[~repeated]


def _report_missing_corridors(raw: RawTable, table: pd.DataFrame) -> None:
    """Report the incidents that name no corridor.

    An agency's log always has some, so it gets a note. A user's own table gets a warning.
    """
    roadless = (table["corridor"].isna() & condition_kinds(table).isna()).to_numpy()
    if roadless.any():
        text = "name no freeway and direction, and are kept but cannot be scored"
        if table["source"].isin(AGENCY_SOURCES).all():
            raw.parsed.notes.append(f"some records {text}. `sbrtf status` counts them.")
        else:
            line = raw.fail("", int(roadless.argmax())).line
            raw.parsed.warnings.append(f"rows that {text}: {roadless.sum():,}, the first on line {line}.")


def finish_incidents(raw: RawTable, columns: Mapping[str, Any], source: str | None = None) -> ParsedTable:
    """Drop repeated incidents, work out the days that the log covers, and return the parsed table.

    `source` is the log that the file belongs to, which matters when it has no rows.
    """
    parsed = raw.parsed
    table = pd.DataFrame({"planned": False, "withdrawn": False} | dict(columns), index=range(len(raw)))
    if len(table):
        parsed.incidents = without_repeats(raw, table, incident_keys(table), "incident id")
    _report_missing_corridors(raw, table)
    logged = table[~table["planned"].astype(bool) & condition_kinds(table).isna()]
    stated = raw.stated_days()
    if made := raw.stated_time("reportgenerated"):
        stated = stated and (stated[0], max(stated[0], min(stated[1], made.date())))
    if logged.empty:
        parsed.log_days = {source: stated} if source and stated else {}
        return parsed
    days = logged["start"].min().date(), logged["start"].max().date()
    slack = dt.timedelta(days=1)  # an incident that began just before midnight may be filed under the next day
    if stated and stated[0] - slack <= days[0] <= stated[1] and stated[0] <= days[1] <= stated[1] + slack:
        days = stated
    parsed.log_days = dict.fromkeys(logged["source"].unique(), days)
    return parsed
