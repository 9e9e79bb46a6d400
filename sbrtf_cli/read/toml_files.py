"""Reading a TOML file that a user wrote."""

import tomllib
from pathlib import Path
from typing import Any

_MAX_DEPTH = 20
_TOO_DEEP = f"its tables or lists are nested more than {_MAX_DEPTH} deep"


def read_toml(path: Path) -> dict[str, Any]:
    """Return a file's tables. Raise ValueError if it is not TOML, or is nested too deeply to work with."""
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    level: list[Any] = [document]
    for _ in range(_MAX_DEPTH):
        nests = [item.values() if isinstance(item, dict) else item for item in level if isinstance(item, dict | list)]
        level = [item for nest in nests for item in nest]
    if level:
        raise ValueError(_TOO_DEEP)
    return document
