"""Halve boxes of readings, to get tighter bounds and to find readings on which f is undefined."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.budget import Budget
from ewcg.solvers.formula.enclosure.spans import TEXT, UNSURE, Span, unbounded
from ewcg.solvers.formula.enclosure.step_list import StepList
from ewcg.solvers.formula.enclosure.steps import axes_of
from ewcg.solvers.formula.enclosure.tolerance import admissible

# A box is subdivided only if at most this many of its intervals are wider than a point.
MOST_OPEN = 4
_PIECES, _CUTS = 32, 64  # The most unfinished pieces of one box, and the most rounds of halving.
_FAULT_WORK = 1 << 23  # The most work of `find_fault`, in steps times boxes.
_CALL_WORK = 1 << 9  # One call of a step costs as much as this many boxes.


def halves(
    low: IntArray, high: IntArray, cut: BoolArray | None = None
) -> tuple[IntArray, IntArray]:
    """Return the lower halves of all boxes, followed by the upper halves.

    `cut` marks the sides to halve. By default it is each box's widest side.
    """
    if cut is None:
        cut = np.arange(len(low))[:, None] == np.argmax(high - low, axis=0)
    middle, cut = low + (high - low) // 2, cut & (low < high)
    return np.hstack([low, np.where(cut, middle + 1, low)]), np.hstack(
        [np.where(cut, middle, high), high]
    )


def subdivide(
    bound: Callable[[IntArray, IntArray, bool], Span],
    low: IntArray,
    high: IntArray,
    tolerance: Tolerance,
) -> tuple[BoolArray, Span]:
    """Cut boxes into pieces. Return which boxes that may settle, and the hull of their pieces.

    `bound` returns the span on boxes, tightened if its last argument is true. A box is given up as
    soon as f differs too much between points in it. The result for one box does not depend on the
    others.
    """
    count = low.shape[1]
    owner, alive = np.arange(count), np.ones(count, dtype=np.bool_)
    # Row 0: values that f surely reaches. Row 1: the finished pieces' hull. Row 2: the tags seen.
    lows, highs = np.full((3, count), np.inf), np.full((3, count), -np.inf)

    def visit(span: Span, owner: IntArray) -> Span:
        """Merge the bounds of pieces into those of the boxes that own them, and return them with
        text as 0.
        """
        tags = np.broadcast_to(span.tags, owner.shape)
        span = replace(
            span, low=np.where(tags >= TEXT, 0, span.low), high=np.where(tags >= TEXT, 0, span.high)
        )
        span.bad = (tags == UNSURE) | (False if span.bad is None else span.bad)
        good = ~span.bad
        note(0, owner[good], span.high[good], span.low[good])
        note(2, owner[good], tags[good].astype(float), tags[good].astype(float))
        return span

    def note(row: int, owner: IntArray, low: np.ndarray, high: np.ndarray) -> None:
        """Extend one row of `lows` and `highs` by these pieces' bounds."""
        np.minimum.at(lows[row], owner, low)
        np.maximum.at(highs[row], owner, high)

    def prune(like: Span) -> np.ndarray:
        """Stop subdividing the boxes on which f certainly varies by more than the tolerance allows.

        Returns for each box how far a piece's bounds may exceed the values that f surely reaches.
        """
        reached = replace(like, low=lows[0], high=np.maximum(lows[0], highs[0]))
        spare = np.where(lows[0] < highs[0], -1.0, 0.0)
        if tolerance:
            least, most = admissible(reached, tolerance)
            spare = np.where(lows[2] == 0, (most - least) * (like.scale or 1) / 2, spare)
        alive[(spare < 0) | (lows[2] < highs[2])] = False
        return spare * max(1 - float(tolerance.amount) * tolerance.relative, 0.0)

    place = np.maximum(np.cumsum(low < high, axis=0) - 1, 0)
    ends = [np.where(k >> place & 1, high, low) for k in range(1 << min(len(low), MOST_OPEN))]
    points = np.hstack(ends)
    piece = visit(bound(points, points, False), np.tile(owner, len(ends)))
    alive &= ~piece.bad.reshape(-1, count).any(axis=0)
    prune(piece)
    for _ in range(_CUTS):
        alive &= np.bincount(owner, minlength=count) <= _PIECES
        kept = alive[owner]
        if not kept.any():
            break
        (low, high), owner = halves(low[:, kept], high[:, kept]), np.tile(owner[kept], 2)
        points = np.hstack([low, high])
        visit(bound(points, points, False), np.tile(owner, 2))
        piece = visit(bound(low, high, True), owner)
        spare, whole = prune(piece)[owner], (low == high).all(axis=0)
        inside = (piece.low >= lows[0, owner] - spare) & (piece.high <= highs[0, owner] + spare)
        alive[owner[whole & piece.bad]] = False
        done = (whole | inside) & ~piece.bad
        note(1, owner[done], piece.low[done], piece.high[done])
        low, high, owner = low[:, ~done], high[:, ~done], owner[~done]
    alive[owner] = False
    tag = np.where(alive, lows[2], UNSURE).astype(np.int64)
    bounds = unbounded(~alive | (tag >= TEXT), (lows[1], highs[1]))
    return alive, Span(*bounds, piece.kinds, piece.scale, known=tag >= TEXT, tag=tag)


def find_fault(program: StepList, budget: Budget) -> IntArray | None:
    """Return readings within the ranges on which a formula is undefined, or None if none are found.

    The search does a limited amount of work, and also ends at the budget's deadline.
    """
    sources, root = program.sources, program.steps[-1]
    if root.whole.bad is None:
        return None
    bits = 0
    # Prefer to cut the sources of the first steps that may be undefined.
    for step in program.steps:
        if step.whole.bad is not None and all(
            program.steps[k].whole.bad is None for k in step.operands
        ):
            bits |= step.sources
    first: IntArray = sources.overflow.astype(np.int32)
    last: IntArray = sources.last - sources.overflow
    suspects = axes_of(bits, len(last))
    cost = sum(max(step.width, 1) for step in program.steps) + len(last)
    # Cutting all sides at once quickly finds a reading that is undefined for any member of a group.
    for diagonal in (True, False):
        stack, work = [(first, last)], _FAULT_WORK // (8 if diagonal else 1)
        while stack and work > 0 and not budget.late:
            low, high = stack.pop()
            if low.shape[1] > program.block // 4:
                stack.append((low[:, program.block // 4 :], high[:, program.block // 4 :]))
                low, high = low[:, : program.block // 4], high[:, : program.block // 4]
            work -= cost * low.shape[1] + _CALL_WORK * len(program.steps)
            doubts = np.broadcast_to(
                program.run(low, high)[len(program.steps) - 1].bad, low.shape[1:]
            )
            low, high = low[:, doubts], high[:, doubts]
            if not doubts.any():
                continue
            points = np.hstack([low, high])
            if (failed := sources.attempt(root.node(), points)[1]).any():
                return points[:, np.argmax(failed)]
            widths = np.where(suspects, high - low, 0)
            widths = np.where(widths.any(axis=0), widths, high - low)
            cut = (
                np.arange(len(low))[:, None] == np.argmax(widths, axis=0)
                if len(low)
                else widths > 0
            )
            if (more := widths.any(axis=0)).any():
                stack.append(
                    halves(low[:, more], high[:, more], (widths > 0 if diagonal else cut)[:, more])
                )
    return None
