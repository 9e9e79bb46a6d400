"""The `report` command."""

from pathlib import Path
from typing import Annotated

import typer

from sbrtf_cli.commands.options import (
    ChangeOnOption,
    CorrectionsOption,
    FromOption,
    JsonOption,
    QuietOption,
    RunArgument,
    RunStoreOption,
    ToOption,
    UnitsOption,
    option,
)
from sbrtf_cli.commands.terminal import print_json, print_line, terminal_session


def report(
    out: RunArgument,
    store: RunStoreOption = None,
    first_day: FromOption = None,
    last_day: ToOption = None,
    change_on: ChangeOnOption = None,
    corrections: CorrectionsOption = None,
    brief: Annotated[bool, typer.Option("--brief", help="Write one printed page instead, as RUN/brief.html.")] = False,
    file: Annotated[Path | None, option("--out", "FILE", "Write the page here instead.")] = None,
    figures: Annotated[list[str] | None, option("--figures", "png|svg", "Also save the main figures.")] = None,
    week: Annotated[str | None, option("--week", "DATE", "The figures' week. Default: the worst event's.")] = None,
    station: Annotated[
        str | None, option("--station", "ID", "The figures' station. Default: the one longest in events.")
    ] = None,
    geojson: Annotated[bool, typer.Option("--geojson", help="Also write RUN/events.geojson.")] = False,
    max_mb: Annotated[float, option("--max-mb", "N", "Leave out quiet weeks' plots above this. Default: 15.")] = 15,
    units: UnitsOption = "us",
    as_json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Write a report to read in a browser.

    RUN/report.html is one file that opens offline and can be sent by mail. It opens with the costliest
    incidents, delay by cause, the trend and the worst places. Then come the events on time-space plots, travel-time
    reliability, and accuracy against the incident log, if the store has one. In it you can review events, and
    save your decisions for --corrections.

    \b
    Example:
      sbrtf report run
      sbrtf report run --brief --from 2016-01-11 --out brief.html
      sbrtf report run --figures svg --geojson
    """
    with terminal_session(quiet) as progress:
        from sbrtf_cli.impact.wording import corrections_sentence
        from sbrtf_cli.report import report as write_report

        written = write_report(
            out,
            store=store,
            first_day=first_day,
            last_day=last_day,
            change_on=change_on,
            corrections=corrections,
            brief=brief,
            file=file,
            figures=figures or (),
            week=week,
            station=station,
            geojson=geojson,
            max_mb=max_mb,
            units=units,
            progress=progress,
        )
    if as_json:
        print_json(written)
    elif not quiet:
        if written["corrections"]:
            print_line(corrections_sentence(written["corrections"]))
        if written["figures"]:
            print_line(f"Wrote {len(written['figures'])} figures to {written['figures'][0].parent}")
        if written["geojson"]:
            print_line(f"Wrote {written['geojson']}")
        advice = ". Print it from a browser." if brief else f" ({written['size_mb']:.1f} MB). Open it in a browser."
        print_line(f"Wrote {written['report']}{advice}")
