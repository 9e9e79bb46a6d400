from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from events.diagrams import diagram, recurrence
from events.street import GONE, MONDAY, NOON, PLAIN, crash, plant, street
from sbrtf_cli.alarm import threshold
from sbrtf_cli.alarm.model import AlarmModel
from sbrtf_cli.alarm.outcomes import explained_cells, minutes_to_alarm
from sbrtf_cli.calibrate.alarm import gradients
from sbrtf_cli.events import live
from sbrtf_cli.matching.run_logs import NO_LOG, CorridorLog, StoredLog
from sbrtf_cli.settings import load_settings

SETTINGS = load_settings()
TREES = SETTINGS.weights.alarm
UNLOGGED = CorridorLog.none(NO_LOG)


def blocked(grid, head=7, day=0, first=NOON):
    """A queue that grows back from `head`, with less flow past it."""
    for behind in range(3):
        crash(grid, head - behind, day, first + behind, first + 8)
    return plant(grid, slice(head + 1, head + 3), day, first, first + 8, flow=200)


def alarms(model, grid, allowance=3):
    cells = threshold.raised(model.score(grid, TREES, 0), model.threshold(allowance))
    return cells[["station", "time"]].to_numpy().tolist()


def record(station, day, interval=NOON, minutes=40, planned=False):
    start = MONDAY + pd.Timedelta(days=day, minutes=5 * interval)
    place = {"corridor": "SR1-N", "postmile": 50 + station / 2, "source": "CHP"}
    return {"incident": f"{day}-{station}", "start": start, "duration_min": minutes, "planned": planned} | place


def log_of(*records, days=14):
    return CorridorLog.of(pd.DataFrame(records), pd.date_range(MONDAY, periods=days))


@pytest.fixture(scope="module")
def model():
    return AlarmModel.fit(street(noise=0.02), UNLOGGED, SETTINGS)


def test_a_blockage_raises_one_alarm_at_its_head_in_its_first_interval(model):
    assert alarms(model, blocked(street(days=1, noise=0.02))) == [[7, NOON]]
    assert alarms(model, street(days=1, noise=0.02)) == []
    assert alarms(model, blocked(street(days=1, noise=0.02)), allowance=0) == []


@pytest.mark.parametrize("variables", [["speed"], ["flow", "occupancy"], ["occupancy"], ["flow", "speed"]])
@pytest.mark.parametrize("interval_min", [1, 15])
def test_it_does_so_with_any_variables_and_interval(variables, interval_min):
    def recorded(grid):
        change = {1: lambda cells: cells.repeat(5, axis=2), 15: lambda cells: cells[..., ::3]}[interval_min]
        values = {name: change(grid.values[name]) * (interval_min / 5 if name == "flow" else 1) for name in variables}
        return replace(grid, interval_min=interval_min, values=values)

    model = AlarmModel.fit(recorded(street(days=7, noise=0.02)), UNLOGGED, SETTINGS)
    ((station, time),) = alarms(model, recorded(blocked(street(days=1, noise=0.02))))
    assert station == 7 and 0 <= time * interval_min - 12 * 60 < 5


def test_no_score_depends_on_a_later_reading():
    model = AlarmModel.fit(street(noise=0.1), UNLOGGED, SETTINGS)
    grid = blocked(street(days=2, noise=0.1), day=1)
    plant(grid, 8, 1, NOON - 9, NOON + 2, **GONE)
    plant(grid, 2, 1, NOON, NOON + 9, flow=100, speed=30, occupancy=0.2)  # stuck, as only its sixth reading shows
    plant(grid, 10, 1, NOON, NOON + 9, flow=0, speed=0, occupancy=0.9)
    whole = model.score(grid, TREES, 0)
    for time in range(288 + NOON - 2, 288 + NOON + 9):
        known = (np.arange(2 * 288) <= time).reshape(2, 288)
        then = replace(grid, values={name: np.where(known, cells, np.nan) for name, cells in grid.values.items()})
        wanted = whole[whole["time"] == time].reset_index(drop=True)
        pd.testing.assert_frame_equal(model.score(then, TREES, time).reset_index(drop=True), wanted, check_exact=True)
    assert {2, 7} <= set(whole["station"][whole["time"] == 288 + NOON])


