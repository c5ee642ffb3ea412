"""The import rules: solvers know nothing else of ours, and plugins only the public API."""

import ast
import graphlib
import re
from collections import defaultdict

import pytest
from common import ROOT

import ewcg

FOLDERS = ("core", "plugins", "solvers")


def our_imports(folder):
    """Yield each file, and the dotted name of each thing of ours that it imports."""
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    for file in files:
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                if node.level:  # A plugin of several modules must work under another name too.
                    assert (node.level, folder) == (1, "plugins"), f"{file} has a relative import"
                    continue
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


def module_of(file):
    parts = file.relative_to(ROOT).with_suffix("").parts
    return ".".join(["ewcg", *parts[parts[0] == "core" :]]).removesuffix(".__init__")


def import_graph():
    """Return the modules that each imports, also inside functions and for types alone."""
    imports = [pair for folder in FOLDERS for pair in our_imports(folder)]
    modules = {module_of(file) for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")}
    graph = defaultdict(set)
    for file, name in imports:
        graph[module_of(file)].add(name if name in modules else name.rpartition(".")[0])
    return graph


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(import_graph()).static_order())) > 200


def test_each_part_of_the_core_imports_only_from_the_layers_below():
    page = (ROOT / "docs/development.md").read_text("utf-8")
    layers = page[page.index("| Layer") :].partition("\n\n")[0]
    order = [n for row in layers.splitlines() for n in re.findall(r"`(\w+)", row.split("|")[1])]
    parts = {path.stem for path in (ROOT / "core").iterdir() if path.suffix in ("", ".py")}
    assert sorted(order) == sorted(part for part in parts if not part.startswith("__"))
    rank = {f"ewcg.{name}": layer for layer, name in enumerate(order)}
    rank["ewcg"] = rank["ewcg.cli"] - 0.5  # The public names, for the command line alone.

    def layer(module):
        return rank.get(".".join(module.split(".")[:2]), -1)

    graph = {module: used for module, used in import_graph().items() if layer(module) >= 0}
    assert [(m, u) for m, used in graph.items() for u in used if layer(u) > layer(m)] == []


def test_no_two_classes_share_a_name():
    places = defaultdict(list)
    for file in (file for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")):
        for name in re.findall(r"^class ([A-Z]\w*)", file.read_text("utf-8"), re.MULTILINE):
            places[name].append(module_of(file))
    assert {name: modules for name, modules in places.items() if modules[1:]} == {}


# The defaults, and the readers of released formats.
MAY_NAME_PLUGINS = {
    "hooks/settings.py",
    "hooks/live.py",
    "cli/arguments.py",
    "runtime/migration.py",
}
# These are also plain words, which JSON has as keys, or settings that any link may read.
KEYS = {
    "deadline": ("analysis/air", "bench/"),
    "live": ("analysis/air", "bench/"),
    "packets": ("gateway/", "cli/", "analysis/", "reports/"),
    "coloring": ("pipeline/coloring", "pipeline/decodability"),
    "refine": ("hooks/registry",),
}


def named_plugins(source, names):
    """Return the names that stand in the code as text, and whether any is compared with."""
    found, compared = set(), False
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant) and node.value in names:
            found.add(node.value)
        elif isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            sides = [node.left, *node.comparators]
            compared |= any(isinstance(s, ast.Constant) and s.value in names for s in sides)
    return found, compared


def test_the_core_names_no_scheme_link_or_transport():
    ours = [p for p in ewcg.Registry().describe() if p["package"] == "ewcg"]
    names = {p["name"] for p in ours if p["kind"] in ("scheme", "link", "transport")} - {"auto"}
    assert named_plugins("if book.scheme == 'coloring': pass", names) == ({"coloring"}, True)
    faults = []
    for file in (ROOT / "core").rglob("*.py"):
        path = file.relative_to(ROOT / "core").as_posix()
        found, compared = named_plugins(file.read_text("utf-8"), names)
        found = {name for name in found if not path.startswith(KEYS.get(name, ()))}
        if (found or compared) and path not in MAY_NAME_PLUGINS:
            faults.append((path, found))
    assert faults == []
