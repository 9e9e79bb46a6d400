"""The files of a comparison. docs/comparison.md describes them."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from sbrtf_cli import __version__
from sbrtf_cli.compare.plots import plot_curves, plot_grid
from sbrtf_cli.compare.results import ExperimentResults
from sbrtf_cli.compare.tables import claims_table, markdown, method_tables
from sbrtf_cli.evaluate import Filters, Tolerances, curve
from sbrtf_cli.output import write_csv, write_json, write_text
from sbrtf_cli.replacing import delete, together

FORMAT_VERSION = 1

KEY = (
    "Chance is the accuracy with the log moved by whole weeks, and skill is\n"
    "(accuracy - chance) / (1 - chance). Flagged is the share of road-time in events.\n"
    "* marks a difference whose 95% range leaves out 0; the others may be noise.\n"
    "† has no more events to admit, so its difference is taken at this lower count."
)


@dataclass(frozen=True)
class Comparison:
    """What `compare` measured."""

    results: pd.DataFrame
    """The content of comparison.csv."""
    claims: pd.DataFrame
    """The content of claims.csv; empty without `paper`."""
    about: dict[str, Any]
    """The content of comparison.json: what was compared, and how."""


def write_comparison(
    out: Path,
    measured: ExperimentResults,
    results: pd.DataFrame,
    claims: pd.DataFrame,
    about: dict[str, Any],
    filters: Filters,
    tolerances: Tolerances,
) -> Comparison:
    """Write a comparison's tables, plots and summary to `out`."""
    first = next(iter(measured))
    matches = measured[first][first.variants[0]].matches
    about = {"format_version": FORMAT_VERSION, "version": __version__} | about
    about["corridors"] = [each.corridor for each in matches]
    about["from"], about["to"] = min(m.days[0] for m in matches).date(), max(m.days[-1] for m in matches).date()
    about |= {"filters": asdict(filters), "tolerances": asdict(tolerances)}
    comparison = Comparison(results, claims if about["paper"] else claims[:0], about)

    curves = pd.concat(
        curve(result.matches, incidents == "congested").assign(label=variant.label, incidents=incidents)
        for variant, result in measured[first].items()
        for incidents in ("all", "congested")
    )
    with together(marker=out / "comparison.json"):
        delete(out / "claims.csv")
        delete(out / "paper.png")
        write_csv(out / "comparison.csv", results.round(5))
        write_csv(out / "curves.csv", curves[["label", "incidents", *curves.columns[:-2]]].round(6))
        plot_curves(out / "comparison.png", curves, rows_of(results, first.scope, first.days), heading(about))
        if about["paper"]:
            write_csv(out / "claims.csv", claims.round(5))
            plot_grid(out / "paper.png", {each.title: rows_of(results, each.scope, each.days) for each in measured})
        write_text(out / "comparison.md", "\n\n".join(_paragraphs(comparison, measured)) + "\n")
        write_json(out / "comparison.json", about)
    return comparison


def rows_of(results: pd.DataFrame, scope: str, days: str) -> pd.DataFrame:
    return results[(results["scope"] == scope) & (results["days"] == days)]


def heading(about: dict[str, Any]) -> str:
    corridors = about["corridors"]
    roads = ", ".join(corridors) if len(corridors) <= 4 else f"{len(corridors)} corridors"
    return f"{roads}, {about['from']} to {about['to']}"


def _paragraphs(comparison: Comparison, measured: ExperimentResults) -> Iterator[str]:
    about = comparison.about
    yield f"# Methods compared on {heading(about)}"
    yield f"sbrtf {about['version']}, seed {about['seed']}, events ranked by {about['ranking']}."
    yield KEY.replace("*", r"\*")
    yield "![Accuracy against false positives](comparison.png)"
    if about["paper"]:
        yield "![Accuracy in each experiment](paper.png)"
    if len(comparison.claims):
        yield "## Claims"
        yield from (markdown(claims_table(comparison.claims, incidents)) for incidents in ("congested", "all"))
    for experiment in measured:
        yield f"## {experiment.title}"
        rows = rows_of(comparison.results, experiment.scope, experiment.days)
        yield from (markdown(table) for incidents in ("all", "congested") for table in method_tables(rows, incidents))
