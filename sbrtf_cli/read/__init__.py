"""Reading input files into normalised tables, with `files.read_file`. docs/input-formats.md lists the layouts."""

from sbrtf_cli.read.errors import BadFileError, UnknownFileError

__all__ = ["BadFileError", "UnknownFileError"]
