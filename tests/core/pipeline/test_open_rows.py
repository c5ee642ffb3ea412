"""A tolerance, gaps, overflows and absent sources in the scheme `coloring`, against brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from common import random_tables, round_trip, table_problem

import ewcg
from ewcg.runtime.messages import MessageDecoding

QUICK = {"colorer": "greedy", "coder": "huffman"}


def columns_of(rows):
    return {f"X{k}": list(column) for k, column in enumerate(zip(*rows, strict=True))}


def enclosed(book, rows, absent=()):
    columns = columns_of(rows)
    messages = [book.encode(name, columns) for name in book.sources if name not in absent]
    return book.enclose(messages, columns if book.side else None, absent=absent)


def completions(counts, f, row):
    fits = (
        c for c in np.argwhere(counts) if all(x in (None, y) for x, y in zip(row, c, strict=True))
    )
    return [f[tuple(cell)] for cell in fits]


@pytest.mark.parametrize("seed", range(24))
def test_a_tolerance_holds_on_every_cell(seed):
    rng = np.random.default_rng(seed)
    counts, f = random_tables(rng, [(6, 5), (4, 3, 3)][seed % 2], outcomes=9, zeros=seed % 3 / 4)
    f, relative = (f - 3) / 10, seed % 4 == 3
    problem = table_problem(
        counts, f, tolerance="40%" if relative else 0.15, side=["X1"] * (seed % 5 == 0)
    )
    settings = [QUICK, {**QUICK, "b": 2}, {**QUICK, "coder": "cover"}][seed // 8]
    cells = np.argwhere(counts)
    truth = f[tuple(cells.T)]
    miss = np.abs(round_trip(ewcg.design(problem, **settings), columns_of(cells)) - truth)
    assert (miss <= (0.4 * np.abs(truth) if relative else 0.15) + 1e-12).all()


def test_values_are_joined_when_f_differs_by_more_than_twice_the_tolerance():
    problem = ewcg.Problem({"X": [0.1, 0.2, 0.3, 0.4]}, "X", counts=[1] * 4, tolerance=0.1)
    assert ewcg.graph(problem, "X").graph.edges.tolist() == [[0, 3]]


def test_overlapping_classes_near_the_limit_of_two_thirds():
    problem = ewcg.Problem({"X": [1, 2, 3]}, "X", counts=[1, 1, 1], tolerance=0.5)
    result = ewcg.run(problem, samples=20_000)
    assert result.lower_bound == pytest.approx(2 / 3, abs=1e-4)
    assert (result.measured_error, result.max_deviation) == (0, 0.5)
    assert result.measured_rate < 2 / 3 + 0.04


def test_the_tolerance_is_shared_among_the_sources():
    sources = {name: {"min": 0, "max": 11} for name in "XY"}
    problem = ewcg.Problem(sources, "X + Y", counts=np.ones((12, 12)), tolerance=2)
    book = ewcg.design(problem, coder="huffman").to_dict()
    assert [source["colors"] for source in book["sources"].values()] == [4, 4]


@pytest.mark.parametrize("seed", range(24))
def test_f_is_given_exactly_where_the_other_readings_settle_it(seed):
    rng = np.random.default_rng(seed)
    counts, f = random_tables(rng, (3, 4, 2), outcomes=2 + seed % 2 * 2, zeros=seed % 3 / 3)
    tolerance, n = seed % 2 * 0.5, 1 + (seed % 8 == 4)
    keys = {"gaps": ["X0", "X1"], "side": ["X1"] * (seed % 5 == 0), "tolerance": tolerance}
    book = ewcg.design(table_problem(counts, f, **keys), **QUICK, n=n)
    every = itertools.product([0, 1, 2, None], [0, 1, 2, 3, None], [0, 1])
    rows = [row for row in every if completions(counts, f, row)]
    found = enclosed(book, rows)
    for t, row in enumerate(rows):
        truths = completions(counts, f, row)
        assert found.settled[t] == (max(truths) - min(truths) <= 2 * tolerance)
        assert found.low[t] <= min(truths) <= max(truths) <= found.high[t]
        assert not found.settled[t] or max(abs(found.value[t] - v) for v in truths) <= tolerance


@pytest.mark.parametrize("settings", [{}, {"n": 2}, {"side": ["X2"]}, {"tolerance": 0.5}])
def test_an_absent_source_is_the_class_of_all_values(settings):
    counts, f = np.ones((4, 3, 3)), np.indices((4, 3, 3)).max(axis=0)
    book, rows = ewcg.design(table_problem(counts, f), **QUICK, **settings), np.argwhere(counts)
    found = enclosed(book, rows, absent=["X1"])
    for t, (a, _, c) in enumerate(rows):
        low, high = max(a, c), max(a, c, 2)
        if "tolerance" in settings:
            assert not found.settled[t] or high - 0.5 <= found.value[t] <= low + 0.5
        else:
            assert found.settled[t] == (low == high)
        assert found.low[t] <= low <= high <= found.high[t]
    with pytest.raises(ewcg.DecodeError, match=r"no message from source X1.*--absent"):
        book.decode([book.encode("X0", rows[:, 0])], columns_of(rows) if book.side else None)


@pytest.mark.parametrize("scheme", ["coloring", "auto"])
def test_readings_beyond_the_range_settle_what_they_can(scheme):
    sources = {name: {"min": 0, "max": 9, "overflow": True} for name in ("X0", "X1")}
    problem = ewcg.Problem(sources, "X0 + X1 > 12", samples=columns_of([(1, 2), (30, -4)]))
    rows = [(50, 3), (50, 2), (-7, 9), (-7, 99), (10, 10), (6, 6)]
    f = round_trip(ewcg.design(problem, scheme=scheme), columns_of(rows))
    assert f.tolist() == [True, None, False, None, True, False]


@pytest.mark.parametrize("x", [[1, 0, 0], [1, None, 0]])
def test_design_points_to_gaps_only_where_they_would_settle_more_rows(x):
    def notes(function, **keys):
        problem = ewcg.Problem(
            {"X": [0, 1], "Y": [0, 1]}, function, samples={"X": x, "Y": [0, 1, 1]}, **keys
        )
        return " ".join(ewcg.design(problem, **QUICK).to_dict()["notes"])

    assert "`gaps`" in notes("X or Y", missing=["X"])
    assert notes("X + Y", missing=["X"]) == notes("X or Y", gaps=["X"]) == ""


@pytest.mark.parametrize("shift", [0, 2])
def test_run_judges_a_row_with_a_gap_by_its_completions_and_not_by_loose_bounds(shift, monkeypatch):
    """With 0 and 1 known, the count is 1 or 2, but bounds from the formula also allow 0."""
    sources = {"g": {"columns": ["a", "b", "c"], "min": 0, "max": 3}}
    rows = {"a": [0, 3] * 5, "b": [1, 2] * 5, "c": [None, 1] * 5}
    problem = ewcg.Problem(sources, "count(g > mean(g))", samples=rows, gaps=["c"], tolerance=0.5)
    outputs = MessageDecoding.outputs

    def shifted(*arguments):
        for slots, found in outputs(*arguments):
            yield slots, {"f": replace(found["f"], value=found["f"].value + shift)}

    monkeypatch.setattr(MessageDecoding, "outputs", shifted)
    result = ewcg.run(problem, holdout=0, **QUICK)
    assert (result.unsettled, result.measured_error) == (0, shift / 2)
    assert shift or result.max_deviation == 0.5
