"""Limits on the size of input, which are far above real use."""

MAX_EXPANDED_BYTES = 8 << 30
MAX_ARCHIVE_BYTES = 128 << 30
MAX_IN_MEMORY_BYTES = 1 << 30  # a workbook's expanded parts, or an archive inside another
MAX_RATIO = 250  # real detector files shrink 5 to 20 times
RATIO_FROM_BYTES = 64 << 20
MAX_NESTING = 4
MAX_MEMBERS = 100_000
MAX_LINE_BYTES = 1 << 20
MAX_SHEET_CELLS = 60_000_000
FIRST_YEAR, LAST_YEAR = 1980, 2099
MAX_SPAN_YEARS = 30


def too_large(limit: int) -> str:
    """Return the message for a file that expands to more than `limit` bytes."""
    return f"holds more than the limit of {limit / (1 << 30):g} GB once expanded. Split it into smaller files."


def expansion_error(expanded: int, packed: int, limit: int) -> str | None:
    """Return the reason to refuse `expanded` bytes from a file of `packed` bytes, or None if there is none."""
    if expanded > limit:
        return too_large(limit)
    if expanded > max(RATIO_FROM_BYTES, MAX_RATIO * packed):
        return f"expands more than {MAX_RATIO} times, which real data does not. If it is genuine, unpack it yourself."
    return None
