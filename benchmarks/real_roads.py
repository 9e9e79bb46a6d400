"""The real data sets and their independent scorers, which are looked for in ../shared."""

import json
import subprocess
import sys
from pathlib import Path

from sbrtf_cli.store import ingest

SHARED = Path(__file__).resolve().parents[2] / "shared"
CITY, RURAL, ORANGE = "taiwan-city-2024", "taiwan-2024", "orange-2022"
I680 = "i680-2017"
LOGGED = CITY, RURAL, ORANGE
UNLOGGED = "utah-2019", "i405-2019", I680


def real_store(scratch: Path, data: str) -> Path:
    """A folder whose `store` holds the data set, with its lane closures if it has any."""
    if not (SHARED / "data").is_dir():
        raise SystemExit("The real data sets are not in ../shared/data. They belong to others and are not distributed.")
    source = SHARED / "data" / data
    ingest([source / "files", *source.glob("closures.csv")], scratch / data / "store")
    return scratch / data


def _run(script: str, *arguments: object) -> bytes:
    command = [sys.executable, *map(str, (SHARED / script, *arguments))]
    return subprocess.run(command, capture_output=True, check=True).stdout


def _scorer(script: str, *arguments: object) -> dict:
    return json.loads(_run(script, *arguments))


def large_queues(run: Path) -> dict:
    return _scorer("large_queues.py", run)


def reported_queues(data: str, run: Path) -> dict:
    return _scorer("reported_queues.py", run, SHARED / "data" / data / "files" / "incidents.csv")


def plant_costs(run: Path, out: Path, seed: int) -> None:
    _run("planted_costs.py", "plant", run, out, "--seed", seed)


def planted_costs(planted: Path, run: Path) -> dict:
    return _scorer("planted_costs.py", "score", planted, run)


def yardstick(data: str, run: Path, *dates: str) -> dict:
    return _scorer("yardstick.py", SHARED / "data" / data / "truth", run, *dates)


def rush_hour(run: Path) -> dict:
    return _scorer("rush_hour.py", run)
