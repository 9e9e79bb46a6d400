"""The supported Python interface: a program that uses only these names keeps working in every later release.

Each command has a function of the same name. docs/python.md has examples.
"""

from sbrtf_cli.calibrate import calibrate
from sbrtf_cli.compare import Comparison, compare
from sbrtf_cli.demo import demo
from sbrtf_cli.detect.job import Detection, detect
from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.evaluate import Filters, Tolerances, evaluate
from sbrtf_cli.impact import impact
from sbrtf_cli.replay import replay
from sbrtf_cli.report import report
from sbrtf_cli.simulate import score_against_truth, simulate
from sbrtf_cli.store import BadFileError, IngestSummary, StoreBusyError, export, ingest, status
from sbrtf_cli.update import Update, update

__all__ = [
    "BadFileError",
    "Comparison",
    "Detection",
    "Filters",
    "IngestSummary",
    "SbrtfError",
    "StoreBusyError",
    "Tolerances",
    "Update",
    "UsageError",
    "calibrate",
    "compare",
    "demo",
    "detect",
    "evaluate",
    "export",
    "impact",
    "ingest",
    "replay",
    "report",
    "score_against_truth",
    "simulate",
    "status",
    "update",
]
