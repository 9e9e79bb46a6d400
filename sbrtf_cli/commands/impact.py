"""The `impact` command."""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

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
from sbrtf_cli.commands.terminal import print_json, print_line, print_table, terminal_session

_MAX_ROWS = 5


def impact(
    out: RunArgument,
    store: RunStoreOption = None,
    first_day: FromOption = None,
    last_day: ToOption = None,
    change_on: ChangeOnOption = None,
    corrections: CorrectionsOption = None,
    value_of_time: Annotated[
        float | None,
        option(
            "--value-of-time",
            "MONEY",
            "The cost of one vehicle-hour of delay. Default: 30 US dollars, from USDOT's 2022 benefit-cost guidance.",
        ),
    ] = None,
    units: UnitsOption = "us",
    xlsx: Annotated[bool, typer.Option("--xlsx", help="Also write the tables as one workbook, impact.xlsx.")] = False,
    as_json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Say what each incident cost, and what causes the delay.

    An incident is charged only the delay that it added, with an 80% range. Writes tables of incidents, causes,
    travel-time reliability and months to RUN/impact. With no incident log, it still gives the last two.

    \b
    Example:
      sbrtf impact run
      sbrtf impact run --value-of-time 25 --units metric --xlsx
      sbrtf impact run --from 2024-01-01 --change-on 2024-03-04
    """
    with terminal_session(quiet) as progress:
        from sbrtf_cli.impact import impact as assess

        summary = assess(
            out,
            store=store,
            first_day=first_day,
            last_day=last_day,
            change_on=change_on,
            corrections=corrections,
            value_of_time=value_of_time,
            units=units,
            xlsx=xlsx,
            progress=progress,
        )
    if as_json:
        print_json(summary)
    elif not quiet:
        _show(summary, out)


def _show(summary: dict[str, Any], out: Path) -> None:
    from sbrtf_cli.impact import wording
    from sbrtf_cli.units import units_named

    value = summary["value_of_time"]
    units = units_named(summary["units"])
    has_delay = summary["delay_veh_h"] is not None
    figures: dict[str, Callable[[dict], str]] = {
        "Min per\nvehicle": lambda row: _number(row["delay_min_per_vehicle"], 1)
    }
    if has_delay:
        figures = {
            "Delay\n(veh-h)": lambda row: wording.rough_figures(row, value["currency"])["delay"],
            "Cost": lambda row: wording.rough_figures(row, value["currency"])["cost"],
            "80% range": lambda row: wording.rough_figures(row, value["currency"])["cost_range"],
        }
    if summary["from"] or summary["to"]:
        print_line(f"From {summary['from'] or 'the start'} to {summary['to'] or 'the end'}.\n")
    if summary["causes"]:
        _show_causes(summary, figures)
    else:
        print_line("There are no events, so there is no delay to give a cause.\n")
    if summary["incidents"]:
        _show_incidents(summary, {name: write for name, write in figures.items() if "Delay" not in name})
    _show_reliability(summary["reliability"])
    several = len(summary["corridors"]) > 1
    trends = {name: each["trend"] for name, each in summary["corridors"].items() if each["trend"]}
    if summary["change"]:  # it answers the same question as the trend, by another measure of delay
        _show_change(summary["change"], summary["change_on"])
    elif trends:
        for name, trend in trends.items():
            _print_wrapped(f"{name}: " * several + wording.trend_sentence(trend, units))
    else:
        print_line(wording.trend_sentence(None, units))
    if summary["corrections"]:
        print_line(wording.corrections_sentence(summary["corrections"]))
    if has_delay:
        _print_wrapped(wording.price_sentence(value))
    print_line(f"Wrote {out / 'impact'}")


def _show_causes(summary: dict[str, Any], figures: dict[str, Callable[[dict], str]]) -> None:
    causes = summary["causes"]
    if len(causes) > 1:
        causes = [*causes, summary | {"cause": "All", "share": None, "delay_min_per_vehicle": None}]
    rows = [
        (row["cause"], _number(row["events"]), *(write(row) for write in figures.values()), _percent(row["share"]))
        for row in causes
    ]
    print_table(("Cause", "Events", *figures, "Share"), rows)
    if any(row["share"] is None for row in summary["causes"]) or any(row["cause"] == "holiday" for row in causes):
        print_line("Shares are of the days that the log covers, if there are any.")
    if any(row["cause"] == "holiday" for row in causes):
        countries = ", ".join(sorted({each["holidays"] for each in summary["corridors"].values()}))
        print_line(f"Holidays are those of {countries}, by the run's holidays setting.")
    print_line()


def _show_incidents(summary: dict[str, Any], figures: dict[str, Callable[[dict], str]]) -> None:
    from sbrtf_cli.impact import wording

    rows = [
        (
            *(row["incident"], row["corridor"], row["start"][:16], row["category"]),
            *(write(row) for write in figures.values()),
        )
        for row in summary["costliest"][:_MAX_ROWS]
    ]
    if rows:
        print_table(("Costliest", "Corridor", "Start", "Category", *figures), rows, left=(0, 1, 2, 3))
        _print_wrapped(f"A doubtful figure ranks lower. {wording.chance_sentence(summary['charged'])}")
        print_line()
    roles = ", ".join(f"{count:,} {role}" for role, count in summary["roles"].items())
    print_line(f"Incidents by role: {roles}.")
    if summary["incidents_unobserved"]:
        print_line(
            f"No station was reporting at {summary['incidents_unobserved']:,} of them, so their effect is unknown."
        )
    if summary["records_without_corridor"]:
        print_line(f"Records left out, since they name no corridor: {summary['records_without_corridor']:,}.")
    print_line()


def _show_reliability(periods: list[dict[str, Any]]) -> None:
    """Show every period of one corridor, or the least reliable period of each of several."""
    from sbrtf_cli.impact.reliability import UNRELIABLE_LOTTR

    timed = [row for row in periods if row["trips"]]
    if len({row["corridor"] for row in timed}) > 1:
        timed = list({row["corridor"]: row for row in sorted(timed, key=lambda row: row["lottr"])}.values())
        heading = "Least reliable period"
    else:
        heading = "Period"
    minutes = "median_min", "p95_min", "p95_without_events_min"
    rows = [
        (row["corridor"], row["period"], *(_number(row[name], 1) for name in minutes), _number(row["lottr"], 2))
        for row in timed
    ]
    if rows:
        headings = "Corridor", heading, "Median trip\n(min)", "95th\npercentile", "Without\nevents", "LOTTR"
        print_table(headings, rows, left=(0, 1))
        print_line(f"LOTTR is the 80th percentile over the median; {UNRELIABLE_LOTTR:.2f} or more is unreliable.\n")


def _show_change(measures: list[dict[str, Any]], change_on: str) -> None:
    """Show each corridor's overall measures, and any detail that changed clearly."""
    from sbrtf_cli.impact import wording

    shown = [row for row in measures if row["clear"] or ":" not in row["measure"]]
    rows = [(row["corridor"], wording.measure_label(row), *wording.change_figures(row).values()) for row in shown]
    print_line()
    print_table(("Corridor", "Measure", "Before", "After", "Change\n(95% range)", ""), rows, left=(0, 1, 5))
    _print_wrapped(f"{wording.change_sentence(measures, change_on)} change.csv has every measure.")
    print_line()


def _print_wrapped(text: str) -> None:
    for line in textwrap.wrap(text, 80):
        print_line(line)


def _number(value: float | None, digits: int = 0) -> str:
    return "-" if value is None else f"{value:,.{digits}f}"


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.0%}"
