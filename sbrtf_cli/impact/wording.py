"""Sentences and figures that the terminal and the report share."""

from typing import Any

import pandas as pd

from sbrtf_cli.impact.units import Units


def money(amount: float, value: dict[str, Any]) -> str:
    """Format a cost to three significant figures, since it is an estimate. `value` is from `price`."""
    return f"{value['currency']}{float(f'{amount:.3g}'):,.0f}"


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


def _rate(per_day: float) -> str:
    return f"{per_day:,.0f}" if per_day >= 10 else f"{per_day:.1f}"


def _months(months: list[str]) -> str:
    first, last = pd.Period(months[0]), pd.Period(months[-1])
    if first == last:
        return last.strftime("%B %Y")
    return f"{first.strftime('%B' if first.year == last.year else '%B %Y')}–{last.strftime('%B %Y')}"
