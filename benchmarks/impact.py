"""The cost figures of docs/accuracy.md: the heavy simulated road, real roads, and blockages planted in them."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from benchmarks.corridors import HELD_OUT_SEEDS, detect_process, run_command, simulated_store
from benchmarks.costs import charges, planted_copy, planted_costs, reported_queues, table
from benchmarks.real_roads import Road
from benchmarks.weights import without
from sbrtf_cli import api
from sbrtf_cli.impact.causes import HEAVY_DEMAND, HOLIDAY, UNEXPLAINED
from sbrtf_cli.impact.change import LEAST_DAYS
from sbrtf_cli.impact.wording import chance_sentence
from sbrtf_cli.read.california import chp_category
from sbrtf_cli.runs import find_runs, read_info
from sbrtf_cli.simulate.road import CORRIDOR
from sbrtf_cli.simulate.scoring import MIN_DELAY_VEH_H
from sbrtf_cli.simulate.truth import read_truth

PLANTING_SEEDS = 0, 1
TRUTH_WEEKS, YEAR_WEEKS = 16, 52
LARGE_VEH_H = 100


def real_road(road: Road, weights: Path) -> Iterator[dict]:
    """Measure a logged road's sums, and its charges against any reported queues."""
    run = road.detect("costs", calibration=weights)
    summary = api.impact(run)
    causes = ", ".join(f"{row['cause']} {row['share']:.0%}" for row in summary["causes"] if row["share"])
    yield {"name": road.name, "value": f"{causes}; {chance_sentence(summary['charged'])}"}
    if road.log and "queue_km" in road.log.records:
        yield {"name": "  against reported queues", "value": reported_queues(run, road.log.records)}
    yield {"name": "  splits with a clear change", "value": clear_changes(run)}


def planted(road: Road) -> Iterator[dict]:
    """Plant blockages of known cost in a road's readings, and score what they are charged."""
    for seed in PLANTING_SEEDS:
        copy, truth = planted_copy(road, seed)
        yield {"name": f"{road.name}, planted, seed {seed}", "value": planted_costs(charges(copy.detect()), truth)}


def time_against_detect(folder: Path) -> dict:
    detecting = detect_process(folder)[0]
    seconds = run_command("impact", folder / "run", "--quiet")[0]
    return {"name": f"{folder.name}, impact against detect", "value": seconds, "unit": "s", "reference": detecting}


def beside_truth(folder: Path) -> pd.DataFrame:
    """Every true incident, with the `role`, `primary_incident` and `charged` delay that `impact` gave it."""
    truth = read_truth(folder / "files" / "truth").incidents
    truth = truth.assign(incident=truth["incident_id"].astype(str), category=truth["description"].map(chp_category))
    truth["true_primary"] = truth["primary_incident_id"].astype("string")
    found = table(folder / "run", "incidents").rename(columns={"delay_veh_h": "charged"})
    # A repeat that was not merged has no truth of its own, and whatever it is given counts as invented.
    both = truth.merge(
        found[["incident", "role", "primary_incident", "charged", "delay_low_veh_h", "delay_high_veh_h"]], how="outer"
    )
    return both.fillna({"charged": 0, "delay_veh_h": 0}).assign(logged=both["logged"].eq(True))


def delay_errors(incidents: pd.DataFrame, least_veh_h: float) -> str:
    chosen = incidents[incidents["logged"] & (incidents["delay_veh_h"] >= least_veh_h)]
    error, charged = chosen["charged"] / chosen["delay_veh_h"] - 1, chosen["charged"] > 0
    held = chosen["delay_veh_h"].between(chosen["delay_low_veh_h"], chosen["delay_high_veh_h"])
    return (
        f"ranges hold {held.mean():.0%}; {charged.sum()} of {len(chosen)} charged; "
        f"their median error {error[charged].abs().median():.0%}, "
        f"bias {error[charged].median():+.0%}; counting the uncharged, median error {error.abs().median():.0%} "
        f"and total {chosen['charged'].sum() / chosen['delay_veh_h'].sum():.0%} of the truth"
    )


def cause_shares(incidents: pd.DataFrame, causes: pd.DataFrame) -> str:
    """The truth has only incidents' delay, and that of unlogged ones can at best be called unexplained."""
    true = incidents.groupby(incidents["category"].where(incidents["logged"], UNEXPLAINED))["delay_veh_h"].sum()
    found = causes.groupby(causes["cause"].replace([HOLIDAY, HEAVY_DEMAND], UNEXPLAINED))["delay_veh_h"].sum()
    both = pd.DataFrame({"true": true, "found": found}).fillna(0)
    shares = both / both.sum()
    return "; ".join(
        f"{cause} {row.found:.1%} against {row.true:.1%} ({both.found[cause]:,.0f} and {both.true[cause]:,.0f} veh-h)"
        for cause, row in shares.iterrows()
    )


