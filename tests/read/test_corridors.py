import pytest

from sbrtf_cli.corridors import corridor_in_text, corridor_name, resolve, split_name, usual_travel
from sbrtf_cli.errors import SbrtfError

KNOWN = ["F1-S", "I5-N", "I880S-N", "M25-INNER", "SR57-N", "SR57-S", "US101-N"]


@pytest.mark.parametrize(
    ("freeway", "direction", "name"),
    [
        ("5", "n", "I5-N"),
        ("057", "SB", "SR57-S"),
        ("101", "Northbound", "US101-N"),
        ("I-57", "S", "I57-S"),
        ("CA 57", "South", "SR57-S"),
        ("F1", "S", "F1-S"),
        ("../../etc", "a/b", "ETC-AB"),
        ("5", "", None),
    ],
)
def test_canonical_names(freeway, direction, name):
    assert corridor_name(freeway, direction) == name


@pytest.mark.parametrize(
    ("text", "name"),
    [
        *((text, "I5-N") for text in ("I-5 N/B", "NB I-5", "N/B I-5", "I-5 NORTHBOUND", "Interstate 5 North", "I5N")),
        *((text, "I5-N") for text in ("North I-5", "I-5 (NB)", "IH-5 north bound", "I5NB")),
        ("I-405 S/B (SAN DIEGO FWY)", "I405-S"),
        ("US Highway 40 E", "US40-E"),
        ("I-35W", None),
        ("I-35W NB", "I35W-N"),
        ("I-80W", "I80-W"),
        ("I-105W", "I105-W"),
        ("A1(M) N", "A1M-N"),
        ("E 40 W", "E40-W"),
    ],
)
def test_spellings_of_a_route_and_direction(text, name):
    assert corridor_name(*split_name(text)) == name


def test_a_freeway_may_repeat_its_direction():
    names = [corridor_name(*pair) for pair in (("I5-N", "N"), ("I-5 NB", ""), ("I-35 W", "N"), ("880S", "S"))]
    assert names == ["I5-N", "I5-N", "I35W-N", "I880S-S"]


def test_a_route_in_free_text():
    texts = "I-880 N/B", "S/B SR 57", "US-101 TO I-80 E/B", "HIGHWAY 1 SOUTH", "5TH ST", "MIAMI 5"
    assert list(map(corridor_in_text, texts)) == [("880", "N"), ("57", "S"), ("101", ""), ("1", "S"), None, None]


def test_a_california_route_has_one_name_whatever_its_prefix():
    assert corridor_name("SR110", "N", california=True) == corridor_name("110", "N") == "I110-N"


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        *((typed, "SR57-S") for typed in ("SR57-S", "57-S", "sr57s", "57 S", "57s", "SR-57 southbound", "57SB")),
        ("i-5 n", "I5-N"),
        ("1-S", "F1-S"),
        ("880s n", "I880S-N"),
        ("m25 inner", "M25-INNER"),
    ],
)
def test_typed_names(typed, name):
    assert resolve(typed, KNOWN) == name


@pytest.mark.parametrize("typed", ["57", "I57-S", "5-S", ""])
def test_an_unknown_name_lists_the_known_ones(typed):
    with pytest.raises(SbrtfError, match="Known corridors: F1-S, I5-N"):
        resolve(typed, KNOWN)


def test_a_number_that_two_roads_share_is_not_guessed():
    with pytest.raises(SbrtfError, match="A1-N or M1-N"):
        resolve("1-N", ["A1-N", "M1-N"])


def test_postmiles_run_backwards_on_580_and_780():
    names = "I80-E", "I80-W", "I580-E", "I580-W", "I780-E", "M25-INNER"
    assert [usual_travel(name) for name in names] == [1, -1, -1, 1, -1, None]
