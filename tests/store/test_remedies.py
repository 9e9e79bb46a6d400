"""Each message that gives advice, and the result of following it."""

import pandas as pd
import pytest

from read import samples
from read.samples import observations, write
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.store import Store, ingest

pytestmark = pytest.mark.usefixtures("warnings_only")


def table(header, *rows):
    return f"timestamp,{header}\n" + "".join(f"2024-03-14 {row}\n" for row in rows)


def steps(minutes, count, value="A,6", first="00:00"):
    times = pd.date_range(f"2024-03-14 {first}", periods=count, freq=f"{minutes}min")
    return [f"{time:%H:%M},{value}" for time in times]


def stored(store, column):
    opened = Store.open(store)
    frame = next(
        rows for rows in (observations(store), opened.incidents(), opened.stations()) if column in rows and len(rows)
    )
    return frame[column].dt.strftime("%m-%d %H:%M").tolist() if column == "timestamp" else frame[column].tolist()


ONE = "timestamp,station,flow\n{},A,5\n"
FLOW = "station,flow"
MIXED = table(FLOW, *steps(5, 60), *steps(15, 20, "B,6"))
LANES = table("station,strook,flow", *steps(5, 100, "A,1,2"), *steps(5, 100, "A,2,3"))
TOTAL = table("station,vehicle_class,flow", "08:00,A,car,5", "08:00,A,All,6")
LOG = "incident,start,{}\n1,2024-03-14 08:00,{}\n"
UTC = 'table = "observations"\ntimezone = "UTC"'
PARIS = {"timezone": "Europe/Paris"}
RING = "station,freeway,direction,{}\nA,M25,inner,{}\n"
BY_DAY = "date,07:00,08:00,09:00\n2024-03-14,5,6,7\n"
THREE_HOURS = ["03-14 07:00", "03-14 08:00", "03-14 09:00"]
LANE_HEADINGS = ",".join(f"{name}_{lane}" for lane in range(1, 9) for name in ("flow", "occupancy", "speed_mph"))
LANE_LISTS = 'table = "observations"\n[columns]\ntimestamp = "timestamp"\nstation = "station"\n'
LANE_LISTS += 'flow = ["q1", "q2"]\nspeed_mph = ["v1", "v2"]'
PARTS = "1,30", "2,20", "3,25", "Total to Ash,50", "Total to Elm,25", "Total,75"
TOTALS = table("station,lane,flow", *(f"08:00,A,{part}" for part in PARTS))
KEEP = 'table = "observations"\n[keep]\n'
EACH_WAY = 'lane = ["Total to Ash", "Total to Elm"]'

