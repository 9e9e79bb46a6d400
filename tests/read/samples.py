"""Small made-up files in each layout, and ways to read them back."""

import datetime as dt

import openpyxl
import pandas as pd
import pyarrow as pa

from sbrtf_cli.read.files import read_file
from sbrtf_cli.read.options import ReadOptions
from sbrtf_cli.store import Store


def five_minute(
    time="03/14/2024 08:00:00", station=700001, flow=120, speed=61.5, route=57, direction="S", observed=100
):
    lanes = "10,60,.05,62,1," * 2 + ",,,,0," * 6
    return f"{time},{station},12,{route},{direction},ML,.45,20,{observed},{flow},.0512,{speed},{lanes[:-1]}\n"


def station_day(day="2024-03-14", stations=(700001, 700002), steps=6, flow=100, **fields):
    times = pd.date_range(day, periods=steps, freq="5min").strftime("%m/%d/%Y %H:%M:%S")
    return "".join(
        five_minute(time, station, flow + step, **fields) for step, time in enumerate(times) for station in stations
    )


def hour(time="03/14/2024 08:00:00", station=700001):
    return (
        f"{time},{station},12,57,S,ML,.45,240,100,1450,.06,63.2,0,0,0,0,.1,.4,700,.05,65,750,.07,61" + "," * 18 + "\n"
    )


def raw(time, *lanes, station=700001):
    return f"{time},{station}," + ",".join([*lanes, *[",,"] * (8 - len(lanes))]) + "\n"


def metadata(*stations):
    """Each station is (id, route, direction, absolute postmile), and perhaps a state postmile and a length."""
    header = "ID Fwy Dir District County City State_PM Abs_PM Latitude Longitude Length Type Lanes Name"
    lines = ["\t".join(header.split() + [f"User_ID_{number}" for number in range(1, 5)])]
    for station, route, direction, postmile, *more in stations:
        state, length = [*more, *("R11.25", ".45")[len(more) :]]
        fields = station, route, direction, 12, 59, "", state, postmile, 33.8125, -117.875, length, "ML", 4, "CAÑON RD"
        lines.append("\t".join(map(str, fields)) + "\t" * 4)
    return "\n".join(lines) + "\n"


def chp(
    incident=9000001,
    time="03/14/2024 08:02:00",
    duration=25,
    location="Sr57 S / Elm St",
    description="1182-Trfc Collision-No Inj",
    direction="S",
):
    place = f"33.8125,-117.875,12,59,53980,57,{direction},R12.5,2.25"
    return f"{incident},OCHB,240314,{time},{description},{location},Westside,,,{place},,{duration}\n"


