"""`sbrtf detect` on a made-up road with one unmistakable queue."""

import json

import numpy as np
import pandas as pd
import pytest

from detect.roads import QUEUE_START, assert_same_runs, make_store, road
from sbrtf_cli import api
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.runs import read_run
from sbrtf_cli.store import ingest

COLUMNS = (
    "event_id corridor start end duration_min head_postmile tail_postmile max_queue_mi min_speed_mph "
    "expected_speed_mph delay_veh_h severity probability score"
)
SHORT_CHAIN = "--burn-in", 20, "--samples", 10  # for tests that do not judge what is found


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return make_store(tmp_path_factory.mktemp("road"), road(7, stations=8))


@pytest.fixture
def detect(sbrtf, store, tmp_path):
    def run(*options, out="run", source=store, status=0):
        result = sbrtf("detect", "--store", source, "--out", tmp_path / out, "--threads", 1, *options, status=status)
        return result.stderr if status else read_run(tmp_path / out / "SR7-N")

    return run


@pytest.mark.parametrize(
    "options",
    [
        (),
        ("--config", "paper", "--burn-in", 100, "--samples", 50),
        ("--method", "median"),
        ("--days", "weekdays"),
        ("--from", "2023-03-17", "--to", "2023-03-28"),
        ("--variables", "speed"),
        ("--variables", "flow,occupancy"),
        ("--stations", "7-3"),
        ("--corridor", "sr 7 n", "--rank", 3, "--fixed-rank"),
    ],
)
def test_the_queue_is_found_and_nothing_else(detect, options):
    events = detect(*options).events
    assert events[["start", "duration_min"]].to_numpy().tolist() == [[QUEUE_START, 60]]


def test_the_files_hold_what_is_promised(detect, tmp_path):
    run, folder = detect("--seed", 4, "--to", "2023-04-01"), tmp_path / "run/SR7-N"
    assert set(COLUMNS.split()) <= set(pd.read_csv(folder / "events.csv"))
    assert list(run.cells) == ["event_id", "station", "timestamp", "delay_veh_h", "baseline_mph"]
    assert len(run.cells) == 6 * 4
    cell = pd.read_parquet(folder / "expected.parquet").query("station == '7-3' and timestamp == @QUEUE_START").iloc[0]
    assert (cell["expected_speed_mph"], cell["observed_speed_mph"]) == pytest.approx((65, 15), abs=3)
    assert cell["probability"] > 0.99
    assert (run.info["seed"], run.info["data"]["from"], run.info["data"]["to"]) == (4, "2023-03-14", "2023-04-01")
    assert set(run.info["ranks"]) == {"flow", "speed", "occupancy"}
    assert {"r_hat", "effective_size"} <= set(run.info["convergence"]["traces"]["flagged_share"])


def test_the_seed_and_not_the_thread_count_decides_the_result(detect, tmp_path):
    one = detect(*SHORT_CHAIN, "--threads", 1, out="a")
    detect(*SHORT_CHAIN, "--threads", 3, out="b")
    other = detect(*SHORT_CHAIN, "--seed", 1, out="c")
    assert_same_runs(tmp_path / "a", tmp_path / "b")
    assert not np.array_equal(one.expected["speed"], other.expected["speed"])


def test_the_log_plays_no_part(detect, tmp_path):
    store = make_store(tmp_path, road(7, stations=8))
    detect(*SHORT_CHAIN, out="a", source=store)
    (tmp_path / "log.csv").write_text("incident,start,freeway,direction,position_mi\n1,2023-03-20 09:00,SR7,N,2\n")
    ingest([tmp_path / "log.csv"], store)
    detect(*SHORT_CHAIN, out="b", source=store)
    assert_same_runs(tmp_path / "a", tmp_path / "b")


def test_an_imputed_queue_is_no_event(detect, tmp_path):
    observations, stations = road(7, stations=8)
    observations["observed_pct"] = np.where(observations["speed_mph"] < 30, 0, 100)
    assert detect(source=make_store(tmp_path, (observations, stations))).events.empty


@pytest.mark.parametrize("change", ["spring gap", "spring zeros", "autumn doubled"])
def test_a_clock_change_raises_no_event(detect, tmp_path, change):
    observations, stations = road(7, stations=8)
    day, hour = ("2023-03-12", 2) if "spring" in change else ("2023-11-05", 1)
    shift = pd.Timestamp(day) - pd.Timestamp("2023-03-26")
    observations["timestamp"] += shift
    affected = observations["timestamp"].dt.floor("h") == pd.Timestamp(day) + pd.Timedelta(hours=hour)
    if change == "spring gap":
        observations = observations[~affected]
    elif change == "spring zeros":
        observations.loc[affected, ["flow", "speed_mph", "occupancy"]] = 0
    else:
        observations.loc[affected, "flow"] *= 2
    events = detect(source=make_store(tmp_path, (observations, stations))).events
    assert events["start"].tolist() == [QUEUE_START + shift]


