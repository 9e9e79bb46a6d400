import gzip
import json
import os
import re
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import pytest
from filelock import FileLock

from sbrtf_cli.update.job import LOCK
from sbrtf_cli.update.settings import UpdateOptions, load_options
from update.road import CORRIDOR, Site, at, readings

ROOT = Path(__file__).resolve().parents[2]
CRASH = [(at(9, "08:00"), at(9, "08:40"))]


def test_it_starts_from_nothing_and_waits_calmly(tmp_path, sbrtf):
    site = Site.new(tmp_path)
    stations = shutil.move(site.inbox / "stations.csv", tmp_path)
    assert "No corridor to watch yet" in sbrtf("update", "--config", site.config).stdout
    site.drop(at(0), at(3))
    assert "no metadata yet" in sbrtf("update", "--config", site.config).stderr
    shutil.move(stations, site.inbox)
    assert sbrtf("update", "--config", site.config, "--quiet").output == ""
    assert "waiting for history: it has 3 of the 5 days" in sbrtf("update", "--config", site.config).stdout
    site.drop(at(3), at(6))
    done = json.loads(sbrtf("update", "--config", site.config, "--json").stdout)
    assert done["corridors"][CORRIDOR]["action"] == "refitted"
    assert site.events.empty and site.feed == []
    assert site.step(at(6), at(6, "12:30"), [(at(6, "12:00"), at(6, "13:00"))]) == ["new"]


def test_with_nothing_new_it_changes_and_prints_nothing(site, sbrtf):
    before = site.stamps()
    assert sbrtf("update", "--config", site.config, "--quiet").output == ""
    assert site.stamps() == before


def test_a_refit_that_has_not_converged_gives_cron_nothing_to_mail(site, sbrtf, monkeypatch):
    monkeypatch.setattr("sbrtf_cli.model.methods.sbrtf.diagnosis.has_converged", lambda trace: False)
    assert sbrtf("update", "--config", site.config, "--refit", "--quiet").output == ""
    assert not site.run.info["convergence"]["converged"]


def test_an_overlapping_run_steps_aside(site, sbrtf):
    site.drop(at(9, "08:00"), at(9, "08:15"), CRASH)
    with FileLock(site.out / LOCK):
        before = site.stamps()
        assert "Another update is working" in sbrtf("update", "--config", site.config).stderr
        assert site.stamps() == before
    assert "ongoing" in sbrtf("update", "--config", site.config).stdout.splitlines()[-1]


def test_a_bad_file_is_reported_once_blocks_nothing_and_is_read_when_mended(site, sbrtf):
    (site.inbox / "bad.csv").write_text("timestamp,station,flow\nyesterday,s1,many\n")
    (site.inbox / "notes.md").write_text("Not data at all.\n")
    site.drop(at(9, "08:00"), at(9, "08:15"), CRASH)
    (warning,) = sbrtf("update", "--config", site.config, "--quiet", status=3).stderr.splitlines()
    assert "bad.csv, line 2" in warning and len(site.events) == 3
    before = site.stamps()
    assert sbrtf("update", "--config", site.config, "--quiet").output == ""
    assert site.stamps() == before
    site.drop(at(9, "08:15"), at(9, "08:20"), CRASH, name="bad.csv")
    assert site.update().files_read == 1
    assert "bad.csv" not in (site.out / "refused.json").read_text()


def test_undoing_a_correction_in_place_restores_the_event(site):
    span = at(9, "08:00"), at(9, "08:15")
    changes = [site.step(*span, queues) for queues in (CRASH, (), CRASH, CRASH)]
    assert changes == [["new"], ["withdrawn"], ["restored"], []]
    assert site.update().files_read == 0


def test_watching_a_corridor_that_gets_no_readings_is_said_when_files_arrive(site, sbrtf):
    command = "update", "--config", site.config, "--corridor", "99N", "--quiet"
    site.drop(at(9, "08:00"), at(9, "08:15"))
    assert f"No readings yet on 99N. The store has {CORRIDOR}." in sbrtf(*command).stderr
    assert sbrtf(*command).output == ""


def test_files_still_being_written_are_left_for_next_time(site):
    text = readings(at(9, "08:00"), at(9, "08:15"), CRASH).to_csv(index=False).encode()
    packed = gzip.compress(text)
    unfinished = {"a.csv": text[:-4], "b.csv.gz": packed[:-40], "c.csv.part": text, "d.csv": b""}
    for name, content in unfinished.items():
        (site.inbox / name).write_bytes(content)
    with (site.inbox / "e.csv").open("wb", buffering=0) as held:
        held.write(text)
        done = site.update(settle_s=60)
    assert sorted(Path(path).name for path in done.files_left) == [*unfinished, "e.csv"]
    assert not (done.files_read or done.files_bad or done.changes)

    for name in ("a.csv", "d.csv", "e.csv"):
        (site.inbox / name).write_bytes(text)
    os.utime(site.inbox / "b.csv.gz", (0, time.time() - 61))
    done = site.update(settle_s=60)
    assert [Path(path).name for path in done.files_bad] == ["b.csv.gz"]
    assert [line["change"] for line in done.changes] == ["new"]


