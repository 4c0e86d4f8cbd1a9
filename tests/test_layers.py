"""Imports run from tools to stages to common, and no stage imports another."""

import ast

import pytest

from tests.graph import ROOT


def imported(path):
    """The dotted names that a file imports, at its top or later."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "may_use"),
    [
        ("common", []),
        *((f"stages/{path.parent.name}", ["common"]) for path in sorted(ROOT.glob("stages/*/stage.py"))),
        ("tools", ["common", "stages"]),
    ],
)
def test_a_layer_imports_only_itself_and_those_below(folder, may_use):
    allowed = tuple(f"rover.{name.replace('/', '.')}." for name in [folder, *may_use])
    ours = [
        (path, name)
        for path in (ROOT / folder).rglob("*.py")
        for name in imported(path)
        if name.partition(".")[0] in ("", "rover", "common", "stages", "tools", "tests")
    ]
    assert ours
    assert [f"{path}: {name}" for path, name in ours if not name.startswith(allowed)] == []
