"""Running corridors on this machine."""

import logging
import traceback
from collections.abc import Sequence
from pathlib import Path

from sbrtf_cli.detect.corridor import detect_corridor
from sbrtf_cli.detect.plan import FIXED_BYTES, Plan, require_room
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.progress import Progress
from sbrtf_cli.runs import writing_run
from sbrtf_cli.settings import Settings
from sbrtf_cli.sharing.machine import free_memory
from sbrtf_cli.sharing.threads import libraries_held_to, share
from sbrtf_cli.store import Store

log = logging.getLogger(__name__)


def run_here(
    store: Store, plans: Sequence[Plan], settings: Settings, out: Path, cores: int, progress: Progress
) -> dict[str, Exception]:
    """Write each corridor's folder as it finishes, and return the errors of those that did not."""
    room = free_memory(cores)
    errors: dict[str, Exception] = {}
    for plan in plans:
        try:
            require_room(plan, room)
        except SbrtfError as error:
            errors[plan.corridor] = error
    fitting = [plan for plan in plans if plan.corridor not in errors]
    if not fitting:
        return errors
    if errors:
        log.warning("Too large for the memory, and left out: %s. Going on with the others.", ", ".join(errors))
    ended: list[str] = []

    def run(index: int, threads: int, report: Progress) -> None:
        plan = fitting[index]
        try:
            with writing_run(out / plan.corridor) as writer:
                early = writer.start_cells if threads > 1 else None
                found = detect_corridor(store, plan.selection, settings, threads=threads, progress=report, on_fit=early)
                found.info["store"] = str(store.path.resolve())
                writer.finish(found)
        except Exception as error:
            traceback.clear_frames(error.__traceback__)  # or the error would keep the corridor's arrays
            errors[plan.corridor] = error
        ended.append(plan.corridor)
        report("Corridors", len(ended), len(fitting))

    if len(fitting) > 1:
        progress("Corridors", 0, len(fitting))
    with libraries_held_to(cores):
        share(run, [plan.memory for plan in fitting], cores, room.free - FIXED_BYTES, progress)
    return errors
