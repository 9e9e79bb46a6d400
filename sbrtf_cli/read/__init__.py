"""Files in, normalised tables out. Each file is recognised by its content; docs/input-formats.md lists the layouts."""

from sbrtf_cli.read.files import read_file
from sbrtf_cli.read.mapping import load_mapping
from sbrtf_cli.read.model import INTERVALS, MEASURES, BadFileError, Reading, ReadOptions, UnknownFileError

__all__ = [
    "INTERVALS",
    "MEASURES",
    "BadFileError",
    "ReadOptions",
    "Reading",
    "UnknownFileError",
    "load_mapping",
    "read_file",
]
