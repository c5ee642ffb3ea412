"""Groups, exact decimals, and the boxes that must come out settled."""

import pickle
import statistics
from fractions import Fraction

import numpy as np
import pytest

from ewcg import InputError, Problem
from ewcg.model.alphabet import make_alphabet
from ewcg.model.expression import Expression
from ewcg.model.formula import Formula
from ewcg.solvers.boxes import Tolerance

WHOLE, TENTHS = {"min": 0, "max": 999}, {"min": 0, "max": 100, "step": 0.1}
HUGE, OPEN = {"min": 0, "max": 2**30}, {"min": 0, "max": 9, "overflow": True}
TERM = "(log(y/100) + 17.62*x/(243.12 + x))"
DEW_POINT = f"243.12 * {TERM} / (17.62 - {TERM})"
WIND_CHILL = "35.74 + 0.6215*x - 35.75*y**0.16 + 0.4275*x*y**0.16"


def formula(text, spec, tolerance="0", names="xyz"):
    alphabets = [make_alphabet(name, spec) for name in names]
    relative = tolerance.endswith("%")
    amount = Fraction(tolerance.rstrip("%")) / (100 if relative else 1)
    return Formula(text, alphabets, {"g": list(names)}, Tolerance(amount, relative))


def box(*sides):
    sides = [side if isinstance(side, tuple) else (side, side) for side in (*sides, 0, 0)[:3]]
    return np.array(sides, dtype=np.int32).T[:, :, None]


@pytest.mark.parametrize("width", [1, 2, 5, 6])
def test_reductions(width):
    rows = np.random.default_rng(width).integers(0, 5, (width, 30))
    truths = {
        "sum(g)": sum,
        "mean(g)": statistics.mean,
        "median(g)": statistics.median,
        "max(g) - min(g)": lambda g: max(g) - min(g),
        "count(g > mean(g))": lambda g: sum(v > statistics.mean(g) for v in g),
        "any(g > 0.3)": lambda g: max(g) > Fraction("0.3"),
        "all(g)": all,
        "sum(min(g, a) * g)": lambda g: sum(min(v, g[0]) * v for v in g),
        "sum(1 / g) if all(g) else 0": lambda g: sum(1 / v for v in g) if all(g) else 0,
    }
    for text, truth in truths.items():
        expected = [float(truth([Fraction(v, 10) for v in row])) for row in rows.T.tolist()]
        assert formula(text, TENTHS, names="abcdef"[:width]).evaluate(rows).tolist() == expected


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("g > 3", "g is a group"),
        ("max(g, 1)", "Reduce them"),
        ("sum(g + h)", "have 2 and 3 members"),
        ("sum(max(g, h))", "have 2 and 3 members"),
        ("mean(x)", "holds a group"),
        ("sum(g, g)", "one argument"),
        ("max(max(g))", "holds a group"),
        ("mean + 1", "needs arguments"),
    ],
)
def test_mistakes_with_groups(text, advice):
    with pytest.raises(InputError, match=advice):
        Expression(text, "xyz", {"g": "xyz", "h": "xy"})


def test_decimals_are_exact_in_tables_and_supports():
    grid = {"min": 0, "max": 0.3, "step": 0.1}
    sources, counts = {"X": grid, "Y": [0, 0.1, 0.2, 0.3]}, np.tril(np.ones((4, 4)), -1)
    table = Problem(sources, "X + Y", counts=counts, support="X - Y >= 0.1")._statement.instance
    assert table.values.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5] and len(table.outcomes) == 6


