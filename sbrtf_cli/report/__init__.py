"""The HTML report, its figures as files, and events as GeoJSON. docs/report.md describes them."""

from sbrtf_cli.report.folder import report

__all__ = ["report"]
