"""`detect`: every chosen corridor of a store, each to its own folder."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from sbrtf_cli.detect.corridor import Selection, detect_corridor
from sbrtf_cli.detect.settings import load_settings
from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.runs import read_info, write_run
from sbrtf_cli.store import Store


@dataclass(frozen=True)
class Detection:
    """What `detect` found."""

    events: pd.DataFrame
    """The events of all corridors, by falling score."""
    runs: dict[str, dict[str, Any]]
    """Each finished corridor's run.json."""
    failures: dict[str, str]
    """Why each of the other corridors failed."""


def detect(
    store: str | Path,
    out: str | Path,
    *,
    corridors: Sequence[str] = (),
    stations: Sequence[str] = (),
    first_day: str | date | None = None,
    last_day: str | date | None = None,
    config: str | Path = "field",
    settings: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Progress = no_progress,
) -> Detection:
    """Find the events of the given corridors, or of all, and write each one's files to `out`/<corridor>/.

    `config` is a preset or a TOML file; `settings` overrides it and has the same shape, as in
    {"seed": 1, "sbrtf": {"rank": 20}}. `last_day` is included. If every corridor fails, that is an error.
    """
    chosen = load_settings(config, settings)
    opened = Store.open(Path(store))
    selections = select(opened, corridors, stations, first_day, last_day)
    runs, failures = {}, {}
    for selection in selections:
        try:
            run = detect_corridor(opened, selection, chosen, threads=threads or usable_cores(), progress=progress)
        except SbrtfError as error:
            if isinstance(error, UsageError):
                raise
            failures[selection.corridor] = str(error)
            continue
        run.info["store"] = str(Path(store).resolve())
        write_run(Path(out, selection.corridor), run)
        runs[selection.corridor] = read_info(Path(out, selection.corridor))
    if not runs:
        raise SbrtfError("\n".join(failures.values()))
    events = pd.concat(pd.read_parquet(Path(out, name, "events.parquet")) for name in runs)
    return Detection(events.sort_values("score", ascending=False, kind="stable", ignore_index=True), runs, failures)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def select(
    store: Store,
    corridors: Sequence[str] = (),
    stations: Sequence[str] = (),
    first_day: str | date | None = None,
    last_day: str | date | None = None,
) -> list[Selection]:
    """What to read for each corridor. Corridors that were not named are passed over if they have nothing to give."""
    first, last = _day(first_day), _day(last_day)
    if first and last and first > last:
        raise UsageError(f"The first day, {first}, is after the last, {last}.")
    corridors, stations = ([names] if isinstance(names, str) else names for names in (corridors, stations))
    names = list(dict.fromkeys(map(store.resolve, corridors))) or store.corridors()
    if not names:
        raise SbrtfError("The store has no readings on a known road. Ingest station data and its station metadata.")
    known = store.stations()
    known = known[known["corridor"].isin(names)]
    if unknown := sorted(set(stations) - set(known["station"])):
        where = ", ".join(names) if corridors else "any corridor with data"
        raise SbrtfError(f"No station {', '.join(unknown)} on {where}. `sbrtf export stations` lists the known ones.")
    if not corridors:
        usable = set(known.loc[known["station"].isin(stations) if stations else known["lane_type"] == "ML", "corridor"])
        names = [name for name in names if name in usable and _overlaps(store.span(name), first, last)] or names
    return [Selection(name, first, last, tuple(stations) or None) for name in names]


def _overlaps(span: tuple[pd.Timestamp, pd.Timestamp], first: date | None, last: date | None) -> bool:
    return (first or date.min) <= span[1].date() and span[0].date() <= (last or date.max)


def _day(day: str | date | None) -> date | None:
    try:
        return day if day is None else pd.Timestamp(date.fromisoformat(day) if isinstance(day, str) else day).date()
    except ValueError:
        raise UsageError(f"{day!r} is not a date. Write it as YYYY-MM-DD.") from None
