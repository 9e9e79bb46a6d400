from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sbrtf_cli.commands.terminal import JsonOption, QuietOption, StoreOption, reporting, say, say_json, say_table
from sbrtf_cli.errors import ExitStatus

if TYPE_CHECKING:
    from sbrtf_cli.store import IngestSummary

TimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone", metavar="ZONE", help="The road's time zone, such as Europe/Paris. The store remembers it."
    ),
]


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
        typer.Option(metavar="COLUMN", help="What a table with a column for each station holds, such as speed_kmh."),
    ] = None,
    station_from_name: Annotated[
        bool, typer.Option("--station-from-name", help="Take the station from the name of each file that has none.")
    ] = False,
    live_time: Annotated[
        str | None, typer.Option(metavar="start|end", help="What the time in PeMS's live file marks. [default: start]")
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
    force: Annotated[bool, typer.Option("--force", help="Read files again even if they were seen before.")] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Take out all that these files gave before, and read them again.")
    ] = False,
    remove: Annotated[
        bool, typer.Option("--remove", help="Take out all that these files gave, and read nothing.")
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

    with reporting(quiet) as progress:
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
            wait_s=wait,
            progress=progress,
        )
        for error in summary.failed:
            logging.getLogger(__name__).warning("left out %s", error)
    if json:
        say_json(summary.to_dict())
    elif not quiet:
        _describe(summary, store, timezone is not None or combine_lanes is not None)
    if summary.failed:
        raise typer.Exit(ExitStatus.PARTLY_DONE)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def some(names: list[str], most: int = 6) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def _describe(summary: "IngestSummary", store: Path, has_settings: bool) -> None:
    if summary.layouts:
        rows = [(name, f"{read['tables']:,}", f"{read['rows']:,}") for name, read in sorted(summary.layouts.items())]
        say_table(["Layout", "Files", "Rows"], rows)
        say()
    others = {"seen before": summary.seen, "skipped": len(summary.skipped), "bad": len(summary.failed)}
    rest = ", ".join(f"{number:,} {what}" for what, number in others.items() if number)
    done = f"Read {count(summary.read, 'file')} into {store}" if summary.read else f"Nothing new for {store}"
    if summary.read or not summary.removed:
        say(f"{done} ({rest})." if rest else f"{done}.")
    if summary.seen and not summary.read:
        say("The store has the settings that you gave. " * has_settings + "To read a file again, give --force.")
    if summary.removed:
        kinds = [count(number, what[:-1]) for what, number in summary.removed.items() if what != "files"]
        files = count(summary.removed["files"], "file")
        say(f"Took out what {files} gave before{': ' * bool(kinds)}{', '.join(kinds)}.")
    if summary.observations_added:
        where = f" on {some(summary.corridors)}" if summary.corridors else ""
        say(f"Added {count(summary.observations_added, 'observation')}{where}.")
    if summary.replaced:
        say(f"Replaced the earlier values of {count(summary.replaced, 'observation')}.")
    for reason, number in summary.left_out.items():
        say(f"Left out {reason}: {number:,}.")
    if summary.unplaced:
        say(
            f"No metadata yet for {count(len(summary.unplaced), 'station')} ({some(summary.unplaced)}). "
            "The data is kept; ingest the station metadata so that `detect` can use it."
        )
