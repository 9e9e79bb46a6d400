"""Putting the page together: templates, style, scripts and packed data in one file."""

import base64
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from sbrtf_cli import __version__
from sbrtf_cli.evaluate.matching import REASONS
from sbrtf_cli.events.delay import DELAY_PARTS
from sbrtf_cli.events.table import SEVERITIES
from sbrtf_cli.impact import wording
from sbrtf_cli.impact.account import Account
from sbrtf_cli.impact.causes import NOT_LOGGED, UNEXPLAINED
from sbrtf_cli.impact.months import LEAST_COVERAGE
from sbrtf_cli.impact.reliability import LEAST_MEASURED, PERIODS, UNRELIABLE_LOTTR
from sbrtf_cli.impact.units import Units
from sbrtf_cli.output import to_json
from sbrtf_cli.phrases import counted
from sbrtf_cli.report import bottlenecks, roadmap, summary
from sbrtf_cli.report.corridor import curve_data
from sbrtf_cli.report.evaluation import Accuracy
from sbrtf_cli.report.measures import COLOURS, CURVES, HEAT, NEAR_STATION_MI, SHORTEST_BAR_MIN
from sbrtf_cli.report.packing import MISSING_CODE, pack

_SCRIPTS = ("text", "data", "charts", "table", "timespace", "station", "event", "lists", "map", "summaries", "main")
_SCRIPT_CONSTANTS: dict[str, Any] = {
    "colours": COLOURS,
    "heat": HEAT,
    "severities": SEVERITIES,
    "curveStyles": CURVES,
    "missingCode": MISSING_CODE,
    "nearStationMi": NEAR_STATION_MI,
    "shortestBarMin": SHORTEST_BAR_MIN,
}
_RULES = {
    "bottleneck_mph": bottlenecks.BOTTLENECK_MPH,
    "bottleneck_occupancy": bottlenecks.BOTTLENECK_OCCUPANCY_PCT / 100,
    "bottleneck_min": bottlenecks.BOTTLENECK_MIN,
    "least_coverage": LEAST_COVERAGE,
    "least_measured": LEAST_MEASURED,
    "unreliable": UNRELIABLE_LOTTR,
}


@cache
def plotting_library() -> tuple[str, str]:
    """Return plotly.js, packed to a third of its size, and its digest."""
    source = get_plotlyjs()
    return pack(source.encode()), _digest(source)


def pack_json(document: Any) -> str:
    return pack(to_json(document, indent=None).encode())


def render(
    corridors: Sequence[dict[str, Any]],
    accuracy: Accuracy | None,
    settings: dict[str, Any],
    price: dict[str, Any],
    units: Units,
) -> str:
    """Return the page's HTML. `corridors` are each one's `template_values`, with its packed `data` and `weeks`."""
    ranked = sorted(corridors, key=lambda each: (-(each["delay"] or 0), -len(each["events"])))
    views = [_with_summary(each, price) for each in ranked]
    overview = _with_summary(_overview(ranked, accuracy), price) if len(ranked) > 1 else None
    maps = {view["name"]: view["map"] for view in [*views, overview] if view}
    here = files(__package__)
    script = "\n".join((here / "scripts" / f"{name}.js").read_text(encoding="utf-8") for name in _SCRIPTS)
    library, library_digest = plotting_library()
    shared = _SCRIPT_CONSTANTS | {"units": asdict(units), "currency": price["currency"], "maps": maps}
    template = _environment(price, units).get_template("page.html")
    return template.render(
        corridors=views,
        overview=overview,
        settings=settings,
        shared=pack_json(shared | {"curves": curve_data(accuracy)}),
        style=(here / "templates" / "report.css").read_text(encoding="utf-8"),
        script=script,
        library=library,
        digests=[_digest(script), library_digest],
    )


def _with_summary(view: dict[str, Any], price: dict[str, Any]) -> dict[str, Any]:
    drawn = roadmap.map_data(view["roads"], view["events"], view["delay_unit"])
    return (
        view
        | summary.summarize(view["events"], view["incidents"], view["account"], price["per_vehicle_hour"])
        | {"map": drawn}
    )


