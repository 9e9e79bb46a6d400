"""The saved model: fitting it, and judging readings against it, each with nothing from after its own interval.

A long corridor is cut into sections as `detect` cuts it. The model holds each one's arrays under "<number>/<name>".
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.detect.corridor import check_history, count_days_observed, fit_by_method, fit_section
from sbrtf_cli.detect.methods import Fit
from sbrtf_cli.detect.sections import cut, split, stitch
from sbrtf_cli.detect.settings import Settings
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.filtering import filter_states, weigh

Model = dict[str, NDArray]


def fit_model(
    grid: Grid, settings: Settings, threads: int, progress: Progress = no_progress, warm: Model | None = None
) -> Fit:
    """Fit each section. A short history earns no warning here, since cron would mail it every night."""
    if count_days_observed(grid) < settings.data.min_days:
        check_history(grid, settings)
    ids, earlier = grid.stations["station"].to_numpy(str), _sections(warm or {})
    fits: list[Fit] = []
    model: Model = {}
    for number, (section, stretch) in enumerate(zip(cut(grid), split(len(ids)), strict=True)):
        if count_days_observed(section) >= settings.data.min_days:
            fit = fit_by_method(section, settings, threads, progress, warm=earlier.get(str(number)))
            model |= {f"{number}/{name}": array for name, array in (fit.model | {"core": ids[stretch.core]}).items()}
        else:
            fit = fit_section(section, settings, threads, progress)  # says so, and leaves a gap
        fits.append(fit)
    return replace(stitch(grid, fits), model=model)


def _sections(model: Model) -> dict[str, Model]:
    sections: dict[str, Model] = {}
    for key, array in model.items():
        number, _, name = key.partition("/")
        sections.setdefault(number, {})[name] = array
    return sections


def score(grid: Grid, fit: Fit, model: Model, due: NDArray[np.bool_], settings: Settings) -> None:
    """Fill in the fit's probabilities where `due` (day, interval), and on those days its missing expectations.

    A station or variable that the model does not know is left unjudged until the next refit.
    """
    for section in _sections(model).values():
        _score_section(grid, fit, section, due, settings)


def _score_section(grid: Grid, fit: Fit, model: Model, due: NDArray[np.bool_], settings: Settings) -> None:
    days = np.flatnonzero(due.any(axis=1))
    rows = pd.Index(grid.stations["station"]).get_indexer(model["stations"])
    names = [name for name in model["variables"] if name in grid.values]
    if not (len(days) and names and (rows >= 0).any()):
        return
    options = settings.options.model_dump()
    part = np.ix_(np.isin(model["variables"], names), rows >= 0)
    where, weekday = np.ix_(rows[rows >= 0], days), grid.days.day_of_week[days]

    def on_days(week: NDArray) -> NDArray:
        """From (P, S, 7, intervals or bins) to the due days' cells."""
        cells = _every_weekday(week, options["day_types"])[:, :, weekday]
        return cells.repeat(grid.shape[2] // cells.shape[3], axis=3)

    known = np.stack([fit.expected[name][where] for name in names])
    expected = np.where(np.isnan(known), on_days(model["expected"][part]), known)
    residual = np.stack([grid.values[name][where] for name in names]) - expected
    mean, sd = (model[name][part][:, :, None, None] for name in ("slab_mean", "slab_sd"))
    unit = on_days(model["slab_unit"][part]) if "slab_unit" in model else 1  # state format 1 has none
    slabs = [(mean[..., k] * unit, sd[..., k] * unit) for k in range(2)]
    entry = np.zeros(residual.shape[1:])
    if "entry" in model:  # a model without profiles has no recurrent state, nor has one of state format 1
        slabs.append((on_days(model["recurrent_mean"][part]), on_days(model["recurrent_sd"][part])))
        entry = on_days(model["entry"][None, rows >= 0])[0]
    states = len(slabs) + 1
    transition = _transition(model["transition"][:, :states, :states], options["persistence"])
    congested = filter_states(weigh(residual, on_days(model["noise_sd"][part]), slabs), transition, entry)[..., 1]
    congested[np.isnan(residual).all(axis=0)] = np.nan
    core = np.isin(model["stations"][rows >= 0], model["core"])[:, None, None]
    fit.probability[where] = np.where(core & due[days], congested, fit.probability[where])
    for name, cells in zip(names, np.where(core, expected, known), strict=True):
        fit.expected[name][where] = cells


def _every_weekday(week: NDArray, day_types: list[int]) -> NDArray:
    """(P, S, 7, T), in which a weekday not yet seen takes the mean of the seen days of its type, or else of all."""
    seen, types = ~np.isnan(week).all(axis=(0, 1, 3)), np.array(day_types)
    for weekday in np.flatnonzero(~seen):
        alike = seen & (types == types[weekday])
        week[:, :, weekday] = week[:, :, alike if alike.any() else seen].mean(axis=2)
    return week


def _transition(table: NDArray, persistence: str) -> NDArray:
    """A simpler model uses only a part of its table."""
    used = {"none": table[0, 0], "time": table[0]}.get(persistence, table)
    return np.broadcast_to(used, table.shape)
