"""The errors for an input file that cannot be read."""

from pathlib import Path

from sbrtf_cli.errors import SbrtfError


class BadFileError(SbrtfError):
    """A file cannot be ingested. `path` is the file on disk; `name` also names the archive member or sheet."""

    def __init__(self, name: str, cause: str, line: int | None = None) -> None:
        super().__init__(name, cause, line)
        self.name, self.cause, self.line = name, cause, line
        self.path = Path(name)

    def __str__(self) -> str:
        return f"{self.name}{f', line {self.line}' if self.line else ''}: {self.cause}"


class UnknownFileError(BadFileError):
    """A file is in no known layout. It is `suspect` if it was probably meant as data."""

    suspect = False


class SuspectFileError(UnknownFileError):
    """A file is in no known layout, but was probably meant as data, so skipping it deserves a warning."""

    suspect = True
