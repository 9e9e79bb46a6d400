"""Failures that the user can mend. Each message names the cause and the remedy."""


class SbrtfError(Exception):
    """The job cannot be done. The command exits with status 1."""


class UsageError(SbrtfError):
    """An option or argument makes no sense, whatever the data. The command exits with status 2."""
