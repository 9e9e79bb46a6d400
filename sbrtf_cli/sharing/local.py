"""Running corridors' tasks on this machine."""

import logging
from collections.abc import Sequence
from contextlib import closing

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.progress import Progress
from sbrtf_cli.sharing.machine import free_memory, usable_cores
from sbrtf_cli.sharing.outcomes import Outcomes, Result, attempt
from sbrtf_cli.sharing.tasks import FIXED_BYTES, Task, require_room
from sbrtf_cli.sharing.threads import as_finished, libraries_held_to
from sbrtf_cli.store import Store

log = logging.getLogger(__name__)


def run_here(store: Store, tasks: Sequence[Task[Result]], cores: int | None, progress: Progress) -> Outcomes[Result]:
    """Run as many tasks at once as the cores and the memory allow, and yield the outcomes as they come."""
    cores = cores or usable_cores()
    room = free_memory(cores)
    refused = {task.corridor: error for task in tasks if (error := attempt(task.corridor, require_room, task, room))}
    fitting = [task for task in tasks if task.corridor not in refused]
    if refused and fitting:
        log.warning("Too large for the memory, and left out: %s. Going on with the others.", ", ".join(refused))
    yield from refused.items()
    ended: list[int] = []

    def run(index: int, threads: int, report: Progress) -> Result | SbrtfError:
        outcome = attempt(fitting[index].corridor, fitting[index].run, store, threads, report)
        ended.append(index)
        report("Corridors", len(ended), len(fitting))
        return outcome

    if len(fitting) > 1:
        progress("Corridors", 0, len(fitting))
    sizes = [task.size.memory for task in fitting]
    with libraries_held_to(cores), closing(as_finished(run, sizes, cores, room.free - FIXED_BYTES, progress)) as done:
        for index, outcome in done:
            yield fitting[index].corridor, outcome
