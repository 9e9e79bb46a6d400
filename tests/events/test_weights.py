"""The features, the trees, and the file that holds them."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from events.street import NOON, PLAIN, crash, street
from sbrtf_cli.calibrate.boosting import _SETTINGS, boost
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.events.find import build_diagram
from sbrtf_cli.events.onsets import find_onsets, onset_features
from sbrtf_cli.events.weights import add_trees, read_weights, shipped_weights
from sbrtf_cli.settings import load_settings


def features(grid, head, known_min=None):
    """Those of the one onset at this station."""
    expected = {name: np.broadcast_to(cells[:, :1], cells.shape) for name, cells in grid.values.items()}
    road, recurrence, _ = build_diagram(grid, expected, np.zeros(grid.shape, np.float32), load_settings().events)
    onsets = find_onsets(road).query("station == @head")
    assert len(onsets) == 1
    return onset_features(road, recurrence, onsets, known_min and np.array([known_min])).iloc[0]


def test_features_do_not_depend_on_station_spacing_or_interval():
    loops = features(crash(street(stations=48, spacing=0.25), slice(0, 24), after=NOON + 9), 23)
    segments = features(crash(street(stations=4, spacing=3), slice(0, 2), after=NOON + 9), 1)
    sizes = ["added_miles"]
    pd.testing.assert_series_equal(loops.drop(sizes), segments.drop(sizes), atol=1e-4, check_names=False)
    grid = crash(street(stations=4, spacing=3), slice(0, 2), after=NOON + 9)
    coarse = replace(grid, interval_min=15, values={name: cells[..., ::3] for name, cells in grid.values.items()})
    same = ["fall_now", "front_soon", "flow_change_now", "slowdown_later", "occupancy_rise"]
    np.testing.assert_allclose(features(coarse, 1)[same], segments[same], atol=1e-4)


def test_a_live_onsets_features_know_nothing_of_the_future():
    brief, lasting = (features(crash(street(), after=NOON + length), 7, known_min=10) for length in (2, 30))
    same = brief.index.drop(brief.filter(like="over_usual").index)
    pd.testing.assert_series_equal(brief[same], lasting[same], check_names=False)
    assert np.isnan(brief["flow_rebound"])


def test_the_stored_trees_predict_what_lightgbm_does():
    import lightgbm

    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(3000, 3)).round(1), columns=list("abc"), dtype="f4")
    table.loc[::5, "a"] = np.nan
    label = table["a"].fillna(2) + table["b"] + rng.normal(size=3000) > 0
    model = lightgbm.train(_SETTINGS | {"objective": "binary", "num_leaves": 4}, lightgbm.Dataset(table, label), 30)
    trees = boost(table, label.to_numpy(), np.ones(3000), None, 30, leaves=4)
    table.loc[::7, "b"] = np.nan
    np.testing.assert_allclose(add_trees(trees, table), model.predict(table, raw_score=True), atol=0.02)


def test_the_file_gives_back_the_weights(tmp_path):
    (tmp_path / "w.json").write_text(replace(PLAIN, slope=0.7).to_text())
    assert read_weights(tmp_path / "w.json") == replace(PLAIN, slope=0.7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "newer than this sbrtf reads"),
        ({"format": "other"}, "is not a calibration file"),
        ({"slope": float("nan")}, "is no number"),
        ({"onset": [["fall_now", 0.3]]}, "is damaged"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, change, message):
    (tmp_path / "w.json").write_text(json.dumps(json.loads(PLAIN.to_text()) | change))
    with pytest.raises(SbrtfError, match=message):
        read_weights(tmp_path / "w.json")


def test_a_settings_file_names_its_calibration_from_its_own_folder(tmp_path):
    (tmp_path / "w.json").write_text(PLAIN.to_text())
    (tmp_path / "mine.toml").write_text('[events]\ncalibration = "w.json"\n')
    assert load_settings(tmp_path / "mine.toml").weights == PLAIN


def test_every_feature_of_the_first_weights_format_is_still_measured():
    """Users' calibrations name these, so none may go."""
    from sbrtf_cli.events.queues import FEATURES

    pinned = Path(__file__).with_name("features.txt").read_text().split()
    assert set(pinned) <= {*features(crash(street()), 7).index, *FEATURES}
    assert set(re.findall(r'\["(\w+)", ', replace(shipped_weights(), alarm=[]).to_text())) <= set(pinned)


def test_a_file_of_the_first_format_takes_the_shipped_alarm(tmp_path):
    document = json.loads(PLAIN.to_text()) | {"format_version": 1}
    del document["alarm"]
    (tmp_path / "w.json").write_text(json.dumps(document))
    assert read_weights(tmp_path / "w.json") == replace(PLAIN, alarm=shipped_weights().alarm) != PLAIN


def test_the_live_trees_do_not_read_the_probabilities_that_only_a_whole_days_fit_has():
    assert "probability" not in json.dumps(shipped_weights().live)


def test_a_few_rows_score_exactly_as_they_do_among_many():
    names = features(crash(street()), 7).index
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(0.2, 0.4, (100, len(names))), columns=names, dtype="f4")
    table = table.mask(rng.random(table.shape) < 0.2)
    trees = shipped_weights().live
    assert add_trees(trees, table[:20]).tolist() == add_trees(trees, table)[:20].tolist()
