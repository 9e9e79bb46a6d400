"""What a layout is."""

from collections.abc import Callable
from dataclasses import dataclass

from sbrtf_cli.read.formats import Format
from sbrtf_cli.read.model import Reading
from sbrtf_cli.read.sheet import Sheet


@dataclass(frozen=True)
class Layout(Format):
    """A format, and the function that turns a table in it into the store's own columns and units."""

    read: Callable[[Sheet], Reading]
