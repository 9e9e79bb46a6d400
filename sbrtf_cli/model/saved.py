"""Scoring readings with a saved model, each from its own cell alone."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.model.methods import Fit, ModelArrays
from sbrtf_cli.model.methods.sbrtf import lighter_than_expected
from sbrtf_cli.model.sections import section_models
from sbrtf_cli.settings import Settings
from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.mixture import state_probabilities


def score(grid: Grid, fit: Fit, model: ModelArrays, due: NDArray[np.bool_], settings: Settings) -> None:
    """Fill in the fit's probabilities where `due` (day, interval), and on those days its missing expectations.

    A station or variable that the model does not know is left without a score until the next refit.
    """
    for section in section_models(model).values():
        _score_section(grid, fit, section, due, settings)


def _score_section(grid: Grid, fit: Fit, model: ModelArrays, due: NDArray[np.bool_], settings: Settings) -> None:
    days = np.flatnonzero(due.any(axis=1))
    rows = pd.Index(grid.stations["station"]).get_indexer(model["stations"])
    names = [name for name in model["variables"] if name in grid.values]
    if not (len(days) and names and (rows >= 0).any()):
        return
    options = settings.options.model_dump()
    part = np.ix_(np.isin(model["variables"], names), rows >= 0)
    complete = (rows >= 0).all() and len(names) == len(model["variables"])
    where = np.ix_(rows[rows >= 0], days)
    weekday = grid.days.day_of_week[days]

    def on_days(week: NDArray) -> NDArray:
        """Expand an array of (variable, station, weekday, interval or bin) to the due days' cells."""
        cells = week[:, :, weekday]
        if np.isnan(cells).all(axis=(0, 1, 3)).any():
            cells = _every_weekday(week.copy(), options["day_types"])[:, :, weekday]
        return cells.repeat(grid.shape[2] // cells.shape[3], axis=3)

    def weekly(name: str) -> NDArray:
        return on_days(model[name] if complete else model[name][part])

    known = np.stack([fit.expected[name][where] for name in names])
    expected = np.where(np.isnan(known), weekly("expected"), known)
    observed = {name: grid.values[name][where] for name in names}
    residual = np.stack(list(observed.values())) - expected
    mean, sd = (model[name][part][:, :, None, None] for name in ("slab_mean", "slab_sd"))
    unit = weekly("slab_unit")
    slabs = [(mean[..., k] * unit, sd[..., k] * unit) for k in range(2)]
    congested = state_probabilities(residual, weekly("noise_sd"), slabs, model["rates"])[1]
    congested[np.isnan(residual).all(axis=0)] = np.nan
    if options["congestion_state"]:
        congested[lighter_than_expected(observed, dict(zip(names, expected, strict=True)))] = 0
    core = np.isin(model["stations"][rows >= 0], model["core"])[:, None, None]
    fit.probability[where] = np.where(core & due[days], congested, fit.probability[where])
    for name, cells in zip(names, np.where(core, expected, known), strict=True):
        fit.expected[name][where] = cells


def _every_weekday(week: NDArray, day_types: list[int]) -> NDArray:
    """Fill each weekday that the model has not seen with the mean of the seen days of its type, or else of all."""
    seen = ~np.isnan(week).all(axis=(0, 1, 3))
    types = np.array(day_types)
    for weekday in np.flatnonzero(~seen):
        alike = seen & (types == types[weekday])
        week[:, :, weekday] = week[:, :, alike if alike.any() else seen].mean(axis=2)
    return week
