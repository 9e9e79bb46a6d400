"""The standard normal deviate, for each station and slot of the week."""

import logging

import numpy as np
from pydantic import PositiveFloat

from sbrtf_cli.model.methods import Fit, Job
from sbrtf_cli.model.methods.weeks import TOWARDS_CONGESTION, Weeks, telling_variable
from sbrtf_cli.settings_table import SettingsTable
from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.baselines.snd import standard_normal_deviate

log = logging.getLogger(__name__)


class Options(SettingsTable):
    threshold: PositiveFloat = 1.5


def fit(grid: Grid, options: Options, job: Job) -> Fit:
    """Flag cells by one variable's deviate. The others get their means too, for ranking."""
    weeks = Weeks.of(grid)
    judged = telling_variable(grid.values)
    needed = int(options.threshold**2) + 2
    if grid.shape[1] <= 7 * (needed - 1):
        log.warning("%s: no deviate can pass %g with under %d weeks of data.", grid.corridor, options.threshold, needed)
    deviates = {name: standard_normal_deviate(weeks.fold(cells), axis=1) for name, cells in grid.values.items()}
    flagged = TOWARDS_CONGESTION[judged] * weeks.unfold(deviates[judged].z) > options.threshold
    expected = {name: weeks.unfold(each.mean) for name, each in deviates.items()}
    return Fit(expected, flagged.astype(np.float32), {"flagged_on": judged})
