"""Interval arithmetic on the lower and upper bounds that the receiver has for each row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import BoolArray, FloatArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.formula.enclosure.tolerance import short_decimal
from ewcg.solvers.formula.expression.nodes import Columns
from ewcg.solvers.formula.expression.operations import Operation
from ewcg.solvers.formula.expression.ratios import Ratio, integers
from ewcg.solvers.formula.expression.values import DTYPES, Values, as_written, flatten, merge
from ewcg.solvers.rules.kinds import BOOLEAN, ValueKind

_NOISE = 1e-13  # Floats that differ by less than this share may stand for the same number.
_RISING = {"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "log2": np.log2, "log10": np.log10}
_ROUNDING = {
    "floor": np.floor,
    "ceil": np.ceil,
    "trunc": np.trunc,
    "int": np.trunc,
    "round": np.rint,
}
_DTYPES: dict[str, type] = {"b": np.bool_, "i": np.int64, "f": np.float64}


@dataclass(frozen=True, eq=False)
class Known:
    """Bounds on a value: it lies from `low` to `high` on each row.

    Both arrays have the shape (members, rows) for a group of sources, and otherwise (1, rows). Text
    has infinite bounds, and `objects` then holds each value, or None where it is not known.
    """

    kind: ValueKind
    low: FloatArray
    high: FloatArray
    objects: NDArray[Any] | None = None

    @classmethod
    @np.errstate(all="ignore")
    def within(cls, kind: ValueKind, low: Any, high: Any) -> "Known":
        """Return these bounds, rounded to multiples of the unit of `kind`. NaN means unbounded."""
        least, most = (0.0, 1.0) if kind.type == "b" else (-np.inf, np.inf)
        low, high = np.fmax(low, least), np.fmin(high, most)
        low, high = np.where(low == np.inf, least, low), np.where(high == -np.inf, most, high)
        if kind.unit is not None:
            bottom = kind.unit.denominator
            first, last = low * bottom, high * bottom
            first, last = np.ceil(first - 1e-3), np.floor(last + 1e-3)
            low = np.where(np.abs(first) < 2**42, first / bottom, low)
            high = np.where(np.abs(last) < 2**42, last / bottom, high)
        return cls(kind, low + 0.0, high + 0.0)

    @classmethod
    def exactly(cls, kind: ValueKind, values: NDArray[Any], known: BoolArray) -> "Known":
        """Return bounds that equal `values` where `known` is true, and are infinite elsewhere."""
        if kind.type != "t":
            numbers = np.where(known, values, np.nan).astype(np.float64)
            return cls.within(kind, numbers, numbers)
        found = Enclosure.exact(np.where(known, values.astype(object), "").ravel(), known.ravel())
        low, high = found.low.reshape(known.shape), found.high.reshape(known.shape)
        return cls(kind, low, high, np.where(known, values.astype(object), np.array(None)))

    @classmethod
    def flags(cls, surely: BoolArray, possibly: BoolArray) -> "Known":
        """Return bounds on a boolean, from masks of where it is `surely` and `possibly` true."""
        return cls(BOOLEAN, surely.astype(np.float64), possibly.astype(np.float64))

    @classmethod
    def nothing(cls, kind: ValueKind, shape: tuple[int, ...]) -> "Known":
        return cls.exactly(kind, np.zeros(shape), np.zeros(shape, dtype=np.bool_))

    @property
    def is_point(self) -> BoolArray:
        """A mask of the entries whose value is known exactly."""
        if self.objects is not None:
            return np.asarray(np.not_equal(self.objects, np.array(None)))
        # A float does not hold a larger whole number exactly.
        fits = (self.kind.type == "f") | (np.abs(self.low) < 2**53)
        return np.asarray((self.low == self.high) & fits)

    def values(self) -> NDArray[Any]:
        """Return the values as booleans, integers, floats or text. Only exact entries are valid."""
        if self.objects is not None:
            return self.objects
        return np.where(self.is_point, self.low, 0).astype(_DTYPES[self.kind.type])

    def __getitem__(self, at: Any) -> "Known":
        objects = None if self.objects is None else self.objects[at]
        return Known(self.kind, self.low[at], self.high[at], objects)

    @np.errstate(invalid="ignore")
    def enclosure(self, tolerance: Tolerance) -> Enclosure:
        """Return the bounds of a single value (not a group) as an `Enclosure`.

        A row gets a value, and is marked `settled`, if one number is within `tolerance` of
        everything between its bounds.
        """
        low, high, settled, value = self.low[0], self.high[0], self.is_point[0], self.values()[0]
        if not tolerance or self.kind.type in "bt":
            is_open = ~settled & (self.kind.type == "t")
            return Enclosure(
                np.where(is_open, "", value) if is_open.any() else value, settled, low, high
            )
        noise = _NOISE * (np.abs(low) + np.abs(high) + tolerance.around(low))
        least, most = high - tolerance.around(high), low + tolerance.around(low)
        near = (least <= most + noise) & np.isfinite(noise) & ~settled
        value = value.astype(np.float64)
        value[near] = short_decimal((least - noise)[near], (most + noise)[near], tolerance)
        return Enclosure(value, settled | near, low, high)


def stacked(parts: Sequence[Known], kind: ValueKind, axis: int) -> Known:
    """Concatenate bounds along the members of a group (axis 0) or along the rows (axis 1)."""
    low, high = (np.concatenate([getattr(p, key) for p in parts], axis) for key in ("low", "high"))
    objects = np.concatenate([_objects(p) for p in parts], axis) if kind.type == "t" else None
    return Known(kind, low, high, objects)


def truth(x: Known) -> Known:
    """Return bounds on `bool(x)`, with 0 for false and 1 for true."""
    if x.objects is not None:
        return Known.exactly(BOOLEAN, x.objects.astype(np.bool_), x.is_point)
    return Known.flags((x.low > 0) | (x.high < 0), (x.low != 0) | (x.high != 0))


def chosen(kind: ValueKind, condition: Known, yes: Known, no: Known) -> Known:
    """Return bounds on `yes if condition else no`."""
    test = truth(condition)
    can, cannot = test.high > 0, test.low < 1
    low = np.minimum(np.where(can, yes.low, np.inf), np.where(cannot, no.low, np.inf))
    high = np.maximum(np.where(can, yes.high, -np.inf), np.where(cannot, no.high, -np.inf))
    if kind.type != "t":
        return Known(kind, low, high)
    first, second = _objects(yes), _objects(no)
    both = np.where(first == second, first, np.array(None))
    return Known(kind, low, high, np.where(can & cannot, both, np.where(can, first, second)))


@np.errstate(all="ignore")
def operated(operation: Operation, kind: ValueKind, operands: Sequence[Known]) -> Known:
    """Return bounds on an operation's result. They are exact where all operands are exact."""
    shape = np.broadcast_shapes(*(each.low.shape for each in operands))
    points = np.broadcast_to(np.all(np.broadcast_arrays(*(x.is_point for x in operands)), 0), shape)
    ends = None if kind.type == "t" else _bounded(operation.name, operands)
    found = Known.nothing(kind, shape) if ends is None else Known.within(kind, *ends)
    is_decided = ends is not None and (kind == BOOLEAN or operation.name in ("min", "max"))
    if is_decided or not points.any():
        return found
    count = int(points.sum())
    columns = Columns(np.array, count, np.zeros(count, dtype=np.bool_))
    given = [_exact_values(each, points) for each in operands]
    results, known = flatten(columns.apply(operation, np.arange(count), *given)), points.copy()
    assert columns.failed is not None
    known[points] = ~columns.failed
    values = np.zeros(shape, dtype=results.dtype)
    values[points] = results
    exact = Known.exactly(kind, values, known)
    low, high = np.where(points, exact.low, found.low), np.where(points, exact.high, found.high)
    return Known(kind, low, high, exact.objects)


