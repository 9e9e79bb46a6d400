"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(flag: str, metavar: str, help: str, **limits: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, show_default=False, **limits)


StoreOption = Annotated[Path, typer.Option("--store", metavar="DIR", help="The store's folder.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of text.")]
QuietOption = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
TimezoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone", metavar="ZONE", help="The road's time zone, such as Europe/Paris. The store remembers it."
    ),
]
RunArgument = Annotated[
    Path, typer.Argument(metavar="RUN", help="The folder that `sbrtf detect` or `update` wrote, or one corridor's.")
]
RunStoreOption = Annotated[Path | None, option("--store", "DIR", "Default: the store that the run was made from.")]
UnitsOption = Annotated[str, option("--units", "us|metric", "Miles and mph, or km and km/h. Default: us.")]
FromOption = Annotated[str | None, option("--from", "DATE", "The first day, as YYYY-MM-DD.")]
ToOption = Annotated[str | None, option("--to", "DATE", "The last day, included.")]
ChangeOnOption = Annotated[
    str | None, option("--change-on", "DATE", "Compare the days before this one with those from it on.")
]
CorrectionsOption = Annotated[
    str | None, option("--corrections", "FILE", "A table of corrections, which the run remembers. 'none' forgets it.")
]
CategoryOption = Annotated[list[str] | None, option("--category", "NAME", "Such as collision; repeatable.")]
SourceOption = Annotated[list[str] | None, option("--source", "NAME", "Such as CHP or TASAS; repeatable.")]
MinDurationOption = Annotated[
    float | None, option("--min-duration", "N", "Only incidents that lasted this many minutes or more.")
]
WhereOption = Annotated[
    list[str] | None, option("--where", "TEST", "A condition on any column, as in 'queue_km>0'; repeatable.")
]
