"""These run against the installed package."""

import random
from pathlib import Path

import networkx as nx
import pytest
from ewcg_gcol import Gcol

import ewcg
import ewcg.testing

PAPER = Path(__file__).parents[2] / "problems" / "paper.toml"


@pytest.mark.parametrize("check", ewcg.testing.checks(Gcol, {"iterations": 100}), ids=str)
def test_conformance(check):
    check()


@pytest.mark.parametrize("search", Gcol.search.choices)
def test_each_search_finds_the_chromatic_number(search):
    options = {"gcol.search": search}
    found = ewcg.color(nx.mycielski_graph(4), colorer="gcol", objective="colors", options=options)
    assert found.colors == 4


def test_the_least_entropy_of_the_papers_example():
    assert ewcg.color(PAPER, "X1", colorer="gcol").entropy == pytest.approx(1.345756, abs=1e-6)


def test_the_global_generator_is_left_as_it_was():
    state = random.getstate()
    ewcg.color(nx.petersen_graph(), colorer="gcol")
    assert random.getstate() == state


def test_compare_ranks_it_and_skips_what_it_does_not_declare():
    rows = ewcg.compare(PAPER, colorer="gcol", coder="ans", b=[1, 2], samples=2000, cache=False)
    assert [(row["state"], row["rank"]) for row in rows] == [("ok", 1), ("skipped", None)]
