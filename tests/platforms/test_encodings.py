"""Names that the encoding of redirected output lacks, and file names that are not valid Unicode."""

import ast
import gc
import io
import json
import logging
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from read.samples import station_day, write
from sbrtf_cli.commands import app, main
from sbrtf_cli.commands.terminal import quote_path
from update.road import Site, at

ROOT = Path(__file__).parents[2]
# Only Linux lets a name hold a byte that is not UTF-8, as a name from an old archive or a network drive may.
NAME = "國道\udcff" if sys.platform == "linux" else "國道"
ESCAPED = r"\u570b\u9053"


@pytest.fixture(autouse=True)
def usual_garbage_collection():
    """`main` tunes the collector for a process that is about to end."""
    thresholds = gc.get_threshold()
    yield
    gc.set_threshold(*thresholds)
    gc.unfreeze()


@pytest.fixture
def redirected(monkeypatch):
    """Run a command with both streams in a narrow encoding, and return what it wrote."""

    def run(*arguments, status=0, encoding="cp1252", terminal=False):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        stream.isatty = lambda: terminal
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ended:
            patch.setattr(sys, "argv", ["sbrtf", *map(str, arguments)])
            # pytest would capture the log too, and xdist cannot send a report that is not valid Unicode.
            patch.setattr(logging.getLogger("sbrtf_cli"), "propagate", False)
            patch.setattr(sys, "stdout", stream)
            patch.setattr(sys, "stderr", stream)
            main()
        text = stream.buffer.getvalue().decode(encoding, "replace")
        assert ended.value.code == status, text
        return text

    return run


def test_a_process_with_its_output_redirected_under_cp1252(tmp_path):
    command = [sys.executable, "-m", "sbrtf_cli", "ingest", write(tmp_path / NAME / "day.txt", station_day())]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    result = subprocess.run([*command, "--store", tmp_path / NAME / "store"], capture_output=True, env=environment)
    assert result.returncode == 0, result.stderr
    assert ESCAPED in result.stdout.decode("cp1252")


@pytest.mark.long
def test_the_commands_work_in_such_a_folder_and_name_it(redirected, tmp_path):
    files, store, run = (tmp_path / NAME / name for name in ("files", "store", "run"))
    log = "incident,start,freeway,direction,position_mi,type\n事故,2016-01-05 08:00,SR999,N,1,碰撞\n"
    assert ESCAPED in redirected("simulate", "--out", files, "--stations", 4, "--weeks", 2)
    (files / f"{NAME}.csv").write_text(log, encoding="utf-8")
    (files / f"{NAME}.txt").touch()
    for command in (
        ["ingest", files, "--store", store],
        ["status", "--store", store],
        ["export", "incidents", "--store", store, "--out", files.with_suffix(".csv")],
        ["export", "stations", "--store", store, "--out", files.with_suffix(".parquet")],
        ["export", "observations", "--store", store, "--out", files.with_suffix(".parquet")],
        ["detect", "--store", store, "--out", run, "--method", "median"],
        ["evaluate", run],
        ["impact", run],
        ["report", run],
        ["compare", "--store", store, "--out", run.with_name("comparison"), "--methods", "median"],
    ):
        assert ESCAPED in redirected(*command), command
    assert "碰撞" in files.with_suffix(".csv").read_text(encoding="utf-8")
    assert json.loads(redirected("status", "--store", store, "--json", encoding="ascii"))["store"] == str(store)


def test_update_works_in_such_a_folder(redirected, tmp_path):
    site = Site.new(tmp_path / NAME)
    site.drop(at(0), at(6), [(at(5, "10:00"), at(5, "11:00"))], name=f"{NAME}.csv")
    (site.inbox / f"{NAME}-bad.csv").write_text("timestamp,station,flow\nnever,s1,1\n")
    assert redirected("update", "--config", site.config, status=3).count(ESCAPED) >= 3
    assert len(site.events) == 1


def test_errors_and_progress_bars(redirected, tmp_path):
    assert ESCAPED in redirected("status", "--store", tmp_path / NAME, status=1)
    assert ESCAPED in redirected("status", f"--{NAME}", status=2)
    day = write(tmp_path / NAME / "day.txt", station_day())
    assert ESCAPED in redirected("ingest", day, "--store", tmp_path / NAME / "store", terminal=True, encoding="ascii")


@pytest.mark.skipif(sys.platform != "linux", reason="needs a name that is not valid Unicode")
def test_a_station_named_after_such_a_file_or_by_such_an_argument(redirected, tmp_path):
    day = write(tmp_path / f"{NAME}.csv", "timestamp,flow\n2024-03-14 08:00,1\n")
    summary = json.loads(redirected("ingest", day, "--store", tmp_path / "one", "--station-from-name", "--json"))
    assert summary["unplaced"] == [r"國道\udcff"]
    assert "Rename or retype" in redirected("ingest", day, "--store", tmp_path / "other", "--station", NAME, status=1)


def test_help_needs_no_escapes(redirected):
    for command in [[], *([each.name] for each in app.registered_commands)]:
        text = redirected(*command, "--help", encoding="ascii")
        assert "Usage" in text and text.isascii() and "\\u" not in text and "\\x" not in text


def test_a_program_without_a_console(tmp_path, monkeypatch):
    day = write(tmp_path / "day.txt", station_day())
    with monkeypatch.context() as patch, pytest.raises(SystemExit) as ended:
        patch.setattr(sys, "argv", ["sbrtf", "ingest", str(day), "--store", str(tmp_path / "store")])
        patch.setattr(sys, "stdout", None)
        patch.setattr(sys, "stderr", None)
        main()
    assert ended.value.code == 0 and (tmp_path / "store/store.json").exists()


def test_a_suggested_command_is_quoted_for_the_systems_shell(monkeypatch):
    paths = [Path(r"C:\data\run"), Path(r"C:\my data\run")]
    monkeypatch.setattr(sys, "platform", "win32")
    assert list(map(quote_path, paths)) == [r"C:\data\run", r'"C:\my data\run"']


def lacks_encoding(call):
    """Return whether a call opens a text file in the system's encoding, which on Windows is not UTF-8."""
    name = getattr(call.func, "attr", getattr(call.func, "id", ""))
    if any(keyword.arg in ("encoding", None) for keyword in call.keywords):
        return False
    if name in ("read_text", "write_text"):
        return isinstance(call.func, ast.Attribute)
    modes = [each.value for each in call.args if isinstance(each, ast.Constant)]
    in_text_mode = any(mode in ("r", "w", "a", "x", "r+", "w+", "a+", "rt", "wt") for mode in modes)
    return name == "open" and (in_text_mode or (isinstance(call.func, ast.Name) and not modes))


def test_every_text_file_is_opened_with_a_named_encoding():
    sources = [path for folder in ("sbrtf_cli", "kernels") for path in (ROOT / folder).rglob("*.py")]
    sources = [path for path in sources if re.search(rb"(open|_text)\(", path.read_bytes())]
    calls = [(path, node) for path in sources for node in ast.walk(ast.parse(path.read_bytes()))]
    found = [
        f"{path.name}:{node.lineno}" for path, node in calls if isinstance(node, ast.Call) and lacks_encoding(node)
    ]
    assert sources and not found
