"""Random incidents, and their records in the highway patrol's log."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sbrtf_cli.simulate.days import INTERVAL_S, INTERVALS, SKIPPED_HOUR, clocks_go_forward, time_of
from sbrtf_cli.simulate.demand import usual_demand
from sbrtf_cli.simulate.randomness import Purpose, stream
from sbrtf_cli.simulate.road import Floats, Indices, SimulatedRoad, postmile_at

_PER_MILE_DAY = 0.25  # incidents, on an average day
# On the heavy road, the further crashes in a mile of an incident's queue that stands for an hour.
_PER_QUEUED_MILE_HOUR = 0.1
# Days are simulated apart, so the road is clear in time for the last queue to drain.
_CLEAR_BY_S = 23.75 * 3600
_IDS_PER_DAY = 10_000


class _IncidentType(NamedTuple):
    """A type of incident: its share of all, its effect on the road, and the chance that it is `logged`."""

    share: float
    description: str
    lanes_blocked: int
    capacity_lost: float
    median_min: float
    logged: float


# A blocked lane costs more than its share of the road, since drivers merge and look.
_INCIDENT_TYPES = (
    _IncidentType(0.50, "1125-Traffic Hazard", 0, 0.0, 10, 0.95),
    _IncidentType(0.06, "1125-Traffic Hazard", 1, 0.42, 12, 0.70),
    _IncidentType(0.14, "1182-Trfc Collision-No Inj", 0, 0.0, 20, 0.90),
    _IncidentType(0.04, "20002-Hit and Run No Injuries", 0, 0.0, 15, 0.95),
    _IncidentType(0.10, "1183-Trfc Collision-Unkn Inj", 0, 0.15, 25, 0.85),
    _IncidentType(0.11, "1183-Trfc Collision-Unkn Inj", 1, 0.42, 25, 0.90),
    _IncidentType(0.01, "CFIRE-Car Fire", 1, 0.50, 30, 0.98),
    _IncidentType(0.03, "1179-Trfc Collision-1141 Enrt", 2, 0.72, 30, 0.98),
    _IncidentType(0.01, "1179-Trfc Collision-1141 Enrt", 3, 0.85, 30, 1.00),
)


class _Incident(NamedTuple):
    incident_id: int
    day: int
    start_s: int
    end_s: int
    cell: int
    description: str
    lanes_blocked: int
    capacity_lost: float
    logged: bool
    queue_risk: float


class _LogRecord(NamedTuple):
    log_id: int
    incident_id: int
    day: int
    second: int
    duration_min: float
    postmile: float
    description: str
    repeat: bool


def is_crash(description: str) -> bool:
    return "Collision" in description or "Hit and Run" in description


def draw_incidents(road: SimulatedRoad, seed: int, days: int) -> pd.DataFrame:
    """Draw every incident, in order of its start. Each restricts the flow out of its `cell`.

    Those with a `queue_risk` above 0 are only possible: they happen if a queue makes the road that risky.
    """
    rows = [incident for day in range(days) for incident in _incidents_on(road, seed, day)]
    table = pd.DataFrame(rows, columns=_Incident._fields).astype(_Incident.__annotations__)
    return table.assign(postmile=postmile_at(table["cell"].to_numpy() + 1).round(3))


def _incidents_on(road: SimulatedRoad, seed: int, day: int) -> list[_Incident]:
    rng = stream(seed, Purpose.INCIDENTS, day)
    # The first stations see queues but no incidents, which keeps most of each queue in sight.
    first, last = road.detectors[min(3, len(road.detectors) // 3)], road.detectors[-1]
    if road.heavy:
        last = road.bottlenecks[-1]
    miles = float(np.ptp(postmile_at(np.array([first, last]))))
    risk = usual_demand(day) + 0.05
    risk[INTERVALS - 6 :] = 0
    if clocks_go_forward(day):
        risk[: SKIPPED_HOUR.stop] = 0
    count = rng.poisson(_PER_MILE_DAY * miles * risk.mean() / 0.6)
    starts = [(start, 0.0) for start in _draw_starts(rng, count, risk)]
    if road.heavy:
        count = rng.poisson(_PER_QUEUED_MILE_HOUR * miles * np.count_nonzero(risk) * INTERVAL_S / 3600)
        starts += zip(_draw_starts(rng, count, np.sign(risk)), 1 - rng.random(count), strict=True)
    shares = np.array([kind.share for kind in _INCIDENT_TYPES])
    crash_shares = shares * [is_crash(kind.description) for kind in _INCIDENT_TYPES]
    incidents = []
    for number, (start, queue_risk) in enumerate(sorted(starts), 1):
        kind = _INCIDENT_TYPES[
            rng.choice(len(_INCIDENT_TYPES), p=crash_shares / crash_shares.sum() if queue_risk else shares)
        ]
        minutes = np.clip(kind.median_min * rng.lognormal(0, 0.5), 3, 120)
        incidents.append(
            _Incident(
                incident_id=(day + 1) * _IDS_PER_DAY + 2 * number,
                day=day,
                start_s=start,
                end_s=int(min(start + 60 * minutes, _CLEAR_BY_S)),
                cell=int(rng.integers(first, last)),
                description=kind.description,
                lanes_blocked=kind.lanes_blocked,
                capacity_lost=round(kind.capacity_lost * rng.uniform(0.88, 1.12), 3),
                logged=rng.random() < kind.logged,
                queue_risk=queue_risk,
            )
        )
    return incidents


def _draw_starts(rng: np.random.Generator, count: int, risk: Floats) -> Indices:
    """Draw seconds of the day, in proportion to each interval's risk."""
    return rng.choice(INTERVALS, count, p=risk / risk.sum()) * INTERVAL_S + rng.integers(INTERVAL_S, size=count)


def draw_log(incidents: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Draw the log's records: late, a little off in place and duration, and at times repeated by the service patrol."""
    rows = []
    for day, logged in incidents[incidents["logged"]].groupby("day"):
        rng = stream(seed, Purpose.LOG, day)
        for incident in logged.itertuples():
            minute = round(incident.start_s / 60 + 0.5 + min(rng.lognormal(np.log(4), 0.7), 25))
            # An entry stays open until the officers leave, some time after the lanes are clear.
            duration = max(round(incident.end_s / 60 - minute + rng.exponential(8)), 0)
            entry = _LogRecord(
                log_id=incident.incident_id,
                incident_id=incident.incident_id,
                day=day,
                second=60 * minute,
                duration_min=np.nan if rng.random() < 0.015 else duration,
                postmile=round(incident.postmile + np.clip(rng.normal(0, 0.2), -0.6, 0.6), 1),
                description=incident.description,
                repeat=False,
            )
            rows.append(entry)
            if rng.random() < 0.1:
                second = entry.second + 60 * int(rng.integers(4))
                rows.append(entry._replace(log_id=entry.log_id + 1, second=second, repeat=True))
    log = pd.DataFrame(rows, columns=_LogRecord._fields).astype(_LogRecord.__annotations__)
    log["logged_start"] = time_of(log.pop("day"), log.pop("second"))
    return log.sort_values(["logged_start", "log_id"], ignore_index=True)
