import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from common import DATA, round_trip

import ewcg

BITS = {"X": [0, 1], "Y": [0, 1]}
EVEN = [[0.25, 0.25], [0.25, 0.25]]
SOURCES = "[sources]\nX = [0, 1]\nY = [0, 1]\n"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pmf": [[0.5, 0.25], [0.25]]}, r"`pmf`\[1\] is ragged"),
        ({"pmf": [0.5, 0.5]}, "must be a list"),
        ({"pmf": [[[0.5], [0]], [[0.5], [0]]]}, "nested deeper"),
        ({"pmf": np.ones((2, 3)) / 6}, r"shape \(2, 3\)"),
        ({"pmf": [[0.75, -0.25], [0.25, 0.25]]}, "negative at X = 0, Y = 1"),
        ({"pmf": [[0.5, math.nan], [0.25, 0.25]]}, "not finite"),
        ({"pmf": [[0.5, "a"], [0.25, 0.25]]}, "'a' at X = 0, Y = 1"),
        ({"pmf": [[1, 1], [1, 1]]}, "sums to 4.*counts"),
        ({"counts": [[0, 0], [0, 0]]}, "positive"),
        ({"pmf": EVEN, "counts": EVEN}, "exactly one"),
        ({"pmf": EVEN, "side": ["y"]}, "Did you mean 'Y'"),
        ({"pmf": EVEN, "side": ["X", "Y"]}, "nothing to send"),
        ({"pmf": EVEN, "support": "X <= Y"}, "X = 1, Y = 0, which `support` rules out"),
        ({"pmf": EVEN, "support": "X + Y"}, "true-or-false"),
        ({"pmf": EVEN, "function": "X / Y"}, "undefined at X = 0, Y = 0"),
        ({"pmf": EVEN, "function": "(X + 9) ** (Y * 99)"}, "undefined at X = 0, Y = 1"),
        ({"pmf": EVEN, "function": lambda x, y: 1 / (x - 1)}, "X = 1, Y = 0: ZeroDivisionError"),
        ({"pmf": EVEN, "function": lambda x, y: 2 ** (70 * y)}, "Y = 1: the result overflows"),
        ({"pmf": EVEN, "function": lambda x, y: max(x) + y}, "X = 0, Y = 0: TypeError"),
        ({"pmf": EVEN, "function": [[0, 1], [math.nan, 1]]}, "X = 1, Y = 0"),
        ({"pmf": EVEN, "sources": {"X": [0, 0], "Y": [0, 1]}}, "twice"),
        ({"pmf": EVEN, "sources": {"X": [0, "a"], "Y": [0, 1]}}, "all numbers"),
        ({"pmf": EVEN, "sources": {"X": {"min": 0, "mx": 1}, "Y": [0, 1]}}, "Did you mean 'max'"),
        ({"pmf": EVEN, "sources": {"X": "observed", "Y": [0, 1]}}, "needs `samples`"),
        ({"pmf": [], "sources": {}}, "at least one"),
        ({"samples": {"X": [0, 2], "Y": [0, 1]}}, "row 2: X = 2"),
        ({"samples": {"X": [0, 1], "Y": [0, 0]}, "support": "X <= Y"}, "row 2: `support`"),
        ({"samples": {"X": [], "Y": []}}, "no rows"),
    ],
)
def test_a_mistake_says_what_to_change(keys, message):
    with pytest.raises(ewcg.InputError, match=message):
        ewcg.Problem(**{"sources": BITS, "function": "X + Y", **keys})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'functon = "X"\npmf = {EVEN}\n{SOURCES}', "Did you mean 'function'"),
        (f'pmf = {EVEN}\n{SOURCES}function = "X"', "`function` stands inside"),
        (f'function = "X"\npmf = {EVEN}\n{SOURCES}side = ["Y"]', "`side` stands inside"),
        (f"function = “X”\npmf = {EVEN}\n{SOURCES}", "typographic quotes"),
        (f'function = "X"\npmf = [[.5, 0], [0, .5]]\n{SOURCES}', "0.5"),
        (f'function = "X"\nsamples = "gone.csv"\n{SOURCES}', "gone.csv"),
        (
            f'function = "X"\npmf = {EVEN}\n{SOURCES}[pipeline]\ncodr = "ans"',
            "Did you mean 'coder'",
        ),
        (f'function = "X"\npmf = {EVEN}\n{SOURCES}[pipeline]\ncoder = "hufman"', "'huffman'"),
        (f'function = "X"\npmf = {EVEN}\n{SOURCES}[pipeline.search]\nefort = 1', "'effort'"),
        (f'function = "X"\npmf = {EVEN}\n{SOURCES}[pipeline]\nb = 1.5', "whole number"),
    ],
)
def test_a_mistake_in_a_file_says_what_to_change(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(text, encoding="utf-8")
    with pytest.raises(ewcg.InputError, match=message):
        ewcg.design(tmp_path / "p.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_sets_defaults_that_arguments_override(tmp_path, encoding):
    settings = '[pipeline]\ncolorer = "greedy"\nb = 2\ngreedy.strategy = "largest-first"\n'
    text = f'function = "X"\npmf = {EVEN}\n{SOURCES}{settings}'
    (tmp_path / "p.toml").write_text(text, encoding=encoding, newline="\r\n")
    pipeline = ewcg.design(tmp_path / "p.toml", b=3).to_dict()["pipeline"]
    assert (pipeline["colorer"], pipeline["b"]) == ("greedy", 3)
    assert pipeline["options"] == {"greedy.strategy": "largest-first"}


@pytest.mark.parametrize(
    "function",
    [
        "max(X, Y) - 1",
        lambda x, y: max(x, y) - 1,
        lambda x, y: np.maximum(x, y) - 1,
        lambda x, y: (x | y).astype(int) - 1,
        [[-1, 0], [0, 0]],
        np.array([[-1, 0], [0, 0]]),
    ],
)
def test_every_form_of_a_function_means_the_same(function):
    book = ewcg.design(ewcg.Problem(BITS, function, pmf=EVEN))
    assert round_trip(book, {"X": [0, 0, 1, 1], "Y": [0, 1, 0, 1]}).tolist() == [-1, 0, 0, 0]


def test_masses_that_nearly_sum_to_one_are_normalized():
    problem = ewcg.Problem({"X": [0, 1, 2], "Y": [0]}, "X", pmf=[[0.15], [0.69], [0.15]])
    assert ewcg.graph(problem, "X").graph.masses == pytest.approx(np.array([15, 69, 15]) / 99)
    large = np.random.default_rng(0).random((300, 300)).astype(np.float32)
    ewcg.Problem({"X": range(300), "Y": range(300)}, "X", pmf=large / large.sum())


def test_f_may_be_undefined_off_the_support():
    problem = ewcg.Problem(BITS, "X / Y", pmf=[[0, 0.5], [0, 0.5]])
    assert round_trip(ewcg.design(problem), {"X": [0, 1], "Y": [1, 1]}).tolist() == [0.0, 1.0]


def test_readings_are_rounded_to_the_grid():
    sources = {"X": {"min": 0, "max": 1, "step": 0.1}, "Y": [0]}
    book = ewcg.design(ewcg.Problem(sources, "X", counts=np.ones((11, 1))))
    readings = {"X": [-0.04, 0.26, 0.35, 0.649, 1.04], "Y": [0] * 5}
    assert round_trip(book, readings).tolist() == [0.0, 0.3, 0.4, 0.6, 1.0]
    with pytest.raises(ewcg.InputError, match="row 2"):
        book.encode("X", [0.5, 1.06])


def test_halves_round_up_on_a_fine_grid_far_from_zero():
    sources = {"X": {"min": 40.7, "max": 40.7005, "step": 1e-6}, "Y": [0]}
    problem = ewcg.Problem(sources, "X", counts=np.ones((501, 1)))
    readings = {"X": [float(f"40.700{k:03}5") for k in range(500)], "Y": [0] * 500}
    decoded = round_trip(ewcg.design(problem, coder="ans"), readings)
    assert tuple(decoded) == problem.sources["X"][1:]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("X\tZ\n1.500\t0,5\n2\t0,25\n", "--decimal"), ("X,\n1,5\n2,5\n", "2 fields")],
)
def test_a_table_that_reads_two_ways_is_refused(tmp_path, text, cause):
    sources = {"X": {"min": 0, "max": 2000, "step": 100}, "Y": [0]}
    book = ewcg.design(ewcg.Problem(sources, "X", counts=np.ones((21, 1))), coder="ans")
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(ewcg.InputError, match=cause):
        book.encode("X", tmp_path / "d.csv")


