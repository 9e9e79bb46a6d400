"""The corrections of a folder of runs, which it remembers, and what became of each."""

import json
import logging
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.formats import check_format
from sbrtf_cli.output import write_json
from sbrtf_cli.phrases import counted, first_few
from sbrtf_cli.read.corrections import Correction, read_corrections
from sbrtf_cli.replacing import delete

logger = logging.getLogger(__name__)

FORMAT_VERSION = 1
FORGET = "none"
_FILE = "corrections.json"


class Outcome(NamedTuple):
    """What became of a correction on one corridor: the event that it was `applied_to`, or the `problem`."""

    applied_to: str = ""
    problem: str = ""


@dataclass(frozen=True)
class Corrections:
    """The `rows` in force. If they were just given, `given_for` is the folder that is to remember them."""

    rows: tuple[Correction, ...] = ()
    given_for: Path | None = None

    @classmethod
    def of(cls, out: Path, file: str | Path | None = None) -> "Corrections":
        """Read the corrections in `file`, or with no file those that `out` remembers. `FORGET` stands for no rows."""
        if file is not None:
            return cls(() if str(file).lower() == FORGET else tuple(read_corrections(Path(file))), out)
        own = _files(out)
        if (out / "run.json").is_file() and not (out / _FILE).is_file():
            own = [out.resolve().parent / _FILE]
        return cls(tuple(dict.fromkeys(row for path in own for row in _remembered(path))))

    def remember(self) -> None:
        """Keep newly given corrections for later commands, in place of the earlier ones."""
        if not (out := self.given_for):
            return
        try:
            kept = set(map(str, self.rows))
            dropped = [f"'{row}'" for row in Corrections.of(out).rows if str(row) not in kept]
        except SbrtfError:
            dropped = []  # giving the table again is the remedy for a damaged file
        if dropped:
            logger.warning("Forgot %s: %s.", counted(len(dropped), "earlier correction"), first_few(dropped, 3))
        for path in _files(out):
            delete(path)
        write_json(out / _FILE, {"format_version": FORMAT_VERSION, "corrections": list(map(asdict, self.rows))})

    def outcomes(self, by_corridor: Iterable[Mapping[Correction, Outcome]]) -> pd.DataFrame:
        """Return the rows with whether each was `applied`, and its `Outcome`. Warn of each that fits nothing."""
        found: dict[Correction, Outcome] = {}
        for outcomes in by_corridor:
            found |= {row: outcome for row, outcome in outcomes.items() if row not in found or found[row].problem}
        table = []
        for row in self.rows:
            lacking = "this event's corridor" if row.event_id else "this incident in its log"
            outcome = found.get(row, Outcome(problem=f"the run does not have {lacking}"))
            table.append(asdict(row) | {"applied": not outcome.problem} | outcome._asdict())
            if outcome.problem:
                logger.warning("The correction '%s' is not applied: %s.", row, outcome.problem)
            elif outcome.applied_to not in ("", row.event_id):
                logger.info("The correction '%s' is applied to %s, which begins there now.", row, outcome.applied_to)
        columns = [*(field.name for field in fields(Correction)), "applied", *Outcome._fields]
        return pd.DataFrame(table, columns=columns).astype({"applied": bool})


def _files(out: Path) -> list[Path]:
    """List where `out` may remember corrections. A corridor's own come first, and so prevail."""
    return [*sorted(out.glob(f"*/{_FILE}")), out / _FILE]


def _remembered(path: Path) -> list[Correction]:
    try:
        saved = json.loads(path.read_text(encoding="utf-8"))
        check_format(path, saved["format_version"], FORMAT_VERSION)
        return [Correction(**row) for row in saved["corrections"]]
    except FileNotFoundError:
        return []
    except (ValueError, KeyError, TypeError) as error:
        raise SbrtfError(f"{path} is damaged ({error}). Give the table again with --corrections FILE.") from error
