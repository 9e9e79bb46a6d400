import zipfile
from pathlib import Path

import pytest

from read.samples import metadata, observations, write
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.store import Store, ingest

TASAS = Path(__file__).parents[2] / "configs" / "columns" / "tasas.toml"
CRASHES = (
    "Report Number,Collision Date,Collision Time,County,Route,Side of Highway,PM Prefix,Postmile,Lanes Blocked\n"
    "1,03/04/2024,1705,ORA,057,S/B,R,12.75,2\n"
    "2,03/04/2024,0610,Orange,57,S,,12.75,1\n"
    "3,03/05/2024,0610,ORA,57,S,,30,1\n"
    "4,03/05/2024,0610,LA,57,S,R,12.75,1\n"
    "5,03/05/2024,2500,ORA,57,S,R,12.75,1\n"
)


@pytest.mark.parametrize("order", [1, -1])
def test_crashes_are_placed_through_the_station_metadata_in_either_order(tmp_path, order):
    stations = metadata((1, 57, "S", 2.0, "R12.5"), (2, 57, "S", 4.5, "12.5"), (3, 57, "S", 6.0, "14"))
    for path in [write(tmp_path / "crashes.csv", CRASHES), write(tmp_path / "meta.txt", stations)][::order]:
        ingest(path, tmp_path / "store", columns=TASAS)
    crashes = Store.open(tmp_path / "store").incidents("57 S").set_index("incident").sort_index()
    # The last three: no station within reach, none in that county, and no time of day.
    assert crashes["postmile"].fillna(-1).tolist() == [2.25, 4.75, -1, -1, -1]
    first = crashes.loc["1"]
    assert [str(first["start"]), *first[["source", "category", "lanes_blocked"]]] == [
        "2024-03-04 17:05:00",
        "TASAS",
        "collision",
        2,
    ]


def test_another_agencys_observations(tmp_path):
    mapping = 'table = "observations"\ndate_order = "dmy"\n[columns]\ntimestamp = "Zeit"\nstation = "Ort"\nflow = "Kfz"'
    data = write(tmp_path / "a.csv", "Zeit;Ort;Kfz\n03.04.2024 08:00;MQ 1;52\n")
    ingest(data, tmp_path / "store", columns=write(tmp_path / "m.toml", mapping))
    row = observations(tmp_path / "store").iloc[0]
    assert (row["station"], row["timestamp"].month, row["flow"]) == ("MQ 1", 4, 52)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "format_version = 2", "Upgrade"),
        ('table = "incidents"', 'table = "crashes"', "table 'crashes' is not one of"),
        ("county =", "country =", "column 'country' is not one of"),
        ('freeway = "Route"', "", "must give freeway or corridor"),
        ('"Route"', '["Route"]', r"\[columns\] must hold"),
        ("[columns]", "[columns", r"line \d+"),
        ('"Route"', '"Highway"', "has no column for freeway"),
    ],
)
def test_a_wrong_mapping_is_explained(tmp_path, old, new, message):
    mapping = write(tmp_path / "m.toml", TASAS.read_text().replace(old, new))
    with pytest.raises(SbrtfError, match=message):
        ingest(write(tmp_path / "crashes.csv", CRASHES), tmp_path / "store", columns=mapping)


def test_an_archive_is_read_again_when_a_mapping_comes_for_its_other_table(tmp_path):
    path, store = tmp_path / "both.zip", tmp_path / "store"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("known.csv", "timestamp,station,flow\n2024-03-14 08:00,A,5\n")
        archive.writestr("other.csv", "Zeit,Ort,Kfz\n2024-03-14 08:00,B,7\n2024-03-14 08:05,B,8\n")
    mapping = 'table = "observations"\n[columns]\ntimestamp = "Zeit"\nstation = "Ort"\nflow = "Kfz"'
    assert ingest(path, store).observations_added == 1
    assert ingest(path, store, columns=write(tmp_path / "m.toml", mapping)).observations_added == 2
