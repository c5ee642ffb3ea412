"""Random expressions against Python's own operators on fractions, one cell at a time."""

import ast
import functools
import itertools
import math
import operator as op
import random
from fractions import Fraction

import numpy as np
import pytest

from ewcg import limits
from ewcg.model.expression import Expression, Undefined

POOLS = {
    "i": [-7, -3, -2, -1, 0, 1, 2, 3, 5, 10, 25, 63, 64],
    "big": [2**53, 2**53 + 1, -(2**53) - 1, 2**62, 2**63 - 1, -(2**63), 3037000500, 2**31, 0, -1],
    "x": [-2.5, -1.0, -0.0, 0.0, 0.1, 0.125, 0.5, 1.0, 1.5, 2.675, 1000.0, 2.0**53, 2.0**63, 1e308],
    "p": [False, True],
    "s": ["", "a", "b", "12", "2.5", "nan"],
}
BINARY = {
    "+": op.add, "-": op.sub, "*": op.mul, "/": op.truediv, "//": op.floordiv, "%": op.mod,
    "**": op.pow, "&": op.and_, "|": op.or_, "^": op.xor, "<<": op.lshift, ">>": op.rshift,
}  # fmt: skip
COMPARE = {"<": op.lt, "<=": op.le, ">": op.gt, ">=": op.ge, "==": op.eq, "!=": op.ne}
UNARY = {"-": op.neg, "+": op.pos, "~": lambda a: ~(a + 0), "not ": op.not_}
BUILTIN = {f.__name__: f for f in (abs, min, max, round, int, float, bool, pow)}
EXACT = {
    "/": op.truediv, "float": op.pos, "fabs": abs, "fmod": lambda a, b: a - b * int(a / b),
    "copysign": lambda a, b: -abs(a) if b < 0 else abs(a),
}  # fmt: skip
ARGUMENTS = {
    1: "abs round int float bool floor ceil trunc sqrt log exp exp2 expm1 log2 log10 log1p cbrt "
    "isqrt erf erfc gamma lgamma degrees radians sin cos tan asin acos atan sinh cosh tanh asinh "
    "acosh atanh fabs factorial",
    2: "min max round pow log atan2 hypot fmod copysign gcd lcm comb perm",
    3: "min max pow hypot gcd",
}
CALLS = [(name, count) for count, names in ARGUMENTS.items() for name in names.split()]


class TooSlow(Exception):
    """Python would take too long, so the cell proves nothing."""


def written(value):
    return Fraction(repr(value)) if isinstance(value, float) else value


def exactly(name, function, args):
    """Apply a function as the manual defines it: on fractions if it can be, or else on floats."""
    a, b = args[0], args[-1]
    floats = [float(v) if isinstance(v, Fraction) else v for v in args]
    if name in ("min", "max"):
        beats = COMPARE["<" if name == "min" else ">"]
        return functools.reduce(lambda u, v: v if exactly("<", beats, [v, u]) else u, args)
    if name == "round" or (name == "float" and isinstance(a, str)):
        result = function(*(args if isinstance(b, int) else [a] if len(args) == 1 else floats))
        return written(result) if math.isfinite(result) else result
    if any(isinstance(v, float | str) for v in args):
        return function(*floats)
    if name in ("**", "pow") and len(args) == 2:
        bits = max(abs(a.numerator), a.denominator).bit_length()
        whole = isinstance(a, int) and isinstance(b, int) and b >= 0
        exact = b.denominator == 1 and abs(b) * bits <= 4096 and not whole
        return Fraction(a) ** int(b) if exact else function(*floats)
    if name in EXACT:
        return Fraction(EXACT[name](*map(Fraction, args)))
    if name in [*"+-*%", "//", "not ", *COMPARE, "abs", "floor", "ceil", "trunc", "int", "bool"]:
        result = function(*args)
        return Fraction(result) if name == "//" and Fraction in map(type, args) else result
    return function(*floats)


def compare(symbol, a, b):
    return exactly(symbol, COMPARE[symbol], [a, b])


def apply(name, function, *args):
    if name in ("*", "%") and any(isinstance(a, str) for a in args):
        raise TypeError
    costly = name in ("**", "<<", "round", "factorial", "comb", "perm") or name == "pow"
    if (
        costly
        and all(isinstance(a, int) for a in args[name == "round" :])
        and args[name == "round" :]
        and abs(args[-1]) > 2000
    ):
        raise TooSlow
    result = exactly(name, function, args)
    if isinstance(result, Fraction):
        float(result)  # It must not overflow.
    if isinstance(result, complex) or (isinstance(result, float) and not math.isfinite(result)):
        raise ValueError
    if isinstance(result, int) and not -(2**63) <= result < 2**63:
        raise OverflowError
    return result


def applied(name, function, parts):
    return lambda cell: apply(name, function, *[part(cell) for part in parts])


