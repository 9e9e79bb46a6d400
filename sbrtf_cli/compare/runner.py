"""Making a plan's runs on each corridor, and matching each to the log."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from sbrtf_cli.compare.plan import CORRIDOR, ONE_STATION, TWO_STATIONS, Experiment, Variant
from sbrtf_cli.compare.results import VariantResult
from sbrtf_cli.compare.trials import run_trial, with_noise
from sbrtf_cli.detect.corridor import Selection, prepare
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.evaluate import Filters, Log, Matches, Tolerances, match_run
from sbrtf_cli.model.fitting import TooLittleHistory
from sbrtf_cli.progress import Progress
from sbrtf_cli.runs import Run
from sbrtf_cli.settings import Settings, load_settings
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.grid import COLUMNS, Grid

logger = logging.getLogger(__name__)

_WELL_OBSERVED = 0.9  # of the best station's share


@dataclass
class Runner:
    """Runs a plan's experiments on one store, with the settings that all variants share."""

    store: Store
    log: Log
    out: Path
    config: str | Path
    shared: Settings
    filters: Filters
    tolerances: Tolerances
    threads: int
    progress: Progress
    reused: list[bool] = field(default_factory=list)
    total: int = 0

    def choose_scopes(
        self, selections: Sequence[Selection], named: Mapping[str, list[str]]
    ) -> tuple[dict[str, list[Selection]], list[str]]:
        """Return each scope's selections on the corridors that can be scored, and the variables that all have."""
        scopes: dict[str, list[Selection]] = {CORRIDOR: [], ONE_STATION: [], TWO_STATIONS: []}
        variables: list[str] = list(self.shared.data.variables)
        for selection in selections:
            grid = prepare(self.store, selection, self.shared)[0]
            if not grid.days[grid.observed.any(axis=(0, 2))].isin(self.log.for_dates(grid).days).any():
                logger.warning("%s is left out: the log has nothing on it for the days observed.", grid.corridor)
                continue
            variables = [name for name in variables if name in grid.values]
            scopes[CORRIDOR].append(selection)
            for scope, count in (ONE_STATION, 1), (TWO_STATIONS, 2):
                ids = named[scope] or middle_stations(grid, count)
                if len(ids) == count and set(ids) <= set(grid.stations["station"]):
                    scopes[scope].append(replace(selection, stations=tuple(ids)))
        if not scopes[CORRIDOR]:
            raise SbrtfError("No corridor has both readings and a log. Ingest the incidents for these roads and dates.")
        for scope, ids in named.items():
            if ids and not scopes[scope]:
                raise SbrtfError(f"No chosen corridor holds {' and '.join(ids)}. `sbrtf export stations` lists them.")
        return scopes, variables

    def run(
        self, plan: Sequence[Experiment], scopes: Mapping[str, list[Selection]], ranking: str
    ) -> dict[Experiment, dict[Variant, VariantResult]]:
        """Run every experiment, leaving out corridors with too little history."""
        self.total = sum(len(experiment.variants) * len(scopes[experiment.scope]) for experiment in plan)
        measured = {}
        failure = SbrtfError("None of these methods has a run to make on this data. Choose others.")
        for experiment in plan:
            finished = []
            for selection in scopes[experiment.scope]:
                try:
                    finished.append(self._run_corridor(experiment, selection, ranking))
                except TooLittleHistory as error:
                    logger.warning("Left out of '%s': %s", experiment.title, failure := error)
            finished = [each for each in finished if len(each[0][0].days)]
            if finished:
                measured[experiment] = {
                    variant: VariantResult(
                        [matches for matches, _ in parts], round(sum(seconds for _, seconds in parts), 3)
                    )
                    for variant, *parts in zip(experiment.variants, *finished, strict=True)
                }
        self.progress("Runs", self.total, self.total)
        if not measured:
            raise failure
        if any(self.reused):
            logger.info("Reused %d of %d runs from %s.", sum(self.reused), len(self.reused), self.out / "runs")
        return measured

    def _run_corridor(self, experiment: Experiment, selection: Selection, ranking: str) -> list[tuple[Matches, float]]:
        """Run an experiment's variants on one corridor, and return each one's matches and seconds.

        All are scored on the grid of all variables, without noise, and so on the same incidents.
        """
        whole = self._settings(Variant("median"), experiment.days, ranking)
        whole = whole.model_copy(update={"data": whole.data.model_copy(update={"variables": list(COLUMNS)})})
        prepared = {tuple(COLUMNS): prepare(self.store, selection, whole)}
        common = prepared[tuple(COLUMNS)][0]
        results = []
        for variant in experiment.variants:
            self.progress("Runs", len(self.reused), self.total)
            settings = self._settings(variant, experiment.days, ranking)
            if (seen := tuple(settings.data.variables)) not in prepared:
                prepared[seen] = prepare(self.store, selection, settings)
            grid, faults = prepared[seen]
            grid = with_noise(grid, variant.noise, settings.seed)
            trial = run_trial(self.out / "runs", grid, faults, settings, self.threads, self.progress)
            self.reused.append(trial.reused)
            if not trial.converged:
                logger.warning("%s: '%s' did not converge in '%s'.", grid.corridor, variant.label, experiment.title)
            run = Run(common, {}, np.empty(0, np.float32), trial.events, trial.cells, faults, {})
            results.append((match_run(run, self.log.for_dates(grid), self.tolerances, self.filters), trial.seconds))
        return results

    def _settings(self, variant: Variant, days: str, ranking: str) -> Settings:
        """Return a variant's settings. Only the detector differs: the data and event settings are shared."""
        data = self.shared.data.model_dump() | {"days": days}
        changes = {
            "method": "sbrtf" if variant.method in ("field", "paper") else variant.method,
            "seed": self.shared.seed,
            "data": data if variant.variables == "all" else data | {"variables": [variant.variables]},
            "events": self.shared.events.model_dump() | {"ranking": ranking},
        }
        return load_settings("paper" if variant.method == "paper" else self.config, changes)


def middle_stations(grid: Grid, count: int) -> list[str]:
    """Return the `count` adjacent well-observed stations nearest the middle. The log plays no part."""
    seen = grid.observed.sum(axis=(1, 2))
    live = np.flatnonzero(seen)
    if len(live) < count:
        return []
    groups = np.lib.stride_tricks.sliding_window_view(live, count)
    weakest = seen[groups].min(axis=1)
    good = groups[weakest >= _WELL_OBSERVED * weakest.max()]
    return list(grid.stations["station"].iloc[good[np.abs(good.mean(axis=1) - live.mean()).argmin()]])
