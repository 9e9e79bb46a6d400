"""Score events against the incident log.

Two rules tie an event to an incident, and every stage takes them from here:

- The window match (`windows.py`): some cell of the event lies near the incident, in place and time. It gives accuracy
  and false positives, and the incident that `update` names beside an event.
- The pinned match (`pinning.py`): the event begins at the incident. It gives the stricter accuracy, the causes in
  `impact`, and the labels that `calibrate` learns from.
"""

from sbrtf_cli.evaluate.figures import curve, summarize
from sbrtf_cli.evaluate.filters import Filters
from sbrtf_cli.evaluate.folder import evaluate
from sbrtf_cli.evaluate.log import Log, read_log
from sbrtf_cli.evaluate.matching import Matches, match_run
from sbrtf_cli.evaluate.tolerances import Tolerances

__all__ = ["Filters", "Log", "Matches", "Tolerances", "curve", "evaluate", "match_run", "read_log", "summarize"]
