"""Bounding many boxes in blocks, and bounding a repeated box only once."""

from collections.abc import Callable

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure

_FEW, _MANY, _BITS = 256, 1 << 17, 17
_MIXER = 0x9E3779B1


def parts(found: Enclosure) -> tuple[np.ndarray, ...]:
    """Return the four arrays of an enclosure, in the order of its constructor."""
    return found.value, found.settled, found.low, found.high


def in_blocks(
    enclose: Callable[[IntArray, IntArray], Enclosure], size: int, low: IntArray, high: IntArray
) -> Enclosure:
    """Return `enclose` of all boxes, by calling it on `size` boxes at a time."""
    rows = low.shape[1]
    if rows <= size:
        return enclose(low, high)
    whole: list[np.ndarray] = []
    for start in range(0, rows, size):
        at = slice(start, start + size)
        found = parts(enclose(low[:, at], high[:, at]))
        whole = whole or [np.empty(rows, dtype=part.dtype) for part in found]
        for k, part in enumerate(found):
            if part.dtype != whole[k].dtype:
                whole[k] = whole[k].astype(object)
            whole[k][at] = part
    return Enclosure(*whole)


def without_repeats(
    enclose: Callable[[IntArray, IntArray], Enclosure], low: IntArray, high: IntArray
) -> Enclosure:
    """Return `enclose` of all boxes, but pass it most repeated boxes only once.

    Repeats are found by hashing, which misses a few but is faster than sorting.
    """

    def block(low: IntArray, high: IntArray) -> Enclosure:
        """Enclose one block of boxes, and copy the result of each distinct box to its repeats."""
        rows = np.arange(low.shape[1])
        if len(rows) <= _FEW:
            return enclose(low, high)
        key = np.zeros(len(rows), dtype=np.uint32)
        for column in (*low, *high):
            np.add(key, column, out=key, casting="unsafe", dtype=np.uint32)
            key *= np.uint32(_MIXER)
        bucket, table = (key >> 32 - _BITS).astype(np.intp), np.empty(1 << _BITS, dtype=np.intp)
        table[bucket] = rows
        original = table.take(bucket)
        differs = ((low.take(original, axis=1) != low) | (high.take(original, axis=1) != high)).any(
            axis=0
        )
        original[differs] = rows[differs]
        kept = np.flatnonzero(original == rows)
        rows[kept] = np.arange(len(kept))
        place = rows.take(original)
        return Enclosure(
            *(part.take(place) for part in parts(enclose(low[:, kept], high[:, kept])))
        )

    return in_blocks(block, min(_MANY, (_MANY << 4) // max(len(low), 1) + 1), low, high)
