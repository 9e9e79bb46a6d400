"""`compare`: every variant of a plan on every chosen corridor, scored alike."""

from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from sbrtf_cli.compare.plan import ONE_STATION, TWO_STATIONS, check_methods, paper_plan, plain_plan
from sbrtf_cli.compare.results import tabulate
from sbrtf_cli.compare.runner import Runner
from sbrtf_cli.compare.write import Comparison, write_comparison
from sbrtf_cli.detect.job import select
from sbrtf_cli.errors import UsageError
from sbrtf_cli.evaluate import Filters, Tolerances, read_log
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.settings import Settings, load_settings
from sbrtf_cli.sharing.machine import usable_cores
from sbrtf_cli.store import Store

PAPER_RATE = 0.8  # Li et al. report 344 false positives for 427 incidents


def compare(
    store: str | Path,
    out: str | Path,
    *,
    methods: Sequence[str] = (),
    paper: bool = False,
    corridors: Sequence[str] = (),
    stations: Sequence[str] = (),
    one_station: str | None = None,
    two_stations: Sequence[str] = (),
    first_day: str | date | None = None,
    last_day: str | date | None = None,
    config: str | Path = "field",
    settings: Mapping[str, Any] | None = None,
    filters: Filters | None = None,
    tolerances: Tolerances | None = None,
    allowance: float = PAPER_RATE,
    threads: int | None = None,
    progress: Progress = no_progress,
) -> Comparison:
    """Run the `methods`, or all, on the same data, score them against the log, and write tables and plots to `out`.

    `paper` runs the grid of Li et al. instead, in which `one_station` and `two_stations` replace the stations nearest
    the middle. `allowance` is the false positives allowed for each incident that caused congestion. Runs finished by
    an earlier call are reused. The other options are those of `detect` and `evaluate`.
    """
    methods = check_methods(methods)
    filters = filters or Filters()
    tolerances = tolerances or Tolerances()
    named = {ONE_STATION: [str(one_station)] if one_station else [], TWO_STATIONS: list(map(str, two_stations))}
    shared = load_settings(config, settings)
    _check_options(shared, paper, named, allowance)
    opened = Store.open(Path(store))
    log = read_log(opened, filters)
    selections = select(opened, corridors, stations, first_day, last_day)
    runner = Runner(opened, log, Path(out), config, shared, filters, tolerances, threads or usable_cores(), progress)
    scopes, variables = runner.choose_scopes(selections, named)
    plan = paper_plan(methods, variables) if paper else plain_plan(methods, shared.data.days)
    residual = paper or len(shared.data.variables) == 1
    ranking = "residual" if residual else shared.events.ranking
    measured = runner.run(plan, scopes, ranking)

    table, claims = tabulate(measured, allowance, shared.seed)
    chosen = {
        scope: {each.corridor: each.stations for each in scopes[scope]}
        for scope in (ONE_STATION, TWO_STATIONS)
        if paper
    }
    about = {"paper": paper, "ranking": ranking, "allowance": allowance, "seed": shared.seed, "stations": chosen}
    return write_comparison(Path(out), measured, table, claims, about, filters, tolerances)


def _check_options(shared: Settings, paper: bool, named: Mapping[str, list[str]], allowance: float) -> None:
    if shared.preset != "field":
        raise UsageError("Both presets are compared already. Give --config a file that builds on field, or nothing.")
    if not 0 <= allowance < np.inf:
        raise UsageError(f"The allowance cannot be {allowance:g}. Give a number of 0 or more, such as {PAPER_RATE}.")
    if any(named.values()) and not paper:
        raise UsageError("--one-station and --two-stations belong to --paper. Otherwise use --stations.")
    if named[TWO_STATIONS] and not len(named[TWO_STATIONS]) == len(set(named[TWO_STATIONS])) == 2:
        raise UsageError("--two-stations needs two different ids, as in 1201,1202.")
    if paper and shared.data.days != "all":
        raise UsageError("--paper runs both all days and weekdays. Leave out --days.")
