"""Find the tricks that make code hard to read, and that ruff has no rule for.

Give it folders or files. It prints each place that it finds, and exits with 1 if there are any.
A trick that a measurement has earned is let through by a comment on its line that begins
"# Hot path:" and says what was measured.
"""

import ast
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_TRUTH_NAME = re.compile(r"_?(?:is|are|has|have|may|can|was|does)_")
_TRUTH_FUNCTIONS = {"bool", "any", "all", "isinstance", "startswith", "endswith"}
_EXCUSE = "# Hot path:"


def _name_of(node: ast.expr) -> str:
    if isinstance(node, ast.Name):
        return node.id
    return node.attr if isinstance(node, ast.Attribute) else ""


def _is_truth_value(node: ast.expr) -> bool:
    if isinstance(node, ast.Compare):
        return True
    if isinstance(node, ast.BoolOp):
        return any(map(_is_truth_value, node.values))
    if isinstance(node, ast.UnaryOp):
        return isinstance(node.op, ast.Not)
    if isinstance(node, ast.Call):
        return _name_of(node.func) in _TRUTH_FUNCTIONS
    return bool(_TRUTH_NAME.match(_name_of(node)))


def _tested(node: ast.AST) -> list[ast.expr]:
    """Return the expressions that a node takes for true or false."""
    if isinstance(node, ast.If | ast.IfExp | ast.While | ast.Assert):
        return [node.test]
    if isinstance(node, ast.comprehension):
        return node.ifs
    if isinstance(node, ast.BoolOp):
        return node.values
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
        return [node.operand]
    if isinstance(node, ast.Call) and _name_of(node.func) == "bool":
        return node.args
    return []


def _is_open_slice(node: ast.expr) -> bool:
    """Tell whether an expression is like ``items[1:]``."""
    if not (isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Slice)):
        return False
    return node.slice.lower is not None and node.slice.upper is None


def _tricks_in(node: ast.AST) -> Iterator[tuple[ast.expr, str]]:
    """Yield the tricks that are plain from one node and its children."""
    is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Add | ast.Sub)
    if is_sum:
        for child in ast.iter_child_nodes(node):
            if isinstance(child, ast.expr) and _is_truth_value(child):
                yield child, "arithmetic on a truth value: write an `if`"
    if isinstance(node, ast.Subscript):
        index = node.slice
        if isinstance(index, ast.Compare):
            yield node, "a truth value as an index: write an `if`, or name the mask"
        if isinstance(index, ast.Constant) and type(index.value) is int and index.value > 1:
            yield node, "a bare position: unpack, or use a named tuple or group"
    for tested in _tested(node):
        if _is_open_slice(tested):
            yield tested, "a slice as a test of length: use len()"


def _buried_walruses(tree: ast.AST) -> Iterator[tuple[ast.expr, str]]:
    """Yield each ``:=`` that is not the whole condition of an ``if`` or a ``while`` statement."""
    plain = {node.test for node in ast.walk(tree) if isinstance(node, ast.If | ast.While)}
    for node in ast.walk(tree):
        if isinstance(node, ast.NamedExpr) and node not in plain:
            yield node, "a walrus inside an expression: give it a line of its own"


def findings_in(path: Path) -> list[str]:
    """Return a line for each trick in a Python file."""
    text = path.read_text("utf-8")
    tree, lines = ast.parse(text), text.split("\n")
    found = [trick for node in ast.walk(tree) for trick in _tricks_in(node)]
    found += _buried_walruses(tree)
    places = sorted({(node.lineno, advice) for node, advice in found})
    return [f"{path}:{line}: {advice}" for line, advice in places if _EXCUSE not in lines[line - 1]]


def main(targets: list[str]) -> int:
    """Print the findings for some files and folders, and return the exit status."""
    findings = []
    for target in map(Path, targets):
        for path in sorted(target.rglob("*.py")) if target.is_dir() else [target]:
            findings += findings_in(path)
    for finding in findings:
        print(finding)
    return 1 if findings else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
