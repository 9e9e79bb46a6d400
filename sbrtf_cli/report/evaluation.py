"""Each run's evaluation against the incident log: read from the saved one if that is current, or else computed."""

import json
import logging
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.evaluate import Filters, Log, Matches, Tolerances, curve, match_run, read_log, summarize
from sbrtf_cli.evaluate.folder import FORMAT_VERSION
from sbrtf_cli.matching.run_logs import NO_LOG, NO_STORE, CorridorLog, Logs
from sbrtf_cli.output import escape_formula
from sbrtf_cli.period import Period
from sbrtf_cli.runs import Run

logger = logging.getLogger(__name__)

_TEXT = ["incident", "closure", "event_id", "category", "description", "source", "corridor"]
_RECORD = ["incident", "start", "duration_min", "postmile", "end_postmile", "category", "description", "source"]
_MATCH_COLUMNS = ["status", "congested", "event_id", "time_to_detect_min"]
_COUNTS = ("recorded", "detected", "false_positives", "planned_events")
_UNREADABLE = "The store's incident log could not be read."
_NO_CLOSURES = "Without the store there are no lane closures, so their queues count as unexplained. Give --store DIR."
_OTHER_DATES = "The saved evaluation is of other dates. To score this period, give --store DIR."
_NO_OVERLAP = "The incident log covers none of these dates."


@dataclass(frozen=True)
class Accuracy:
    """The figures of `summarize`, and the curves of `curve` for "all" and "congested" incidents, where known."""

    figures: dict[str, Any]
    curves: dict[str, pd.DataFrame]

    @property
    def headline(self) -> dict[str, Any]:
        """The figures for the incidents that slowed traffic, or for all of them on a road with no speeds."""
        return self.figures["congested"] or self.figures

    @property
    def rows(self) -> list[tuple[str, dict[str, Any]]]:
        """The figures of all incidents, of those that slowed traffic, and of each category if there are several."""
        categories = sorted(self.figures["by_category"].items(), key=lambda item: -item[1]["recorded"])
        slowed = [("that slowed traffic", self.figures["congested"])] if self.figures["congested"] else []
        return [("all", self.figures), *slowed, *(categories if len(categories) > 1 else [])]


@dataclass(frozen=True)
class CorridorEvaluation:
    """One corridor's events beside its log, by the window match.

    `incidents` each have a `status`: detected, missed, unscored or closure. `outcomes` are by event id.
    """

    accuracy: Accuracy
    incidents: pd.DataFrame
    outcomes: pd.Series
    first_day: pd.Timestamp
    last_day: pd.Timestamp


