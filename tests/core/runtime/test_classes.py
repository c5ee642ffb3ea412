"""Classes from the formula, against brute force on small grids."""

import itertools
import random
import time

import numpy as np
import pytest

import ewcg
from ewcg.pipeline.classes import classes_of
from ewcg.solvers.formula.classes import search
from ewcg.solvers.formula.enclosure.step_list import StepList

RANGES = [
    {"min": -4, "max": 5},
    {"min": 1, "max": 9},
    {"min": 0, "max": 2, "step": 0.25},
    {"min": -0.3, "max": 0.6, "step": 0.1},
]
FORMS = [
    *("A + B", "A - B", "A * B", "max(A, B)", "min(A, B, 3)", "abs(A)", "-A", "A // 2", "A % 3"),
    *("A > B", "A <= 1", "0 < A < 3", "A and B", "A or B", "A if B > 1 else 2 * B", "A / 4"),
    *("round(A)", "floor(A)", "A ** 2", "sqrt(abs(A))", "exp(A / 9)", "log(1 + abs(A))", "3 - A"),
    *("hypot(A, B)", "sin(A)", "A / (1 + B * B)", "A == 2", "1 / A if A else B", "(A + B) % 4"),
    *("max(G)", "min(G)", "mean(G)", "sum(G)", "median(G)", "count(G > 1)", "any(G > 2)"),
    *("sqrt(mean(G ** 2))", "sum(G * G)", "max(abs(G - A))", "all(G)", "log10(sum(2 ** G))"),
    *("std(G)", "quantile(G, 0.8)", "quantile(G, 1)", "argmax(G) == 'g1'"),
]


def formula(rng, depth):
    if not depth:
        return rng.choice(["x", "g0", "g1", "g2"])
    text = rng.choice(FORMS).replace("G", "g")
    for name in "AB":
        text = text.replace(name, f"({formula(rng, rng.randrange(depth))})")
    return text


def statement(text, sources, seed=0, **keys):
    """Return a problem on rows drawn from all over the ranges."""
    rng, rows = np.random.default_rng(seed), {}
    for name, spec in sources.items():
        for column in spec.get("columns", [name]):
            step = spec.get("step", 1)
            points = round((spec["max"] - spec["min"]) / step) + 1
            rows[column] = spec["min"] + step * rng.integers(0, points, 64)
    return ewcg.Problem(sources, text, samples=rows, **keys)._statement


def found(problem):
    return classes_of(problem, problem.readings)


def random_problem(seed, **keys):
    rng = random.Random(seed)
    sources = {"x": rng.choice(RANGES), "g": {"columns": ["g0", "g1", "g2"], **rng.choice(RANGES)}}
    return statement(formula(rng, 3), sources, seed, **keys)


def every(*axes):
    return np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)


def check_exact(problem, fewest=True):
    function, sizes, result = problem.function, problem.sources.sizes, found(problem)
    cells = every(*map(np.arange, sizes))
    truth = function.evaluate(cells)
    runs = [result.classes[k].run(result.classes[k].of(cells[k])) for k in range(len(sizes))]
    boxes = function.enclose(*np.stack(runs, axis=1))
    assert boxes.settled.all() and (boxes.value == truth).all(), problem.formula
    table = np.unique(truth.astype(float), return_inverse=True)[1].reshape(sizes)
    if fewest:
        counts = [np.unique(table, axis=k).shape[k] for k in range(len(sizes))]
        assert [c.count for c in result.classes.values()] == counts, problem.formula


def check_windows(problem):
    """Each box of classes, and of the windows that may stand for them, is close to f all over."""
    function, sizes, result = problem.function, problem.sources.sizes, found(problem)
    cells = every(*map(np.arange, sizes))
    truth = function.evaluate(cells).astype(float)
    for side in (None, 0, 1):
        runs = [result.classes[k].run(result.classes[k].of(cells[k])) for k in range(len(sizes))]
        for k, windows in result.windows.items() if side is not None else ():
            chosen = windows.holding(cells[k])[(side + k) % 2]
            runs[k] = windows.low[chosen], windows.high[chosen]
        boxes = function.enclose(*np.stack(runs, axis=1))
        allowed = problem.tolerance.around(truth) + 1e-12 * np.abs(boxes.value.astype(float))
        assert boxes.settled.all(), problem.formula
        assert (np.abs(boxes.value.astype(float) - truth) <= allowed).all(), problem.formula


