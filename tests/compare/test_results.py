import numpy as np
import pandas as pd
import pytest

from evaluate.scenes import at, log_of, record, road, run_of
from sbrtf_cli.compare.bootstrap import ResampledScores, Resamples
from sbrtf_cli.compare.plan import (
    COMPARED_METHODS,
    CORRIDOR,
    ONE_STATION,
    TWO_STATIONS,
    Experiment,
    Variant,
    paper_plan,
)
from sbrtf_cli.compare.results import VariantResult, tabulate
from sbrtf_cli.compare.runner import middle_stations
from sbrtf_cli.compare.trials import run_trial, with_noise
from sbrtf_cli.evaluate import curve, match_run
from sbrtf_cli.progress import no_progress
from sbrtf_cli.settings import load_settings

DAYS = 20


def matches(found, false):
    """One crash a day, each at its own hour. `found` and `false` map days to the scores of events."""
    log = log_of(*(record(at(day, f"{day + 2:02}:00"), 14) for day in range(DAYS)))
    queues = [([14], at(day, f"{day + 2:02}:00"), 10, score) for day, score in found.items()]
    queues += [([10], at(day, "23:00"), 10, score) for day, score in false.items()]
    return [match_run(run_of(road(days=DAYS), *queues), log)]


def compared(rate, **variants):
    named = {Variant(*name.split("_")): VariantResult(each, 1.0) for name, each in variants.items()}
    results, claims = tabulate({Experiment(CORRIDOR, "all", tuple(named)): named}, rate, seed=0)
    return results[results["incidents"] == "all"].set_index(["setting", "label"]), claims[claims["incidents"] == "all"]


def test_a_method_that_buys_accuracy_with_false_positives_loses_it_at_the_allowance():
    careful = matches(dict.fromkeys(range(15), 9), dict.fromkeys(range(10), 1))
    reckless = matches({day: 20 - day for day in range(DAYS)}, {day: 19.5 - day for day in range(DAYS)})
    rows, _ = compared(0.2, field=careful, snd=reckless)
    assert rows.loc[("own", "snd"), ["accuracy", "false_positives"]].tolist() == [1, 20]
    assert rows.loc[("equal", "snd"), ["accuracy", "false_positives", "allowed"]].tolist() == [0.25, 4, 4]
    assert rows.loc[("equal", "snd"), "skill_gain"] == -0.5
    assert rows.loc[("equal", "snd"), "skill_gain_high"] < 0


def test_a_method_with_few_events_is_marked_and_met_at_its_own_count():
    many = matches({day: 20 - day for day in range(DAYS)}, {day: 19.5 - day for day in range(DAYS)})
    rows, _ = compared(0.5, field=many, rstd=matches(dict.fromkeys(range(3), 9), {0: 2, 1: 1}))
    assert rows.loc[("equal", "rstd"), ["false_positives", "runs_out", "skill_gain"]].tolist() == [2, True, 0]


def test_intervals_are_binomial_in_width_and_differences_are_paired():
    half = matches(dict.fromkeys(range(10), 9), {})
    rows, _ = compared(0.8, field=half, median=half)
    row = rows.loc["equal", "median"]
    assert (row["accuracy_low"], row["accuracy_high"]) == pytest.approx((0.3, 0.7), abs=0.051)
    assert row["skill_gain_low"] == row["skill_gain_high"] == 0


@pytest.mark.parametrize(("alone", "verdict"), [(4, "holds"), (11, "unclear"), (20, "fails")])
def test_a_claim_needs_more_than_noise(alone, verdict):
    coupled, speed = (matches(dict.fromkeys(range(found), 9), {}) for found in (12, alone))
    assert list(compared(0.8, field=coupled, field_speed=speed)[1]["verdict"]) == [verdict]


@pytest.mark.parametrize(("found", "verdict"), [(0, "too few"), (12, "holds")])
def test_noise_is_not_called_harmless_where_nothing_was_found_without_it(found, verdict):
    outcome = VariantResult(matches(dict.fromkeys(range(found), 9), {0: 1}), 1.0)
    variants = dict.fromkeys((Variant("field"), Variant("field", noise=0.01)), outcome)
    _, claims = tabulate({Experiment(TWO_STATIONS, "all", tuple(variants)): variants}, 0.8, seed=0)
    assert list(claims.loc[claims["incidents"] == "all", "verdict"]) == [verdict]


def test_the_figures_are_points_of_the_evaluation_curve():
    rng = np.random.default_rng(0)
    found = matches(dict(enumerate(rng.random(15))), dict(enumerate(rng.random(DAYS))))
    card, points = ResampledScores(found, Resamples.of(found[0].days, 0)), curve(found)
    for allowed in (0, 3, 11, 40):
        got = card.figures(np.full_like(card.own_rate, allowed / DAYS))["all"]
        wanted = points[points["false_positives"] <= allowed].iloc[-1]
        for name in ("accuracy", "chance", "false_positives", "flagged_share"):
            assert got[name][0] == pytest.approx(wanted[name])


def test_the_plan_holds_every_row_of_the_papers_tables():
    variables = ["flow", "speed", "occupancy"]
    plan = {(each.scope, each.days): set(each.variants) for each in paper_plan(COMPARED_METHODS, variables)}
    for days in ("all", "weekdays"):
        for scope, methods in (ONE_STATION, ("snd", "rstd")), (TWO_STATIONS, ("brpca", "rstd")), (CORRIDOR, ()):
            assert plan[scope, days] >= {Variant("paper"), *(Variant(m, name) for m in methods for name in variables)}
        assert Variant("brpca") in plan[ONE_STATION, days]
    assert plan[TWO_STATIONS, "all"] >= {Variant("paper", "all", 0.01), Variant("rstd", "speed", 0.02)}
    lesser = paper_plan(["rstd"], ["speed"])
    assert {(variant.method, variant.variables) for each in lesser for variant in each.variants} == {("rstd", "speed")}


def test_noise_has_the_stated_share_of_the_variance():
    grid = road()
    speed = grid.values["speed"]
    speed[:, ::2], speed[0] = 45, np.nan
    added = with_noise(grid, 0.02, seed=0).values["speed"] - speed
    assert np.nanvar(added) / np.nanvar(speed) == pytest.approx(0.02, rel=0.03)
    assert np.array_equal(np.isnan(added), np.isnan(speed))


def test_the_middle_station_is_passed_over_when_poorly_observed():
    grid = road(stations=5)
    assert middle_stations(grid, 1) == ["s12"]
    grid.values["speed"][1:3, 10:] = np.nan
    assert (middle_stations(grid, 1), middle_stations(grid, 2)) == (["s13"], ["s13", "s14"])


def test_a_trial_is_not_reused_once_a_reading_is_corrected(tmp_path):
    grid, faults = road(), pd.DataFrame(columns=["start", "station"])
    arguments = tmp_path, grid, faults, load_settings("field", {"method": "median"}), 1, no_progress
    assert [run_trial(*arguments).reused for _ in range(2)] == [False, True]
    grid.values["speed"][3, 3, 3] = 64
    assert not run_trial(*arguments).reused
