"""`ewcg plugins new`. The tutorial's test installs such a package with pip."""

import importlib.util
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from common import ROOT

import ewcg
import ewcg.testing

pytestmark = pytest.mark.slow
KINDS = ["weights", "splitter", "colorer", "coder", "scheme", "link"]
PAPER = ROOT / "examples/problems/paper.toml"


def install(folder, monkeypatch):
    """Put the package on the path, with the metadata that its pyproject.toml describes."""
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    ((name, module),) = project["entry-points"]["ewcg"].items()
    info = folder / "src" / f"{module}-{project['version']}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: {project['version']}\n")
    (info / "entry_points.txt").write_text(f"[ewcg]\n{name} = {module}\n")
    monkeypatch.syspath_prepend(folder / "src")


@pytest.mark.parametrize("kind", KINDS)
def test_the_package_registers_a_plugin_that_passes_its_own_tests(cli, tmp_path, monkeypatch, kind):
    made = cli("plugins", "new", "my-idea", "--kind", kind, "-o", "a/b", "--json").json
    install(tmp_path / "a/b", monkeypatch)
    listed = [p for p in cli("plugins", "--json").json if p["name"] == "my-idea"]
    assert [(p["kind"], p["package"]) for p in listed] == [(kind, made["package"])]
    tests = runpy.run_path(str(next(tmp_path.glob("a/b/tests/test_*.py"))))
    for check in ewcg.testing.checks(tests["PLUGIN"]):
        tests["test_conformance"](check)
    tests["test_it_beats_sending_the_value"]()
    flags = {"--colorer": "greedy", "--coder": "ans", f"--{kind}": "my-idea"}
    result = cli("run", PAPER, *sum(flags.items(), ()), "-b", 2, "--samples", 999, "--json").json
    assert (result["pipeline"][kind], result["measured_error"]) == ("my-idea", 0)


@pytest.mark.skipif(not importlib.util.find_spec("ruff"), reason="needs ruff")
def test_packages_are_clean_under_ruff_whatever_the_name(cli, tmp_path):
    for kind in [*KINDS, "transport"]:
        for name in ("x", "class", "None", "A_b--" + "c" * 27):
            assert cli("plugins", "new", name, "--kind", kind, "-o", f"{kind}/{name}").status == 0
    for command in (["check"], ["format", "--diff"]):
        ruff = [sys.executable, "-m", "ruff", *command, "--no-cache", tmp_path]
        done = subprocess.run(ruff, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    "name", ["", "2fast", "a b", "a.b", "../up", "é", "a-", "x" * 33, "greedy"]
)
def test_bad_and_used_names_are_refused(cli, tmp_path, name):
    done = cli("plugins", "new", name, "--kind", "colorer", "-o", "out")
    assert done.status == 2
    assert repr(name) in done.err
    assert not any(tmp_path.iterdir())


def test_only_a_new_or_empty_folder_is_written_to(cli, tmp_path):
    new = ("plugins", "new", "idea", "--kind", "coder", "-o")
    assert cli(*new, ".").status == 0
    (tmp_path / "README.md").write_text("mine")
    for place in (".", "README.md", "README.md/below"):
        assert cli(*new, place).status == 2
    assert (tmp_path / "README.md").read_text() == "mine"


@pytest.mark.parametrize("place", [".", "a/b"])
@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_nothing_is_left_half_written(cli, tmp_path, monkeypatch, place, error):
    write = Path.write_text

    def failing(path, *arguments, **keywords):
        write(path, *arguments, **keywords)
        if path.name == "__init__.py":
            raise error

    monkeypatch.setattr(Path, "write_text", failing)
    assert cli("plugins", "new", "idea", "--kind", "coder", "-o", place).status in (2, 130)
    assert not any(tmp_path.iterdir())
