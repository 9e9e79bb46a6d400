"""The live alarm, replayed in 5-minute steps, beside a batch run that is allowed as many false alarms.

The log's last two weeks are replayed by the steps of `update`, in memory, with nothing from after each. The settings
are the defaults, but refits are weekly. A step is skipped if no cell has a live score near the threshold. The event
weights never saw the road: a real one is left out of their training, and the simulated one has a held-out seed.

A crash counts if `evaluate` finds that it caused congestion. An alarm finds it if the queue, as it stands at the alarm,
matches it; a batch event, if its first quarter hour does. One that matches no logged incident or closure is false.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.corridors import simulated_store
from benchmarks.real_roads import CITY, RURAL, SHARED, real_store
from benchmarks.weights import without
from sbrtf_cli.detect.corridor import Selection, detect_corridor
from sbrtf_cli.evaluate.matching import Matches, match_run
from sbrtf_cli.events.find import build_diagram
from sbrtf_cli.events.onsets import LOOK_AHEAD_MIN, onset_features
from sbrtf_cli.events.weights import add_trees
from sbrtf_cli.matching.filters import Filters
from sbrtf_cli.matching.log import Log
from sbrtf_cli.runs import Run
from sbrtf_cli.store import Store
from sbrtf_cli.update.clock import CorridorTime
from sbrtf_cli.update.corridor import apply_refit
from sbrtf_cli.update.history import DAY, empty_grid, load_days
from sbrtf_cli.update.readings import NewReadings, read_ranges
from sbrtf_cli.update.refit import plan_refit, refit
from sbrtf_cli.update.settings import Setup, load_options
from sbrtf_cli.update.state import CorridorState
from sbrtf_cli.update.statistics import WindowStatistics
from sbrtf_cli.update.step import IncidentLog, Lines, step

REPLAYED_DAYS, REFIT_DAYS = 14, 7
STEP, QUARTER = pd.Timedelta(minutes=5), pd.Timedelta(minutes=15)
NEAR = 0.2  # log-odds below the threshold
NO_LOG = IncidentLog({}, pd.DataFrame)


def step_to(as_of: pd.Timestamp, store: Store, state: CorridorState, setup: Setup) -> tuple[CorridorState, Lines]:
    days = pd.date_range((pd.Timestamp(state.unsettled_since or state.as_of) - STEP).normalize(), as_of - STEP)
    ranges = read_ranges(store, state.corridor, list(days), as_of, setup.detection)
    state, lines = step(state, NewReadings(store.revision, CorridorTime(as_of, [], []), ranges, []), NO_LOG, setup)
    named = {*state.files.values(), *(block["file"] for block in state.day_blocks)}
    kept = ({file: each[file] for file in named & each.keys()} for each in (state.unsaved, state.loaded))
    return replace(state, unsaved=next(kept), loaded=next(kept)), lines


def possible_alarms(day: pd.Timestamp, store: Store, state: CorridorState, setup: Setup) -> pd.DataFrame:
    """List each slowing cell of the day and each time `as_of` at which its live score would be near the threshold."""
    limit = state.info["update"]["alarm_threshold"]
    scored = load_days(after := step_to(day + DAY, store, state, setup)[0], empty_grid(after, day - DAY))
    kept = WindowStatistics.on(scored.grid, state.arrays(state.files["statistics"]))
    fit, times = scored.fit, scored.grid.times
    road, recurrence, _ = build_diagram(
        scored.grid, fit.expected, fit.probability, setup.detection.events, kept.levels, kept.usual
    )
    # Looser than `find_onsets`, since an onset seen live may not be one in hindsight.
    before = np.fmax(np.roll(road.speed, 1, 1), np.roll(road.speed, 2, 1))
    falls = np.fmin(road.speed, np.roll(road.speed, -1, 1)) < 0.95 * np.where(np.isnan(before), 1, before)
    station, time = np.nonzero(falls & road.seen & (times >= day - pd.Timedelta(minutes=LOOK_AHEAD_MIN)))
    looks = pd.DataFrame({"station": station, "time": time}).merge(
        pd.Series(range(5, LOOK_AHEAD_MIN, 5), name="known"), how="cross"
    )
    score = add_trees(setup.detection.weights.live, onset_features(road, recurrence, looks, looks["known"].to_numpy()))
    looks = looks[score > limit - NEAR]
    looks = looks.assign(
        station=scored.grid.stations["station"].to_numpy()[looks["station"]], timestamp=times[looks["time"]]
    )
    looks["as_of"] = looks["timestamp"] + pd.to_timedelta(looks["known"], unit="min")
    return looks[(looks["as_of"] > day) & (looks["as_of"] <= day + DAY)]


def replay(store: Store, corridor: str, days: pd.DatetimeIndex, setup: Setup) -> pd.DataFrame:
    """Return the cells in which each alarm's queue stood, dated at the interval that raised it."""
    state = CorridorState(setup.update.out / corridor, as_of=str(days[0]), backlog=[f"{days[0] - DAY:%Y-%m-%d}"])
    alarms, alarmed = [], set()
    for number, day in enumerate(days):
        if number % REFIT_DAYS == 0:
            state = apply_refit(store, state, refit(store, plan_refit(state, False), setup, 1), setup).state
            state = replace(state, log={})
        for as_of, looks in possible_alarms(day, store, state, setup).groupby("as_of"):
            if set(zip(looks["station"], looks["timestamp"], strict=True)) <= alarmed:
                continue
            state, lines = step_to(as_of, store, state, setup)
            events, cells = state.table("events"), state.table("cells")
            known = cells[cells["event_id"].isin(events["event_id"][events["alarmed_at"].notna()])]
            alarmed = set(zip(known["station"], known["timestamp"], strict=True))
            raised = cells["event_id"].isin([line["event_id"] for line in lines if line["alarm"]])
            alarms.append(cells[raised & (cells["timestamp"] >= as_of - QUARTER)].assign(timestamp=as_of - STEP))
        state = step_to(day + DAY, store, state, setup)[0]
    cells = pd.concat([state.table("cells")[:0], *alarms]).drop_duplicates(["event_id", "station"])
    return cells.assign(score=0.0)