# The file; words of the advice; following it, as options or as (old, new) edits; a stored column and its right values.
REFUSALS = {
    "date order": (
        ONE.format("3/4/2024 8:00"),
        "--date-order dmy",
        {"date_order": "dmy"},
        "timestamp",
        ["04-03 08:00"],
    ),
    "year first": (
        ONE.format("24-03-14 08:00") + "24-03-15 08:00,A,5\n",
        "four-digit",
        ("24-", "2024-"),
        "flow",
        [5, 5],
    ),
    "decimal": (
        "timestamp;station;flow\n2024-03-14;A;1.234\n",
        "--decimal comma",
        {"decimal": "comma"},
        "flow",
        [1234],
    ),
    "thousands": (
        table(FLOW, "08:00,A,981", "09:00,A,1.490").replace(",", "\t"),
        "--decimal comma",
        {"decimal": "comma"},
        "flow",
        [981, 1490],
    ),
    "epoch": (ONE.format(1710399600), "--timezone", PARIS, "timestamp", ["03-14 08:00"]),
    "one station": (table("flow,speed_mph", "08:00,5,60"), "--station ID", {"station": "A"}, "flow", [5]),
    "named file": (
        table("flow,speed_mph", "08:00,5,60"),
        "--station-from-name",
        {"station_from_name": True},
        "flow",
        [5],
    ),
    "station heading": (
        table("site,flow", "08:00,A,5"),
        "one of site, name it station",
        ("site", "station"),
        "flow",
        [5],
    ),
    "pems station": (samples.TIME_SERIES, "--station ID", {"station": "7"}, "flow", [310, 295]),
    "contour day": (samples.CONTOURS, "--date", {"date": "2024-03-14"}, "timestamp", ["03-14 08:00", "03-14 08:05"]),
    "wide": (samples.WIDE, "--wide speed_mph", {"wide": "speed_mph"}, "speed_mph", [61.5, 58, 57.25]),
    "multistation": (samples.MULTISTATION, "--wide flow", {"wide": "flow"}, "flow", [1490, 981, 345]),
    "combine": (table(FLOW, *steps(10, 6)), "give --interval 15", {"interval_min": 15}, "flow", [9] * 4),
    "gaps": (table(FLOW, *steps(10, 6)), "give --interval 5", {"interval_min": 5}, "flow", [6] * 6),
    "half hours": (table(FLOW, *steps(30, 6)), "give --interval 60", {"interval_min": 60}, "flow", [12] * 3),
    "mixed": (MIXED, "--interval 15 to combine", {"interval_min": 15}, "flow", [18] * 20 + [6] * 20),
    "mixed gaps": (MIXED, "gaps, --interval 5", {"interval_min": 5}, "flow", [6] * 80),
    "off the grid": (
        ONE.format("2024-03-14 08:07"),
        "Give --interval",
        {"interval_min": 5},
        "timestamp",
        ["03-14 08:05"],
    ),
    "lone rate": (table("station,flow_vph", "08:00,A,600"), "Give --interval", {"interval_min": 15}, "flow", [150]),
    "lanes": (LANES, "name that column lane", ("strook", "lane"), "flow", [5] * 100),
    "total": (
        TOTAL,
        'vehicle_class = "All"',
        {"columns": 'table = "observations"\n[keep]\nvehicle_class = "All"'},
        "flow",
        [6],
    ),
    "speed unit": (table("station,flow,speed", "08:00,A,5,60"), "speed_mph", ("speed", "speed_mph"), "speed_mph", [60]),
    "percent": (
        table("station,occupancy", "08:00,A,12"),
        "occupancy_pct",
        ("occupancy", "occupancy_pct"),
        "occupancy",
        [0.12],
    ),
    "two columns": (table("station,flow,Flow", "08:00,A,5,6"), "rename one", ("Flow", "Other"), "flow", [5]),
    "no header": ("2024-03-14 08:00,A,5\n", "Give it a header", ("2024", "timestamp,station,flow\n2024"), "flow", [5]),
    "foreign": (
        "Ort,Zeit,Kfz\nA,2024-03-14 08:00,5\nA,2024-03-14 08:05,6\n",
        "map them with --columns",
        {"columns": 'table = "observations"\n[columns]\ntimestamp = "Zeit"\nstation = "Ort"\nflow = "Kfz"'},
        "flow",
        [5, 6],
    ),
    "direction": (
        LOG.format("freeway,position_mi", "I5,3"),
        "Add a direction",
        ("mi\n1,2024-03-14 08:00,I5,3", "mi,direction\n1,2024-03-14 08:00,I5,3,N"),
        "corridor",
        ["I5-N"],
    ),
    "county": (
        LOG.format("corridor,state_postmile,x", "I5-N,3,ORA"),
        "Add a county",
        (",x", ",county"),
        "county",
        ["ORA"],
    ),
    "longitude": (LOG.format("corridor,lat,x", "I5-N,3,4"), "no longitude. Add", (",x", ",lon"), "longitude", [4]),
    "travel": (RING.format("position_mi,x", "3,decreasing"), "Add a travel", (",x", ",travel"), "travel", [-1]),
    "ring": (RING.format("travel,lat,lon,x", "1,5,6,3"), "Add position_mi", (",x", ",position_mi"), "postmile", [3]),
    "branch": (
        "station,corridor,position_mi\nA,I-35W,3\n",
        "as in I35W-N",
        ("I-35W", "I35W-N"),
        "corridor",
        ["I35W-N"],
    ),
    "travel times": (
        samples.PROBE_READINGS.replace(",speed", ",x"),
        "with Speed",
        (",x", ",speed"),
        "speed_mph",
        [61.5],
    ),
    "row per day": (BY_DAY, "--wide flow", {"wide": "flow", "station": "A"}, "timestamp", THREE_HOURS),
    "day heading": (
        BY_DAY.replace("date", "Tag,Ort").replace("14,", "14,A,"),
        "Name the column of days date, or map it with --columns, and give --wide",
        {"wide": "flow", "columns": 'table = "observations"\n[columns]\ndate = "Tag"\nstation = "Ort"'},
        "flow",
        [5, 6, 7],
    ),
    "lane speeds": (
        table("station,flow_1,flow_2,speed_1,speed_2", "08:00,A,5,5,50,60"),
        "like speed_mph_1",
        ("speed", "speed_mph"),
        "speed_mph",
        [55],
    ),
    "lane headings": (
        table("station,q1,q2,v1,v2", "08:00,A,30,10,60,40"),
        "map them with --columns",
        {"columns": LANE_LISTS},
        "speed_mph",
        [55],
    ),
    "bare lanes": (table("station,Lane 1,Lane 2", "08:00,A,2,6"), "--wide flow", {"wide": "flow"}, "flow", [8]),
    "not lanes": (table("station,flow_5,flow_15", "08:00,A,2,6"), "such as flow", ("flow_5", "flow"), "flow", [2]),
    "stations, not lanes": (table("flow_1,flow_2", "08:00,2,6"), "give --wide", {"wide": "flow"}, "flow", [2, 6]),
    "two totals": (TOTALS, f"[keep], {EACH_WAY}", {"columns": KEEP + EACH_WAY}, "flow", [50, 25]),
    "two directions": (
        LANES.replace("A,1", "A,N").replace("A,2", "A,S"),
        "lane, direction or",
        ("strook", "direction"),
        "flow",
        [2] * 100 + [3] * 100,
    ),
    "hidden headings": (
        "시각,지점,대수\n2024-03-14 08:00,A,5\n".encode("cp949"),
        "--encoding",
        {
            "encoding": "cp949",
            "columns": 'table = "observations"\n[columns]\ntimestamp = "시각"\nstation = "지점"\nflow = "대수"',
        },
        "flow",
        [5],
    ),
    "one hour": (
        "incident,date,time,corridor,position_mi\n1,2024-03-14,17,I5-N,3\n",
        "like 17:00",
        (",17,", ",17:00,"),
        "start",
        [pd.Timestamp("2024-03-14 17:00")],
    ),
    "six digits": (
        ONE.format("240314 08:00"),
        "like 2024-01-31",
        ("240314", "2024-03-14"),
        "timestamp",
        ["03-14 08:00"],
    ),
    "daily": (
        "timestamp,station,flow\n" + "".join(f"2024-03-{day},A,5\n" for day in (14, 15, 16)),
        "with a time of day",
        (",A", " 08:00,A"),
        "flow",
        [5] * 3,
    ),
    "too fast": (
        table("station,speed_mph", *(f"08:00,{n},{128 + n % 3}" for n in range(12))),
        "name it speed_kmh",
        ("mph", "kmh"),
        "speed_mph",
        pytest.approx([80] * 12, abs=1),
    ),
    "lanes by the minute": (
        "".join(samples.raw(f"2024-03-14 08:{minute:02}:00", "4,.1,60") for minute in range(15)),
        "head it timestamp, station, flow_1, occupancy_1, speed_mph_1",
        ("2024-03-14 08:00", f"timestamp,station,{LANE_HEADINGS}\n2024-03-14 08:00"),
        "flow",
        [20] * 3,
    ),
    "moved and unnamed": (
        "Station,Timestamp,District,Fwy,Dir,Type,x,Length,Samples,Observed,q,k,v\n"
        "7,2024-03-14 08:00,1,5,N,ML,,1,9,100,50,.1,60\n",
        "named Total Flow",
        (",q,", ",Total Flow,"),
        "flow",
        [50],
    ),
}
WARNINGS = {
    "utc": (ONE.format("2024-03-14 07:00Z"), "--timezone", PARIS, "timestamp", ["03-14 08:00"]),
    "offset": (ONE.format("2024-03-14 02:00-05:00"), "--timezone", PARIS, "timestamp", ["03-14 08:00"]),
    "encoding": (
        table(FLOW, "08:00,Łódź,5").encode("cp1250"),
        "--encoding",
        {"encoding": "cp1250"},
        "station",
        ["Łódź"],
    ),
    "counties": (
        LOG.format("corridor,county,state_postmile", "101-N,41,10"),
        'county_numbers = "alphabetical"',
        {"columns": 'table = "incidents"\ncounty_numbers = "alphabetical"'},
        "county",
        ["SM"],
    ),
    "fractions": (table("station,flow,observed_pct", "08:00,A,5,0.5"), "by 100", ("0.5", "50"), "observed_pct", [50]),
}


