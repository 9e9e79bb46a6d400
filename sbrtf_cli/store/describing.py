"""Describing what a store holds and whether data still arrives, for `sbrtf status`."""

import datetime as dt
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from sbrtf_cli.errors import UsageError
from sbrtf_cli.store.incident_roads import LOGGED_AS
from sbrtf_cli.store.manifest import UNPLACED, format_version
from sbrtf_cli.store.options import check_zone
from sbrtf_cli.store.reader import Store

_UNIT_MINUTES = {"": 1, "m": 1, "min": 1, "h": 60, "d": 1440}


def status(
    store: str | Path,
    *,
    corridors: Sequence[str] = (),
    max_age: str | dt.timedelta = "2d",
    timezone: str | None = None,
    now: dt.datetime | None = None,
) -> dict[str, Any]:
    """Describe a store, as `sbrtf status --json` does.

    A corridor's `feed` is `live` if something was really observed within `max_age`, `imputed` if rows still arrive but
    none is observed, and `stale` if none arrive. `now` is wall-clock time on the road; by default it is the present
    in `timezone`, or else in the store's zone, or else on this machine.
    """
    limit_min = _minutes(max_age)
    check_zone(timezone)
    with Store.open(store) as opened:
        now = now.replace(tzinfo=None) if now else _wall_clock(timezone or opened.timezone)
        corridors = [corridors] if isinstance(corridors, str) else corridors
        names = sorted({opened.resolve(name) for name in corridors}) or opened.corridors()
        stations = opened.stations()
        placed = opened.placed_incidents()
        # One in both directions counts on each corridor, but once in the store.
        records = placed[~placed.duplicated(["source", "incident", "start", LOGGED_AS])]
        logged = records[~records["planned"]]
        rows = [
            _corridor(opened, name, stations)
            | {"incidents": int(((placed["corridor"] == name) & ~placed["planned"]).sum())}
            | _freshness(opened, name, now, limit_min)
            for name in names
        ]
        unplaced = opened.manifest.corridors.get(UNPLACED)
        return {
            "store": str(store),
            "format_version": format_version(opened.path),
            "revision": opened.revision,
            "interval_min": opened.interval_min,
            "timezone": opened.timezone,
            "now": str(now),
            "max_age_min": limit_min,
            "live": bool(rows) and all(row["feed"] == "live" for row in rows),
            "observations": sum(part.rows for entry in opened.manifest.corridors.values() for part in entry.parts),
            "stations": len(stations),
            "corridors": rows,
            "unplaced": {
                "stations": unplaced.stations if unplaced else [],
                "observations": sum(part.rows for part in unplaced.parts) if unplaced else 0,
            },
            "incidents": len(logged),
            "incidents_unlocated": int((logged["corridor"].isna() | logged["postmile"].isna()).sum()),
            "lane_closures": len(records) - len(logged),
            "conditions": len(opened.conditions()),
            "logs": [_log(opened, source, logged) for source in sorted(opened.manifest.log_days)],
        }


def _minutes(age: str | dt.timedelta) -> float:
    if isinstance(age, dt.timedelta):
        return age.total_seconds() / 60
    match = re.fullmatch(r"(\d+(?:\.\d+)?)\s*(m|min|h|d|)", str(age).strip().lower())
    if not match:
        raise UsageError(f"--max-age '{age}' is not an age like 30m, 6h or 2d.")
    return float(match[1]) * _UNIT_MINUTES[match[2]]


def _wall_clock(timezone: str | None) -> dt.datetime:
    return dt.datetime.now(ZoneInfo(timezone) if timezone else None).replace(tzinfo=None, microsecond=0)


def _corridor(store: Store, name: str, stations: pd.DataFrame) -> dict[str, Any]:
    parts = store.manifest.corridors[name].parts
    with_data = stations[stations["station"].isin(store.stations_with_data(name))]
    rows = sum(part.rows for part in parts)
    first, last = store.span(name)
    return {
        "corridor": name,
        "stations": len(with_data),
        "mainline_stations": int((with_data["lane_type"] == "ML").sum()),
        "stations_without_postmile": with_data["station"][with_data["postmile"].isna()].tolist(),
        "first": str(first),
        "last": str(last),
        "observations": rows,
        "observed_share": sum(part.observed for part in parts) / rows,
    }


def _freshness(store: Store, name: str, now: dt.datetime, limit_min: float) -> dict[str, Any]:
    """Return the ages of a corridor's newest row and newest real observation, and the state of its feed.

    Ages count from an interval's end, since its row cannot exist before that.
    """
    newest = store.newest(name, now.date())
    observed = store.newest(name, now.date(), observed=True)

    def age(time: pd.Timestamp | None) -> float | None:
        return None if time is None else round((now - time).total_seconds() / 60 - (store.interval_min or 0), 1)

    def fresh(time: pd.Timestamp | None) -> bool:
        return (minutes := age(time)) is not None and minutes <= limit_min

    return {
        "last_observed": None if observed is None else str(observed),
        "age_min": age(newest),
        "observed_age_min": age(observed),
        "feed": "live" if fresh(observed) else "imputed" if fresh(newest) else "stale",
    }


def _log(store: Store, source: str, incidents: pd.DataFrame) -> dict[str, Any]:
    days = store.log_days(source)
    count = int((incidents["source"] == source).sum())
    return {
        "source": source,
        "incidents": count,
        "first": str(days[0].date()),
        "last": str(days[-1].date()),
        "days": len(days),
    }
