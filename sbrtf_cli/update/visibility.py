"""Queues whose detectors stop reporting: they were not seen to clear, and may be seen again."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.evidence import unseen_end
from sbrtf_cli.events.table import SEVERITIES
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.update.cumulative import ENDED, ONGOING
from sbrtf_cli.update.settings import Setup

_MINUTE = pd.Timedelta(minutes=1)


def silence_min(events: pd.DataFrame, cells: pd.DataFrame, road: TimeSpace) -> NDArray:
    """Return the minutes from each event's end until half of the stations that last saw it report, or infinity."""
    grid = road.grid
    ids = pd.Index(road.grid.stations["station"])
    owner = pd.Index(events["event_id"]).get_indexer(cells["event_id"])
    row = ids.get_indexer(cells["station"])
    time, ends = (_interval(road, times) for times in (cells["timestamp"], events["end"]))
    silence = np.full(len(events), np.inf)
    for number, end in enumerate(ends):
        rows = row[(owner == number) & (time == end - 1) & (row >= 0)]
        reporting = np.flatnonzero(2 * road.seen[rows, max(end, 0) :].sum(axis=0) >= max(len(rows), 1))
        if len(reporting):
            silence[number] = reporting[0] * grid.interval_min
    return silence


def _interval(road: TimeSpace, times: pd.Series) -> NDArray:
    return (times.to_numpy() - road.grid.first_day.to_datetime64()) // np.timedelta64(road.grid.interval_min, "m")


def with_status(
    events: pd.DataFrame, cells: pd.DataFrame, road: TimeSpace, as_of: pd.Timestamp, setup: Setup
) -> pd.DataFrame:
    """Set `status` and `unseen`. An event is ongoing while a new slow reading would still be linked to it."""
    pause_min = setup.detection.events.bridge_min
    limit_min = setup.update.unseen_min
    age_min = ((as_of - events["end"]) / _MINUTE).to_numpy()
    unseen = (silence_min(events, cells, road) > limit_min) & (age_min > pause_min)
    ongoing = (age_min >= 0) & (age_min <= pause_min) | unseen & (age_min < limit_min)
    return events.assign(status=np.where(ongoing, ONGOING, ENDED), unseen=unseen)


def join_across_silence(
    events: pd.DataFrame, cells: pd.DataFrame, road: TimeSpace, setup: Setup
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Merge the events on either side of a detector outage, if a queue stood there both before and after.

    The events need the columns that `find_live_events` adds.
    """
    silence = silence_min(events, cells, road)
    gaps = events.assign(silence=silence)[(silence > 0) & (silence <= setup.update.unseen_min)]
    if gaps.empty:
        return events, cells
    table = events.set_index("event_id")
    step = road.grid.interval_min * _MINUTE
    for gap in gaps.sort_values("end", ascending=False).itertuples():
        last = cells[(cells["event_id"] == gap.event_id) & (cells["timestamp"] == gap.end - step)]
        back = cells[cells["station"].isin(last["station"]) & (cells["timestamp"] == gap.end + gap.silence * _MINUTE)]
        for later in back["event_id"].unique():
            if table.at[later, "start"] >= gap.end:
                for column, value in _joined(table.loc[[gap.event_id, later]], road.grid.travel).items():
                    table.at[gap.event_id, column] = value
                table = table.drop(later)
                table["within"] = table["within"].mask(table["within"] == later, gap.event_id)
                cells = cells.assign(event_id=cells["event_id"].mask(cells["event_id"] == later, gap.event_id))
    return table.reset_index(), cells


def _joined(parts: pd.DataFrame, travel: int) -> dict[str, object]:
    """Return the figures of an event whose parts are joined. Delay counts only what was observed."""
    slowest = parts.sort_values("min_speed_mph").iloc[0]
    first, last = parts.iloc[0], parts.sort_values("end").iloc[-1]
    alarming = parts[parts["alarming"]]
    head = alarming.iloc[-1] if len(alarming) else first
    ending = unseen_end(not first["full_score"])
    return {
        **parts[["end", "max_queue_mi", "queued_mi", "score", "probability", "incident_probability", "alarming"]].max(),
        **head[["head_station", "head_postmile"]],
        "full_score": parts["full_score"].all(),
        "duration_min": (parts["end"].max() - parts["start"].min()) // _MINUTE,
        "tail_postmile": travel * (travel * parts["tail_postmile"]).min(),
        "min_speed_mph": slowest["min_speed_mph"],
        "expected_speed_mph": slowest["expected_speed_mph"],
        "delay_veh_h": round(parts["delay_veh_h"].sum(min_count=1), 1),
        "severity": max(parts["severity"], key=SEVERITIES.index),
        "end_unseen": last["end_unseen"],
        "cut_off": first["start_unseen"] or last["end_unseen"],
        "evidence": f"{first['evidence'].removesuffix(ending).strip()} {ending if last['end_unseen'] else ''}".strip(),
    }
