"""Everything that the report says of one corridor."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from sbrtf_cli.events.delay import split_delay
from sbrtf_cli.impact.corridor import Impact, assess
from sbrtf_cli.impact.traffic import run_weights
from sbrtf_cli.impact.units import Units
from sbrtf_cli.impact.wording import rough_figures
from sbrtf_cli.report import bottlenecks, delays, geometry, roadmap, summary
from sbrtf_cli.report.evaluation import Accuracy, CorridorEvaluation, Evaluator
from sbrtf_cli.report.measures import Measure, measures_of
from sbrtf_cli.runs import Run

_CURVE_POINTS = 400


@dataclass(frozen=True)
class CorridorReport:
    """The results that the report shows for one corridor.

    `run` holds only the events on its grid; `events` holds them all, worst first, with their causes.
    """

    run: Run
    events: pd.DataFrame
    impact: Impact
    evaluation: CorridorEvaluation | None
    unscored_because: str
    delays: delays.Delays
    typical: dict[str, bottlenecks.TypicalDay]
    units: Units
    measures: dict[str, Measure]

    @classmethod
    def of(cls, whole: Run, evaluator: Evaluator, value_of_time: float, units: Units) -> "CorridorReport":
        run = geometry.within_grid(whole)
        scored = evaluator.evaluate(run)
        evaluation, because = (None, scored) if isinstance(scored, str) else (scored, "")
        impact = assess(whole, evaluator.corridor_log(run, evaluation), value_of_time, run_weights(whole))
        events = summary.worst_first(_with_causes(whole.events, impact, evaluation))
        delay_sums, typical = delays.sum_delays(impact.traffic, units), bottlenecks.typical_days(run)
        return cls(run, events, impact, evaluation, because, delay_sums, typical, units, measures_of(run, units))

    @property
    def current(self) -> pd.DataFrame:
        """The events on the grid's dates, worst first."""
        return self.events[self.events["event_id"].isin(self.run.events["event_id"])]

    def weeks_by_priority(self) -> list[int]:
        """Order the weeks for showing: that of the worst event, then the newest, then the rest by falling delay."""
        grid = self.run.grid
        week = (np.arange(grid.shape[1]) + grid.first_day.day_of_week) // 7
        worst = [max((start - geometry.mondays(grid)[0]).days // 7, 0) for start in self.current["start"][:1]]
        rest = np.argsort(-np.bincount(week, self.delays.by_day), kind="stable")
        return list(dict.fromkeys(map(int, [*worst, week[-1], *rest])))

    def logged_weeks(self) -> list[int]:
        """Return the weeks that contain a scored date."""
        if not self.evaluation:
            return []
        origin, ends = geometry.mondays(self.run.grid)[0], (self.evaluation.first_day, self.evaluation.last_day)
        first, last = ((day - origin).days // 7 for day in ends)
        return list(range(first, last + 1))

    def busiest_station(self, week: int) -> int:
        """Return the station that spent longest in that week's events, or else the best observed."""
        grid = self.run.grid
        station, time = grid.locate(self.run.cells)
        inside = (time // grid.shape[2] + grid.first_day.day_of_week) // 7 == week
        return int(np.argmax(np.bincount(station[inside], minlength=grid.shape[0]) + grid.observed.mean(axis=(1, 2))))


def _with_causes(events: pd.DataFrame, impact: Impact, evaluation: CorridorEvaluation | None) -> pd.DataFrame:
    """Add the columns of `Impact.events`, and each event's `outcome` in the evaluation.

    The record that `update` notes for an event need not have begun it, and is kept as `nearby`.
    """
    events = events.reset_index(drop=True)
    # Earlier releases measured only the road affected, and did not mark an event as cut off.
    events["queued_mi"] = events.reindex(columns=["queued_mi"])["queued_mi"].fillna(events["max_queue_mi"])
    events["cut_off"] = events.reindex(columns=["cut_off"])["cut_off"].astype("boolean").fillna(False).astype(bool)
    noted = events.reindex(columns=["category", "description"]).astype("string").fillna("")
    nearby = (noted["category"] + ". " + noted["description"]).str.strip(". ")
    outcome = events["event_id"].map(evaluation.outcomes if evaluation else {}).astype(object).fillna("unscored")
    own = events.drop(columns=["incident", "category", "description"], errors="ignore")
    added = impact.events[[name for name in impact.events if name not in own]]
    added = added.assign(incident=added["incident"].where(added["incident"].notna(), added["closure"]))
    return own.join(added.drop(columns="closure")).assign(outcome=outcome, nearby=nearby.where(nearby != ""))


def template_values(corridor: CorridorReport) -> dict[str, Any]:
    """Return the values that the templates show for a corridor."""
    run, grid, current = corridor.run, corridor.run.grid, corridor.current
    stations, edges = _stations(corridor), geometry.bands(grid)[0]
    names = dict(zip(stations["station"], stations["label"], strict=True))
    impact, heads, last = corridor.impact, current["head_station"], stations["station"][stations["observed"] > 0][-1:]
    events = summary.with_kind_labels(current).assign(place=heads.map(names), at_end=heads.isin(last))
    incidents = impact.incidents[impact.incidents["start"] >= grid.first_day]
    apart = np.abs(incidents["postmile"].to_numpy(float)[:, None] - stations["postmile"].to_numpy(float))
    return {
        "name": grid.corridor,
        "info": run.info,
        "first": grid.days[0],
        "last": grid.days[-1],
        "miles": abs(edges[-1] - edges[0]),
        "travel": grid.travel,
        "measures": corridor.measures,
        "stations": stations.to_dict("records"),
        "events": events,
        "incidents": incidents.assign(
            corridor=grid.corridor,
            nearest_station=stations["label"].to_numpy()[apart.argmin(axis=1)],
            minute=(incidents["start"] - geometry.mondays(grid)[0]) // pd.Timedelta(minutes=1),
        ),
        "account": impact.account,
        "months": impact.months[impact.months["month"] >= f"{grid.first_day:%Y-%m}"],
        "trends": {grid.corridor: impact.trend},
        "reliability": impact.reliability[impact.reliability["trips"] > 0].assign(corridor=grid.corridor),
        "notes": impact.notes,
        "holidays": [run.info["settings"]["data"]["holidays"]],
        "roads": [roadmap.road_on_map(grid, stations)],
        "older_events": len(corridor.events) - len(current),
        "delay": float(current["delay_veh_h"].sum()) if impact.traffic.has_delay else None,
        "split": split_delay(impact.traffic.road, impact.traffic.cells, impact.traffic.options) or None,
        "delay_unit": corridor.delays.unit,
        "bottlenecks": bottlenecks.find_bottlenecks(run, corridor.typical),
        "day_types": list(corridor.typical),
        "accuracy": corridor.evaluation.accuracy if corridor.evaluation else None,
        "scored_days": (corridor.evaluation.first_day, corridor.evaluation.last_day) if corridor.evaluation else None,
        "unscored_because": corridor.unscored_because,
        "faults": run.faults.groupby("fault")["duration_min"].agg(spells="size", minutes="sum").to_dict("index"),
    }


def _stations(corridor: CorridorReport) -> pd.DataFrame:
    grid, faults = corridor.run.grid, corridor.run.faults
    weekdays_only = corridor.run.info.get("settings", {}).get("data", {}).get("days") == "weekdays"
    chosen = grid.days.day_of_week < (5 if weekdays_only else 7)
    days_observed = grid.observed.any(axis=2).sum(axis=1).clip(1)
    return grid.stations[["station", "postmile", "length_mi"]].assign(
        label=geometry.station_labels(grid),
        observed=grid.observed[:, chosen].mean(axis=(1, 2)).round(4),
        fault_hours=grid.stations["station"].map(faults.groupby("station")["duration_min"].sum() / 60).fillna(0),
        events=grid.stations["station"].map(corridor.current["head_station"].value_counts()).fillna(0),
        delay=corridor.delays.by_station,
        daily_density=(corridor.delays.density_by_station_and_hour.sum(axis=1) / days_observed).round(2),
    )


def plot_data(corridor: CorridorReport, currency: str) -> dict[str, Any]:
    """Return the data that the page's scripts draw. Times are minutes from `origin`, the first Monday."""
    run, grid, evaluation = corridor.run, corridor.run.grid, corridor.evaluation
    mondays, (edges, bands), measures = geometry.mondays(grid), geometry.bands(grid), corridor.measures
    lead, week = next(iter(measures)), corridor.weeks_by_priority()[0]
    events = corridor.events.assign(spans=corridor.events["event_id"].map(geometry.spans(run)).astype(object))
    return {
        "name": grid.corridor,
        "origin": mondays[0].date(),
        "firstDay": grid.first_day.day_of_week,
        "weekCount": len(mondays),
        "interval": grid.interval_min,
        "edges": edges,
        "bands": bands,
        "measures": {name: asdict(measure) for name, measure in measures.items()},
        "stations": _stations(corridor).to_dict("records"),
        "opening": {"week": week, "station": corridor.busiest_station(week)},
        "events": _in_minutes(
            summary.with_kind_labels(events).drop(columns="recovered_at"), mondays[0], "start", "end"
        ),
        "roles": [
            row | {"shown": rough_figures(row, currency)}
            for row in _in_minutes(corridor.impact.incidents, mondays[0], "start")
        ],
        "incidents": _in_minutes(evaluation.incidents.round({"postmile": 2}), mondays[0], "start")
        if evaluation
        else None,
        "loggedWeeks": corridor.logged_weeks(),
        "delays": asdict(corridor.delays),
        "typical": {
            label: (day[lead].astype(float) * measures[lead].factor).round() for label, day in corridor.typical.items()
        },
        "observed": (grid.observed.mean(axis=2) * 100).round().astype(int),
        "curves": curve_data(evaluation.accuracy if evaluation else None),
    }


def _in_minutes(table: pd.DataFrame, origin: pd.Timestamp, *columns: str) -> list[dict]:
    minutes = {name: (table[name] - origin).dt.total_seconds() / 60 for name in columns}
    return table.assign(**minutes).to_dict("records")


def curve_data(accuracy: Accuracy | None) -> dict[str, dict]:
    """Return each accuracy curve, thinned to the points that a screen can show."""
    thinned = {}
    for name, table in accuracy.curves.items() if accuracy else ():
        rows = np.linspace(0, len(table) - 1, min(len(table), _CURVE_POINTS)).round().astype(int)
        thinned[name] = table.iloc[rows].round(4).to_dict("list")
    return thinned
