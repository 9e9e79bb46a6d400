"""Assess a folder of runs, and write the tables in its impact/ folder."""

import json
import logging
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from sbrtf_cli.impact.account import Account
from sbrtf_cli.impact.change import in_units
from sbrtf_cli.impact.corridor import Impact, assess
from sbrtf_cli.impact.cost import price
from sbrtf_cli.impact.incidents import costliest
from sbrtf_cli.impact.roles import ROLES
from sbrtf_cli.impact.scope import Scope
from sbrtf_cli.impact.traffic import run_weights
from sbrtf_cli.impact.wording import notes_once
from sbrtf_cli.matching.run_logs import Logs
from sbrtf_cli.output import to_json, write_csv, write_json
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.replacing import delete, together
from sbrtf_cli.runs import find_runs, read_run
from sbrtf_cli.units import Units, units_named

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
_ON_REQUEST = "change.csv", "corrections.csv", "impact.xlsx"
_COSTLIEST = 10
_WORST_FIRST = ["delay_veh_h", "delay_min_per_vehicle", "recovery_min"]


def impact(
    out: str | Path,
    *,
    store: str | Path | None = None,
    first_day: str | date | None = None,
    last_day: str | date | None = None,
    change_on: str | date | None = None,
    corrections: str | Path | None = None,
    value_of_time: float | None = None,
    units: str = "us",
    xlsx: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Work out the causes and cost of every run under `out`, write `out`/impact/ and return its summary.json.

    `store` defaults to the one that each run was made from. `last_day` is included. `change_on` is the first day after
    a change. `corrections` is a file, which the run then remembers, or "none" to forget it. `value_of_time` is money
    per vehicle-hour, and by default 30 US dollars. `units` is us or metric. `xlsx` adds a workbook.
    """
    out = Path(out)
    value = price(value_of_time)
    shown = units_named(units)
    scope = Scope.of(out, first_day, last_day, change_on, corrections)
    folders = find_runs(out)
    logs = Logs(store)
    value_of_time = value["per_vehicle_hour"]
    parts = []
    accounts = []
    outcomes = []
    corridors: dict[str, dict[str, Any]] = {}
    for done, folder in enumerate(folders):
        progress("Assessing", done, len(folders))
        run = read_run(folder)
        found = assess(run, logs.of(run), value_of_time, run_weights(run), scope)
        parts.append(_tables(found, value_of_time, shown))
        accounts.append(found.account)
        outcomes.append(found.corrections)
        corridors[run.grid.corridor] = {
            "run_id": run.info.get("run_id"),
            "holidays": run.info["settings"]["data"]["holidays"],
            "trend": found.trend,
            "notes": found.notes,
        }
    progress("Assessing", len(folders), len(folders))
    tables = {name: pd.concat([each[name] for each in parts], ignore_index=True) for name in parts[0]}
    tables["incidents"] = tables["incidents"].sort_values(_WORST_FIRST, ascending=False, kind="stable")
    if scope.corrections.rows:
        tables["corrections"] = scope.corrections.outcomes(outcomes)
    summary = {
        "format_version": FORMAT_VERSION,
        "units": shown.name,
        "value_of_time": value,
        **scope.dates(),
        **_totals(tables, Account.pooled(accounts), value_of_time, shown),
        "records_without_corridor": logs.without_corridor(),
        **{
            name: tables.get(name, pd.DataFrame()).to_dict("records")
            for name in ("reliability", "change", "corrections")
        },
        "corridors": corridors,
    }
    for note in notes_once({name: each["notes"] for name, each in corridors.items()}):
        logger.warning("%s", note)
    with together(marker=out / "impact" / "summary.json"):
        for name in _ON_REQUEST:  # left from an earlier run, they would contradict the new tables
            delete(out / "impact" / name)
        for name, table in tables.items():
            write_csv(out / "impact" / f"{name}.csv", table)
        if xlsx:
            from sbrtf_cli.impact.workbook import write_workbook  # openpyxl is slow to import

            write_workbook(out / "impact" / "impact.xlsx", tables, summary)
        write_json(out / "impact" / "summary.json", summary)
        scope.corrections.remember()
    return json.loads(to_json(summary))


def _totals(tables: dict[str, pd.DataFrame], account: Account, value_of_time: float, units: Units) -> dict[str, Any]:
    incidents = tables["incidents"]
    total = account.total(value_of_time)
    return {
        "events": int(account.parts["events"].sum()),
        **total,
        "in_events_veh_h": account.in_events_veh_h,
        "outside_events_veh_h": round(total["delay_veh_h"] - account.in_events_veh_h, 2) + 0,
        "charged": account.charged(value_of_time),
        "incidents": len(incidents),
        "roles": {role: int((incidents["role"] == role).sum()) for role in ROLES},
        "incidents_unobserved": int((~incidents["observed"]).sum()),
        "causes": units.convert(account.by_cause(value_of_time)).to_dict("records"),
        "costliest": costliest(incidents).head(_COSTLIEST).to_dict("records"),
    }


def saved_price(folder: Path) -> dict[str, Any]:
    """Return the value of time that was last given to `impact` for this folder of runs, or else the default."""
    path = folder / "impact" / "summary.json"
    try:
        value = json.loads(path.read_text(encoding="utf-8"))["value_of_time"]
        return price(None if value["source"] else value["per_vehicle_hour"])
    except FileNotFoundError:
        return price(None)
    except (ValueError, KeyError, TypeError):
        logger.warning("%s is damaged, so the default value of time is used. Run `sbrtf impact` again.", path)
        return price(None)


def _tables(found: Impact, value_of_time: float, units: Units) -> dict[str, pd.DataFrame]:
    events = pd.concat([found.events, found.rejected]) if len(found.rejected) else found.events
    tables = {"causes": found.account.by_cause(value_of_time), "incidents": found.incidents, "events": events}
    tables |= {"reliability": found.reliability, "months": found.months}
    tables = {name: units.convert(table) for name, table in tables.items()}
    if found.change is not None:
        tables["change"] = in_units(found.change, units)
    for name, table in tables.items():
        table.insert(int(name in ("incidents", "events")), "corridor", found.traffic.grid.corridor)
    return tables
