"""The table of a formula's operators and functions. Those of a group are in `reductions`.

An entry holds all that is known of its operator: how to compute it, how to bound it on intervals,
and the traits that the search for classes uses. To add a function, add an entry here and a line to
docs/expressions.md. The parser and the tests of bounds take it from the table.
"""

import copyreg
import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ewcg.solvers.formula.enclosure import arithmetic, choices, functions, groups, wholes
from ewcg.solvers.formula.enclosure.functions import Piecewise
from ewcg.solvers.formula.enclosure.spans import Span
from ewcg.solvers.formula.expression import applying, exact
from ewcg.solvers.formula.expression import shortcuts as fast
from ewcg.solvers.formula.expression.applying import NoValue, Operation
from ewcg.solvers.formula.expression.traits import Curve, Trait

__all__ = ["BINARY", "FUNCTIONS", "UNARY", "NoValue", "Operation"]

_MONOTONE_IN_BOTH = Trait.MONOTONE | Trait.MONOTONE_IN_SECOND
_SIMPLE = _MONOTONE_IN_BOTH | Trait.NO_TABLE | Trait.KEEPS_WHOLE
_ROUNDING = Trait.MONOTONE | Trait.JUMPS | Trait.ROUNDS
_EQUALITY = Trait.COARSE | Trait.ANY_TYPE | Trait.KEEPS_WHOLE
_UNIT, _POSITIVE = functions.UNIT, functions.POSITIVE
_LOGS = math.ulp(0.0), math.inf
_BELOW_ONE = math.nextafter(1.0, 0.0)


def _table(*operations: Operation) -> dict[str, Operation]:
    return {operation.name: operation for operation in operations}


def _comparison(
    name: str, function: Callable[..., Any], ufunc: np.ufunc, traits: Trait
) -> Operation:
    """Return the `Operation` for a comparison, given Python's `function` for it and NumPy's
    `ufunc`.
    """
    return Operation(
        name,
        function,
        partial(fast.compare, ufunc),
        exact=partial(exact.compare, ufunc=ufunc),
        bound=partial(choices.compare, ufunc),
        traits=traits,
    )


def _truth(name: str, function: Callable[..., Any], wanted: bool) -> Operation:
    """Return the `Operation` for `bool` if `wanted` is true, and otherwise that for `not`."""
    return Operation(
        name,
        function,
        partial(fast.truth, wanted),
        exact=partial(exact.truth, wanted=wanted),
        bound=partial(choices.truth, wanted),
        traits=Trait.ANY_TYPE,
    )


def _extreme(function: Callable[..., Any], beats: np.ufunc) -> Operation:
    """Return the `Operation` for `min` or `max`.

    `beats` says whether one operand wins over another.
    """
    return Operation(
        function.__name__,
        function,
        partial(fast.extreme, beats),
        2,
        None,
        exact=partial(exact.extreme, beats=beats),
        bound=partial(groups.extreme, function is max),
        traits=_SIMPLE | Trait.SELECTS | Trait.TEXT_TO_TEXT,
    )


def _to_whole(function: Callable[..., Any], ufunc: np.ufunc, traits: Trait) -> Operation:
    """Return the `Operation` for a function that rounds a number to an integer, as `ufunc` does."""
    return Operation(
        function.__name__,
        function,
        partial(fast.to_whole, ufunc),
        exact=partial(exact.to_whole, way=ufunc.__name__),
        bound=partial(arithmetic.to_whole, ufunc),
        traits=traits,
        curve=Curve("steps"),
    )


def _on_wholes(
    name: str,
    function: Callable[..., Any],
    bound: Callable[..., Span],
    shortcut: fast.Shortcut | None = None,
    count: tuple[int, int | None] = (1, 1),
    traits: Trait = Trait.NONE,
) -> Operation:
    """Return the `Operation` for an operator on integers.

    `count` is its least and most operands.
    """
    traits |= Trait.WHOLE_ONLY | Trait.COARSE
    return Operation(
        name, function, shortcut, *count, bound=partial(wholes.checked, bound), traits=traits
    )


def _bitwise(name: str, function: Callable[..., Any], ufunc: np.ufunc) -> Operation:
    """Return the `Operation` for `&`, `|` or `^`."""
    bound, traits = partial(wholes.bitwise, ufunc), Trait.WHOLE_ONLY | Trait.COARSE
    return Operation(name, function, partial(fast.bitwise, ufunc), bound=bound, traits=traits)


def _real(
    name: str, bound: Callable[..., Span], curve: Curve | None = None, **keys: Any
) -> Operation:
    """Return the `Operation` for a function of the module `math` that gives a float.

    Few of these have a `shortcut`, because the last bit of NumPy's varies with the processor.
    """
    monotone = isinstance(bound, Piecewise) and not bound.turns
    traits = keys.pop("traits", Trait.MONOTONE if monotone else Trait.NONE)
    return Operation(name, getattr(math, name), bound=bound, traits=traits, curve=curve, **keys)


