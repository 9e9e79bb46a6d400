"""What each part of the `field` preset is worth: the same figures with that part switched off."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.accuracy import detect_real
from benchmarks.real_roads import CITY, UNLOGGED, rush_hour, yardstick

WITHOUT = {
    "nothing": {},
    "the profiles": {"sbrtf": {"profile": False}},
    "the recurrent state": {"sbrtf": {"early_or_late_min": 0}},
    "local noise": {"sbrtf": {"local_noise": False}},
    "persistence": {"sbrtf": {"persistence": "none"}},
    "the congestion state": {"sbrtf": {"congestion_state": False}},
    "the learned ranking": {"events": {"ranking": "residual"}},
}


def measure(scratch: Path) -> Iterator[dict]:
    for part, settings in WITHOUT.items():
        score = yardstick(CITY, detect_real(scratch, CITY, settings=settings))
        usual = rush_hour(detect_real(scratch, UNLOGGED[0], settings=settings))
        city = "skill {skill}, pinned {pinned[skill]}".format(**score)
        utah = "surprised {surprised}, in events {in_events}".format(**usual)
        yield {"name": f"without {part}", "value": f"{CITY}: {city}; {UNLOGGED[0]}: {utah}"}