def test_deleted_results_come_back_without_being_announced_again(site):
    events, feed = site.events, site.feed
    (site.folder / "events.csv").unlink()
    (site.folder / "expected.parquet").unlink()
    site.update()
    assert site.events.equals(events) and site.feed == feed and (site.folder / "events.csv").exists()


@pytest.mark.parametrize(
    ("pattern", "content", "message"),
    [("state.json", '{"format_version": 7}', "newer"), ("state.json", "{", "damaged"), ("model.*", "x", "damaged")],
)
def test_a_newer_or_damaged_state_is_refused_clearly(site, sbrtf, pattern, content, message):
    next((site.folder / "state").glob(pattern)).write_text(content)
    site.drop(at(9, "08:00"), at(9, "08:15"))
    assert message in sbrtf("update", "--config", site.config, status=1).stderr


def test_options_outrank_the_environment_which_outranks_the_file(tmp_path, monkeypatch):
    site = Site.new(tmp_path)
    variables = {"CONFIG": site.config, "OUT": "a", "STORE": "b", "CORRIDORS": "1-N, 5-S", "SBRTF__RANK": 3, "SEED": 7}
    for name, value in variables.items():
        monkeypatch.setenv(f"SBRTF_{name}", str(value))
    options, settings = load_options(None, {"out": "c", "store": None}, None)
    assert (options.out, options.store, options.inbox) == (Path("c"), Path("b"), site.inbox)
    assert (options.corridors, options.window_days, settings.options.rank, settings.seed) == (["1-N", "5-S"], 9, 3, 7)


def test_wrong_settings_are_named(tmp_path, sbrtf, monkeypatch):
    site = Site.new(tmp_path)
    assert "needs --inbox DIR" in sbrtf("update", "--store", "s", "--out", "o", status=2).stderr
    assert "three different" in sbrtf("update", "--config", site.config, "--out", site.inbox, status=2).stderr
    assert "not a folder" in sbrtf("update", "--config", site.config, "--inbox", tmp_path / "none", status=1).stderr
    monkeypatch.setenv("SBRTF_REFIT_DAYS", "often")
    assert "SBRTF_REFIT_DAYS cannot be 'often'" in sbrtf("update", "--config", site.config, status=2).stderr
    monkeypatch.delenv("SBRTF_REFIT_DAYS")
    site.config.write_text(site.config.read_text() + "window = 3\n")
    assert "update.window is not a setting" in sbrtf("update", "--config", site.config, status=1).stderr


def test_the_example_settings_show_every_default():
    example = ROOT / "configs" / "update.toml"
    options, _ = load_options(example, {}, None)
    assert options == UpdateOptions(store=example.parent / "store", inbox=example.parent / "inbox", out=options.out)
    uncommented = re.sub(r"^# (?=\w+ = )", "", example.read_text(), flags=re.MULTILINE)
    assert tomllib.loads(uncommented)["update"].keys() == UpdateOptions.model_fields.keys()


@pytest.mark.long
def test_the_documented_cron_lines_run_in_a_bare_environment(tmp_path):
    lines = [line for line in (ROOT / "configs" / "crontab.example").read_text().splitlines() if '"$SBRTF"' in line]
    assert all(line in (ROOT / "docs" / "operation.md").read_text() for line in lines)
    site = Site.new(tmp_path / "with a space")
    site.drop(at(0), at(9, "08:15"), CRASH)
    # Cron sets HOME, where the compiled kernels are kept.
    variables = [f"SBRTF={Path(sys.executable).with_name('sbrtf')}", f"DATA={site.root}", f"HOME={Path.home()}"]

    def cron(line):
        command = ["env", "-i", *variables, "/bin/sh", "-c", line.split(maxsplit=5)[5]]
        done = subprocess.run(
            command, cwd="/", stdin=subprocess.DEVNULL, capture_output=True, text=True, start_new_session=True
        )
        return done.returncode, done.stdout + done.stderr

    assert cron(lines[0]) == (0, "")
    assert json.loads((site.root / "live" / "feed.jsonl").read_text())["status"] == "ongoing"
    status, verdict = cron(lines[1])
    assert status == 4 and verdict.startswith("STALE")
