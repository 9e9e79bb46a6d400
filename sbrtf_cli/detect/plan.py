"""How large a corridor's job is, from the store's manifest alone, and whether it fits in memory."""

import logging
from dataclasses import dataclass

from sbrtf_cli.detect.corridor import Selection
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.model.sections import split
from sbrtf_cli.settings import Settings
from sbrtf_cli.sharing.machine import Room
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.assemble import date_range, station_table

log = logging.getLogger(__name__)

_SPARSE_SHARE = 0.25  # of days with rows; a mistyped year leaves far fewer

# The growth of peak resident memory from planning to the written run. A test compares it with a real peak.
FIXED_BYTES = 240_000_000  # once for each process: Numba and a first compile of the kernels take about 205 MB
_BYTES_PER_CELL = 40
_BYTES_PER_READING = 16
_BYTES_PER_READING_OF = {"rstd": 32}


@dataclass(frozen=True)
class Plan:
    """The size of one corridor's job.

    `stations` and `sections` are upper bounds: reading drops the stations that have no rows on these days.
    """

    selection: Selection
    stations: int
    sections: int
    days: int
    memory: int
    """Bytes at the peak, beyond FIXED_BYTES."""

    @property
    def corridor(self) -> str:
        return self.selection.corridor


def plan_corridor(store: Store, selection: Selection, settings: Settings) -> Plan:
    first, last = date_range(store, selection.corridor, selection.first_day, selection.last_day)
    table, _ = station_table(store, selection.corridor, last, selection.stations)
    stations = int(table["station"].isin(store.stations_with_data(selection.corridor)).sum())
    days, sections = (last - first).days + 1, split(stations)
    stored = sum(first.date() <= day <= last.date() for day in store.days(selection.corridor))
    if 0 < stored < _SPARSE_SHARE * days:
        span = f"{stored:,} of the {days:,} days from {first.date()} to {last.date()}"
        log.warning("%s has rows on only %s. If a date is wrong, give --from and --to.", selection.corridor, span)
    cells = sum(len(section.fitted) for section in sections) * days * 1440 // (store.interval_min or 5)
    per_reading = _BYTES_PER_READING_OF.get(settings.method, _BYTES_PER_READING)
    per_cell = _BYTES_PER_CELL + per_reading * len(settings.data.variables)
    return Plan(selection, stations, len(sections), days, cells * per_cell)


def require_room(plan: Plan, room: Room) -> None:
    if FIXED_BYTES + plan.memory <= room.free:
        return
    days = plan.days * (room.free - FIXED_BYTES) // max(plan.memory, 1)
    fewer = f"Choose at most {days:,} days with --from and --to, or fewer --stations, or give" if days >= 7 else "Give"
    raise SbrtfError(
        f"{plan.corridor} needs about {_size(FIXED_BYTES + plan.memory)} of memory for {plan.stations:,} stations "
        f"over {plan.days:,} days, and {_size(max(room.free, 0))} is free {room.limit}. {fewer} it more memory."
    )


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
