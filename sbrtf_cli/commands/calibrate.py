"""The `calibrate` command."""

from pathlib import Path
from typing import Annotated, Any

from sbrtf_cli.commands.evaluate import FEWEST_FOR_GAP
from sbrtf_cli.commands.options import (
    JsonOption,
    QuietOption,
    RunArgument,
    RunStoreOption,
    option,
)
from sbrtf_cli.commands.terminal import print_json, print_line, print_table, quote_path, terminal_session
from sbrtf_cli.phrases import counted


def calibrate(
    run: RunArgument,
    out: Annotated[Path, option("--out", "FILE", "The file to write. It replaces only an earlier calibration.")],
    store: RunStoreOption = None,
    first_day: Annotated[str | None, option("--from", "DATE", "The first day to learn from, as YYYY-MM-DD.")] = None,
    last_day: Annotated[str | None, option("--to", "DATE", "The last day, included.")] = None,
    corrections: Annotated[
        str | None, option("--corrections", "FILE", "A table of corrections, or 'none'. Default: the run's own.")
    ] = None,
    as_json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Fit the events' probabilities to your own incident log.

    With a long log, the weights that rank events are fitted too. The figures before and after come from days that the
    fit never saw. `sbrtf detect --calibration FILE` then uses the file, and still reads no log.

    \b
    Example:
      sbrtf calibrate run --out calibration.json
    """
    with terminal_session(quiet) as progress:
        from sbrtf_cli.calibrate import calibrate as fit

        summary = fit(
            run, out, store=store, first_day=first_day, last_day=last_day, corrections=corrections, progress=progress
        )
    if as_json:
        print_json({"out": out, **summary})
    elif not quiet:
        _show(summary, out)


def _show(summary: dict[str, Any], out: Path) -> None:
    from sbrtf_cli.calibrate.job import FEWEST_FOR_WEIGHTS

    pinned = summary["pinned_events"]
    print_line(
        f"Fitted the {summary['fitted']} to {summary['days']:,} days, in which {pinned:,} events began at an incident."
    )
    if applied := summary["corrections_applied"]:
        print_line(f"The log was put right by {counted(applied, 'correction')}.")
    if pinned < FEWEST_FOR_WEIGHTS:
        print_line(f"With {FEWEST_FOR_WEIGHTS} such events, the weights would be fitted too.")
    elif summary["weights_tried"] and summary["fitted"] == "probabilities":
        print_line("New weights ranked the events no better, so the shipped ones stay.")
    lines = {
        "Events": "{events:,}",
        "Mean incident probability": "{stated:.0%}",
        "Share that began at an incident": "{observed:.0%}",
        "Calibration gap (0 is perfect)": "{gap:.3f}",
        "Brier score (0 is perfect)": "{brier:.3f}",
        f"Of the top {pinned:,}, began at an incident": "{top_pinned:,}",
    }
    if min(summary[side]["events"] for side in ("before", "after")) < FEWEST_FOR_GAP:
        del lines["Calibration gap (0 is perfect)"]
    rows = [(name, form.format(**summary["before"]), form.format(**summary["after"])) for name, form in lines.items()]
    print_line()
    print_table(("On days held out", "Before", "After"), rows)
    print_line(f"\nWrote {out}. Give detect: --calibration {quote_path(out)}")
