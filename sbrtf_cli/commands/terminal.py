"""Writing to the terminal: notes, progress bars, tables, and one message for a failure."""

import io
import logging
import os
import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

from sbrtf_cli.errors import ExitStatus, SbrtfError, explain_os_error
from sbrtf_cli.output import printable, to_json
from sbrtf_cli.progress import Progress, no_progress


def prepare_streams() -> None:
    """Make standard output and error accept any text, by escaping the characters that their encoding lacks.

    Redirected output has a narrow encoding on Windows, and a program started there without a console has no streams.
    """
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115 - open until the exit
        if isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


class _StderrHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "warning" if record.levelno >= logging.WARNING else "note"
        print(f"{label}: {printable(record.getMessage())}", file=sys.stderr)


@contextmanager
def terminal_session(quiet: bool = False) -> Iterator[Progress]:
    """Show the library's notes and progress on standard error, and end a failure with one message."""
    logger = logging.getLogger("sbrtf_cli")
    handler = _StderrHandler()
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(handler)
    try:
        if quiet or not sys.stderr.isatty():
            yield no_progress
        else:
            with _progress_bars() as progress:
                yield progress
    except (SbrtfError, OSError, MemoryError, UnicodeEncodeError) as error:
        print(f"error: {printable(_explain(error))}", file=sys.stderr)
        raise typer.Exit(error.exit_status if isinstance(error, SbrtfError) else ExitStatus.FAILED) from None
    finally:
        logger.removeHandler(handler)


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory. Give it less to do at once: fewer dates, stations or files."
    if isinstance(error, UnicodeEncodeError):
        return f"'{error.object[:200]}' has characters that {error.encoding} cannot store. Rename or retype it."
    if isinstance(error, OSError):
        return explain_os_error(error)
    return str(error)


@contextmanager
def _progress_bars() -> Iterator[Progress]:
    from rich import progress as bars
    from rich.console import Console

    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.MofNCompleteColumn()
    tasks: dict[str, bars.TaskID] = {}
    with bars.Progress(*columns, bars.TimeElapsedColumn(), console=Console(stderr=True), transient=True) as display:

        def advance(label: str, done: int, total: int) -> None:
            if label not in tasks:
                tasks[label] = display.add_task(printable(label))
            display.update(tasks[label], completed=done, total=total, visible=done < total)

        yield advance


def quote_path(path: Path) -> str:
    """Return a path as it must be typed in this system's shell. Windows' cmd knows only double quotes."""
    if sys.platform == "win32":
        return f'"{path}"' if re.search(r"[^\w.:\\-]", str(path)) else str(path)
    return shlex.quote(str(path))


def print_line(text: str = "") -> None:
    print(printable(text))


def print_json(document: Any) -> None:
    print(to_json(document))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)) -> None:
    """Print a table, its columns aligned right except those numbered in `left`."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, heading in enumerate(headings):
        table.add_column(Text(printable(heading)), justify="left" if number in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    # A log file or a pipe has no width to fit.
    Console(width=None if sys.stdout.isatty() else 200).print(table)