def _digest(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def _overview(corridors: Sequence[dict[str, Any]], accuracy: Accuracy | None) -> dict[str, Any]:
    """Combine the corridors' template values into those of the overview."""
    delays = [each["delay"] for each in corridors if each["delay"] is not None]
    splits = [each["split"] for each in corridors if each["split"]]
    split: dict[str, Any] = {name: sum(each[name] for each in splits) for name in DELAY_PARTS}
    references = {each["reference_mph"] for each in splits}
    tables = ("events", "incidents", "reliability")
    joined = {name: pd.concat([each[name] for each in corridors], ignore_index=True) for name in tables}
    unit = corridors[0]["delay_unit"]
    alike = [each for each in corridors if each["delay_unit"] == unit]  # vehicle-hours and mile-hours do not add up
    return joined | {
        "name": "",
        "account": Account.pooled([each["account"] for each in corridors]),
        "months": summary.pooled_months([each["months"] for each in alike]),
        "trends": {name: trend for each in corridors for name, trend in each["trends"].items()},
        "roads": [road for each in alike for road in each["roads"]],
        "delay_unit": unit,
        "holidays": sorted({country for each in corridors for country in each["holidays"]}),
        "notes": wording.notes_once({each["name"]: each["notes"] for each in corridors}),
        "first": min(each["first"] for each in corridors),
        "last": max(each["last"] for each in corridors),
        "events": summary.worst_first(joined["events"]),
        "older_events": sum(each["older_events"] for each in corridors),
        "delay": sum(delays) if delays else None,
        "split": split | {"reference_mph": references.pop() if len(references) == 1 else None} if splits else None,
        "accuracy": accuracy,
        "unscored_because": corridors[0]["unscored_because"],
    }


def _or_dash(write: Callable[..., str]) -> Callable[..., str]:
    return lambda value, *options: "–" if pd.isna(value) else write(value, *options)


def _number(value: float, digits: int = 0) -> str:
    return f"{value:,.{digits}f}"


def _duration(minutes: float) -> str:
    hours, rest = divmod(round(minutes), 60)
    return f"{hours} h {rest:02d} min" if hours else f"{rest} min"


def _period(name: str) -> str:
    weekend, first, stop = PERIODS[name]
    return f"{'weekends' if weekend else 'weekdays'}, {first:02d}:00–{stop:02d}:00"


def _environment(price: dict[str, Any], units: Units) -> Environment:
    def converted(miles: float) -> float:
        return round(miles * units.factor, 3)  # as in the tables, so that 35.75 km is not a hair under or over

    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": _or_dash(_number),
        "percent": _or_dash(lambda share, digits=0: f"{share:.{digits}%}"),
        "day": lambda time: f"{time.day} {time:%b %Y}",
        "moment": lambda time: f"{time:%a} {time.day} {time:%b %Y, %H:%M}",
        "clock": lambda minutes: f"{minutes // 60:02d}:{minutes % 60:02d}",
        "duration": _duration,
        "counted": counted,
        "sentence": lambda text: text[:1].upper() + text[1:],
        "rows": lambda table: table.astype(object).where(table.notna(), None).to_dict("records"),
        "period": _period,
        "month": lambda month: pd.Period(month).strftime("%b %Y"),
        "distance": _or_dash(lambda miles: _number(converted(miles), 1)),
        "speed": _or_dash(lambda mph: _number(converted(mph))),
        "position": _or_dash(lambda postmile: f"{units.marker} {_number(converted(postmile), 1)}"),
        "rough": lambda row: wording.rough_figures(row, price["currency"]),
        "trend": lambda trend: wording.trend_sentence(trend, units),
    }
    environment.globals |= {
        "version": __version__,
        "reasons": REASONS,
        "rule": _RULES,
        "colours": COLOURS,
        "units": units,
    }
    environment.globals |= {
        "price": wording.price_sentence(price),
        "UNEXPLAINED": UNEXPLAINED,
        "NOT_LOGGED": NOT_LOGGED,
    }
    return environment
