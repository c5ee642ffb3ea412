"""`ewcg plugins` and `ewcg plugins check`."""

import json
import subprocess
import sys

import pytest

LOCAL = """
import numpy as np
import ewcg

class Rule(ewcg.WeightRule):
    '''A summary that goes on%s.'''
    name = "twin"
    weight = ewcg.Option(1.0, "every edge's weight")
    def weigh(self, projection):
        print("chatter")
        return np.full(len(projection.edges), self.weight)

class Split(ewcg.Splitter):
    name = "twin"
    def split(self, graph, b):
        return np.ones((len(graph.edges), b))

@ewcg.hookimpl
def ewcg_plugins():
    return [Rule, Split]
""" % (" and on" * 40)


@pytest.fixture(autouse=True)
def local(tmp_path):
    (tmp_path / "local.py").write_text(LOCAL)


def test_general_options_may_stand_on_either_side_and_a_shared_name_checks_both(cli):
    rows = cli("plugins", "--plugin", "local.py", "check", "twin", "--json").json
    assert {(row["kind"], row["state"]) for row in rows} == {
        ("weights", "passed"),
        ("splitter", "passed"),
    }
    early, late = ("--json", "--disable-plugin", "unit"), ("--disable-plugin", "count")
    for name in ("unit", "count"):
        assert f"unknown plugin {name!r}" in cli("plugins", *early, "check", name, *late).err


@pytest.mark.parametrize("form", [(), ("--json",)])
def test_a_failure_exits_2_and_says_what_failed(cli, form):
    options = ("--plugin", "local.py", "--option", "twin.weight=0")
    done = cli("plugins", *form, "check", "twin", *options)
    assert done.status == 2
    assert "positive_weights: on a five-cycle" in done.err
    assert "not positive" in done.err
    if form:
        assert {row["kind"] for row in json.loads(done.out) if row["state"] == "failed"} == {
            "weights"
        }
    else:
        assert "failed   weights twin: positive_weights" in done.out


def test_mistakes_are_named(cli):
    assert "Did you mean 'greedy'" in cli("plugins", "check", "gredy").err
    assert "greedy.OPTION=VALUE" in cli("plugins", "check", "greedy", "--option", "x").err
    assert "'strategy'" in cli("plugins", "check", "greedy", "--option", "greedy.stratgy=1").err


def test_the_listing_fits_and_shows_versions_capabilities_and_options(cli):
    text = cli("plugins", "--plugin", "local.py").out
    assert max(map(len, text.splitlines())) <= 100
    for part in ("local.py", "ewcg 0.", "objectives: entropy, colors", "twin.weight=1.0"):
        assert part in text


def test_listing_and_the_suite_import_nothing_heavy():
    code = (
        "import sys, ewcg.cli, ewcg.testing; ewcg.cli.main(['plugins']);"
        "heavy = {'numba', 'pyomo', 'matplotlib', 'scipy', 'pytest'} & set(sys.modules);"
        "sys.exit(str(heavy) if heavy else 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert done.returncode == 0, done.stderr
