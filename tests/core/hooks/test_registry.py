import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from common import PROBLEMS, example

import ewcg

PAPER = PROBLEMS / "paper.toml"
LOCAL = """
import numpy as np
import ewcg

class Apart(ewcg.Colorer):
    '''A color for each vertex.'''
    name = "{name}"
    max_b = 1

    def color(self, task):
        print("chatter")
        return ewcg.Proposal(np.arange(len(task.graph.labels)))

@ewcg.hookimpl
def ewcg_plugins():
    return [Apart]
"""


def test_a_local_file_adds_a_plugin_whose_prints_stay_out_of_the_json(cli):
    Path("mine.py").write_text(LOCAL.format(name="apart"))
    chosen = ("color", PAPER, "--source", "X1", "--plugin", "mine.py", "--colorer", "apart")
    assert cli(*chosen, "--json").json["colors"] == 5
    assert "handles b up to 1" in cli(*chosen, "-b", 2).err


def test_what_c_code_prints_stays_out_of_the_json_too(tmp_path):
    source = LOCAL.format(name="apart").replace(
        'print("chatter")', 'import os; os.write(1, b"chatter")'
    )
    (tmp_path / "mine.py").write_text(source)
    chosen = (
        "color",
        PAPER,
        "--source",
        "X1",
        "--plugin",
        "mine.py",
        "--colorer",
        "apart",
        "--json",
    )
    done = subprocess.run(
        [sys.executable, "-m", "ewcg", *chosen], cwd=tmp_path, capture_output=True
    )
    assert (json.loads(done.stdout)["colors"], done.stderr) == (5, b"chatter")


def test_a_plugin_can_be_disabled_and_replaced(cli):
    Path("mine.py").write_text(LOCAL.format(name="greedy"))
    clash = cli("plugins", "--plugin", "mine.py", "--json")
    assert "mine.py offers a colorer plugin 'greedy'" in clash.err
    assert [p["package"] for p in clash.json if p["name"] == "greedy"] == ["ewcg"]
    assert "mis" not in [
        p["name"] for p in cli("plugins", "--disable-plugin", "mis", "--json").json
    ]
    assert "Did you mean 'mis'" in cli("plugins", "--disable-plugin", "miss").err
    assert cli("run", PAPER, "--disable-plugin", "ans", "--samples", 9).status == 0


def test_broken_packages_give_warnings_and_the_rest_works(tmp_path):
    sources = {
        "crashes": "raise SystemExit(1)",
        "clashes": LOCAL.format(name="greedy"),
        "mistyped": LOCAL.format(name="other").replace("def ewcg_plugins", "def ewcg_plugin"),
        "works": LOCAL.format(name="apart"),
    }
    for name, source in sources.items():
        (tmp_path / f"{name}.py").write_text(source)
        info = tmp_path / f"a_{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: a-{name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[ewcg]\n{name} = {name}\n")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-m", "ewcg", "plugins"], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, "a-works" in done.stdout, "huffman" in done.stdout) == (0, True, True)
    assert [f"a-{name}" in done.stderr for name in sources] == [True, True, True, False]


def plugin(base, **members):
    return type("Faulty", (base,), {"name": "faulty", **members})


def bytes_coder(**members):
    sound = {
        "fit": lambda self, stream: {},
        "encode": lambda self, model, symbols: symbols.astype("u1").tobytes(),
        "decode": lambda self, model, payload: np.frombuffer(payload.data, "u1"),
    }
    return sound | members


def ask_in_words(self, model, payload):
    raise ewcg.NeedMore("more", "please")


def erase_edges(self, task):
    task.separations[:] = 0
    task.graph.edges[:] = 0
    return ewcg.Proposal(np.zeros(5, int))


@pytest.mark.parametrize(
    ("faulty", "fault"),
    [
        (plugin(ewcg.WeightRule, weigh=lambda self, p: np.zeros(len(p.edges))), "not positive"),
        (plugin(ewcg.WeightRule, weigh=lambda self, p: [1.0]), "shape"),
        (plugin(ewcg.WeightRule, weigh=lambda self, p: 1 / 0), "ZeroDivisionError"),
        (plugin(ewcg.WeightRule, weigh=lambda self, p: sys.exit(0)), "SystemExit"),
        (plugin(ewcg.Coder, **bytes_coder(decode=ask_in_words)), "request that is not bytes"),
        (plugin(ewcg.Splitter, split=lambda self, g, b: np.zeros((5, b))), "in no replica"),
        (plugin(ewcg.Splitter, split=lambda self, g, b: np.full((5, b), np.nan)), "outside 0 to 1"),
        (plugin(ewcg.Colorer, color=lambda self, t: ewcg.Proposal([0, 1, 1, 0, 0])), "but need 1"),
        (plugin(ewcg.Colorer, color=lambda self, t: ewcg.Proposal([0, 1])), "shape"),
        (plugin(ewcg.Colorer, color=lambda self, t: ewcg.Proposal(np.arange(5.0))), "not integers"),
        (plugin(ewcg.Colorer, color=lambda self, t: ewcg.Proposal(range(5), 9)), "lower bound"),
        (plugin(ewcg.Colorer, color=lambda self, t: np.arange(5)), "not an ewcg.Proposal"),
        (plugin(ewcg.Colorer, color=erase_edges), "invalid coloring"),
        (plugin(ewcg.Coder, **bytes_coder(fit=lambda self, s: {"p": s.probabilities})), "integer"),
        (plugin(ewcg.Coder, **bytes_coder(encode=lambda self, m, s: "text")), "not bytes"),
        (plugin(ewcg.Coder, **bytes_coder(decode=lambda self, m, p: [0])), "valid symbols"),
        (
            plugin(ewcg.Coder, **bytes_coder(decode=lambda self, m, p: [0] * p.count)),
            "other symbols",
        ),
        (
            plugin(
                ewcg.CoverCoder,
                **bytes_coder(find_classes=lambda self, t, c: np.ones((1, 5), bool)),
            ),
            "not an independent set",
        ),
    ],
)
def test_the_core_names_the_plugin_at_fault(faulty, fault):
    registry = ewcg.Registry()
    registry.add(faulty)
    with pytest.raises(ewcg.PluginError, match=f"'faulty'.*{fault}"):
        ewcg.design(example("paper"), registry=registry, **{faulty.kind: "faulty"})


def test_a_coder_that_goes_wrong_only_later_cannot_return_a_wrong_value():
    def decode(self, model, payload):
        return np.frombuffer(payload.data, "u1") ^ (payload.count == 3)

    registry = ewcg.Registry()
    registry.add(plugin(ewcg.Coder, **bytes_coder(decode=decode)))
    book = ewcg.design(example("binary"), registry=registry, coder="faulty")
    with pytest.raises(ewcg.DecodeError, match="'faulty' decoded other colors"):
        book.decode([book.encode("X", [0, 1, 1])], [0, 1, 1])


def test_a_weight_rule_cannot_drop_an_edge_or_change_the_problem():
    def weigh(self, projection):
        projection.outcomes[:] = 0
        return np.ones(len(projection.edges))

    registry = ewcg.Registry()
    registry.add(plugin(ewcg.WeightRule, weigh=weigh))
    with pytest.raises(ewcg.PluginError, match="read-only"):
        ewcg.design(example("paper"), registry=registry, weights="faulty")
