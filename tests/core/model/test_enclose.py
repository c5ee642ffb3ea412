"""Enclosures of random formulas against every reading of small boxes."""

import itertools
import random
import re
from fractions import Fraction

import numpy as np
import pytest

from ewcg import InputError
from ewcg.model.alphabet import make_alphabet
from ewcg.model.formula import Formula
from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.formula.enclosure import lowering
from ewcg.solvers.formula.expression.operations import BINARY, FUNCTIONS
from ewcg.solvers.formula.expression.reductions import REDUCTIONS

SPECS = [
    {"min": -3, "max": 3},
    {"min": 1, "max": 6},
    {"min": 0, "max": 4},
    {"min": -0.3, "max": 0.3, "step": 0.1},
    {"min": 0.25, "max": 1.5, "step": 0.25},
    {"min": 1, "max": 3, "overflow": True},
    {"min": 0.1, "max": 0.5, "step": 0.2, "overflow": True},
    {"min": 2**52, "max": 2**52 + 3},
    [3, -1, 0, 7, 2],
    [0.5, -2.5, 0.1, 1 / 3, 1e-3],
    [False, True],
    ["b", "", "a", "12"],
]
ODDS = [4, 4, 3, 4, 4, 1.5, 1, 0.3, 1, 1, 0.7, 0.4]
CONSTANTS = [
    "0",
    "1",
    "2",
    "2",
    "3",
    "5",
    "(-1)",
    "(-2)",
    "0.1",
    "0.2",
    "0.3",
    "0.5",
    "2.0",
    "1.5",
    "pi",
    "True",
] * 3 + ["'a'", "1e18"]
TOLERANCES = [Tolerance()] * 4 + [
    Tolerance(Fraction(amount), relative)
    for amount, relative in [("1/10", False), ("1/2", False), (2, False), ("1/5", True), (1, True)]
]
NAME_TESTS = ["== 'y'", "!= 'z'", "in ['x', 'z']", "not in ['y', 3]", "< 'z'", "> 1", "== x"]
GROUP = re.compile(r"\bg\b")
BEYOND = 2  # How many values past each end of a range the truth includes.


def reduced(rng, name, group):
    share = rng.choice(["0", "1", "0.5", "0.25", "0.9", "1 / 3", "pi / 4"])
    return f"{name}({group}, {share})" if REDUCTIONS[name].takes == "share" else f"{name}({group})"


def tree(rng, depth, names="xyz"):
    if depth == 0 or rng.random() < 0.08:
        return rng.choice(names) if rng.random() < 0.75 else rng.choice(CONSTANTS)
    a, b, c = (tree(rng, depth - 1, names) for _ in range(3))
    name = rng.choice([*FUNCTIONS, *["min", "max", "abs", "round", "floor", "sqrt"] * 4])
    count = rng.randint(FUNCTIONS[name].least, min(FUNCTIONS[name].most or 3, 3))
    u, v = rng.choices(["<", "<=", ">", ">=", "==", "!="], k=2)
    group = tree(rng, depth - 1, "gggx")
    group = group if GROUP.search(group) else "g"
    forms = {
        f"({a} {rng.choice('+-*+-*/')} {b})": 8,
        f"({a} {rng.choice(list(BINARY))} {b})": 3,
        f"({a} {rng.choice(['**', '//', '%'])} {rng.choice(CONSTANTS)})": 2,
        f"{name}({', '.join([a, b, c][:count])})": 5,
        f"({rng.choice(['-', '+', '~', 'not '])}{a})": 1,
        f"({a} {u} {b})": 2,
        f"({a} {u} {b} {v} {c})": 0.5,
        f"({a} {rng.choice(['and', 'or'])} {b})": 1,
        f"({a} if {b} {u} {c} else {tree(rng, 0, names)})": 1.5,
        f"({a} {rng.choice(['in', 'not in'])} [{', '.join([b, c][: rng.randint(0, 2)])}])": 0.5,
        reduced(rng, rng.choice(list(REDUCTIONS)), group): 3,
        f"({rng.choice(['argmax', 'argmin'])}({group}) {rng.choice(NAME_TESTS)})": 0.5,
        f"(max({group}) - min({group}))": 0.3,
    }
    return rng.choices(list(forms), list(forms.values()))[0]


def extended(spec):
    """Return the source with values in place of its overflow, and the index that each has."""
    if isinstance(spec, list) or not spec.get("overflow"):
        return spec, np.arange(len(make_alphabet("a", spec).values))
    step, size = spec.get("step", 1), len(make_alphabet("a", spec).values)
    ends = {
        "min": round(spec["min"] - BEYOND * step, 9),
        "max": round(spec["max"] + BEYOND * step, 9),
    }
    return spec | ends | {"overflow": False}, np.clip(
        np.arange(1 - BEYOND, size + BEYOND - 1), 0, size - 1
    )


