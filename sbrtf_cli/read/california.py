"""California's codes for counties, lane types and Highway Patrol incidents."""

import re

from sbrtf_cli.read.numbers import bare_digits
from sbrtf_cli.read.signature import simplify

# In alphabetical order, which gives the state's own numbers (1, 2, 3) and the FIPS codes (1, 3, 5).
_COUNTIES = (
    "ALA Alameda,ALP Alpine,AMA Amador,BUT Butte,CAL Calaveras,COL Colusa,CC Contra Costa,DN Del Norte,ED El Dorado,"
    "FRE Fresno,GLE Glenn,HUM Humboldt,IMP Imperial,INY Inyo,KER Kern,KIN Kings,LAK Lake,LAS Lassen,LA Los Angeles,"
    "MAD Madera,MRN Marin,MPA Mariposa,MEN Mendocino,MER Merced,MOD Modoc,MNO Mono,MON Monterey,NAP Napa,NEV Nevada,"
    "ORA Orange,PLA Placer,PLU Plumas,RIV Riverside,SAC Sacramento,SBT San Benito,SBD San Bernardino,SD San Diego,"
    "SF San Francisco,SJ San Joaquin,SLO San Luis Obispo,SM San Mateo,SB Santa Barbara,SCL Santa Clara,SCR Santa Cruz,"
    "SHA Shasta,SIE Sierra,SIS Siskiyou,SOL Solano,SON Sonoma,STA Stanislaus,SUT Sutter,TEH Tehama,TRI Trinity,"
    "TUL Tulare,TUO Tuolumne,VEN Ventura,YOL Yolo,YUB Yuba"
)
_COUNTY_CODES = {
    simplify(spelling): entry.split()[0]
    for index, entry in enumerate(_COUNTIES.split(","))
    for spelling in (*entry.split(" ", 1), str(2 * index + 1), str(6001 + 2 * index))
}
COUNTIES = tuple(entry.split()[0] for entry in _COUNTIES.split(","))
COUNTY_NUMBERINGS = ("fips", "alphabetical")
_MAINLINE = "mainline main generalpurpose general gp mixedflow normal regular through thru freeway motorway"
_LANE_TYPES = dict.fromkeys(_MAINLINE.split(), "ML") | {
    "hov": "HV",
    "onramp": "OR",
    "offramp": "FR",
    "fwyfwy": "FF",
    "colldist": "CD",
    "conventionalhighway": "CH",
}
LANE_TYPES = frozenset(_LANE_TYPES.values())
_CODES = {
    "collision": "1179 1180 1181 1182 1183 1144 20001 20002 SPINOUT ACCIDENT COLLISION",
    "hazard": "1125 1125A ANIMAL 23114 WW FIRE 1166 SLIDE SPILL HAZMAT HAZARD",
    "breakdown": "1126 BREAKDOWN",
    "fire": "CFIRE",
    "police": "BREAK 1184 CLOSURE JUMPER ESCORT",
    "congestion": "SIG TADV",
    "weather": "1013 FLOOD FOG WIND SNOW CHAINS",
    "works": "CZP MZP",
}
_CATEGORIES = {code: category for category, codes in _CODES.items() for code in codes.split()}


def county_code(text: str, numbering: str = "fips") -> str | None:
    """Return Caltrans's abbreviation for a county given by abbreviation, name or number. Any other is kept."""
    key = simplify(bare_digits(text)).removesuffix("county").lstrip("0")
    if numbering == "alphabetical" and key.isdecimal():
        return COUNTIES[int(key) - 1] if int(key) <= len(COUNTIES) else key
    return _COUNTY_CODES.get(key, text.upper()) if key else None


def lane_type(text: str) -> str | None:
    """Return PeMS's code for a kind of lane, or else the text in capitals."""
    words = re.sub(r"lanes?$", "", simplify(text))
    return _LANE_TYPES.get(words, words.upper() if words.upper() in LANE_TYPES else text.upper()) or None


def chp_category(description: str) -> str:
    """Return the category of a CHP incident from the code that begins its description. The wording after it varies."""
    return _CATEGORIES.get(re.split(r"\W", description.upper(), maxsplit=1)[0], "other")


def split_state_postmile(text: str) -> tuple[str, float] | None:
    """Return the prefix letter and the miles of a postmile such as R12.369, or None if it is no postmile."""
    match = re.fullmatch(r"([A-Z]?)\s*(\d+[.,]?\d*|[.,]\d+)\s*[A-Z]?", text.upper())
    return (match[1], float(match[2].replace(",", "."))) if match else None
