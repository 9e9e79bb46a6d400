"""Find the incident log of each run."""

from dataclasses import dataclass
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


class Logs:
    """Gives each run its log, reading each store once. `store` replaces the one that a run was made from."""

    def __init__(self, store: str | Path | None) -> None:
        self._given = Store.open(store).path if store else None
        self._opened: dict[Path, tuple[Store, pd.DataFrame]] = {}

    def store_of(self, run: Run) -> tuple[Store, pd.DataFrame] | None:
        """Return the run's store and all its records, or None if the store is gone."""
        path = self._given or run.info.get("store")
        if not path or not (path := Path(path)).is_dir():
            return None
        if path not in self._opened:
            store = Store.open(path)
            self._opened[path] = store, store.incidents()
        return self._opened[path]

    def of(self, run: Run) -> CorridorLog:
        if not (opened := self.store_of(run)):
            return CorridorLog.none(NO_STORE)
        store, records = opened
        corridor = run.grid.corridor
        days = covered_days(records, source_days(store, records), corridor)
        missing = NO_LOG if records["planned"].all() else "" if run.grid.days.isin(days).any() else _NOT_COVERED
        conditions = store.conditions()
        return CorridorLog.of(
            records[records["corridor"] == corridor], days, missing, conditions[covers(conditions, corridor)]
        )

    def without_corridor(self) -> int:
        """Count the incident records that name no corridor, in the stores read so far."""
        return sum(int((table["corridor"].isna() & ~table["planned"]).sum()) for _, table in self._opened.values())