@pytest.mark.parametrize("seed", range(16))
def test_classes_are_the_equivalent_readings_of_a_random_formula(seed):
    check_exact(random_problem(seed))


@pytest.mark.parametrize("seed", range(25, 41))
def test_the_rules_alone_never_merge_readings_that_differ(seed, monkeypatch):
    monkeypatch.setattr(search, "_BOXES", 0)
    check_exact(random_problem(seed), fewest=False)


@pytest.mark.parametrize("seed", range(50, 65))
def test_every_box_keeps_to_the_tolerance(seed):
    check_windows(random_problem(seed, tolerance=[0.5, 2, "20%"][seed % 3]))


def many(count=40, **spec):
    return {"g": {"columns": [f"g{i}" for i in range(count)], "min": 0, "max": 99, **spec}}


@pytest.mark.parametrize(
    ("text", "classes"),
    [
        ("max(g) // 5", 20),
        ("count(g > 15) >= 3", 2),
        ("sum(g) % 4", 4),
        ("any(abs(g - 50) > 3)", 2),
        ("sum(g) > 30", 32),
        ("10 < min(g) < 20", 3),
        ("'high' if max(g) > 70 else 'low'", 2),
        ("sum(g % 2 + (g > 49))", 3),
        ("mean(g)", 100),
    ],
)
def test_classes_of_many_sources(text, classes):
    assert {each.count for each in found(statement(text, many())).classes.values()} == {classes}


@pytest.mark.parametrize(
    ("text", "tolerance", "width"),
    [
        ("mean(g)", 5, 11),
        ("median(g)", 2, 5),
        ("max(g) - min(g)", 4, 5),
        ("sum(g / 8)", 10, 5),
        ("sqrt(mean(g ** 2))", 2.1, 5),
        ("10 * log10(sum(10 ** (g / 10)))", 1.1, 3),
    ],
)
def test_a_tolerance_is_spent_in_full(text, tolerance, width):
    for classes in found(statement(text, many(), tolerance=tolerance)).classes.values():
        assert np.median(np.diff(classes.starts)) == width


def test_cost_follows_the_classes_and_not_the_grid():
    wide = {"min": 0, "max": 2**30}
    result = found(statement("a > 123456789 or b // 2**27 == 3", {"a": wide, "b": wide}))
    assert result.classes[0].starts.tolist() == [0, 123456790]
    assert result.classes[1].starts.tolist() == [0, 3 * 2**27, 4 * 2**27]
    assert result.classes[1].labels.tolist() == [0, 1, 0] and result.fewest


def test_numbers_that_floats_confuse_are_not_merged():
    small = {"min": 0, "max": 3, "step": 0.5}
    check_exact(statement("(a + 1e20) * (b > 1) - 1e20", {"a": small, "b": small}))


