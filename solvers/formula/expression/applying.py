"""`Operation`: applying an operator or a function to arrays, with Python's meaning and errors."""

import math
import operator
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np

from ewcg.solvers.arrays import BoolArray
from ewcg.solvers.formula.expression import shortcuts as fast
from ewcg.solvers.formula.expression.ratios import Array
from ewcg.solvers.formula.expression.traits import Operator
from ewcg.solvers.formula.expression.values import (
    DTYPES,
    Piece,
    Plain,
    Values,
    as_written,
    by_type,
    flatten,
    floated,
    merge,
)

_TYPE_NAMES = {"b": "a boolean", "i": "a whole number", "f": "a float", "O": "text"}


class NoValue(Exception):
    """An operation is undefined in some cell. The message shows the first cell's operands."""


class _TooLong(Exception):
    """A whole number does not fit in 64 bits."""


class _Complex(Exception):
    """The result of a power is not a real number."""


_REASONS: dict[type[Exception], str] = {
    ZeroDivisionError: "is a division by zero",
    OverflowError: "overflows the range of floats",
    ValueError: "is outside the domain of {name}",
    TypeError: "is undefined: {name} does not take {types}",
    _TooLong: "overflows: whole numbers must fit in 64 bits",
    _Complex: "is a complex number",
}


@dataclass(frozen=True, eq=False)
class Operation(Operator):
    """An operator, or a function of `least` to `most` arguments. Calling it applies it to arrays.

    With no `most`, it takes any number of arguments and is applied to two at a time. `function` is
    Python's own, for one cell, and defines the result on floats. `shortcut` is a faster form of it
    for arrays. `exact` computes it on fractions, and is tried first.
    """

    function: Callable[..., Any]
    shortcut: fast.Shortcut | None = None
    least: int = 1
    most: int | None = 1
    exact: fast.Shortcut | None = None

    def __call__(self, *operands: Values) -> Values:
        return by_type(self._apply, operands)

    def fails(self, *operands: Values) -> BoolArray:
        """Return the cells in which the operation is undefined."""

        def on_cell(*cell: Any) -> bool:
            """Say whether the operation is undefined or overflows on one cell's operands."""
            try:
                result = self.function(*cell)
                return not isinstance(result, str) and not (
                    -(2**63) <= result < 2**63 if isinstance(result, int) else math.isfinite(result)
                )
            except tuple(_REASONS):
                return True

        return flatten(by_type(lambda group: _each(on_cell, list(map(floated, group))), operands))

    def _apply(self, operands: Sequence[Plain]) -> Values:
        """Apply the operation to operands of one type each: exactly, or else in floats."""
        return _attempt(self.exact, self._in_floats, operands)

    def _in_floats(self, operands: Sequence[Plain]) -> Values:
        """Apply the operation after converting fractions to floats, in NumPy if possible and else
        in Python.
        """
        result = _attempt(self.shortcut, self._in_python, list(map(floated, operands)))
        if self.name == "round" or (self.name == "float" and operands[0].dtype == object):
            return by_type(lambda group: as_written(floated(group[0])), [result])
        return result

    def _in_python(self, operands: Sequence[Array]) -> Values:
        """Apply Python's function to each cell, or raise `NoValue`."""
        try:
            return _each(self.function, operands)
        except tuple(_REASONS) as error:
            raise NoValue(self._reason(error, operands)) from None

    def _reason(self, error: Exception, operands: Sequence[Array]) -> str:
        """Return the message that says why the operation failed on the first cell's operands."""
        shown = [reprlib.repr(operand.item(0)) for operand in operands]
        if self.name.isidentifier() or len(shown) == 1:
            call = f"{self.name}({', '.join(shown)})"
        else:
            call = f" {self.name} ".join(f"({s})" if s[0] == "-" else s for s in shown)
        kinds = [operand.dtype.kind for operand in operands]
        types = " and ".join(_TYPE_NAMES[kind] for kind in kinds)
        reason = next(text for cause, text in _REASONS.items() if isinstance(error, cause))
        hint = ". ^ is exclusive or; write ** for a power" * (self.name == "^" and "f" in kinds)
        return f"{call} {reason.format(name=self.name, types=types)}{hint}"