def _bounded(name: str, operands: Sequence[Known]) -> tuple[Any, Any] | None:
    """Return the lower and upper bound of an operator's result.

    Return None if it has no rule for that.
    """
    x, y = operands[0], operands[-1]
    if name in ("not", "bool"):
        test = truth(x)
        return (1 - test.high, 1 - test.low) if name == "not" else (test.low, test.high)
    if any(each.objects is not None for each in operands):
        return None
    if len(operands) == 1:
        if name in _RISING:  # Where the operand may lie outside the domain, nothing is known.
            first, last = _RISING[name](x.low), _RISING[name](x.high)
            return first - _NOISE * np.abs(first), np.where(
                np.isnan(first), np.nan, last + _NOISE * np.abs(last)
            )
        if name in _ROUNDING:
            low, high = _widened(x)
            return _ROUNDING[name](low), _ROUNDING[name](high)
        if name in ("abs", "fabs"):
            return np.maximum(np.maximum(x.low, -x.high), 0), np.maximum(x.high, -x.low)
        return {"+": (x.low, x.high), "float": (x.low, x.high), "-": (-x.high, -x.low)}.get(name)
    if name in ("+", "-"):
        return (x.low + y.low, x.high + y.high) if name == "+" else (x.low - y.high, x.high - y.low)
    if name in ("min", "max") or (name in ("&", "|") and x.kind == y.kind == BOOLEAN):
        pick = np.minimum if name in ("min", "&") else np.maximum
        return pick(x.low, y.low), pick(x.high, y.high)
    if name in ("*", "/"):
        apply = np.multiply if name == "*" else np.divide
        corners = np.array([apply(a, b) for a in (x.low, x.high) for b in (y.low, y.high)])
        corners = np.where((name == "/") & (y.low <= 0) & (y.high >= 0), np.nan, corners)
        return corners.min(axis=0), corners.max(axis=0)
    return _compared(name, x, y) if name in ("<", "<=", ">", ">=", "==", "!=") else None