def check(text, specs, tolerance, seed=0, members="yz"):
    def formula(specs):
        alphabets = [make_alphabet(name, spec) for name, spec in zip("xyz", specs, strict=True)]
        return Formula(text, alphabets, {"g": list(members)}, tolerance)

    wider, places = zip(*map(extended, specs), strict=True)
    f, truth = formula(specs), formula(wider)
    cells = np.array(list(itertools.product(*(range(len(p)) for p in places)))).T
    _, failed = truth._sources.attempt(truth.root, cells[truth._used])
    values = np.zeros(len(failed), dtype=object)
    values[~failed] = truth.listed(cells[:, ~failed]).tolist()
    cells = np.array([place[row] for place, row in zip(places, cells, strict=True)])
    rng, sizes = np.random.default_rng(seed), cells.max(axis=1, keepdims=True) + 1
    low = rng.integers(0, sizes, (3, 40))
    high = np.minimum(low + rng.choice([0, 0, 0, 1, 1, 2, 9], low.shape), sizes - 1)
    found, matters = f.enclose(low, high), f.matters(low, high)
    beyond = np.array([[a.overflow] for a in f.alphabets]) & ((low == 0) | (high == sizes - 1))
    known = rng.integers(low, high + 1)
    after = f.enclose(np.where(matters, known, low), np.where(matters, known, high))
    for k in range(low.shape[1]):
        inside = ((cells >= low[:, [k]]) & (cells <= high[:, [k]])).all(axis=0)
        where = (text, specs, tolerance, low[:, k], high[:, k])
        if failed[inside].any():
            assert not found.settled[k], where
            continue
        value = found.value.item(k)
        for each in set(zip(map(type, values[inside]), values[inside], strict=True)):
            kind, true = each
            if kind is not str:
                assert found.low[k] <= float(true) <= found.high[k], where
            if not found.settled[k]:
                continue
            if tolerance and kind in (int, float) and inside.sum() > 1:
                allowed = float(tolerance.amount) * (abs(true) if tolerance.relative else 1)
                assert abs(value - true) <= allowed + 1e-15 * (abs(true) + allowed), where
            else:
                assert value == (float(true) if tolerance and type(value) is float else true), where
                assert (type(value) is bool) == (kind is bool), where
        if not beyond[:, k].any():
            assert found.settled[k] or inside.sum() > 1, where
            assert after.settled[k], where
        assert not (found.settled[k] and matters[:, k].any()), where
    if not tolerance and not failed.any() and found.value.dtype != object:
        assert f.evaluate(low).dtype in (found.value.dtype, object), text
    ranged = ~(
        np.array([[a.overflow] for a in f.alphabets]) & ((cells == 0) | (cells == sizes - 1))
    )
    if (failed & ranged[truth._used].all(axis=0)).any():
        with pytest.raises(InputError, match="undefined at"):
            f.check_defined()
    else:
        f.check_defined()


def random_case(seed):
    rng = random.Random(seed)
    x, y, z = rng.choices(SPECS, ODDS, k=3)
    text = tree(rng, rng.randint(1, 3))
    members = rng.choice(["yz", "xyz"])
    if GROUP.search(text):
        x, z = y if members == "xyz" else x, y
    return text, [x, y, z], rng.choice(TOLERANCES), seed, members


@pytest.mark.parametrize("tables", [0, 1 << 20])
def test_random_formulas(tables, monkeypatch):
    monkeypatch.setattr(lowering, "_ALL_TABLES", tables)
    for seed in range(60):
        case = random_case(seed + tables)
        try:
            check(*case)
        except InputError as error:
            assert "group" in str(error) or "exponent" in str(error)


@pytest.mark.parametrize("name", sorted({*FUNCTIONS, *BINARY}))
def test_every_operation(name, monkeypatch):
    monkeypatch.setattr(lowering, "_ALL_TABLES", 0)
    operation = FUNCTIONS.get(name) or BINARY[name]
    arguments = ", ".join("xy"[: operation.most])
    text = f"{name}({arguments})" if name in FUNCTIONS else f"x {name} y"
    # Subtracting x makes a source occur twice, which tests the operation's slopes.
    check(f"{text} - x", [{"min": -2, "max": 6}, {"min": -2, "max": 3}, [0]], TOLERANCES[6])
    fine = {"min": -1.6, "max": 2, "step": 0.15}
    check(f"{text} - x", [fine, SPECS[3], [0]], TOLERANCES[4])


@pytest.mark.parametrize("name", REDUCTIONS)
def test_every_reduction(name):
    rng = random.Random(name)
    for spec, group in (SPECS[0], "g"), (SPECS[6], "g"), (SPECS[3], "sin(9 * g + x)"):
        text = reduced(rng, name, group) + " - y / 2" * (REDUCTIONS[name].takes != "names")
        check(text, [spec] * 3, rng.choice(TOLERANCES[3:7]), members="xyz")


@pytest.mark.parametrize("text", ["quantile(g, pi / 4)", "(argmin(g) != 'z') + 2 * z"])
@pytest.mark.parametrize("tolerance", TOLERANCES[3:5])
def test_the_members_that_matter_settle_a_rank(text, tolerance):
    for seed in range(3):
        check(text, [SPECS[3]] * 3, tolerance, seed, "xyz")
