"""The scheme `formula`, from design to decoded values."""

import itertools

import numpy as np
import pytest
from common import example, round_trip

import ewcg
from ewcg.solvers.formula.classes import digits
from ewcg.solvers.formula.classes.overlap import Overlap
from ewcg.solvers.formula.classes.windows import Windows


def walks(count, rows, top, step, seed=0):
    rng = np.random.default_rng(seed)
    paths = top / 2 + np.cumsum(rng.normal(0, step, (count, rows)), axis=1)
    return {f"s{i}": np.rint(np.clip(path, 0, top)) for i, path in enumerate(paths)}


def group(text, rows, top, **keys):
    return ewcg.Problem({"s": {"columns": "s*", "min": 0, "max": top}}, text, samples=rows, **keys)


def test_overlapping_classes_pay_on_a_slow_series_and_hold_for_any_readings():
    problem = group("mean(s)", walks(5, 3000, 999, 2), 999, tolerance=10)
    result = ewcg.run(problem)
    assert result.scheme == "formula" and result.measured_error == 0
    assert {source.status for source in result.sources.values()} == {"overlapping"}
    assert result.measured_rate < 0.6 * result.class_baseline_rate
    rng = np.random.default_rng(1)
    wild = np.hstack([rng.integers(0, 1000, (5, 2000)), rng.choice([0, 999], (5, 200))])
    decoded = round_trip(ewcg.design(problem), {f"s{i}": row for i, row in enumerate(wild)})
    assert 5 < np.abs(decoded - wild.mean(axis=0)).max() <= 10 + 1e-9


def test_the_search_finds_the_cheapest_path():
    windows, rng = Windows.even(0, 20, 3), np.random.default_rng(0)
    half = rng.integers(1, 50, 8)
    overlap = Overlap(windows, np.r_[half[::-1], 0, half])

    def cost(path):
        return overlap.costs[np.clip(np.diff(path), -8, 8) + 8].sum()

    for readings in rng.integers(0, 21, (10, 6)):
        holders = [np.flatnonzero((windows.low <= x) & (x <= windows.high)) for x in readings]
        path = overlap.path(readings)
        assert all(window in held for window, held in zip(path, holders, strict=True))
        assert cost(path) == min(map(cost, itertools.product(*holders)))


def test_values_that_cannot_merge_are_sent_whole_even_past_a_coders_alphabet():
    top = 2**21
    problem = group("sum(s)", walks(2, 400, top, 3000), top)
    book = ewcg.design(problem)
    assert "Nothing was found to merge for s0, s1" in str(book)
    wild = np.random.default_rng(0).choice([0, 1, 2**15, 2**16 - 1, 2**16, 777_777, top], (2, 300))
    assert (round_trip(book, {"s0": wild[0], "s1": wild[1]}) == wild.sum(axis=0)).all()


def test_the_digits_are_those_of_the_format():
    sizes, symbols = digits.sizes(200_000), np.array([70_000, 65_535, 199_999, 0])
    low, high = digits.split(symbols, sizes)
    assert sizes == [65_536, 4] and low.tolist() == [4464, 65_535, 3391, 0]
    assert high.tolist() == [1, 0, 2, 1]
    assert digits.join([low, high], sizes).tolist() == symbols.tolist()


def test_like_sources_share_a_coder(tmp_path):
    sizes = []
    for count in (4, 64):
        ewcg.design(group("max(s) // 9", walks(count, 200, 9999, 20), 9999)).save(tmp_path / "b")
        sizes.append((tmp_path / "b").stat().st_size)
    assert sizes[1] < 3 * sizes[0]


def test_side_information_takes_none_of_the_tolerance():
    rows = walks(2, 500, 9999, 200)
    alone, helped = (
        ewcg.run(group("s0 - s1", rows, 9999, tolerance=10), side=side) for side in ([], ["s1"])
    )
    assert helped.measured_error == 0
    assert helped.sources["s0"].colors in (477, 478) and alone.sources["s0"].colors > 900


def test_it_has_the_colors_of_the_table_on_a_full_support():
    by_table, by_formula = (ewcg.run(example("wind-chill"), scheme=s) for s in ("auto", "formula"))
    assert by_table.scheme == "coloring"
    for name, source in by_formula.sources.items():
        assert (source.colors, source.status) == (by_table.sources[name].colors, "optimal")
    assert by_formula.measured_rate < 1.01 * by_table.measured_rate


def test_an_undefined_formula_is_refused_with_its_readings():
    with pytest.raises(ewcg.InputError, match="undefined at s0 = 77777"):
        ewcg.design(group("s1 / (s0 - 77777)", walks(2, 50, 99999, 1), 99999))


def test_auto_nears_the_limit_of_three_values_with_a_tolerance():
    problem = ewcg.Problem({"X": [1, 2, 3], "Y": [0]}, "X", counts=[[1]] * 3, tolerance=0.5)
    result = ewcg.run(problem, side=["Y"], samples=30_000)
    assert result.measured_error == 0 and result.measured_rate < 2 / 3 + 0.04
