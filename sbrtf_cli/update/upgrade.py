"""Bringing a state of an earlier format up to date, once, so that nothing else need know what those lacked."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sbrtf_cli.alarm.model import AlarmModel
from sbrtf_cli.formats import with_later_columns
from sbrtf_cli.matching.run_logs import NO_LOG, CorridorLog
from sbrtf_cli.model.sections import section_models
from sbrtf_cli.update import alarms
from sbrtf_cli.update.cumulative import complete
from sbrtf_cli.update.history import DAY, empty_grid, load_days
from sbrtf_cli.update.refit import window_statistics
from sbrtf_cli.update.search import unsettled_events
from sbrtf_cli.update.settings import Setup
from sbrtf_cli.update.state import ANNOUNCED, FORMAT_VERSION, CorridorState, save

# The columns of an event that format 1 lacks: each one's type and value.
_UNKNOWN = {
    "incident_probability": ("float64", np.nan),
    "within": ("string", None),
    "at_edge": ("bool", False),
    "evidence": ("string", None),
}


def upgrade(state: CorridorState, setup: Setup) -> CorridorState:
    """Complete and save a state of an earlier format. The caller holds the update's lock."""
    if state.format_version == FORMAT_VERSION:
        return state
    if state.has("model"):
        state = _with_statistics(_with_whole_model(state), setup)
    for name in filter(state.has, ("events", ANNOUNCED)):
        state = state.with_table(name, _with_all_columns(state.table(name)))
    if state.info:
        events = state.table("events")
        unsettled = events["start"][unsettled_events(events, pd.Timestamp(str(state.as_of)))]
        tables = {name: state.files[name] for name in ("events", "cells", "faults")}
        info = state.info | {"update": state.info["update"] | {"tables": tables}}
        state = replace(state, info=info, unsettled_since=str(unsettled.min()) if len(unsettled) else None)
    return save(replace(state, format_version=FORMAT_VERSION, refit_tried=state.refit_tried or state.fitted_through))


def _with_all_columns(events: pd.DataFrame) -> pd.DataFrame:
    unknown = {name: pd.Series(value, events.index, kind) for name, (kind, value) in _UNKNOWN.items()}
    events = events.assign(**{name: column for name, column in unknown.items() if name not in events})
    return complete(with_later_columns(events))


def _with_whole_model(state: CorridorState) -> CorridorState:
    """Give each section's model what earlier formats lack."""
    model = state.arrays(state.files["model"])
    added = {}
    for number, section in section_models(model).items():
        # Format 1 has its outliers' sizes in the readings' own units.
        added[f"{number}/slab_unit"] = np.ones_like(section["noise_sd"])
        # Up to format 5, a state's probability depended on the one before. Take those that follow an ordinary cell.
        if "transition" in section:
            added[f"{number}/rates"] = section["transition"][0, 0, :3]
    return state.with_arrays("model", added | model)


def _with_statistics(state: CorridorState, setup: Setup) -> CorridorState:
    """Measure the statistics and the alarm's model, from the start of the window. Earlier formats have less of them."""
    first = pd.Timestamp(str(state.fitted_through)) - (setup.update.window_days - 1) * DAY
    window = load_days(state, empty_grid(state, first))
    alarm = AlarmModel.fit(window.grid, CorridorLog.none(NO_LOG), setup.detection)
    state = state.with_arrays("statistics", window_statistics(window, setup.detection))
    return state.with_arrays(alarms.MODEL, alarm.arrays)
