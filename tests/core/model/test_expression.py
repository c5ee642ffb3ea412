import random

import numpy as np
import pytest

from ewcg import InputError, Unsuitable, limits
from ewcg.model.expression import Expression, Undefined

COLUMNS = {"x": np.array([2, 1, 0, -1]), "temp": np.array([0.5, 1.5, 2.5, -1.0])}


def run(text, columns=COLUMNS):
    return Expression(text, list(columns)).evaluate(columns, len(next(iter(columns.values()))))


@pytest.mark.parametrize(
    ("text", "expected", "dtype"),
    [
        ("True + True", [2] * 4, np.int64),
        ("-x**2", [-4, -1, 0, -1], np.int64),
        ("2**3**2 + 0x10 + 1_0 + 0b1", [539] * 4, np.int64),
        ("2**-x", [0.25, 0.5, 1, 2], np.float64),
        ("round(temp)", [0, 2, 2, -1], np.int64),
        ("x and 6 // x", [3, 6, 0, -6], np.int64),
        ("1 / x if x else 0", [0.5, 1, 0, -1], np.float64),
        ("0 != x < 2 / x", [False, True, False, False], np.bool_),
        ("1 if True else 2**(1/0)", [1] * 4, np.int64),
        ("x in {1, -1.0, 'a',}", [False, True, False, True], np.bool_),
        ("x not in ()", [True] * 4, np.bool_),
        ("x > 0 or x", [True, True, 0, -1], object),
        ("'hot' if x > 1 else 0", ["hot", 0, 0, 0], object),
        ("2**53 + 1 if x else 0.5", [2**53 + 1, 2**53 + 1, 0.5, 2**53 + 1], object),
        (r"'it\'s −\u00e9' + '\x00'", ["it's −é\0"] * 4, object),
        ("  x # a note\n\t− 1e−1 \\\n * 10\n", [1, 0, -1, -2], np.float64),
        ("floor(log10(1000)) + floor(log(8, 2)) + floor(pi * e)", [14] * 4, np.int64),
        ("(-1) ** (x + 10**18)", [1, -1, 1, -1], np.int64),
        ("round(x, -10**18) + (0 << 10**18) + (1 >> 10**18)", [0] * 4, np.int64),
    ],
)
def test_values(text, expected, dtype):
    result = run(text)
    assert result.dtype == dtype and result.tolist() == expected


@pytest.mark.parametrize(
    ("text", "position", "reason"),
    [
        ("1 / x", 2, "1 / 0 is a division by zero"),
        ("sqrt(x) + 1 % (x - 1)", 1, "1 % 0 is a division by zero"),
        ("log(x)", 2, "log(0) is outside the domain"),
        ("x ** 0.5", 3, "(-1) ** 0.5 is a complex number"),
        ("exp(temp * 400)", 2, "overflows"),
        ("1e308 * x", 0, "overflows"),
        ("x ** 63", 0, "64 bits"),
        ("9 ** (x * 10**17)", 0, "64 bits"),
        ("x << 10**18", 0, "64 bits"),
        ("factorial(10**18)", 0, "64 bits"),
        ("comb(10**18, 10**17)", 0, "64 bits"),
        ("perm(10**18, 10**17)", 0, "64 bits"),
        ("temp ^ 2", 0, "write ** for a power"),
        ("x < 'a'", 0, "does not take a whole number and text"),
        ("'a' * 10**18", 0, "does not take text"),
        ("'%999999999999d' % x", 0, "does not take text"),
    ],
)
def test_undefined(text, position, reason):
    with pytest.raises(Undefined) as caught:
        run(text)
    assert caught.value.position == position and reason in str(caught.value)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (" # nothing", "empty"),
        ("tmep + 1", "Did you mean 'temp'"),
        ("true", "Did you mean 'True'"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("`pi`", "unknown source"),
        ("x = 1", "write =="),
        ("x is 1", "write =="),
        ("x && x", "write and"),
        ("x || x", "write or"),
        ("!x", "write not"),
        ("x ≤ 1", "write <="),
        ("math.sqrt(x)", "attribute"),
        ("x.__class__", "attribute"),
        ("__import__('os')", "unknown function"),
        ("x[0]", "no indexing"),
        ("max([x, 1])", "max(a, b)"),
        ("2x", "an operator such as *"),
        ("x(2)", "x * (…)"),
        ("0,5 * x", "with a point"),
        ("(x + 1", "a ) is missing"),
        ("x + 1)", "character 6"),
        ("x +", "ends too soon"),
        ("x if x", "else"),
        ("1 + not x", "parentheses"),
        ("x not 1", "not in"),
        ("x in temp", "needs a list"),
        ("x in [1] == True", "parentheses"),
        ("sqrt", "needs arguments"),
        ("sqrt()", "takes 1 argument, not 0"),
        ("max(x)", "2 or more"),
        ("round(x, 1, 2)", "1 to 2"),
        ("'abc", "never closed"),
        (r"'\q'", "no escape"),
        (r"'\ud800'", "no escape"),
        (r"'\Uffffffff'", "no escape"),
        ("007", "leading 0"),
        ("1e999", "overflows"),
        ("9" * 30, "64 bits"),
        ("x\0", "no meaning"),
    ],
)
def test_mistakes(text, advice):
    with pytest.raises(InputError) as caught:
        Expression(text, list(COLUMNS))
    assert advice in str(caught.value)