class Evaluator:
    """Evaluates the runs of one report, one at a time, and then pools them."""

    def __init__(self, out: Path, run_ids: dict[str, Any], store: Path | None, period: Period) -> None:
        self._folder = folder_holding(out, "evaluation") / "evaluation"
        self._saved = _current_summary(self._folder, run_ids)
        self._corridors = set(run_ids)
        self._stores = Logs(store)
        self._logs: dict[str | None, Log | str] = {}  # by the store that a run names
        self._matches: list[Matches] = []
        self.settings = self._saved or {"tolerances": asdict(Tolerances()), "filters": asdict(Filters()), "dates": {}}
        dates = _narrowed(self.settings["dates"], period)
        self._same_dates = dates == self.settings["dates"]  # if not, the saved rules hold, but not the saved figures
        self.settings = self.settings | {"dates": dates}

    def evaluate(self, run: Run) -> CorridorEvaluation | str:
        """Return the run's evaluation, or a sentence that says why there is none."""
        corridor = run.grid.corridor
        log = self._log(run)
        saved = self._saved and self._saved["corridors"][corridor]
        if isinstance(log, str):
            if not (saved and saved["corridor_days"]):
                return log
            return self._from_saved(run, saved) if self._same_dates else _OTHER_DATES
        saved = saved if self._same_dates else None
        dates = self.settings["dates"]
        scored = log.for_dates(run.grid, dates.get("from"), dates.get("to"), bool(dates.get("all_dates")))
        rules = Tolerances(**self.settings["tolerances"]), Filters(**self.settings["filters"])
        matches = match_run(run, scored, *rules)
        figures = summarize([matches])
        if saved and any(saved[count] != figures[count] for count in _COUNTS):
            logger.warning("%s was evaluated against another log than the store now has. Evaluate it again.", corridor)
            return self._from_saved(run, saved) if saved["corridor_days"] else _NO_OVERLAP
        self._matches.append(matches)
        if not len(matches.days):
            return _NO_OVERLAP
        return _from_matches(run, matches, log, replace(_accuracy([matches]), figures=saved or figures))

    def pooled(self) -> Accuracy | None:
        """Return the accuracy over all corridors evaluated so far."""
        if self._saved and self._same_dates and set(self._saved["run_ids"]) == self._corridors:
            figures = self._saved["overall"] | {"by_category": self._saved["by_category"]}
            whole = len(self._matches) == len(self._corridors)
            return Accuracy(figures, _accuracy(self._matches).curves if whole else self._saved_curves())
        return _accuracy(self._matches) if any(len(each.days) for each in self._matches) else None

    def corridor_log(self, run: Run) -> CorridorLog:
        """Return the log that causes are taken from: the store's, or else the incidents in a saved evaluation."""
        log = self._log(run)
        if not isinstance(log, str) or log == NO_LOG:
            return self._stores.of(run)
        saved = self._saved and self._saved["corridors"][run.grid.corridor]
        if not (saved and saved["corridor_days"]):
            return CorridorLog.none(log)
        evaluation = self._from_saved(run, saved)
        missing = _NO_CLOSURES if evaluation.accuracy.figures["planned_events"] else ""
        days = pd.date_range(evaluation.first_day, evaluation.last_day)
        return CorridorLog.of(evaluation.incidents.assign(planned=False), days, missing)

    def _log(self, run: Run) -> Log | str:
        named = run.info.get("store")
        if named not in self._logs:
            try:
                self._logs[named] = self._read_log(run)
            except SbrtfError as error:
                logger.warning("The incident log cannot be read: %s", error)
                self._logs[named] = _UNREADABLE
        return self._logs[named]

    def _read_log(self, run: Run) -> Log | str:
        if not (opened := self._stores.store_of(run)):
            return NO_STORE
        store, whole = opened
        return NO_LOG if whole.records["planned"].all() else read_log(store, Filters(**self.settings["filters"]))

    def _saved_curves(self) -> dict[str, pd.DataFrame]:
        return {"all": pd.read_csv(self._folder / "curve.csv", encoding="utf-8")}

    def _from_saved(self, run: Run, figures: dict[str, Any]) -> CorridorEvaluation:
        """Read a corridor's evaluation from the saved files.

        They name only the best event of each incident, and hold one curve for all corridors.
        """
        matched, missed, left_out, false, planned = (
            _read_table(self._folder / f"{name}.csv", run.grid.corridor)
            for name in ("matched", "missed", "left_out", "false_positives", "planned")
        )
        incidents = _incidents_on_grid(
            run, matched.assign(status="detected"), missed.assign(status="missed"), _unscored(left_out)
        )
        first, last = pd.Timestamp(figures["from"]), pd.Timestamp(figures["to"])
        scored = (run.events["end"] > first) & (run.events["start"] < last + pd.Timedelta(days=1))
        outcomes = pd.Series("matched", run.events.loc[scored, "event_id"], object)
        outcomes[outcomes.index.isin(false["event_id"])] = "false_positive"
        outcomes[outcomes.index.isin(planned["event_id"])] = "planned"
        alone = len(self.settings["run_ids"]) == 1
        return CorridorEvaluation(
            Accuracy(figures, self._saved_curves() if alone else {}), incidents, outcomes, first, last
        )


