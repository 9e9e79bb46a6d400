"""Scoring events against the incident log. docs/evaluation.md gives the method."""

from sbrtf_cli.evaluate.figures import curve, summarize
from sbrtf_cli.evaluate.filters import Filters
from sbrtf_cli.evaluate.folder import evaluate
from sbrtf_cli.evaluate.log import Log, read_log
from sbrtf_cli.evaluate.matching import Matches, match_run
from sbrtf_cli.evaluate.tolerances import Tolerances

__all__ = ["Filters", "Log", "Matches", "Tolerances", "curve", "evaluate", "match_run", "read_log", "summarize"]
