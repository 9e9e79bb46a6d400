"""Running corridors on a Dask cluster. docs/cluster.md says how to start one."""

import uuid
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from distributed import Client, Future

from sbrtf_cli import __version__
from sbrtf_cli.detect import remote
from sbrtf_cli.detect.plan import Plan
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.progress import Progress
from sbrtf_cli.replacing import atomic, delete, together
from sbrtf_cli.runs import RECENT_CELLS
from sbrtf_cli.settings import Settings
from sbrtf_cli.sharing.cluster import Watch, connect, translate
from sbrtf_cli.sharing.worker import TaskContext
from sbrtf_cli.store import Store


def run_on_cluster(
    address: str, store: Store, plans: Sequence[Plan], settings: Settings, out: Path, threads: int, progress: Progress
) -> dict[str, Exception]:
    """Write each corridor's folder as it comes back, and return the errors of those that did not."""
    topic = f"sbrtf-{uuid.uuid4().hex}"
    context = TaskContext(str(store.path.resolve()), store.revision, settings, threads, topic, __version__)
    errors: dict[str, Exception] = {}
    with connect(address) as client:
        watch = Watch(client, address, topic, progress)
        largest_first = sorted(plans, key=lambda plan: -plan.memory)
        pending = {plan.corridor: _submit(client, context, plan, -place) for place, plan in enumerate(largest_first)}
        while pending:
            progress("Corridors", len(plans) - len(pending), len(plans))
            try:
                name = watch.next_done(pending)
            except SbrtfError as error:
                errors |= dict.fromkeys(pending, error)
                break
            try:
                _write(out / name, pending.pop(name).result())
            except Exception as error:
                errors[name] = translate(error, address)
    progress("Corridors", len(plans), len(plans))
    return errors


def _submit(client: Client, context: TaskContext, plan: Plan, priority: int) -> Future:
    """Submit one corridor's tasks.

    The priority has a corridor finished before the next is read, so that grids do not pile up on the workers.
    """
    submit = partial(client.submit, pure=False, priority=priority)
    if plan.sections == 1:
        return submit(partial(remote.whole_corridor, context, plan))
    prepared = submit(partial(remote.read_corridor, context, plan))
    sections = [submit(remote.take_section, prepared, index) for index in range(plan.sections)]
    fits = [submit(partial(remote.fit_taken, context), section) for section in sections]
    return submit(partial(remote.join_sections, context), prepared, *fits)


def _write(folder: Path, files: remote.Files) -> None:
    with together(marker=folder / "run.json"):
        delete(folder / RECENT_CELLS)
        for name, content in files.items():
            with atomic(folder / Path(name).name) as temporary:
                temporary.write_bytes(content)
