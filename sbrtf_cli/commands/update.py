"""The `update` command."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sbrtf_cli.commands.options import (
    JsonOption,
    QuietOption,
    TimezoneOption,
)
from sbrtf_cli.commands.terminal import print_json, print_line, print_table, terminal_session
from sbrtf_cli.errors import ExitStatus
from sbrtf_cli.phrases import counted, first_few

if TYPE_CHECKING:
    from sbrtf_cli.update import Update

_MAX_ROWS = 10


def update(
    store: Annotated[Path | None, typer.Option(metavar="DIR", help="The store's folder; made if need be.")] = None,
    inbox: Annotated[Path | None, typer.Option(metavar="DIR", help="Where new files arrive. Only read.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="For each corridor's folder, and the feed.")] = None,
    corridor: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Watch only this one; repeatable. Default: all.")
    ] = None,
    config: Annotated[
        str | None, typer.Option(metavar="PRESET|FILE", help="field (default), paper, or a TOML file.")
    ] = None,
    refit: Annotated[
        bool, typer.Option("--refit", help="Refit now, and find the whole window's events again.")
    ] = False,
    threads: Annotated[int | None, typer.Option(metavar="N", min=1, help="Cores to use. Default: all.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Refit on this Dask cluster, as in tcp://HOST:8786.")
    ] = None,
    timezone: TimezoneOption = None,
    as_json: JsonOption = False,
    quiet: QuietOption = False,
) -> None:
    """Ingest what is new and keep the events current, for cron.

    New and changed events are appended to feed.jsonl in the --out folder. The folders may also come from
    SBRTF_STORE, SBRTF_INBOX and SBRTF_OUT, or from the settings file's [update] table. Exit status 3 means that a
    file or a corridor failed and the rest was done.

    \b
    Example:
      sbrtf update --store store --inbox inbox --out live --quiet
    """
    with terminal_session(quiet) as progress:
        from sbrtf_cli.update import update as run_update

        done = run_update(
            store,
            inbox,
            out,
            corridors=corridor or (),
            config=config,
            refit=refit,
            threads=threads,
            scheduler=scheduler,
            timezone=timezone,
            progress=progress,
        )
        for name, reason in done.failures.items():
            logging.getLogger(__name__).warning("%s failed: %s", name, reason)
    if as_json:
        print_json(vars(done))
    elif not (quiet or done.busy):
        _show(done)
    if done.failures or done.files_bad:
        raise typer.Exit(ExitStatus.PARTLY_DONE)


def _show(done: "Update") -> None:
    print_line(f"Read {counted(done.files_read, 'new file')}." if done.files_read else "No new files.")
    if done.files_left:
        print_line(
            f"Still being written, so left for next time: {first_few([Path(path).name for path in done.files_left])}."
        )
    if not done.corridors:
        print_line("No corridor to watch yet.")
    for name, corridor in done.corridors.items():
        if corridor["waiting_for"]:
            print_line(f"{name} is waiting for {corridor['waiting_for']}.")
        else:
            events = f"{counted(corridor['events'], 'event')}, {corridor['ongoing']} ongoing"
            print_line(f"{name}: {corridor['action']}; {events} as of {corridor['as_of'][:16]}.")
    if done.changes:
        newest = sorted(done.changes, key=lambda entry: entry["end"])[-_MAX_ROWS:]
        which = f"; the {_MAX_ROWS} most recent" if len(done.changes) > _MAX_ROWS else ""
        print_line(f"\nAdded {counted(len(done.changes), 'line')} to {done.out / 'feed.jsonl'}{which}:")
        print_table(
            ("Change", "Event", "Status", "Min", "Queue mi", "Severity", "Incident"), map(_row, newest), (0, 1, 2, 5, 6)
        )


def _row(entry: dict[str, Any]) -> list[object]:
    figures = entry["duration_min"], f"{entry['queued_mi']:.1f}", entry["severity"], entry["incident"] or "-"
    change = entry["change"] + ", alarm" * entry["alarm"]
    return [change, entry["event_id"], entry["status"] + ", unseen" * entry["unseen"], *figures]
