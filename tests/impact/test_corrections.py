import json
import shutil
from dataclasses import replace
from functools import cache

import pandas as pd
import pytest
from openpyxl import Workbook

from evaluate.scenes import at, log_of, record
from impact.planted import assessed, columns, planted, queue
from sbrtf_cli import api
from sbrtf_cli.matching.corrections import Corrections
from sbrtf_cli.matching.decisions import Decisions
from sbrtf_cli.read.corrections import Correction, read_corrections

MORNING, NOON = "I5-N-20240102-0800-s15", "I5-N-20240102-1200-s13"
CRASH = record(at(1, "08:02"), 15.2, duration_min=60)
FAR_OFF = record(at(1, "11:00"), 17, category="hazard")
HEADER = "action,incident,event_id,cause,note\n"


@cache
def two_queues():
    """Of 120 and 40 vehicle-hours, with the ids that `detect` would give them."""
    run = planted(queue(15, at(1, "08:00"), 60, stations=3), queue(13, at(1, "12:00"), 30, stations=2))
    ids = {"event_id": {"e1": MORNING, "e2": NOON}}
    return replace(run, events=run.events.replace(ids), cells=run.cells.replace(ids))


def corrected(*rows, records=(CRASH, FAR_OFF)):
    found = assessed(two_queues(), *records, corrections=Corrections(rows))
    assert found.account.total(30)["delay_veh_h"] == pytest.approx(found.events["delay_veh_h"].sum(), abs=0.02)
    return found


def causes(found):
    return dict(columns(found.account.by_cause(30), "cause", "delay_veh_h"))


def decided(*rows, records=(CRASH, FAR_OFF)):
    return Decisions.of(two_queues(), log_of(*records).records, rows)


def test_no_queue_clears_an_incident_by_any_of_its_records():
    found = corrected(Correction("no queue", "i2", note="shoulder"), records=(CRASH, CRASH))
    assert causes(found) == {"unexplained": 160}
    shown = "role", "delay_high_veh_h", "cause_probability", "corrected", "note"
    assert columns(found.incidents, *shown) == [["in queue", 0, 0, True, "shoulder"]]


def test_began_charges_an_incident_that_the_log_misplaced():
    found = corrected(Correction("began", "i2", NOON))
    assert causes(found) == {"collision": 120, "hazard": 40}
    assert columns(found.incidents, "event_id", "cause_probability", "corrected")[1] == [NOON, 1, True]
    assert list(found.events["corrected"]) == [False, True]


def test_a_confirmed_match_keeps_its_measured_charge():
    brief = (record(at(1, "08:02"), 15.2, duration_min=1),)
    was, now = corrected(records=brief), corrected(Correction("began", "i1", MORNING), records=brief)
    assert causes(now)["collision"] == pytest.approx(causes(was)["collision"], rel=0.03)
    assert causes(now)["collision"] < 110


def test_began_takes_an_event_from_its_likeliest_cause_and_may_name_several():
    found = corrected(Correction("began", "i2", MORNING), Correction("began", "i2", NOON))
    assert causes(found) == {"hazard": 160}
    assert list(found.account.by_cause(30)["events"]) == [2]


def test_a_named_cause_has_the_whole_event_in_one_spelling():
    later = record(at(1, "08:35"), 14)
    rows = Correction("cause", event_id=MORNING, cause="Cup final"), Correction("cause", "", NOON, "cup FINAL")
    assert causes(corrected(*rows, records=(CRASH, later))) == {"Cup final": 160}


def test_a_named_cause_is_not_counted_as_charged_to_incidents():
    found = corrected(Correction("cause", event_id=NOON, cause="Collision"))
    assert (causes(found), found.account.charged(30)["delay_veh_h"]) == ({"collision": 160}, 120)


def test_an_event_that_is_not_real_leaves_every_sum():
    found = corrected(Correction("not real", event_id=MORNING))
    assert causes(found) == {"unexplained": 40}
    assert columns(found.months, "events", "non_recurrent_veh_h") == [[1, 40]]
    assert columns(found.rejected, "event_id", "cause", "delay_veh_h", "corrected") == [[MORNING, "not real", 0, True]]


@pytest.mark.parametrize(
    ("old_id", "now"),
    [
        ("I5-N-20240102-0810-s15", MORNING),
        ("I5-N-20240102-0735-s16", MORNING),
        ("I5-N-20240102-0800-s15-2", MORNING),
        ("I5-N-20240102-0725-s15", ""),
        ("I5-N-20240102-0840-s15", ""),  # only a part of today's event
        ("I5-N-20240102-0800-s17", ""),
        ("I5-N-20240102-1230-s13", ""),
        ("I5-N-20240102-0800-gone", ""),
    ],
)
def test_an_event_is_found_again_if_it_begins_near_its_old_id(old_id, now):
    (outcome,) = decided(Correction("not real", event_id=old_id)).outcomes.values()
    assert (outcome.applied_to, bool(outcome.problem)) == (now, not now)


