import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from sbrtf_cli.commands.terminal import JsonOption, QuietOption, option, reporting, say, say_json, say_table

RunStoreOption = Annotated[Path | None, option("--store", "DIR", "Default: the store that the run was made from.")]
UnitsOption = Annotated[str, option("--units", "us|metric", "Miles and mph, or km and km/h. Default: us.")]
_MOST_ROWS = 5


def impact(
    out: Annotated[Path, typer.Argument(metavar="RUN", help="The folder that `sbrtf detect` or `update` wrote.")],
    store: RunStoreOption = None,
    value_of_time: Annotated[
        float | None,
        option(
            "--value-of-time",
            "MONEY",
            "The cost of one vehicle-hour of delay. Default: 30 US dollars, from USDOT's 2022 benefit-cost guidance.",
        ),
    ] = None,
    units: UnitsOption = "us",
    as_json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Say what each incident cost, and what causes the delay.

    An incident is charged only the queue that began at it. Writes tables of incidents, causes, travel-time reliability
    and months to RUN/impact. With no incident log, it still gives the last two.

    \b
    Example:
      sbrtf impact run
      sbrtf impact run --value-of-time 25 --units metric
    """
    with reporting(quiet) as progress:
        from sbrtf_cli.impact import impact as assess

        summary = assess(out, store=store, value_of_time=value_of_time, units=units, progress=progress)
    if as_json:
        say_json(summary)
    elif not quiet:
        _show(summary, out)


def _show(summary: dict[str, Any], out: Path) -> None:
    from sbrtf_cli.impact import wording
    from sbrtf_cli.impact.units import units_named

    value, units, has_delay = (
        summary["value_of_time"],
        units_named(summary["units"]),
        summary["delay_veh_h"] is not None,
    )
    figures: dict[str, Callable[[dict], str]] = {
        "Min per\nvehicle": lambda row: _number(row["delay_min_per_vehicle"], 1)
    }
    if has_delay:
        figures = {
            "Delay\n(veh-h)": lambda row: _number(row["delay_veh_h"]),
            "Cost": lambda row: "-" if row["cost"] is None else wording.money(row["cost"], value),
        }
    if summary["events"]:
        _show_causes(summary, figures)
    else:
        say("The run has no events, so there is no delay to give a cause.\n")
    if summary["incidents"]:
        _show_incidents(summary, figures)
    _show_reliability(summary["reliability"])
    several = len(summary["corridors"]) > 1
    trends = {name: each["trend"] for name, each in summary["corridors"].items() if each["trend"]}
    for name, trend in trends.items():
        _say_wrapped(f"{name}: " * several + wording.trend_sentence(trend, units))
    if not trends:
        say(wording.trend_sentence(None, units))
    if has_delay:
        _say_wrapped(wording.price_sentence(value))
    say(f"Wrote {out / 'impact'}")


def _show_causes(summary: dict[str, Any], figures: dict[str, Callable[[dict], str]]) -> None:
    causes = summary["causes"]
    if len(causes) > 1:
        causes = [*causes, summary | {"cause": "All", "share": 1, "delay_min_per_vehicle": None}]
    rows = [
        (row["cause"], _number(row["events"]), *(write(row) for write in figures.values()), _percent(row["share"]))
        for row in causes
    ]
    say_table(("Cause", "Events", *figures, "Share"), rows)
    if any(row["cause"] == "holiday" for row in causes):
        countries = ", ".join(sorted({each["holidays"] for each in summary["corridors"].values()}))
        say(f"Holidays are those of {countries}, by the run's holidays setting.")
    say()


def _show_incidents(summary: dict[str, Any], figures: dict[str, Callable[[dict], str]]) -> None:
    rows = [
        (
            *(row["incident"], row["corridor"], row["start"][:16], row["category"]),
            *(write(row) for write in figures.values()),
            _number(row["recovery_min"]),
        )
        for row in summary["costliest"][:_MOST_ROWS]
    ]
    if rows:
        say_table(("Costliest", "Corridor", "Start", "Category", *figures, "Recovery\n(min)"), rows, left=(0, 1, 2, 3))
        say()
    roles = ", ".join(f"{count:,} {role}" for role, count in summary["roles"].items())
    say(f"Incidents by role: {roles}.")
    if summary["incidents_unobserved"]:
        say(f"No station was reporting at {summary['incidents_unobserved']:,} of them, so their effect is unknown.")
    if summary["records_without_corridor"]:
        say(f"Records left out, since they name no corridor: {summary['records_without_corridor']:,}.")
    say()


def _show_reliability(periods: list[dict[str, Any]]) -> None:
    """Show every period of one corridor, or the least reliable period of each of several."""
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
        say_table(headings, rows, left=(0, 1))
        say("LOTTR is the 80th percentile over the median; over 1.5 is unreliable.\n")


def _say_wrapped(text: str) -> None:
    for line in textwrap.wrap(text, 80):
        say(line)


def _number(value: float | None, digits: int = 0) -> str:
    return "-" if value is None else f"{value:,.{digits}f}"


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.0%}"
