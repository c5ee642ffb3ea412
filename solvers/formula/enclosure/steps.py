"""One step of interval arithmetic on a formula: an operator's bounds, and checks for overflow."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.formula.enclosure import choices, groups
from ewcg.solvers.formula.enclosure.spans import (
    LIMIT,
    NUMBER,
    TEXT,
    UNSURE,
    Span,
    either,
    is_tagged,
    loosened,
    magnitude,
    unbounded,
    union,
)
from ewcg.solvers.formula.expression.nodes import Node
from ewcg.solvers.formula.expression.traits import Operator, Trait

# The operators of steps that the tables do not list, since no formula calls them by name.
AND = Operator("and", bound=partial(choices.connect, True), traits=Trait.LAZY | Trait.SELECTS)
OR = Operator("or", bound=partial(choices.connect, False), traits=Trait.LAZY | Trait.SELECTS)
IF = Operator("if", bound=choices.choose, traits=Trait.LAZY | Trait.SELECTS)
SPREAD = Operator("spread", bound=groups.spread)
LEAF = Operator("leaf", bound=lambda: choices.ZERO)  # Of a constant, or of a step with `read`.


def axes_of(bits: int, count: int) -> BoolArray:
    """Return a set of sources, held as the bits of a number, as a column of `count` booleans."""
    return np.array([bits >> k & 1 for k in range(count)], dtype=np.bool_)[:, None]


@dataclass(eq=False)
class Step:
    """An operator that is applied to earlier steps, whose numbers are in `operands`.

    A step with `read` instead takes the intervals of the sources at `axes`. `node` returns the tree
    that the step computes, and `width` is its number of members.
    """

    operator: Operator
    operands: tuple[int, ...]
    node: Callable[[], Node]
    width: int = 0
    read: Callable[[IntArray, IntArray], Span] | None = None
    axes: Any = None
    sources: int = 0  # A bit for each source that the step depends on.
    repeated: int = 0  # A bit for each source that occurs in it more than once.
    whole: Span = choices.ZERO  # Its span over the sources' whole ranges.
    has_range: bool = False  # Whether `whole` has been set.
    inexact: bool = True

    def own(self, operands: Sequence[Span]) -> Span:
        """Return bounds on the operator's result from those on its operands, with overflows
        marked.
        """
        text = not self.operator.has(Trait.LAZY) and any(
            "O" in operand.kinds for operand in operands
        )
        span = _on_text(self.operator, operands) if text else self.operator.bound(*operands)
        if span.kinds == "b":
            return span
        if not self.has_range or self.whole.size >= LIMIT or self.whole.bad is not None:
            span.low, span.high = np.fmax(span.low, -np.inf), np.fmin(span.high, np.inf)
            if span.scale:
                span.low, span.high = loosened(span.low, span.high)
            if not self.operator.has(Trait.SELECTS) and not text:
                span.bad = either(span.bad, self._overflows(span, operands))
            lost = (span.low == np.inf) | (span.high == -np.inf)
            span.low, span.high = unbounded(lost, (span.low, span.high))
        return span

    def _overflows(self, span: Span, operands: Sequence[Span]) -> Any:
        """Return the boxes on which the result may be too large for its type."""
        least, most = magnitude((span.low, span.high))
        limit = 2.0**63 * (span.scale or 1) if "i" in span.kinds else np.inf
        # A bound that is infinite because a reading is past its range is not an overflow.
        endless = self.each(
            np.logical_or, [magnitude((x.low, x.high))[1] == np.inf for x in operands]
        )
        return (least >= limit) | ((most >= limit) & ~endless)

    def each(self, combine: np.ufunc, masks: Sequence[Any]) -> Any:
        """Combine one mask for each operand into one, and for a reduction also over the members."""
        mask = reduce(combine, masks)
        return combine.reduce(mask) if mask.ndim > 1 and not self.width else mask

    def constant(self, operands: Sequence[Span]) -> Any:
        """Return a mask of the boxes on which this step has a single value, because all its
        operands do.
        """
        masks = [operand.same for operand in operands]
        if self.tells_equals_apart(operands):
            signs = self.operator.has(Trait.SIGNED_ZERO)
            masks += [
                ((x.low != 0) | (x.high != 0) | ("f" not in x.kinds)) & signs for x in operands
            ]
        return self.each(np.logical_and, masks)

    def tells_equals_apart(self, operands: Sequence[Span]) -> bool:
        """Return whether equal operands, such as 0.0 and -0.0, may give different results."""
        if self.operator.has(Trait.SIGNED_ZERO):
            return any("f" in x.kinds for x in operands)
        wholes = operands if self.operator.has(Trait.WHOLE_ONLY) else ()
        if self.operator.has(Trait.ROUNDS):
            wholes = operands[1:]  # The number of digits.
        return any(set(x.kinds) & set("bi") and set(x.kinds) & set("cf") for x in wholes)

    def is_inexact(self, operands: Sequence[Span]) -> bool:
        """Return whether the rule's bounds may differ even when all operands are constant."""
        span = self.whole
        if span.bad is not None or span.tag is not None or span.slopes is None:
            return True
        if not all(x.exact for x in (span, *operands)):
            return True
        scale = math.lcm(span.scale, *(x.scale for x in operands))
        terms = len(operands[0].low) if self.operator.has(Trait.ADDS_MEMBERS) else 2
        return max(1, *(x.size / x.scale for x in operands)) * scale * terms >= LIMIT

    def record_range(self, span: Span, number: Fraction | None = None) -> None:
        """Store the step's bounds over the sources' whole ranges, and its value if it is a
        constant.
        """
        span.size = float(magnitude((span.low, span.high))[1].max())
        span.least, span.number = float(span.low.min()), number
        if span.bad is not None and not span.bad.any():
            span.bad = None
        self.whole, self.has_range = span, True


def _on_text(operator: Operator, operands: Sequence[Span]) -> Span:
    """Return bounds on the result of an operator whose operands may be text.

    The operator's rule bounds the boxes with only numbers. On the others the result is unbounded,
    and may be undefined unless the operator takes text.
    """
    numbers = [replace(x, kinds=x.kinds.replace("O", "") or "i") for x in operands]
    span = operator.bound(*numbers)
    text = reduce(np.logical_or, [(x.tags >= TEXT) | (x.tags == UNSURE) for x in operands])
    text = np.broadcast_to(text, np.broadcast_shapes(np.shape(text), operands[0].low.shape))
    text = text.any(axis=0) if text.ndim > span.low.ndim else text
    only = all(x.kinds == "O" for x in operands)
    if span.kinds == "b" and not operator.has(Trait.SELECTS):
        if not operator.has(Trait.ANY_TYPE) and not only:
            span.bad = text
        return Span(
            np.where(text, 0.0, span.low), np.where(text, 1.0, span.high), "b", 1, bad=span.bad
        )
    joins = operator.has(Trait.TEXT_TO_TEXT) and all("O" in x.kinds for x in operands)
    kinds = "O" if joins and only else union(span.kinds, "O" * joins)
    parses = operator.name == "float"  # Text such as "0.1" gives a value on no known scale.
    low, high = unbounded(text, span.reals() if parses else (span.low, span.high))
    result = Span(low, high, kinds, span.scale * (not parses))
    result.bad = None if joins and only else either(span.bad, text)
    if is_tagged(kinds):
        result.tag = np.where(
            text, UNSURE, span.tags if is_tagged(span.kinds) or "b" in kinds else NUMBER
        )
    return result