def follow(path, store, remedy):
    if isinstance(remedy, tuple):
        return ingest(write(path, path.read_text().replace(*remedy)), store)
    mapping = {"columns": write(path.with_suffix(".toml"), remedy["columns"])} if "columns" in remedy else {}
    return ingest(path, store, **remedy | mapping)


@pytest.mark.parametrize("name", REFUSALS)
def test_a_refusal(tmp_path, store, name):
    content, advice, remedy, column, right = REFUSALS[name]
    path = write(tmp_path / "file.csv", content)
    with pytest.raises(SbrtfError) as refused:
        ingest(path, store)
    assert advice in str(refused.value)
    follow(path, store, remedy)
    assert stored(store, column) == right


@pytest.mark.parametrize("name", WARNINGS)
def test_a_warning(tmp_path, store, caplog, name):
    content, advice, remedy, column, right = WARNINGS[name]
    path = write(tmp_path / "file.csv", content)
    ingest(path, store)
    assert advice in caplog.text
    caplog.clear()
    follow(path, store, remedy)
    assert (stored(store, column), caplog.text) == (right, "")


def test_a_mapping_without_columns_holds_for_a_wide_table(put, store, tmp_path):
    mapping = write(tmp_path / "m.toml", UTC + '\n[values.speed_mph]\n"58" = ""')
    put(samples.WIDE, wide="speed_mph", columns=mapping, **PARIS)
    assert (stored(store, "timestamp"), stored(store, "speed_mph")) == (["03-14 09:00", "03-14 09:05"], [61.5, 57.25])


