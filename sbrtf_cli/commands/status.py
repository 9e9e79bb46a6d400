"""The `status` command."""

from typing import Annotated, Any

import typer

from sbrtf_cli.commands.options import (
    JsonOption,
    QuietOption,
    StoreOption,
)
from sbrtf_cli.commands.terminal import print_json, print_line, print_table, terminal_session
from sbrtf_cli.errors import ExitStatus
from sbrtf_cli.phrases import counted, first_few


def status(
    store: StoreOption,
    corridor: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Show or check only this corridor. May be repeated.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Print one line, and exit with status 4 unless every corridor is live.")
    ] = False,
    max_age: Annotated[
        str, typer.Option(metavar="AGE", help="How old the newest real observation may be: 30m, 6h, 2d.")
    ] = "2d",
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The road's time zone, if neither the store's nor this machine's."),
    ] = None,
    json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Show what a store holds, and whether data still arrives.

    A corridor is live if something was really observed within --max-age, however quiet the road; imputed if rows arrive
    but all are PeMS's estimates; and stale if no rows arrive.

    \b
    Example:
      sbrtf status --store store
      sbrtf status --store store --check --max-age 30m
    """
    from sbrtf_cli.store import status as describe

    with terminal_session(quiet):
        report = describe(store, corridors=corridor or (), max_age=max_age, timezone=timezone)
    if json:
        print_json(report)
    elif check and not (quiet and report["live"]):
        print_line(_check_line(report))
    elif not quiet:
        _show(report)
    if check and not report["live"]:
        raise typer.Exit(ExitStatus.NOT_LIVE)


def _age(minutes: float | None) -> str:
    if minutes is None:
        return "never"
    size, unit = (1, "min") if abs(minutes) < 120 else (60, "h") if abs(minutes) < 2880 else (1440, "d")
    return f"{round(minutes / size):,} {unit}"


def _check_line(report: dict[str, Any]) -> str:
    rows = report["corridors"]
    limit = _age(report["max_age_min"])
    if not rows:
        return "STALE: no corridor has observations."
    if report["live"]:
        return f"OK: {counted(len(rows), 'corridor')} observed within {limit}."
    faults = [f"{row['corridor']} ({_why_not_live(row)})" for row in rows if row["feed"] != "live"]
    return f"STALE: nothing observed within {limit} on {first_few(faults)}."


def _why_not_live(row: dict[str, Any]) -> str:
    if row["feed"] == "imputed":
        return "rows arrive, but only imputed ones"
    return "all rows are dated in the future" if row["age_min"] is None else f"no rows for {_age(row['age_min'])}"


def _show(report: dict[str, Any]) -> None:
    rows = report["corridors"]
    kind = f"{report['interval_min']}-minute observation" if report["interval_min"] else "observation"
    print_line(
        f"{report['store']}: {counted(report['observations'], kind)}, {counted(report['stations'], 'known station')}."
    )
    if report["timezone"]:
        print_line(f"Times are those of {report['timezone']}.")
    if rows:
        print_line()
        headings = ["Corridor", "Stations", "From", "To", "Observed", "Incidents", "Newest row", "Newest real", "State"]
        print_table(headings, map(_row, rows), left=(0, 2, 3, 8))
        print_line()
    for log in report["logs"]:
        covered = f"{counted(log['days'], 'day')} from {log['first']} to {log['last']}"
        print_line(f"Incident log ({log['source']}): {counted(log['incidents'], 'incident')}, {covered}.")
    if not report["logs"]:
        print_line("No incident log yet: `detect` works without one, `evaluate` needs one.")
    if report["incidents_unlocated"]:
        print_line(
            f"Without a corridor, a postmile or a time of day: {counted(report['incidents_unlocated'], 'incident')}."
        )
    if report["lane_closures"]:
        print_line(f"Planned: {counted(report['lane_closures'], 'lane closure')}.")
    if report["conditions"]:
        print_line(f"Weather and special events: {counted(report['conditions'], 'record')}.")
    if waiting := report["unplaced"]["stations"] + [name for row in rows for name in row["stations_without_postmile"]]:
        print_line(
            f"No metadata yet for {counted(len(waiting), 'station')} with data ({first_few(waiting)}). "
            "Ingest it to use them."
        )
    if any(row["last"] > report["now"] for row in rows):
        print_line(
            "Some rows are in the future. Check their dates or, if the road is in another time zone, give --timezone."
        )


def _row(row: dict[str, Any]) -> list[object]:
    share = f"{row['observed_share']:.0%}"
    ages = _age(row["age_min"]), _age(row["observed_age_min"])
    dates = row["first"][:10], row["last"][:10]
    return [row["corridor"], row["stations"], *dates, share, f"{row['incidents']:,}", *ages, row["feed"]]