UNARY = _table(
    Operation(
        "+",
        operator.pos,
        partial(fast.arithmetic, np.positive),
        exact=exact.positive,
        bound=arithmetic.positive,
        traits=_SIMPLE,
        curve=Curve("linear"),
    ),
    Operation(
        "-",
        operator.neg,
        partial(fast.arithmetic, np.negative),
        exact=exact.negative,
        bound=arithmetic.negative,
        traits=_SIMPLE,
        curve=Curve("linear", -1),
    ),
    _on_wholes("~", operator.invert, wholes.invert, fast.invert),
    _truth("not", operator.not_, False),
)

BINARY = _table(
    Operation(
        "+",
        operator.add,
        partial(fast.arithmetic, np.add),
        exact=exact.add,
        bound=arithmetic.add,
        traits=_SIMPLE | Trait.TEXT_TO_TEXT,
    ),
    Operation(
        "-",
        operator.sub,
        partial(fast.arithmetic, np.subtract),
        exact=partial(exact.add, subtract=True),
        bound=arithmetic.subtract,
        traits=_SIMPLE,
    ),
    Operation(
        "*",
        partial(applying.numbers_only, operator.mul),
        partial(fast.arithmetic, np.multiply),
        exact=exact.multiply,
        bound=arithmetic.multiply,
        traits=_SIMPLE,
    ),
    Operation(
        "/",
        operator.truediv,
        partial(fast.real, np.divide),
        exact=exact.divide,
        bound=arithmetic.divide,
        traits=Trait.MONOTONE | Trait.NO_TABLE,
    ),
    Operation(
        "//",
        operator.floordiv,
        partial(fast.division, np.floor_divide),
        exact=exact.floor_divide,
        bound=arithmetic.floor_divide,
        traits=Trait.MONOTONE | Trait.NO_TABLE | Trait.JUMPS | Trait.KEEPS_WHOLE,
        curve=Curve("steps"),
    ),
    Operation(
        "%",
        partial(applying.numbers_only, operator.mod),
        partial(fast.division, np.remainder),
        exact=exact.remainder,
        bound=arithmetic.remainder,
        traits=Trait.JUMPS | Trait.COARSE | Trait.KEEPS_WHOLE,
    ),
    Operation(
        "**",
        applying.power,
        fast.power,
        exact=exact.power,
        bound=arithmetic.power,
        curve=Curve("power"),
    ),
    _bitwise("&", operator.and_, np.bitwise_and),
    _bitwise("|", operator.or_, np.bitwise_or),
    _bitwise("^", operator.xor, np.bitwise_xor),
    _on_wholes(
        "<<",
        applying.shift_left,
        partial(wholes.shift, 1),
        partial(fast.shift, np.left_shift),
        traits=Trait.MONOTONE,
    ),
    _on_wholes(
        ">>",
        operator.rshift,
        partial(wholes.shift, -1),
        partial(fast.shift, np.right_shift),
        traits=Trait.MONOTONE,
    ),
    _comparison("==", operator.eq, np.equal, _EQUALITY),
    _comparison("!=", operator.ne, np.not_equal, _EQUALITY),
    _comparison("<", operator.lt, np.less, _SIMPLE),
    _comparison("<=", operator.le, np.less_equal, _SIMPLE),
    _comparison(">", operator.gt, np.greater, _SIMPLE),
    _comparison(">=", operator.ge, np.greater_equal, _SIMPLE),
)