def _narrowed(dates: dict[str, Any], period: Period) -> dict[str, Any]:
    """Narrow the dates to be scored, which are ISO text, to the period."""
    ends = {"from": (max, period.first), "to": (min, period.last)}
    return dates | {
        name: inner(filter(None, [f"{day:%Y-%m-%d}", dates.get(name)])) for name, (inner, day) in ends.items() if day
    }


def folder_holding(out: Path, results: str) -> Path:
    """Return the folder that holds `results` for `out`: its parent, if `out` is one corridor with none of its own."""
    return out.resolve().parent if (out / "run.json").is_file() and not (out / results).is_dir() else out


def _current_summary(folder: Path, run_ids: dict[str, Any]) -> dict[str, Any] | None:
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        current = summary["format_version"] <= FORMAT_VERSION and run_ids.items() <= summary["run_ids"].items()
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError, AttributeError):
        logger.warning("%s is damaged, so it is not used. Run `sbrtf evaluate` again.", folder / "summary.json")
        return None
    if not current:
        logger.info("%s does not belong to these runs, so it is not used.", folder)
    return summary if current else None


def _accuracy(matches: list[Matches]) -> Accuracy:
    figures = summarize(matches)
    curves = {"all": curve(matches)}
    if figures["congested"] and figures["congested"]["recorded"]:
        curves["congested"] = curve(matches, congested_only=True)
    return Accuracy(figures, curves)


def _from_matches(run: Run, matches: Matches, log: Log, accuracy: Accuracy) -> CorridorEvaluation:
    scored = matches.incidents if matches.has_speed else matches.incidents.drop(columns="congested")
    status = scored["score"].notna().map({True: "detected", False: "missed"})
    closures = log.records[log.records["planned"] & (log.records["corridor"] == matches.corridor)]
    parts = scored.assign(status=status), _unscored(matches.left_out), closures[_RECORD].assign(status="closure")
    return CorridorEvaluation(
        accuracy,
        _incidents_on_grid(run, *parts),
        matches.events.set_index("event_id")["outcome"],
        matches.days[0],
        matches.days[-1],
    )


def _unscored(left_out: pd.DataFrame) -> pd.DataFrame:
    return left_out[left_out["reason"] != "repeat"].reindex(columns=_RECORD).assign(status="unscored")


def _incidents_on_grid(run: Run, *parts: pd.DataFrame) -> pd.DataFrame:
    """Join tables of records, and keep those on the grid's dates, in time order."""
    table = pd.concat(
        [part.reindex(columns=_RECORD + _MATCH_COLUMNS).astype(object) for part in parts], ignore_index=True
    )
    numbers = dict.fromkeys(["duration_min", "postmile", "end_postmile", "time_to_detect_min"], float)
    table = table.astype(numbers | {"start": "datetime64[s]"})
    return on_grid(table, run)


def on_grid(table: pd.DataFrame, run: Run) -> pd.DataFrame:
    """Keep the records that have a position and fall on the grid's dates, in time order."""
    minutes = (table["start"] - run.grid.first_day).dt.total_seconds() / 60
    during = (minutes + table["duration_min"].fillna(0).clip(lower=0) >= 0) & (minutes < run.grid.shape[1] * 1440)
    return table[during & table["postmile"].notna()].sort_values("start", kind="stable", ignore_index=True)


def _read_table(path: Path, corridor: str) -> pd.DataFrame:
    try:
        table = pd.read_csv(
            path, dtype=dict.fromkeys(_TEXT, object), keep_default_na=False, na_values=[""], encoding="utf-8"
        )
        return table[table["corridor"] == corridor].map(_as_written)
    except (OSError, ValueError, KeyError) as error:
        raise SbrtfError(f"{path} is damaged ({error}). Evaluate again, or delete {path.parent}.") from error


def _as_written(value: Any) -> Any:
    """Remove the apostrophe that was added to keep a spreadsheet from running the text as a formula."""
    return (
        value[1:] if isinstance(value, str) and value.startswith("'") and escape_formula(value[1:]) == value else value
    )
