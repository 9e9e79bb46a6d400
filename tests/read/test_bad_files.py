import datetime as dt
import gzip
import io
import tarfile
import zipfile

import openpyxl
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from read import samples
from read.samples import chp, five_minute, read_one, write
from read.test_as_people_save import LAYOUTS
from sbrtf_cli.read import limits
from sbrtf_cli.read.errors import BadFileError
from sbrtf_cli.store import Store, ingest

PLAIN = "timestamp,station,flow\n2024-03-14 08:00,A,1\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (five_minute() + "\n" + five_minute(flow="12o"), "line 3: flow '12o' is not a number"),
        (five_minute() + five_minute(speed="inf"), "line 2: speed 'inf' is not a number"),
        (five_minute() + five_minute()[:60], r"line 2: \d+ fields where 52 are expected"),
        (five_minute("03/14/2024 8h00") + five_minute(), "line 1: timestamp '03/14/2024 8h00' is not a date"),
        (five_minute(observed=140), "line 1: observed pct '140' is not between 0 and 100"),
        (chp(1)[:70] + "\n" + chp(2), "line 1: 6 fields where 20"),
        ("Title\n" + PLAIN + "2024-02-30 08:00,A,1\n", "line 4: timestamp '2024-02-30 08:00' is not a date"),
        (PLAIN + "2024-03-14 08:07,A,1\n", "line 3: .* not the start of a 5-minute interval"),
        (PLAIN + "2204-03-14 08:05,A,1\n", "line 3: .* outside the years 1980 to 2099"),
        (PLAIN + "2064-03-14 08:05,A,1\n", "limit of 30 years"),
        (PLAIN + "2024-03-14 08:05,,1\n", "line 3: station is empty"),
        (PLAIN + "2024-03-14 08:05,A,1,5\n", "line 3: 4 fields where 3"),
        (PLAIN + "2024-03-14 08:05,5.00001E+09,1\n", "line 3: .* rounded by a spreadsheet"),
        (PLAIN + "".join(f"2024-03-14 08:{tens}0,A,1\n" for tens in range(1, 5)), "10 minutes apart"),
        ('timestamp,station,flow,note\n2024-03-14 08:00,A,1,"a\n2024-03-14 08:05,A,1,b\n', "line 2: a quotation mark"),
        (PLAIN.replace("flow", "occupancy").replace(",1\n", ",12\n"), "line 2: .* name it occupancy_pct"),
        ("timestamp,station,flow,speed\n2024-03-14 08:00,A,1,60\n", "speed_mph or speed_kmh"),
        ("timestamp,station,flow,Flow\n2024-03-14 08:00,A,1,2\n", "two columns named"),
        (PLAIN.replace("station", "site"), "looks like plain observations but has no column for station"),
        (samples.STATIONS + "B,F1,S,decreasing,3,x\n", "line 3: travel 'decreasing' differs"),
        ("station,freeway,direction,position_km\nA,M25,inner,3\n", "line 2: .* Add a travel column"),
        (samples.raw("3/14/2024 8:00", "1,.1,60") * 2, "lost their seconds"),
        (b"", "is empty, as a failed download is"),
        ("<!DOCTYPE html><title>Log in</title>", "is a web page"),
        (gzip.compress(samples.station_day(steps=200).encode())[:-30], "cut short or damaged"),
        (b"PK\x03\x04" + bytes(50), "cut short or damaged"),
        (b"PAR1 and no more", "cannot be read as Parquet"),
        (PLAIN + "x" * 3_000_000, "line longer than the limit"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_one_message_names_the_file_the_line_and_the_cause(read, content, message):
    with pytest.raises(BadFileError, match=rf"file\.txt.*{message}"):
        read(content)


def test_a_bad_cell_in_a_workbook_names_its_row(tmp_path):
    with pytest.raises(BadFileError, match=r"line 3: Speed \(mph\) 'fast'"):
        read_one(samples.series_workbook(tmp_path / "a.xlsx", "Speed (mph)", [60, "fast"]))


def test_a_workbook_with_a_stray_far_cell_is_refused_before_it_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ100000"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(BadFileError, match="reaches cell ZZ100000"):
        read_one(tmp_path / "a.xlsx")


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})])
def test_limits_on_expansion(read, monkeypatch, pack):
    content = pack((PLAIN * 100_000).encode())
    monkeypatch.setattr(limits, "RATIO_FROM_BYTES", 1 << 20)
    with pytest.raises(BadFileError, match="expands more than 250 times"):
        read(content)
    monkeypatch.setattr(limits, "MAX_EXPANDED_BYTES", 1 << 19)
    with pytest.raises(BadFileError, match="once expanded"):
        read(content)


def test_limit_on_nesting(read):
    content = PLAIN.encode()
    for _ in range(limits.MAX_NESTING):
        content = zipped({"a": content})
    assert read(content).rows == 1
    with pytest.raises(BadFileError, match="levels deep"):
        read(gzip.compress(content))


def test_archive_members_are_written_nowhere(tmp_path):
    inbox = tmp_path / "a" / "inbox"
    write(inbox / "a.zip", zipped({"../escaped.csv": samples.OBSERVATIONS}))
    with tarfile.open(inbox / "b.tar.gz", "w:gz") as archive:
        member = tarfile.TarInfo("../../escaped.csv")
        member.size = len(samples.STATIONS.encode())
        archive.addfile(member, io.BytesIO(samples.STATIONS.encode()))
    ingest(inbox, tmp_path / "a" / "store")
    assert Store.open(tmp_path / "a" / "store").corridors() == ["F1-S"]
    assert not list(tmp_path.rglob("escaped*"))


@pytest.mark.long
@seed(2)
@settings(max_examples=120, deadline=None, database=None)
@given(
    layout=st.sampled_from(sorted(LAYOUTS)),
    edits=st.lists(
        st.tuples(
            st.integers(0, 600),
            st.integers(0, 12),
            st.binary(max_size=3) | st.text(',;\t"\n\r-.:/09eE% ²', max_size=4).map(str.encode),
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_a_damaged_file_is_ingested_or_refused_but_never_crashes(tmp_path_factory, layout, edits):
    content = LAYOUTS[layout].encode()
    for position, length, insert in edits:
        at = position % (len(content) + 1)
        content = content[:at] + insert + content[at + length :]
    folder = tmp_path_factory.mktemp("damaged")
    path = write(folder / "a.txt", content)
    summary = ingest(path, folder / "store", station="7", wide="flow", date=dt.date(2024, 3, 14), skip_bad=True)
    assert summary.read + len(summary.failed) == 1
    assert all(str(error).startswith(str(path)) for error in summary.failed)
