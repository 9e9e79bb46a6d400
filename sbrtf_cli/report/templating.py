"""Filling the templates: the filters that write figures and dates, and what every template may read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd
from jinja2 import BytecodeCache, Environment, PackageLoader, StrictUndefined
from jinja2.bccache import Bucket

from sbrtf_cli import __version__
from sbrtf_cli.evaluate.matching import REASONS
from sbrtf_cli.impact import wording
from sbrtf_cli.impact.causes import NOT_LOGGED, UNEXPLAINED
from sbrtf_cli.impact.change import in_units
from sbrtf_cli.impact.months import LEAST_COVERAGE
from sbrtf_cli.impact.reliability import LEAST_MEASURED, PERIODS, UNRELIABLE_LOTTR, is_unreliable
from sbrtf_cli.phrases import counted, first_few
from sbrtf_cli.report import bottlenecks
from sbrtf_cli.report.measures import COLOURS
from sbrtf_cli.report.review import COSTLY_EVENTS
from sbrtf_cli.report.summary import CAUSE_MEANINGS
from sbrtf_cli.units import Units

_RULES = {
    "bottleneck_mph": bottlenecks.BOTTLENECK_MPH,
    "bottleneck_occupancy": bottlenecks.BOTTLENECK_OCCUPANCY_PCT / 100,
    "bottleneck_min": bottlenecks.BOTTLENECK_MIN,
    "bottleneck_days": bottlenecks.BOTTLENECK_DAYS,
    "costly_events": COSTLY_EVENTS,
    "least_coverage": LEAST_COVERAGE,
    "least_measured": LEAST_MEASURED,
    "unreliable": UNRELIABLE_LOTTR,
}


class _Compiled(BytecodeCache):
    """Keeps the compiled templates for a process's later reports, since compiling is a third of a small one's time."""

    _code: ClassVar[dict[str, bytes]] = {}

    def load_bytecode(self, bucket: Bucket) -> None:
        bucket.bytecode_from_string(self._code.get(bucket.key, b""))

    def dump_bytecode(self, bucket: Bucket) -> None:
        self._code[bucket.key] = bucket.bytecode_to_string()


@dataclass(frozen=True)
class Context:
    """What holds for all of a report's corridors. `corrections` is the table of `Corrections.outcomes`."""

    price: dict[str, Any]
    units: Units
    change_on: pd.Timestamp | None
    corrections: pd.DataFrame

    def render(self, template: str, **values: Any) -> str:
        environment = Environment(
            loader=PackageLoader(__package__),
            bytecode_cache=_Compiled(),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters |= self._filters()
        environment.tests |= {"unreliable": is_unreliable}
        environment.globals |= {
            "version": __version__,
            "reasons": REASONS,
            "meanings": CAUSE_MEANINGS,
            "rule": _RULES,
            "colours": COLOURS,
            "units": self.units,
            "price": wording.price_sentence(self.price),
            "change_on": self.change_on,
            "corrections": self.corrections,
            "UNEXPLAINED": UNEXPLAINED,
            "NOT_LOGGED": NOT_LOGGED,
        }
        return environment.get_template(template).render(**values)

    def _filters(self) -> dict[str, Callable]:
        units = self.units

        def converted(miles: float) -> float:
            return round(miles * units.factor, 3)  # as in the tables, so that 35.75 km is not a hair under or over

        return {
            "number": _or_dash(_number),
            "percent": _or_dash(lambda share, digits=0: f"{share:.{digits}%}"),
            "day": lambda time: f"{time.day} {time:%b %Y}",
            "moment": lambda time: f"{time:%a} {time.day} {time:%b %Y, %H:%M}",
            "duration": _duration,
            "counted": lambda count, noun: counted(int(count), noun),
            "first_few": first_few,
            "sentence": lambda text: text[:1].upper() + text[1:],
            "rows": lambda table: table.astype(object).where(table.notna(), None).to_dict("records"),
            "period": _period,
            "month": lambda month: pd.Period(month).strftime("%b %Y"),
            "distance": _or_dash(lambda miles: _number(converted(miles), 1)),
            "speed": _or_dash(lambda mph: _number(converted(mph))),
            "position": _or_dash(lambda postmile: f"{units.marker} {_number(converted(postmile), 1)}"),
            "rough": lambda row: wording.rough_figures(row, self.price["currency"]),
            "trend": lambda trend: wording.trend_sentence(trend, units),
            "change_figures": wording.change_figures,
            "change_sentence": wording.change_sentence,
            "in_units": lambda change: in_units(change, units),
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
