"""Failures that the user can mend, and the exit statuses. Each message names the cause and the remedy."""

from enum import IntEnum


class ExitStatus(IntEnum):
    """The status with which a command ends. `meaning` describes it in a sentence."""

    DONE = 0
    FAILED = 1
    USAGE = 2
    PARTLY_DONE = 3
    NOT_LIVE = 4
    INTERRUPTED = 130

    @property
    def meaning(self) -> str:
        return _MEANINGS[self]


_MEANINGS = {
    ExitStatus.DONE: "Done",
    ExitStatus.FAILED: "Failed, with one message that names the cause and the remedy",
    ExitStatus.USAGE: "Wrong usage: an option or argument makes no sense",
    ExitStatus.PARTLY_DONE: (
        "Partly done: `ingest --skip-bad` or `update` left a bad file out, "
        "or some corridors failed in `detect` or `update`"
    ),
    ExitStatus.NOT_LIVE: "`status --check` found a corridor that is not live",
    ExitStatus.INTERRUPTED: "Interrupted with Ctrl-C",
}


class SbrtfError(Exception):
    """The job cannot be done."""

    exit_status = ExitStatus.FAILED


class UsageError(SbrtfError):
    """An option or argument makes no sense, whatever the data."""

    exit_status = ExitStatus.USAGE


class FileInUseError(SbrtfError):
    """A file cannot be replaced, deleted or appended to, because another program has it open."""


def explain_os_error(error: OSError) -> str:
    """Return a message for an error from the operating system, naming the file and a remedy."""
    where = f"{error.filename2 or error.filename}: " if error.filename else ""
    return f"{where}{error.strerror or error}. Check the path, its permissions and the free space."