def test_a_formula_without_a_saved_value_is_not_a_missing_reading(tmp_path):
    book = ewcg.design(ewcg.Problem(BITS, "X", pmf=EVEN, missing=["X"]))
    workbook = openpyxl.Workbook()
    for row in (["X", "Y"], [1, 0], [None, 0], [0, 0]):
        workbook.active.append(row)
    workbook.save(tmp_path / "d.xlsx")
    assert round_trip(book, tmp_path / "d.xlsx").tolist() == [1, None, 0]
    workbook.active["A3"] = "=1-1"
    workbook.save(tmp_path / "d.xlsx")
    with pytest.raises(ewcg.InputError, match="A3 has no saved value"):
        book.encode("X", tmp_path / "d.xlsx")


def test_text_sources_with_any_name_and_mixed_results():
    frame = pd.DataFrame({"sky (am)": ["sun", "rain", "sun"], "if": [1, 2, 2]})
    function = "`sky (am)` if `if` == 1 else `sky (am)` == 'sun'"
    problem = ewcg.Problem({"sky (am)": "observed", "if": "observed"}, function, samples=frame)
    assert problem.sources == {"sky (am)": ("rain", "sun"), "if": (1, 2)}
    assert round_trip(ewcg.design(problem), frame).tolist() == ["sun", False, True]


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("side", [[], ["Y"]])
def test_f_is_missing_where_a_declared_reading_is(n, side):
    problem = ewcg.Problem(BITS, "X + Y", pmf=EVEN, missing=["X", "Y"], side=side)
    readings = {"X": [1, None, 0, None, 1], "Y": [1, 1, math.nan, None, 0]}
    assert round_trip(ewcg.design(problem, n=n), readings).tolist() == [2, None, None, None, 1]


