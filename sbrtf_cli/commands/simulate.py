from pathlib import Path
from typing import Annotated

import typer

from sbrtf_cli.commands.terminal import JsonOption, QuietOption, reporting, say, say_json


def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder, or an earlier simulation to replace.")],
    stations: Annotated[int, typer.Option(metavar="N", help="Stations, about half a mile apart.")] = 12,
    weeks: Annotated[int, typer.Option(metavar="N", help="Weeks of traffic.")] = 5,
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

    with reporting(quiet) as progress:
        summary = simulator.simulate(
            out, stations=stations, weeks=weeks, seed=seed, congestion=congestion, progress=progress
        )
    if as_json:
        say_json(summary)
    elif not quiet:
        say("Simulated {corridor}: {stations} stations over {miles:.1f} miles, {from} to {to}.".format(**summary))
        say(
            f"Incidents: {summary['incidents']:,}, with {summary['logged_incidents']:,} in the log and "
            f"{summary['delaying_incidents']:,} that cost {MIN_DELAY_VEH_H:g} vehicle-hours or more."
        )
        if "secondary_crashes" in summary:
            say("Secondary crashes: {secondary_crashes:,}.".format(**summary))
        say("Detector faults: {faults:,}. Gaps: {gaps:,}.".format(**summary))
        say(f"Wrote {out}, with the truth in {out / 'truth'}.")
