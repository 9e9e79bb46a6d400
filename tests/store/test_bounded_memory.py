"""The rows that an ingest holds at once do not grow with the number of its files."""

import pandas as pd
import pytest

from read.samples import observations
from sbrtf_cli.store import Store, draft
from sbrtf_cli.store import observations as writing

TIMES = pd.date_range("2024-05-14", periods=50, freq="5min")
FILES = [pd.DataFrame({"timestamp": TIMES, "station": f"S{n}", "flow": n}).to_csv(index=False) for n in range(8)]
CORRECTION = FILES[0].replace("S0,0", "S0,9")
STATIONS = "station,corridor,position_mi\n" + "".join(f"S{n},A{n}-N,1\n" for n in range(8))


@pytest.fixture
def merged(monkeypatch):
    """Shrink the limits, and list the rows of each merge."""
    sizes = []
    merge = writing.merge

    def counting(stored, new):
        sizes.extend([sum(map(len, [*stored, *new]))] if new else [])
        return merge(stored, new)

    monkeypatch.setattr(draft, "BUFFER_ROWS", 50)
    monkeypatch.setattr(writing, "MAX_ROWS", 100)
    monkeypatch.setattr(writing, "FULL_ROWS", 10)
    monkeypatch.setattr(writing, "merge", counting)
    return sizes


def flows(store):
    return observations(store)["flow"].tolist()


def test_rows_wait_for_stations_that_come_later(put, store, merged):
    put(*FILES, STATIONS, CORRECTION)
    assert sum(merged) == 10 * len(TIMES)  # each file once, and the first again with its correction
    assert (flows(store), len(Store.open(store).corridors())) == ([n or 9 for n in range(8) for _ in TIMES], 8)


def test_a_large_month_is_merged_in_pieces(put, store, merged):
    put(*FILES, CORRECTION)
    assert max(merged) <= 150
    assert flows(store) == [n or 9 for n in range(8) for _ in TIMES]