def _compared(name: str, x: Known, y: Known) -> tuple[Any, Any]:
    """Return masks of where the comparison `name` of x and y must hold, and where it may."""
    equal = x.is_point & y.is_point & (x.low == y.low)
    (x_low, x_high), (y_low, y_high) = _widened(x), _widened(y)
    below, above = x_high < y_low, x_low > y_high
    at_most, at_least = (x_high <= y_low) | equal, (x_low >= y_high) | equal
    holds, fails = {
        "<": (below, at_least),
        "<=": (at_most, above),
        ">": (above, at_most),
        ">=": (at_least, below),
        "==": (equal, below | above),
        "!=": (below | above, equal),
    }[name]
    return holds * 1.0, ~fails * 1.0


def _widened(x: Known) -> tuple[FloatArray, FloatArray]:
    """Return the bounds of x, widened by the rounding error of floats unless they are exact."""
    size = np.abs(np.where(np.isfinite([x.low, x.high]), [x.low, x.high], 0))
    is_rounded = size * x.kind.unit.denominator >= 2**42 if x.kind.unit else True
    noise = _NOISE * size * is_rounded
    return x.low - noise[0], x.high + noise[1]


def _objects(x: Known) -> NDArray[Any]:
    return np.where(x.is_point, x.values().astype(object), np.array(None))


def _exact_values(x: Known, at: BoolArray) -> Values:
    """Return the exact values of x at the mask `at`, in the form that formulas are evaluated on."""
    values = np.broadcast_to(x.values(), at.shape)[at]
    if x.objects is not None:
        types = np.array([type(value) for value in values])
        each = [(np.flatnonzero(types == kind), kind) for kind in set(types)]
        return merge(len(values), [(c, as_written(values[c].astype(DTYPES[t]))) for c, t in each])
    if x.kind.type != "f" or x.kind.unit is None:
        return values
    tops = np.rint(values * x.kind.unit.denominator)
    fits = np.abs(tops).max() < 2**42
    return Ratio(tops.astype(np.int64), integers([x.kind.unit.denominator])) if fits else values
