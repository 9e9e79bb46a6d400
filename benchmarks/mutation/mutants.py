"""List a module's mutants, and put one in the module's place in memory. No file is changed."""

import ast
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import FunctionType

_UNITS = {7, 24, 60, 1440}  # days a week, hours a day and minutes: no thresholds, unless a constant names them
_TOLERANCE = 1e-3  # a number this small only guards against rounding or division by zero
_FORMATTING = {"round", "dumps", "ones", "insert"}  # these calls' numbers are decimals, shapes and positions


@dataclass(frozen=True)
class Mutant:
    """A module with one expression, `old`, replaced by the source text `new`."""

    module: str
    owner: str
    """The constant or function that holds the expression."""
    kind: str
    """Either "threshold" or "condition"."""
    old: ast.expr
    new: str
    change: str

    def __str__(self) -> str:
        return f"{self.module.replace('.', '/')}.py:{self.old.lineno} {self.owner}: {self.change}"

    def source(self) -> bytes:
        lines = _source_of(self.module).splitlines(keepends=True)
        start = sum(map(len, lines[: self.old.lineno - 1])) + self.old.col_offset
        end = sum(map(len, lines[: self.old.end_lineno - 1])) + self.old.end_col_offset
        text = b"".join(lines)
        return text[:start] + f"({self.new})".encode() + text[end:]

    def apply(self) -> None:
        """Run the changed source as the module, and update every name imported from it. It cannot be undone."""
        module = import_module(self.module)
        before = dict(vars(module))
        exec(compile(self.source(), module.__file__, "exec"), vars(module))
        for name, old in before.items():
            # A class keeps its identity and takes the new methods, since instances of it may exist already.
            if isinstance(old, type) and old.__module__ == self.module:
                for attribute, method in vars(vars(module)[name]).items():
                    if isinstance(method, FunctionType | property | cached_property | classmethod):
                        setattr(old, attribute, method)
                setattr(module, name, old)
        changed = {name: old for name, old in before.items() if vars(module)[name] is not old and name[:2] != "__"}
        for other in list(sys.modules.values()):
            names = getattr(other, "__dict__", {})
            for name in changed.keys() & names.keys():
                if names[name] is changed[name]:
                    names[name] = vars(module)[name]


def mutants_of(module: str) -> Iterator[Mutant]:
    """Yield two mutants for each threshold and one for each condition, in the module's constants and functions."""
    for top in ast.parse(_source_of(module)).body:
        for part in top.body if isinstance(top, ast.ClassDef) else [top]:
            if isinstance(part, ast.FunctionDef):
                for statement in part.body:
                    yield from _thresholds(module, part.name, statement, _UNITS)
                    yield from _conditions(module, part.name, statement)
            elif isinstance(part, ast.Assign) and part is top:
                yield from _thresholds(module, ast.unparse(part.targets[0]).strip("()"), part.value, set())


def _source_of(module: str) -> bytes:
    return Path(import_module(module).__file__).read_bytes()


def _thresholds(module: str, owner: str, node: ast.AST, skipped: set[int]) -> Iterator[Mutant]:
    """Double and halve each number but 0, 1 and indices. For a share, do so to its odds, so that it stays below 1."""
    match node:
        case ast.Constant(value) if type(value) is float or (type(value) is int and value > 1):
            for factor in (2, 0.5) if value > _TOLERANCE and value not in skipped else ():
                new = factor * value / (1 + (factor - 1) * value) if value < 1 else type(value)(factor * value)
                yield Mutant(module, owner, "threshold", node, repr(new), f"{value} becomes {new:.4g}")
            return
        case ast.Call(func, args) if _called(node) in _FORMATTING:
            children = [func, *args[:1]] if isinstance(func, ast.Name) else [func]
        case ast.keyword("axis"):
            children = []
        case ast.Subscript(value, index):
            children = [value, *(part for part in ast.walk(index) if isinstance(part, ast.Compare))]
        case _:
            children = list(ast.iter_child_nodes(node))
    for child in children:
        yield from _thresholds(module, owner, child, skipped)


def _conditions(module: str, owner: str, statement: ast.stmt) -> Iterator[Mutant]:
    """Delete each operand of `and`, `or`, `&` and `|`, and make the test of each `if` and `np.where` false."""

    def without(condition: ast.expr, old: ast.expr, new: str) -> Mutant:
        return Mutant(module, owner, "condition", old, new, f"without {ast.unparse(condition)}")

    hints = [getattr(node, field, None) for node in ast.walk(statement) for field in ("annotation", "returns")]
    in_type_hints = {node for hint in hints if hint for node in ast.walk(hint)}
    for node in ast.walk(statement):
        match node:
            case _ if node in in_type_hints:
                continue
            case ast.BoolOp(values=operands, op=op):
                for operand in operands:
                    rest = ast.BoolOp(op, [other for other in operands if other is not operand])
                    yield without(operand, node, ast.unparse(rest))
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as op, right):
                for operand, other in (left, right), (right, left):
                    if not (isinstance(operand, ast.BinOp) and type(operand.op) is type(op)):
                        yield without(operand, node, ast.unparse(other))
            case ast.AugAssign(target, ast.BitAnd() | ast.BitOr(), value):
                yield without(value, value, ast.unparse(target))
            case ast.If(test):
                yield without(test, test, f"({ast.unparse(test)}) and False")
            case ast.Call(args=[test, _, _]) if _called(node) == "where":
                yield without(test, test, f"np.zeros_like({ast.unparse(test)}, bool)")


def _called(call: ast.Call) -> str:
    return ast.unparse(call.func).rpartition(".")[2]
