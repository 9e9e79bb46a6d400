"""The modules of read/ depend on each other one way only. Imports made just for type hints count too."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[2]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "sbrtf_cli/read").rglob("*.py")
}


def imports(path):
    nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
    names = [(f"{node.module}.{alias.name}", node.module) for node in nodes for alias in node.names]
    return {full if full in MODULES else parent for full, parent in names} & MODULES.keys()


def test_there_is_no_cycle():
    order = TopologicalSorter({name: imports(path) for name, path in MODULES.items()}).static_order()
    assert set(order) == MODULES.keys()


def test_reading_a_store_loads_no_layout_and_takes_no_lock():
    code = "import sys; from sbrtf_cli.store import Store; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "sbrtf_cli.store.reader" in loaded
    assert not {"sbrtf_cli.read.layouts", "sbrtf_cli.read.files", "filelock", "python_calamine"} & set(loaded)


def test_the_table_readers_know_no_layout():
    users = {name for name, path in MODULES.items() if any(".layouts" in other for other in imports(path))}
    assert {name for name in users if ".layouts" not in name} == {"sbrtf_cli.read.files", "sbrtf_cli.read.mapping"}