FUNCTIONS = _table(
    Operation(
        "abs",
        abs,
        partial(fast.arithmetic, np.absolute),
        exact=exact.absolute,
        bound=arithmetic.absolute,
        traits=Trait.NO_TABLE | Trait.KEEPS_WHOLE,
        curve=Curve("magnitude"),
    ),
    _extreme(min, np.less),
    _extreme(max, np.greater),
    Operation(
        "round",
        applying.round_,
        fast.round_,
        1,
        2,
        exact=exact.round_,
        bound=arithmetic.round_,
        traits=_ROUNDING,
        curve=Curve("digits"),
    ),
    _to_whole(math.floor, np.floor, _ROUNDING | Trait.NO_TABLE),
    _to_whole(math.ceil, np.ceil, _ROUNDING | Trait.NO_TABLE),
    _to_whole(math.trunc, np.trunc, _ROUNDING),
    _to_whole(int, np.trunc, Trait.MONOTONE | Trait.JUMPS),
    Operation(
        "float",
        float,
        partial(fast.real, np.positive),
        exact=exact.same,
        bound=arithmetic.to_float,
        traits=Trait.MONOTONE,
        curve=Curve("linear"),
    ),
    _truth("bool", bool, True),
    # The bound and the traits are those with a modulus. Without one, pow is bounded as ** is.
    Operation(
        "pow",
        applying.power,
        fast.power,
        2,
        3,
        exact=exact.power,
        bound=partial(wholes.checked, wholes.modular_power),
        traits=Trait.WHOLE_ONLY | Trait.COARSE,
        curve=Curve("power"),
    ),
    _real(
        "sqrt",
        Piecewise(np.sqrt, lambda x: 0.5 / np.sqrt(np.abs(x)), _POSITIVE, error=0),
        Curve("power", 0.5),
        shortcut=partial(fast.real, np.sqrt),
    ),
    _real("cbrt", Piecewise(np.cbrt, lambda x: 1 / (3 * np.cbrt(x) ** 2)), Curve("power", 1 / 3)),
    _real("exp", Piecewise(np.exp, np.exp, image=_POSITIVE), Curve("exponential", math.e)),
    _real(
        "exp2",
        Piecewise(np.exp2, lambda x: math.log(2) * np.exp2(x), image=_POSITIVE),
        Curve("exponential", 2),
    ),
    _real("expm1", Piecewise(np.expm1, np.exp, image=(-1.0, math.inf)), Curve("expm1", math.e)),
    _real("log", Piecewise(np.log, np.reciprocal, _LOGS), Curve("logarithm", math.e), most=2),
    _real(
        "log2", Piecewise(np.log2, lambda x: 1 / (x * math.log(2)), _LOGS), Curve("logarithm", 2)
    ),
    _real(
        "log10",
        Piecewise(np.log10, lambda x: 1 / (x * math.log(10)), _LOGS),
        Curve("logarithm", 10),
    ),
    _real(
        "log1p", Piecewise(np.log1p, lambda x: 1 / (1 + x), (-_BELOW_ONE, math.inf)), Curve("log1p")
    ),
    _real("erf", functions.ERF, Curve("lipschitz", 1.13)),
    _real("erfc", functions.ERFC, Curve("lipschitz", 1.13)),
    _real("gamma", partial(functions.gamma, logarithm=False)),
    _real("lgamma", partial(functions.gamma, logarithm=True)),
    _real(
        "degrees", Piecewise(np.degrees, lambda x: math.degrees(1)), Curve("linear", 180 / math.pi)
    ),
    _real(
        "radians", Piecewise(np.radians, lambda x: math.radians(1)), Curve("linear", math.pi / 180)
    ),
    _real("sin", functions.sin, Curve("lipschitz")),
    _real("cos", functions.cos, Curve("lipschitz")),
    _real("tan", functions.tan),
    _real("asin", Piecewise(np.arcsin, lambda x: 1 / np.sqrt((1 - x) * (1 + x)), _UNIT)),
    _real("acos", Piecewise(np.arccos, lambda x: -1 / np.sqrt((1 - x) * (1 + x)), _UNIT)),
    _real("atan", Piecewise(np.arctan, lambda x: 1 / (1 + x * x)), Curve("lipschitz")),
    _real("sinh", Piecewise(np.sinh, np.cosh)),
    _real("cosh", Piecewise(np.cosh, np.sinh, image=(1.0, math.inf), turns=True)),
    _real("tanh", Piecewise(np.tanh, lambda x: np.cosh(x) ** -2, image=_UNIT), Curve("lipschitz")),
    _real("asinh", Piecewise(np.arcsinh, lambda x: 1 / np.hypot(1, x)), Curve("lipschitz")),
    _real(
        "acosh", Piecewise(np.arccosh, lambda x: 1 / np.sqrt((x - 1) * (x + 1)), (1.0, math.inf))
    ),
    _real(
        "atanh", Piecewise(np.arctanh, lambda x: 1 / ((1 - x) * (1 + x)), (-_BELOW_ONE, _BELOW_ONE))
    ),
    _real("atan2", functions.atan2, least=2, most=2, traits=Trait.SIGNED_ZERO),
    _real("hypot", functions.hypot, most=16),
    Operation(
        "fabs",
        math.fabs,
        partial(fast.real, np.fabs),
        exact=exact.fabs,
        bound=partial(arithmetic.absolute, at_least="c"),
        curve=Curve("magnitude"),
    ),
    Operation(
        "fmod",
        math.fmod,
        partial(fast.real, np.fmod),
        2,
        2,
        exact=exact.fmod,
        bound=partial(arithmetic.remainder, toward_zero=True),
        traits=Trait.COARSE,
    ),
    Operation(
        "copysign",
        math.copysign,
        partial(fast.real, np.copysign),
        2,
        2,
        exact=exact.copysign,
        bound=arithmetic.copysign,
        traits=Trait.SIGNED_ZERO,
    ),
    _on_wholes("gcd", math.gcd, partial(wholes.divisors, np.maximum), fast.gcd, (2, None)),
    _on_wholes("lcm", math.lcm, partial(wholes.divisors, np.multiply), count=(2, None)),
    _on_wholes("isqrt", math.isqrt, wholes.isqrt, traits=Trait.MONOTONE),
    _on_wholes("factorial", applying.factorial, wholes.factorial),
    _on_wholes("comb", applying.comb, partial(wholes.selections, ordered=False), count=(2, 2)),
    _on_wholes("perm", applying.perm, partial(wholes.selections, ordered=True), count=(2, 2)),
)


def _entry(unary: bool, name: str) -> Operation:
    """Return the `Operation` with this name, among the `unary` operators or among all others."""
    return (UNARY if unary else BINARY | FUNCTIONS)[name]


# A tree that is copied or sent to another process refers to the entries, which hold lambdas.
copyreg.pickle(Operation, lambda entry: (_entry, (UNARY.get(entry.name) is entry, entry.name)))