def test_a_missing_reading_is_an_error_by_default():
    with pytest.raises(ewcg.InputError, match="row 2: X has no reading"):
        ewcg.design(ewcg.Problem(BITS, "X + Y", pmf=EVEN)).encode("X", [1, None])


def test_an_observed_support_warns_and_run_counts_the_unseen_rows():
    frame = pd.read_csv(DATA / "airports.csv")
    sources = {"JFK": "observed", "LGA": "observed"}
    with pytest.warns(ewcg.EwcgWarning, match="unseen"):
        problem = ewcg.Problem(sources, "JFK > LGA", samples=frame, support="observed")
    pairs = list(zip(frame.JFK, frame.LGA, strict=True))
    seen = set(pairs[:4347])
    unseen = sum(pair not in seen for pair in pairs[4347:])
    result = ewcg.run(problem, colorer="greedy", coder="ans")
    assert (result.off_support, result.measured_error) == (unseen, unseen / 4347)


def test_many_sources_are_stored_sparsely():
    rows = np.random.default_rng(1).integers(0, 50, (40, 16))
    columns = {f"s{k}": rows[:, k] for k in range(16)}
    sources = {name: {"min": 0, "max": 49} for name in columns}
    with pytest.warns(ewcg.EwcgWarning):
        problem = ewcg.Problem(sources, " + ".join(sources), samples=columns, support="observed")
    book = ewcg.design(problem, colorer="greedy", coder="ans")
    assert round_trip(book, columns).tolist() == rows.sum(axis=1).tolist()


WIDE = {"s1": [1, 7], "s2": [5, None], "s10": [3, 9], "limit": [4, 4], "other": [0, 0]}
GROUP = {"columns": "s*", "min": 0, "max": 9}


def test_a_group_is_a_source_for_each_column():
    sources = {"s": GROUP, "limit": {"min": 0, "max": 9}}
    problem = ewcg.Problem(sources, "count(s > limit) >= 2", samples=WIDE, gaps="s", side="limit")
    assert list(problem.sources) == ["s1", "s2", "s10", "limit"]
    assert round_trip(ewcg.design(problem), WIDE).tolist() == [False, True]
    assert ewcg.Problem(sources, "limit", samples=WIDE, gaps="s2", side="s").side == (
        "s1",
        "s2",
        "s10",
    )


def test_a_pattern_leaves_out_the_columns_that_are_sources_of_their_own():
    sources = {"all_": {**GROUP, "columns": "*"}, "limit": [4]}
    problem = ewcg.Problem(sources, "max(all_) > limit", samples=WIDE, missing="all_")
    assert list(problem.sources) == ["s1", "s2", "s10", "other", "limit"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sources": {"s": {**GROUP, "columns": "t*"}}}, "no column matches 't\\*'.*s1, s2"),
        ({"sources": {"s": {**GROUP, "columns": []}}}, "a list of names"),
        ({"sources": {"s": GROUP, "t": {**GROUP, "columns": ["s1"]}}}, "'s1' is named twice"),
        ({"sources": {"s1": GROUP}}, "has the name of a column"),
        ({"samples": None, "pmf": [1]}, "needs `samples`"),
        ({"missing": ["s2"]}, "s2 is in both"),
        ({"gaps": []}, "row 2: s2 has no reading.*gaps"),
        ({"tolerance": -1}, "not negative"),
        ({"tolerance": "100%"}, "below 100"),
        ({"tolerance": True}, "must be a number"),
        ({"sources": {"s": {**GROUP, "overflow": 1}}}, "true or false"),
        ({"sources": {"s": {**GROUP, "overflow": True}}, "function": max}, "an expression"),
        ({"sources": {"s": {**GROUP, "max": 999}}, "function": max}, "as an expression"),
    ],
)
def test_a_mistake_in_a_group_or_a_tolerance_says_what_to_change(keys, message):
    given = {"sources": {"s": GROUP}, "function": "max(s)", "samples": WIDE, "gaps": ["s"]}
    with pytest.raises(ewcg.InputError, match=message):
        ewcg.Problem(**{**given, **keys})