def tree(rng, depth):
    """Return a fully parenthesized text and the Python function that it means."""
    if depth == 0 or rng.random() < 0.1:
        name = rng.choices(list(POOLS), [8, 1, 4, 3, 0.5])[0]
        value = rng.choice(POOLS[name])
        if rng.random() < 0.7 or value == -(2**63):
            return name, op.itemgetter(name)
        return f"({value!r})", lambda cell: written(value)
    (a, f), (b, g), (c, h) = (tree(rng, depth - 1) for _ in range(3))
    form = rng.choice(["binary"] * 5 + ["call", "unary", "compare", "and", "or", "if", "in"])
    if form == "binary":
        symbol = rng.choice([*BINARY, *"+-*"])
        return f"({a} {symbol} {b})", applied(symbol, BINARY[symbol], [f, g])
    if form == "call":
        name, count = rng.choice(CALLS + [("min", 2), ("max", 3), ("round", 1)] * 8)
        function = BUILTIN.get(name) or getattr(math, name)
        return f"{name}({', '.join([a, b, c][:count])})", applied(name, function, [f, g, h][:count])
    if form == "unary":
        symbol = rng.choice(list(UNARY))
        return f"({symbol}{a})", applied(symbol, UNARY[symbol], [f])
    u, v = rng.choices(list(COMPARE), k=2)
    return {
        "compare": (
            f"({a} {u} {b} {v} {c})",
            lambda cell: compare(u, f(cell), g(cell)) and compare(v, g(cell), h(cell)),
        ),
        "and": (f"({a} and {b})", lambda cell: f(cell) and g(cell)),
        "or": (f"({a} or {b} or {c})", lambda cell: f(cell) or g(cell) or h(cell)),
        "if": (f"({a} if {b} else {c})", lambda cell: f(cell) if g(cell) else h(cell)),
        "in": (
            f"({a} not in [{b}, {c}])",
            lambda cell: not sum(compare("==", f(cell), item(cell)) for item in (g, h)),
        ),
    }[form]


def evaluate(text, cells):
    columns = {}
    for name in cells[0]:
        values = [cell[name] for cell in cells]
        columns[name] = np.array(values, dtype=object if isinstance(values[0], str) else None)
    with limits(exponent=10**400):
        return Expression(text, list(columns)).evaluate(columns, len(cells))


def check(text, truth, cells):
    tried, good, expected, bad = [], [], [], []
    for cell in cells:
        try:
            result = truth({name: written(value) for name, value in cell.items()})
            expected.append(float(result) if isinstance(result, Fraction) else result)
            good.append(cell)
        except (ArithmeticError, ValueError, TypeError):
            bad.append(len(tried))
        except TooSlow:
            continue
        tried.append(cell)
    if good:
        if set(map(type, expected)) == {int, float} and all(float(v) == v for v in expected):
            expected = [float(value) for value in expected]
        assert list(map(repr, evaluate(text, good).tolist())) == list(map(repr, expected)), text
    if bad:
        with pytest.raises(Undefined) as caught:
            evaluate(text, tried)
        assert caught.value.position == bad[0], text
    return [tried[i] for i in bad]


@pytest.mark.parametrize("seed", range(4))
def test_random_trees(seed):
    rng = random.Random(seed)
    for _ in range(250):
        text, truth = tree(rng, rng.randint(1, 4))
        cells = [{name: rng.choice(pool) for name, pool in POOLS.items()} for _ in range(24)]
        # Python's printer drops the parentheses that its precedences make needless.
        check(ast.unparse(ast.parse(text)), truth, cells)


@pytest.mark.parametrize(
    ("name", "count"),
    [*((s, 2) for s in [*BINARY, *COMPARE]), *((s, 1) for s in UNARY), *CALLS[:-5]],
)
def test_every_operation_on_every_type(name, count):
    names = "uv"[:count]
    if name.isidentifier():
        text, function = f"{name}({', '.join(names)})", BUILTIN.get(name) or getattr(math, name)
    elif count == 1:
        text, function = f"{name}u", UNARY[name]
    else:
        text, function = f"u {name} v", (BINARY | COMPARE)[name]
    truth = applied(name, function, [op.itemgetter(n) for n in names])
    for pools in itertools.product(POOLS.values(), repeat=count):
        cells = [dict(zip(names, values, strict=True)) for values in itertools.product(*pools)]
        bad = check(text, truth, cells)
        for cell in bad if len(bad) < len(cells) else []:
            with pytest.raises(Undefined):
                evaluate(text, [cell])


def test_floats_agree_to_the_last_bit():
    rng = random.Random(0)
    cells = [
        {"u": rng.randrange(1, 10**6) / 2000, "v": rng.uniform(-3, 3), "d": rng.randint(-2, 17)}
        for _ in range(5000)
    ]
    check("u ** v", lambda c: float(c["u"]) ** float(c["v"]), cells)
    check("u // v + u % v", lambda c: c["u"] // c["v"] + c["u"] % c["v"], cells)
    check("round(u, d)", lambda c: round(c["u"], c["d"]), cells)
    check("round(sqrt(u), d)", lambda c: round(math.sqrt(c["u"]), c["d"]), cells)
    check("sqrt(u) % v", lambda c: math.sqrt(c["u"]) % float(c["v"]), cells)
    check("round(u, 3)", lambda c: round(c["u"], 3), cells)