def named_heavy_demand(folder: Path) -> pd.DataFrame:
    """Each event's delay in the cells of true `incidents` and in `others`, and the share of it `named` heavy demand."""
    events = table(folder / "run", "events").set_index("event_id")
    cells = pd.read_parquet(folder / "run" / CORRIDOR / "event_cells.parquet")
    true = cells.merge(read_truth(folder / "files" / "truth").cells[["station", "timestamp"]].drop_duplicates())
    incidents = true.groupby("event_id")["delay_veh_h"].sum().reindex(events.index, fill_value=0)
    named = (1 - events["charged_veh_h"] / events["delay_veh_h"]) * (events["other_cause"] == HEAVY_DEMAND)
    return pd.DataFrame({"incidents": incidents, "others": (events["delay_veh_h"] - incidents).clip(0), "named": named})


def clear_changes(run: Path) -> str:
    """Split a run on every eighth day, so that the weekday varies, and count the splits that show any clear change."""
    data = read_info(find_runs(run)[0])["data"]
    days = pd.date_range(data["from"], data["to"])[LEAST_DAYS : 1 - LEAST_DAYS : 8]
    if days.empty:
        return "too few days"
    splits = pd.concat(pd.DataFrame(api.impact(run, change_on=day)["change"]).assign(day=day) for day in days)
    clear = splits.groupby(["corridor", "day"])["clear"].any()
    return f"{clear.sum()} of {len(clear)}"


def secondary_crashes(incidents: pd.DataFrame) -> str:
    true, said = incidents["true_primary"].notna() & incidents["logged"], incidents["role"] == "secondary"
    named = true & (incidents["primary_incident"] == incidents["true_primary"]).fillna(False)
    crashes = incidents["logged"] & (incidents["category"] == "collision")
    return (
        f"{(true & said).sum()} of {true.sum()} logged ones found, {named.sum()} with the true primary; "
        f"{(said & ~true).sum()} invented, among {crashes.sum()} logged crashes"
    )


def against_truth(folders: list[Path]) -> Iterator[dict]:
    for folder in folders:
        api.impact(folder / "run")
    incidents = pd.concat(map(beside_truth, folders), ignore_index=True)
    causes = pd.concat(table(folder / "run", "causes") for folder in folders)
    for least in MIN_DELAY_VEH_H, LARGE_VEH_H:
        yield {"name": f"heavy road, incidents of {least:g} veh-h or more", "value": delay_errors(incidents, least)}
    harmless = incidents.loc[incidents["delay_veh_h"] < MIN_DELAY_VEH_H, "charged"].sum() / incidents["charged"].sum()
    yield {"name": "  charged delay that went to harmless incidents", "value": f"{harmless:.0%}"}
    yield {"name": "  share by cause", "value": cause_shares(incidents, causes)}
    events = pd.concat(map(named_heavy_demand, folders))
    for name in "others", "incidents":
        share = (events[name] * events["named"]).sum() / events[name].sum()
        yield {"name": f"  delay of {name} that is named heavy demand", "value": f"{share:.0%}"}
    yield {"name": "  splits with a clear change", "value": ", ".join(clear_changes(each / "run") for each in folders)}
    yield {"name": "  secondary crashes", "value": secondary_crashes(incidents)}


def measure_real(roads: Sequence[Road]) -> Iterator[dict]:
    for road in roads:
        if road.log:
            yield from real_road(road, without(road, roads))
            yield time_against_detect(road.folder)
        yield from planted(road)


def measure(scratch: Path) -> Iterator[dict]:
    folders = [simulated_store(scratch, weeks=TRUTH_WEEKS, seed=seed, congestion="heavy") for seed in HELD_OUT_SEEDS]
    for folder in folders:
        api.detect(folder / "store", folder / "run")
    yield from against_truth(folders)
    year = simulated_store(scratch, weeks=YEAR_WEEKS, congestion="heavy")
    yield time_against_detect(year)
    yield {
        "name": "heavy corridor-year, report",
        "value": api.report(year / "run", max_mb=float("inf"))["size_mb"],
        "unit": "MB",
    }
