"""Naming and matching corridors. A corridor is a freeway and a direction, written as PeMS writes it: SR57-S."""

import re
import unicodedata
from collections.abc import Iterable

from sbrtf_cli.errors import SbrtfError

_INTERSTATES = {5, 8, 10, 15, 40, 80, 105, 110, 205, 210, 215, 280, 380, 405, 505, 580, 605, 680, 710, 780, 805, 880}
_INTERSTATES |= {905, 980}
_US_ROUTES = {6, 50, 95, 97, 101, 199, 395}
_PART_INTERSTATES = {15, 110, 210, 238, 710, 905}  # signed as interstate on one stretch and state route on another
_BACKWARD = {"I580", "I780", "SR71", "SR153", "SR282"}  # postmiles rise westward or southward
_COMPASS = {
    spelling: word[0]
    for word in ("NORTH", "SOUTH", "EAST", "WEST")
    for spelling in (word[0], f"{word[0]}B", word, f"{word}BOUND")
}
OPPOSITE = {"N": "S", "S": "N", "E": "W", "W": "E"}
UNKNOWN_DIRECTION = "UNKNOWN"
_UNKNOWN = re.compile(r"UNKNOWN\w*|UNK?|U|NAN?|NONE|NULL|NODIRECTION|NOT\w+|UN(SPECIFIED|DEFINED|DETERMINED)")
_PAIRS = (
    rf"{one}\W*(?:AND\W*)?{other}"
    for one, way in _COMPASS.items()
    for other in _COMPASS
    if _COMPASS[other] == OPPOSITE[way]
)
_BOTH = rf"(?:BOTH|ALL)(?:\W*(?:DIRECTIONS?|DIRS?|WAYS|SIDES|BOUNDS?))?|BI\W?DIRECTIONAL|{'|'.join(_PAIRS)}"
_PREFIXES = dict.fromkeys(("I", "IH", "IS", "INTERSTATE", "INTERSTATEHWY", "INTERSTATEHIGHWAY"), "I")
_PREFIXES |= dict.fromkeys(("US", "USH", "USHWY", "USHIGHWAY", "USRTE", "USROUTE"), "US")
_PREFIXES |= dict.fromkeys(("SR", "STATERTE", "STATEROUTE", "STATEHWY", "STATEHIGHWAY"), "SR")
_NUMBERED = re.compile(rf"({'|'.join(_PREFIXES)}|CA|HWY|HIGHWAY|ROUTE|RTE?|)0*(\d{{1,4}})([A-Z]?)")
_NAMED = re.compile(rf"(.+?)[\W_]*({'|'.join(_COMPASS)})")
_BOUND = re.compile(r"(?<![A-Z])(?:([NSEW]) ?[/.]? ?B\.?|(NORTH|SOUTH|EAST|WEST)[ -]?BOUND)(?![A-Z])")
_DIRECTION_FIRST = re.compile(rf"({'|'.join(_COMPASS)})[\s_]+(.*\d.*)")
# An odd-numbered main route runs north and south, so the letter in I-35W or US-31E names a branch of it.
_BRANCH = re.compile(r"(I|IH|US)[\s-]?\d?[13579][EW]")
_MAX_PART = 40


def normal_form(name: str) -> str:
    """Return a name in one Unicode form, so that a full-width letter or a separate accent does not make it another."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def without_accents(name: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFKD", name) if not unicodedata.combining(letter))


def _squeeze(text: str) -> str:
    """Keep only letters and digits, so that a name is safe for a folder and punctuation never tells two apart."""
    return re.sub(r"[\W_]+", "", normal_form(text).upper())[:_MAX_PART]


def direction_name(direction: str) -> str:
    """Return a direction's canonical name: `Northbound` is N, and `inner` is INNER."""
    return _COMPASS.get(_squeeze(direction), _squeeze(direction))


def means_both(direction: str) -> bool:
    """Return whether a corridor's direction is a way of saying both, such as BOTHDIRECTIONS or NS."""
    return bool(re.fullmatch(f"B|{_BOTH}", direction))


def means_unknown(direction: str) -> bool:
    return bool(_UNKNOWN.fullmatch(direction))


def freeway_name(freeway: str, *, california: bool | None = False) -> str:
    """Return a route's canonical name: `I-5` is I5, and a bare `57` is SR57.

    A stated prefix is kept, except in California, where a number names one route. `california` is None for a PeMS
    export that does not show its state: then only the routes that California signs in two ways are renamed.
    """
    name = _squeeze(freeway)
    match = _NUMBERED.fullmatch(name)
    if not match:
        return name
    prefix = _PREFIXES.get(match[1])
    number = int(match[2])
    suffix = match[3]
    if california or not prefix or (california is None and prefix != "US" and number in _PART_INTERSTATES):
        prefix = "I" if number in _INTERSTATES else "US" if number in _US_ROUTES else "SR"
    return f"{prefix}{number}{suffix}"


