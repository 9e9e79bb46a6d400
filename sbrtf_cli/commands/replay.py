"""The `replay` command."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from sbrtf_cli.commands.options import JsonOption, QuietOption, option
from sbrtf_cli.commands.terminal import print_json, print_line, print_table, terminal_session
from sbrtf_cli.errors import ExitStatus
from sbrtf_cli.phrases import counted


def replay(
    out: Annotated[Path, option("--out", "DIR", "For alarms.csv, allowances.csv and replay.json.")],
    store: Annotated[Path | None, option("--store", "DIR", "The store's folder.")] = None,
    first_day: Annotated[str | None, option("--from", "DATE", "The first day to replay.")] = None,
    last_day: Annotated[str | None, option("--to", "DATE", "The last, included.")] = None,
    false_alarms_per_week: Annotated[
        float | None, option("--false-alarms-per-week", "N", "Each corridor's allowance. Default: 3.", min=0)
    ] = None,
    corridor: Annotated[list[str] | None, option("--corridor", "NAME", "Repeatable. Default: all.")] = None,
    config: Annotated[str | None, option("--config", "PRESET|FILE", "The settings of `update`.")] = None,
    threads: Annotated[int | None, option("--threads", "N", "Cores to use. Default: all.", min=1)] = None,
    as_json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """List the alarms that `update` would have raised on past days.

    With an incident log in the store, it also shows what each allowance of false alarms would have bought.

    \b
    Example:
      sbrtf replay --store store --out replay --from 2024-02-01 --to 2024-02-29
    """
    with terminal_session(quiet) as progress:
        from sbrtf_cli.replay import replay as run_replay

        summary = run_replay(
            store,
            out,
            first_day=first_day,
            last_day=last_day,
            false_alarms_per_week=false_alarms_per_week,
            corridors=corridor or (),
            config=config,
            threads=threads,
            progress=progress,
        )
        for reason in summary["failures"].values():
            logging.getLogger(__name__).warning("%s", reason)
    if as_json:
        print_json(summary)
    elif not quiet:
        _show(summary, out)
    if summary["failures"]:
        raise typer.Exit(ExitStatus.PARTLY_DONE)


def _show(summary: dict[str, Any], out: Path) -> None:
    from sbrtf_cli.replay.job import EARLY_MIN

    corridors = summary["corridors"]
    rows = summary["allowances"]
    for name, days in corridors.items():
        logged = f"{days['logged_days']:,} of them logged" if days["logged_days"] else "with no log"
        print_line(f"{name}: replayed {counted(days['days'], 'day')} from {days['from']} to {days['to']}, {logged}.")
    print_line("\nAlarms a week on a corridor, at each allowance of false ones:")
    if any(days["logged_days"] for days in corridors.values()):
        headings = "Allowance", "Alarms", "False", "Incidents alarmed", f"Within {EARLY_MIN} min", "Median min"
        print_table(headings, map(_judged_row, rows), ())
        print_line(
            f"Shares are of all {counted(rows[0]['incidents'], 'logged incident')}, though some slow nobody. Minutes "
            "count from the logged start.\nAn alarm is false if the log has no incident or lane closure to explain it."
        )
    else:
        print_table(("Allowance", "Alarms"), ([f"{row['allowance']:g}", row["alarms_per_week"]] for row in rows), ())
        print_line("Ingest an incident log for these days to see how many were false, and what they found.")
    if estimated := sum(days["days"] - days["days_set_by_log"] for days in corridors.values()):
        print_line(f"The threshold was estimated on {counted(estimated, 'corridor-day')}, for want of an earlier log.")
    alarms = counted(summary["alarms"], "alarm")
    print_line(f"\nWrote the {alarms} at an allowance of {summary['false_alarms_per_week']:g} to {out / 'alarms.csv'}")


def _judged_row(row: dict[str, Any]) -> list[object]:
    shares = [f"{row[name]:,} ({row[name] / max(row['incidents'], 1):.0%})" for name in ("alarmed", "alarmed_early")]
    minutes = "-" if row["median_min"] is None else f"{row['median_min']:g}"
    return [f"{row['allowance']:g}", row["alarms_per_week"], row["false_alarms_per_week"], *shares, minutes]
