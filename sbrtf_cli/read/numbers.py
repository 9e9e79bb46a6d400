"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

NO_VALUE = ("", "-", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "\\N")

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '\u2019]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '\u2019]\d{3})+(,\d*)?"),
}
_TIDY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " "})


def tidy(text: str) -> str:
    return text.translate(_TIDY).removesuffix("%").strip()


def whole(text: str) -> str:
    """The bare digits of a code that was saved as a number: 401833.0 or 401,833. Other text stays as it is."""
    if text.isdigit():
        return text
    if re.fullmatch(r"[1-9]\d{0,2}([,. \u00a0\u202f]\d{3})+", text):
        return re.sub(r"\D", "", text)
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def is_ambiguous(text: str) -> bool:
    """1,234 and 1.234 are each a little over one, or over a thousand."""
    return bool(_EITHER.fullmatch(text))


def parse_number(text: str, decimal: str) -> float | None:
    """The value with this decimal mark, or None if it is no number then."""
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    if decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The mark that more of these numbers can only be read with."""
    votes = sum(
        (parse_number(text, ".") is not None) - (parse_number(text, ",") is not None)
        for text in texts
        if "," in text or "." in text
    )
    return "." if votes > 0 else "," if votes < 0 else None
