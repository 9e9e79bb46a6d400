import json

import pandas as pd
import pytest

from sbrtf_cli.compare import compare
from sbrtf_cli.simulate import simulate
from sbrtf_cli.store import ingest


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    simulate(folder / "files", stations=5, weeks=4, seed=1)
    ingest([folder / "files"], folder / "store")
    return folder / "store"


@pytest.mark.long
def test_every_method_is_scored_on_the_same_incidents(sbrtf, store, tmp_path):
    lines = sbrtf("compare", "--store", store, "--out", tmp_path, "--variables", "speed").stdout.splitlines()
    assert max(map(len, lines[:-1])) <= 80
    results = pd.read_csv(tmp_path / "comparison.csv")
    assert list(results["method"].unique()) == ["field", "paper", "median", "snd", "brpca", "rstd"]
    assert (results.groupby("incidents")["recorded"].nunique() == 1).all()
    own = results[(results["setting"] == "own") & (results["incidents"] == "all")]
    assert (own["accuracy"] > own["chance"]).all()
    equal = results[results["setting"] == "equal"]
    assert (equal["false_positives"] <= equal["allowed"]).all()
    assert json.loads((tmp_path / "comparison.json").read_text())["ranking"] == "residual"
    assert "| rstd |" in (tmp_path / "comparison.md").read_text()
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")
    presets = {json.loads(path.read_text())["settings"]["preset"] for path in tmp_path.glob("runs/*sbrtf*/trial.json")}
    assert presets == {"field", "paper"}


@pytest.mark.long
def test_a_methods_own_figures_are_those_of_detect_and_evaluate(sbrtf, store, tmp_path):
    sbrtf("detect", "--store", store, "--out", tmp_path / "run", "--method", "snd")
    wanted = json.loads(sbrtf("evaluate", tmp_path / "run", "--json").stdout)["overall"]
    document = json.loads(sbrtf("compare", "--store", store, "--out", tmp_path, "--methods", "snd", "--json").stdout)
    got = next(row for row in document["results"] if (row["setting"], row["incidents"]) == ("own", "all"))
    names = "recorded", "detected", "chance", "false_positives", "flagged_share"
    assert [got[name] for name in names] == pytest.approx([wanted[name] for name in names])


@pytest.mark.long
def test_an_interrupted_suite_goes_on_from_the_runs_it_finished(store, tmp_path):
    def interrupt(label, done, total):
        if (label, done) == ("Runs", 4):
            raise KeyboardInterrupt

    def stamps():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*/trial.json")}

    options = {"methods": ["median", "snd"], "paper": True}
    with pytest.raises(KeyboardInterrupt):
        compare(store, tmp_path, progress=interrupt, **options)
    finished = stamps()
    assert len(finished) == 4
    damaged, _ = finished.popitem()
    damaged.with_name("events.parquet").write_text("cut short")

    found = compare(store, tmp_path, **options)
    assert finished.items() <= stamps().items()
    assert "score" in pd.read_parquet(damaged.with_name("events.parquet"))
    assert len(stamps()) == len(found.results) / 4 == 13
    assert len(found.results.groupby(["scope", "days"])) == 6
    assert (tmp_path / "paper.png").exists()


@pytest.mark.long
def test_other_settings_are_run_afresh(store, tmp_path):
    (config := tmp_path / "strict.toml").write_text("[snd]\nthreshold = 1.7\n")
    for runs, options in (1, {}), (1, {"allowance": 2}), (2, {"config": config}), (3, {"settings": {"seed": 1}}):
        compare(store, tmp_path, methods="snd", **options)
        assert len(list(tmp_path.glob("runs/*"))) == runs
    compare(store, tmp_path, methods="snd", settings={"data": {"days": "weekdays"}})
    assert len(list(tmp_path.glob("runs/*"))) == 4


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--methods field,svm", 2, "Choose from field, paper"),
        ("--config paper", 2, "Both presets"),
        ("--allowance -1", 2, "allowance cannot be"),
        ("--one-station 7", 2, "belong to --paper"),
        ("--paper --two-stations 7", 2, "two different ids"),
        ("--paper --days weekdays", 2, "Leave out --days"),
        ("--paper --one-station 7", 1, "No chosen corridor holds 7"),
        ("--where lanes>1", 2, "no column 'lanes'"),
    ],
)
def test_refusals_come_before_any_run(sbrtf, store, tmp_path, options, status, message):
    assert message in sbrtf("compare", "--store", store, "--out", tmp_path, *options.split(), status=status).stderr
    assert not list(tmp_path.iterdir())
