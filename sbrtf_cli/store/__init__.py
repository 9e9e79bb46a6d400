"""The store: versioned, partitioned Parquet files that change only by whole ingests. docs/store.md describes it.

The names below are imported on first use, so that a command that only reads the store does not load the file readers.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sbrtf_cli.read.errors import BadFileError
    from sbrtf_cli.store.describing import status
    from sbrtf_cli.store.exporting import export
    from sbrtf_cli.store.ingesting import ingest
    from sbrtf_cli.store.reader import Store
    from sbrtf_cli.store.summary import IngestSummary
    from sbrtf_cli.store.transaction import StoreBusyError

__all__ = ["BadFileError", "IngestSummary", "Store", "StoreBusyError", "export", "ingest", "status"]
_MODULES = {
    "BadFileError": "read.errors",
    "IngestSummary": "store.summary",
    "Store": "store.reader",
    "StoreBusyError": "store.transaction",
    "export": "store.exporting",
    "ingest": "store.ingesting",
    "status": "store.describing",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(name)
    return getattr(import_module(f"sbrtf_cli.{_MODULES[name]}"), name)
