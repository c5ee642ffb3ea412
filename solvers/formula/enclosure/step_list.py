"""A formula as a list of steps, and running those steps on boxes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.formula.enclosure.sources import Domains
from ewcg.solvers.formula.enclosure.spans import UNSURE, Span, either, of_values
from ewcg.solvers.formula.enclosure.steps import Step
from ewcg.solvers.formula.expression.traits import Trait

# The most cells at a time in one step, which fit the cache, and in all steps.
_CELLS, _ALL_CELLS = 1 << 15, 1 << 21


class StepList:
    """The steps that bound a formula, each after its operands. The last is the whole formula.

    `texts` holds the tag of each text that has occurred.
    """

    def __init__(self, sources: Domains, texts: dict[str, int]) -> None:
        self.sources, self.texts = sources, texts
        self.steps: list[Step] = []
        self.out_of_tables = (
            False  # Whether some part may lack a table because of the limit on entries.
        )
        self._cells = [1, 0]

    @property
    def block(self) -> int:
        """The number of boxes to bound together, so that the arrays fit in the CPU's cache."""
        return max(min(_CELLS // self._cells[0], _ALL_CELLS // max(self._cells[1], 1)), 16)

    def add(self, step: Step) -> int:
        """Append a step, record its bounds over the whole ranges, and return its number."""
        if not step.has_range:
            last = self.sources.last
            operands = [self.steps[k].whole for k in step.operands]
            step.record_range(self.apply(step, operands, np.zeros_like(last), last))
            if operands:
                step.inexact = step.is_inexact(operands)
        self.steps.append(step)
        self._cells = [max(self._cells[0], step.width), self._cells[1] + max(step.width, 1)]
        return len(self.steps) - 1

    def run(
        self,
        low: IntArray,
        high: IntArray,
        order: Sequence[int] | None = None,
        adjust: Callable[[int, dict[int, Span]], Span] | None = None,
    ) -> dict[int, Span]:
        """Return each step's bounds on these boxes, for all steps or only for those in `order`.

        If `adjust` is given, it is called after each step, and its result replaces that step's
        span.
        """
        spans: dict[int, Span] = {}
        for k in range(len(self.steps)) if order is None else order:
            step = self.steps[k]
            spans[k] = self.apply(step, [spans[j] for j in step.operands], low, high)
            if adjust:
                spans[k] = adjust(k, spans)
        return spans

    def apply(self, step: Step, operands: Sequence[Span], low: IntArray, high: IntArray) -> Span:
        """Return one step's bounds on the boxes from `low` to `high`, given those of its
        `operands`.
        """
        if not step.sources:
            return step.whole
        if step.read:
            span = step.read(low[step.axes], high[step.axes])
            if not step.width:
                for name in ("low", "high", "bad", "known", "tag"):
                    if (array := getattr(span, name)) is not None:
                        setattr(span, name, array[0])
        else:
            span = step.own(operands)
        if step.has_range:
            span.size, span.least = step.whole.size, step.whole.least
            if step.whole.bad is None:
                span.bad = None
        if step.read:
            return span
        if step.inexact:
            constant = step.constant(operands)
            self._use_values(step, span, constant, low)
            span.known = either(span.known, constant)
        faults = [x.bad for x in operands if x.bad is not None]
        if faults and not step.operator.has(Trait.LAZY):
            span.bad = either(span.bad, step.each(np.logical_or, faults))
        return span

    def _use_values(self, step: Step, span: Span, constant: Any, readings: IntArray) -> None:
        """Replace inexact bounds in `span` by the computed value, on boxes where all operands are
        `constant`.
        """
        doubts = either(span.bad, span.low < span.high if span.scale else None)
        doubts = either(doubts, None if span.tag is None else span.tag == UNSURE)
        if doubts is None or not (doubts := doubts & constant).any():
            return
        shape = (step.width, readings.shape[1]) if step.width else (readings.shape[1],)
        doubts = np.broadcast_to(doubts, shape)
        rows = np.flatnonzero(doubts.any(axis=0) if step.width else doubts)
        values, failed = self.sources.attempt(step.node(), readings[:, rows])
        found, taken = of_values(values, self.texts, span), doubts[..., rows] & ~failed
        found = replace(found, bad=~found.known)
        span.tag = None if found.tag is None else np.asarray(span.tags)
        for name in ("low", "high", "bad", "tag"):
            if (old := getattr(span, name)) is not None:
                new = np.array(np.broadcast_to(old, shape))
                part = getattr(found, name).reshape(taken.shape)
                new[..., rows] = np.where(taken, part, new[..., rows])
                setattr(span, name, new)
