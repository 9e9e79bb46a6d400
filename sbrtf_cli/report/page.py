"""Putting the page together: templates, style, scripts and packed data in one file."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import asdict
from functools import cache
from importlib.resources import files
from typing import Any

from plotly.offline import get_plotlyjs

from sbrtf_cli.events.table import SEVERITIES
from sbrtf_cli.output import FORMULA, to_json
from sbrtf_cli.report.corridor import curve_data
from sbrtf_cli.report.measures import COLOURS, CURVES, HEAT, NEAR_STATION_MI, SHORTEST_BAR_MIN
from sbrtf_cli.report.packing import MISSING_CODE, pack
from sbrtf_cli.report.review import review_data
from sbrtf_cli.report.summary import CAUSE_MEANINGS
from sbrtf_cli.report.tables import csv_tables
from sbrtf_cli.report.templating import Context

_SCRIPTS = [
    *("text", "data", "charts", "table", "timespace", "station", "corrections", "event", "review", "lists", "map"),
    *("summaries", "main"),
]
_SCRIPT_CONSTANTS: dict[str, Any] = {
    "colours": COLOURS,
    "heat": HEAT,
    "severities": SEVERITIES,
    "curveStyles": CURVES,
    "causeMeanings": CAUSE_MEANINGS,
    "formula": FORMULA.pattern,
    "missingCode": MISSING_CODE,
    "nearStationMi": NEAR_STATION_MI,
    "shortestBarMin": SHORTEST_BAR_MIN,
}


@cache
def plotting_library() -> tuple[str, str]:
    """Return plotly.js, packed to a third of its size, and its digest."""
    source = get_plotlyjs()
    return pack(source.encode()), _digest(source)


def pack_json(document: Any) -> str:
    return pack(to_json(document, indent=None).encode())


def render(
    corridors: Sequence[dict[str, Any]], overview: dict[str, Any] | None, settings: dict[str, Any], context: Context
) -> str:
    """Return the page's HTML. `corridors` are each one's `template_values`, with its `data`, `tables` and `weeks`."""
    views = {view["name"]: view for view in [*corridors, overview] if view}
    scripts = files(__package__) / "scripts"
    script = "\n".join((scripts / f"{name}.js").read_text(encoding="utf-8") for name in _SCRIPTS)
    library, library_digest = plotting_library()
    shared = _SCRIPT_CONSTANTS | {
        "units": asdict(context.units),
        "currency": context.price["currency"],
        "maps": {name: view["map"] for name, view in views.items()},
        "reviews": {name: review_data(view["review"]) for name, view in views.items()},
        "corrections": context.corrections.to_dict("records"),
        "curves": curve_data(overview["accuracy"] if overview else None),
    }
    return context.render(
        "page.html",
        corridors=corridors,
        overview=overview
        and overview | {"tables": pack_json(csv_tables(overview, context.units, context.price["currency"]))},
        settings=settings,
        shared=pack_json(shared),
        script=script,
        library=library,
        digests=[_digest(script), library_digest],
    )


def _digest(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
