"""From a committed state to the feed and the run's files. Doing it twice does no harm."""

from contextlib import suppress
from dataclasses import replace

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.output import write_csv, write_json, write_parquet
from sbrtf_cli.runs import Run, read_info, write_run
from sbrtf_cli.update import feed
from sbrtf_cli.update.history import Judged, outline, recall
from sbrtf_cli.update.ledger import Ledger
from sbrtf_cli.update.state import Memory

_FILES = ("events.csv", "events.parquet", "event_cells.parquet", "faults.csv", "faults.parquet")
_FILES_OF_CELLS = ("stations.parquet", "expected.parquet")


def ledger_of(memory: Memory) -> Ledger:
    return Ledger(*map(memory.table, ("events", "cells", "faults")))


def whole_history(memory: Memory) -> Judged:
    return recall(memory, outline(memory))


def publish(memory: Memory, history: Judged | None = None) -> None:
    """Finish what was committed, and write again any file that has been deleted or replaced by another run's."""
    state, owed = memory.state, memory.state.unpublished
    if owed:
        if owed["lines"] or not (memory.run_folder.parent / feed.FEED).exists():
            feed.append(memory.run_folder.parent / feed.FEED, owed["lines"], owed["offset"])
        written = _written_run(memory)
        if owed["cells"] or not written or written["run_id"] not in (owed["replaces"], state.info["run_id"]):
            _write_all(memory, history)
        else:
            _write_tables(memory, written)
        state.unpublished = None
        memory.commit()
    elif state.info and (_written_run(memory) or {}).get("run_id") != state.info["run_id"]:
        _write_all(memory, history)
    memory.sweep()


def _written_run(memory: Memory) -> dict | None:
    """The run.json of a complete folder."""
    with suppress(FileNotFoundError, SbrtfError):
        if all((memory.run_folder / name).exists() for name in _FILES + _FILES_OF_CELLS):
            return {"run_id": None} | read_info(memory.run_folder)
    return None


def _write_all(memory: Memory, history: Judged | None) -> None:
    ledger, history = ledger_of(memory), history or whole_history(memory)
    grid, fit = replace(history.grid, stations=memory.table("stations")), history.fit
    write_run(
        memory.run_folder,
        Run(grid, fit.expected, fit.probability, *ledger.standing(), ledger.faults, memory.state.info),
    )


def _write_tables(memory: Memory, written: dict) -> None:
    """All but expected.parquet, whose cost grows with the history."""
    ledger = ledger_of(memory)
    events, cells = ledger.standing()
    for name, table in zip(_FILES, (events, events, cells, ledger.faults, ledger.faults), strict=True):
        (write_csv if name.endswith(".csv") else write_parquet)(memory.run_folder / name, table)
    write_json(memory.run_folder / "run.json", written | memory.state.info | {"data": written["data"]})
