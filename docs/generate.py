"""Rewrite the parts of commands.md that come from the code. Run it after changing a command, flag or setting.

Each part lies between `<!-- generated: NAME -->` and `<!-- end -->`. The rest of the page is edited directly.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from typer.main import get_command

from sbrtf_cli.commands import app
from sbrtf_cli.errors import ExitStatus
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.model.methods import METHODS, method_named
from sbrtf_cli.settings import DataOptions
from sbrtf_cli.update.settings import UpdateOptions

PAGE = Path(__file__).with_name("commands.md")
COMMON_FLAGS = {"--json", "--quiet", "-q"}
"""Every command has these, so the page describes them once."""

_PART = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_UNBREAKABLE = "\N{NO-BREAK SPACE}"


def _usage(parameter: Any) -> str:
    """Return a flag or argument as it is typed, in brackets if it is optional."""
    if parameter.param_type_name == "argument":
        words = [parameter.metavar + ("..." if parameter.nargs < 0 else "")]
    elif parameter.is_flag:
        words = ["|".join(parameter.opts + parameter.secondary_opts)]
    else:
        words = [parameter.opts[0], parameter.metavar]
    text = _UNBREAKABLE.join(words)
    return (text if parameter.required else f"[{text}]") + ("..." if parameter.multiple else "")


def _commands() -> Iterator[str]:
    for name, command in get_command(app).commands.items():  # type: ignore[attr-defined]
        own = [parameter for parameter in command.params if not COMMON_FLAGS & set(parameter.opts)]
        usage = " ".join([name, *map(_usage, sorted(own, key=lambda parameter: not parameter.required))])
        lines = textwrap.fill(usage, 100, subsequent_indent="    ", break_on_hyphens=False)
        yield f"## {name}\n\n{command.help.splitlines()[0]}\n\n```text\n{lines.replace(_UNBREAKABLE, ' ')}\n```\n"


def _statuses() -> Iterator[str]:
    yield "| Status | Meaning |\n|--:|---|"
    yield from (f"| {status.value} | {status.meaning} |" for status in ExitStatus)


def _settings() -> Iterator[str]:
    methods = {name: method_named(name).Options for name in METHODS}
    yield "| Table | Settings |\n|---|---|"
    for table, options in {"data": DataOptions, "events": EventOptions, **methods, "update": UpdateOptions}.items():
        yield f"| `[{table}]` | {_as_code(options.model_fields)} |"


def _as_code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def current_page() -> str:
    """Return the page with each generated part brought up to date."""
    parts = {"commands": _commands, "statuses": _statuses, "settings": _settings}

    def fill(match: re.Match[str]) -> str:
        text = "\n".join(parts[match[2]]()).strip()
        return f"{match[1]}\n{text}\n\n{match[3]}"

    return _PART.sub(fill, PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8", newline="\n")
