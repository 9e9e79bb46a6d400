"""Find the events and records that corrections name in one corridor's run, though their ids may have shifted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.matching.attribution import attribute, attribute_closures
from sbrtf_cli.matching.corrections import Outcome
from sbrtf_cli.matching.event_ids import event_now
from sbrtf_cli.matching.log import split_log
from sbrtf_cli.matching.pinning import pinned_pairs
from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.read.corrections import BEGAN, CAUSE, NO_QUEUE, NOT_REAL, Correction, split_event_id
from sbrtf_cli.read.numbers import bare_digits
from sbrtf_cli.runs import Run

_FURTHEST = pd.Timedelta(days=1)  # from an event to a record that began it
_INCIDENT_CAUSES = {"collision", "crash", "accident", "breakdown", "hazard", "debris", "fire", "police", "incident"}


@dataclass(frozen=True)
class Decisions:
    """What a person decided of a run's `events`, by id, and of its log's records, by row.

    The rows of `closures` follow those of `incidents`. `began` gives the record that began an event, and `outcomes`
    says what became of each correction that concerns this corridor.
    """

    run: Run
    incidents: pd.DataFrame
    closures: pd.DataFrame
    events: dict[str, Correction] = field(default_factory=dict)
    records: dict[int, Correction] = field(default_factory=dict)
    began: dict[str, int] = field(default_factory=dict)
    outcomes: dict[Correction, Outcome] = field(default_factory=dict)
    _placed: list[Correction] = field(default_factory=list)  # with today's event id, and the record's row for its id

    @classmethod
    def of(cls, run: Run, records: pd.DataFrame, corrections: Sequence[Correction] = ()) -> "Decisions":
        decisions = cls(run, *split_log(records))
        listed = set(run.events["event_id"])
        # An id that still exists is surer than one that has shifted, so it has the first claim on its event.
        for row in sorted(corrections, key=lambda row: row.event_id not in listed):
            if outcome := decisions._apply(row):
                decisions.outcomes[row] = outcome
        return decisions

    def decided(self, action: str) -> dict[str, Correction]:
        """Return the events with this action."""
        return {event_id: row for event_id, row in self.events.items() if row.action == action}

    def beginnings(self) -> pd.DataFrame:
        """Return for each real event the `incident` and `closure` that began it, and the former's `probability`.

        They are rows of those tables, or −1. `overruled` marks the events whose cause a person gave and attribution had
        not. A record that loses its event to a decision is not given another.
        """
        run = self.run
        count = len(self.incidents)
        ids = pd.Index(run.events["event_id"])
        begun = attribute(run.grid, run.events, run.cells, self.incidents)
        agreed = {name: row for name, row in self.began.items() if begun["incident"][ids.get_loc(name)] == row}
        # A record that a person took from its event leaves that to the next likeliest. A confirmed one changes nothing.
        if moved := self.records.keys() - agreed.values():
            begun = attribute(run.grid, run.events, run.cells, self.incidents, moved)
        closures = self.closures[~self._cleared()[count:]]
        begun["closure"] = np.append(closures.index, -1)[attribute_closures(run.grid, run.events, run.cells, closures)]
        for event_id in self.events:
            row = self.began.get(event_id, -1)
            said = (row, 1.0, -1) if 0 <= row < count else (-1, np.nan, max(row - count, -1))
            begun.loc[ids.get_loc(event_id), ["incident", "probability", "closure"]] = said
        begun["overruled"] = ids.isin(self.events.keys() - agreed.keys())
        return begun[~ids.isin(self.decided(NOT_REAL))].reset_index(drop=True)

    def blameless(self, beginnings: pd.DataFrame) -> NDArray[np.bool_]:
        """Mark the incidents that began no queue: a person said so, or gave another cause to the event beside them."""
        run = self.run
        incidents = self.incidents
        decided, cells = (table[table["event_id"].isin(self.events)] for table in (run.events, run.cells))
        pairs = pinned_pairs(run.grid, decided, cells, incidents, Tolerances())
        beside = incidents["first_record"].iloc[pairs["record"]]
        passed_over = incidents.index.isin(beside) & ~incidents.index.isin(beginnings["incident"])
        return passed_over | self._cleared()[: len(incidents)]

    def as_log(self, records: pd.DataFrame) -> pd.DataFrame:
        """Return the `records` as a log that agreed with the decisions would have them, for `calibrate` to learn from.

        Blameless records go. An event that an incident began, logged or not, gets a record at its head that `queued`.
        """
        if not (self.events or self.records):
            return records
        count = len(self.incidents)
        gone = self.blameless(self.beginnings()) | self.incidents.index.isin(self.began.values())
        dropped = pd.concat(
            [self.incidents[gone[self.incidents["first_record"]]], self.closures[self._cleared()[count:]]]
        )
        kept = ~records.set_index(["incident", "start"]).index.isin(dropped.set_index(["incident", "start"]).index)
        planned = {event_id: row >= count for event_id, row in self.began.items()}
        planned |= {name: False for name, row in self.decided(CAUSE).items() if _names_an_incident(row.cause)}
        events = self.run.events[self.run.events["event_id"].isin(planned)]
        added = events[["start"]].assign(
            postmile=events["head_postmile"], category="collision", planned=events["event_id"].map(planned), queued=1.0
        )
        return pd.concat([records[kept], added], ignore_index=True).astype({"planned": bool})

    def outcomes_on(self, days: pd.DatetimeIndex) -> dict[Correction, Outcome]:
        """Return the `outcomes` for one who uses only these days."""
        events = self.run.events
        unused = set(events.loc[~events["start"].dt.normalize().isin(days), "event_id"])
        other_day = Outcome(problem="its day is not among the logged days chosen")
        return {row: other_day if each.applied_to in unused else each for row, each in self.outcomes.items()}

    def _cleared(self) -> NDArray[np.bool_]:
        rows = [number for number, row in self.records.items() if row.action == NO_QUEUE]
        return np.isin(np.arange(len(self.incidents) + len(self.closures)), rows)

    def _apply(self, row: Correction) -> Outcome | None:
        """Note a correction's decision, unless it does not fit. Return None if it is about another corridor."""
        corridor, start, head = split_event_id(row.event_id) or (None, None, "")
        if corridor and corridor.casefold() != self.run.grid.corridor.casefold():
            return None
        records = self._records_named(row.incident, start) if row.incident else []
        if row.incident and not records:
            return Outcome(problem=f"{corridor} has no such incident within a day of it") if corridor else None
        if len(records) > 1:
            return Outcome(problem="several incidents have this id, so add the event_id of one near it")
        event_id = "" if row.action == NO_QUEUE else event_now(self.run, row.event_id, start, head)
        if event_id is None:
            return Outcome(problem="no event now begins near that time and place")

        placed = replace(row, event_id=event_id, incident=str(records[0]) if records else "")
        if any(map(placed.contradicts, self._placed)):
            return Outcome(problem="another correction says otherwise of the same event or incident")
        self._placed.append(placed)
        self.records.update(dict.fromkeys(records, row))
        if event_id:
            self.events[event_id] = row
        if row.action == BEGAN:
            self.began[event_id] = records[0]
        return Outcome(event_id)

    @cached_property
    def _names(self) -> pd.DataFrame:
        both = pd.concat([table[["incident", "start"]] for table in (self.incidents, self.closures)], ignore_index=True)
        return both.assign(loosely=both["incident"].map(_loosely))

    def _records_named(self, name: str, near: pd.Timestamp | None) -> list[int]:
        """List the incidents and closures that have a record with this id, or the one of them nearest to a time."""
        named = self._names[self._names["incident"] == name]
        if named.empty:
            named = self._names[self._names["loosely"] == _loosely(name)]
        if near is not None:
            apart = (named["start"] - near).abs()
            named = named[(apart == apart.min()) & (apart <= _FURTHEST)]
        leads = self.incidents["first_record"]
        return sorted({int(leads.get(row, row)) for row in named.index})


def _loosely(name: str) -> str:
    """Return an id without what a spreadsheet or a typist changes: leading zeros, separators and case."""
    return bare_digits(name).casefold().lstrip("0")


def _names_an_incident(cause: str) -> bool:
    return cause.casefold().removeprefix("unlogged ") in _INCIDENT_CAUSES
