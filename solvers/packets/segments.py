"""A source's classes in the order of its values, and as a table that a sensor can hold."""

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes


def in_order(classes: Classes, size: int) -> tuple[Classes, IntArray]:
    """Number the classes of the first `size` indices as they come. Return their old numbers too."""
    if classes.size == size and np.array_equal(classes.labels, np.arange(len(classes.labels))):
        return classes, classes.labels
    starts, labels = (array[classes.starts < size] for array in (classes.starts, classes.labels))
    distinct, first = np.unique(labels, return_index=True)
    old = distinct[distinct >= 0][np.argsort(first[distinct >= 0])]
    new = np.full(classes.count + 1, -1, dtype=np.int32)
    new[old] = np.arange(len(old))
    keep = np.diff(new[labels], prepend=-2) != 0
    return Classes(starts[keep], new[labels[keep]], size), old


def segments(classes: Classes) -> tuple[IntArray, IntArray, IntArray]:
    """Return starts, widths and labels. From each start on, the label rises by 1 with each width.

    Readings that cannot occur get the label `classes.count`.
    """
    widths = np.diff(classes.starts, append=classes.size)
    labels = np.where(classes.labels < 0, classes.count, classes.labels)
    begins = np.append(True, (np.diff(labels) != 1) | (np.diff(widths) != 0))
    return classes.starts[begins], widths[begins], labels[begins]
