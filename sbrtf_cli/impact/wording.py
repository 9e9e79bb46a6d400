"""Sentences and figures that the terminal and the report share."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import pandas as pd

from sbrtf_cli.impact.change import FIGURES
from sbrtf_cli.impact.cost import PRICED
from sbrtf_cli.phrases import counted
from sbrtf_cli.units import Units


def rough(figure: float, low: float, high: float, currency: str = "") -> tuple[str, str]:
    """Format an estimate and its range, with no digit that the range makes meaningless, and three at most."""
    if math.isnan(figure):
        return "–", ""
    if math.isnan(high):
        return f"{currency}{figure:,.0f}", ""
    precision = max((high - low) / 4, figure / 100)

    def rounded(amount: float) -> str:
        step = 10 ** math.floor(math.log10(max(min(precision, amount), 1)))
        return f"{currency}{math.floor(amount / step + 0.5) * step:,}"

    middle, lowest, highest = map(rounded, (figure, low, high))
    return middle, "" if lowest == highest else f"{lowest}–{highest.removeprefix(currency)}"


def rough_figures(row: Mapping[str, Any], currency: str) -> dict[str, str]:
    """Return a row's `delay` and `cost` as text, with the `delay_range` and `cost_range`."""

    figure = {name: math.nan if row[name] is None else row[name] for name in PRICED}
    delay = rough(figure["delay_veh_h"], figure["delay_low_veh_h"], figure["delay_high_veh_h"])
    cost = rough(figure["cost"], figure["cost_low"], figure["cost_high"], currency)
    return dict(zip(("delay", "delay_range", "cost", "cost_range"), (*delay, *cost), strict=True))


def chance_sentence(charged: Mapping[str, Any]) -> str:
    """Say how much of the incidents' `delay_veh_h` would be charged `by_chance_veh_h`; nothing if none is charged."""
    if not (charged["delay_veh_h"] or 0) > 0:
        return ""
    share = charged["by_chance_veh_h"] / charged["delay_veh_h"]
    amount = f"about {share:.0%}" if share >= 0.01 else "under 1%"
    return f"Moved to similar times when nothing was logged, the incidents would be charged {amount} as much by chance."


def price_sentence(value: dict[str, Any]) -> str:
    rate = f"Costs are at {value['currency']}{value['per_vehicle_hour']:,g} a vehicle-hour"
    return f"{rate} ({value['source']})." if value["source"] else f"{rate}, as given with --value-of-time."


def notes_once(by_corridor: dict[str, list[str]]) -> list[str]:
    """Give each note once, after the corridors that it concerns unless that is all of them."""
    concerned: dict[str, list[str]] = {}
    for corridor, notes in by_corridor.items():
        for note in notes:
            concerned.setdefault(note, []).append(corridor)
    return [note if len(on) == len(by_corridor) else f"{', '.join(on)}: {note}" for note, on in concerned.items()]


def trend_sentence(trend: dict[str, Any] | None, units: Units) -> str:
    if not trend:
        return "There is no trend to give: that takes two complete months."
    earlier, later = trend["earlier"], trend["later"]
    has_delay = trend["measure"] == "non_recurrent_veh_h"
    what, unit, factor = (
        ("Non-recurrent delay", "vehicle", 1) if has_delay else ("Queueing", units.length, units.factor)
    )
    then, now = (_rate(half["per_day"] * factor) for half in (earlier, later))
    figures = f"from {then} {unit}-hours a day in {_months(earlier['months'])} to {now} in {_months(later['months'])}"
    if trend["clear"]:
        return f"{what} {'rose' if later['per_day'] > earlier['per_day'] else 'fell'} {figures}."
    return f"There is no clear trend: {what.lower()} went {figures}, which is within its swing from week to week."


def change_figures(row: Mapping[str, Any]) -> dict[str, str]:
    """Return a row of change.csv as text: `before`, `after`, the `range` of the change, and the `verdict`."""
    known = {name: row[name] for name in FIGURES if pd.notna(row[name])}
    largest = max(abs(known.get("before", 0)), abs(known.get("after", 0)))
    digits = 2 if largest < 2 else 1 if largest < 100 else 0
    text = {name: f"{known[name]:,.{digits}f}" if name in known else "–" for name in ("before", "after")}
    if "change_low" not in known:
        return text | {"range": "–", "verdict": "too few days"}
    ends = (f"{known[name]:+,.{digits}f}" for name in ("change_low", "change_high"))
    verdict = "could be noise" if not row["clear"] else "rose" if row["after"] > row["before"] else "fell"
    return text | {"range": " to ".join(ends), "verdict": verdict}


def measure_label(row: Mapping[str, Any]) -> str:
    """Name the measure in a row of change.csv, with its unit unless it is a count or a ratio."""
    return row["measure"] if row["unit"] in ("incidents", "ratio") else f"{row['measure']} ({row['unit']})"


def change_sentence(rows: Sequence[Mapping[str, Any]], change_on: date | str) -> str:
    """Say which of these rows of change.csv are clear, and what the comparison does not allow for."""
    several = len({row.get("corridor") for row in rows}) > 1
    clear = [
        f"{row['measure']} {change_figures(row)['verdict']}" + (f" on {row['corridor']}" if several else "")
        for row in rows
        if row["clear"]
    ]
    found = f"{'; '.join(clear)}. Any other difference" if clear else "nothing changed clearly: every difference"
    return (
        f"From {pd.Timestamp(change_on):%Y-%m-%d}, {found} could be noise. "
        "Seasons are not allowed for, so even a clear change may be the time of year."
    )


def corrections_sentence(rows: Sequence[Mapping[str, Any]]) -> str:
    """Say how many of the rows of `Corrections.outcomes` were applied; nothing if there are none."""
    applied = sum(row["applied"] for row in rows)
    return f"Applied {applied:,} of {counted(len(rows), 'correction')}." if rows else ""


def _rate(per_day: float) -> str:
    return f"{per_day:,.0f}" if per_day >= 10 else f"{per_day:.1f}"


def _months(months: list[str]) -> str:
    first, last = pd.Period(months[0]), pd.Period(months[-1])
    if first == last:
        return last.strftime("%B %Y")
    return f"{first.strftime('%B' if first.year == last.year else '%B %Y')}–{last.strftime('%B %Y')}"
