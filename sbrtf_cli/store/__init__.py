"""The store: versioned, partitioned Parquet that only ever changes by whole ingests. docs/store.md describes it."""

from sbrtf_cli.read import BadFileError
from sbrtf_cli.store.exporting import export
from sbrtf_cli.store.ingesting import ingest
from sbrtf_cli.store.reader import Store
from sbrtf_cli.store.reporting import status
from sbrtf_cli.store.summary import IngestSummary
from sbrtf_cli.store.transaction import StoreBusyError

__all__ = ["BadFileError", "IngestSummary", "Store", "StoreBusyError", "export", "ingest", "status"]
