"""Renumber a source's classes by value, and compress them into a table that a sensor can hold."""

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes


def in_order(classes: Classes, size: int) -> tuple[Classes, IntArray]:
    """Renumber the classes of the first `size` value indices in order of first appearance.

    Return the new classes, and the old number of each.
    """
    if classes.size == size and np.array_equal(classes.labels, np.arange(len(classes.labels))):
        return classes, classes.labels
    starts, labels = (array[classes.starts < size] for array in (classes.starts, classes.labels))
    distinct, first = np.unique(labels, return_index=True)
    old = distinct[distinct >= 0][np.argsort(first[distinct >= 0])]
    new = np.full(classes.count + 1, -1, dtype=np.int32)
    new[old] = np.arange(len(old))
    keep = np.diff(new[labels], prepend=-2) != 0
    return Classes(starts[keep], new[labels[keep]], size), old


def period(classes: Classes) -> int:
    """Return the period with which the classes repeat, as those of x % 7 do, or else their size."""
    starts, labels = classes.starts, classes.labels
    for runs in np.flatnonzero(labels[2:] == labels[1:2])[:8] + 1:
        length = int(starts[runs + 1] - starts[1])
        inside = starts[runs] <= length and classes.size - length <= starts[-runs]
        same = np.array_equal(labels[runs:], labels[:-runs])
        if inside and same and (starts[runs + 1 :] - starts[1:-runs] == length).all():
            return length
    return classes.size


def segments(classes: Classes) -> tuple[IntArray, IntArray, IntArray]:
    """Return one period of the classes as segments: three arrays of starts, widths and labels.

    In a segment, value index i has the class `label + (i - start) // width`. Readings that cannot
    occur get the class `classes.count`.
    """
    end = period(classes)
    starts = classes.starts[: classes.starts.searchsorted(end)]
    widths, labels = np.diff(starts, append=end), classes.labels[: len(starts)]
    labels = np.where(labels < 0, classes.count, labels)
    begins = np.append(True, (np.diff(labels) != 1) | (np.diff(widths) != 0))
    return starts[begins], widths[begins], labels[begins]
