"""The `evaluate` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sbrtf_cli.commands.options import (
    CategoryOption,
    JsonOption,
    MinDurationOption,
    QuietOption,
    RunArgument,
    RunStoreOption,
    SourceOption,
    WhereOption,
    option,
)
from sbrtf_cli.commands.terminal import print_json, print_line, print_table, terminal_session

FEWEST_FOR_GAP = 50  # events; with under ten in each of its five groups, a calibration gap is mostly noise


def _tolerance(flag: str, help: str) -> Any:
    return option(flag, "N", help)


def evaluate(
    out: RunArgument,
    store: RunStoreOption = None,
    category: CategoryOption = None,
    source: SourceOption = None,
    min_duration: MinDurationOption = None,
    where: WhereOption = None,
    first_day: Annotated[str | None, option("--from", "DATE", "The first day to score, as YYYY-MM-DD.")] = None,
    last_day: Annotated[str | None, option("--to", "DATE", "The last day, included.")] = None,
    all_dates: Annotated[bool, typer.Option("--all-dates", help="Also score days the log does not cover.")] = False,
    upstream: Annotated[float | None, _tolerance("--upstream-mi", "Match this far upstream. Default: 1.5.")] = None,
    downstream: Annotated[
        float | None, _tolerance("--downstream-mi", "Match this far downstream. Default: 0.5.")
    ] = None,
    before: Annotated[
        float | None, _tolerance("--before-min", "Match from this long before its start. Default: 15.")
    ] = None,
    after: Annotated[
        float | None, _tolerance("--after-min", "Match until this long after its end. Default: 15.")
    ] = None,
    longest: Annotated[float | None, _tolerance("--max-duration-min", "Cap logged durations. Default: 120.")] = None,
    repeat_min: Annotated[
        float | None, _tolerance("--repeat-min", "Merge records this close in time; 0 for never. Default: 10.")
    ] = None,
    repeat_mi: Annotated[
        float | None, _tolerance("--repeat-mi", "Merge records only this close in position. Default: 0.25.")
    ] = None,
    crash_min: Annotated[
        float | None, _tolerance("--same-crash-min", "Merge a crash in two logs if this close in time. Default: 30.")
    ] = None,
    crash_mi: Annotated[
        float | None, _tolerance("--same-crash-mi", "Merge it only this close in position. Default: 1.")
    ] = None,
    drop: Annotated[float | None, _tolerance("--drop-mph", "A fall in speed that is congestion. Default: 15.")] = None,
    congested: Annotated[
        float | None, _tolerance("--congested-min", "The fall must last longer than this. Default: 4.")
    ] = None,
    as_json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Score detected events against the incident log.

    Accuracy is the share of logged incidents that an event matches; chance is the same with the log moved by whole
    weeks. A false positive is an event that no incident or lane closure explains. Writes RUN/evaluation.

    \b
    Example:
      sbrtf evaluate run --category collision --min-duration 10
    """
    given = {
        "upstream_mi": upstream,
        "downstream_mi": downstream,
        "before_min": before,
        "after_min": after,
        "max_duration_min": longest,
        "repeat_min": repeat_min,
        "repeat_mi": repeat_mi,
        "same_crash_min": crash_min,
        "same_crash_mi": crash_mi,
        "drop_mph": drop,
        "congested_min": congested,
    }
    with terminal_session(quiet) as progress:
        from sbrtf_cli import evaluate as scoring

        summary = scoring.evaluate(
            out,
            store=store,
            tolerances=scoring.Tolerances(**{name: value for name, value in given.items() if value is not None}),
            filters=scoring.Filters(
                categories=category or (), sources=source or (), min_duration_min=min_duration, where=where or ()
            ),
            first_day=first_day,
            last_day=last_day,
            all_dates=all_dates,
            progress=progress,
        )
    if as_json:
        print_json(summary)
    elif not quiet:
        show(summary, out)


def show(summary: dict[str, Any], out: Path) -> None:
    overall = summary["overall"]
    corridors = summary["corridors"]
    categories = summary["by_category"]
    rows = [_row("All", overall)]
    if overall["congested"]:
        rows.append(_row("That caused congestion", overall["congested"]))
    if (usual := overall["usual_queues"]) and usual["inside"]["recorded"]:
        rows += [_row("In a usual queue", usual["inside"]), _row("Outside usual queues", usual["outside"])]
    for group in sorted(categories.items(), key=lambda item: -item[1]["recorded"]), list(corridors.items()):
        if len(group) > 1:
            rows += [("",), *(_row(name, figures) for name, figures in group)]
    print_table(("Incidents", "Recorded", "Detected", "Missed", "Accuracy", "Chance", "Min to\ndetect"), rows)

    print_line()
    _show_pinned(overall)
    planned = f" and {overall['planned_events']:,} by a lane closure" if overall["planned_events"] else ""
    print_line(f"Events: {overall['events']:,}, with {overall['matched_events']:,} explained by an incident{planned}.")
    print_line(
        f"False positives: {overall['false_positives']:,}, or {overall['false_positives_per_corridor_day']:.2f} "
        f"per corridor-day. Precision: {_percent(overall['precision'])}."
    )
    _show_left_out(summary)
    print_line(
        "\nA match lies from {upstream_mi:g} mi upstream of an incident to {downstream_mi:g} mi downstream,\n"
        "and from {before_min:g} min before it to {after_min:g} min after.".format(**summary["tolerances"])
    )
    print_line("Do not sum the delay in matched.csv. `sbrtf impact` gives each incident's own.")
    print_line(f"Wrote {out / 'evaluation'}")


def _show_pinned(overall: dict[str, Any]) -> None:
    pinned = overall["pinned"]
    print_line(
        f"Pinned, with an event that begins at them: {pinned['detected']:,}, or {_percent(pinned['accuracy'])}. "
        f"Chance: {_percent(pinned['chance'])}."
    )
    if (found := overall["calibration"]) and found["events"] >= FEWEST_FOR_GAP:
        print_line(
            f"Events pinned: {found['observed']:.0%}, against {found['stated']:.0%} by incident_probability. "
            f"Calibration gap: {found['gap']:.2f}."
        )


def _show_left_out(summary: dict[str, Any]) -> None:
    from sbrtf_cli.evaluate.matching import REASONS

    counts = {f"records {REASONS[reason]}": count for reason, count in summary["overall"]["left_out"].items()}
    counts["records with no corridor"] = summary["records_without_corridor"]
    counts["events on dates not scored"] = summary["overall"]["unscored_events"]
    if any(counts.values()):
        print_line("\nLeft out:")
    for what, count in counts.items():
        if count:
            print_line(f"{count:7,} {what.replace('s ', ' ', 1) if count == 1 else what}")


def _row(name: str, figures: dict[str, Any]) -> tuple[str, ...]:
    counts = (f"{figures[count]:,}" for count in ("recorded", "detected", "missed"))
    minutes = figures["median_time_to_detect_min"]
    shares = _percent(figures["accuracy"]), _percent(figures["chance"])
    return name[:24], *counts, *shares, "-" if minutes is None else str(round(minutes))


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"
