"""Running unattended: ingest new files, score their readings, and keep cumulative results (docs/operation.md)."""

from sbrtf_cli.update.job import Update, update

__all__ = ["Update", "update"]
