"""Change each threshold and delete each condition in four packages, and list those that the tests miss.

A missed mutant needs a test, unless it changes no result. This needs `fork`, so it does not run on Windows.
"""

import argparse
import os
from pathlib import Path

import pytest

from benchmarks.mutation.mutants import mutants_of
from benchmarks.mutation.runner import MutationRun

TESTS = {
    "tensors": ["tests/tensors", "tests/store/test_plausibility.py"],
    "events": ["tests/events"],
    "matching": ["tests/evaluate", "tests/impact"],
    "impact": ["tests/impact"],
}
"""The tests that should guard each package of sbrtf_cli."""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mutation", description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="such as sbrtf_cli/events/jumps.py; default: all")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="try only every Nth mutant")
    arguments = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"  # LightGBM's threads do not survive a fork, and it would wait for them for ever
    files = arguments.files or [path for area in TESTS for path in Path("sbrtf_cli", area).glob("[!_]*.py")]
    if unknown := [str(path) for path in files if path.parent.name not in TESTS or not path.is_file()]:
        parser.error(f"not a module of {', '.join(TESTS)}: {', '.join(unknown)}")
    for area, tests in TESTS.items():
        modules = sorted(f"sbrtf_cli.{area}.{path.stem}" for path in files if path.parent.name == area)
        if modules:
            run = MutationRun([mutant for module in modules for mutant in mutants_of(module)][:: arguments.every])
            if status := pytest.main([*tests, "-qq", "--tb=no", "--no-summary", "-p", "no:cacheprovider"], [run]):
                raise SystemExit(status)
            print(f"{area}: the tests caught {len(run.mutants) - len(run.missed)} of {len(run.mutants)} mutants")


if __name__ == "__main__":
    main()
