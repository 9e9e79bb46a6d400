"""Parsing numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
NO_VALUE = ("", "-", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "\\N")

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '\u2019]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '\u2019]\d{3})+(,\d*)?"),
}
_PLAIN_CHARACTERS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " "})


def normalise_number(text: str) -> str:
    """Remove a % sign and outer spaces, and replace typographic minus signs and spaces with plain ones."""
    return text.translate(_PLAIN_CHARACTERS).removesuffix("%").strip()


def bare_digits(text: str) -> str:
    """Return the digits of a code that was saved as a number, such as 401833.0 or 401,833. Other text is unchanged."""
    if text.isdigit():
        return text
    if re.fullmatch(r"[1-9]\d{0,2}([,. \u00a0\u202f]\d{3})+", text):
        return re.sub(r"\D", "", text)
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def looks_like_number(text: str) -> bool:
    """Return whether a text could be a number, with either decimal mark."""
    return bool(re.fullmatch(r"-?[\d.,]+([eE][+-]?\d+)?", text))


def is_yes(text: str) -> bool:
    return text.lower() in ("true", "yes", "y", "1")


def is_ambiguous(text: str) -> bool:
    """Return whether a number's mark may be a decimal mark or a thousands separator, as in 1,234 and 1.234."""
    return bool(_EITHER.fullmatch(text))


def look_like_thousands(counts: Iterable[str]) -> bool:
    """Return whether counts such as 981 and 1.490 make more sense if the point separates thousands."""
    others = [text for text in counts if text and not re.fullmatch(r"[1-9]\.(?!000)\d{3}", text)]
    return all(text.isdigit() for text in others) and 2 * sum(len(text) == 3 for text in others) >= len(others)


def parse_number(text: str, decimal: str) -> float | None:
    """Return the text's value with this decimal mark, or None if it is not a number with that mark."""
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    if decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def decimal_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal mark with which more of these texts are numbers, or None if it is a tie."""
    votes = sum(
        (parse_number(text, ".") is not None) - (parse_number(text, ",") is not None)
        for text in texts
        if "," in text or "." in text
    )
    return "." if votes > 0 else "," if votes < 0 else None
