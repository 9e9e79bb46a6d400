import gc
import os
from pathlib import Path

import pytest
from typer.testing import CliRunner

from sbrtf_cli.commands import app

SHARED = Path(__file__).resolve().parents[2] / "shared"

# The workers already fill the cores, and the spare threads of BLAS, Arrow and LightGBM would spin on them.
# This must precede those libraries' imports.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Hundreds of commands run as processes. Each would otherwise compile the package's source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests of real data as long. Start with the files that have long tests, so that none is left to last."""
    for item in items:
        if "real_data" in item.fixturenames:
            item.add_marker(pytest.mark.long)
    long_files = {item.path for item in items if item.get_closest_marker("long")}
    items.sort(key=lambda item: item.path not in long_files)


@pytest.fixture(scope="session", autouse=True)
def less_overhead():
    """Collect garbage as seldom as the command does. Skip flushing to disk, which only a power cut could show."""
    gc.freeze()
    gc.set_threshold(100_000)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", os.fstat)  # still refuses a closed file
        yield


@pytest.fixture(scope="session")
def real_data():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data sets are not in ../shared/data; they belong to others and are not distributed")
    return SHARED / "data"


@pytest.fixture(scope="session")
def sbrtf():
    """Run a command in this process and check its exit status."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
