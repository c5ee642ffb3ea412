"""The tutorial in docs/plugins.md, run as it is written."""

import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ewcg
import ewcg.testing

ROOT = Path(__file__).parents[1]
TUTORIAL, REFERENCE = (ROOT / "docs/plugins.md").read_text(encoding="utf-8").split("## Reference")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", TUTORIAL, re.DOTALL | re.MULTILINE)


@pytest.fixture
def folder(cli, tmp_path):
    for part in ("examples/problems", "examples/data"):
        shutil.copytree(ROOT / part, tmp_path / part)
    for code in blocks("python"):
        (tmp_path / code.split()[1]).write_text(code, encoding="utf-8")
    return tmp_path


@pytest.mark.slow
def test_from_a_local_file_to_an_installed_package(cli, folder):
    site, said = folder / "site", {}

    def python(*arguments):
        paths = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
        environment = {**os.environ, "PYTHONPATH": paths}
        done = subprocess.run(
            [sys.executable, *arguments], env=environment, capture_output=True, encoding="utf-8"
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    for line in "".join(blocks("sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line)
        if program == "cp":
            shutil.copy(*arguments)
        elif program == "pip":  # Beside the environment, and not into it.
            python("-m", "pip", *arguments, "--no-deps", "--no-build-isolation", "--target", site)
        elif program == "python":
            said[program] = python(*arguments)
        elif site.exists():
            key = f"installed {arguments[0]}"
            said[key] = said.get(key, "") + python("-m", program, *arguments)
        else:
            done = cli(*arguments)
            assert (program, done.status) == ("ewcg", 0), done.err
            said[arguments[0]] = done.out
    assert f"Entropy: {float(said['python']):.6f}" in said["color"]
    assert "3 ok, 1 skipped" in said["compare"]
    assert "colorer heavy" in said["installed run"]
    assert "passed   scheme mine: end_to_end" in said["installed plugins"]
    assert re.search(r"1 +coloring.*\n +2 +mine", said["installed compare"])
    assert "passed   link batch: sound_on_a_bad_channel" in said["installed plugins"]
    assert "f is still known on" in said["installed run"]
    assert re.search(r"1 +packets.*\n +2 +batch", said["installed compare"])
    assert "heavy" in (folder / "results/report.html").read_text(encoding="utf-8")
    assert blocks("toml")[0] in (folder / "ewcg-heavy/pyproject.toml").read_text()


@pytest.mark.slow
def test_without_its_declaration_the_colorer_fails_as_promised(cli, folder):
    file = folder / "heavy.py"
    file.write_text(file.read_text().replace("max_b = 1", ""))
    done = cli("plugins", "check", "heavy", "--plugin", file)
    assert done.status == 2
    assert re.search(r"b = 2.*shape", done.err)


@pytest.mark.slow
def test_the_reference_names_every_hook_type_member_and_check():
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", REFERENCE))))
    public = [getattr(ewcg, name) for name in ewcg.__all__]
    bases = [t for t in public if inspect.isclass(t) and issubclass(t, ewcg.Plugin)]
    data = [ewcg.Projection, ewcg.Graph, ewcg.ColoringTask, ewcg.Proposal, ewcg.Stream]
    data += [ewcg.Design, ewcg.Setup, ewcg.SchemeTask, ewcg.Received, ewcg.Part, ewcg.Function]
    data += [ewcg.LinkSetup, ewcg.LinkTask, ewcg.LinkSender, ewcg.LinkReceiver, ewcg.CSource]
    data += [ewcg.FittedCoder]
    wanted = set(ewcg.testing.__all__)
    for kind in (*bases, *data, ewcg.Payload, ewcg.Registry):
        wanted |= {kind.__name__, *vars(kind), *inspect.get_annotations(kind)}
    registry = ewcg.Registry()
    for plugin in registry.describe():
        found = registry.get(plugin["kind"], plugin["name"])
        wanted |= {check.name for check in ewcg.testing.checks(found)}
    assert {name for name in wanted if not name.startswith("_")} <= named
