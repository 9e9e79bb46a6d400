from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sbrtf_cli.commands.detect import detect
from sbrtf_cli.commands.evaluate import evaluate
from sbrtf_cli.commands.impact import impact
from sbrtf_cli.commands.ingest import ingest
from sbrtf_cli.commands.simulate import simulate
from sbrtf_cli.commands.terminal import JsonOption, QuietOption, quote_path, reporting, say, say_json

if TYPE_CHECKING:
    from sbrtf_cli.demo import DemoFolder


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to put the data, the store and the run.")] = Path(
        "sbrtf-demo"
    ),
    as_json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Try sbrtf on simulated data; needs no files.

    Simulates five weeks of a freeway, then ingests, detects, evaluates and works out the impact. Writes
    DIR/simulated, DIR/store and DIR/run, and touches nothing else. It is safe to run again.

    \b
    Example:
      sbrtf demo
      sbrtf report sbrtf-demo/run
    """
    with reporting(quiet) as progress:
        from sbrtf_cli import demo as tour

        folder = tour.DemoFolder.claim(out)
        summary = tour.demo(out, progress=progress) if as_json or quiet else None
    if as_json:
        say_json(summary)
    elif not quiet:
        _narrate(folder)


def _narrate(folder: "DemoFolder") -> None:
    """The same steps through the commands themselves, so that each prints its own account as it ends."""
    simulated, store, run = (quote_path(path) for path in (folder.simulated, folder.store, folder.run))
    say("This demo runs on simulated data: the road and its incidents do not exist.")
    say(f"\n$ sbrtf simulate --out {simulated}")
    simulate(folder.simulated)
    say(f"\n$ sbrtf ingest {simulated} --store {store}")
    ingest(folder.inputs, folder.store)
    say(f"\n$ sbrtf detect --store {store} --out {run} --corridor {folder.corridor}")
    detect(folder.store, folder.run, corridor=[folder.corridor])
    say(f"\n$ sbrtf evaluate {run}")
    evaluate(folder.run)
    say(f"\n$ sbrtf impact {run}")
    impact(folder.run)
    say("\nThese figures are from simulated data, and say little of a real road.")
    say("\nTry next:")
    say(f"  sbrtf report {run}    # all of this as a page to open in a browser")
    say("  sbrtf ingest YOUR_FILES --store store")
    say("  sbrtf detect --store store --out run")