def test_a_shifted_id_gives_way_to_an_exact_one():
    shifted, exact = Correction("not real", event_id="I5-N-20240102-0810-s15"), Correction("began", "i1", MORNING)
    decisions = decided(shifted, exact)
    assert decisions.events == {MORNING: exact}
    assert "says otherwise" in decisions.outcomes[shifted].problem


def test_an_id_that_a_log_uses_twice_needs_an_event():
    records = log_of(CRASH, record(at(4, "08:00"), 15)).records.assign(incident="007")
    vague, placed = Correction("no queue", "7"), Correction("no queue", "7", MORNING)
    decisions = Decisions.of(two_queues(), records, [vague, placed])
    assert "several incidents" in decisions.outcomes[vague].problem
    assert decisions.records == {0: placed}


@pytest.mark.parametrize(
    ("row", "times"),
    [
        (Correction("no queue", "i1"), ["11:00"]),
        (Correction("not real", event_id=MORNING), ["11:00"]),
        (Correction("cause", event_id=MORNING, cause="fog"), ["11:00"]),
        (Correction("cause", event_id=NOON, cause="Unlogged crash"), ["08:02", "11:00", "12:00"]),
        (Correction("began", "i2", NOON), ["08:02", "12:00"]),
    ],
)
def test_calibrate_is_given_a_log_that_agrees_with_the_corrections(row, times):
    log = decided(row).as_log(log_of(CRASH, FAR_OFF).records)
    assert list(log["start"].dt.strftime("%H:%M")) == times


def test_a_table_is_read_as_people_save_it(tmp_path):
    (tmp_path / "a.csv").write_text(
        f"Review\n\nAction;Incident;Event ID;Note\nNo_Queue;7\nnot real;;{NOON};'=x\n", "utf-16"
    )
    book = Workbook()
    book.active.append(["notes to self"])
    sheet = book.create_sheet()
    for row in ["action", "incident", "event_id", "note"], ["no queue", 7], ["not real", None, NOON, "'=x"]:
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    wanted = [Correction("no queue", "7"), Correction("not real", event_id=NOON, note="=x")]
    assert read_corrections(tmp_path / "a.csv") == read_corrections(tmp_path / "a.xlsx") == wanted


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("what,id\nno queue,7\n", "is no table of corrections"),
        (HEADER + "wrong,7,,,\n", "line 2: action 'wrong' is not known"),
        (HEADER + "began,7,,,\n", "line 2: 'began' needs the event_id"),
        (HEADER + "not real,,12,,\n", "is no event's id"),
        (HEADER + f"cause,,{NOON},fog,thick,all day\n", "Quote any value"),
        (HEADER + f"no queue,7,,,\nbegan,7,{NOON},,\n", "line 3: .* contradicts"),
        (HEADER + f"not real,,{NOON},,\ncause,,{NOON},fog,\n", "line 3: .* contradicts"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(api.BadFileError, match=message):
        read_corrections(tmp_path / "a.csv")


def test_a_run_remembers_its_corrections_until_they_are_forgotten(sbrtf, out, store, tmp_path):
    shutil.rmtree(out / "I5-S")
    (tmp_path / "fix.csv").write_text(HEADER + "no queue,crash,,,\nno queue,nobody,,,\n")
    result = sbrtf("impact", out, "--corrections", tmp_path / "fix.csv")
    assert "Applied 1 of 2 corrections" in result.stdout
    assert "'no queue, nobody' is not applied" in result.stderr
    assert list(pd.read_csv(out / "impact/corrections.csv")["applied"]) == [True, False]

    api.detect(store, out, corridors=["I5-N"], settings={"method": "median"})
    assert api.impact(out / "I5-N")["charged"]["delay_veh_h"] == 0
    assert "Forgot 2 earlier corrections" in sbrtf("impact", out, "--corrections", "none").stderr
    assert Corrections.of(out).rows == ()
    assert not (out / "impact/corrections.csv").exists()


@pytest.mark.parametrize(("saved", "message"), [({}, "is damaged"), ({"format_version": 99}, "Upgrade")])
def test_remembered_corrections_that_cannot_be_read_are_not_passed_over(tmp_path, saved, message):
    (tmp_path / "corrections.json").write_text(json.dumps(saved))
    with pytest.raises(api.SbrtfError, match=message):
        Corrections.of(tmp_path)
    Corrections.of(tmp_path, "none").remember()
    assert Corrections.of(tmp_path).rows == ()
