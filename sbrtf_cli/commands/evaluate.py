from pathlib import Path
from typing import Annotated, Any

import typer

from sbrtf_cli.commands.terminal import JsonOption, QuietOption, option, reporting, say, say_json, say_table


def _tolerance(flag: str, help: str) -> Any:
    return option(flag, "N", help)


CategoryOption = Annotated[list[str] | None, option("--category", "NAME", "Such as collision; repeatable.")]
SourceOption = Annotated[list[str] | None, option("--source", "NAME", "Such as CHP or TASAS; repeatable.")]
MinDurationOption = Annotated[float | None, option("--min-duration", "N", "Only incidents logged this many minutes.")]
WhereOption = Annotated[list[str] | None, option("--where", "TEST", "On any column, as in 'queue_km>0'; repeatable.")]


def evaluate(
    out: Annotated[Path, typer.Argument(metavar="OUT_DIR", help="The folder that `sbrtf detect` wrote.")],
    store: Annotated[Path | None, option("--store", "DIR", "Default: the store that the run was made from.")] = None,
    category: CategoryOption = None,
    source: SourceOption = None,
    min_duration: MinDurationOption = None,
    where: WhereOption = None,
    first_day: Annotated[str | None, option("--from", "DATE", "The first day to score, as YYYY-MM-DD.")] = None,
    last_day: Annotated[str | None, option("--to", "DATE", "The last day, included.")] = None,
    all_dates: Annotated[bool, typer.Option("--all-dates", help="Also score days the log does not cover.")] = False,
    upstream: Annotated[float | None, _tolerance("--upstream-mi", "Match this far upstream. Default: 1.5.")] = None,
    downstream: Annotated[float | None, _tolerance("--downstream-mi", "And downstream. Default: 0.5.")] = None,
    before: Annotated[float | None, _tolerance("--before-min", "From this long before its start. Default: 15.")] = None,
    after: Annotated[float | None, _tolerance("--after-min", "To this long after its end. Default: 15.")] = None,
    longest: Annotated[float | None, _tolerance("--max-duration-min", "Cap logged durations. Default: 120.")] = None,
    repeat_min: Annotated[
        float | None, _tolerance("--repeat-min", "Merge records this close; 0 for never. Default: 10.")
    ] = None,
    repeat_mi: Annotated[float | None, _tolerance("--repeat-mi", "And this near. Default: 0.25.")] = None,
    crash_min: Annotated[
        float | None, _tolerance("--same-crash-min", "Likewise for a crash in two sources. Default: 30.")
    ] = None,
    crash_mi: Annotated[float | None, _tolerance("--same-crash-mi", "And this near. Default: 1.")] = None,
    drop: Annotated[float | None, _tolerance("--drop-mph", "A fall in speed that is congestion. Default: 15.")] = None,
    congested: Annotated[float | None, _tolerance("--congested-min", "If it lasts over this. Default: 4.")] = None,
    as_json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Score detected events against the incident log.

    Accuracy is the share of logged incidents that an event matches; chance is the same with the log moved by whole
    weeks. A false positive is an event that no incident or lane closure explains. Writes OUT_DIR/evaluation.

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
    with reporting(quiet) as progress:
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
        say_json(summary)
    elif not quiet:
        show(summary, out)


def show(summary: dict[str, Any], out: Path) -> None:
    overall, corridors, categories = summary["overall"], summary["corridors"], summary["by_category"]
    rows = [_row("All", overall)]
    if overall["congested"]:
        rows.append(_row("That caused congestion", overall["congested"]))
    if (usual := overall["usual_queues"]) and usual["inside"]["recorded"]:
        rows += [_row("In a usual queue", usual["inside"]), _row("Outside usual queues", usual["outside"])]
    for group in sorted(categories.items(), key=lambda item: -item[1]["recorded"]), list(corridors.items()):
        if len(group) > 1:
            rows += [("",), *(_row(name, figures) for name, figures in group)]
    say_table(("Incidents", "Recorded", "Detected", "Missed", "Accuracy", "Chance", "Min to\ndetect"), rows)

    say()
    _show_pinned(overall)
    planned = f" and {overall['planned_events']:,} by a lane closure" if overall["planned_events"] else ""
    say(f"Events: {overall['events']:,}, with {overall['matched_events']:,} explained by an incident{planned}.")
    say(
        f"False positives: {overall['false_positives']:,}, or {overall['false_positives_per_corridor_day']:.2f} "
        f"per corridor-day. Precision: {_percent(overall['precision'])}."
    )
    _show_left_out(summary)
    say(
        "\nA match lies from {upstream_mi:g} mi upstream of an incident to {downstream_mi:g} mi downstream,\n"
        "and from {before_min:g} min before it to {after_min:g} min after.".format(**summary["tolerances"])
    )
    say("Do not sum the delay in matched.csv. `sbrtf impact` gives each incident's own.")
    say(f"Wrote {out / 'evaluation'}")


def _show_pinned(overall: dict[str, Any]) -> None:
    pinned = overall["pinned"]
    say(
        f"Pinned, with an event that begins at them: {pinned['detected']:,}, or {_percent(pinned['accuracy'])}. "
        f"Chance: {_percent(pinned['chance'])}."
    )
    if found := overall["calibration"]:
        say(
            f"Events pinned: {found['observed']:.0%}, against {found['stated']:.0%} by incident_probability. "
            f"Calibration gap: {found['gap']:.2f}."
        )


def _show_left_out(summary: dict[str, Any]) -> None:
    from sbrtf_cli.evaluate.matching import REASONS

    counts = {f"records {REASONS[reason]}": count for reason, count in summary["overall"]["left_out"].items()}
    counts["records with no corridor"] = summary["records_without_corridor"]
    counts["events on dates not scored"] = summary["overall"]["unscored_events"]
    if any(counts.values()):
        say("\nLeft out:")
    for what, count in counts.items():
        if count:
            say(f"{count:7,} {what.replace('s ', ' ', 1) if count == 1 else what}")


def _row(name: str, figures: dict[str, Any]) -> tuple[str, ...]:
    counts = (f"{figures[count]:,}" for count in ("recorded", "detected", "missed"))
    minutes = figures["median_time_to_detect_min"]
    shares = _percent(figures["accuracy"]), _percent(figures["chance"])
    return name[:24], *counts, *shares, "-" if minutes is None else str(round(minutes))


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"
