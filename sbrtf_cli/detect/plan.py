"""How much memory a corridor's job takes, from the store's manifest alone."""

import logging

from sbrtf_cli.detect.corridor import Selection
from sbrtf_cli.model.sections import split
from sbrtf_cli.settings import Settings
from sbrtf_cli.sharing.tasks import Size
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.assemble import date_range, station_table

log = logging.getLogger(__name__)

_SPARSE_SHARE = 0.25  # of days with rows; a mistyped year leaves far fewer

# The growth of peak resident memory from planning to the written run. A test compares it with a real peak.
_BYTES_PER_CELL = 40
_BYTES_PER_READING = 16
_BYTES_PER_READING_OF = {"rstd": 32}


def plan_corridor(store: Store, selection: Selection, settings: Settings) -> Size:
    """Return the size of a corridor's job. Its stations are an upper bound, since some may lack rows on these days."""
    corridor = selection.corridor
    first, last = date_range(store, corridor, selection.first_day, selection.last_day)
    table, _ = station_table(store, corridor, last, selection.stations)
    stations = int(table["station"].isin(store.stations_with_data(corridor)).sum())
    days = (last - first).days + 1
    stored = sum(first.date() <= day <= last.date() for day in store.days(corridor))
    if 0 < stored < _SPARSE_SHARE * days:
        span = f"{stored:,} of the {days:,} days from {first.date()} to {last.date()}"
        log.warning("%s has rows on only %s. If a date is wrong, give --from and --to.", corridor, span)
    shorten = "Choose at most {days:,} days with --from and --to, or fewer --stations"
    return Size(stations, days, bytes_per_day(stations, store, settings), shorten)


def bytes_per_day(stations: int, store: Store, settings: Settings) -> int:
    """Return the memory that it takes to fit and search one day of so many stations."""
    cells = sum(len(section.fitted) for section in split(stations)) * 1440 // (store.interval_min or 5)
    per_reading = _BYTES_PER_READING_OF.get(settings.method, _BYTES_PER_READING)
    return cells * (_BYTES_PER_CELL + per_reading * len(settings.data.variables))