def test_holidays_follow_the_country(detect):
    assert detect("--method", "median", "--holidays", "CH-ZH").info["data"]["holidays"] == []
    assert detect(*SHORT_CHAIN, "--holidays", "IE").info["data"]["holidays"] == ["2023-03-17"]


def test_a_chain_too_short_to_converge_is_said_to_be(sbrtf, store, tmp_path):
    result = sbrtf("detect", "--store", store, "--out", tmp_path, "--burn-in", 0, "--samples", 3, "--json")
    assert "has not converged" in result.stderr
    assert json.loads(result.stdout)["corridors"]["SR7-N"]["convergence"]["converged"] is False


def test_a_settings_file_builds_on_a_preset_and_flags_on_both(detect, tmp_path):
    (tmp_path / "mine.toml").write_text('preset = "paper"\n[sbrtf]\nsamples = 7\nburn_in = 9\nspeed.shrinkage = 2\n')
    sampler = detect("--config", tmp_path / "mine.toml", "--burn-in", 5).info["settings"]["sbrtf"]
    assert (sampler["rank"], sampler["samples"], sampler["burn_in"]) == (15, 7, 5)
    assert (sampler["speed"]["shrinkage"], sampler["flow"]["shrinkage"]) == (2, 4.5)


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        (("--corridor", "I5-N"), 1, "SR7-N"),
        (("--to", "2023-03-15"), 1, "on 2 of the chosen days, and needs at least 5"),
        (("--from", "2024-01-01"), 1, "has data from 2023-03-14 to 2023-04-03"),
        (("--stations", "nope"), 1, "No station nope"),
        (("--from", "3/4/23"), 2, "Write it as 2024-01-31"),
        (("--variables", "density"), 2, "'flow', 'speed' or 'occupancy'"),
        (("--method", "magic"), 2, "median"),
        (("--method", "median", "--rank", 3), 2, "--rank does not apply to the median method"),
        (("--config", "fast"), 2, "field, paper"),
        (("--holidays", "Atlantis"), 2, "US-CA"),
    ],
)
def test_a_mistake_gets_one_message(detect, options, status, words):
    (message,) = detect(*options, status=status).splitlines()
    assert words in message


@pytest.mark.parametrize(("text", "words"), [("[events]\nbridge = 3", "events.bridge is not a setting"), ("[", "TOML")])
def test_a_bad_settings_file_is_named(detect, tmp_path, text, words):
    (tmp_path / "mine.toml").write_text(text)
    message = detect("--config", tmp_path / "mine.toml", status=1)
    assert "mine.toml" in message
    assert words in message


def test_a_run_of_a_later_format_is_refused(detect, tmp_path):
    info = detect("--method", "median").info
    (tmp_path / "run/SR7-N/run.json").write_text(json.dumps(info | {"format_version": 2}))
    with pytest.raises(SbrtfError, match="Upgrade"):
        read_run(tmp_path / "run/SR7-N")


def test_results_beside_the_downloads_are_not_taken_for_data(sbrtf, detect, tmp_path):
    readings, stations = road(7, stations=8)
    readings.loc[(readings["station"] == "7-0") & (readings["timestamp"] < "2023-03-15"), "speed_mph"] = 200
    store = make_store(tmp_path, (readings, stations))
    (tmp_path / "log.csv").write_text(f"incident,start,freeway,direction,position_mi\n1,{QUEUE_START},SR7,N,2.0001\n")
    ingest(tmp_path, store)
    assert len(detect("--method", "median", source=store).faults)
    sbrtf("evaluate", tmp_path / "run")
    result = sbrtf("ingest", tmp_path, "--store", store, "--json")
    assert json.loads(result.stdout)["read"] == 0
    assert result.stderr.count("own results") == 2


def test_a_mistyped_year_is_pointed_out(sbrtf, tmp_path):
    store = make_store(tmp_path, road(7, stations=8))
    (tmp_path / "typo.csv").write_text("timestamp,station,flow\n2022-03-14 00:00,7-0,1\n2022-03-14 00:15,7-0,1\n")
    ingest(tmp_path / "typo.csv", store)
    command = "detect", "--store", store, "--out", tmp_path / "run", "--method", "median", "--quiet"
    assert "has rows on only 22 of the 386 days from 2022-03-14" in sbrtf(*command).stderr
    assert sbrtf(*command, "--from", "2023-03-14").stderr == ""


def test_flow_alone_comes_with_a_warning(sbrtf, store, tmp_path):
    result = sbrtf("detect", "--store", store, "--out", tmp_path, "--method", "median", "--variables", "flow", "-q")
    assert "flow alone" in result.stderr


def test_station_ids_may_be_numbers(tmp_path):
    readings, stations = (table.assign(station=table["station"].str.replace("-", "")) for table in road(7, stations=8))
    store = make_store(tmp_path, (readings, stations))
    found = api.detect(store, tmp_path / "run", stations=np.array([72, 73]), settings={"method": "median"})
    assert found.events["head_station"].tolist() == ["73"]