def corridor_name(freeway: str, direction: str, *, california: bool | None = False) -> str | None:
    """Return a corridor's canonical name, or None if a part is empty. The freeway may hold both, as `I5-N` does."""
    freeway = normal_form(freeway)
    way = direction_name(direction)
    route, own = split_name(freeway)
    spelled_out = len(own) > 1 or re.search(rf"[\W_]{own}\s*$", freeway.upper())
    if own in _COMPASS and spelled_out and way in ("", _COMPASS[own]):
        freeway = route
        way = _COMPASS[own]
    road = freeway_name(_without_remarks(freeway), california=california)
    return f"{road}-{way}" if road and way else None


def _without_remarks(name: str) -> str:
    """Drop the words in brackets after a numbered route, as in `I-405 (San Diego Fwy)`. A1(M) keeps its letter."""
    return re.sub(r"\([^\d()]{3,}\)", " ", name) if re.search(r"\d", name) else name


def split_name(name: str) -> tuple[str, str]:
    """Return the freeway and the direction, if any, in `SR57-S`, `sr57s`, `NB I-5`, `I-5 N/B` or `M25-inner`."""
    name = re.sub(rf"\(({'|'.join(_COMPASS)}|[NSEW]/B)\)", r" \1", normal_form(name).upper())
    name = _without_remarks(name).strip()
    if len(name.split()) > 1 and (both := re.fullmatch(rf"(.*\d)[\s,-]+({_BOTH})", name)):
        return both[1], both[2]
    if bound := _BOUND.search(name):
        freeway = name[: bound.start()].strip(" -_,") or name[bound.end() :].strip(" -_,")
        return freeway, f"{(bound[1] or bound[2])[0]}B"
    if _BRANCH.fullmatch(name):
        return name, ""
    freeway, _, last = re.sub(r"[\s_]", "-", name).rpartition("-")
    if freeway and last.isalpha():
        return freeway, last
    first = _DIRECTION_FIRST.fullmatch(name)  # but E 40 is a European route
    if first and _NUMBERED.fullmatch(_squeeze(first[2])) and (len(first[1]) > 1 or not first[2][0].isdigit()):
        return first[2], first[1]
    match = _NAMED.fullmatch(name)
    return (match[1], match[2]) if match else (freeway, last) if re.search(r"\d", freeway) else (name, "")


def corridor_in_text(text: str) -> tuple[str, str] | None:
    """Return the first numbered route in text such as `I-880 N/B TO HIGH ST`, and its direction or ""."""
    text = normal_form(text).upper()
    prefixes = r"I|INTERSTATE|U\.?S\.?|S\.?R\.?|CA|STATE ROUTE|HWY\.?|HIGHWAY|ROUTE|RTE?\.?"
    route = re.search(rf"\b(?:{prefixes})[ -]*(\d{{1,3}})(?!\d|ST|ND|RD|TH)", text)
    if not route:
        return None
    own = re.split(r"\b(?:TO|FROM|AT)\b", text[route.end() :])[0]
    bound = _BOUND.search(own) or _BOUND.search(text[: route.start()])
    plain = re.match(r"[ -]*(NORTH|SOUTH|EAST|WEST|[NSEW])\s*$", own)
    return route[1], (bound[1] or bound[2])[0] if bound else plain[1][0] if plain else ""


def freeway_of(corridor: str) -> str:
    return corridor.rpartition("-")[0]


def way_of(corridor: str) -> str:
    """Return a corridor's direction."""
    return corridor.rpartition("-")[2]


def without_prefix(corridor: str) -> str:
    """Return a corridor's route number and direction: I84-E and SR84-E are both 84-E."""
    return re.sub(r"^[A-Z]+(?=\d)", "", corridor)


def same_corridor(typed: str, canonical: str) -> bool:
    """Return whether a name that a user typed means this corridor. The route's prefix may be left out."""
    freeway, direction = split_name(typed)
    spelled_alike = without_accents(_squeeze(typed)) == without_accents(_squeeze(canonical))
    if spelled_alike or corridor_name(freeway, direction) == canonical:
        return True
    return f"{_squeeze(freeway).lstrip('0')}-{direction_name(direction)}" == without_prefix(canonical)


def resolve(typed: str, known: Iterable[str]) -> str:
    """Return the one corridor among `known` that a typed name means, or raise SbrtfError."""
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
    """Return +1 if by Caltrans's rule postmiles rise in the direction of travel, and −1 if they fall.

    Return None if the direction is not N, E, S or W.
    """
    freeway, _, direction = corridor.rpartition("-")
    if direction not in ("N", "E", "S", "W"):
        return None
    return 1 if (direction in "NE") != (freeway in _BACKWARD) else -1
