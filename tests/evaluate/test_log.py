import pandas as pd
import pytest

from evaluate.scenes import at, log_of, record, road, run_of
from sbrtf_cli.errors import UsageError
from sbrtf_cli.evaluate import Filters, Tolerances, match_run, read_log
from sbrtf_cli.matching.run_logs import Logs
from sbrtf_cli.store import Store, ingest


def incidents(*records, tolerances=None, **filters):
    return match_run(run_of(road()), log_of(*records), tolerances, Filters(**filters)).incidents


def test_repeats_become_one_incident_with_the_whole_span_and_the_leading_category():
    merged = incidents(record(at(1, "08:04"), 14.1, duration_min=40), record(at(1, "08:00"), 14, category="hazard"))
    shown = ["incident", "start", "duration_min", "category", "records"]
    assert merged[shown].to_numpy().tolist() == [["i2", at(1, "08:00"), 44, "collision", 2]]


def test_repeats_do_not_chain():
    records = [record(at(1, f"08:{minute:02}"), 14) for minute in (0, 8, 16, 24)]
    assert list(incidents(*records)["incident"]) == ["i1", "i3"]


def test_merging_can_be_turned_off():
    assert len(incidents(*[record(at(1, "08:00"), 14)] * 2, tolerances=Tolerances(repeat_min=0))) == 2


@pytest.mark.parametrize(
    ("second", "count"),
    [({"source": "TASAS"}, 1), ({"source": "CHP"}, 2), ({"source": "TASAS", "category": "hazard"}, 2)],
)
def test_a_crash_in_two_sources_counts_once_even_when_they_differ_a_little(second, count):
    assert len(incidents(record(at(1, "08:00"), 14), record(at(1, "08:20"), 14.7, **second))) == count


def test_a_crash_takes_in_only_one_distant_record_from_another_source():
    others = [record(at(1, clock), 14.7, source="TASAS") for clock in ("08:12", "08:28")]
    assert list(incidents(record(at(1, "08:00"), 14), *others)["sources"]) == ["CHP+TASAS", "TASAS"]


@pytest.mark.parametrize(
    ("filters", "kept"),
    [
        ({}, ["i1", "i3", "i4"]),
        ({"sources": "tasas"}, ["i1", "i4"]),
        ({"sources": ["CHP"]}, ["i1", "i3"]),
        ({"sources": ["CHP", "TASAS"]}, ["i1", "i3", "i4"]),
        ({"categories": ["hazard"]}, ["i3"]),
        ({"min_duration_min": 25}, ["i1"]),
        ({"where": ["queue_km > 2"]}, ["i1"]),
        ({"where": ["queue_km=2"]}, ["i3"]),
        ({"where": ["Description~LADDER (", "queue_km>=2"]}, ["i3"]),
        ({"where": ["category!=hazard"]}, ["i1", "i4"]),
        ({"where": ["start>=2024-01-03"]}, ["i3", "i4"]),
    ],
)
def test_filters(filters, kept):
    records = (
        record(at(1, "08:00"), 14, queue_km="0"),
        record(at(1, "08:10"), 14, source="TASAS", queue_km="10.5"),
        record(at(2, "08:00"), 14, category="hazard", queue_km="2.0", description="A ladder (lane 2)"),
        record(at(3, "08:00"), 14, source="TASAS", duration_min=None),
    )
    assert list(incidents(*records, **filters)["incident"]) == kept


@pytest.mark.parametrize(
    ("condition", "message"),
    [("queue", "Cannot read"), ("lanes>1", "no column 'lanes'"), ("postmile>x", "a number"), ("start>x", "a date")],
)
def test_a_bad_condition_says_what_is_wrong(condition, message):
    with pytest.raises(UsageError, match=message):
        incidents(record(at(1, "08:00"), 14), where=[condition])


@pytest.mark.parametrize("value", [-1, float("nan"), float("inf")])
def test_a_senseless_tolerance_is_refused(value):
    with pytest.raises(UsageError, match="upstream_mi cannot be"):
        Tolerances(upstream_mi=value)


@pytest.mark.parametrize(
    ("north", "south", "covered"),
    [
        ([0, 59], [], []),
        ([0, 59], [20], range(60)),  # a quiet road in the same log
        (range(0, 61, 6), [3, 30], range(61)),
        ([0, 30], [31, 59], range(31, 60)),  # one file after another
        ([31, 59], [0, 30], range(31)),
        (range(60), range(31), range(31)),  # its log stops while the other goes on
        (range(60), [*range(20), *range(45, 60)], [*range(20), *range(45, 60)]),
        ([*range(60), *[22] * 100], [*range(20), *range(25, 60)], range(60)),  # a storm elsewhere is no gap here
        ([], [0, 1, 2, 59], range(60)),
    ],
)
def test_coverage_is_by_corridor_and_alike_for_evaluate_and_impact(tmp_path, north, south, covered):
    for direction, days in ("N", north), ("S", south):
        if days:
            table = pd.DataFrame({"start": [at(day, "08:00") for day in days], "freeway": 5, "direction": direction})
            table.assign(position_mi=10).rename_axis("incident").to_csv(tmp_path / f"{direction}.csv")
    ingest(sorted(tmp_path.glob("*.csv")), tmp_path / "store")
    run = run_of(road(days=61, corridor="I5-S"), store=tmp_path / "store")
    days = [at(day, "00:00") for day in covered]
    assert list(read_log(Store.open(tmp_path / "store")).for_dates(run.grid).days) == days
    assert list(Logs(None).of(run).days) == days


def test_one_file_covers_its_corridors_throughout_though_their_records_never_overlap(tmp_path):
    rows = "a,2024-01-01 08:00,5,N,10\nb,2024-01-20 08:00,5,S,10\n"
    (tmp_path / "log.csv").write_text("incident,start,freeway,direction,position_mi\n" + rows)
    ingest(tmp_path / "log.csv", tmp_path / "store")
    log = read_log(Store.open(tmp_path / "store"))
    assert [len(log.for_dates(road(corridor=name)).days) for name in ("I5-N", "I5-S")] == [20, 20]
