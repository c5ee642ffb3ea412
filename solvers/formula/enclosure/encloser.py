"""Bound a formula on boxes: a quick pass over all, and a tighter one where f is still
undetermined.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.formula.enclosure.distinct import in_blocks, parts, without_repeats
from ewcg.solvers.formula.enclosure.lowering import make_steps
from ewcg.solvers.formula.enclosure.matters import needed_sources, pushed_down
from ewcg.solvers.formula.enclosure.slopes import Tightener
from ewcg.solvers.formula.enclosure.sources import Domains
from ewcg.solvers.formula.enclosure.spans import NUMBER, UNSURE, Span, unbounded
from ewcg.solvers.formula.enclosure.step_list import StepList
from ewcg.solvers.formula.enclosure.subdivision import MOST_OPEN, subdivide
from ewcg.solvers.formula.enclosure.tolerance import admissible, short_decimal
from ewcg.solvers.formula.expression.nodes import Node
from ewcg.solvers.formula.expression.ratios import EXACT, Array
from ewcg.solvers.formula.expression.traits import Trait
from ewcg.solvers.formula.expression.values import flatten


class Encloser:
    """Bounds one tree on boxes. Arrays of indices have a row for each of `sources`.

    With `within`, the tree is a part of that formula, and gets only the quick pass, which is all
    that it is sure to get there. `check` is called before each block of boxes, and may raise to
    abandon the work.
    """

    def __init__(
        self,
        root: Node,
        sources: Domains,
        tolerance: Tolerance,
        within: "Encloser | None" = None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        self.root, self.sources, self._alone = root, sources, within is None
        self._check = check
        self.program: StepList = make_steps(
            root, sources, within is None or not within.program.out_of_tables
        )
        self._tightener = Tightener(self.program)
        steps = self.program.steps
        kinds = steps[-1].whole.kinds
        self.tolerance = tolerance if set(kinds) & set("cfi") else Tolerance()
        numbers = np.float64 if set(kinds) <= set("cfi") else object
        self.dtype: type = {"b": np.bool_, "i": np.int64}.get(kinds, numbers)
        self._improvable = bool(self._tightener.targets) or any(
            step.whole.bad is not None
            or step.operator.has(Trait.COARSE)
            or (step.whole.scale and not all(steps[k].whole.scale for k in step.operands))
            or (step.whole.tag is not None and not step.read)
            for step in steps
        )

    def typed(self, values: Array) -> Array:
        """Return values in the formula's result type, which does not depend on the readings."""
        if values.dtype == self.dtype or not len(values):
            return values.astype(self.dtype, copy=False)
        if self.dtype is np.float64 and (values.dtype == object or np.abs(values).max() > EXACT):
            return values.astype(object)  # A float would round a whole number.
        return values.astype(self.dtype)

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        """Return bounds on f for each box of value indices from `low` to `high`, of shape (sources,
        boxes).

        A box on which one value is right, within the tolerance, is marked as settled and has that
        value.
        """
        with np.errstate(all="ignore"):
            if self._improvable and self._alone and len(low) <= MOST_OPEN:
                return without_repeats(self._two_passes, low, high)
            return self._two_passes(low, high)

    def matters(self, low: IntArray, high: IntArray, at_all: bool = False) -> BoolArray:
        """Return a mask by source and box: whether narrowing that source's interval could help
        determine f.

        With `at_all`, the tolerance is ignored.
        """
        needed = np.zeros(low.shape, dtype=np.bool_)
        rows, program = np.flatnonzero(~self.enclose(low, high).settled), self._pushed
        slack = Tolerance() if at_all else self.tolerance
        for start in range(0, len(rows), program.block):
            at = rows[start : start + program.block]
            first, last = low[:, at], high[:, at]
            with np.errstate(all="ignore"):
                some = needed_sources(program, first, last, slack)
            stuck = ~(some.any(axis=0) | self.sources.beyond(first, last).any(axis=0))
            needed[:, at] = some | (stuck & (first < last))
        return needed

    @cached_property
    def _pushed(self) -> StepList:
        """The steps of the formula with its thresholds moved inside min and max, which `matters`
        uses.
        """
        return make_steps(pushed_down(self.root), self.sources)

    def _two_passes(self, low: IntArray, high: IntArray) -> Enclosure:
        """Bound f on each box by interval arithmetic, and then more tightly where it is still
        undetermined.
        """
        found = in_blocks(self._quick, self.program.block, low, high)
        if self._improvable and self._alone and len(rows := np.flatnonzero(~found.settled)):
            tight = partial(in_blocks, self._tight, max(self.program.block // 4, 16))
            found = _updated(found, rows, without_repeats(tight, low[:, rows], high[:, rows]))
        return found

    def _quick(self, low: IntArray, high: IntArray) -> Enclosure:
        """Return bounds on f for each box from `low` to `high`, by plain interval arithmetic."""
        return self._settle(self._bound(low, high, False), low, high)

    def _tight(self, low: IntArray, high: IntArray) -> Enclosure:
        """Return tighter bounds on f for each box, from bounds on derivatives and by subdividing
        boxes.
        """
        span = self._bound(low, high, True)
        found, sides = self._settle(span, low, high), (low < high).sum(axis=0)
        rows = np.flatnonzero(~found.settled & (sides > 0) & (sides <= MOST_OPEN))
        if len(rows) and (self.tolerance or span.scale or span.tag is not None):
            covered, span = subdivide(self._bound, low[:, rows], high[:, rows], self.tolerance)
            if covered.any():
                better = self._settle(span, low[:, rows], high[:, rows])
                better = Enclosure(*(part[covered] for part in parts(better)))
                found = _updated(found, rows[covered], better)
        return found

    def _bound(self, low: IntArray, high: IntArray, tight: bool) -> Span:
        """Return bounds on the formula for each box.

        With `tight`, bounds on its derivatives are used too.
        """
        self._check()
        rows, size = low.shape[1], self.program.block
        if rows > size:
            at = (slice(start, start + size) for start in range(0, rows, size))
            spans = [self._bound(low[:, part], high[:, part], tight) for part in at]
        elif tight:
            spans = [self._tightener.run(low, high)]
        else:
            spans = [self.program.run(low, high)[len(self.program.steps) - 1]]
        first = spans[0]
        span = Span(first.low, first.high, first.kinds, first.scale, size=first.size)
        for name in ("low", "high", "bad", "known", "tag"):
            arrays = [getattr(each, name) for each in spans]
            if arrays[0] is not None:
                whole = np.concatenate(arrays) if len(arrays) > 1 else arrays[0]
                setattr(span, name, whole if len(whole) == rows else np.resize(whole, rows))
        return span

    def _settle(self, span: Span, first: IntArray, last: IntArray) -> Enclosure:
        """Turn bounds on the formula into an `Enclosure`, for the boxes from `first` to `last`."""
        low, high = span.floats()
        good = True if span.bad is None else ~span.bad
        if span.tag is not None:
            good = good & (span.tag != UNSURE)
        equal = (span.low == span.high) & good
        value, settled = low + 0.0, equal
        if self.tolerance:
            least, most = admissible(span, self.tolerance)
            settled = equal | ((least <= most) & good & (span.tags == NUMBER))
            if len(rows := np.flatnonzero(settled & ~equal)):
                value[rows] = short_decimal(least[rows], most[rows], self.tolerance)
        dtype = np.float64 if self.tolerance and self.dtype is np.int64 else self.dtype
        found = Enclosure(
            value.astype(dtype, copy=False),
            settled,
            *unbounded(False if span.bad is None else span.bad, (low.copy(), high.copy())),
        )
        if span.exact and span.bad is None and dtype is not object and not self._improvable:
            return found
        # Where f is constant but the bounds do not give its value, evaluate it at one point.
        points = ((first == last) & ~self.sources.beyond(first, last)).all(axis=0)
        shown = equal & (dtype is not object) & (np.abs(low) <= EXACT)
        if len(rows := np.flatnonzero((span.same | equal | points) & ~shown)):
            values, failed = self.sources.attempt(self.root, first[:, rows])
            if len(kept := np.flatnonzero(~failed)):
                exact = self.typed(flatten(values[kept]))
                exact = exact.astype(dtype) if exact.dtype == np.int64 else exact
                found = _updated(found, rows[kept], Enclosure.exact(exact))
        return found


def _updated(found: Enclosure, rows: IntArray, better: Enclosure) -> Enclosure:
    """Return `found` with these rows replaced by `better`. Its arrays are changed in place."""
    if better.value.dtype != found.value.dtype:
        found = Enclosure(found.value.astype(object), *parts(found)[1:])
    for old, new in zip(parts(found), parts(better), strict=True):
        old[rows] = new
    return found
