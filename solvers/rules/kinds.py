"""The type and unit of each node of a rule, and the tolerance that each of its operands gets."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.formula.expression.nodes import (
    Call,
    Choice,
    Columns,
    Fold,
    Group,
    Logic,
    Node,
    Reduce,
    Relation,
    Variable,
)
from ewcg.solvers.formula.expression.operations import NoValue
from ewcg.solvers.formula.expression.ratios import Ratio
from ewcg.solvers.formula.expression.values import Mixed, Values
from ewcg.solvers.rules.nodes import ROLLING_COUNT, HasReading, Latch, Present, Window

_WHOLE = {"floor", "ceil", "trunc", "int", "gcd", "lcm", "isqrt", "factorial", "comb", "perm"}
_WHOLE |= {"<<", ">>", "~", "count", ROLLING_COUNT}
_TRUTH = {"not", "bool", "any", "all", "held"}
_FINEST = 1 << 40  # A larger denominator leaves a float too few bits for the value itself.
# Each of these moves by no more than the most that any of its operands moves.
_AVERAGES = {"mean", "median", "quantile", "min", "max", "std", "abs", "fabs", "float", "previous"}


class ValueKind(NamedTuple):
    """The type of a value, and a unit of which it is always a whole multiple, if one is known.

    `type` is "b" for booleans, "i" for integers, "f" for other numbers, and "t" for text. A mixture
    of text, booleans and numbers counts as text.
    """

    type: str
    unit: Fraction | None = None


BOOLEAN, WHOLE, REAL, TEXT = (
    ValueKind("b", Fraction(1)),
    ValueKind("i", Fraction(1)),
    ValueKind("f"),
    ValueKind("t"),
)


def common_unit(*numbers: Fraction) -> Fraction:
    """Return the greatest number of which all of these are whole multiples, or 1 if all are 0."""
    bottom = math.lcm(*(number.denominator for number in numbers))
    return Fraction(math.gcd(*(int(number * bottom) for number in numbers)) or bottom, bottom)


def constant_values(node: Node) -> Values | None:
    """Return the value of a node that depends on no source, or None for any other node."""
    try:
        return node.evaluate(Columns(np.array, 1), np.arange(1)) if node.constant else None
    except NoValue:
        return None


def constant_number(node: Node) -> Fraction | None:
    """Return the exact value of a node that is a constant number, or None for any other node."""
    value = constant_values(node)
    if isinstance(value, Ratio):
        return Fraction(int(value.top[0]), int(value.bottom[0]))
    if value is None or isinstance(value, Mixed) or value.dtype == object:
        return None
    return Fraction(value.item(0))


class Kinds:
    """Infers the `ValueKind` (type and unit) of any tree node from those of the named sources."""

    def __init__(self, sources: Mapping[str, ValueKind]) -> None:
        self._sources = sources
        self._known: dict[Node, ValueKind] = {}

    def __call__(self, node: Node) -> ValueKind:
        if node not in self._known:
            self._known[node] = self._of(node)
        return self._known[node]

    def _of(self, node: Node) -> ValueKind:
        """Infer the type and unit of a node from those of its children."""
        if isinstance(node, Variable):
            return self._sources[node.name]
        if isinstance(node, Group):
            return either(list({self._sources[name] for name in node.members}))
        if (value := constant_values(node)) is not None:
            number = constant_number(node)
            if number is None or isinstance(value, Mixed):
                return TEXT
            letter = value.dtype.kind  # A ratio has the letter "c".
            return REAL if letter == "f" else _number(letter, common_unit(number))
        if isinstance(node, Relation | Latch | HasReading):
            return BOOLEAN
        kinds = [self(child) for child in node.children]
        if isinstance(node, Logic | Choice):
            return either(kinds if isinstance(node, Logic) else [*kinds[:-1:2], kinds[-1]])
        if isinstance(node, Fold):
            kind = kinds[0]
            for operation, child in zip(node.operations, node.children[1:], strict=True):
                kind = applied(operation.name, [kind, self(child)], constant_number(child))
            return kind
        if isinstance(node, Call):
            return applied(node.operation.name, kinds, constant_number(node.children[-1]))
        if isinstance(node, Present):
            return kinds[0]
        assert isinstance(node, Window | Reduce)
        count = node.span if isinstance(node, Window) else node.children[0].width
        return _reduced(node.name, kinds[0], count, isinstance(node.children[0], Present))


def either(kinds: Sequence[ValueKind]) -> ValueKind:
    """Return the type and unit of a value that may have any one of these `kinds`."""
    types, units = {kind.type for kind in kinds}, [kind.unit for kind in kinds if kind.unit]
    if "t" in types or ("b" in types and len(types) > 1):
        return TEXT
    return _number(min(types), common_unit(*units) if len(units) == len(kinds) else None)


def applied(name: str, kinds: Sequence[ValueKind], last: Fraction | None) -> ValueKind:
    """Return the type and unit of the result of the operator `name` on operands of these `kinds`.

    `last` is the value of the last operand if that is a constant, and otherwise None.
    """
    if name in _TRUTH or name in ("<", "<=", ">", ">=", "==", "!="):
        return BOOLEAN
    if name in _WHOLE or (name == "round" and not kinds[1:]):
        return WHOLE
    if name in ("&", "|", "^"):
        return BOOLEAN if set(kinds) == {BOOLEAN} else WHOLE
    if name in ("min", "max"):
        return either(kinds)
    if any(kind.type == "t" for kind in kinds):
        return REAL if name == "float" else TEXT
    letter = "f" if name in ("/", "float", "fabs") or any(k.type == "f" for k in kinds) else "i"
    units = [kind.unit for kind in kinds if kind.unit]
    if name == "round" and last is not None and abs(last) < 16:
        return _number(
            kinds[0].type.replace("b", "i"), min(Fraction(10) ** -int(last), Fraction(1))
        )
    if name == "//" or len(units) < len(kinds):
        return _number(letter, Fraction(1) if name == "//" else None)
    if name in ("+", "-", "%", "abs", "fabs", "float"):
        return _number(letter, common_unit(*units))
    if name == "*" or (name == "/" and last):
        return _number(
            letter, units[0] * (units[1] if name == "*" else 1 / abs(last or Fraction(1)))
        )
    if name in ("**", "pow") and len(kinds) == 2 and kinds[1].type == "i" and last in range(9):
        return _number(letter, units[0] ** int(last or 0))
    return REAL


def _reduced(name: str, kind: ValueKind, count: int, partial: bool) -> ValueKind:
    """Return the type and unit of the aggregate `name` over `count` values of this `kind`.

    With `partial`, some of the values may be left out.
    """
    if name in _TRUTH or name in _WHOLE:
        return BOOLEAN if name in _TRUTH else WHOLE
    name = name.removeprefix("rolling_")
    if name in ("previous", "min", "max"):
        return kind
    if name == "sum":
        return WHOLE if kind.type == "b" else kind
    if kind.unit and (name == "median" or (name == "mean" and not partial)):
        is_member = name == "median" and count % 2 and not partial and kind.type != "f"
        return WHOLE if is_member else _number("f", kind.unit / (count if name == "mean" else 2))
    return TEXT if name.startswith("arg") else REAL


def _number(letter: str, unit: Fraction | None) -> ValueKind:
    if letter == "b":
        return BOOLEAN
    return ValueKind(
        letter.replace("c", "f"), unit if unit and unit.denominator < _FINEST else None
    )


def shares(node: Node, tolerance: Tolerance, kinds: Callable[[Node], ValueKind]) -> list[Tolerance]:
    """Return a tolerance for each operand, such that meeting them all meets the node's `tolerance`.

    It is zero beneath a comparison, a condition, and any function that may magnify an error.
    """
    exact, children = [Tolerance()] * len(node.children), node.children
    if not tolerance or kinds(node).type in "bt" or node.constant:
        return exact
    if isinstance(node, Present):
        return [tolerance, Tolerance()]
    if isinstance(node, Choice):
        last = len(children) - 1
        return [tolerance if k % 2 == 0 or k == last else Tolerance() for k in range(last + 1)]
    names = {operator.name for operator in node.operators}
    if isinstance(node, Window):
        names = {node.name.removeprefix("rolling_")}
    factor = _factor(node, names, kinds) if names else None
    # A relative error grows where terms cancel, so it passes only through a choice or a product.
    keeps_ratio = names <= {"min", "max", "previous", "abs", "fabs", "float"} or names <= {"*", "/"}
    if factor is None or (tolerance.relative and not keeps_ratio):
        return exact
    share = tolerance if tolerance.relative else Tolerance(tolerance.amount / factor)
    return [Tolerance() if child.constant else share for child in children]


def _factor(node: Node, names: set[str], kinds: Callable[[Node], ValueKind]) -> Fraction | None:
    """Return the factor by which a node can magnify its operands' errors.

    Return None if it is unknown.
    """
    if names <= _AVERAGES:
        return Fraction(1)
    if names == {"sum"}:
        return Fraction(node.span if isinstance(node, Window) else node.children[0].width)
    if names <= {"+", "-"}:
        return Fraction(max(sum(not c.constant and kinds(c).type != "b" for c in node.children), 1))
    if not (names <= {"*", "/"} and isinstance(node, Fold)):
        return None
    symbols = ["*", *(operation.name for operation in node.operations)]
    pairs = list(zip(symbols, map(constant_number, node.children), strict=True))
    if [symbol for symbol, number in pairs if not number] != ["*"]:
        return None
    factors = (abs(n if symbol == "*" else 1 / n) for symbol, n in pairs if n)
    return reduce(Fraction.__mul__, factors, Fraction(1))
