"""The import rules: solvers know nothing else of ours, and plugins only the public API."""

import ast

import pytest
from common import ROOT

import ewcg


def our_imports(folder):
    """Yield each file, and the dotted name of each thing of ours that it imports."""
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{file} has a relative import"
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            else:
                continue
            yield from ((file, name) for name in names if name.split(".")[0] == "ewcg")


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("solvers", lambda name: name.startswith("ewcg.solvers.")),
        ("core", lambda name: not name.startswith("ewcg.plugins")),
        ("plugins", lambda name: name.startswith("ewcg.solvers.") or name[5:] in ewcg.__all__),
    ],
)
def test_each_folder_imports_only_what_it_may(folder, allowed):
    assert [(file.name, name) for file, name in our_imports(folder) if not allowed(name)] == []
