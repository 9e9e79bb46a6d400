"""`detect`: every chosen corridor of a store, each to its own folder."""

import logging
import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sbrtf_cli.detect.cluster import Files, cluster_task, write_files
from sbrtf_cli.detect.corridor import Selection, detect_to_folder
from sbrtf_cli.detect.failures import STALE_INFO, remark, retire
from sbrtf_cli.detect.plan import plan_corridor
from sbrtf_cli.detect.region import is_metric, seems_american
from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.output import read_parquet, write_csv
from sbrtf_cli.period import Period
from sbrtf_cli.phrases import first_few
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.replacing import discard, together
from sbrtf_cli.runs import read_info
from sbrtf_cli.settings import load_settings
from sbrtf_cli.sharing.choice import choose_runner
from sbrtf_cli.sharing.outcomes import Outcomes, attempt, explain
from sbrtf_cli.sharing.tasks import Task
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.calendar import holidays_among
from sbrtf_cli.units import METRIC, units_named

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Detection:
    """What `detect` found."""

    events: pd.DataFrame
    """The events of all corridors, by falling score."""
    runs: dict[str, dict[str, Any]]
    """Each finished corridor's run.json."""
    failures: dict[str, str]
    """Why each of the other corridors failed, beginning with its name."""
    units: str = "us"
    """The units to show: those asked for, or else those in which the stations' positions were given."""

    def summary(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {"events": len(self.events), "corridors": self.runs, "failed": self.failures, "units": self.units}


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
    calibration: str | Path | None = None,
    units: str | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Detection:
    """Find the events of the given corridors, or of all, and write each one's files to `out`/<corridor>/.

    `config` is a preset or a TOML file; `settings` overrides it and has the same shape, as in
    {"seed": 1, "sbrtf": {"rank": 20}}. `last_day` is included. `calibration` is a file that `calibrate` wrote.
    With `units="metric"`, the result's events, events.csv and faults.csv are in km and km/h.
    `threads` is the cores to use in all or, with the address of a Dask `scheduler`, for each task. A corridor that
    fails is listed in the result and does not stop the others; if every one fails, that is an error.
    """
    if threads is not None and threads < 1:
        raise UsageError(f"--threads is {threads}. Give 1 or more.")
    run = choose_runner(scheduler)
    asked = None if units is None else units_named(units).name
    if calibration is not None:
        settings = {**(settings or {}), "events": {**(settings or {}).get("events", {}), "calibration": calibration}}
    chosen = load_settings(config, settings)
    out = Path(out)
    holidays_among(pd.DatetimeIndex([]), chosen.data.holidays)  # refuses an unknown country before any work
    with Store.open(store) as opened:
        selections = select(opened, corridors, stations, first_day, last_day)
        _check_folder(out)
        names = [selection.corridor for selection in selections]
        known = opened.stations()
        roads = {name: known[known["corridor"] == name] for name in names}
        if chosen.holidays_assumed:
            _note_holidays([name for name in names if not seems_american(name, roads[name], opened.timezone)])
        tasks: list[Task] = []
        errors: dict[str, SbrtfError] = {}
        for selection in selections:
            name = selection.corridor
            size = attempt(name, plan_corridor, opened, selection, chosen)
            if isinstance(size, SbrtfError):
                errors[name] = size
            elif scheduler:
                tasks.append(cluster_task(selection, size, chosen))
            else:
                tasks.append(Task(name, size, partial(detect_to_folder, selection, chosen, out / name)))
        if tasks:
            errors |= _finish(run(opened, tasks, threads, progress), out)
    found = _collect(out, names, errors)
    if asked == "metric":
        return _in_metric(found, out)
    return replace(found, units="metric" if not asked and all(map(is_metric, roads.values())) else "us")


def _note_holidays(abroad: list[str]) -> None:
    if abroad:
        log.info(
            "US holidays were assumed for %s, with no sign that the road is there. "
            "Give --holidays with its country, such as US, TW or DE-BY, or none.",
            first_few(abroad),
        )


def _in_metric(found: Detection, out: Path) -> Detection:
    """Convert the events, and the tables that people open. Other commands read the Parquet files, which keep miles."""
    for name in found.runs:
        with together():
            for table in ("events", "faults"):
                write_csv(out / name / f"{table}.csv", _converted(read_parquet(out / name / f"{table}.parquet")))
    return replace(found, events=_converted(found.events), units="metric")


def _converted(table: pd.DataFrame) -> pd.DataFrame:
    """Convert a table, giving lengths and speeds no more decimals than they had. Positions were never rounded."""
    decimals = {"max_queue_km": 2, "queued_km": 2, "min_speed_kmh": 1, "expected_speed_kmh": 1}
    return METRIC.convert(table).round(decimals)


def _finish(outcomes: Outcomes[Files | None], out: Path) -> dict[str, SbrtfError]:
    """Write each folder that comes back from a cluster, and return the errors of the corridors that failed."""
    errors = {}
    with closing(outcomes):
        for name, outcome in outcomes:
            if error := attempt(name, write_files, out / name, outcome) if isinstance(outcome, dict) else outcome:
                errors[name] = error
    return errors


def _check_folder(out: Path) -> None:
    nearest = next(folder for folder in (out.absolute(), *out.absolute().parents) if folder.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise SbrtfError(f"Cannot write to {out}: {nearest} is not a writable folder. Choose another --out.")


def _collect(out: Path, names: list[str], errors: dict[str, SbrtfError]) -> Detection:
    """Gather the finished corridors' results, and mark the earlier runs of those that failed.

    If every corridor failed, `out` stays as it was.
    """
    if len(errors) == len(names):
        reasons = (explain(name, errors[name]) + remark(out / name) for name in names)
        raise SbrtfError("\n".join(reasons))
    failures = {name: explain(name, errors[name]) + retire(out / name) for name in names if name in errors}
    runs = {name: read_info(out / name) for name in names if name not in errors}
    for name in runs:
        discard(out / name / STALE_INFO)
    if flow_only := [name for name, info in runs.items() if info["data"]["variables"] == ["flow"]]:
        log.warning(
            "Events on %s rest on flow alone, which cannot tell a queue from light traffic.", ", ".join(flow_only)
        )
    for name, info in runs.items():
        _note_missing_speeds(name, **info["data"]["stations_without_speed"])
    events = pd.concat(read_parquet(out / name / "events.parquet") for name in runs)
    return Detection(events.sort_values("score", ascending=False, kind="stable", ignore_index=True), runs, failures)


def _note_missing_speeds(corridor: str, estimated: int, unused: int) -> None:
    if estimated:
        log.warning(
            "%s has no speeds at %d of its stations. Their queues are found from occupancy, and their share of the "
            "delay is an estimate that takes the other stations' free-flow speed.",
            corridor,
            estimated,
        )
    if unused:
        log.warning("%s has flow alone at %d of its stations. No queue or delay is measured there.", corridor, unused)


def select(
    store: Store,
    corridors: Sequence[str] = (),
    stations: Sequence[str] = (),
    first_day: str | date | None = None,
    last_day: str | date | None = None,
) -> list[Selection]:
    """Choose what to read for each corridor. Corridors that were not named are passed over if they have no data."""
    period = Period.of(first_day, last_day)
    first, last = (None if day is None else day.date() for day in (period.first, period.last))
    corridors, stations = ([names] if isinstance(names, str) else names for names in (corridors, stations))
    stations = list(map(str, stations))  # PeMS's ids look like numbers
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