TIME_SERIES = (
    "5 Minutes\tFlow (Veh/5 Minutes)\tSpeed (mph)\t# Lane Points\t% Observed\n"
    "03/14/2024 08:00\t310\t61.5\t4\t100\n03/14/2024 08:05\t295\t58.25\t4\t75\n"
)
CONTOURS = (
    "Time\tPostmile (Abs)\tPostmile (CA)\tVDS\tAggSpeed\t# Lane Points\t% Observed\n"
    "08:00\t2.25\tR12.5\t700001\t61.5\t4\t100\n08:05\t2.25\tR12.5\t700001\t44.5\t4\t66.7\n"
)
STATION_LIST = (
    "Fwy\tDistrict\tCounty\tCity\tCA PM\tAbs PM\tLength\tID\tName\tLanes\tType\tSensor Type\tHOV\tMS ID\tIRM\n"
    "SR57-S\t12\tOrange\tOrange\tR12.5\t2.25\t0.45\t700001\tELM\t4\tMainline\tloops\tNo\t1\t\n"
    "SR57-S\t12\tOrange\tOrange\tR12.5\t2.25\t\t700009\tELM\t1\tOn Ramp\tloops\tNo\t1\t\n"
)
INCIDENT_LIST = (
    "Incident Id\tStart Time\tDuration (mins)\tFreeway\tCA PM\tAbs PM\tSource\tAREA\tLOCATION\tDESCRIPTION\n"
    "9000001\t03-14-24 08:02\t25\tSR57-S\tR12.5\t2.25\tCHP\tWestside\tElm St\t1125-Traffic Hazard\n"
    "9000001\t03-15-24 17:40\t\tSR57-S\t13.75\t3.5\tTASAS\t\tOak St\tRear End\n"
)
SWITRS = (
    "CASE_ID,COLLISION_DATE,COLLISION_TIME,STATE_HWY_IND,CALTRANS_COUNTY,STATE_ROUTE,POSTMILE_PREFIX,POSTMILE,"
    "SIDE_OF_HWY,COLLISION_SEVERITY,LONGITUDE\n"
    "81,20240314,0807,Y,ORA,57,R,12.75,S,1,117.875\n"
    "82,20240315,2500,Y,ORA,57,R,12.75,S,0,\n"
    "83,20240316,15,N,,,,,,4,117.75\n"
)
CLOSURES = (
    "ID,Log #,District,Fwy-Dir,Begin County,Begin Abs PM,End Abs PM,Start Date,End Date,Status,Work Type,Type,"
    "Status 1097 Date,Status 1098 Date,Status 1022 Date\n"
    "C57A,1,12,SR57-S,Orange,3.5,2.25,03/14/2024 21:00,03/15/2024 05:00,Approved,Paving,Lane,"
    "03/14/2024 21:30,03/15/2024 04:00,\n"
    "C57A,2,12,SR57-S,Orange,3.5,2.25,03/15/2024 21:00,03/16/2024 05:00,Approved,Paving,Lane,,,\n"
    "C57A,3,12,SR57-S,Orange,3.5,2.25,03/16/2024 21:00,03/17/2024 05:00,Approved,Paving,Lane,,,03/16/2024 20:00\n"
    "C57A,4,12,SR57-S,Orange,3.5,2.25,03/17/2024 21:00,03/18/2024 05:00,Rejected,Paving,Lane,,,\n"
)
OBSERVATIONS = "timestamp,station,flow,speed_mph\n2024-03-14 08:00:00,A,52,61.5\n2024-03-14 08:05:00,A,48,60.25\n"
STATIONS = "station,freeway,direction,travel,position_km,name\nA,F1,S,increasing,16.09344,Cañada\n"
INCIDENTS = (
    "incident,start,freeway,direction,position_mi,type,queue_km\n"
    "1,2024-03-14 08:02:00,F1,S,10.5,Collision,1.5\n2,2024-03-16 09:00:00,F1,S,11.25,Débris,0.25\n"
)
LIVE = "03/14/2024 08:00:00\n700001,120,.0512,61.5,54,.9,61.5,,0,20,100\n700002,,,,,,,,,0,0\n"
MULTISTATION = (
    "Hour\t700001-ML\t700002-HV\t# Lane Points\t% Observed\n"
    "03/14/2024 08:00\t1490\t345\t60\t80\n03/14/2024 09:00\t981\t\t60\t100\n"
)
WIDE = "timestamp,700001,700002\n2024-03-14 08:00:00,61.5,58\n2024-03-14 08:05:00,,57.25\n"
CCRS = (
    "Collision Id,Crash Date Time,Crash Time Description,County Code,Latitude,Longitude,MilepostDirection,"
    "MilepostDistance,MilepostMarker,MilepostUnitOfMeasure,PrimaryRoad,IsDeleted\n"
    "1,3/14/2024 8:07:00 AM,0807,30,33.8125,-117.875,S,528,57 ORA R12.6,F,SR-57 S/B,False\n"
    "2,3/15/2024 12:00:00 AM,2500,41,37.5,-122.25,,,,,US-101 NORTHBOUND,False\n"
    "3,3/16/2024 5:40:00 PM,1740,30,33.8125,-117.875,,,,,ELM ST,False\n"
    "4,3/17/2024 5:40:00 PM,1740,30,33.8125,-117.875,N,0.25,12,M,I-5 N/B TO SR-57 S/B,True\n"
)
PROBE_READINGS = "tmc_code,measurement_tstamp,speed,travel_time_seconds\n106+00001,2024-03-14 08:00:00,61.5,58.5\n"
PROBE_SEGMENTS = (
    "tmc,road,direction,start_latitude,start_longitude,end_latitude,end_longitude,miles,road_order\n"
    "106+00003,I-65,NORTHBOUND,36.04,-86.5,36.05,-86.5,0.7,4\n"
    "106+00001,I-65,NORTHBOUND,36.0,-86.5,36.02,-86.5,1.4,1\n"
    "106P00001,I-65,NORTHBOUND,36.02,-86.5,36.03,-86.5,0.7,1.5\n"
    "106P00009,44A,,36.02,-86.5,36.03,-86.6,0.2,1\n"
)


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def workbook(path, rows, about=None):
    """`rows` may be tab-separated text."""
    book = openpyxl.Workbook()
    book.active.title = "Report Data"
    for row in [line.split("\t") for line in rows.splitlines()] if isinstance(rows, str) else rows:
        book.active.append(row)
    if about:
        description = book.create_sheet("PeMS Report Description")
        for label, value in about.items():
            description.append([None, label, value])
    book.save(path)
    return path


def series_workbook(path, heading, values, station=700001):
    start = dt.datetime(2024, 3, 4)
    rows = [[start + dt.timedelta(minutes=5 * step), value, 4, 100] for step, value in enumerate(values)]
    about = {"Segment Name": f"Mainline VDS {station} - ELM"}
    return workbook(path, [["5 Minutes", heading, "# Lane Points", "% Observed"], *rows], about)


def read_one(path, **options):
    (reading,) = read_file(path, ReadOptions(**options))
    if isinstance(reading, Exception):
        raise reading
    return reading


def as_frame(table):
    frame = table.to_pandas().astype({"station": str})
    return frame.sort_values(["station", "timestamp"], ignore_index=True)


def observations(store, corridor=None):
    """All of a store's rows, placed or not."""
    store = store if isinstance(store, Store) else Store.open(store)
    names = [corridor] if corridor else store.manifest.corridors
    batches = [batch for name in names for batch in store.observations(name)]
    return as_frame(pa.Table.from_batches(batches)) if batches else pd.DataFrame()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"}
