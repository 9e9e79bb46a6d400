"""The main figures as PNG or SVG files, sized for the width of a paper's page."""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from sbrtf_cli.output import printable
from sbrtf_cli.replacing import atomic
from sbrtf_cli.report import geometry
from sbrtf_cli.report.corridor import CorridorReport
from sbrtf_cli.report.measures import COLOURS, CURVES, HEAT, NEAR_STATION_MI, SHORTEST_BAR_MIN

logger = logging.getLogger(__name__)

_STYLE = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,
    "svg.fonttype": "none",
}
_WIDTH_IN, _DPI = 7.2, 300
_MARKERS = {"detected": ("D", "detected"), "missed": ("X", "missed"), "unscored": ("o", "not scored")}


def save_figures(
    corridor: CorridorReport, folder: Path, formats: Sequence[str], day: pd.Timestamp | None, station: str | None
) -> list[Path]:
    """Save a corridor's figures, and return their paths.

    By default they show the week with the worst event, and the station that its events touch most.
    """
    grid = corridor.run.grid
    paths = []
    mondays = geometry.mondays(grid)
    ids = list(grid.stations["station"])
    week = corridor.weeks_by_priority()[0]
    if day is not None and 0 <= (asked := (day - mondays[0]).days // 7) < len(mondays):
        week = asked
    elif day is not None:
        logger.warning("%s does not cover %s; its figures show another week.", grid.corridor, day.date())
    row = ids.index(station) if station in ids else corridor.busiest_station(week)
    with mpl.rc_context(_STYLE):  # type: ignore[arg-type]
        for name, figure in _figures(corridor, week, row):
            for suffix in formats:
                paths.append(folder / f"{grid.corridor}-{name}.{suffix}")
                with atomic(paths[-1]) as temporary:
                    figure.savefig(temporary, format=suffix, dpi=_DPI)
    return paths


def _figures(corridor: CorridorReport, week: int, station: int) -> Iterator[tuple[str, Figure]]:
    yield "time-space", _time_space(corridor, week)
    yield "station-week", _station_week(corridor, week, station)
    if corridor.typical:
        yield "normal-day", _normal_day(corridor)
    if len(corridor.drawn):
        yield "delay", _delay(corridor)
    if corridor.evaluation and corridor.evaluation.accuracy.curves and corridor.evaluation.accuracy.figures["recorded"]:
        yield "accuracy", _accuracy(corridor.run.grid.corridor, corridor.evaluation.accuracy.curves)


def _figure(height_in: float) -> Figure:
    return Figure(figsize=(_WIDTH_IN, height_in), layout="constrained")


def _bands(corridor: CorridorReport) -> tuple[NDArray, list[int]]:
    edges, bands = geometry.bands(corridor.run.grid)
    return np.array(edges) * corridor.units.factor, bands


def _road_heatmap(
    corridor: CorridorReport, cells: NDArray, span: float, ramp: Sequence[str], top: float, label: str
) -> Axes:
    """Plot (station, time) values over `span` units of time, with traffic running upwards."""
    figure = _figure(3.6)
    edges, bands = _bands(corridor)
    axes = figure.subplots()
    colours = LinearSegmentedColormap.from_list("", list(ramp))
    rows = np.where(np.array(bands)[:, None] < 0, np.nan, cells[bands])
    times = np.linspace(0, span, cells.shape[1] + 1)
    mesh = axes.pcolormesh(times, edges, rows, cmap=colours, vmin=0, vmax=top, rasterized=True)
    axes.set(facecolor=COLOURS["missing"], xlim=(0, span), ylim=(edges[0], edges[-1]))
    axes.set_ylabel(f"{corridor.units.position}; direction of travel →")
    figure.colorbar(mesh, label=label, pad=0.015, aspect=30)
    if span == 24:
        axes.set_xticks(range(0, 25, 3), [f"{hour:02d}:00" for hour in range(0, 25, 3)])
        axes.set_xlabel("Time of day")
    return axes


def _label_days(axes: Axes, monday: pd.Timestamp) -> None:
    axes.set_xticks(range(8), [""] * 8)
    axes.set_xticks(np.arange(7) + 0.5, [f"{day:%a} {day.day}" for day in pd.date_range(monday, periods=7)], minor=True)
    axes.tick_params(axis="x", which="minor", length=0)
    axes.set_xlim(0, 7)


def _week_parts(corridor: CorridorReport, week: int) -> tuple[pd.Timestamp, NDArray[np.bool_], pd.DataFrame]:
    """Return the week's Monday, its event cells as (station, time), and its incidents with their `day` in it."""
    grid = corridor.run.grid
    flagged = np.zeros((grid.shape[0], len(grid.times)), np.float32)
    flagged[grid.locate(corridor.cells)] = 1
    monday = geometry.mondays(grid)[week]
    incidents = pd.DataFrame(columns=["day", "postmile", "duration_min", "status"])
    if corridor.evaluation:
        incidents = corridor.evaluation.incidents
        incidents = incidents.assign(day=(incidents["start"] - monday) / pd.Timedelta(days=1))
        incidents = incidents[incidents["day"].between(0, 7) & (incidents["status"] != "closure")]
    return monday, geometry.week_of(grid, flagged.reshape(grid.shape), week) == 1, incidents


def _outlines(corridor: CorridorReport, flagged: NDArray[np.bool_]) -> list:
    edges, bands = _bands(corridor)
    inside = np.pad(flagged[bands] & (np.array(bands)[:, None] >= 0), 1)
    step = 7 / flagged.shape[1]
    across = [[(t * step, edges[b]), ((t + 1) * step, edges[b])] for b, t in np.argwhere(np.diff(inside[:, 1:-1].T).T)]
    return across + [[(t * step, edges[b]), (t * step, edges[b + 1])] for b, t in np.argwhere(np.diff(inside[1:-1]))]


def _time_space(corridor: CorridorReport, week: int) -> Figure:
    grid = corridor.run.grid
    name, measure = next(iter(corridor.measures.items()))
    monday, flagged, incidents = _week_parts(corridor, week)
    cells = geometry.week_of(grid, grid.values[name], week) * measure.factor
    axes = _road_heatmap(corridor, cells, 7, measure.ramp, measure.top, measure.title)
    axes.add_collection(LineCollection(_outlines(corridor, flagged), colors=COLOURS["event"], linewidths=0.6))
    key = [Line2D([], [], color=COLOURS["event"], label="Event"), Patch(color=COLOURS["missing"], label="No data")]
    for status, (marker, words) in _MARKERS.items():
        if len(part := incidents[incidents["status"] == status]):
            face = "white" if status != "missed" else COLOURS["ink"]
            key += axes.plot(part["day"], part["postmile"] * corridor.units.factor, marker, label=f"Incident, {words}")
            key[-1].set(markersize=3.5, markerfacecolor=face, markeredgecolor=COLOURS["ink"], markeredgewidth=0.5)
    _label_days(axes, monday)
    axes.set_title(f"{grid.corridor}, week of {monday.day} {monday:%B %Y}")
    axes.figure.legend(handles=key, loc="outside lower center", ncols=5)
    return _figure_of(axes)


def _station_week(corridor: CorridorReport, week: int, station: int) -> Figure:
    run = corridor.run
    name, measure = next(iter(corridor.measures.items()))
    grid = run.grid
    monday, flagged, incidents = _week_parts(corridor, week)
    seen, normal = (
        geometry.week_of(grid, c[name], week)[station] * measure.factor for c in (grid.values, run.expected)
    )
    days = (np.arange(len(seen)) + 0.5) * 7 / len(seen)
    figure = _figure(5)
    raw, expected, detected, recorded = figure.subplots(4, sharex=True, height_ratios=(3, 3, 3, 1.2))
    expected.sharey(raw)
    raw.plot(days, seen, color=COLOURS["ink"], linewidth=0.5)
    raw.fill_between(days, 0, 1, np.isnan(seen), color=COLOURS["missing"], lw=0, transform=raw.get_xaxis_transform())
    expected.plot(days, normal, color=COLOURS["expected"], linewidth=0.8)
    departure = np.where(flagged[station], np.nan_to_num(seen - normal), 0)
    detected.fill_between(days, departure, step="mid", color=COLOURS["event"], linewidth=0.5)
    postmile = grid.stations["postmile"].iloc[station]
    half = grid.length_mi[station] / 2
    near = incidents[(incidents["postmile"] - postmile).abs() <= half + NEAR_STATION_MI]
    lasting = near["duration_min"].astype(float).fillna(0).clip(lower=SHORTEST_BAR_MIN) / 1440
    recorded.broken_barh(list(zip(near["day"], lasting, strict=True)), (0, 1), color=COLOURS["incident"])
    raw.set(title="Raw (grey: no data)", ylabel=measure.title, ylim=(0, None))
    expected.set(title="Expected", ylabel=measure.title)
    detected.set(title="Detected: raw minus expected, during events", ylabel=measure.title)
    units = corridor.units
    within = f"incidents logged within {NEAR_STATION_MI * units.factor:.1f} {units.distance}"
    logged = within if week in corridor.logged_weeks() else "no log for this week"
    recorded.set(title=f"Recorded: {logged}", yticks=[], ylim=(0, 1))
    for row in raw, expected, detected, recorded:
        _label_days(row, monday)
    place = f"{printable(geometry.station_labels(grid)[station])} at {units.marker} {postmile * units.factor:.2f}"
    figure.suptitle(f"{grid.corridor}, {place}, week of {monday.day} {monday:%B %Y}")
    return figure


def _normal_day(corridor: CorridorReport) -> Figure:
    grid = corridor.run.grid
    name, measure = next(iter(corridor.measures.items()))
    label, day = next(iter(corridor.typical.items()))
    axes = _road_heatmap(corridor, day[name] * measure.factor, 24, measure.ramp, measure.top, measure.title)
    axes.set_title(f"{grid.corridor}, expected traffic on {label.lower()}")
    return _figure_of(axes)


def _delay(corridor: CorridorReport) -> Figure:
    grid = corridor.run.grid
    cells = corridor.delays.density_by_station_and_hour
    cells = np.where(grid.observed.sum(axis=(1, 2))[:, None] > 0, cells, np.nan)
    axes = _road_heatmap(
        corridor,
        cells,
        24,
        HEAT,
        np.nanmax(cells) or 1,
        f"{corridor.delays.unit.capitalize()} per {corridor.units.length}",
    )
    first, last = corridor.days[[0, -1]]
    axes.set_title(f"{grid.corridor}, non-recurrent congestion, {first:%Y-%m-%d} to {last:%Y-%m-%d}")
    return _figure_of(axes)


def _accuracy(corridor: str, curves: dict[str, pd.DataFrame]) -> Figure:
    figure = _figure(3.6)
    axes = figure.subplots()
    for name, table in curves.items():
        label = CURVES[name]["name"]
        colour = CURVES[name]["color"]
        axes.plot(table["false_positives"], table["accuracy"], color=colour, label=label, marker="o", markevery=[-1])
        axes.plot(table["false_positives"], table["chance"], color=colour, label="The same by chance", ls=":")
    axes.set(xlabel="False positives, as events are admitted by falling score", ylabel="Incidents detected")
    axes.set(title=f"{corridor}, accuracy against false positives", xlim=(0, None), ylim=(0, 1.02))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


def _figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure
