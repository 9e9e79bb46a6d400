from pathlib import Path

import pytest
from typer.testing import CliRunner

from sbrtf_cli.commands import app

SHARED = Path(__file__).resolve().parents[2] / "shared"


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
