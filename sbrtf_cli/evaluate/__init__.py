"""Score events against the incident log, by the window match and the pinned match of `matching`."""

from sbrtf_cli.evaluate.figures import curve, summarize
from sbrtf_cli.evaluate.folder import evaluate
from sbrtf_cli.evaluate.matching import Matches, match_run
from sbrtf_cli.matching.filters import Filters
from sbrtf_cli.matching.log import Log, read_log
from sbrtf_cli.matching.tolerances import Tolerances

__all__ = ["Filters", "Log", "Matches", "Tolerances", "curve", "evaluate", "match_run", "read_log", "summarize"]
