"""Each command, while another program has one of its files open as on Windows."""

import errno
import json
import shutil
from collections import Counter
from pathlib import Path

import pytest

from read.samples import contents, observations, station_day, write
from report import roads
from sbrtf_cli import api
from sbrtf_cli.errors import FileInUseError
from update.road import Site, at

STORE = ["--store", "store"]


@pytest.fixture(scope="module")
def detected(tmp_path_factory):
    tables, folder = tmp_path_factory.mktemp("tables"), tmp_path_factory.mktemp("detected")
    roads.write_tables(tables)
    roads.observations("N").query("timestamp < '2024-03-20'").to_parquet(tables / "observations.parquet")
    api.ingest(tables, folder / "store")
    api.detect(folder / "store", folder / "run", settings={"method": "median"})
    return folder


@pytest.mark.parametrize(
    ("command", "change", "name"),
    [
        (["detect", *STORE, "--out", "run", "--method", "snd"], ["--days", "weekdays"], "faults.csv"),
        (["evaluate", "run"], ["--category", "collision"], "curve.csv"),
        (["impact", "run"], ["--units", "metric"], "months.csv"),
        (["report", "run", "--geojson"], ["--units", "metric"], "events.geojson"),
        pytest.param(
            ["compare", *STORE, "--out", "compared", "--methods", "snd"],
            ["--allowance", "0.1"],
            "comparison.md",
            marks=pytest.mark.long,
        ),
        (["export", "observations", *STORE, "--out", "traffic.csv"], ["--to", "2024-03-07"], "traffic.csv"),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else value,
)
def test_the_error_names_the_file_and_the_old_results_stay_whole(
    sbrtf, detected, tmp_path, monkeypatch, open_files, command, change, name
):
    monkeypatch.chdir(folder := shutil.copytree(detected, tmp_path / "copy"))
    sbrtf(*command)
    before = contents(folder)
    open_files.hold(name)
    error = sbrtf(*command, *change, status=1).stderr.splitlines()[-1]
    assert f"{name} is open in another program" in error and "Close it" in error
    assert contents(folder) == before
    open_files.hold(name, refusals=2)
    sbrtf(*command, *change)
    assert contents(folder) != before


@pytest.mark.long
def test_a_simulation_that_cannot_be_replaced_is_marked_unfinished(tmp_path, open_files):
    api.simulate(tmp_path, stations=3, weeks=1)
    open_files.hold("true_faults.parquet")
    with pytest.raises(FileInUseError, match="true_faults"):
        api.simulate(tmp_path, stations=3, weeks=1, seed=2)
    assert not json.loads((tmp_path / "truth/simulation.json").read_bytes())["finished"]


def test_an_ingest_that_cannot_be_published_leaves_the_store_as_it_was(tmp_path, open_files):
    store = tmp_path / "store"
    api.ingest(write(tmp_path / "day.txt", station_day()), store)
    before = contents(store)
    open_files.hold("store.json")
    with pytest.raises(FileInUseError, match=r"store\.json"):
        api.ingest(write(tmp_path / "day.txt", station_day(flow=200)), store)
    assert contents(store) == before


def test_a_reader_waits_out_the_moment_in_which_a_writer_replaces_a_file(tmp_path, monkeypatch):
    api.ingest(write(tmp_path / "day.txt", station_day()), tmp_path / "store")
    real_open, refusals = Path.open, Counter()

    def refuse_twice(path, *arguments, **options):
        refusals[path.name] += 1
        if path.suffix == ".json" and refusals[path.name] <= 2:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return real_open(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", refuse_twice)
    assert len(observations(tmp_path / "store")) == 12
    assert min(refusals["store.json"], refusals["1.json"]) > 2


@pytest.mark.parametrize("held", ["observations/*/*", "snapshots/*"])
def test_an_old_file_of_the_store_that_cannot_be_deleted_goes_with_a_later_ingest(sbrtf, tmp_path, open_files, held):
    def put(flow):
        return sbrtf("ingest", write(tmp_path / "day.txt", station_day(flow=flow)), "--store", tmp_path / "store")

    put(100)
    (old,) = (tmp_path / "store").glob(held)
    open_files.hold(old)
    assert put(200).stderr == "" and old.exists()
    assert observations(tmp_path / "store")["flow"].min() == 200
    open_files.close()
    put(300)
    assert not old.exists()


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    site = Site.new(tmp_path_factory.mktemp("watched") / "site")
    site.step(at(0), at(9, "08:00"), [(at(7, "15:00"), at(7, "15:45"))])
    site.drop(at(9, "08:00"), at(9, "10:30"), [(at(9, "10:00"), at(9, "11:00"))])
    return site


def test_alarms_go_on_while_the_event_table_is_open(sbrtf, watched, tmp_path, open_files):
    site = watched.copy(tmp_path / "site")
    before = {path: path.read_bytes() for path in site.folder.glob("*.*")}
    open_files.hold("events.csv")
    for status in ("ongoing", "ended"):
        assert "events.csv is open" in sbrtf("update", "--config", site.config, status=3).stderr
        assert site.feed[-1]["status"] == status and site.feed[-1]["start"].startswith("2021-03-24")
        assert {path: path.read_bytes() for path in site.folder.glob("*.*")} == before
        site.drop(at(9, "10:30"), at(9, "14:00"), [(at(9, "10:00"), at(9, "11:00"))])
    open_files.close()
    site.update()
    assert len(site.events) == 2


def test_an_open_feed_loses_no_line_and_old_state_files_fail_nothing(watched, tmp_path, open_files):
    site, undisturbed = watched.copy(tmp_path / "site"), watched.copy(tmp_path / "undisturbed")
    undisturbed.update()
    open_files.hold("feed.jsonl")
    with pytest.raises(api.SbrtfError, match=r"feed\.jsonl is open"):
        site.update()
    open_files.close()
    for path in site.folder.glob("state/*.parquet"):
        open_files.hold(path)
    assert not site.update().failures
    assert site.feed == undisturbed.feed and site.results().keys() > undisturbed.results().keys()
    open_files.close()
    site.update()
    assert site.results() == undisturbed.results()
