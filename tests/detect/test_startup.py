"""What a new user meets first: the help, and the demo."""

import json
import subprocess
import sys

import pytest

HEAVY = {"numpy", "pandas", "pyarrow", "numba", "scipy", "matplotlib", "pydantic", "dask", "distributed", "holidays"}


def imported_by(*arguments):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True
    )
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in result.stderr.splitlines()}


@pytest.mark.parametrize("option", ["--help", "--version"])
def test_help_imports_no_heavy_library(option):
    modules = imported_by("-m", "sbrtf_cli", option)
    assert "typer" in modules
    assert not modules & HEAVY


def test_nor_does_a_commands_help():
    assert imported_by("-m", "sbrtf_cli", "detect", "--help") & HEAVY <= {"pydantic"}  # Typer parses options with it


def test_a_local_job_needs_no_dask():
    modules = imported_by("-c", "import sbrtf_cli.demo")
    assert "pandas" in modules
    assert not modules & {"dask", "distributed"}


@pytest.mark.long
def test_the_demo_tells_its_story_and_can_run_again(sbrtf, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "sbrtf-demo"
    folder.mkdir()
    (folder / "README.md").write_text("mine")
    first = sbrtf("demo")
    assert "simulated data" in first.stdout.splitlines()[0]
    named = [line.split()[2] for line in first.stdout.splitlines() if line.startswith("$ sbrtf ")]
    assert named == ["simulate", "ingest", "detect", "evaluate", "impact"]
    assert all(words in first.stdout for words in ("The worst events", "Accuracy", "sbrtf report sbrtf-demo"))
    assert "skipped" not in first.output
    events = (folder / "run/SR999-N/events.csv").read_bytes()

    again = json.loads(sbrtf("demo", "--json").stdout)
    assert again["simulated"] is True
    assert again["ingest"]["observations_added"] == 0
    assert again["evaluate"]["overall"]["detected"] > 0
    assert (folder / "run/SR999-N/events.csv").read_bytes() == events
    assert (folder / "README.md").read_text() == "mine"


@pytest.mark.parametrize("name", ["simulated", "store", "run"])
def test_the_demo_keeps_out_of_folders_that_it_did_not_make(sbrtf, tmp_path, name):
    (tmp_path / name).mkdir()
    assert "the demo did not make it" in sbrtf("demo", "--out", tmp_path, status=1).stderr
    assert list(tmp_path.rglob("*")) == [tmp_path / name]
