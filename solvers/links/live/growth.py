"""Widening a box of readings for as long as f stays settled on it.

A box is one array: every source's least index, and then every source's greatest. Each entry is a
side.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure

_CELLS = 4096  # Up to about so many cells, a call of `enclose` costs more than its cells do.
_FEWEST, _MOST = 3, 40


class Bounded(Protocol):
    """The methods of a `Function` that the link `live` needs."""

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure: ...
    def matters(self, low: IntArray, high: IntArray) -> BoolArray: ...


class _AllOf:
    """Combines functions into one that is determined where all are. Its values mean nothing."""

    def __init__(self, functions: Sequence[Bounded]) -> None:
        self._functions = functions

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        settled = np.logical_and.reduce([f.enclose(low, high).settled for f in self._functions])
        return Enclosure.exact(settled, settled)

    def matters(self, low: IntArray, high: IntArray) -> BoolArray:
        each = [f.matters(low, high) for f in self._functions]
        matters: BoolArray = np.logical_or.reduce(each)
        return matters


def all_of(functions: Sequence[Bounded]) -> Bounded:
    """Return a function that counts as determined on a box exactly if all of these are."""
    return _AllOf(functions) if functions[1:] else functions[0]


def halves(boxes: IntArray) -> tuple[IntArray, IntArray]:
    """Split one box, or a box in each column, into its lower bounds and its upper bounds."""
    boxes = boxes.reshape(len(boxes), -1)
    return boxes[: len(boxes) // 2], boxes[len(boxes) // 2 :]


def grow(f: Bounded, box: IntArray, sides: IntArray, levels: IntArray) -> IntArray:
    """Return `box` with the bounds at the positions `sides` widened while f stays determined.

    A box is all sources' lower bounds, followed by their upper bounds. `levels[i, j]` is the i-th
    value to try for the bound `sides[j]`, and f must be determined at `levels[0]`. The bounds move
    in turn, by one level at a time. One that would leave f undetermined stops, and the others go
    on. A search finds the next to stop, so each bound costs only a few calls of `enclose`.
    """
    box, moving, done = box.copy(), np.arange(len(sides)), 0
    probes = min(max(2 * _CELLS // len(box), _FEWEST), _MOST)
    while count := len(moving):
        last, moved = (len(levels) - 1) * count, sides[moving]
        wait = count - 1 - np.arange(count)[:, None]
        failed = last + 1
        while (open_turns := failed - done - 1) > 0:
            tried = min(probes, open_turns)
            turns = done + 1 + np.arange(tried) * (open_turns - 1) // max(tried - 1, 1)
            boxes = np.repeat(box[:, None], tried, axis=1)
            boxes[moved] = levels[(turns + wait) // count, moving[:, None]]
            settled = f.enclose(*halves(boxes)).settled
            good = tried if settled.all() else int(settled.argmin())
            done = int(turns[good - 1]) if good else done
            failed = int(turns[good]) if good < tried else failed
        box[moved] = levels[(done + wait[:, 0]) // count, moving]
        if done == last:
            break
        level, stopped = divmod(done, count)
        moving, done = np.delete(moving, stopped), level * (count - 1) + stopped
    return box
