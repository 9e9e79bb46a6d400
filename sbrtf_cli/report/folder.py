"""`report`: from a folder of runs to report.html, and the figures and GeoJSON beside it."""

import logging
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from sbrtf_cli.errors import UsageError
from sbrtf_cli.impact.folder import saved_price
from sbrtf_cli.impact.units import units_named
from sbrtf_cli.output import read_parquet, to_json, write_text
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.replacing import together
from sbrtf_cli.report import page
from sbrtf_cli.report.corridor import CorridorReport, plot_data, template_values
from sbrtf_cli.report.evaluation import Evaluator, folder_holding
from sbrtf_cli.report.geojson import features
from sbrtf_cli.report.packing import pack_weeks
from sbrtf_cli.runs import find_runs, read_info, read_run

logger = logging.getLogger(__name__)

_FORMATS = ("png", "svg")
_PAGE_BYTES, _CORRIDOR_BYTES = 150_000, 40_000  # generous for the scripts and style, and for a corridor's words


def report(
    out: str | Path,
    *,
    store: str | Path | None = None,
    figures: Sequence[str] = (),
    week: date | str | None = None,
    station: str | None = None,
    geojson: bool = False,
    max_mb: float = 15,
    units: str = "us",
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write `out`/report.html, and return the paths written: `report`, `figures` and `geojson`, with `size_mb`.

    `figures` names formats, png or svg, in which to save the main figures too; `week` (any day in it) and `station`
    choose what they show. Weeks of readings are left out of the page, with a warning, to keep it under `max_mb`.
    `units` is us or metric. Costs are at the value of time that `impact` was last given for this run.
    """
    out, formats = Path(out), _formats(figures, week is not None or station is not None)
    if not max_mb > 0:
        raise UsageError(f"The size limit cannot be {max_mb:g} MB. Give a number above 0.")
    shown, price = units_named(units), saved_price(folder_holding(out, "impact"))
    infos = {folder: read_info(folder) for folder in find_runs(out)}
    day = _day(week, list(infos.values()))
    _check_station(station, list(infos))
    evaluator = Evaluator(
        out, {info["corridor"]: info.get("run_id") for info in infos.values()}, Path(store) if store else None
    )
    bytes_left = max_mb * 1e6 - len(page.plotting_library()[0]) - _PAGE_BYTES - _CORRIDOR_BYTES * len(infos)
    sizes = [_station_days(info) for info in infos.values()]
    path, map_path = out / "report.html", out / "events.geojson"
    pages, saved, placed = [], list[Path](), []
    with together():
        for done, folder in enumerate(infos):
            progress("Reporting", done, len(infos))
            corridor = CorridorReport.of(read_run(folder), evaluator, price["per_vehicle_hour"], shown)
            pages.append(_corridor_page(corridor, price["currency"], bytes_left * sizes[done] / sum(sizes[done:])))
            bytes_left -= len(pages[-1]["data"]) + sum(map(len, pages[-1]["weeks"].values()))
            placed += features(corridor) if geojson else []
            if formats:
                from sbrtf_cli.report.figures import save_figures  # Matplotlib is slow to import

                saved += save_figures(corridor, out / "figures", formats, day, station)
        write_text(path, page.render(pages, evaluator.pooled(), evaluator.settings, price, shown))
        if geojson:
            write_text(map_path, to_json({"type": "FeatureCollection", "features": placed}, indent=None))
    progress("Reporting", len(infos), len(infos))
    size_mb = round(path.stat().st_size / 1e6, 2)
    _warn_of_size(pages, size_mb, max_mb)
    return {"report": path, "size_mb": size_mb, "figures": saved, "geojson": map_path if geojson else None}


def _corridor_page(corridor: CorridorReport, currency: str, max_bytes: float) -> dict[str, Any]:
    data, order = page.pack_json(plot_data(corridor, currency)), corridor.weeks_by_priority()
    weeks = pack_weeks(corridor.run, corridor.measures, order, max_bytes - len(data))
    return template_values(corridor) | {"data": data, "weeks": weeks, "weeks_left_out": len(order) - len(weeks)}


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


def _day(week: date | str | None, infos: Sequence[dict[str, Any]]) -> pd.Timestamp | None:
    if week is None:
        return None
    try:
        day = pd.Timestamp(date.fromisoformat(week) if isinstance(week, str) else week).normalize()
    except ValueError:
        raise UsageError(f"Cannot read the date {week!r}. Write it as 2024-01-31.") from None
    first, last = min(info["data"]["from"] for info in infos), max(map(_last_day, infos))
    if not pd.Timestamp(first).to_period("W") <= day.to_period("W") <= pd.Timestamp(last).to_period("W"):
        raise UsageError(f"The run has no week with {day:%Y-%m-%d} in it. Choose a day from {first} to {last}.")
    return day


def _last_day(info: dict[str, Any]) -> str:
    """Return a run's last day. That of an `update` may be later than the last day of its expected.parquet."""
    return info.get("update", {}).get("recent", {}).get("to") or info["data"]["to"]


def _check_station(station: str | None, folders: Sequence[Path]) -> None:
    if station is None:
        return
    known = [name for folder in folders for name in read_parquet(folder / "stations.parquet")["station"]]
    if station not in known:
        more = f" and {len(known) - 12} more" if len(known) > 12 else ""
        raise UsageError(f"The run has no station {station!r}. It has {', '.join(known[:12])}{more}.")
