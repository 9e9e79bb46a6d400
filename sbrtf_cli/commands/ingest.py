"""The `ingest` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sbrtf_cli.commands.options import (
    JsonOption,
    QuietOption,
    StoreOption,
    TimezoneOption,
)
from sbrtf_cli.commands.terminal import print_json, print_line, print_table, terminal_session
from sbrtf_cli.errors import ExitStatus
from sbrtf_cli.phrases import counted, first_few

if TYPE_CHECKING:
    from sbrtf_cli.store import IngestSummary


def ingest(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH", help="Files, folders or archives.")],
    store: StoreOption,
    corridor: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Keep only this corridor. May be repeated.")
    ] = None,
    station: Annotated[str | None, typer.Option(metavar="ID", help="The station of files that name none.")] = None,
    date: Annotated[
        str | None, typer.Option("--date", metavar="DATE", help="The day of contours or metadata that state none.")
    ] = None,
    date_order: Annotated[
        str | None, typer.Option(metavar="mdy|dmy", help="How to read a date like 03/04/2024.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar="point|comma", help="The decimal mark in 1,234.")] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The code page of text that is not Unicode. [default: cp1252]")
    ] = None,
    interval: Annotated[
        int | None,
        typer.Option(metavar="5|15|60", help="Minutes per interval, for sparse rows or to combine finer ones."),
    ] = None,
    columns: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TOML file that maps another layout's columns.")
    ] = None,
    timezone: TimezoneOption = None,
    wide: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="What a column for each station or time holds, such as speed_kmh."),
    ] = None,
    station_from_name: Annotated[
        bool, typer.Option("--station-from-name", help="Take the station from the name of each file that has none.")
    ] = False,
    live_time: Annotated[
        str | None,
        typer.Option(
            metavar="start|end", help="Which end of the interval the time in PeMS's live file marks. [default: start]"
        ),
    ] = None,
    combine_lanes: Annotated[
        bool | None,
        typer.Option(
            "--combine-lanes/--no-combine-lanes",
            help="Treat one-lane stations at one position as one station. The store remembers it.",
            show_default=False,
        ),
    ] = None,
    keep_details: Annotated[
        bool, typer.Option("--keep-details", help="Store CHP's dispatch notes, which may hold personal data.")
    ] = False,
    skip_bad: Annotated[
        bool, typer.Option("--skip-bad", help="Ingest the good files and name the bad ones (exit status 3).")
    ] = False,
    force: Annotated[
        bool,
        typer.Option("--force", help="Read files again even if they were seen before. This undoes a later correction."),
    ] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Take out all that these files gave before, and read them again.")
    ] = False,
    remove: Annotated[
        bool, typer.Option("--remove", help="Take out all that these files gave, and read nothing.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how each file would be read, and write nothing.")
    ] = False,
    wait: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for another ingest.")] = 600,
    json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Read detector, station and incident files into a store.

    Each file is recognised by its content, and the order does not matter. A file seen before changes nothing, a
    corrected one replaces the old values, and a bad one leaves the store as it was.

    \b
    Example:
      sbrtf ingest downloads --store store
      sbrtf ingest d12_text_station_5min_*.txt.gz --store store --corridor SR57-S
      sbrtf ingest speeds.csv --store store --wide speed_kmh --timezone Europe/Paris
    """
    import logging

    from sbrtf_cli.store import ingest as ingest_files

    with terminal_session(quiet) as progress:
        summary = ingest_files(
            paths,
            store,
            corridors=corridor or (),
            station=station,
            date=date,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            interval_min=interval,
            columns=columns,
            timezone=timezone,
            wide=wide,
            station_from_name=station_from_name,
            live_time=live_time,
            combine_lanes=combine_lanes,
            keep_details=keep_details,
            skip_bad=skip_bad,
            force=force,
            replace=replace,
            remove=remove,
            dry_run=dry_run,
            wait_s=wait,
            progress=progress,
        )
        for error in summary.failed:
            logging.getLogger(__name__).warning("left out %s", error)
    if json:
        print_json(summary.to_dict())
    elif dry_run and not quiet:
        _show_dry_run(summary, store)
    elif not quiet:
        _show(summary, store, timezone is not None or combine_lanes is not None)
    if summary.failed:
        raise typer.Exit(ExitStatus.PARTLY_DONE)


def _show(summary: "IngestSummary", store: Path, has_settings: bool) -> None:
    if summary.layouts:
        rows = [(name, f"{read['tables']:,}", f"{read['rows']:,}") for name, read in sorted(summary.layouts.items())]
        print_table(["Layout", "Files", "Rows"], rows)
        print_line()
    others = {"seen before": summary.seen, "skipped": len(summary.skipped), "bad": len(summary.failed)}
    rest = ", ".join(f"{number:,} {what}" for what, number in others.items() if number)
    done = f"Read {counted(summary.read, 'file')} into {store}" if summary.read else f"Nothing new for {store}"
    if summary.read or not summary.removed:
        print_line(f"{done} ({rest})." if rest else f"{done}.")
    if summary.seen and not summary.read:
        print_line("The store has the settings that you gave. " * has_settings + "To read a file again, give --force.")
    _show_changes(summary)


def _show_dry_run(summary: "IngestSummary", store: Path) -> None:
    shown: list[list[dict[str, Any]]] = []
    for table in summary.tables:
        interval = f", {table['interval_min']}-minute intervals" if table["interval_min"] else ""
        alike = " Its columns are as above." * (table["columns"] in shown)
        print_line(f"{table['name']}: {table['layout']}, {counted(table['rows'], 'row')}{interval}.{alike}")
        if not alike:
            shown.append(table["columns"])
            _show_table(table)
    for check, found in summary.checks.items():
        print_line(f"{check}: {found}")
    _show_changes(summary, dry_run=True)
    print_line(f"Nothing was written to {store}.")


def _show_table(table: dict[str, Any]) -> None:
    print_line()
    meanings = [(first_few(column["headings"], 4), column["meaning"]) for column in table["columns"]]
    print_table(["Column", "Read as"], meanings, left=(0, 1))
    print_line()
    if rows := table["first_rows"]:
        cells = [["" if value is None else value for value in row.values()] for row in rows]
        # Stations and incidents have more columns than a terminal has room for.
        numbered = [f"Row {number}" for number in range(1, len(rows) + 1)]
        print_table(["Stored as", *numbered], list(zip(rows[0], *cells, strict=True)))
        print_line()


def _show_changes(summary: "IngestSummary", *, dry_run: bool = False) -> None:
    def verb(past: str, present: str) -> str:
        return f"Would {present}" if dry_run else past

    if summary.removed:
        kinds = [counted(number, what[:-1]) for what, number in summary.removed.items() if what != "files"]
        files = counted(summary.removed["files"], "file")
        print_line(f"{verb('Took', 'take')} out what {files} gave before{': ' * bool(kinds)}{', '.join(kinds)}.")
    if summary.observations_added:
        where = f" on {first_few(summary.corridors)}" if summary.corridors else ""
        print_line(f"{verb('Added', 'add')} {counted(summary.observations_added, 'observation')}{where}.")
    if summary.replaced:
        print_line(f"{verb('Replaced', 'replace')} the earlier values of {counted(summary.replaced, 'observation')}.")
    for reason, number in summary.left_out.items():
        print_line(f"{verb('Left', 'leave')} out {reason}: {number:,}.")
    if summary.unplaced:
        print_line(
            f"No metadata yet for {counted(len(summary.unplaced), 'station')} ({first_few(summary.unplaced)}). "
            "The data is kept; ingest the station metadata so that `detect` can use it."
        )
