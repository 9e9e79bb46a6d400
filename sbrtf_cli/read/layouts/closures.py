"""Lane closures from the PeMS web site: planned causes of congestion."""

import numpy as np
import pandas as pd

from sbrtf_cli.read.clock import read_times
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.numbers import bare_digits
from sbrtf_cli.read.parsed import ParsedTable
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.signature import simplify


def _read(raw: RawTable) -> ParsedTable:
    """Read lane closures. Radio code 1097 marks the actual start, 1098 the actual end and 1022 a cancellation."""
    planned_start, planned_end = read_times(raw, "start"), read_times(raw, "end", required=False)
    began, ended = read_times(raw, "began", required=False), read_times(raw, "ended", required=False)
    start, end = np.where(np.isnat(began), planned_start, began), np.where(np.isnat(ended), planned_end, ended)
    approved = raw.convert("status", lambda text: simplify(text) in ("approved", ""), bool)
    withdrawn = ~approved | ~np.isnat(read_times(raw, "cancelled", required=False))
    raw.parsed.left_out["lane closures that were cancelled or not approved"] = int(withdrawn.sum())
    # One closure id serves a whole project, and a log number may serve several nights.
    parts = (
        common.id_texts(raw, "incident"),
        raw.convert("log", bare_digits),
        pd.DatetimeIndex(planned_start).strftime("%Y%m%d"),
    )
    kinds = zip(raw.text("type"), raw.text("work"), strict=True)
    columns = {
        "incident": ["-".join(filter(None, part)) for part in zip(*parts, strict=True)],
        "start": start,
        "duration_min": common.minutes(end - start),
        "corridor": common.corridors(raw, california=None),
        "postmile": raw.number("postmile"),
        "end_postmile": raw.number("end_postmile"),
        "category": "works",
        "source": "LCS",
        "description": [": ".join(filter(None, kind)) or "Lane closure" for kind in kinds],
        "planned": True,
        "withdrawn": withdrawn,
        "facility": raw.text("facility"),
        "closed_lanes": raw.text("closed_lanes"),
    }
    return common.finish_incidents(raw, columns)


CLOSURES = Layout(
    "PeMS lane closures",
    _read,
    headings={"incident": "id", "log": "log", "corridor": "fwydir", "start": "startdate", "end": "enddate"}
    | {"postmile": "beginabspm", "end_postmile": "endabspm", "work": "worktype", "closed_lanes": "closurelanes"}
    | {"began": "status1097date", "ended": "status1098date", "cancelled": "status1022date"}
    | {key: key for key in ("status", "type", "facility")},
    needs=[("incident",), ("corridor",), ("postmile",), ("start",), ("end",)],
    own_time=r"\d\d/\d\d/\d{4} \d\d:\d\d(:\d\d)?|\d\d-\d\d-\d\d \d\d:\d\d",
)
