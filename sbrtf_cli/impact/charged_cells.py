"""List the cells that incidents are charged for, and the share of each event that they take."""

import numpy as np
import pandas as pd

from sbrtf_cli.impact.charge import Charge
from sbrtf_cli.impact.traffic import RunTraffic


def charged_cells(traffic: RunTraffic, charges: dict[int, Charge]) -> pd.DataFrame:
    """Return each cell that an incident is charged for, with its part of the cell's `miles` and of its delay.

    `incident` is its row, and `own` marks the cells of its `own_cells`.
    """
    names = ["incident", "station", "time", "share", "baseline", "delay", "own"]
    blocks = [np.empty((len(names), 0))]
    for row, charge in charges.items():
        queue = charge.queue
        block = np.broadcast_arrays(
            row, queue.station, queue.time, charge.share, queue.baseline, charge.delay, charge.own_cells
        )
        blocks.append(np.stack(block)[:, charge.share > 0])
    cells = pd.DataFrame(np.hstack(blocks).T, columns=names)
    cells = cells.astype({"incident": int, "station": int, "time": int, "own": bool})
    station, time, share = (cells[name].to_numpy() for name in ("station", "time", "share"))
    minutes = traffic.added_minutes(station, time, cells["baseline"].to_numpy()).clip(0) * share
    return cells[["incident", "station", "time", "share", "own"]].assign(
        miles=traffic.miles[station, time] * share,
        delay_veh_h=cells["delay"] if traffic.has_delay else np.nan,
        delay_min=minutes if "speed" in traffic.run.expected else np.nan,
    )


def charged_shares(traffic: RunTraffic, charged: pd.DataFrame) -> pd.DataFrame:
    """Return for each event the shares of its `delay` and of its `miles` that incidents are charged."""
    by_cell = charged.groupby(["station", "time"], as_index=False)[["delay_veh_h", "miles"]].sum()
    cells = traffic.cells.merge(by_cell, on=["station", "time"], how="left", suffixes=("", "_charged"))
    shares = {}
    for name, column in ("delay", "delay_veh_h"), ("miles", "miles"):
        taken = np.minimum(cells[f"{column}_charged"].fillna(0), cells[column])
        shares[name] = taken.groupby(cells["event"]).sum() / cells.groupby("event")[column].sum()
    return pd.DataFrame(shares).reindex(range(len(traffic.run.events))).fillna(0)
