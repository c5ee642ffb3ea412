"""Bounds from the table of classes are those of the table of values."""

import numpy as np
import pytest

import ewcg
from ewcg.analysis import bounds as module
from ewcg.analysis.class_table import ClassTable
from ewcg.problem import problem as problems


def problem(text, top=11, **keys):
    rng = np.random.default_rng(0)
    base = rng.integers(0, top - 2, 300)
    rows = {name: base + rng.integers(0, 4, 300) for name in "abc"}
    return ewcg.Problem({key: {"min": 0, "max": top} for key in rows}, text, samples=rows, **keys)


@pytest.mark.parametrize(
    ("text", "keys"),
    [("max(a, b, c) // 5", {}), ("a % 3 + b // 4 > c / 3", {"side": ["c"], "b": 2})],
)
def test_the_bounds_are_those_of_the_listed_table(text, keys, monkeypatch):
    listed = ewcg.bounds(problem(text), **keys).to_dict()
    monkeypatch.setattr(module, "_QUICK", 0)
    monkeypatch.setattr(problems, "_LISTED_AT_ONCE", 0)
    with ewcg.limits(cells=100):
        quick = ewcg.bounds(problem(text), **keys).to_dict()
    assert quick["lower_bound"] == pytest.approx(listed["lower_bound"])
    for name, source in listed["sources"].items():
        assert quick["sources"][name] == pytest.approx(source, abs=1e-4)
    for ours, theirs in zip(quick["region"], listed["region"], strict=True):
        assert ours.pop("sources") == theirs.pop("sources")
        assert ours == pytest.approx(theirs)


def test_the_bound_with_feedback_is_below_that_of_one_way():
    table = ClassTable.of(problem("max(a, b, c) // 5")._statement)
    one_way, feedback = (table.least_rates((0, 1, 2), way) for way in (False, True))
    assert all(0 < feedback[cut] <= one_way[cut] for cut in one_way)


def test_run_gives_a_bound_only_where_one_is_known():
    exact = ewcg.run(problem("max(a, b, c) // 10000", 60_000))
    assert 0 < exact.lower_bound <= exact.entropy_rate
    assert ewcg.run(problem("max(a, b, c)", 60_000, tolerance=5000)).lower_bound is None
    narrow = problem("max(a, b, c) // 10000", 60_000, support="abs(a - b) < 9")
    assert ewcg.run(narrow).lower_bound is None
