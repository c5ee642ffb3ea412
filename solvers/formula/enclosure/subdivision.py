"""Cutting boxes in halves: to settle what bounds on a whole box cannot, and to find faults."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.budget import Budget
from ewcg.solvers.formula.enclosure.recipe import Recipe
from ewcg.solvers.formula.enclosure.spans import TEXT, UNSURE, Span, unbounded
from ewcg.solvers.formula.enclosure.steps import axes_of
from ewcg.solvers.formula.enclosure.tolerance import admissible

MOST_OPEN = 4  # With more sources that are not points, a few cuts gain little.
_PIECES, _CUTS = 32, 64  # The most pieces of one box that stay open, and the most cuts in depth.
_FAULT_WORK, _CALL_WORK = (
    1 << 23,
    1 << 9,
)  # In steps × boxes; a call costs as much as so many boxes.


def halves(
    low: IntArray, high: IntArray, cut: BoolArray | None = None
) -> tuple[IntArray, IntArray]:
    """Return all lower and then all upper halves. By default each box's widest side is cut."""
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
    """Return the boxes that were covered by good pieces, and the hull of those pieces.

    `bound` gives the span on boxes, tightly or not. A box is given up as soon as points in it are
    too far apart. The effort spent on one box does not depend on the others.
    """
    count = low.shape[1]
    owner, alive = np.arange(count), np.ones(count, dtype=np.bool_)
    # Rows: what f surely reaches, the hull of the finished pieces, and the tags that were met.
    lows, highs = np.full((3, count), np.inf), np.full((3, count), -np.inf)

    def look(span: Span, owner: IntArray) -> Span:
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
        np.minimum.at(lows[row], owner, low)
        np.maximum.at(highs[row], owner, high)

    def judge(like: Span) -> np.ndarray:
        """Give up what cannot be settled, and return how far pieces may pass what is reached."""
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
    piece = look(bound(points, points, False), np.tile(owner, len(ends)))
    alive &= ~piece.bad.reshape(-1, count).any(axis=0)
    judge(piece)
    for _ in range(_CUTS):
        alive &= np.bincount(owner, minlength=count) <= _PIECES
        kept = alive[owner]
        if not kept.any():
            break
        (low, high), owner = halves(low[:, kept], high[:, kept]), np.tile(owner[kept], 2)
        points = np.hstack([low, high])
        look(bound(points, points, False), np.tile(owner, 2))
        piece = look(bound(low, high, True), owner)
        spare, whole = judge(piece)[owner], (low == high).all(axis=0)
        inside = (piece.low >= lows[0, owner] - spare) & (piece.high <= highs[0, owner] + spare)
        alive[owner[whole & piece.bad]] = False
        done = (whole | inside) & ~piece.bad
        note(1, owner[done], piece.low[done], piece.high[done])
        low, high, owner = low[:, ~done], high[:, ~done], owner[~done]
    alive[owner] = False
    tag = np.where(alive, lows[2], UNSURE).astype(np.int64)
    bounds = unbounded(~alive | (tag >= TEXT), (lows[1], highs[1]))
    return alive, Span(*bounds, piece.kinds, piece.scale, known=tag >= TEXT, tag=tag)


def find_fault(recipe: Recipe, budget: Budget) -> IntArray | None:
    """Return readings in the ranges on which a formula has no value, if the search finds any."""
    sources, root = recipe.sources, recipe.steps[-1]
    if root.whole.bad is None:
        return None
    bits = 0
    for step in recipe.steps:  # Only sources below the first doubts are cut.
        if step.whole.bad is not None and all(
            recipe.steps[k].whole.bad is None for k in step.operands
        ):
            bits |= step.sources
    first: IntArray = sources.overflow.astype(np.int32)
    last: IntArray = sources.last - sources.overflow
    suspects = axes_of(bits, len(last))
    cost = sum(max(step.width, 1) for step in recipe.steps) + len(last)
    # Cutting all sides at once follows the diagonal, which finds a fault of one member.
    for diagonal in (True, False):
        stack, work = [(first, last)], _FAULT_WORK // (8 if diagonal else 1)
        while stack and work > 0 and not budget.late:
            low, high = stack.pop()
            if low.shape[1] > recipe.block // 4:
                stack.append((low[:, recipe.block // 4 :], high[:, recipe.block // 4 :]))
                low, high = low[:, : recipe.block // 4], high[:, : recipe.block // 4]
            work -= cost * low.shape[1] + _CALL_WORK * len(recipe.steps)
            doubts = np.broadcast_to(
                recipe.run(low, high)[len(recipe.steps) - 1].bad, low.shape[1:]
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
