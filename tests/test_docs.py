"""Run the manual's examples, and check the manual against the program.

Each page's `sbrtf` lines and `python` blocks are run in order, in a scratch folder of its own. Other programs' lines
are ignored. The folder holds the sample data as `sample_data`, `downloads` and `inbox`. Except for the pages that a
new user starts from, it also holds a `store` and a `run` made from that. A comment before a block changes this:

    <!-- not run: REASON -->    Only parse it, as with any block that has --scheduler, --paper or a shell variable.
    <!-- save as: FILE -->      Write it to that file, for later examples.
"""

import ast
import re
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import pandas as pd
import pytest
from markdown_it import MarkdownIt
from typer.main import get_command

from docs import generate
from sbrtf_cli import api
from sbrtf_cli.commands import app
from sbrtf_cli.runs import read_info

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
STARTING_PAGES = ("README.md", "first-report.md")
PROGRAM = get_command(app)

# After a prompt, variables or a crontab's times, and by any path.
CALL = re.compile(r'^ *(?:\$ +|\w+=\S* +|[\d*/,-]+ +)*(?:[\w./~]*/)?(?:sbrtf|"\$SBRTF") +(.+)', re.MULTILINE)
MARK = re.compile(r"<!-- (not run|save as): (.+) -->")
NEVER_RUN = ("--scheduler", "--paper", "$")  # these need a cluster, minutes and a shell
OTHER_PROGRAMS_FLAGS = {"--nthreads", "--dist"}  # Dask's and pytest's
PAGE_NAME = re.compile(r"\b(docs/[\w-]+\.md)(?:#([\w-]+))?")
SOURCE_SUFFIXES = (".py", ".toml", ".example", ".md", ".html", ".js")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
each_command = pytest.mark.parametrize("name", PROGRAM.commands)


class Block(NamedTuple):
    text: str
    python: bool
    calls: list[list[str]]
    runs: bool
    save_as: str | None


