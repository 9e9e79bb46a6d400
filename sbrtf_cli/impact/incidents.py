"""Build the table of incidents: each one's role, its charge, and the range of that."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.impact.charges import Charges
from sbrtf_cli.impact.cost import priced
from sbrtf_cli.impact.queues import queue_effects
from sbrtf_cli.impact.ranges import DRAWS, charge_draws, generator, hidden_draws, range_of
from sbrtf_cli.impact.roles import find_roles
from sbrtf_cli.impact.traffic import RunTraffic

INCIDENT_COLUMNS = [
    *("incident", "start", "category", "role", "event_id", "primary_incident", "delay_veh_h", "cost"),
    *("delay_min_per_vehicle", "recovery_min", "began_queue", "observed", "postmile", "duration_min", "also_logged_as"),
    *("description", "delay_low_veh_h", "delay_high_veh_h", "cost_low", "cost_high", "cause_probability"),
    *("corrected", "note"),
]


def describe_incidents(
    traffic: RunTraffic, records: pd.DataFrame, events: pd.DataFrame, charges: Charges, cells: pd.DataFrame
) -> tuple[pd.DataFrame, NDArray]:
    """Return a row for each incident of the run, in time order, and the draws of each record's delay.

    Rows keep the records' numbers, and gain the `day` of the run on which each counts. `cells` are the charged.
    """
    table = _table(traffic, records, events, charges, cells)
    draws = _draws(traffic, table, charges)
    rest = events.dropna(subset="rest_veh_h").groupby("incident_row")["rest_veh_h"].sum()
    table.loc[rest.index, "delay_veh_h"] += rest
    draws[rest.index] += np.outer(rest, np.linspace(0, 1, DRAWS))

    first = min([traffic.grid.first_day, *events["start"]]).normalize()
    during = table["start"].between(first, traffic.grid.days[-1] + pd.Timedelta(days=1), inclusive="left")
    listed = table["same_as"].isna() & (during | table["began_queue"] | (table["queue_mile_hours"] > 0))
    return table.assign(day=table["start"].dt.normalize().clip(first, traffic.grid.days[-1]))[listed], draws


def first_begun(events: pd.DataFrame) -> pd.DataFrame:
    """Return the first event that each incident began. Only a person can say that it began several."""
    return events[events["incident_row"] >= 0].sort_values("start", kind="stable").drop_duplicates("incident_row")


def _table(
    traffic: RunTraffic, records: pd.DataFrame, events: pd.DataFrame, charges: Charges, cells: pd.DataFrame
) -> pd.DataFrame:
    """Return a row for each record, with its role and what it is charged."""
    begun = first_begun(events)
    began = pd.Series(begun.index, begun["incident_row"]).reindex(records.index, fill_value=-1).to_numpy()
    roles = find_roles(traffic, records, charges.likeliest, began)
    effects = queue_effects(traffic, cells[cells["own"]], "incident").reindex(records.index)
    sums = cells.groupby("incident")[["delay_veh_h", "miles"]].sum().reindex(records.index, fill_value=0)
    known = 1 if traffic.has_delay else np.nan
    probability = np.where(records["corrected"], began >= 0, charges.probability)
    repeats = records[records["same_as"].notna()]
    return records.assign(
        role=roles["role"],
        event_id=events["event_id"].reindex(np.where(began >= 0, began, roles["inside"])).array,
        primary_incident=records["incident"].reindex(roles["primary"]).to_numpy(),
        delay_veh_h=sums["delay_veh_h"].astype(float).round(2) * known,
        by_chance_veh_h=charges.placebo.by_chance * known,
        queue_mile_hours=sums["miles"] * traffic.grid.interval_min / 60,
        delay_min_per_vehicle=effects["delay_min_per_vehicle"].fillna(0 if "speed" in traffic.run.expected else np.nan),
        recovery_min=((effects["recovered_at"] - records["start"]).dt.total_seconds() / 60).clip(lower=0).round(1),
        began_queue=began >= 0,
        observed=roles["observed"] | records.index.isin(list(charges.made)),
        also_logged_as=repeats.groupby("first_record")["incident"].agg(" ".join).astype(object),
        cause_probability=np.where(roles["observed"] | (probability > 0), probability.round(2), np.nan),
    )


def _draws(traffic: RunTraffic, incidents: pd.DataFrame, charges: Charges) -> NDArray:
    """Draw each incident's delay, by (incident, draw)."""
    draws = np.zeros((len(incidents), DRAWS))
    hidden = {
        row: scatter
        for row, scatter in charges.placebo.hidden.items()
        if row not in charges.made and not incidents["corrected"][row]
    }
    for row in charges.possible.keys() | hidden.keys():
        rng = generator(f"{traffic.grid.corridor} {incidents['incident'][row]}")
        if row in charges.possible:
            draws[row] = charge_draws(charges.possible[row], charges.probability[row], rng)
        if row in hidden:
            draws[row] = np.maximum(draws[row], hidden_draws(hidden[row], rng))
    return draws


def with_ranges(incidents: pd.DataFrame, draws: NDArray, value_of_time: float) -> pd.DataFrame:
    """Add the costs and ranges. An unobserved incident may have cost what the others on its road did."""
    delay = incidents["delay_veh_h"].to_numpy(float)
    observed = incidents["observed"].to_numpy(bool)
    low, high = range_of(draws[incidents.index], delay)
    high[~observed] = range_of(delay[observed], 0)[1] if observed.any() else np.nan
    high[incidents["corrected"] & ~incidents["began_queue"]] = 0
    return incidents.assign(**priced(delay, low, high, value_of_time))


def costliest(incidents: pd.DataFrame) -> pd.DataFrame:
    """Return the incidents that delayed traffic, ranked by their delay plus the low end of its range.

    A doubtful figure thus ranks below a sure one of about its size.
    """
    delayed = (incidents[["delay_veh_h", "delay_min_per_vehicle"]] > 0).any(axis=1)
    unmeasured = incidents["began_queue"] & incidents["delay_veh_h"].isna()
    ranked = incidents.assign(rank=incidents["delay_veh_h"] + incidents["delay_low_veh_h"])[delayed | unmeasured]
    order = ["rank", "delay_min_per_vehicle", "recovery_min"]
    return ranked.sort_values(order, ascending=False, kind="stable").drop(columns="rank")
