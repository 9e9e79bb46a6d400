"""Reading a table of corrections, which says what a person knows of a run's events and incidents."""

import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sbrtf_cli.output import escape_formula
from sbrtf_cli.read.errors import BadFileError, UnknownFileError
from sbrtf_cli.read.files import raw_tables
from sbrtf_cli.read.options import ReadOptions
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.recognise import Recogniser
from sbrtf_cli.read.signature import Rows, Signature, simplify
from sbrtf_cli.read.sources import sources_in

ACTIONS = NO_QUEUE, BEGAN, CAUSE, NOT_REAL = "no queue", "began", "cause", "not real"
_NEEDS = {NO_QUEUE: ["incident"], BEGAN: ["incident", "event_id"], CAUSE: ["event_id", "cause"], NOT_REAL: ["event_id"]}
_TABLE = Signature(
    "corrections",
    headings={"action": "action", "incident": "incident(id)?", "event_id": "event(id)?", "cause": "cause"}
    | {"note": "notes?"},
    needs=[("action",)],
    typed_by_hand=True,
)
_EVENT_ID = re.compile(r"(?P<corridor>.+?)-(?P<start>\d{8}-\d{4})-(?P<head>.+)")


@dataclass(frozen=True)
class Correction:
    """One row of the table. What its action does not use is empty."""

    action: str
    incident: str = ""
    event_id: str = ""
    cause: str = ""
    note: str = ""

    def __str__(self) -> str:
        return ", ".join(filter(None, (self.action, self.incident, self.event_id, self.cause)))

    def contradicts(self, other: "Correction") -> bool:
        """Return whether the two rows say different things of one event, or of whether an incident began a queue."""
        if self.incident == other.incident and {self.action, other.action} == {NO_QUEUE, BEGAN}:
            return True
        same_event = self.event_id == other.event_id and NO_QUEUE not in (self.action, other.action)
        return same_event and self._verdict != other._verdict

    @property
    def _verdict(self) -> tuple[str, str, str]:
        return self.action, self.incident, self.cause.casefold()


def split_event_id(event_id: str) -> tuple[str, pd.Timestamp, str] | None:
    """Return the corridor, start and head station that an event's id holds, or None if it is no such id."""
    parts = _EVENT_ID.fullmatch(event_id)
    start = pd.to_datetime(parts["start"], format="%Y%m%d-%H%M", errors="coerce") if parts else pd.NaT
    return (parts["corridor"], start, parts["head"]) if parts and pd.notna(start) else None


class _Recogniser(Recogniser):
    def explain_unknown(self, name: str, rows: Rows) -> UnknownFileError:
        return UnknownFileError(name, "is no table of corrections. Head it action,incident,event_id,cause,note.")


def read_corrections(path: Path) -> list[Correction]:
    """Read the corrections in a CSV file or on any sheet of a workbook. A bad row or a contradiction is an error."""
    if not path.is_file():
        raise BadFileError(str(path), "is no file. Give --corrections a CSV file or a workbook.")
    recogniser = _Recogniser([], [], [_TABLE], [], _TABLE, is_wide=False)
    found = [table for source in sources_in(path) for table in raw_tables(source, ReadOptions(), recogniser)]
    tables = [table for table in found if isinstance(table, RawTable)]
    if not tables:
        raise recogniser.explain_unknown(str(path), [])
    rows: list[Correction] = []
    for raw in tables:
        for number, row in enumerate(_rows(raw)):
            if earlier := next(filter(row.contradicts, rows), None):
                raise raw.fail(f"'{row}' contradicts the earlier row '{earlier}'. Remove one of them.", number)
            rows.append(row)
    return list(dict.fromkeys(rows))


def _rows(raw: RawTable) -> list[Correction]:
    actions = raw.convert(
        "action", lambda text: next((name for name in ACTIONS if simplify(name) == simplify(text)), "")
    )
    raw.refuse("action", actions == "", f"is not known. Write one of: {', '.join(ACTIONS)}.")
    cells = {key: raw.convert(key, _as_typed) for key in ("incident", "event_id", "cause", "note")}
    rows = []
    for number, action in enumerate(actions):
        given = {key: column[number] for key, column in cells.items()}
        if missing := [key for key in _NEEDS[action] if not given[key]]:
            raise raw.fail(f"'{action}' needs the {' and the '.join(missing)}. Fill that in.", number)
        # A log may use an id on several days, and then an event says which is meant.
        used = {key: given[key] for key in (*_NEEDS[action], "event_id", "note")}
        if used["event_id"] and not split_event_id(used["event_id"]):
            cause = "is no event's id. Copy it from events.csv, such as I5-N-20240131-0805-1201."
            raise raw.fail(f"event_id '{used['event_id'][:60]}' {cause}", number)
        rows.append(Correction(action, **used))
    return rows


def _as_typed(text: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running text as a formula."""
    return text[1:] if escape_formula(text[1:]) == text else text
