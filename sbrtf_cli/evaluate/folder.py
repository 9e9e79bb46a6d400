"""Score a folder of runs against a store's log, and write the result beside them."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.evaluate.figures import curve, summarize
from sbrtf_cli.evaluate.matching import Matches, match_run
from sbrtf_cli.matching.filters import Filters
from sbrtf_cli.matching.log import Log, read_log
from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.output import write_csv, write_json
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.replacing import together
from sbrtf_cli.runs import find_runs, read_info, read_run
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.assemble import load_grid
from sbrtf_cli.tensors.grid import Grid

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_EVENT_DETAILS = ["start", "end", "head_postmile", "max_queue_mi", "min_speed_mph", "delay_veh_h", "kind"]


def evaluate(
    out: str | Path,
    *,
    store: str | Path | None = None,
    tolerances: Tolerances | None = None,
    filters: Filters | None = None,
    first_day: date | str | None = None,
    last_day: date | str | None = None,
    all_dates: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Score every run under `out`, write `out`/evaluation/ and return the content of its summary.json.

    `store` defaults to the one that each run was made from. Only dates that the log covers are scored, unless
    `all_dates` is set.
    """
    out = Path(out)
    tolerances = tolerances or Tolerances()
    filters = filters or Filters()
    folders = find_runs(out)
    opened: dict[Path, tuple[Store, Log]] = {}
    matches = []
    run_ids = {}
    for done, folder in enumerate(folders):
        progress("Matching", done, len(folders))
        path = Path(store) if store else _store_of(folder)
        if path not in opened:
            opened[path] = _open(path, filters)
        source, log = opened[path]
        run = read_run(folder)
        log = log.for_dates(run.grid, first_day, last_day, all_dates)
        matches.append(match_run(run, log, tolerances, filters, _raw_speeds(source, run.grid)))
        run_ids[run.grid.corridor] = run.info.get("run_id")
    progress("Matching", len(folders), len(folders))
    logs = [log for _, log in opened.values()]
    _check_overlap(matches, logs[0])

    overall = summarize(matches)
    summary = {
        "format_version": FORMAT_VERSION,
        "tolerances": asdict(tolerances),
        "filters": asdict(filters),
        "dates": {"from": first_day and str(first_day), "to": last_day and str(last_day), "all_dates": all_dates},
        "run_ids": run_ids,
        "by_category": overall.pop("by_category"),
        "overall": overall,
        "corridors": {each.corridor: _dates(each) | summarize([each]) for each in matches},
        "records_without_corridor": sum(int(log.records["corridor"].isna().sum()) for log in logs),
    }
    _write(out / "evaluation", matches, summary)
    return summary


def _store_of(folder: Path) -> Path:
    """Return the path of the store that a corridor's run was made from."""
    path = read_info(folder).get("store")
    if not path or not Path(path).is_dir():
        raise SbrtfError(f"The store that {folder} was made from ({path}) is not there. Name it with --store DIR.")
    return Path(path)


def _open(path: Path, filters: Filters) -> tuple[Store, Log]:
    store = Store.open(path)
    return store, read_log(store, filters)


def _raw_speeds(store: Store, grid: Grid) -> Grid | None:
    """Return a grid with speeds: the run's own, or else one read from the store. None if there are no speeds."""
    if "speed" in grid.values:
        return grid
    stations = list(grid.stations["station"])
    try:
        return load_grid(
            store, grid.corridor, first_day=grid.days[0], last_day=grid.days[-1], stations=stations, variables=["speed"]
        )
    except SbrtfError:
        logger.info("%s has no speeds, so none of its incidents can be said to have caused congestion.", grid.corridor)
        return None


def _check_overlap(matches: Sequence[Matches], log: Log) -> None:
    """Raise an error if no day can be scored, and warn of any corridor whose figures would mislead."""
    if not any(len(each.days) for each in matches):
        covers = f"{log.days[0]:%Y-%m-%d} to {log.days[-1]:%Y-%m-%d}" if log.days is not None and len(log.days) else ""
        raise SbrtfError(
            f"No day has both readings and a log, which covers {covers or 'no day'}. "
            "Ingest the incidents for the dates detected, or check --from and --to."
        )
    for each in matches:
        if each.incidents.empty and each.left_out.empty:
            result = "its events count as false positives" if len(each.days) else "it is scored only with --all-dates"
            logger.warning("The log has no record on %s, so %s.", each.corridor, result)
        elif not len(each.days):
            logger.warning("%s has no readings on the dates scored.", each.corridor)
        elif len(each.incidents) and each.moved.empty:
            logger.info("%s has no chance level, which needs the same weekday in two weeks.", each.corridor)


def _dates(matches: Matches) -> dict[str, str | None]:
    days = list(matches.days.strftime("%Y-%m-%d")) or [None]
    return {"from": days[0], "to": days[-1]}


def _write(folder: Path, matches: Sequence[Matches], summary: dict[str, Any]) -> None:
    """Write the evaluation. Its files are replaced together, and a folder without summary.json is unfinished."""
    tables = [_tables(each) for each in matches]
    points = curve(matches).iloc[1:].round({"accuracy": 4, "chance": 4, "flagged_share": 6})
    with together(marker=folder / "summary.json"):
        for name in tables[0]:
            table = pd.concat([each[name] for each in tables], ignore_index=True)
            write_csv(folder / f"{name}.csv", table.round(dict.fromkeys(table.filter(regex="postmile$"), 3)))
        write_csv(folder / "curve.csv", points)
        write_json(folder / "summary.json", summary)


def _tables(matches: Matches) -> dict[str, pd.DataFrame]:
    incidents = matches.incidents.drop(columns="end_postmile", errors="ignore")
    events = matches.events.sort_values("score", ascending=False, kind="stable")
    details = events.set_index("event_id").filter(_EVENT_DETAILS).add_prefix("event_")
    found = incidents["score"].notna()
    matched = incidents[found].reset_index(drop=True)
    outcome = events["outcome"]
    events = events.drop(columns=["outcome", "scored_cells", "pinned", "in_closure"])
    left_out = matches.left_out.drop(columns="end_postmile", errors="ignore")
    return {
        "matched": matched.assign(**details.loc[list(matched["event_id"])].reset_index(drop=True)),
        "missed": incidents[~found].drop(columns=["event_id", "score", "time_to_detect_min", "pinned"]),
        "false_positives": events[outcome == "false_positive"].drop(columns=["closure", "description"]),
        "planned": events[outcome == "planned"],
        "left_out": left_out[["reason", *left_out.columns.drop("reason")]],
    }
