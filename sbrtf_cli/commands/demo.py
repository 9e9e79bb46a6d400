"""The `demo` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sbrtf_cli.commands.detect import detect
from sbrtf_cli.commands.evaluate import evaluate
from sbrtf_cli.commands.impact import impact
from sbrtf_cli.commands.ingest import ingest
from sbrtf_cli.commands.options import (
    JsonOption,
    QuietOption,
)
from sbrtf_cli.commands.simulate import simulate
from sbrtf_cli.commands.terminal import print_json, print_line, quote_path, terminal_session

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
    DIR/simulated, DIR/store and DIR/run, and touches nothing else. It is safe to run again. A folder that holds
    one of these and was not made by a demo is refused.

    \b
    Example:
      sbrtf demo
      sbrtf report sbrtf-demo/run
    """
    with terminal_session(quiet) as progress:
        from sbrtf_cli import demo as demo_job

        folder = demo_job.DemoFolder.claim(out)
        summary = demo_job.demo(out, progress=progress) if as_json or quiet else None
    if as_json:
        print_json(summary)
    elif not quiet:
        _run_step_by_step(folder)


def _run_step_by_step(folder: "DemoFolder") -> None:
    """Run the demo's steps through the commands themselves, so that each prints its usual output."""
    simulated, store, run = (quote_path(path) for path in (folder.simulated, folder.store, folder.run))
    print_line("This demo runs on simulated data: the road and its incidents do not exist.")
    print_line(f"\n$ sbrtf simulate --out {simulated}")
    simulate(folder.simulated)
    print_line(f"\n$ sbrtf ingest {simulated} --store {store}")
    ingest(folder.inputs, folder.store)
    print_line(f"\n$ sbrtf detect --store {store} --out {run} --corridor {folder.corridor}")
    detect(folder.store, folder.run, corridor=[folder.corridor])
    print_line(f"\n$ sbrtf evaluate {run}")
    evaluate(folder.run)
    print_line(f"\n$ sbrtf impact {run}")
    impact(folder.run)
    print_line("\nThese figures are from simulated data, and say little of a real road.")
    print_line("\nTry next:")
    print_line(f"  sbrtf report {run}    # all of this as a page to open in a browser")
    print_line("  sbrtf ingest YOUR_FILES --store store")
    print_line("  sbrtf detect --store store --out run")
