"""Set what `impact` charges beside costs that were planted, and beside the queues that a log reports."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.planting import plant
from benchmarks.real_roads import Road
from sbrtf_cli import api
from sbrtf_cli.geography import KM_PER_MILE
from sbrtf_cli.runs import find_runs
from sbrtf_cli.tensors.grid import COLUMNS, Grid

_IDS = dict.fromkeys(["incident", "primary_incident", "event_id", "also_logged_as"], str)


def table(run: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(run / "impact" / f"{name}.csv", dtype=_IDS)


def charges(run: Path) -> pd.DataFrame:
    """Run `impact`, and return its table of incidents."""
    api.impact(run)
    return table(run, "incidents")


def _plain_tables(grid: Grid) -> list[pd.DataFrame]:
    stations = grid.stations[["station", "postmile", "length_mi", "lanes"]]
    stations = stations.assign(corridor=grid.corridor, travel="increasing" if grid.travel > 0 else "decreasing")
    cells = pd.MultiIndex.from_product([stations["station"], grid.times], names=["station", "timestamp"])
    readings = pd.DataFrame({COLUMNS[name]: values.ravel() for name, values in grid.values.items()}, cells)
    return [stations, readings.dropna(how="all").reset_index()]


def planted_copy(road: Road, seed: int, last_day: pd.Timestamp | None = None) -> tuple[Road, pd.DataFrame]:
    """Return a copy of a road with blockages planted and logged, and the truth about each record."""
    rng = np.random.default_rng(seed)
    grids, records = zip(*(plant(grid, rng) for grid in road.grids(last_day)), strict=True)
    truth = pd.concat(records, ignore_index=True)
    copy = replace(road, folder=road.folder / f"planted-{seed}")
    shutil.rmtree(copy.folder, ignore_errors=True)
    log = truth.drop(columns=["background", "true_veh_h"])
    api.ingest([*(each for grid in grids for each in _plain_tables(grid)), log], copy.store)
    return copy, truth


def planted_costs(incidents: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    """Score impact's table of incidents against the planted truth. The first three are shares of the true total."""
    both = truth[["incident", "background", "true_veh_h"]].merge(incidents, on="incident", how="left")
    charged = both["delay_veh_h"].fillna(0)
    true = both["true_veh_h"]
    blocked = true > 0
    error = (charged - true).abs()
    medians = (error / true)[blocked].groupby(both["background"]).median()
    return {
        "charged": charged.sum() / true.sum(),
        "error": error.sum() / true.sum(),
        "harmless": charged[~blocked].sum() / true.sum(),
        "in_range": true.between(both["delay_low_veh_h"], both["delay_high_veh_h"])[blocked].mean(),
        "blockages": int(blocked.sum()),
        **medians.add_prefix("median error in "),
    }


def reported_queues(run: Path, records: pd.DataFrame) -> dict[str, float]:
    """Compare a run's charges and queue lengths with the `queue_km` of a log's records.

    `charged` is the share of those with a kilometre or more that are charged over a vehicle-hour, and `no_queue` the
    share of the charges that goes to those with none. `length` is the median of `queued_mi` over the reported length.
    """
    reports = records[["incident", "queue_km"]].dropna().astype({"incident": str, "queue_km": float})
    both = table(run, "incidents").merge(reports)
    charged = both["delay_veh_h"].fillna(0)
    reported = both["queue_km"]
    events = pd.concat(pd.read_parquet(folder / "events.parquet") for folder in find_runs(run))
    began = both[both["began_queue"] & (reported >= 1)].merge(events[["event_id", "queued_mi"]])
    return {
        "charged": (charged[reported >= 1] > 1).mean(),
        "no_queue": charged[reported == 0].sum() / charged.sum(),
        "rank_correlation": charged.corr(reported, method="spearman"),
        "length": (began["queued_mi"] * KM_PER_MILE / began["queue_km"]).median(),
    }
