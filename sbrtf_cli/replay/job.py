"""`replay`: share the corridors between the cores, and write their alarms and what each allowance would have bought."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sbrtf_cli.detect.corridor import Selection
from sbrtf_cli.detect.job import select
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.matching.run_logs import StoredLog
from sbrtf_cli.output import to_json, write_csv, write_json
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.replacing import together
from sbrtf_cli.replay.corridor import Replayed, replay_corridor
from sbrtf_cli.sharing.local import run_here
from sbrtf_cli.sharing.outcomes import attempt, explain
from sbrtf_cli.sharing.tasks import Size, Task
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.assemble import date_range
from sbrtf_cli.update.readings import mainline_stations
from sbrtf_cli.update.settings import Setup, load_options

FORMAT_VERSION = 1
ALLOWANCES = (1, 3, 7, 14)
EARLY_MIN = 5
_BYTES_PER_CELL = 80


def replay(
    store: str | Path | None,
    out: str | Path,
    *,
    first_day: str | date | None = None,
    last_day: str | date | None = None,
    false_alarms_per_week: float | None = None,
    corridors: Sequence[str] = (),
    config: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write to `out` the alarms that `update` would have raised on these days, and return its replay.json.

    `last_day` is included. The other arguments are those of `update`, and come from the same settings if left out.
    A corridor that fails is listed in `failures`; if every one does, that is an error.
    """
    names = [corridors] if isinstance(corridors, str) else list(corridors)
    given: dict[str, Any] = {"store": store, "corridors": names or None, "threads": threads}
    given |= {"false_alarms_per_week": false_alarms_per_week, "out": out}
    setup = Setup(*load_options(config, given, settings, "replay"))
    chosen = setup.update.false_alarms_per_week
    allowances = sorted({*map(float, ALLOWANCES), chosen})
    outcomes: dict[str, Replayed | SbrtfError] = {}
    with Store.open(setup.update.store) as opened:
        log = StoredLog.read(opened)
        tasks = []
        for selection in select(opened, setup.update.corridors, (), first_day, last_day):
            task = attempt(selection.corridor, _task, opened, selection, log, allowances, setup)
            if isinstance(task, SbrtfError):
                outcomes[selection.corridor] = task
            else:
                tasks.append(task)
        interval = pd.Timedelta(minutes=opened.interval_min or 5)
        with closing(run_here(opened, tasks, setup.update.threads, progress)) as results:
            outcomes |= dict(results)
    done = {name: outcome for name, outcome in sorted(outcomes.items()) if isinstance(outcome, Replayed)}
    failures = {name: explain(name, error) for name, error in sorted(outcomes.items()) if isinstance(error, SbrtfError)}
    if not done:
        raise SbrtfError("\n".join(failures.values()))

    rows = [{"corridor": name} | _figures([each], rate) for name, each in done.items() for rate in allowances]
    alarms = pd.concat([_alarm_rows(name, each, chosen, interval) for name, each in done.items()])
    summary = {
        "format_version": FORMAT_VERSION,
        "false_alarms_per_week": chosen,
        "alarms": len(alarms),
        "corridors": {name: _days(each) for name, each in done.items()},
        "allowances": [_figures(list(done.values()), rate) for rate in allowances],
        "failures": failures,
    }
    folder = Path(out)
    with together(marker=folder / "replay.json"):
        write_csv(folder / "alarms.csv", alarms.sort_values(["alarmed_at", "corridor", "head_station"]))
        write_csv(folder / "allowances.csv", pd.DataFrame(rows))
        write_json(folder / "replay.json", summary)
    return json.loads(to_json(summary))


def _task(store: Store, selection: Selection, log: StoredLog, allowances: list[float], setup: Setup) -> Task:
    name = selection.corridor
    days = pd.date_range(*date_range(store, name, selection.first_day, selection.last_day))
    stations = len(mainline_stations(store, name))
    per_day = stations * 1440 // (store.interval_min or 5) * _BYTES_PER_CELL
    size = Size(stations, len(days), per_day, "Replay at most {days:,} days", setup.update.window_days * per_day)
    return Task(name, size, partial(replay_corridor, name, days, log, allowances, setup))


def _days(replayed: Replayed) -> dict[str, Any]:
    return {
        "from": f"{replayed.days[0]:%Y-%m-%d}",
        "to": f"{replayed.days[-1]:%Y-%m-%d}",
        "days": len(replayed.days),
        "logged_days": replayed.logged_days,
        "days_set_by_log": replayed.days_set_by_log,
    }


def _alarm_rows(corridor: str, replayed: Replayed, allowance: float, interval: pd.Timedelta) -> pd.DataFrame:
    alarms = replayed.alarms[replayed.alarms["allowance"] == allowance]
    columns = {"corridor": corridor, "alarmed_at": alarms["timestamp"] + interval, "head_station": alarms["station"]}
    return pd.DataFrame(columns).join(alarms[["score", "event_id", "false"]]).rename(columns={"false": "false_alarm"})


def _figures(corridors: Sequence[Replayed], allowance: float) -> dict[str, Any]:
    """Return what one allowance bought on these corridors. Rates are for each corridor and week."""
    alarms = pd.concat(each.alarms[each.alarms["allowance"] == allowance] for each in corridors)
    minutes = pd.concat(each.incidents["minutes"][each.incidents["allowance"] == allowance] for each in corridors)
    weeks = sum(len(each.days) for each in corridors) / 7
    logged_weeks = sum(each.logged_days for each in corridors) / 7
    return {
        "allowance": allowance,
        "alarms_per_week": round(len(alarms) / weeks, 1),
        "false_alarms_per_week": round(int(alarms["false"].sum()) / logged_weeks, 1) if logged_weeks else None,
        "incidents": len(minutes),
        "alarmed": int(minutes.notna().sum()),
        "alarmed_early": int((minutes <= EARLY_MIN).sum()),
        "median_min": round(float(minutes.median()), 1) if minutes.notna().any() else None,
    }