@pytest.mark.parametrize("reading", [{"speed": 0}, {"flow": 0, "speed": 5}, {"flow": 0, "speed": 0, "occupancy": 0.9}])
def test_an_impossible_or_empty_reading_is_not_scored(model, reading):
    assert model.score(plant(street(days=1), 5, 0, NOON, NOON + 1, **reading), TREES, 0).empty


def test_after_an_outage_a_new_queue_raises_an_alarm_and_one_that_stood_before_does_not(model):
    grid = plant(blocked(street(days=1)), slice(None), 0, NOON - 20, NOON, **GONE)
    assert alarms(model, grid) == [[7, NOON]]
    grid = plant(crash(street(days=1), day=0, first=NOON - 12, after=NOON + 12), slice(None), 0, NOON, NOON + 6, **GONE)
    assert [time for _, time in alarms(model, grid)] == [NOON - 12]


def test_a_station_or_variable_that_the_window_lacked_is_passed_over():
    window = street(stations=9, noise=0.02)
    model = AlarmModel.fit(replace(window, values={"speed": window.values["speed"]}), UNLOGGED, SETTINGS)
    assert alarms(model, crash(blocked(street(days=1)), 11, day=0, first=30, after=40)) == [[7, NOON]]


@pytest.mark.parametrize(
    ("station", "intervals", "count"), [(10, 4, 1), (10, 5, 2), (3, 1, 1), (2, 1, 2), (13, 1, 1), (14, 1, 2)]
)
def test_a_second_alarm_needs_twenty_minutes_or_three_miles_upstream_or_one_downstream(station, intervals, count):
    cells = pd.DataFrame({"station": [10, station], "time": [0, intervals], "score": [1.0, 2.0]})
    cells["highest_nearby"] = threshold.highest_nearby(street(stations=20, days=1), cells)
    assert len(threshold.raised(cells, 0)) == count
    assert threshold.raised(cells, 1.5).index.tolist() == [1]


def test_of_cells_three_miles_apart_in_one_interval_only_the_highest_raises_an_alarm():
    cells = pd.DataFrame({"station": [3, 10, 18], "time": 0, "score": [2.0, 1.0, 1.0]})
    cells["highest_nearby"] = threshold.highest_nearby(street(stations=20, days=1), cells)
    assert threshold.raised(cells, 0).index.tolist() == [0, 2]


def test_flows_that_turn_coarse_raise_no_alarm_unless_the_station_always_rounds_them(model):
    grid = blocked(street(days=1, noise=0.02))
    flow = grid.values["flow"]
    flow[..., NOON - 9 :] = flow[..., NOON - 9 :].round(-1)
    assert alarms(model, grid) == []
    flow[:] = flow.round(-1)
    assert alarms(model, grid) == [[7, NOON]]


def test_the_rates_are_the_false_alarms_that_each_threshold_would_raise():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"station": rng.integers(12, size=150), "time": rng.integers(288, size=150)}).drop_duplicates()
    cells["score"] = rng.normal(size=len(cells)).round(1)
    cells["highest_nearby"] = threshold.highest_nearby(street(days=1), cells)
    false = pd.Series(rng.random(len(cells)) < 0.7, cells.index, float)
    rates = threshold.false_alarm_rates(cells, false.to_numpy(), weeks=2)

    def counted(limit):
        return false[threshold.raised(cells, limit).index].sum() / 2

    assert rates[:, 1].tolist() == [counted(score - 0.01) for score in rates[:, 0]]
    limit = threshold.threshold_for(rates, 5)
    assert counted(limit) <= 5 < counted(limit - 0.01)
    assert threshold.threshold_for(rates, 500) == threshold.LEAST_THRESHOLD


def test_the_log_says_which_of_the_windows_alarms_were_false():
    window = street(noise=0.02)
    places = [(3 + day % 7, day, 15 + 18 * day) for day in range(14)]
    for place in places:
        blocked(window, *place)

    def rate(log):
        return AlarmModel.fit(window, log, SETTINGS).arrays["false_alarm_rates"][:, 1].max()

    records = [record(*place) for place in places]
    assert rate(log_of(*records)) == 0
    assert rate(log_of(*records[:4])) == 10 / 2
    assert rate(log_of(*records[:4], days=7)) == 3 / 1  # a day that the log does not cover counts for nothing
    assert 0 < rate(log_of(*records[:2], days=4)) == rate(UNLOGGED) < 7


