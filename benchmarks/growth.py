"""Default `detect` at ten times the paper's stations, and at ten times its weeks.

The larger roads repeat the corridor-year end to end, in space or in time, since simulating them would take far longer.
"""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.corridors import PAPER_WEEKS, detect_process, simulated_store
from sbrtf_cli.store import export, ingest

TIMES = 10


def repeated_store(original: Path, along: str) -> Path:
    """Return a folder whose `store` repeats the original's "stations" or "weeks", made once."""
    folder = original.with_name(f"{original.name}-more-{along}")
    if not (folder / "done").exists():
        (files := folder / "files").mkdir(parents=True, exist_ok=True)
        for table in ("stations", "observations"):
            export(table, original / "store", folder / f"{table}.parquet")
        places, rows = (pd.read_parquet(folder / f"{table}.parquet") for table in ("stations", "observations"))
        places = places.drop(columns=["latitude", "longitude", "state_postmile"])
        rows["station"] = rows["station"].astype("category")
        for copy in range(TIMES):
            prefix, weeks = (f"{copy}-", 0) if along == "stations" else ("", copy * PAPER_WEEKS)
            miles = copy * places["length_mi"].sum() if prefix else 0
            moved = places.assign(station=prefix + places["station"], postmile=places["postmile"] + miles)
            moved.to_parquet(files / f"stations-{prefix}.parquet")
            names = rows["station"].cat.rename_categories(prefix + rows["station"].cat.categories)
            later = rows["timestamp"] + pd.Timedelta(weeks=weeks)
            rows.assign(station=names, timestamp=later).to_parquet(files / f"rows-{copy}.parquet")
        ingest([files], folder / "store")
        (folder / "done").touch()
    return folder


def measure(scratch: Path) -> Iterator[dict]:
    detect_process(simulated_store(scratch, stations=6, weeks=2))  # compiles, if need be
    original = simulated_store(scratch)
    base = detect_process(original)
    for along in ("stations", "weeks"):
        grown = detect_process(repeated_store(original, along))
        for unit, value, reference in zip(("s", "MB"), grown, base, strict=True):
            yield {"name": f"{TIMES} times the {along}", "value": value, "unit": unit, "reference": reference}
