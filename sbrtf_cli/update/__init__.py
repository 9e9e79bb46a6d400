"""Running unattended: ingest what is new, judge it, and keep cumulative results. docs/operation.md describes it."""

from sbrtf_cli.update.job import Update, update

__all__ = ["Update", "update"]
