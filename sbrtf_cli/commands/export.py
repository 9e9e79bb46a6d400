"""The `export` command."""

from pathlib import Path
from typing import Annotated

import typer

from sbrtf_cli.commands.options import (
    JsonOption,
    QuietOption,
    StoreOption,
)
from sbrtf_cli.commands.terminal import print_json, print_line, terminal_session
from sbrtf_cli.phrases import counted


def export(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="observations, stations or incidents.")],
    store: StoreOption,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write: .csv or .parquet.")],
    corridor: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this corridor. May be repeated.")
    ] = None,
    first: Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first day.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="The last day, included.")] = None,
    json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Write one of a store's tables as CSV or Parquet.

    Every row that was ingested is written, imputed ones too.

    \b
    Example:
      sbrtf export observations --store store --out traffic.parquet
      sbrtf export incidents --store store --corridor SR57-S --out incidents.csv
    """
    from sbrtf_cli.store import export as write_table

    with terminal_session(quiet):
        rows = write_table(table, store, out, corridors=corridor or (), first_day=first, last_day=last)
    if json:
        print_json({"table": table, "out": out, "rows": rows})
    elif not quiet:
        print_line(f"Wrote {counted(rows, 'row')} to {out}.")
