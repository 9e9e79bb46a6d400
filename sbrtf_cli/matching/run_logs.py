"""Find the incident log of each run."""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from sbrtf_cli.matching.coverage import covered_days
from sbrtf_cli.matching.log import source_days
from sbrtf_cli.runs import Run
from sbrtf_cli.store import Store
from sbrtf_cli.store.incident_roads import covers

NO_STORE = "The store that this run was made from is gone, and the incident log with it. Name it with --store DIR."
NO_LOG = "The store holds no incident log. Add one with sbrtf ingest; there is no need to detect again."
_NOT_COVERED = "The incident log covers none of these dates on this corridor."
_COLUMNS = {"incident": object, "start": "M8[ms]", "duration_min": float, "postmile": float, "end_postmile": float}
_COLUMNS |= {"category": object, "source": object, "description": object, "planned": bool}
_COLUMNS |= {"facility": object, "closed_lanes": object}


@dataclass(frozen=True)
class CorridorLog:
    """One corridor's incident and lane closure records, and the days covered. With no log, `missing` says why.

    `conditions` are the records of weather and special events that cover the corridor.
    """

    records: pd.DataFrame
    days: pd.DatetimeIndex
    missing: str
    conditions: pd.DataFrame

    @classmethod
    def of(
        cls, records: pd.DataFrame, days: pd.DatetimeIndex, missing: str = "", conditions: pd.DataFrame | None = None
    ) -> "CorridorLog":
        return cls(_typed(records), days, missing, _typed(records[:0] if conditions is None else conditions))

    @classmethod
    def none(cls, because: str) -> "CorridorLog":
        return cls.of(pd.DataFrame(), pd.DatetimeIndex([]), because)


def _typed(records: pd.DataFrame) -> pd.DataFrame:
    return records.reindex(columns=list(_COLUMNS)).astype(_COLUMNS).reset_index(drop=True)


@dataclass(frozen=True)
class StoredLog:
    """All of a store's records, and the days that each source covers."""

    records: pd.DataFrame
    source_days: dict[str, pd.DatetimeIndex]

    @classmethod
    def read(cls, store: Store) -> "StoredLog":
        records = store.incidents()
        return cls(records, source_days(store, records))

    def of(self, corridor: str, before: pd.Timestamp | None = None) -> CorridorLog:
        """Return one corridor's log, without what came on or after the day `before`."""
        records = self.records
        days = self.source_days
        if before:
            records = records[records["start"] < before]
            days = {source: covered[covered < before] for source, covered in days.items()}
        return CorridorLog.of(records[records["corridor"] == corridor], covered_days(records, days, corridor))


class Logs:
    """Gives each run its log, reading each store once. `store` replaces the one that a run was made from."""

    def __init__(self, store: str | Path | None) -> None:
        self._given = Store.open(store).path if store else None
        self._opened: dict[Path, tuple[Store, StoredLog]] = {}

    def store_of(self, run: Run) -> tuple[Store, StoredLog] | None:
        """Return the run's store and its whole log, or None if the store is gone."""
        path = self._given or run.info.get("store")
        if not path or not (path := Path(path)).is_dir():
            return None
        if path not in self._opened:
            store = Store.open(path)
            self._opened[path] = store, StoredLog.read(store)
        return self._opened[path]

    def of(self, run: Run) -> CorridorLog:
        if not (opened := self.store_of(run)):
            return CorridorLog.none(NO_STORE)
        store, whole = opened
        log = whole.of(run.grid.corridor)
        covered = run.grid.days.isin(log.days).any()
        missing = NO_LOG if whole.records["planned"].all() else "" if covered else _NOT_COVERED
        conditions = store.conditions()
        return replace(log, missing=missing, conditions=_typed(conditions[covers(conditions, run.grid.corridor)]))

    def without_corridor(self) -> int:
        """Count the incident records that name no corridor, in the stores read so far."""
        tables = (whole.records for _, whole in self._opened.values())
        return sum(int((table["corridor"].isna() & ~table["planned"]).sum()) for table in tables)
