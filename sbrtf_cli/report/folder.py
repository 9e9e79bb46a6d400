"""`report`: from a folder of runs to report.html or the brief, and the figures and GeoJSON beside it."""

import logging
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from sbrtf_cli.errors import UsageError
from sbrtf_cli.impact.folder import saved_price
from sbrtf_cli.impact.scope import Scope
from sbrtf_cli.output import read_parquet, to_json, write_text
from sbrtf_cli.period import Period, read_day
from sbrtf_cli.phrases import first_few
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.replacing import together
from sbrtf_cli.report import overview, page
from sbrtf_cli.report.corridor import CorridorReport, plot_data, template_values
from sbrtf_cli.report.evaluation import Evaluator, folder_holding
from sbrtf_cli.report.geojson import features
from sbrtf_cli.report.packing import pack_weeks
from sbrtf_cli.report.tables import csv_tables
from sbrtf_cli.report.templating import Context
from sbrtf_cli.runs import find_runs, last_day_of, read_info, read_run
from sbrtf_cli.units import units_named

logger = logging.getLogger(__name__)

_FORMATS = ("png", "svg")
_GEOJSON = "events.geojson"
_PAGE_BYTES, _CORRIDOR_BYTES = 150_000, 50_000  # generous for the scripts and style, and for a corridor's words