def matched(batch: Run, cells: pd.DataFrame, log: Log) -> Matches:
    events = cells.groupby("event_id", as_index=False).agg(start=("timestamp", "min"), score=("score", "max"))
    return match_run(replace(batch, events=events, cells=cells), log, filters=Filters(categories=("collision",)))


def beginnings(batch: Run, days: pd.DatetimeIndex) -> pd.DataFrame:
    cells = batch.cells.merge(batch.events[["event_id", "start", "score"]])
    return cells[(cells["timestamp"] < cells["start"] + QUARTER) & (cells["start"] >= days[0])]


def describe(matches: list[Matches]) -> str:
    crashes = pd.concat(each.incidents for each in matches).query("congested")
    false = sum((each.events["outcome"] == "false_positive").sum() for each in matches)
    found = crashes["event_id"].notna()
    return (
        f"{found.sum()} of {len(crashes)} crashes ({found.mean():.0%}), a median of "
        f"{crashes['time_to_detect_min'].median():.0f} min after the logged start, "
        f"{false / sum(len(each.days) for each in matches):.2f} false alarms per corridor-day"
    )


def compare(name: str, folder: Path, weights: Path | str = "") -> Iterator[dict]:
    folders = {each: folder / each for each in ("store", "inbox", "out")}
    setup = Setup(*load_options(None, folders, {"events": {"calibration": weights}}))
    live, batches = [], []
    with Store.open(folder / "store") as store:
        for corridor in store.corridors():
            last_day = min(store.span(corridor)[1].normalize(), store.log_days()[-1])
            days = pd.date_range(end=last_day, periods=REPLAYED_DAYS)
            log, batch = (
                Log(store.incidents(corridor), days),
                detect_corridor(store, Selection(corridor), setup.detection),
            )
            live.append(matched(batch, replay(store, corridor, days, setup), log))
            batches.append((batch, beginnings(batch, days), log))
    allowed = sum((each.events["outcome"] == "false_positive").sum() for each in live)
    listed = [matched(*each) for each in batches]
    false = pd.concat(each.events for each in listed).query("outcome == 'false_positive'")["score"]
    least = false.nlargest(allowed + 1).min() if len(false) > allowed else -np.inf
    yield {"name": f"{name}, live", "value": describe(live)}
    best = [matched(batch, cells[cells["score"] > least], log) for batch, cells, log in batches]
    yield {"name": f"{name}, batch at as many false alarms", "value": describe(best)}
    yield {"name": f"{name}, batch with all its events", "value": describe(listed)}


def measure(scratch: Path) -> Iterator[dict]:
    heavy = simulated_store(scratch, weeks=12, congestion="heavy")
    yield from compare("simulated heavy road", heavy)
    for data in (CITY, RURAL) if (SHARED / "data").is_dir() else ():
        yield from compare(data, real_store(scratch, data), without(scratch, data))
