import math

import pandas as pd
import pytest

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.simulate import score_against_truth
from sbrtf_cli.simulate.truth import Truth


def tables(key, items):
    """From {id: (delay, the intervals of its cells)}."""
    rows = pd.DataFrame([(name, delay) for name, (delay, _) in items.items()], columns=[key, "delay_veh_h"])
    cells = pd.DataFrame([(name, at) for name, (_, ats) in items.items() for at in ats], columns=[key, "at"])
    return rows, cells.assign(station="1", timestamp=pd.to_datetime(300 * cells["at"], unit="s").dt.as_unit("ms"))


def score(incidents, events):
    rows, cells = tables("incident_id", incidents)
    truth = Truth(rows.assign(net_delay_veh_h=rows["delay_veh_h"] / 2), cells, pd.DataFrame(), pd.DataFrame())
    return score_against_truth(truth, *tables("event_id", events))


def test_found_missed_and_false():
    result = score(
        {1: (100, [0, 1]), 2: (5, [10]), 3: (50, []), 4: (4.9, [20]), 5: (0, [])},
        {"a": (80, [1, 2]), "b": (7, [11]), "c": (9, [30])},
    )
    assert (result["incidents"], result["found"], result["found_share"]) == (3, 1, 1 / 3)
    assert result["missed_incident_ids"] == [3, 2]
    assert result["false_event_ids"] == ["c", "b"]
    assert result["false_per_true"] == 2
    assert result["median_delay_error"] == pytest.approx(0.2)
    assert result["median_delay_bias"] == pytest.approx(-0.2)
    assert result["median_net_delay_error"] == pytest.approx(0.6)


def test_an_event_for_a_small_incident_is_true_but_is_not_a_find():
    result = score({1: (2, [0]), 2: (50, [9])}, {"a": (3, [0])})
    assert (result["found"], result["true_events"], result["false_events"]) == (0, 1, 0)


def test_one_event_over_two_incidents_is_held_to_their_sum():
    result = score({1: (100, [0]), 2: (300, [1])}, {"a": (440, [0, 1])})
    assert (result["found"], result["true_events"]) == (2, 1)
    assert result["median_delay_error"] == pytest.approx(0.1)


def test_pieces_of_one_queue_add_up_and_count_as_one_true_event():
    result = score({1: (100, [0, 1])}, {"a": (60, [0]), "b": (30, [1]), "c": (5, [7])})
    assert (result["true_events"], result["false_per_true"]) == (1, 1)
    assert result["median_delay_error"] == pytest.approx(0.1)


def test_no_events():
    result = score({1: (100, [0])}, {})
    assert (result["found_share"], result["false_events"]) == (0, 0)
    assert math.isnan(result["false_per_true"]) and math.isnan(result["median_delay_error"])


def test_a_folder_without_truth_is_explained(tmp_path):
    with pytest.raises(SbrtfError, match="Name the truth folder"):
        score_against_truth(tmp_path, *tables("event_id", {}))
