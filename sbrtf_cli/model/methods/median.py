"""The median weekday or weekend day: the strongest simple rival."""

import numpy as np
from pydantic import Field

from sbrtf_cli.model.methods import Fit, Job
from sbrtf_cli.settings_table import SettingsTable
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.tensors.slowdown import slowdown
from sbrtf_kernels.robust import nan_median


class Options(SettingsTable):
    min_slowdown: float = Field(ge=0, lt=1)


def fit(grid: Grid, options: Options, job: Job) -> Fit:
    expected = {name: np.full(grid.shape, np.nan, np.float32) for name in grid.values}
    for days in (grid.weekend, ~grid.weekend):
        ordinary = days & ~job.holidays
        for name, cells in grid.values.items() if ordinary.any() else ():
            expected[name][:, days] = nan_median(cells[:, ordinary], axis=1)[:, None]
    return Fit(expected, (slowdown(grid.values, expected) >= options.min_slowdown).astype(np.float32))
