"""The `simulate` command."""

from pathlib import Path
from typing import Annotated

import typer

from sbrtf_cli.commands.options import (
    JsonOption,
    QuietOption,
)
from sbrtf_cli.commands.terminal import print_json, print_line, terminal_session


def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or an earlier simulation to replace.")],
    stations: Annotated[int, typer.Option(metavar="N", help="Stations, about half a mile apart: 3 to 2,000.")] = 12,
    weeks: Annotated[
        int,
        typer.Option(metavar="N", help="Weeks of traffic: 1 to 5,200. More weeks leave the earlier ones as they were."),
    ] = 5,
    seed: Annotated[int, typer.Option(metavar="N", help="Chooses the road and all that happens on it.")] = 1,
    congestion: Annotated[
        str, typer.Option(metavar="light|heavy", help="Heavy has hours of queue each weekday, and secondary crashes.")
    ] = "light",
    as_json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Simulate a freeway whose incidents are known.

    Writes detector readings, station metadata and an incident log in the layouts of the PeMS Data Clearinghouse.
    DIR/truth holds each incident's true extent and delay, and every detector fault and gap.

    \b
    Example:
      sbrtf simulate --out simulated --stations 25 --weeks 48 --seed 7
      sbrtf ingest simulated --store store
    """
    from sbrtf_cli import simulate as simulator
    from sbrtf_cli.simulate.scoring import MIN_DELAY_VEH_H

    with terminal_session(quiet) as progress:
        summary = simulator.simulate(
            out, stations=stations, weeks=weeks, seed=seed, congestion=congestion, progress=progress
        )
    if as_json:
        print_json(summary)
    elif not quiet:
        print_line(
            "Simulated {corridor}: {stations} stations over {miles:.1f} miles, {from} to {to}.".format(**summary)
        )
        print_line(
            f"Incidents: {summary['incidents']:,}, with {summary['logged_incidents']:,} in the log and "
            f"{summary['delaying_incidents']:,} that cost {MIN_DELAY_VEH_H:g} vehicle-hours or more."
        )
        if "secondary_crashes" in summary:
            print_line("Secondary crashes: {secondary_crashes:,}.".format(**summary))
        print_line("Detector faults: {faults:,}. Gaps: {gaps:,}.".format(**summary))
        print_line(f"Wrote {out}, with the truth in {out / 'truth'}.")
