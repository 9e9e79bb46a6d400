"""The command line. Each module here holds one command, a function of the same name that imports its work lazily."""

import gc
import pkgutil
import warnings
from importlib import import_module
from typing import Annotated

import typer

from sbrtf_cli import __version__
from sbrtf_cli.commands.terminal import prepare_streams

_ORDER = (
    "demo",
    "ingest",
    "status",
    "export",
    "detect",
    "evaluate",
    "calibrate",
    "impact",
    "report",
    "compare",
    "update",
    "replay",
    "simulate",
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sbrtf {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find non-recurrent freeway congestion: the queues that crashes, hazards and weather cause.

    \b
    Example:
      sbrtf ingest downloads --store store
      sbrtf detect --store store --out run
      sbrtf impact run
      sbrtf report run
    """


_present = {module.name for module in pkgutil.iter_modules(__path__)}
for _name in filter(_present.__contains__, _ORDER):
    app.command(_name)(getattr(import_module(f"{__name__}.{_name}"), _name))


def main() -> None:
    """Run the command line as the whole of a process."""
    prepare_streams()
    warnings.simplefilter("ignore", FutureWarning)  # libraries address these to programmers, and cron would mail them
    gc.set_threshold(100_000)  # imports make many objects and no garbage
    try:
        app(prog_name="sbrtf")
    finally:
        gc.freeze()  # skips the slow collection at exit
