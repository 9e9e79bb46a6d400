"""Real files against values that were computed from them independently, with pandas."""

import pandas as pd
import pytest

from read.samples import observations
from sbrtf_cli.store import Store, export, ingest
from sbrtf_cli.store.locating import locate

OBSERVATIONS = {
    "station_5min/*10_04.txt": (1728, 6, "2022-10-04 00:00", "2022-10-04 23:55", {"flow": 391300}, 864),
    "station_5min/*11_22.txt": (1728, 6, "2022-11-22 00:00", "2022-11-22 23:55", {"flow": 409436}, 1),
    "station_hour/*": (10, 10, "2012-01-01 00:00", "2012-01-01 00:00", {"flow": 6232}, 3),
    # 93,846 vehicles were counted, and lost samples make up the rest.
    "station_raw/*": (2880, 10, "2012-01-23 00:00", "2012-01-23 23:55", {"flow": 94721.2}, None),
    "web_contours/*flow*": (4320, 15, "2018-11-04 00:00", "2018-11-04 23:55", {"flow": 770647}, 880),
    "web_contours/*occupancy*": (2904, 22, "2019-04-01 10:00", "2019-04-01 20:55", {"occupancy": 355.8396}, 921),
    "web_contours/*speed*": (47196, 171, "2025-03-09 00:00", "2025-03-09 23:55", {"speed_mph": 3006702.4}, 27324),
    "web_text/*speed*": (300, 1, "2014-03-18 00:00", "2014-03-19 00:55", {"flow": 58739, "speed_mph": 20318.9}, None),
    "web_text/*occ*": (1740, 1, "2014-03-13 00:00", "2014-03-19 00:55", {"flow": 369178}, None),
    "web_timeseries/*lane*": (1497, 1, "2023-10-27 00:00", "2023-11-01 04:40", {"flow": 214332}, None),
    "web_timeseries/*occ*": (2016, 1, "2022-01-01 00:00", "2022-01-07 23:55", {"occupancy": 118.708}, None),
    "web_timeseries/*text*": (864, 1, "2017-10-29 00:00", "2017-10-31 23:55", {"flow": 161912}, None),
}
STATIONS = {
    "station_meta/*2021*": {"ML": 2427, "FF": 64, "FR": 620, "OR": 847, "HV": 2},
    "station_meta/*2012*": {"ML": 115},
    "station_meta/*2014*": {"ML": 7},
    "web_stations/*latlng*": {"ML": 106, "OR": 64, "FR": 38, "FF": 2},
    "web_stations/*stations.xlsx": {"ML": 81, "HV": 71, "OR": 43, "FR": 39, "FF": 23},
}


@pytest.fixture
def stored(real_data, tmp_path):
    def run(pattern):
        (path,) = (real_data / "formats").glob(pattern)
        ingest(path, tmp_path / "store", station="313979")
        return Store.open(tmp_path / "store")

    return run


@pytest.mark.parametrize("pattern", OBSERVATIONS)
def test_observations(stored, pattern):
    count, stations, first, last, sums, imputed = OBSERVATIONS[pattern]
    rows = observations(stored(pattern))
    assert (len(rows), rows["station"].nunique()) == (count, stations)
    assert (rows["timestamp"].min(), rows["timestamp"].max()) == (pd.Timestamp(first), pd.Timestamp(last))
    assert rows[list(sums)].sum().to_dict() == pytest.approx(sums, abs=1e-4)
    assert imputed in (None, (rows["observed_pct"] == 0).sum())


@pytest.mark.parametrize(
    ("pattern", "empty", "mainline"),
    [
        ("station_5min/*10_04.txt", [576, 576], [391300, 63.7335, 25.9]),
        ("station_5min/*11_22.txt", [1, 576], [352484, 64.8890, 52.2]),
        ("station_hour/*", [3, 8], [3492, 70.45, 67.8]),
    ],
)
def test_mainline_and_ramps(stored, pattern, empty, mainline):
    store = stored(pattern)
    rows = observations(store).merge(store.stations())
    assert rows[["flow", "speed_mph"]].isna().sum().tolist() == empty
    rows = rows[rows["lane_type"] == "ML"]
    assert [rows["flow"].sum(), rows["speed_mph"].mean(), rows["speed_mph"].min()] == pytest.approx(mainline, abs=1e-4)


@pytest.mark.parametrize("pattern", STATIONS)
def test_stations(stored, pattern):
    assert stored(pattern).stations()["lane_type"].value_counts().to_dict() == STATIONS[pattern]


def test_travel_agrees_with_the_map(stored):
    stations = stored("station_meta/*2021*").stations()
    assert stations["length_mi"].isna().sum() == 1530
    for corridor in ("I80-E", "I580-E", "I780-E"):
        road = stations[stations["corridor"] == corridor]
        assert (road["postmile"] * road["travel"]).corr(road["longitude"]) > 0.9


