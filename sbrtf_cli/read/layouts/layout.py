"""The class that describes one layout of input file."""

from collections.abc import Callable
from dataclasses import dataclass

from sbrtf_cli.read.parsed import ParsedTable
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.signature import Signature


@dataclass(frozen=True)
class Layout(Signature):
    """A signature, and the function that converts a table with it into the store's columns and units."""

    read: Callable[[RawTable], ParsedTable]
    applied_to: Callable[["Layout"], "Layout"] | None = None  # of a mapping that holds for other shapes of table too
