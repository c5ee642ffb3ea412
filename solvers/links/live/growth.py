"""Widening a settled box for as long as it stays settled.

A box is one array: every source's least index, and then every source's greatest. Each entry is a
side.
"""

from typing import Protocol

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure

_CELLS = 4096  # Of one call of `enclose`. Up to about here, the call costs more than its cells.
_FEWEST, _MOST = 3, 40


class Bounded(Protocol):
    """What live mode needs of f."""

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure: ...
    def matters(self, low: IntArray, high: IntArray) -> BoolArray: ...


def halves(boxes: IntArray) -> tuple[IntArray, IntArray]:
    """Return the arguments of `enclose`, for one box or for a box in each column."""
    boxes = boxes.reshape(len(boxes), -1)
    return boxes[: len(boxes) // 2], boxes[len(boxes) // 2 :]


def grow(f: Bounded, box: IntArray, sides: IntArray, levels: IntArray) -> IntArray:
    """Return the box with these sides moved outward, as far as keeps it settled.

    `levels[i, j]` is the i-th place of side j, and `levels[0]` leaves the box settled. The sides
    take turns, a level at a time. One that would unsettle the box stops, and the rest go on. A
    search over the turns finds the next to stop, so a side costs a few calls, whatever the levels.
    """
    box, moving, done = box.copy(), np.arange(len(sides)), 0
    probes = min(max(2 * _CELLS // len(box), _FEWEST), _MOST)
    while count := len(moving):
        last, slots = (len(levels) - 1) * count, sides[moving]
        wait = count - 1 - np.arange(count)[:, None]
        failed = last + 1
        while (open_turns := failed - done - 1) > 0:
            tried = min(probes, open_turns)
            turns = done + 1 + np.arange(tried) * (open_turns - 1) // max(tried - 1, 1)
            boxes = np.repeat(box[:, None], tried, axis=1)
            boxes[slots] = levels[(turns + wait) // count, moving[:, None]]
            settled = f.enclose(*halves(boxes)).settled
            good = tried if settled.all() else int(settled.argmin())
            done = int(turns[good - 1]) if good else done
            failed = int(turns[good]) if good < tried else failed
        box[slots] = levels[(done + wait[:, 0]) // count, moving]
        if done == last:
            break
        level, stopped = divmod(done, count)
        moving, done = np.delete(moving, stopped), level * (count - 1) + stopped
    return box
