"""A mapping, settings or calibration file nested thousands deep gets one error."""

import pytest

from read import samples
from read.samples import write

DEPTH = 5000
LISTS = "[" * DEPTH + "]" * DEPTH
TOML = {
    "lists": f"table = {LISTS}",
    "tables": f"table = {'{a=' * DEPTH}1{'}' * DEPTH}",
    "keys": f"[data{'.a' * DEPTH}]",
}


@pytest.mark.parametrize(("command", "kind"), [("ingest", "lists"), ("detect", "keys"), ("update", "tables")])
def test_toml(sbrtf, tmp_path, kind, command):
    nested = write(tmp_path / "nested.toml", TOML[kind])
    arguments = {
        "ingest": [write(tmp_path / "a.csv", samples.OBSERVATIONS), "--columns"],
        "detect": ["--out", tmp_path / "run", "--config"],
        "update": ["--out", tmp_path / "run", "--inbox", tmp_path / "inbox", "--config"],
    }[command]
    (line,) = sbrtf(command, "--store", tmp_path / "store", *arguments, nested, status=1).stderr.splitlines()
    assert "nested.toml" in line and "nested more than 20 deep" in line


def test_a_calibration(sbrtf, tmp_path):
    nested = write(tmp_path / "nested.json", LISTS)
    result = sbrtf(
        "detect", "--store", tmp_path / "store", "--out", tmp_path / "run", "--calibration", nested, status=1
    )
    (line,) = result.stderr.splitlines()
    assert "nested.json is not a calibration file" in line