def test_a_station_that_often_looks_blocked_must_look_more_so(model):
    window = street(noise=0.02)
    for day in range(14):
        blocked(window, 7, day, first=20 * day + 15)
    noisy, grid = AlarmModel.fit(window, UNLOGGED, SETTINGS), blocked(street(days=1))
    assert noisy.score(grid, TREES, 0)["score"].max() < model.score(grid, TREES, 0)["score"].max() - 1
    logged = AlarmModel.fit(window, log_of(*(record(7, day, 20 * day + 15) for day in range(14))), SETTINGS)
    assert logged.arrays["offset"][7] > -0.1


def test_a_record_explains_alarms_upstream_and_around_its_time_and_finds_the_first_close_to_it():
    grid = street(days=1)
    explained = explained_cells(grid, log_of(record(9, 0), record(11, 0, 20, 300, planned=True)).records)
    assert np.flatnonzero(explained[:, NOON]).tolist() == list(range(3, 11))
    assert np.flatnonzero(explained[9, 100:])[[0, -1]].tolist() == [NOON - 106, NOON - 89]
    assert explained[8, 80] and not explained[7, 80] and not explained[8, 81]

    plant(grid, slice(None), 0, 200, 288, **GONE)
    raised = pd.DataFrame(
        {"station": ["s5", "s6", "s9", "s9"], "timestamp": grid.times[[NOON - 2, NOON + 1, NOON + 3, 66]]}
    )
    minutes = minutes_to_alarm(grid, log_of(record(9, 0), record(9, 0, 60), record(9, 0, 250)).records, raised)
    assert minutes.fillna(-1).tolist() == [10, -1]


def test_a_windows_log_holds_nothing_from_after_it():
    records = pd.DataFrame([record(5, day) for day in range(14)])
    log = StoredLog(records, {"CHP": pd.date_range(MONDAY, periods=14)}).of("SR1-N", MONDAY + pd.Timedelta(days=6))
    assert len(log.records) == len(log.days) == 6


def test_of_two_queues_with_one_start_and_head_only_the_alarms_own_is_marked(monkeypatch):
    grid = crash(crash(street(days=1), slice(6, 8), day=0), slice(0, 2), day=0)
    road, listing = diagram(grid), live.list_queues

    def with_one_head(*arguments):
        queues, cells = listing(*arguments)
        return queues.assign(head=7), cells

    monkeypatch.setattr(live, "list_queues", with_one_head)
    alarm = pd.DataFrame({"station": ["s7"], "timestamp": grid.times[[NOON]], "score": 9.0, "new": True})
    events, _ = live.find_live_events(road, recurrence(road), alarm, SETTINGS.events, PLAIN)
    assert events[["tail_postmile", "alarming"]].to_numpy().tolist() == [[53, True], [50, False]]
    assert events["event_id"].tolist() == ["SR1-N-20230403-1200-s7", "SR1-N-20230403-1200-s7-2"]


def test_an_alarm_on_a_reading_that_screening_has_blanked_has_an_event_only_while_it_is_new():
    road = diagram(plant(street(days=1), 7, 0, NOON, NOON + 1, **GONE))
    alarm = pd.DataFrame({"station": ["s7"], "timestamp": road.grid.times[[NOON]], "score": 1.0})
    for new in (True, False):
        events, _ = live.find_live_events(road, recurrence(road), alarm.assign(new=new), SETTINGS.events, PLAIN)
        assert events["event_id"].tolist() == ["SR1-N-20230403-1200-s7"] * new


def test_training_follows_the_slope_of_its_loss_which_asks_most_of_the_earliest_cell():
    false, group, row = np.array([0, 0, 0, 2.0]), np.array([0, 1, 1, 2, 2, 2]), np.array([0, 0, 1, 0, 1, 2])
    score = np.array([-2.0, -2, -2, -1])

    def loss(score):
        odds = np.bincount(group, np.exp(score[row]))
        return (false * np.log1p(np.exp(score))).sum() - np.log(odds / (1 + odds) + 0.02).sum()

    slope, curvature = gradients(false, group, row, np.ones(6), score)
    assert slope == pytest.approx([(loss(score + 1e-6 * step) - loss(score)) / 1e-6 for step in np.eye(4)], abs=1e-4)
    assert slope[0] < slope[1] < slope[2] < 0 < slope[3] and (curvature > 0).all()
