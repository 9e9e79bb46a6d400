"""The cumulative tables. An event is recognised by its cells, so it keeps its id however its figures change."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.evaluate.log import Log
from sbrtf_cli.evaluate.matching import match_run
from sbrtf_cli.runs import Run
from sbrtf_cli.tensors.grid import Grid

ONGOING, ENDED, WITHDRAWN = "ongoing", "ended", "withdrawn"
CAUSE = ["incident", "category", "description"]
_CELL = ["station", "timestamp"]


@dataclass(frozen=True)
class Ledger:
    """Withdrawn events stay here, though not in the published tables, so that one that returns has its old id."""

    events: pd.DataFrame
    cells: pd.DataFrame
    faults: pd.DataFrame

    @classmethod
    def empty(cls, like: Run) -> "Ledger":
        added = dict.fromkeys(["status", *CAUSE, "merged_into"], "")
        return cls(like.events.assign(**added)[:0], like.cells[:0], like.faults[:0])

    def standing(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The events that are not withdrawn, the surest first, and their cells."""
        events = self.events[self.events["status"] != WITHDRAWN].drop(columns="merged_into")
        events = events.sort_values(["score", "event_id"], ascending=[False, True], ignore_index=True)
        return events, self.cells[self.cells["event_id"].isin(events["event_id"])]


def revise(ledger: Ledger, run: Run, days: NDArray[np.bool_]) -> Ledger:
    """Let the run's events take the place of the earlier ones on these days of its grid."""
    old, grid = ledger.events, run.grid
    span = grid.first_day, grid.first_day + pd.Timedelta(days=grid.shape[1])
    live = set(old.loc[old["status"] != WITHDRAWN, "event_id"])
    pairs = _shared_cells(ledger.cells, run.cells, live)
    # The run sees only a part of an event that crosses an end of its grid, so that one stays as it was.
    settled = set(old.loc[(old["start"] < span[0]) | (old["end"] > span[1]), "event_id"])
    partial = {new for was, new in pairs if was in settled and was in live}
    pairs = [(was, new) for was, new in pairs if was not in settled and new not in partial]
    olds, news = _on_days(ledger.cells, grid.days[days]) - settled, _on_days(run.cells, grid.days[days]) - partial
    while linked := [(was, new) for was, new in pairs if (was in olds) != (new in news)]:
        olds, news = olds | {was for was, _ in linked}, news | {new for _, new in linked}
    pairs = [(was, new) for was, new in pairs if was in olds]

    names = _names(news, pairs, set(old["event_id"]))
    found, cells = (
        table[table["event_id"].isin(news)].assign(event_id=lambda rows: rows["event_id"].map(names).astype(str))
        for table in (run.events, run.cells)
    )
    rest = old[~old["event_id"].isin(found["event_id"])].copy()
    gone = rest["event_id"].isin(olds & live)
    heirs = {was: names[new] for was, new in reversed(pairs)}
    rest.loc[gone, "status"] = WITHDRAWN
    rest.loc[gone, "merged_into"] = [heirs.get(name) for name in rest.loc[gone, "event_id"]]
    other_cells = ledger.cells[~ledger.cells["event_id"].isin(found["event_id"])]
    return Ledger(
        pd.concat([rest, found.assign(status=ENDED)]).sort_values(["start", "event_id"], ignore_index=True),
        pd.concat([other_cells, cells]).sort_values(["event_id", "timestamp", "station"], ignore_index=True),
        _revise_faults(ledger.faults, run.faults, *span),
    )


def _on_days(cells: pd.DataFrame, days: pd.DatetimeIndex) -> set[str]:
    return set(cells.loc[cells["timestamp"].dt.normalize().isin(days), "event_id"].unique())


def _shared_cells(old: pd.DataFrame, new: pd.DataFrame, live: set[str]) -> list[tuple[str, str]]:
    """(old id, new id) by falling claim: standing events before withdrawn ones, then by the cells shared."""
    types = {"station": str, "timestamp": "datetime64[ms]"}
    shared = old.astype(types).merge(new.astype(types), on=_CELL).groupby(["event_id_x", "event_id_y"]).size().to_dict()
    return sorted(shared, key=lambda pair: (pair[0] not in live, -shared[pair], pair))


def _names(news: set[str], pairs: list[tuple[str, str]], taken: set[str]) -> dict[str, str]:
    """Each new event's lasting id: an old one's if it has the best claim to it, or else its own, made unique."""
    names: dict[str, str] = {}
    inherited = set()
    for was, new in pairs:
        if new not in names and was not in inherited:
            names[new] = was
            inherited.add(was)
    for new in sorted(news - names.keys()):
        names[new] = next(name for n in count(1) if (name := new if n == 1 else f"{new}-{n}") not in taken)
        taken.add(names[new])
    return names


def _revise_faults(old: pd.DataFrame, new: pd.DataFrame, first: pd.Timestamp, after: pd.Timestamp) -> pd.DataFrame:
    """The new faults between these times and the old ones outside, joined again where a spell crosses."""
    before, beyond = old[old["start"] < first], old[old["end"] > after]
    pieces = [before.assign(end=before["end"].clip(upper=first)), new, beyond.assign(start=beyond["start"].clip(after))]
    # Empty pieces are left out: their Arrow chunks would double with every revision in one process.
    faults = pd.concat([piece for piece in pieces if len(piece)] or [new])
    faults = faults.sort_values(["station", "fault", "start"], ignore_index=True)
    spell = (faults["start"] != faults.groupby(["station", "fault"])["end"].shift()).cumsum()
    faults = faults.assign(end=faults.groupby(spell)["end"].transform("max"))[~spell.duplicated()]
    faults = faults.assign(duration_min=(faults["end"] - faults["start"]) // pd.Timedelta(minutes=1))
    return faults.sort_values(["start", "station", "fault"], ignore_index=True)


def with_status(events: pd.DataFrame, as_of: pd.Timestamp, bridge_min: float) -> pd.DataFrame:
    """An event is ongoing for as long as a new slow reading would still be linked to it."""
    status = np.where(events["end"].between(as_of - pd.Timedelta(minutes=bridge_min), as_of), ONGOING, ENDED)
    return events.assign(status=np.where(events["status"] == WITHDRAWN, WITHDRAWN, status))


def with_causes(ledger: Ledger, outline: Grid, records: pd.DataFrame) -> pd.DataFrame:
    """The events, each with the logged incident or lane closure that `evaluate` would give it."""
    events, cells = ledger.standing()
    if records.empty or events.empty:
        return ledger.events.assign(**dict.fromkeys(CAUSE))
    run = Run(outline, {}, outline.values["none"], events, cells, ledger.faults, {})
    causes = match_run(run, Log(records, days=pd.DatetimeIndex([]))).events.set_index("event_id")[CAUSE]
    return ledger.events.assign(**causes.reindex(ledger.events["event_id"]).set_axis(ledger.events.index))
