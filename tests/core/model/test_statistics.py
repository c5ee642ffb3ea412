"""`std`, `quantile`, `argmax` and `argmin` against NumPy: values, bounds and whole designs."""

import itertools
import pickle

import numpy as np
import pytest
from scipy.optimize import minimize

import ewcg
from ewcg.model.alphabet import make_alphabet
from ewcg.model.formula import Formula
from ewcg.pipeline.classes import classes_of

GRID = {"min": -2, "max": 5, "step": 0.25}


def names_of(count):
    return [f"s{k}" for k in range(count)]


def formula(text, count):
    names = names_of(count)
    return Formula(text, [make_alphabet(name, GRID) for name in names], {"g": names})


def value(indices):
    return -2 + 0.25 * indices


def named(places):
    return np.array(names_of(1 + places.max()), dtype=object)[places]


ORACLES = {
    "std(g)": lambda x: x.std(axis=0),
    "std(exp(g))": lambda x: np.exp(x).std(axis=0),
    "std(int(g))": lambda x: np.trunc(x).std(axis=0),
    **{f"quantile(g, {q})": lambda x, q=q: np.quantile(x, q, axis=0) for q in (0, 0.1, 0.5, 1)},
    "quantile(sin(g), 2 / 3)": lambda x: np.quantile(np.sin(x), 2 / 3, axis=0),
    "argmax(g)": lambda x: named(x.argmax(axis=0)),
    "argmin(g)": lambda x: named(x.argmin(axis=0)),
    "argmax(abs(g - 1))": lambda x: named(abs(x - 1).argmax(axis=0)),
    "argmin(g > 2) in ['s0', 's2']": lambda x: np.isin((x > 2).argmin(axis=0), [0, 2]),
    "'s1' != argmax(g)": lambda x: x.argmax(axis=0) != 1,
}


@pytest.mark.parametrize("text", ORACLES)
def test_values_are_those_of_numpy(text):
    for count in (3, 40) if "'" in text else (1, 2, 5, 40):
        readings = np.random.default_rng(count).integers(0, 29, (count, 200))
        function = pickle.loads(pickle.dumps(formula(text, count)))
        truth = ORACLES[text](value(readings)).tolist()
        assert function.evaluate(readings).tolist() == pytest.approx(truth, abs=1e-12)


def test_decimals_stay_exact():
    f = formula("quantile(g, 0.1) == 0.1 and std(g + 1e9) == 0.5", 2)
    assert f.evaluate(np.array([[8], [12]])).tolist() == [True]


@pytest.mark.parametrize("text", [text for text in ORACLES if not text.startswith("std")])
def test_bounds_are_exact(text):
    rng, function = np.random.default_rng(0), formula(text, 5)
    low = rng.integers(10, 18, (5, 60))
    high = low + rng.integers(0, 3, low.shape)
    found = function.enclose(low, high)
    for k in range(low.shape[1]):
        cells = np.array(list(itertools.product(*map(range, low[:, k], high[:, k] + 1)))).T
        truth = ORACLES[text](value(cells))
        if text.startswith("quantile"):
            assert (found.low[k], found.high[k]) == pytest.approx((truth.min(), truth.max()))
        else:
            assert found.settled[k] == (len(set(truth)) == 1)
            assert not found.settled[k] or found.value[k] == truth[0]


@pytest.mark.parametrize("count", [2, 3, 6, 7, 10])
def test_bounds_on_the_deviation_hold_and_are_tight(count):
    rng = np.random.default_rng(count)
    low = rng.integers(0, rng.choice([2, 17], 25), (count, 25))
    high = low + rng.choice([0, 1, 2, 12], low.shape)
    found = formula("std(g)", count).enclose(low, high)
    for k in range(low.shape[1]):
        box = np.stack([value(low[:, k]), value(high[:, k])], axis=1)
        most = np.array(list(itertools.product(*box))).std(axis=1).max()
        best = minimize(np.var, box.mean(axis=1), bounds=box, tol=1e-14)
        assert np.std(best.x) - 1e-4 <= found.low[k] <= np.std(best.x) + 1e-12
        excess = 1 if count <= 6 else np.sqrt(count / (count - 1))
        assert most - 1e-12 <= found.high[k] <= most * excess + 1e-9
        assert found.high[k] - found.low[k] <= np.sqrt(np.mean(np.diff(box) ** 2)) + 1e-9


def problem_of(text, count, rows=300, **keys):
    steps = np.random.default_rng(1).integers(-40, 41, (count, rows))
    log = np.abs(1000 + steps.cumsum(axis=1)) % 2000 / 100
    sources = {"g": {"columns": names_of(count), "min": 0, "max": 20, "step": 0.01}}
    data = dict(zip(names_of(count), log, strict=True))
    return ewcg.Problem(sources, text, samples=data, **keys), data, log


@pytest.mark.parametrize(("text", "width"), [("std(g)", 50), ("quantile(g, 0.1)", 51)])
def test_each_member_gets_classes_twice_as_wide_as_the_tolerance(text, width):
    statement = problem_of(text, 8, tolerance=0.25)[0]._statement
    found = classes_of(statement, statement.readings)
    assert {int(np.median(np.diff(c.starts))) for c in found.classes.values()} <= {width, 51}


def test_a_threshold_on_a_quantile_that_is_a_member_needs_two_classes():
    statement = problem_of("quantile(g, 0.75) > 12", 9)[0]._statement
    assert {c.count for c in classes_of(statement, statement.readings).classes.values()} == {2}


@pytest.mark.parametrize(
    ("text", "tolerance"), [("std(g)", 0.25), ("quantile(g, 0.1)", 0.25), ("argmax(g)", 0)]
)
def test_a_design_decodes_new_readings(text, tolerance):
    problem, data, _ = problem_of(text, 8, tolerance=tolerance)
    book = ewcg.design(problem, coder="huffman")
    log = np.random.default_rng(2).integers(0, 2001, (8, 500)) / 100
    data = dict(zip(data, log, strict=True))
    f = book.decode([book.encode(name, data) for name in data])
    assert f.tolist() == pytest.approx(ORACLES[text](log).tolist(), abs=tolerance + 1e-9)


@pytest.mark.parametrize(
    "arguments", ["g", "g, 90", "g, -0.1", "g, s0", "g, 'a'", "g, 1 / 0", "s0, 0.5", "g, 0, 1", ""]
)
def test_a_quantile_needs_a_group_and_a_constant_share(arguments):
    with pytest.raises(ewcg.InputError, match="a group of sources and a constant from 0 to 1"):
        formula(f"quantile({arguments})", 3)


@pytest.mark.parametrize("text", ["std(s0)", "argmax(s0, s1)", "argmin(g, 1)"])
def test_the_others_take_one_group(text):
    with pytest.raises(ewcg.InputError, match="one argument, which holds a group"):
        formula(text, 3)


@pytest.mark.parametrize("text", ["argmax(g) == 'S1'", "argmin(g) not in ['s0', 'S1']"])
def test_a_misspelled_member_is_refused(text):
    with pytest.raises(ewcg.InputError, match=r"member of the group in arg.*S1"):
        formula(text, 3)
