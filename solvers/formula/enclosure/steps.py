"""One step of a recipe: a rule, and the checks that all rules share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial, reduce
from typing import Any

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.formula.enclosure import arithmetic, choices, groups
from ewcg.solvers.formula.enclosure.functions import FUNCTIONS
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
from ewcg.solvers.formula.enclosure.wholes import WHOLES
from ewcg.solvers.formula.expression.nodes import Node
from ewcg.solvers.formula.expression.operations import COMPARISONS

Rule = Callable[..., Span]
RULES: dict[str, Rule] = {
    **FUNCTIONS,
    **WHOLES,
    **{symbol: partial(choices.compare, symbol) for symbol in COMPARISONS},
    "+a": arithmetic.positive,
    "-a": arithmetic.negative,
    "+": arithmetic.add,
    "-": arithmetic.subtract,
    "*": arithmetic.multiply,
    "/": arithmetic.divide,
    "//": arithmetic.floor_divide,
    "%": arithmetic.remainder,
    "**": arithmetic.power,
    "fmod": partial(arithmetic.remainder, toward_zero=True),
    "abs": arithmetic.absolute,
    "fabs": partial(arithmetic.absolute, at_least="c"),
    "float": arithmetic.to_float,
    "copysign": arithmetic.copysign,
    "floor": partial(arithmetic.to_whole, np.floor),
    "ceil": partial(arithmetic.to_whole, np.ceil),
    "trunc": partial(arithmetic.to_whole, np.trunc),
    "int": partial(arithmetic.to_whole, np.trunc),
    "round": arithmetic.round_,
    "bool": partial(choices.truth, True),
    "not": partial(choices.truth, False),
    "and": partial(choices.connect, True),
    "or": partial(choices.connect, False),
    "if": choices.choose,
    "min": partial(groups.extreme, False),
    "max": partial(groups.extreme, True),
    "sum": groups.total,
    "mean": groups.mean,
    "median": groups.median,
    "spread": groups.spread,
}
LAZY = ("and", "or", "if")  # These skip operands, and so say themselves where they are undefined.
_PICKING = (*LAZY, "min", "max")
_SIGNED = ("copysign", "atan2")


def axes_of(bits: int, count: int) -> BoolArray:
    """Return a set of sources as a column of booleans."""
    return np.array([bits >> k & 1 for k in range(count)], dtype=np.bool_)[:, None]


@dataclass(eq=False)
class Step:
    """A rule on earlier steps or, with `read`, on the intervals of the sources at `axes`."""

    name: str
    operands: tuple[int, ...]
    node: Callable[[], Node]
    width: int = 0
    read: Callable[[IntArray, IntArray], Span] | None = None
    axes: Any = None
    sources: int = 0  # A bit for each source that the step depends on,
    repeated: int = 0  # and for each that reaches it along two paths.
    whole: Span = choices.ZERO  # The step on the box of all readings,
    surveyed: bool = False  # once that is known.
    rough: bool = True

    def own(self, operands: Sequence[Span]) -> Span:
        """Apply the rule, and add what can go wrong in this step itself."""
        text = self.name not in LAZY and any("O" in operand.kinds for operand in operands)
        span = _on_text(self.name, operands) if text else RULES[self.name](*operands)
        if span.kinds == "b":
            return span
        if not self.surveyed or self.whole.size >= LIMIT or self.whole.bad is not None:
            span.low, span.high = np.fmax(span.low, -np.inf), np.fmin(span.high, np.inf)
            if span.scale:
                span.low, span.high = loosened(span.low, span.high)
            if self.name not in _PICKING and not text:
                span.bad = either(span.bad, self._overflows(span, operands))
            lost = (span.low == np.inf) | (span.high == -np.inf)
            span.low, span.high = unbounded(lost, (span.low, span.high))
        return span

    def _overflows(self, span: Span, operands: Sequence[Span]) -> Any:
        least, most = magnitude((span.low, span.high))
        limit = 2.0**63 * (span.scale or 1) if "i" in span.kinds else np.inf
        # An end that is infinite because a reading is past its range is no overflow.
        endless = self.each(
            np.logical_or, [magnitude((x.low, x.high))[1] == np.inf for x in operands]
        )
        return (least >= limit) | ((most >= limit) & ~endless)

    def each(self, combine: np.ufunc, masks: Sequence[Any]) -> Any:
        """Combine a mask of each operand, and in a reduction of each member, into one."""
        mask = reduce(combine, masks)
        return combine.reduce(mask) if mask.ndim > 1 and not self.width else mask

    def steady(self, operands: Sequence[Span]) -> Any:
        """Return the boxes on which the operands are constant in all that this step can tell."""
        masks = [operand.same for operand in operands]
        if self.fussy(operands):
            signs = self.name in _SIGNED
            masks += [
                ((x.low != 0) | (x.high != 0) | ("f" not in x.kinds)) & signs for x in operands
            ]
        return self.each(np.logical_and, masks)

    def fussy(self, operands: Sequence[Span]) -> bool:
        """Say whether equal operands may differ to this step, as 0.0 and -0.0 or 1 and 1.0 do."""
        if self.name in _SIGNED:
            return any("f" in x.kinds for x in operands)
        wholes = operands if self.name in WHOLES else operands[1:] if self.name == "round" else ()
        return any(set(x.kinds) & set("bi") and set(x.kinds) & set("cf") for x in wholes)

    def is_rough(self, operands: Sequence[Span]) -> bool:
        """Say whether constant operands may leave the rule's bounds apart."""
        span = self.whole
        if span.bad is not None or span.tag is not None or span.slopes is None:
            return True
        if not all(x.exact for x in (span, *operands)):
            return True
        scale = math.lcm(span.scale, *(x.scale for x in operands))
        terms = len(operands[0].low) if self.name in ("sum", "mean") else 2
        return max(1, *(x.size / x.scale for x in operands)) * scale * terms >= LIMIT

    def survey(self, span: Span, number: Fraction | None = None) -> None:
        """Note what holds on every box, given the step's span on the largest one."""
        span.size = float(magnitude((span.low, span.high))[1].max())
        span.least, span.number = float(span.low.min()), number
        if span.bad is not None and not span.bad.any():
            span.bad = None
        self.whole, self.surveyed = span, True


def _on_text(name: str, operands: Sequence[Span]) -> Span:
    """Apply a rule to the numbers among the operands. Of text it can say only if it is allowed."""
    numbers = [replace(x, kinds=x.kinds.replace("O", "") or "i") for x in operands]
    span = RULES[name](*numbers)
    text = reduce(np.logical_or, [(x.tags >= TEXT) | (x.tags == UNSURE) for x in operands])
    text = np.broadcast_to(text, np.broadcast_shapes(np.shape(text), operands[0].low.shape))
    text = text.any(axis=0) if text.ndim > span.low.ndim else text
    only = all(x.kinds == "O" for x in operands)
    if span.kinds == "b" and name not in ("min", "max"):
        if name not in ("==", "!=", "bool", "not") and not only:
            span.bad = text
        return Span(
            np.where(text, 0.0, span.low), np.where(text, 1.0, span.high), "b", 1, bad=span.bad
        )
    joins = name in ("+", "min", "max") and all("O" in x.kinds for x in operands)
    kinds = "O" if joins and only else union(span.kinds, "O" * joins)
    low, high = unbounded(text, span.reals() if name == "float" else (span.low, span.high))
    result = Span(low, high, kinds, span.scale * (name != "float"))
    result.bad = None if joins and only else either(span.bad, text)
    if is_tagged(kinds):
        result.tag = np.where(text, UNSURE, span.tags if "b" in kinds else NUMBER)
    return result
