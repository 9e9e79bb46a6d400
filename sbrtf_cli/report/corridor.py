"""Everything that the report says of one corridor."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sbrtf_cli.impact.corridor import Impact, assess
from sbrtf_cli.impact.scope import Scope
from sbrtf_cli.impact.traffic import run_weights
from sbrtf_cli.impact.wording import rough_figures
from sbrtf_cli.period import Period
from sbrtf_cli.report import bottlenecks, delays, geometry, roadmap, summary
from sbrtf_cli.report.evaluation import Accuracy, CorridorEvaluation, Evaluator, on_grid
from sbrtf_cli.report.measures import Measure, measures_of
from sbrtf_cli.runs import Run
from sbrtf_cli.units import Units

_CURVE_POINTS = 400


@dataclass(frozen=True)
class CorridorReport:
    """The results that the report shows for one corridor.

    `run` holds the period's days and the events on them. `events` also has those from before the readings, and is
    worst first, with causes. `rejected` has those that a person found not to be real.
    """

    run: Run
    period: Period
    events: pd.DataFrame
    rejected: pd.DataFrame
    impact: Impact
    evaluation: CorridorEvaluation | None
    unscored_because: str
    delays: delays.Delays
    typical: dict[str, bottlenecks.TypicalDay]
    units: Units
    measures: dict[str, Measure]

    @classmethod
    def of(cls, whole: Run, evaluator: Evaluator, scope: Scope, value_of_time: float, units: Units) -> "CorridorReport":
        with_readings = geometry.within_grid(whole)
        run = geometry.within_period(whole, scope.period)
        scored = evaluator.evaluate(with_readings)
        evaluation = None if isinstance(scored, str) else replace(scored, incidents=on_grid(scored.incidents, run))
        impact = assess(whole, evaluator.corridor_log(with_readings), value_of_time, run_weights(whole), scope)
        return cls(
            run=run,
            period=scope.period,
            events=summary.worst_first(_described(whole, impact.events, evaluation)),
            rejected=_described(whole, impact.rejected, evaluation),
            impact=impact,
            evaluation=evaluation,
            unscored_because=scored if isinstance(scored, str) else "",
            delays=delays.sum_delays(impact.traffic, run.grid.days, units),
            typical=bottlenecks.typical_days(run, scope.period),
            units=units,
            measures=measures_of(run, units),
        )

    @property
    def drawn(self) -> pd.DataFrame:
        """The events that have readings, worst first."""
        return self.events[self.events["event_id"].isin(self.run.events["event_id"])]

    @property
    def cells(self) -> pd.DataFrame:
        """The cells of the events that are real."""
        return self.run.cells[self.run.cells["event_id"].isin(self.events["event_id"])]

    @property
    def days(self) -> pd.DatetimeIndex:
        """The days of the period on the grid."""
        return self.run.grid.days[self.period.holds(self.run.grid.days)]

    def weeks_by_priority(self) -> list[int]:
        """Order the weeks for showing: that of the worst event, then the newest, then the rest by falling delay."""
        grid = self.run.grid
        week = (np.arange(grid.shape[1]) + grid.first_day.day_of_week) // 7
        worst = [max((start - geometry.mondays(grid)[0]).days // 7, 0) for start in self.drawn["start"][:1]]
        rest = np.argsort(-np.bincount(week, self.delays.by_day), kind="stable")
        return list(dict.fromkeys(map(int, [*worst, week[-1], *rest])))

    def logged_weeks(self) -> list[int]:
        """Return the weeks that contain a scored date."""
        if not self.evaluation:
            return []
        origin = geometry.mondays(self.run.grid)[0]
        ends = (self.evaluation.first_day, self.evaluation.last_day)
        first, last = ((day - origin).days // 7 for day in ends)
        return list(range(first, last + 1))

    def busiest_station(self, week: int) -> int:
        """Return the station that spent longest in that week's events, or else the best observed."""
        grid = self.run.grid
        station, time = grid.locate(self.cells)
        inside = (time // grid.shape[2] + grid.first_day.day_of_week) // 7 == week
        return int(np.argmax(np.bincount(station[inside], minlength=grid.shape[0]) + grid.observed.mean(axis=(1, 2))))


def _described(run: Run, assessed: pd.DataFrame, evaluation: CorridorEvaluation | None) -> pd.DataFrame:
    """Join a table of `Impact`'s events to the run's columns, and add each event's `outcome` in the evaluation.

    The record that `update` notes for an event need not have begun it, and is kept as `nearby`.
    """
    assessed = assessed.reset_index(drop=True)
    events = run.events.set_index("event_id").loc[assessed["event_id"]].reset_index()
    events["incident_probability"] = events.get("incident_probability", np.nan)
    noted = events.reindex(columns=["category", "description"]).astype("string").fillna("")
    nearby = (noted["category"] + ". " + noted["description"]).str.strip(". ")
    outcome = events["event_id"].map(evaluation.outcomes if evaluation else {}).astype(object).fillna("unscored")
    own = events.drop(columns=["incident", "category", "description"], errors="ignore")
    added = assessed[[name for name in assessed if name not in own]]
    added = added.assign(incident=added["incident"].where(added["incident"].notna(), added["closure"]))
    return own.join(added.drop(columns="closure")).assign(outcome=outcome, nearby=nearby.where(nearby != ""))


def template_values(corridor: CorridorReport, value_of_time: float) -> dict[str, Any]:
    """Return the values that the templates show for a corridor."""
    run = corridor.run
    impact = corridor.impact
    evaluation = corridor.evaluation
    grid = run.grid
    stations = _stations(corridor)
    edges = geometry.bands(grid)[0]
    listed = _listed(corridor, stations)
    apart = np.abs(impact.incidents["postmile"].to_numpy(float)[:, None] - stations["postmile"].to_numpy(float))
    view = {
        "name": grid.corridor,
        "info": run.info,
        "first": min([corridor.days[0], *corridor.events["start"].dt.normalize()]),
        "last": corridor.days[-1],
        "miles": abs(edges[-1] - edges[0]),
        "travel": grid.travel,
        "measures": corridor.measures,
        "stations": stations.to_dict("records"),
        "observed_share": round(float(stations["observed"].mean()), 4),
        "events": listed[~listed["rejected"]],
        "unmatched": listed[listed["outcome"] == "false_positive"],
        "missed": evaluation.incidents.query("status == 'missed'") if evaluation else pd.DataFrame(),
        "incidents": impact.incidents.assign(
            corridor=grid.corridor,
            nearest_station=stations["label"].to_numpy()[apart.argmin(axis=1)],
            minute=(impact.incidents["start"] - geometry.mondays(grid)[0]) // pd.Timedelta(minutes=1),
        ),
        "account": impact.account,
        "daily": impact.daily[["observed", "observed_share"]].reset_index(names="day"),
        "months": impact.months,
        "trends": {grid.corridor: impact.trend},
        "change": None if impact.change is None else impact.change.assign(corridor=grid.corridor),
        "reliability": impact.reliability[impact.reliability["trips"] > 0].assign(corridor=grid.corridor),
        "notes": impact.notes,
        "holidays": [run.info["settings"]["data"]["holidays"]],
        "roads": [roadmap.road_on_map(grid, stations)],
        "older_events": len(corridor.events) - len(corridor.drawn),
        "delay": float(impact.account.parts["delay_veh_h"].sum()) if impact.traffic.has_delay else None,
        "split": impact.split,
        "delay_unit": corridor.delays.unit,
        "bottlenecks": bottlenecks.find_bottlenecks(run, corridor.period, corridor.typical),
        "day_types": list(corridor.typical),
        "accuracy": evaluation.accuracy if evaluation else None,
        "scored_days": (evaluation.first_day, evaluation.last_day) if evaluation else None,
        "unscored_because": corridor.unscored_because,
        "faults": run.faults.groupby("fault")["duration_min"].agg(spells="size", minutes="sum").to_dict("index"),
    }
    return summary.with_summary(view, value_of_time)


def _listed(corridor: CorridorReport, stations: pd.DataFrame) -> pd.DataFrame:
    """Return the events and then the `rejected` ones, with the `place` of each head and whether that is `at_end`."""
    events = corridor.events.assign(rejected=False)
    if len(corridor.rejected):
        events = pd.concat(
            [events, corridor.rejected.assign(rejected=True).dropna(axis=1, how="all")], ignore_index=True
        )
    heads = events["head_station"].astype(object)
    return summary.with_kind_labels(events).assign(
        place=heads.map(stations.set_index("station")["label"]).astype(object).where(pd.notna, heads),
        at_end=heads.isin(stations["station"][stations["observed"] > 0][-1:]),
    )


def _stations(corridor: CorridorReport) -> pd.DataFrame:
    grid = corridor.run.grid
    faults = corridor.run.faults
    weekdays_only = corridor.run.info.get("settings", {}).get("data", {}).get("days") == "weekdays"
    observed = grid.observed[:, corridor.period.holds(grid.days) & ~(grid.weekend & weekdays_only)]
    days_observed = observed.any(axis=2).sum(axis=1).clip(1)
    return grid.stations[["station", "postmile", "length_mi"]].assign(
        label=geometry.station_labels(grid),
        observed=observed.sum(axis=(1, 2)) / max(observed[0].size, 1),
        fault_hours=grid.stations["station"].map(faults.groupby("station")["duration_min"].sum() / 60).fillna(0),
        events=grid.stations["station"].map(corridor.events["head_station"].value_counts()).fillna(0).astype(int),
        delay=corridor.delays.by_station,
        daily_density=(corridor.delays.density_by_station_and_hour.sum(axis=1) / days_observed).round(2),
    )


def plot_data(corridor: CorridorReport, currency: str) -> dict[str, Any]:
    """Return the data that the page's scripts draw. Times are minutes from `origin`, the first Monday."""
    run = corridor.run
    grid = corridor.run.grid
    evaluation = corridor.evaluation
    mondays = geometry.mondays(grid)
    edges, bands = geometry.bands(grid)
    measures = corridor.measures
    lead = next(iter(measures))
    week = corridor.weeks_by_priority()[0]
    stations = _stations(corridor)
    events = _listed(corridor, stations).drop(columns=["recovered_at", "at_end"])
    events["spans"] = events["event_id"].map(geometry.spans(run)).astype(object)
    return {
        "name": grid.corridor,
        "origin": mondays[0].date(),
        "firstDay": grid.first_day.day_of_week,
        "weekCount": len(mondays),
        "interval": grid.interval_min,
        "edges": edges,
        "bands": bands,
        "measures": {name: asdict(measure) for name, measure in measures.items()},
        "stations": stations.to_dict("records"),
        "opening": {"week": week, "station": corridor.busiest_station(week)},
        "events": _in_minutes(events, mondays[0], "start", "end"),
        "roles": [
            row | {"shown": rough_figures(row, currency)}
            for row in _in_minutes(corridor.impact.incidents, mondays[0], "start")
        ],
        "incidents": _in_minutes(evaluation.incidents, mondays[0], "start") if evaluation else None,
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