def test_names():
    names = ["wind speed (mph)", "if", "e", "min", "µ", "μ", "ﬁ", "é", "तापमान", "a`b", "a−b"]
    columns = {name: np.array([i]) for i, name in enumerate(names)}
    texts = ["`wind speed (mph)`", "`if`", "e", "min(min, 9)", "µ", "μ", "fi", "e\u0301", "तापमान"]
    for i, text in enumerate([*texts, "`a``b`", "`a−b`"]):
        assert run(text, columns).tolist() == [i]
    with pytest.raises(InputError, match=r"in backticks: `wind speed \(mph\)`"):
        Expression("wind speed (mph) > 3", names)


@pytest.mark.parametrize("text", ["9**9**9", "9**9**9**9", "x ** -2000", "pow(x, 1e6)"])
def test_exponent_limit(text):
    with pytest.raises(Unsuitable, match="--limit exponent"):
        Expression(text, ["x"])


def test_limits_can_be_raised():
    text = "1**2000" + " + x" * 5000
    with pytest.raises(Unsuitable, match="--limit expression"):
        run(text)
    with limits(expression=10**5, exponent=2000):
        assert run(text).tolist() == [10001, 5001, 1, -4999]


@pytest.mark.parametrize("link", ["+1", " and 1", "<=x", " if x else 1"])
def test_long_chains_are_not_deep(link):
    run("x" + link * (9000 // len(link)))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("(", ")"),
        ("-", ""),
        ("not ", ""),
        ("abs(", ")"),
        ("1**", ""),
        ("x in [", "]"),
        ("(", "*1+1|1<1 or 1 if 1 else 1)"),
    ],
)
def test_nesting_works_until_it_is_refused(before, after):
    for depth in (10, 16, 49, 99, 100, 300):
        try:
            run(before * depth + "x" + after * depth)
        except InputError as error:
            assert "nested" in str(error) and depth > 10
        else:
            assert depth < 100


def test_blocks_are_joined():
    x = np.arange(200_000)
    assert np.array_equal(run("x if x < 150000 else x / 1", {"x": x}), x)
    with pytest.raises(Undefined) as caught:
        run("1 / (x - 190000) + 1 / (x - 170001)", {"x": x})
    assert caught.value.position == 170_001
    assert len(run("1 / 0", {"x": x[:0]})) == 0


def test_token_soup_raises_only_input_errors():
    rng = random.Random(0)
    words = "x temp 0 1 2.5 1e308 'a' `x` True ( ) ( ) [ ] , + - * ** / // % << ~ < == in not and "
    words += "or if else max( round( pow( log( int( \\ ` ' # . _ e"
    for _ in range(5000):
        try:
            run(rng.choice(["", " "]).join(rng.choices(words.split(), k=rng.randint(1, 7))))
        except InputError as error:
            assert str(error)
