"""`run` also compares with f of the log's own readings, where these are finer than the grid."""

import numpy as np
import pytest

import ewcg

pytestmark = pytest.mark.filterwarnings("ignore::ewcg.EwcgWarning")

RNG = np.random.default_rng(0)
HUNDREDTHS = {name: 2 * RNG.integers(-20, 520, 400) for name in "ab"}
LOG = {name: column / 100 for name, column in HUNDREDTHS.items()}
ROUNDED = {name: (column + 50) // 100 for name, column in HUNDREDTHS.items()}


def run(function, samples=LOG, step=1, holdout=0, low=0, high=10, overflow=False, **more):
    sources = {name: {"min": low, "max": high, "step": step, "overflow": overflow} for name in "ab"}
    return ewcg.run(ewcg.Problem(sources, function, samples=samples, **more), holdout=holdout)


@pytest.mark.parametrize("holdout", [0, 0.25])
def test_both_counts_are_given_with_the_step_that_would_do(holdout):
    result = run("a + b > 9.5", holdout=holdout)
    differ = (sum(ROUNDED.values()) > 9.5) != (sum(HUNDREDTHS.values()) > 950)
    wrong = differ[-result.samples :].sum()
    assert result.measured_error == 0 < wrong == result.unrounded.wrong
    assert result.unrounded.steps == {"a": 0.02, "b": 0.02}
    text = " ".join(str(result).split())
    assert f"own readings, {wrong} of {result.samples} rows are wrong" in text
    assert "step = 0.02 for a, b" in text


def test_the_step_that_is_named_leaves_nothing_rounded():
    assert run("a > b", step=0.02, low=-1, high=11, holdout=0.5).unrounded is None


def test_a_tolerance_is_held_against_the_own_readings():
    result = run("a + b", tolerance=0.25)
    misses = np.abs(100 * sum(ROUNDED.values()) - sum(HUNDREDTHS.values()))
    assert result.unrounded.wrong == (misses > 25).sum() > 0
    assert result.unrounded.max_deviation == pytest.approx(misses.max() / 100)


def test_rows_off_the_support_are_left_out():
    result = run("a + b > 9.5", holdout=0.5, support="observed")
    pairs = list(zip(*ROUNDED.values(), strict=True))
    rows = [k for k in range(200, 400) if pairs[k] in pairs[:200]]
    differ = (sum(ROUNDED.values()) > 9.5) != (sum(HUNDREDTHS.values()) > 950)
    assert result.off_support > 0 < result.unrounded.wrong == differ[rows].sum()


def test_several_outputs_with_memory_times_gaps_and_overflow():
    log = {"time": np.arange(400).astype("datetime64[h]"), **LOG}
    log["b"] = np.where(np.arange(400) % 7, log["b"], np.nan)
    outputs = {"high": "b > 5.2", "held": "held(a > 5.2, 2)"}
    time = {"column": "time", "every": "1h"}
    result = run(None, log, low=2, high=8, overflow=True, outputs=outputs, time=time)
    raw, rounded = (own["a"] > 5.2 for own in (LOG, ROUNDED))
    differ = ((LOG["b"] > 5.2) != (ROUNDED["b"] > 5.2)) & ~np.isnan(log["b"])
    differ[1:] |= (raw[1:] & raw[:-1]) != (rounded[1:] & rounded[:-1])
    differ[0] |= raw[0] != rounded[0]
    assert result.measured_error == 0 < result.unrounded.wrong == differ.sum()


def test_readings_with_endless_digits_have_no_step():
    result = run("a > b", {name: RNG.uniform(0, 10, 400) for name in "ab"})
    assert result.unrounded.steps == {"a": None, "b": None}
    assert "too many digits" in " ".join(str(result).split())


@pytest.mark.parametrize("once", [False, True])
def test_where_no_count_is_possible_the_rounding_is_still_named(once):
    samples = {name: iter(column) for name, column in LOG.items()} if once else LOG
    result = run("a > b" if once else lambda a, b: a > b, samples)
    assert result.unrounded.wrong is None
    assert "could not be compared" in " ".join(str(result).split())