def parse(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def spans(tokens, *kinds):
    return [child for token in tokens for child in token.children or () if child.type in kinds]


def calls_in(text):
    """The arguments of each sbrtf command line, up to any comment, pipe or redirection."""
    calls = []
    for line in CALL.findall(re.sub(r"\\\n", " ", text)):
        lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        words = list(lexer)
        calls.append(words[: next((at for at, word in enumerate(words) if word[:1] in tuple("|>&;")), None)])
    return calls


def blocks(page):
    tokens = parse(page)
    for before, token in zip([tokens[0], *tokens], tokens, strict=False):
        if token.type in ("fence", "code_block"):
            marks = dict(MARK.findall(before.content))
            python = token.info == "python"
            calls = [] if python or token.info == "toml" else calls_in(token.content)
            beyond = any(word.startswith(NEVER_RUN) for call in calls for word in call)
            yield Block(token.content, python, calls, not beyond and "not run" not in marks, marks.get("save as"))


def flags_of(command):
    return {
        flag for parameter in command.params for flag in parameter.opts + parameter.secondary_opts if flag[0] == "-"
    }


def check_names(call):
    command = PROGRAM if call[0].startswith("-") else PROGRAM.commands.get(call[0])
    assert command, f"no such command: sbrtf {shlex.join(call)}"
    used = {word.partition("=")[0] for word in call if word.startswith("--")}
    assert used <= flags_of(command) | {"--help"}, f"no such flag: sbrtf {shlex.join(call)}"


def check_whole(call):
    """Parse as the program would, which also checks values and required options, but do not run."""
    check_names(call)
    if not {"--help", "--version"} & set(call):
        PROGRAM.commands[call[0]].make_context(call[0], call[1:])


def anchor(heading):
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def code_under(page):
    """The words set as code under each heading of a page, by the heading's anchor."""
    tokens, sections, words = parse(page), {}, set()
    for at, token in enumerate(tokens):
        if token.type == "heading_open":
            words = sections.setdefault(anchor(tokens[at + 1].content), set())
        words.update(word for span in spans([token], "code_inline") for word in re.findall(r"[\w.-]+", span.content))
    return sections


def resolves(target, fragment):
    return target.exists() and (not fragment or fragment in code_under(target))


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """The store and the run that a reader has after the README."""
    folder = tmp_path_factory.mktemp("manual")
    api.ingest(ROOT / "sample_data", folder / "store")
    api.detect(folder / "store", folder / "run", settings={"sbrtf": {"burn_in": 20, "samples": 20}})
    return folder


@pytest.mark.long
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(block.runs and (block.python or block.calls) for block in blocks(page))],
    ids=lambda page: page.name,
)
def test_examples_run(page, prepared, sbrtf, tmp_path, monkeypatch):
    for name in ("downloads", "inbox", "sample_data"):
        shutil.copytree(ROOT / "sample_data", tmp_path / name)
    if page.name not in STARTING_PAGES:
        shutil.copytree(prepared, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    variables = {}
    for block in blocks(page):
        if block.save_as:
            Path(block.save_as).write_text(block.text, encoding="utf-8")
        elif block.runs and block.python:
            exec(compile(block.text, page.name, "exec"), variables)
        elif block.runs:
            for call in block.calls:
                print("sbrtf", shlex.join(call))  # shown on failure
                sbrtf(*call)


def test_the_readme_has_the_commands_to_run():
    run = {call[0] for block in blocks(PAGES[0]) if block.runs for call in block.calls}
    assert run >= {"ingest", "detect", "evaluate", "report"}


@each_page
def test_commands_and_flags_exist(page):
    for block in blocks(page):
        for call in block.calls:
            check_whole(call)
    for span in spans(parse(page), "code_inline"):
        for call in calls_in(span.content):
            if not call[0].isupper():  # a placeholder
                check_names(call)


@each_page
def test_python_examples_use_only_the_supported_interface(page):
    for node in (node for block in blocks(page) if block.python for node in ast.walk(ast.parse(block.text))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = {".".join(filter(None, [getattr(node, "module", None), alias.name])) for alias in node.names}
            supported = {"sbrtf_cli.api", *(f"sbrtf_cli.api.{name}" for name in api.__all__)}
            assert {name for name in names if name.startswith("sbrtf")} <= supported


@each_page
def test_relative_links_resolve(page):
    broken = []
    for link in spans(parse(page), "link_open", "image"):
        address = urlsplit(link.attrs.get("href") or link.attrs["src"])
        target = page.parent / unquote(address.path or page.name)
        if not address.scheme and not resolves(target, unquote(address.fragment)):
            broken.append(address.geturl())
    assert not broken


@each_command
def test_help_has_a_valid_example(name, sbrtf):
    calls = calls_in(sbrtf(name, "--help").stdout.partition("Example:")[2].partition("Options:")[0])
    assert name in [call[0] for call in calls]
    for call in calls:
        check_whole(call)


def test_the_generated_reference_is_current():
    assert generate.PAGE.read_text(encoding="utf-8") == generate.current_page(), "run: make docs"


@each_command
def test_the_reference_lists_exactly_the_commands_flags(name):
    section = generate.PAGE.read_text(encoding="utf-8").partition(f"\n## {name}\n")[2].partition("\n## ")[0]
    listed = set(re.findall(r"--\w[\w-]*", section.partition("```text")[2]))
    assert listed | generate.COMMON_FLAGS == flags_of(PROGRAM.commands[name])


@each_page
def test_flags_named_in_the_text_exist(page):
    known = {"--help"}.union(*map(flags_of, PROGRAM.commands.values())) | OTHER_PROGRAMS_FLAGS
    texts = [span.content for span in spans(parse(page), "code_inline")]
    assert {flag for text in texts for flag in re.findall(r"(?<![\w-])--\w[\w-]*", text)} <= known


def test_pages_that_the_code_names_exist():
    folders = ("sbrtf_cli", "kernels", "benchmarks", "configs", "sample_data")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*") if path.suffix in SOURCE_SUFFIXES]
    named = {found for path in files for found in PAGE_NAME.findall(path.read_text(encoding="utf-8"))}
    assert named
    assert not [(page, part) for page, part in named if not resolves(ROOT / page, part)]


def test_the_readme_links_to_every_page():
    linked = {urlsplit(link.attrs["href"]).path for link in spans(parse(PAGES[0]), "link_open")}
    assert linked >= {f"docs/{page.name}" for page in PAGES[1:]}


def test_every_file_column_and_key_of_a_run_is_documented(prepared):
    folder, sections = prepared / "run/SR999-N", code_under(ROOT / "docs/outputs.md")
    assert {path.name for path in folder.iterdir()} <= sections["outputs"]
    tables = {
        "events": pd.read_csv(folder / "events.csv"),
        "event-cells": pd.read_parquet(folder / "event_cells.parquet"),
        "expected-traffic": pd.read_parquet(folder / "expected.parquet"),
        "faults": pd.read_csv(folder / "faults.csv"),
        "stations": pd.read_parquet(folder / "stations.parquet"),
    }
    for section, table in tables.items():
        assert set(table.columns) <= sections[section]
    info = read_info(folder)
    inner = {key for name in ("data", "delay", "convergence", "timings_s") for key in info[name]}
    assert info.keys() | inner <= sections["runjson"]


def test_every_file_and_column_of_impact_is_documented(prepared, tmp_path):
    run = shutil.copytree(prepared / "run", tmp_path / "run")
    api.impact(run)
    documented = code_under(ROOT / "docs/impact.md")["files"]
    for path in (run / "impact").iterdir():
        columns = pd.read_csv(path).columns if path.suffix == ".csv" else []
        assert {path.name, *(column.removeprefix("daily_") for column in columns)} <= documented


def test_every_public_name_is_documented():
    assert set(api.__all__) <= set().union(*code_under(ROOT / "docs/python.md").values())
