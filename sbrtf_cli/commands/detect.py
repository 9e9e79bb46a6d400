"""The `detect` command."""

import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sbrtf_cli.commands.options import (
    JsonOption,
    QuietOption,
    StoreOption,
    option,
)
from sbrtf_cli.commands.terminal import print_json, print_line, print_table, terminal_session
from sbrtf_cli.errors import ExitStatus
from sbrtf_cli.phrases import counted

if TYPE_CHECKING:
    from sbrtf_cli.detect.job import Detection

_MAX_ROWS = 10
_FIGURES = ["head_postmile", "queued_mi", "min_speed_mph", "expected_speed_mph"]
_METRIC_FIGURES = ["head_position_km", "queued_km", "min_speed_kmh", "expected_speed_kmh"]


def detect(
    store: StoreOption,
    out: Annotated[Path, option("--out", "DIR", "Where to write a folder for each corridor.")],
    corridor: Annotated[
        list[str] | None, option("--corridor", "NAME", "Such as SR57-S; repeatable. Default: all.")
    ] = None,
    stations: Annotated[
        str | None, option("--stations", "ID,ID", "Only these, of any lane type. Default: all mainline.")
    ] = None,
    first_day: Annotated[str | None, option("--from", "DATE", "The first day, as YYYY-MM-DD.")] = None,
    last_day: Annotated[str | None, option("--to", "DATE", "The last day, included.")] = None,
    days: Annotated[str | None, option("--days", "all|weekdays", "Default: all.")] = None,
    variables: Annotated[
        str | None, option("--variables", "LIST", "Of flow,speed,occupancy. Default: all stored.")
    ] = None,
    holidays: Annotated[
        str | None, option("--holidays", "COUNTRY", "Such as US-CA or TW, or none. Default: US.")
    ] = None,
    method: Annotated[str | None, option("--method", "NAME", "sbrtf (default), snd, median, brpca or rstd.")] = None,
    config: Annotated[str, option("--config", "PRESET|FILE", "field (default), paper, or a TOML file.")] = "field",
    calibration: Annotated[Path | None, option("--calibration", "FILE", "A file from `sbrtf calibrate`.")] = None,
    units: Annotated[
        str | None, option("--units", "us|metric", "Miles or km, also in the CSV files. Default: print the road's.")
    ] = None,
    rank: Annotated[int | None, option("--rank", "N", "The starting rank.", min=1, max=256)] = None,
    fixed_rank: Annotated[bool, typer.Option("--fixed-rank", help="Do not adapt the rank.")] = False,
    burn_in: Annotated[int | None, option("--burn-in", "N", "Discard exactly this many sweeps.", min=0)] = None,
    samples: Annotated[int | None, option("--samples", "N", "Keep this many sweeps.", min=1)] = None,
    seed: Annotated[
        int | None, option("--seed", "N", "The same seed gives the same events. Default: 0.", min=0)
    ] = None,
    threads: Annotated[
        int | None, option("--threads", "N", "Cores to use. Default: all, or 1 a task on a cluster.", min=1)
    ] = None,
    scheduler: Annotated[
        str | None, option("--scheduler", "ADDRESS", "Run on this Dask cluster, as in tcp://HOST:8786.")
    ] = None,
    as_json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Find non-recurrent congestion and write event tables.

    A corridor needs five days of data; four weeks is better. One that fails is named and the others finish; the exit
    status is then 3. Of the sampler's options, brpca takes --burn-in and --samples, and the other methods take none.

    \b
    Example:
      sbrtf detect --store store --out run --corridor SR57-S --days weekdays
    """
    with terminal_session(quiet) as progress:
        # Read when Arrow is imported. With C's allocator, it reuses the memory that NumPy has freed.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        from sbrtf_cli.detect import job
        from sbrtf_cli.settings import load_settings, sampler_overrides
        from sbrtf_cli.sharing.machine import share_one_heap

        share_one_heap()
        data = {
            "days": days,
            "variables": None if variables is None else _split(variables.lower()),
            "holidays": holidays,
        }
        settings = {"method": method, "seed": seed, "data": data}
        found = job.detect(
            store,
            out,
            corridors=corridor or (),
            stations=_split(stations or ""),
            first_day=first_day,
            last_day=last_day,
            config=config,
            settings=settings | sampler_overrides(load_settings(config, settings), rank, fixed_rank, burn_in, samples),
            calibration=calibration,
            units=units,
            threads=threads,
            scheduler=scheduler,
            progress=progress,
        )
        for reason in found.failures.values():
            logging.getLogger(__name__).warning("failed: %s", reason)
    if as_json:
        print_json({"out": out, **found.summary()})
    elif not quiet:
        show(found, out)
    if found.failures:
        raise typer.Exit(ExitStatus.PARTLY_DONE)


def _split(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def show(found: "Detection", out: Path) -> None:
    from sbrtf_cli.geography import KM_PER_MILE

    metric = found.units == "metric"
    factor = KM_PER_MILE if metric else 1
    for name, run in found.runs.items():
        data = run["data"]
        print_line(
            f"{name}: {counted(run['events'], 'event')} from {data['from']} to {data['to']}; "
            f"{counted(data['stations'], 'station')}, {data['observed_share']:.0%} observed"
        )
        if delay := run["delay"]:
            reference = f"{delay['reference_mph'] * factor:.0f} {'km/h' if metric else 'mph'}"
            print_line(
                f"  {delay['total_veh_h']:,.0f} vehicle-hours of delay below {reference}, "
                f"{delay['non_recurrent_share']:.0%} of it non-recurrent"
            )
            print_line(
                f"  {delay['above_expected_veh_h']:,.0f} of the rest lie above the expected traffic, in no event"
            )
    if len(found.events):
        _show_worst(found, factor)
    faults = sum(run["faults"] for run in found.runs.values())
    listed = f" and faults.csv ({counted(faults, 'suspected detector fault')})" if faults else ""
    print_line(f"\nWrote events.csv{listed} under {out}")
    if metric and "head_postmile" in found.events:
        print_line("The files are in miles and mph. For CSV files in km and km/h, give --units metric.")
    if found.failures:
        print_line(f"Failed: {', '.join(found.failures)}")


def _show_worst(found: "Detection", factor: float) -> None:
    worst = found.events.sort_values(["delay_veh_h", "score"], ascending=False).head(_MAX_ROWS)
    print_line("\nThe worst events:" if len(worst) > 1 else "\nThe event:")
    figures = worst[_FIGURES] * factor if _FIGURES[0] in worst else worst[_METRIC_FIGURES]
    worst = worst.assign(**figures.set_axis(["position", "length", "speed", "usual_speed"], axis=1))
    position, length, speed = ("km", "km", "Km/h") if found.units == "metric" else ("PM", "mi", "Mph")
    headings = (
        "Corridor",
        "Start",
        "Min",
        f"Head\n{position}",
        f"Queue\n{length}",
        f"{speed}\n(usual)",
        "Delay\nveh-h",
        "Incid.\nprob.",
        "Kind",
    )
    rows = [_row(event) for event in worst.itertuples()]
    if len(found.runs) > 1:
        # The corridor takes the place of the speeds, to fit 80 columns.
        print_table(headings[:5] + headings[6:], [row[:5] + row[6:] for row in rows], left=(0, 1, 7))
    else:
        print_table(headings[1:], [row[1:] for row in rows], left=(0, 7))


def _row(event: Any) -> tuple[str, ...]:
    speed = f"{event.speed:.0f} ({event.usual_speed:.0f})"
    figures = f"{event.position:.1f}", f"{event.length:.1f}", speed, f"{event.delay_veh_h:,.0f}"
    known = ("-" if "nan" in figure else figure for figure in figures)
    return (
        event.corridor,
        f"{event.start:%Y-%m-%d %H:%M}",
        str(event.duration_min),
        *known,
        f"{event.incident_probability:.0%}",
        event.kind,
    )