def durations(incidents):
    minutes = incidents["duration_min"]
    return minutes.sum(), minutes.isna().sum(), (minutes == 0).sum(), (minutes < 0).sum()


def span(incidents, spelling="%Y-%m-%d %H:%M"):
    return len(incidents), incidents["start"].min().strftime(spelling), incidents["start"].max().strftime(spelling)


def test_chp(stored):
    incidents = stored("chp/*").incidents()
    assert span(incidents) == (906, "2024-05-27 00:01", "2024-05-27 23:57")
    assert durations(incidents) == (28566, 13, 26, 0)
    assert incidents[["postmile", "corridor"]].isna().sum().tolist() == [5, 4]
    coded = incidents["description"].str.match(r"\d")
    assert ((incidents["category"] == "collision") & coded).sum() == 304
    assert (incidents["district"] == 4).sum() == 168


def test_incident_list(stored):
    incidents = stored("web_incidents/*").incidents()
    assert span(incidents) == (372, "2022-01-01 01:32", "2022-01-28 20:11")
    assert durations(incidents) == (9343, 0, 41, 1)
    counts = {
        "SR57-S": 165,
        "I5-N": 42,
        "SR55-N": 41,
        "SR55-S": 32,
        "SR22-W": 27,
        "I5-S": 25,
        "SR22-E": 25,
        "SR57-N": 14,
    }
    assert incidents["corridor"].value_counts().to_dict() == counts


@pytest.mark.parametrize(
    ("pattern", "days", "counts"),
    [
        ("switrs/tims*", (143, "2016-06-30", "2017-07-30"), (26, 26, 1, 161)),
        ("switrs/switrs*", (40, "2023-05-09", "2023-10-31"), (7, 4, 0, 28)),
    ],
)
def test_crashes(stored, pattern, days, counts):
    crashes = stored(pattern).incidents()
    assert span(crashes, "%Y-%m-%d") == days
    untimed = crashes.filter(["time_unknown"]).count().sum()
    on_highway = (crashes["state_highway"] == "yes").sum()
    assert (on_highway, crashes["state_postmile"].count(), untimed, crashes["injured"].sum()) == counts


@pytest.mark.parametrize(
    ("name", "corridor", "counts"), [("i880", "I880-N", (78, 52416, 194315538)), ("sr24", "SR24-E", (3, 2160, 6668795))]
)
def test_multistation(stored, name, corridor, counts):
    rows = observations(stored(f"web_multistation/*{name}*"), corridor)
    assert (rows["station"].nunique(), len(rows), rows["flow"].sum()) == counts


def test_coordinates_give_the_postmiles_that_chp_gives(stored):
    stored("station_meta/*2021*")
    store = stored("chp/*")
    truth = store.incidents().dropna(subset="postmile")
    hidden = truth.assign(postmile=float("nan")).drop(columns="state_postmile")
    locate(hidden, store.stations())
    errors = (hidden["postmile"] - truth["postmile"]).abs()
    assert (errors[truth["district"] == 4] <= 0.3).mean() >= 0.9
    assert errors.max() < 1  # nothing from elsewhere in the state is forced onto these roads


def exported(files, folder):
    ingest(files, folder / "store")
    export("observations", folder / "store", folder / "rows.csv")
    return Store.open(folder / "store"), pd.read_csv(folder / "rows.csv")


def test_orange(real_data, tmp_path):
    store, rows = exported(real_data / "orange-2022" / "files", tmp_path)
    assert (len(rows), rows["flow"].sum(), (rows["observed_pct"] == 0).sum()) == (346_752, 107_612_980, 44_587)
    assert (round(rows["speed_mph"].mean(), 3), round(rows["occupancy"].mean(), 5)) == (63.549, 0.06480)
    assert {name: len(store.stations_with_data(name)) for name in store.corridors()} == {
        "I5-N": 6,
        "SR55-N": 8,
        "SR57-S": 29,
    }


def test_taiwan(real_data, tmp_path, caplog):
    store, rows = exported(real_data / "taiwan-2024" / "files", tmp_path)
    assert (len(rows), rows["flow"].sum(), (rows["speed_mph"] == 0).sum()) == (1_370_880, 154_587_758, 3277)
    assert (len(store.stations("F1-S")), len(store.incidents("F1-S")), len(store.log_days())) == (40, 477, 60)
    assert "WARNING" not in caplog.text


def test_state_postmiles_convert_to_the_absolute_ones_that_chp_gives(stored):
    stored("station_meta/*2021*")
    store = stored("chp/*")
    truth = store.incidents().query("district == 4").dropna(subset="postmile")
    hidden = truth.assign(postmile=float("nan"))
    locate(hidden, store.stations())
    errors = (hidden["postmile"] - truth["postmile"]).abs().dropna()
    assert len(errors) > 0.9 * len(truth)
    assert errors.median() < 0.05
    # The log's state postmiles lie up to 0.75 miles from the stations' on US101, and two rows name the wrong county.
    assert (errors > 1).sum() <= 2
