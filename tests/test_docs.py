"""The manual's examples run, and its links lead somewhere. test_tutorials.py runs the tutorials."""

import inspect
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from common import ROOT

import ewcg
import ewcg.testing
from ewcg.caps import DEFAULTS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
TEXT = {page.relative_to(ROOT).as_posix(): page.read_text("utf-8") for page in PAGES}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", TEXT[page], re.MULTILINE | re.DOTALL)


def pages_with(language):
    return [page for page in TEXT if blocks(page, language) and "tutorials/" not in page]


@pytest.fixture(autouse=True)
def beside_the_examples(cli):
    shutil.copytree(ROOT / "examples", "examples")


@pytest.mark.parametrize("page", pages_with("python"))
@pytest.mark.slow
def test_the_python_examples_run(page):
    Path("page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    assert runpy.run_path("page.py")["ewcg"] is ewcg


@pytest.mark.parametrize(
    "block", [b for page in pages_with("sh") for b in blocks(page, "sh") if b.startswith("ewcg ")]
)
@pytest.mark.slow
def test_the_commands_run(cli, block):
    for line in block.replace("\\\n", " ").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        result = cli(*arguments)
        assert (program, result.status) == ("ewcg", 0), result.err


@pytest.mark.parametrize(
    "text", [blocks("docs/problem-files.md", "toml")[0], *blocks("docs/rules.md", "toml")]
)
@pytest.mark.slow
def test_the_example_problem_files_run(text):
    Path("p.toml").write_text(text, "utf-8")
    assert ewcg.run("p.toml").measured_error == 0


@pytest.mark.parametrize("page", TEXT)
def test_links_and_paths_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", TEXT[page], flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose):
        file = (ROOT / page).parent / target if target else ROOT / page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    for path in re.findall(
        r"`((?:core|plugins|solvers|tests|benchmarks|examples)/[\w./-]+)`", prose
    ):
        assert (ROOT / path).exists(), path


def test_the_stated_limits_are_the_real_ones():
    stated = re.findall(r"^\| `(\w+)` \| ([\d,]+) \|", TEXT["docs/command-line.md"], re.MULTILINE)
    assert {name: int(size.replace(",", "")) for name, size in stated} == DEFAULTS


def test_the_api_reference_has_every_public_name():
    listed = re.findall(
        r"^::: ewcg\.(\w+)$", TEXT["docs/api/using.md"] + TEXT["docs/api/plugins.md"], re.MULTILINE
    )
    assert sorted(listed) == sorted(ewcg.__all__)


@pytest.mark.slow
def test_the_reference_names_every_hook_type_member_and_check():
    reference = TEXT["docs/plugins.md"].partition("## Reference")[2]
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`]+)`", reference))))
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