def test_the_busier_source_gets_more_of_the_tolerance():
    rng = np.random.default_rng(0)
    rows = {"a": rng.integers(0, 1000, 4000), "b": 500 + np.arange(4000) // 400}
    ranges = {key: {"min": 0, "max": 999} for key in rows}
    classes = found(ewcg.Problem(ranges, "a + b", samples=rows, tolerance=20)._statement).classes
    busy, quiet = (np.median(np.diff(classes[k].starts)) for k in (0, 1))
    assert busy + quiet == 42 and busy > 3 * quiet


@pytest.mark.parametrize(
    ("text", "tolerance"),
    [
        ("count(g > 4) >= 2", 0),
        ("g0 * g1 > 20 + g2", 0),
        ("max(g)", 1),
        ("2 * min(g) + 1", 1.5),
        ("sum(g / 8)", 1),
    ],
)
def test_gaps_and_overflow_leave_no_row_open_that_its_readings_settle(text, tolerance):
    for keys, overflow in [({"gaps": ["g"]}, False), ({}, True)]:
        problem = statement(text, many(3, max=9, overflow=overflow), tolerance=tolerance, **keys)
        function, size, classes = problem.function, problem.sources.sizes[0], found(problem).classes
        cells = every(*[np.arange(size)] * 3)
        runs = np.stack([classes[k].run(classes[k].of(cells[k])) for k in range(3)], axis=1)
        for lost in itertools.product([False, True] if keys else [False], repeat=3):
            exact, boxes = np.stack([cells, cells]), runs.copy()
            exact[:, list(lost)] = boxes[:, list(lost)] = np.array([0, size - 1])[:, None, None]
            truth, given = function.enclose(*exact), function.enclose(*boxes)
            assert (given.settled == truth.settled).all()
            miss = np.abs(given.value[given.settled] - truth.low[given.settled])
            assert (miss <= tolerance + 1e-9).all()


def test_a_slack_too_small_for_floats_is_no_slack():
    small = {"min": 1, "max": 3, "overflow": True}
    problem = statement("a * (b - factorial(c))", dict.fromkeys("abc", small), tolerance=2)
    assert found(problem).classes[2].count == 5


def test_pairs_that_mix_are_settled_among_many_others():
    names = {key: [f"{key}{i}" for i in range(6)] for key in "tu"}
    sources = {key: {"columns": names[key], "min": 1, "max": 400} for key in names}
    problem = statement("max(t * u / (t + u))", sources, tolerance=5)
    classes, rng = found(problem).classes, np.random.default_rng(0)
    cells = rng.integers(0, 400, (12, 20_000)) * np.tile(rng.random((6, 20_000)) < 0.3, (2, 1))
    runs = [classes[k].run(classes[k].of(cells[k])) for k in range(12)]
    boxes = problem.function.enclose(*np.stack(runs, axis=1))
    assert boxes.settled.all() and max(each.count for each in classes.values()) < 150
    assert np.abs(boxes.value - problem.function.evaluate(cells)).max() <= 5


def test_a_table_gives_its_equivalent_values():
    problem = ewcg.Problem(
        {"a": range(6), "b": range(3)}, lambda a, b: a % 3 * (b > 0), counts=np.ones((6, 3))
    )
    classes = classes_of(problem._statement, np.zeros((2, 0), dtype=int)).classes
    assert classes[0].of(np.arange(6)).tolist() == [0, 1, 2, 0, 1, 2]
    assert classes[1].of(np.arange(3)).tolist() == [0, 1, 1]


@pytest.fixture
def clock(monkeypatch):
    """Replace the clock by one that moves on by 10 ms whenever it is read."""
    ticks = itertools.count()
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks) / 100)
    return time.monotonic


@pytest.mark.parametrize("seconds", [0, 0.3, 1, 4])
@pytest.mark.parametrize("tolerance", [0, 1.5])
def test_classes_are_right_wherever_the_time_limit_falls(clock, monkeypatch, seconds, tolerance):
    monkeypatch.setattr(search, "_GRACE", 0.1)
    monkeypatch.setitem(globals(), "found", lambda p: classes_of(p, p.readings, seconds))
    sources = {"x": RANGES[0], "g": {"columns": ["g0", "g1", "g2"], **RANGES[1]}}
    problem = statement("x * g0 // 7 + max(g) // 3 + (g1 % 3 > x)", sources, tolerance=tolerance)
    check_windows(problem) if tolerance else check_exact(problem, fewest=False)


@pytest.mark.parametrize(
    ("text", "tolerance"),
    [
        ("(a + a) // (a - b) if a - b else 0.75", "1%"),
        ("sin(a * a) + b", 0.1),
        ("a * a % 7 > b", 0),
    ],
)
def test_a_hard_search_reads_the_clock_and_ends_in_time(clock, monkeypatch, text, tolerance):
    sources = {"a": {"min": -476949, "max": 123049, "step": 2}, "b": {"min": -658, "max": 41}}
    problem, run = statement(text, sources, tolerance=tolerance), StepList.run

    def timed_run(self, low, *rest, **keys):
        """Let each thousand boxes take 10 ms."""
        for _ in range(low.shape[1] // 1000):
            clock()
        return run(self, low, *rest, **keys)

    monkeypatch.setattr(StepList, "run", timed_run)
    start = clock()
    assert classes_of(problem, problem.readings, 1).timed_out
    assert clock() - start < 4


def test_a_source_too_large_to_send_as_it_is_needs_more_time(clock):
    problem = statement("sin(a * 1.0 * a) > 0", {"a": {"min": 0, "max": 10**9}})
    with pytest.raises(ewcg.Unsuitable, match="Allow more time"):
        classes_of(problem, problem.readings, 0)
