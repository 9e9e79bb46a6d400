"""What an ingest did."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from sbrtf_cli.read.errors import BadFileError, UnknownFileError


@dataclass
class IngestSummary:
    """What an ingest did. Every file given is `read`, `seen` before, `skipped` as being no data, or `failed`.

    `layouts` counts tables and rows per layout, and `left_out` the rows not stored, by reason. `replaced` is the number
    of observations whose earlier values gave way. `unplaced` are the stations that have data but no known corridor or
    postmile. `removed` counts what was taken out, as files, observations, station records and incidents. After a dry
    run, `tables` says how each table was read, and `checks` what each check found.
    """

    revision: int = 0
    read: int = 0
    seen: int = 0
    skipped: list[UnknownFileError] = field(default_factory=list)
    failed: list[BadFileError] = field(default_factory=list)
    layouts: dict[str, Counter[str]] = field(default_factory=dict)
    left_out: Counter[str] = field(default_factory=Counter)
    observations_added: int = 0
    replaced: int = 0
    corridors: list[str] = field(default_factory=list)
    unplaced: list[str] = field(default_factory=list)
    removed: Counter[str] = field(default_factory=Counter)
    tables: list[dict[str, Any]] = field(default_factory=list)
    checks: dict[str, str] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        def describe(error: BadFileError) -> dict[str, Any]:
            return {"path": str(error.path), "name": error.name, "line": error.line, "cause": error.cause}

        return vars(self) | {name: [describe(error) for error in vars(self)[name]] for name in ("skipped", "failed")}
