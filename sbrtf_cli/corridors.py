"""Naming and matching corridors. A corridor is a freeway and a direction, written as PeMS writes it: SR57-S."""

import re
from collections.abc import Iterable

from sbrtf_cli.errors import SbrtfError

_INTERSTATES = {5, 8, 10, 15, 40, 80, 105, 110, 205, 210, 215, 280, 380, 405, 505, 580, 605, 680, 710, 780, 805, 880}
_INTERSTATES |= {905, 980}
_US_ROUTES = {6, 50, 95, 97, 101, 199, 395}
_BACKWARD = {"I580", "I780", "SR71", "SR153", "SR282"}  # postmiles rise westward or southward
_COMPASS = {
    spelling: word[0]
    for word in ("NORTH", "SOUTH", "EAST", "WEST")
    for spelling in (word[0], f"{word[0]}B", word, f"{word}BOUND")
}
_NUMBERED = re.compile(r"(I|US|SR|CA|HWY|HIGHWAY|ROUTE|RTE?|)0*(\d{1,4})([A-Z]?)")
_NAMED = re.compile(rf"(.+?)[\W_]*({'|'.join(_COMPASS)})")
_MAX_PART = 40


def _squeeze(text: str) -> str:
    """Only letters and digits, so that a name is safe as a folder's and punctuation never tells two apart."""
    return re.sub(r"[\W_]+", "", text.upper())[:_MAX_PART]


def freeway_name(freeway: str, *, california: bool = False) -> str:
    """`I-5` is I5 and a bare `57` is SR57. In California a number names one route, whatever its prefix."""
    name = _squeeze(freeway)
    match = _NUMBERED.fullmatch(name)
    if not match:
        return name
    prefix, number, suffix = match[1], int(match[2]), match[3]
    if california or prefix not in ("I", "US", "SR"):
        prefix = "I" if number in _INTERSTATES else "US" if number in _US_ROUTES else "SR"
    return f"{prefix}{number}{suffix}"


def corridor_name(freeway: str, direction: str, *, california: bool = False) -> str | None:
    """The canonical name, or None if either part is empty."""
    road, way = freeway_name(freeway, california=california), _squeeze(direction)
    return f"{road}-{_COMPASS.get(way, way)}" if road and way else None


def split_name(name: str) -> tuple[str, str]:
    """The freeway and direction in `SR57-S`, `57 S`, `sr57s` or `M25-inner`. The direction may be empty."""
    name = name.strip().upper()
    freeway, _, last = re.sub(r"[\s_]", "-", name).rpartition("-")
    if freeway and last.isalpha():
        return freeway, last
    match = _NAMED.fullmatch(name)
    return (match[1], match[2]) if match else (freeway, last) if re.search(r"\d", freeway) else (name, "")


def same_corridor(typed: str, canonical: str) -> bool:
    """Whether a name that a user typed means this corridor. The route's prefix may be left out."""
    freeway, direction = split_name(typed)
    if _squeeze(typed) == _squeeze(canonical) or corridor_name(freeway, direction) == canonical:
        return True
    way = _squeeze(direction)
    return f"{_squeeze(freeway).lstrip('0')}-{_COMPASS.get(way, way)}" == re.sub(r"^[A-Z]+(?=\d)", "", canonical)


def resolve(typed: str, known: Iterable[str]) -> str:
    """The one corridor among `known` that a user means."""
    known = sorted(known)
    if typed.upper() in known:
        return typed.upper()
    matches = [name for name in known if same_corridor(typed, name)]
    if len(matches) > 1:
        raise SbrtfError(f"corridor '{typed}' could be {' or '.join(matches)}. Give its full name.")
    if not matches:
        remedy = f"Known corridors: {', '.join(known)}." if known else "Ingest observations and their station metadata."
        raise SbrtfError(f"unknown corridor '{typed}'. {remedy}")
    return matches[0]


def usual_travel(corridor: str) -> int | None:
    """+1 if postmiles rise in the direction of travel by Caltrans's rule, −1 if they fall, None off the compass."""
    freeway, _, direction = corridor.rpartition("-")
    if direction not in ("N", "E", "S", "W"):
        return None
    return 1 if (direction in "NE") != (freeway in _BACKWARD) else -1
