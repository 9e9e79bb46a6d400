"""The `compare` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sbrtf_cli.commands.options import (
    CategoryOption,
    JsonOption,
    MinDurationOption,
    QuietOption,
    SourceOption,
    StoreOption,
    WhereOption,
    option,
)
from sbrtf_cli.commands.terminal import print_json, print_line, print_table, terminal_session

if TYPE_CHECKING:
    from sbrtf_cli.compare import Comparison


def compare(
    store: StoreOption,
    out: Annotated[Path, option("--out", "DIR", "Where to write. Runs already there are reused.")],
    methods: Annotated[str, option("--methods", "LIST", "Of field,paper,median,snd,brpca,rstd. Default: all.")] = "",
    paper: Annotated[bool, typer.Option("--paper", help="Run the paper's grid of experiments.")] = False,
    corridor: Annotated[list[str] | None, option("--corridor", "NAME", "Repeatable. Default: all, pooled.")] = None,
    stations: Annotated[str, option("--stations", "ID,ID", "Only these. Default: all mainline.")] = "",
    one_station: Annotated[str | None, option("--one-station", "ID", "For --paper. Default: the middle one.")] = None,
    two_stations: Annotated[str, option("--two-stations", "ID,ID", "For --paper. Default: the middle two.")] = "",
    first_day: Annotated[str | None, option("--from", "DATE", "The first day, as YYYY-MM-DD.")] = None,
    last_day: Annotated[str | None, option("--to", "DATE", "The last day, included.")] = None,
    days: Annotated[str | None, option("--days", "all|weekdays", "Default: all.")] = None,
    variables: Annotated[str, option("--variables", "LIST", "Of flow,speed,occupancy. Default: all stored.")] = "",
    holidays: Annotated[str | None, option("--holidays", "COUNTRY", "Such as TW, or none. Default: US.")] = None,
    config: Annotated[str, option("--config", "FILE", "Settings for the data, the events and each method.")] = "field",
    category: CategoryOption = None,
    source: SourceOption = None,
    min_duration: MinDurationOption = None,
    where: WhereOption = None,
    allowance: Annotated[
        float, option("--allowance", "RATE", "False positives per incident that caused congestion. Default: 0.8.")
    ] = 0.8,
    seed: Annotated[int | None, option("--seed", "N", "For samplers, noise and resampling. Default: 0.", min=0)] = None,
    threads: Annotated[int | None, option("--threads", "N", "Cores to use. Default: all.", min=1)] = None,
    as_json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Run every method on the same data and score them alike.

    Gives accuracy, chance level, false positives, road-time flagged and run time, at each method's own setting and at
    equal false positives, with bootstrap intervals. If it is interrupted, the same command goes on where it stopped.

    \b
    Example:
      sbrtf compare --store store --out comparison --methods field,median,snd
      sbrtf compare --store store --out experiments --corridor I405-N --paper
    """
    with terminal_session(quiet) as progress:
        from sbrtf_cli import compare as comparing
        from sbrtf_cli.evaluate import Filters

        data = {"days": days, "variables": _items(variables.lower()) or None, "holidays": holidays}
        found = comparing.compare(
            store,
            out,
            methods=_items(methods.lower()),
            paper=paper,
            corridors=corridor or (),
            stations=_items(stations),
            one_station=one_station,
            two_stations=_items(two_stations),
            first_day=first_day,
            last_day=last_day,
            config=config,
            settings={"seed": seed, "data": data},
            filters=Filters(
                categories=category or (), sources=source or (), min_duration_min=min_duration, where=where or ()
            ),
            allowance=allowance,
            threads=threads,
            progress=progress,
        )
    if as_json:
        print_json(
            found.about | {"results": found.results.to_dict("records"), "claims": found.claims.to_dict("records")}
        )
    elif not quiet:
        show(found, out)


def _items(text: str) -> list[str]:
    return text.replace(",", " ").split()


def show(found: "Comparison", out: Path) -> None:
    from sbrtf_cli.compare.tables import claims_table, method_tables
    from sbrtf_cli.compare.write import KEY, heading, rows_of

    rows = rows_of(found.results, *found.results.loc[0, ["scope", "days"]])
    congested = method_tables(rows, "congested")[1:]
    tables = method_tables(rows, "all") + congested
    if len(found.claims):
        tables.append(claims_table(found.claims, "congested" if congested else "all"))
    print_line(heading(found.about))
    for table in tables:
        print_line(f"\n{table.title}:")
        print_table(table.headings, table.rows, table.left)
    print_line(f"\n{KEY}\n\nWrote comparison.md, with CSV tables and plots, under {out}")
