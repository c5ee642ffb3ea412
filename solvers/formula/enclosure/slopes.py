"""Tighter bounds where a source occurs twice, from bounds on the slopes (a mean value form).

A part that rises with a source is largest at that source's upper end. Otherwise it is within slope
× distance of its value at a center, which is chosen as by Baumann (BIT 28, 1988).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.formula.enclosure.spans import ANY, Interval, Span, outward, product
from ewcg.solvers.formula.enclosure.step_list import StepList
from ewcg.solvers.formula.enclosure.steps import SPREAD, axes_of
from ewcg.solvers.formula.expression.traits import Trait

_ROUNDING = 2.0**-44  # An upper bound on one step's relative rounding error.


class Tightener:
    """Runs a list of steps, and tightens the bounds of those in which a source occurs twice or
    more.

    The parts are the whole formula and the operands of comparisons and rounding, past which slopes
    say little. `targets` maps the step of each such part to all the steps that it needs.
    """

    def __init__(self, program: StepList) -> None:
        self.program = program
        self.targets: dict[int, list[int]] = {}
        steps, repeating = program.steps, set[int]()
        for k, step in enumerate(steps):
            before = [steps[j] for j in step.operands]
            overlap = sum(x.sources for x in before) > step.sources and step.operator is not SPREAD
            meets = bool(before) and (overlap or step.repeated > max(x.repeated for x in before))
            jumps = step.whole.kinds == "b" or step.operator.has(Trait.JUMPS)
            for j in repeating.intersection(step.operands):
                if jumps and not steps[j].width and steps[j].whole.kinds != "b":
                    self.targets[j] = self._below(j)
                else:
                    meets = True
            if meets:
                repeating.add(k)
        if len(steps) - 1 in repeating:
            self.targets[len(steps) - 1] = self._below(len(steps) - 1)

    def _below(self, top: int) -> list[int]:
        """Return the numbers of a step and of all that it depends on, in order."""
        needed = {top}
        for k in range(top, -1, -1):
            if k in needed:
                needed.update(self.program.steps[k].operands)
        return sorted(needed)

    def run(self, low: IntArray, high: IntArray) -> Span:
        """Return bounds on the formula for the boxes from `low` to `high`, tightened by its
        slopes.
        """
        spans = self.program.run(low, high, adjust=partial(self._tighten, low, high))
        return spans[len(self.program.steps) - 1]

    def _tighten(self, low: IntArray, high: IntArray, k: int, spans: dict[int, Span]) -> Span:
        """Return the bounds of step k, tightened by the mean value theorem if k is one of the
        `targets`.
        """
        span, order = spans[k], self.targets.get(k)
        if order is None or span.tag is not None:
            return span
        rows, step = low.shape[1], self.program.steps[k]
        least, most = self._gradient(order, spans, low.shape)
        # The first half of the boxes is for the lower bound, and the second for the upper.
        least, most = np.hstack([-most, least]), np.hstack([-least, most])
        low, high = np.hstack([low, low]), np.hstack([high, high])
        center = np.rint(low + (high - low) * (most / (most - least)))
        center = np.where(least >= 0, high, np.where(most <= 0, low, center))
        rest = np.fmax(np.fmax(most * (high - center), least * (low - center)), 0.0)
        monotone = (least >= 0) | (most <= 0)
        finite = np.isfinite(most - least) & ~self.program.sources.beyond(low, high)
        twice = axes_of(step.repeated, len(low))
        fixed = twice & (monotone | finite)
        rest = np.where(fixed & ~monotone, rest, 0.0).sum(axis=0) * (
            (span.scale or 1) * (1 + 2.0**-30)
        )
        low, high = (np.where(fixed, center, end).astype(np.int32) for end in (low, high))
        at = self.program.run(low, high, order, partial(self._with_rounding, spans))[k]
        lower, upper = outward((at.low[:rows] - rest[:rows], at.high[rows:] + rest[rows:]))
        if span.scale:
            lower, upper = np.ceil(lower), np.floor(upper)
        lower, upper = np.fmax(span.low, lower), np.fmin(span.high, upper)
        if span.bad is not None:
            lower, upper = (
                np.where(span.bad, span.low, lower),
                np.where(span.bad, span.high, upper),
            )
        return replace(span, low=lower, high=upper)

    def _with_rounding(self, whole: dict[int, Span], k: int, spans: dict[int, Span]) -> Span:
        """Return the bounds of step k, widened by the largest rounding error that it has on the
        `whole` box.
        """
        span, step = spans[k], self.program.steps[k]
        if "f" not in span.kinds or not step.operands:
            return span
        ends = np.abs([whole[k].low, whole[k].high])
        rounding = np.where((ends < np.inf) & ~whole[k].same, _ROUNDING * ends, 0.0).max(axis=0)
        rounding = np.concatenate([rounding, rounding], axis=-1)
        known = None if span.known is None else span.known & (rounding == 0)
        return replace(span, low=span.low - rounding, high=span.high + rounding, known=known)

    def _gradient(
        self, order: Sequence[int], spans: dict[int, Span], shape: tuple[int, ...]
    ) -> Interval:
        """Bound how much the last step in `order` changes when a source's index rises by one."""
        steps = self.program.steps
        least, most = np.zeros(shape), np.zeros(shape)
        rates: dict[int, Interval] = {order[-1]: (1.0, 1.0)}
        for k in reversed(order):
            step, span = steps[k], spans[k]
            if not step.sources:
                continue
            rate = tuple(np.where(span.same, 0.0, end) for end in rates.pop(k))
            slopes = slopes_of(span, max(len(step.operands), 1))
            if step.read:
                low, high = _chained(rate, slopes[0])
                least[step.axes] += low
                most[step.axes] += high
            for j, slope in zip(step.operands, slopes, strict=False):
                if steps[j].sources:
                    low, high = _chained(rate, slope)
                    if step.width and not steps[j].width:
                        low, high = outward((low.sum(axis=0), high.sum(axis=0)), _ROUNDING)
                    before = rates.get(j, (0.0, 0.0))
                    rates[j] = before[0] + low, before[1] + high
        return np.fmax(least, -np.inf), np.fmin(most, np.inf)


def slopes_of(span: Span, count: int) -> Sequence[Interval]:
    """Return bounds on a step's derivative by each of its `count` operands, infinite if unknown."""
    return [ANY] * count if span.slopes is None else span.slopes()


def _chained(rate: tuple[Any, ...], slope: Interval) -> Interval:
    """Return the product of two intervals of slopes, rounded outward, as in the chain rule."""
    if (
        isinstance(slope[0], float)
        and isinstance(slope[1], float)
        and slope in ((1.0, 1.0), (-1.0, -1.0))
    ):
        return (rate[0], rate[1]) if slope[0] > 0 else (-rate[1], -rate[0])
    slope = np.fmax(slope[0], -np.inf), np.fmin(slope[1], np.inf)
    return outward(product((rate[0], rate[1]), slope), _ROUNDING)
