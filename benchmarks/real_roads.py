"""The real data sets and their independent scorers, which are looked for in ../shared."""

import json
import subprocess
import sys
from pathlib import Path

from sbrtf_cli.store import ingest

SHARED = Path(__file__).resolve().parents[2] / "shared"
CITY, RURAL, ORANGE = "taiwan-city-2024", "taiwan-2024", "orange-2022"
LOGGED, UNLOGGED = (CITY, RURAL, ORANGE), ("utah-2019", "i405-2019")


def real_store(scratch: Path, data: str) -> Path:
    """A folder whose `store` holds the data set, with its lane closures if it has any."""
    if not (SHARED / "data").is_dir():
        raise SystemExit("The real data sets are not in ../shared/data. They belong to others and are not distributed.")
    source = SHARED / "data" / data
    ingest([source / "files", *source.glob("closures.csv")], scratch / data / "store")
    return scratch / data


def _scorer(script: str, *arguments: object) -> dict:
    command = [sys.executable, *map(str, (SHARED / script, *arguments))]
    return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)


def yardstick(data: str, run: Path, *dates: str) -> dict:
    return _scorer("yardstick.py", SHARED / "data" / data / "truth", run, *dates)


def rush_hour(run: Path) -> dict:
    return _scorer("rush_hour.py", run)