def test_a_twelve_hour_clock_needs_its_am_and_pm(put, store):
    times = pd.date_range("2024-03-14", periods=288, freq="5min")
    rows = pd.DataFrame({"timestamp": times, "station": "A", "flow": range(288)})
    with pytest.raises(SbrtfError, match="AM and PM"):
        put(rows.to_csv(index=False, date_format="%Y-%m-%d %I:%M"))
    put(rows.to_csv(index=False, date_format="%Y-%m-%d %I:%M %p"))
    assert stored(store, "flow") == list(range(288))


def test_keeping_the_total_of_both_directions(put, store, tmp_path, caplog):
    put(TOTALS, columns=write(tmp_path / "m.toml", KEEP + 'lane = "Total"'))
    assert EACH_WAY in caplog.text
    put(TOTALS, columns=write(tmp_path / "m.toml", KEEP + EACH_WAY))
    assert (stored(store, "station"), stored(store, "flow")) == (["A-Total to Ash", "A-Total to Elm"], [50, 25])


def test_rows_left_out_when_nothing_passed(put, store, caplog):
    times = pd.date_range("2024-03-14", periods=2880, freq="30s")
    rows = pd.DataFrame({"timestamp": times, "station": "A", "flow": [2, 3, 4, 0, 0, 0, 0, 0, 0, 0] * 288})
    put(rows[rows["flow"] > 0].to_csv(index=False))
    assert "add it with a flow of 0" in caplog.text
    put(rows.to_csv(index=False))
    assert stored(store, "flow") == [9] * 288


@pytest.mark.parametrize(("held", "new", "flows"), [(15, 5, [18, 18]), (5, 15, [6] * 6)])
def test_another_interval_than_the_stores(put, store, held, new, flows):
    put(table(FLOW, *steps(held, 6, "Z,1")))
    with pytest.raises(SbrtfError, match=f"--interval {held}"):
        put(table(FLOW, *steps(new, 6)))
    put(table(FLOW, *steps(new, 6)), interval_min=held)
    assert stored(store, "flow")[:-6] == flows


def test_a_mapping_with_a_zone_needs_the_roads(put, store, tmp_path):
    mapping = write(tmp_path / "m.toml", UTC)
    with pytest.raises(SbrtfError, match="--timezone"):
        put(ONE.format("2024-03-14 07:00"), columns=mapping)
    put(ONE.format("2024-03-14 07:00"), columns=mapping, **PARIS)
    assert stored(store, "timestamp") == ["03-14 08:00"]


@pytest.mark.parametrize(
    ("name", "given", "advice"),
    [("a.csv", "occupancy", "--wide occupancy_pct"), ("occrates.csv", "speed_mph", "a --wide of their own")],
)
def test_the_wrong_measure_for_a_wide_table(put, store, name, given, advice):
    with pytest.raises(SbrtfError, match=advice):
        put(samples.WIDE, name=name, wide=given)
    put(samples.WIDE, name=name, wide="occupancy_pct")
    assert stored(store, "occupancy") == [0.615, 0.58, 0.5725]