def _attempt(
    first: fast.Shortcut | None, second: Callable[[Any], Values], operands: Sequence[Plain]
) -> Values:
    """Apply the fast function `first`, and the slower `second` to the cells where it is not
    reliable.
    """
    with np.errstate(all="ignore"):
        attempt = first(*operands) if first else None
    if attempt is None:
        return second(operands)
    result, doubts = attempt
    cells = np.flatnonzero(doubts)
    if not len(cells):
        return result
    rest = second([operand[cells] for operand in operands])
    kept = np.flatnonzero(np.logical_not(doubts))
    return merge(len(result), [(kept, result[kept]), (cells, rest)]) if len(kept) else rest


def _each(function: Callable[..., Any], operands: Sequence[Array]) -> Values:
    """Return `function` of each cell.

    Where it is cheap to find equal cells, they share one call.
    """
    first, *others = operands
    if any(operand.dtype.kind == "O" for operand in operands):
        function = cache(function)
    elif all(np.ptp(_patterns(other)) == 0 for other in others):
        distinct, cells = np.unique(_patterns(first), return_inverse=True)
        fixed = (repeat(other.item(0)) for other in others)
        return _gather(list(map(function, distinct.view(first.dtype).tolist(), *fixed)))[cells]
    return _gather(list(map(function, *(operand.tolist() for operand in operands))))


def _patterns(array: Array) -> Array:
    """Return an array's entries as their bit patterns, which distinguish -0.0 from 0.0."""
    return array.view(f"u{array.itemsize}")


def _gather(results: list[Any]) -> Values:
    """Return Python's results as an array, or raise if one is complex, too large or not finite."""
    types = set(map(type, results))
    if len(types) > 1:
        pieces: list[Piece] = []
        for type_ in types:
            cells = [i for i, result in enumerate(results) if type(result) is type_]
            pieces.append((np.array(cells), _gather([results[i] for i in cells])))
        return merge(len(results), pieces)
    if complex in types:
        raise _Complex
    try:
        array: Array = np.array(results, dtype=DTYPES.get(types.pop(), object))
    except OverflowError:
        raise _TooLong from None
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        raise ValueError if np.isnan(array).any() else OverflowError
    return array


# The guards below refuse what Python would take unbounded time or memory to compute.


def numbers_only(function: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    """Return `function(a, b)`, or raise `TypeError` if either is text."""
    if isinstance(a, str) or isinstance(b, str):
        raise TypeError
    return function(a, b)


def power(base: Any, exponent: Any, modulus: Any = None) -> Any:
    """Return `pow`, but refuse a whole result that is far past 64 bits before computing it."""
    whole = isinstance(base, int) and isinstance(exponent, int)
    if whole and modulus is None and abs(base) > 1 and exponent > 64:
        raise _TooLong
    return pow(base, exponent, modulus)


def shift_left(a: Any, places: Any) -> Any:
    """Return `a << places`, with the shift capped at a length that overflows anyway."""
    return a << (min(places, 64) if isinstance(places, int) else places)


def round_(a: Any, digits: Any = None) -> Any:
    """Return `round(a, digits)`, with the digits capped where the result is 0 anyway."""
    return round(a, max(digits, -400) if isinstance(digits, int) else digits)


def factorial(n: Any) -> int:
    """Return n!, with n capped at a number whose factorial overflows anyway."""
    return math.factorial(min(n, 64) if isinstance(n, int) else n)


def comb(n: Any, k: Any) -> int:
    """Return `math.comb`, but refuse a result that is far past 64 bits before computing it."""
    if min(operator.index(k), operator.index(n) - k) > 64:
        raise _TooLong
    return math.comb(n, k)


def perm(n: Any, k: Any) -> int:
    """Return `math.perm`, but refuse a result that is far past 64 bits before computing it."""
    if 64 < operator.index(k) <= operator.index(n):
        raise _TooLong
    return math.perm(n, k)
