"""A comparison's tables as text, for the terminal and for Markdown. Each fits 80 columns."""

from typing import Any, NamedTuple

import pandas as pd

from sbrtf_cli.compare.results import FEW_INCIDENTS


class TextTable(NamedTuple):
    """A table of text cells. `left` lists the columns that are aligned left."""

    title: str
    headings: tuple[str, ...]
    rows: list[tuple[str, ...]]
    left: tuple[int, ...] = (0,)


def method_tables(rows: pd.DataFrame, incidents: str) -> list[TextTable]:
    """Format one experiment's `rows` of comparison.csv, at each method's own setting and at equal false positives."""
    rows = rows[rows["incidents"] == incidents]
    own, equal = (list(rows[rows["setting"] == setting].itertuples()) for setting in ("own", "equal"))
    if not own[0].recorded and incidents == "congested":
        return []
    noun = "incident" if own[0].recorded == 1 else "incidents"
    kind = f"logged {noun}" if incidents == "all" else f"{noun} that caused congestion"
    headings = "Method", "Accuracy %\n(95% range)", "Chance\n%", "False\npos.", "Flagged\n%"
    gains = ["", *map(_gain, equal[1:])]
    return [
        TextTable(
            f"{own[0].recorded:,} {kind}, each method at its own setting",
            (*headings, "Skill", "Time\ns"),
            [(*_figures(row), _number(row.skill, ".2f"), f"{row.seconds:.1f}") for row in own],
        ),
        TextTable(
            f"{own[0].recorded:,} {kind}, at equal false positives ({equal[0].allowed:,.0f})",
            (*headings, "Skill", f"Skill against\n{equal[0].label}"),
            [(*_figures(row), _number(row.skill, ".2f"), gain) for row, gain in zip(equal, gains, strict=True)],
            left=(0, 6),
        ),
    ]


def claims_table(claims: pd.DataFrame, incidents: str) -> TextTable:
    """Format claims.csv for one set of incidents."""
    rows: list[tuple[str, ...]] = []
    for claim, tests in claims[claims["incidents"] == incidents].groupby("claim", sort=False):
        rows.append((str(claim).capitalize(), "", "", "", ""))
        for test in tests.itertuples():
            names = f"{test.label} vs {test.against}"
            rows.append((f"  {names}", test.scope.split()[0], f"{test.recorded:,}", _range(test), test.verdict))
    kind = "all logged incidents" if incidents == "all" else "incidents that caused congestion"
    headings = "Claim", "Stations", "Inci-\ndents", "Gain in skill\n(95% range)", "Verdict"
    return TextTable(f"Claims at equal false positives, on {kind}", headings, rows, left=(0, 1, 4))


def _figures(row: Any) -> tuple[str, ...]:
    accuracy = f"{100 * row.accuracy:.0f} ({100 * row.accuracy_low:.0f}-{100 * row.accuracy_high:.0f})"
    mark = "†" if row.setting == "equal" and row.runs_out else ""
    costs = f"{row.false_positives:,}{mark}", f"{100 * row.flagged_share:.2f}"
    return row.label, accuracy if row.recorded else "-", _number(100 * row.chance, ".0f"), *costs


def _gain(row: Any) -> str:
    clear = row.recorded >= FEW_INCIDENTS and (row.skill_gain_low > 0 or row.skill_gain_high < 0)
    return _range(row) + ("*" if clear else "")


def _range(row: Any) -> str:
    if pd.isna(row.skill_gain):
        return "-"
    gain, low, high = (
        f"{x:+z.2f}".replace("0.", ".") for x in (row.skill_gain, row.skill_gain_low, row.skill_gain_high)
    )
    return f"{gain} ({low} {high})"


def _number(value: float, style: str) -> str:
    return "-" if pd.isna(value) else format(value, f"z{style}")


def markdown(table: TextTable) -> str:
    rule = [":--" if number in table.left else "--:" for number in range(len(table.headings))]
    headings = [heading.replace("-\n", "").replace("\n", " ") for heading in table.headings]
    lines = (f"| {' | '.join(cells)} |".replace("*", r"\*") for cells in (headings, rule, *table.rows))
    return f"**{table.title}**\n\n" + "\n".join(lines)
