"""Writing a simulation as a folder that `sbrtf ingest` reads."""

from pathlib import Path
from typing import Any

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.output import write_json, write_text
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.replacing import delete
from sbrtf_cli.simulate import clearinghouse
from sbrtf_cli.simulate.days import FIRST_DAY, date_of
from sbrtf_cli.simulate.road import CORRIDOR, postmile_at
from sbrtf_cli.simulate.scenario import Scenario
from sbrtf_cli.simulate.scoring import MIN_DELAY_VEH_H
from sbrtf_cli.simulate.truth import FORMAT_VERSION, MANIFEST, Truth, read_manifest, write_truth

_README = """\
# Simulated data

Nothing here was measured: {corridor} and its district do not exist. The files come from

    sbrtf simulate --out DIR --stations {stations} --weeks {weeks} --seed {seed}{option}

and cover {from} to {to} in the layouts of the PeMS Data Clearinghouse. `sbrtf ingest` reads this folder as it is.

| Path | Holds |
|---|---|
| `{metadata}` | station metadata |
| `station_5min/` | 5-minute readings, a file a day |
| `chp/` | the incident log, a file a month |
| `truth/` | what really happened: every incident with its delay and extent, and every detector fault and gap |

The truth is for scoring and is not input. docs/simulator.md in the sbrtf source describes it.
"""


def simulate(
    out: str | Path,
    *,
    stations: int = 12,
    weeks: int = 5,
    seed: int = 1,
    congestion: str = "light",
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Write a simulated corridor and its truth to `out`, and return the content of truth/simulation.json.

    `out` must be new, empty or an earlier simulation, which is replaced. `congestion` is "light" or "heavy".
    """
    out = Path(out)
    scenario = Scenario(stations=stations, weeks=weeks, seed=seed, congestion=congestion)
    road = scenario.road
    _remove_earlier_files(out)
    manifest: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "simulated": True,
        "finished": False,
        "corridor": CORRIDOR,
        "stations": stations,
        "weeks": weeks,
        "seed": seed,
        "from": f"{FIRST_DAY:%Y-%m-%d}",
        "to": f"{date_of(scenario.days - 1):%Y-%m-%d}",
        "miles": round(float(road.stations["length_mi"].sum()), 2),
        "bottleneck_postmiles": postmile_at(road.bottlenecks + 1).round(2).tolist(),
    }
    option = ""
    if road.heavy:
        manifest["congestion"], option = congestion, f" --congestion {congestion}"
    write_json(out / "truth" / MANIFEST, manifest)
    write_text(out / "README.md", _README.format(metadata=clearinghouse.METADATA_NAME, option=option, **manifest))
    clearinghouse.write_metadata(out, road)
    truth = scenario.run(lambda readings: clearinghouse.write_readings(out, road, seed, readings), progress)
    clearinghouse.write_log(out, scenario.log, scenario.days)
    write_truth(out / "truth", truth)
    manifest |= _totals(truth) | {"finished": True}
    write_json(out / "truth" / MANIFEST, manifest)
    return manifest


def _remove_earlier_files(out: Path) -> None:
    """Remove the dated files of an earlier simulation, which may have been longer, and nothing else."""
    if (out / "truth" / MANIFEST).is_file():
        earlier = read_manifest(out / "truth")
        write_json(out / "truth" / MANIFEST, earlier | {"finished": False})
        days = 7 * earlier["weeks"]
        for name in (*map(clearinghouse.readings_name, range(days)), *clearinghouse.log_names(days).values()):
            delete(out / name)
    elif out.exists() and any(not path.name.startswith(".") for path in out.iterdir()):
        raise SbrtfError(f"{out} holds other files, and simulated data must not mix with them. Name a new folder.")


def _totals(truth: Truth) -> dict[str, Any]:
    incidents = truth.incidents
    totals = {
        "incidents": len(incidents),
        "logged_incidents": int(incidents["logged"].sum()),
        "delaying_incidents": int((incidents["delay_veh_h"] >= MIN_DELAY_VEH_H).sum()),
        "delay_veh_h": round(float(incidents["delay_veh_h"].sum())),
        "faults": len(truth.faults),
        "gaps": len(truth.gaps),
    }
    if "primary_incident_id" in incidents:
        totals["secondary_crashes"] = int(incidents["primary_incident_id"].count())
    return totals