@pytest.mark.parametrize(
    ("text", "spec", "tolerance", "sides", "value", "wider"),
    [
        ("mean(g) > 150", WHOLE, "0", [(0, 149), (0, 150), (9, 151)], False, 0),
        ("x * y > 7", TENTHS, "0", [(1, 28), (0, 25)], False, 0),
        ("x / y > 0.1", TENTHS, "0", [(1, 3), (30, 50)], False, 0),
        ("x - y >= 0.1", TENTHS, "0", [(3, 9), (0, 2)], True, 1),
        ("hypot(x, y) <= 50", TENTHS, "0", [(0, 300), (0, 400)], True, 0),
        ("count(g > 150) >= 2", WHOLE, "0", [(0, 150), (0, 150), (0, 999)], False, 0),
        ("min(g)", TENTHS, "2", [(1, 41), (1, 1000), (42, 1000)], 2.1, 0),
        ("mean(g)", WHOLE, "5", [(0, 10), (10, 20), (20, 30)], 15, 0),
        ("median(g)", WHOLE, "1", [(0, 5), (7, 9), (20, 999)], 8, 1),
        ("x", WHOLE, "1%", [(99, 101)], 99.99, 0),
        ("max(g) - min(g)", WHOLE, "2", [(0, 8), 4, 4], 2, 0),
        ("max(x, y) - min(y, x)", WHOLE, "2", [(0, 8), 4], 2, 0),
        ("x*x - x", TENTHS, "0.125", [(0, 10)], -0.125, 0),
        ("x*x - 1000*x < 1", HUGE, "0", [(0, 1000)], True, 0),
        ("x*y - x - y", HUGE, "4", [(2, 4), (2, 4)], 4, 0),
        ("(x + y) - x", HUGE, "0", [(0, 2**30), 7], 7, 1),
        ("x // 256 + y", HUGE, "0", [(2**24, 2**24 + 255), 1], 2**16 + 1, 0),
        ("(x ^ y) >> 4", HUGE, "0", [(16, 31), (32, 47)], 3, 0),
        ("(2 * x) % 2 + (y in [1, 2, 3])", WHOLE, "0", [(0, 999), (1, 3)], 1, 1),
        ("'hot' if x > 5 else 'hot' if y < 3 else 0", WHOLE, "0", [(0, 9), (0, 2)], "hot", 1),
        ("x < 'c' and y == 'a'", ["b", "a", "c"], "0", [(0, 1), 1], True, 0),
        ("x > 8 and y < 9", OPEN, "0", [(10, 11), (0, 9)], True, 1),
        ("x * (y > 0)", OPEN, "0", [11, (0, 1)], 0, 1),
        ("sqrt(x // 10) + y", WHOLE, "0", [(40, 49), 1], 3, 0),
    ],
)
def test_a_box_is_settled_until_it_grows(text, spec, tolerance, sides, value, wider):
    f, (low, high) = formula(text, spec, tolerance), box(*sides)
    found = pickle.loads(pickle.dumps(f)).enclose(low, high)
    assert found.settled[0] and found.value[0] == value
    high[wider] += 1
    assert not f.enclose(low, high).settled[0]


@pytest.mark.parametrize(
    ("text", "tolerance"), [(DEW_POINT, "0.5"), (WIND_CHILL, "1"), (f"{WIND_CHILL} < 20", "0")]
)
def test_repeated_sources_lose_nothing(text, tolerance):
    f, rng = (
        formula(text, {"min": 1, "max": 100, "step": 0.001}, tolerance),
        np.random.default_rng(0),
    )
    low = rng.integers(0, 90_000, (3, 2000))
    high = low + rng.integers(0, 2000 if f.tolerance else 9000, low.shape)
    # Each formula is monotone in each source here, so the corners hold the extremes.
    corners = [f.evaluate(np.array([x[0], y[1], x[2]])) for x in (low, high) for y in (low, high)]
    expected = np.ptp(np.array(corners, dtype=float), axis=0) <= 2 * float(tolerance)
    assert 0.05 < expected.mean() < 0.95
    assert np.array_equal(f.enclose(low, high).settled, expected)


@pytest.mark.parametrize(
    ("text", "tolerance", "sides", "expected"),
    [
        ("max(g)", "0", [(5, 9), (0, 5), (0, 6)], "xz"),
        ("max(g)", "2", [(5, 20), (0, 9), (0, 10)], "xz"),
        ("min(x, y, z)", "0", [(5, 9), (9, 12), (8, 12)], "xz"),
        ("max(g) > 15", "0", [(5, 20), (0, 15), (0, 16)], "xz"),
        ("max(g) // 5", "0", [(5, 20), (0, 9), (0, 10)], "xz"),
        ("count(g > 5) >= 2", "0", [(0, 9), (6, 9), (0, 5)], "x"),
        ("median(g)", "0", [(0, 3), (4, 9), (8, 12)], "yz"),
        ("max(g) - min(g)", "0", [(0, 3), (4, 6), (8, 12)], "xz"),
        ("y if x > 5 else z", "0", [(6, 9), (0, 9), (0, 9)], "y"),
        ("x + y", "2", [(0, 1), (0, 9), (0, 9)], "y"),
    ],
)
def test_what_matters(text, tolerance, sides, expected):
    needed = formula(text, WHOLE, tolerance).matters(*box(*sides))
    assert needed[:, 0].tolist() == [name in expected for name in "xyz"]


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("z + 1 / (x - 123456789)", "x = 123456789"),
        ("log((x - 77777)**2 + (y - 5)**2)", "x = 77777, y = 5"),
        ("sum(1 / (g - 4321))", "= 4321"),
        ("x * y * z", "64 bits"),
    ],
)
def test_faults_are_found_in_large_ranges(text, readings):
    with pytest.raises(InputError, match=readings):
        formula(text, HUGE).check_defined()


def test_many_rows_come_back_in_order():
    f, rng = formula("x*y - x", WHOLE, "3"), np.random.default_rng(0)
    low = rng.integers(0, 5, (3, 140_000))
    high = low + rng.integers(0, 3, low.shape)
    found, some = f.enclose(low, high), rng.integers(0, 140_000, 200)
    alone = f.enclose(low[:, some], high[:, some])
    assert np.array_equal(found.settled[some], alone.settled) and 0 < alone.settled.mean() < 1
    assert np.array_equal(found.value[some][alone.settled], alone.value[alone.settled])
    assert not len(f.enclose(low[:, :0], high[:, :0]).value)
