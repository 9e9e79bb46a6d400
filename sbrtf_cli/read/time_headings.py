"""Reading headings that are times of day, as in a table with a row for each day."""

import re
from collections import defaultdict
from collections.abc import Sequence

from sbrtf_cli.read.parsed import DAY_S
from sbrtf_cli.read.signature import simplify
from sbrtf_cli.read.times import parse_clock

_FEWEST_COLUMNS = 3
_PERIODS_IN_A_DAY = (24, 48, 96, 288)
_HOUR_S = 3600
_CLOCK = re.compile(r"\D{0,12}(\d\d?)((?::\d\d){1,2}|(?= ?[ap]m| ?(?:-|\u2013|to)))( ?[ap]m)?(?: ?(?:-|\u2013|to).+)?")
_NUMBERED = re.compile(r"(\D*)(\d{1,4})(\D*)")


def times_of_day(header: Sequence[str]) -> dict[int, int]:
    """Return the seconds after midnight of each column that stands for a time of day, by its position.

    The headings are clock times, or ranges of them, or number the periods of a day. A day's last may be 24:00.
    """
    return clock_times(header) or _numbered_periods(header)


def clock_times(header: Sequence[str]) -> dict[int, int]:
    """Return the times of the columns with headings such as 17:00, 5 PM or 17:00-18:00."""
    found = {}
    for place, heading in enumerate(header):
        match = _CLOCK.fullmatch(heading[:60].strip().lower())
        clock = match and parse_clock(f"{match[1]}{match[2] or ':00'}{match[3] or ''}")
        if clock is not None:
            found[place] = int(clock.total_seconds())
    seconds = list(found.values())
    if len(seconds) < _FEWEST_COLUMNS:
        return {}
    if len(set(seconds)) < len(seconds):  # 12:00-1:00 AM and 12:00-1:00 PM, which only their order tells apart
        starts = range(0, DAY_S, DAY_S // len(seconds))
        in_order = [start % (DAY_S // 2) for start in starts] == [time % (DAY_S // 2) for time in seconds]
        return dict(zip(found, starts, strict=True)) if in_order else {}
    if seconds[-1] == 0 and seconds[:-1] == list(range(seconds[0], DAY_S, seconds[0])):
        found[max(found)] = DAY_S
    return found


def _numbered_periods(header: Sequence[str]) -> dict[int, int]:
    """Return the times of the columns with headings such as 0 to 23, hour_1 to hour_24, V00 to V95 or 0000 to 2345."""
    by_word: dict[str, dict[int, int]] = defaultdict(dict)
    for place, heading in enumerate(header):
        if match := _NUMBERED.fullmatch(simplify(heading)):
            by_word[match[1] + match[3]][place] = int(match[2])
    for word, found in by_word.items():
        numbers = sorted(found.values())
        count = len(numbers)
        if numbers == list(range(numbers[0], numbers[0] + count)):
            if count in _PERIODS_IN_A_DAY and numbers[0] <= 1:
                return {place: number * DAY_S // count for place, number in found.items()}
            if word in ("h", "hr", "hour") and count >= _FEWEST_COLUMNS and numbers[-1] <= 24:
                return {place: number * _HOUR_S for place, number in found.items()}
        elif count in _PERIODS_IN_A_DAY:
            clocks = {place: number // 100 * _HOUR_S + number % 100 * 60 for place, number in found.items()}
            whole_day = list(range(0, DAY_S + 1, DAY_S // count))
            if sorted(clocks.values()) in (whole_day[:-1], whole_day[1:]):
                return clocks
    return {}
