"""A simulation's truth (its incidents, their cells and its detector failures), and the folder that holds it."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.formats import check_format
from sbrtf_cli.output import read_parquet, write_parquet

FORMAT_VERSION = 1
MANIFEST = "simulation.json"

# On disk no table may look like observations, stations or incidents to `sbrtf ingest`.
_STORED_NAMES = {"station": "station_id", "timestamp": "interval_start", "start": "true_start", "end": "true_end"}


@dataclass(frozen=True)
class Truth:
    """The tables that docs/simulator.md describes."""

    incidents: pd.DataFrame
    cells: pd.DataFrame
    faults: pd.DataFrame
    gaps: pd.DataFrame


def write_truth(folder: Path, truth: Truth) -> None:
    for field in fields(Truth):
        write_parquet(folder / f"true_{field.name}.parquet", getattr(truth, field.name).rename(columns=_STORED_NAMES))


def read_manifest(folder: Path) -> dict[str, Any]:
    """Read a truth folder's simulation.json."""
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        check_format(path, manifest["format_version"], FORMAT_VERSION)
        manifest["weeks"], manifest["finished"] = int(manifest["weeks"]), bool(manifest["finished"])
    except FileNotFoundError as error:
        raise SbrtfError(f"{folder} has no {MANIFEST}. Name the truth folder that `sbrtf simulate` wrote.") from error
    except (ValueError, KeyError, TypeError) as error:
        raise SbrtfError(f"{path} is damaged ({error}). Run `sbrtf simulate` into a new folder.") from error
    return manifest


def read_truth(folder: str | Path) -> Truth:
    """Read a simulation's truth/ folder."""
    folder = Path(folder)
    if not read_manifest(folder)["finished"]:
        raise SbrtfError(f"The simulation in {folder.parent} did not finish. Run `sbrtf simulate` again.")
    names = {stored: name for name, stored in _STORED_NAMES.items()}
    return Truth(*(read_parquet(folder / f"true_{f.name}.parquet").rename(columns=names) for f in fields(Truth)))
