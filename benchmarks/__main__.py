"""Run the benchmarks and print each figure beside its reference. Leave the machine otherwise idle."""

import argparse
import os
import platform
import tempfile
from importlib import import_module
from pathlib import Path

SPEED = ("sweep", "startup", "job", "growth", "ingest", "district", "report")
ACCURACY = ("normal_traffic", "accuracy", "ablation", "heavy_road", "daily_feed", "impact", "alarm")
NO_ROADS = "Real roads are skipped. Add --roads DIR, as docs/accuracy.md#rebuilding-the-figures describes."


def _number(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {_number(each)}" for name, each in value.items())
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)


def show(row: dict) -> None:
    line = f"  {row['name']}: {_number(row['value'])} {row.get('unit', '')}".rstrip()
    if row.get("reference"):
        line += f" = {row['value'] / row['reference']:.2f} × {_number(row['reference'])}"
    print(line, flush=True)


def show_real(parts: list[str], folder: Path | None, scratch: Path) -> None:
    """Print the rows of real roads, which each part of ACCURACY yields from its `measure_real`."""
    if folder is None:
        print(NO_ROADS)
        return
    roads = import_module("benchmarks.real_roads").read_roads(folder, scratch)
    for part in parts:
        print(f"{part}, real roads", flush=True)
        for row in import_module(f"benchmarks.{part}").measure_real(roads):
            show(row)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"default: {' '.join(SPEED)}; also {' '.join(ACCURACY)}")
    parser.add_argument("--scratch", type=Path, help="keep stores and trained weights here, and use them again")
    parser.add_argument("--roads", type=Path, help="a folder with a subfolder of files for each real road")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {*SPEED, *ACCURACY}:
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    if arguments.roads and not arguments.roads.is_dir():
        parser.error(f"no such folder: {arguments.roads}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with tempfile.TemporaryDirectory() as temporary:
        scratch = arguments.scratch or Path(temporary)
        scratch.mkdir(parents=True, exist_ok=True)
        for part in arguments.parts or SPEED:
            print(part, flush=True)
            given = import_module("benchmarks.corridors").paper_size_run(scratch) if part == "report" else scratch
            for row in import_module(f"benchmarks.{part}").measure(given):
                show(row)
        if parts := [part for part in arguments.parts if part in ACCURACY]:
            show_real(parts, arguments.roads, scratch)


if __name__ == "__main__":
    main()