def report(
    out: str | Path,
    *,
    store: str | Path | None = None,
    first_day: str | date | None = None,
    last_day: str | date | None = None,
    change_on: str | date | None = None,
    corrections: str | Path | None = None,
    brief: bool = False,
    file: str | Path | None = None,
    figures: Sequence[str] = (),
    week: date | str | None = None,
    station: str | None = None,
    geojson: bool = False,
    max_mb: float = 15,
    units: str = "us",
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write `out`/report.html, and return the paths written: `report`, `figures` and `geojson`, with `size_mb`.

    `brief` writes one printed page instead, as brief.html. `file` is another path for either. `first_day`, `last_day`,
    `change_on` and `corrections` are as in `impact`. `figures` names formats, png or svg, in which to save the main
    figures too; `week` (any day in it) and `station` choose what they show. Weeks of readings are left out of the page,
    with a warning, to keep it under `max_mb`. `units` is us or metric. Costs are at the value of time that `impact` was
    last given for this run.
    """
    out = Path(out)
    formats = _formats(figures, week is not None or station is not None)
    if not max_mb > 0:
        raise UsageError(f"The size limit cannot be {max_mb:g} MB. Give a number above 0.")
    shown = units_named(units)
    path = _page_path(out, file, brief)
    infos = {folder: read_info(folder) for folder in find_runs(out)}
    scope = Scope.of(out, first_day, last_day, change_on, corrections)
    day = _day(week, scope.period, list(infos.values()))
    _check_station(station, list(infos))
    price = saved_price(folder_holding(out, "impact"))
    value_of_time = price["per_vehicle_hour"]
    run_ids = {info["corridor"]: info.get("run_id") for info in infos.values()}
    evaluator = Evaluator(out, run_ids, Path(store) if store else None, scope.period)
    room = None if brief else _Room(max_mb, list(infos.values()))
    views = []
    outcomes = []
    saved: list[Path] = []
    placed = []
    with together():
        for done, folder in enumerate(infos):
            progress("Reporting", done, len(infos))
            corridor = CorridorReport.of(read_run(folder), evaluator, scope, value_of_time, shown)
            view = template_values(corridor, value_of_time)
            views.append(view | room.pack(corridor, view, price["currency"]) if room else view)
            outcomes.append(corridor.impact.corrections)
            placed += features(corridor) if geojson else []
            if formats:
                from sbrtf_cli.report.figures import save_figures  # Matplotlib is slow to import

                saved += save_figures(corridor, out / "figures", formats, day, station)
        context = Context(price, shown, scope.change_on, scope.corrections.outcomes(outcomes))
        write_text(path, _html(overview.ranked(views), evaluator, context, brief))
        if geojson:
            write_text(out / _GEOJSON, to_json({"type": "FeatureCollection", "features": placed}, indent=None))
        scope.corrections.remember()
    progress("Reporting", len(infos), len(infos))
    size_mb = round(path.stat().st_size / 1e6, 2)
    if room:
        _warn_of_size(views, size_mb, max_mb)
    return {
        "report": path,
        "size_mb": size_mb,
        "figures": saved,
        "geojson": out / _GEOJSON if geojson else None,
        "corrections": context.corrections.to_dict("records"),
    }


def _html(views: list[dict[str, Any]], evaluator: Evaluator, context: Context, brief: bool) -> str:
    value_of_time = context.price["per_vehicle_hour"]
    whole = overview.combine(views, evaluator.pooled(), value_of_time, context.units) if len(views) > 1 else None
    if not brief:
        return page.render(views, whole, evaluator.settings, context)
    from sbrtf_cli.report.brief import brief_values  # Matplotlib is slow to import

    view = whole or views[0]
    values = brief_values(view, value_of_time, context.units.factor)
    return context.render("brief.html", view=view, corridors=views, **values)


class _Room:
    """Shares the page's size limit between corridors, in proportion to their readings."""

    def __init__(self, max_mb: float, infos: Sequence[dict[str, Any]]) -> None:
        self._bytes = max_mb * 1e6 - len(page.plotting_library()[0]) - _PAGE_BYTES - _CORRIDOR_BYTES * len(infos)
        self._sizes = [_station_days(info) for info in infos]
        self._table_copies = min(len(infos), 2)  # the overview repeats the corridors' rows

    def pack(self, corridor: CorridorReport, view: dict[str, Any], currency: str) -> dict[str, Any]:
        """Return the next corridor's packed `data` and `tables`, and as many `weeks` of readings as fit."""
        data = page.pack_json(plot_data(corridor, currency))
        tables = page.pack_json(csv_tables(view, corridor.units, currency))
        fixed = len(data) + len(tables) * self._table_copies
        share = self._sizes[0] / sum(self._sizes)
        order = corridor.weeks_by_priority()
        weeks = pack_weeks(corridor.run, corridor.measures, order, self._bytes * share - fixed)
        self._bytes -= fixed + sum(map(len, weeks.values()))
        del self._sizes[0]
        return {"data": data, "tables": tables, "weeks": weeks, "weeks_left_out": len(order) - len(weeks)}


def _page_path(out: Path, file: str | Path | None, brief: bool) -> Path:
    """Return where the page goes. Only a web page's name is taken, so that a slip cannot overwrite a run's table."""
    name = "brief.html" if brief else "report.html"
    path = out / name if file is None else Path(file)
    if path.is_dir():
        raise UsageError(f"{path} is a folder. Give --out a file's name, such as {path / name}.")
    if path.suffix.lower() not in (".html", ".htm"):
        advice = " For a PDF, print it from a browser." if path.suffix.lower() == ".pdf" else ""
        raise UsageError(f"The report is a web page, so the name given to --out must end in .html.{advice}")
    return path


def _warn_of_size(pages: Sequence[dict[str, Any]], size_mb: float, max_mb: float) -> None:
    remedy = "Raise --max-mb, or report on one corridor's folder."
    if left_out := sum(each["weeks_left_out"] for each in pages):
        logger.warning(
            "To save room, the plots leave out the readings of %d of %d weeks; every event is still listed. %s",
            *(left_out, left_out + sum(len(each["weeks"]) for each in pages), remedy),
        )
    if size_mb > max_mb:
        logger.warning("The report takes %.1f MB, since each corridor keeps its events and one week.", size_mb)


def _station_days(info: dict[str, Any]) -> int:
    data = info["data"]
    return data["stations"] * ((pd.Timestamp(data["to"]) - pd.Timestamp(data["from"])).days + 1)


def _formats(figures: Sequence[str], needed: bool) -> list[str]:
    given = [figures] if isinstance(figures, str) else figures
    formats = list(dict.fromkeys(name.strip().lower() for names in given for name in names.split(",")))
    if unknown := [name for name in formats if name not in _FORMATS]:
        raise UsageError(f"Figures cannot be saved as {unknown[0]!r}. Choose png or svg.")
    if needed and not formats:
        raise UsageError("--week and --station choose what saved figures show. Add --figures png or --figures svg.")
    return formats


def _day(week: date | str | None, period: Period, infos: Sequence[dict[str, Any]]) -> pd.Timestamp | None:
    if week is None:
        return None
    day = read_day(week)
    span = min(info["data"]["from"] for info in infos), max(map(last_day_of, infos))
    first, last = period.within(*map(pd.Timestamp, span))
    if not first.to_period("W") <= day.to_period("W") <= last.to_period("W"):
        raise UsageError(
            f"The report has no week with {day:%Y-%m-%d} in it. Choose a day from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
        )
    return day


def _check_station(station: str | None, folders: Sequence[Path]) -> None:
    if station is None:
        return
    known = [name for folder in folders for name in read_parquet(folder / "stations.parquet")["station"]]
    if station not in known:
        raise UsageError(f"The run has no station {station!r}. It has {first_few(known, 12)}.")
