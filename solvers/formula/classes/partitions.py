"""Building partitions of a source's readings, and combining them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.grouping import RowIndex, first_places

MOST_RUNS = 1 << 25
Partitions = dict[int, Classes]
"""The classes of some sources, by position."""


class TooManyRuns(Exception):
    """A source's classes would have more than `MOST_RUNS` runs, too many to hold in memory."""


def check_runs(count: int) -> None:
    """Raise `TooManyRuns` if a partition cannot have this many runs."""
    if count > MOST_RUNS:
        raise TooManyRuns


def intervals(starts: IntArray, size: int) -> Classes:
    """Return the partition of `size` indices into intervals with these first indices."""
    return Classes(starts.astype(np.int32), np.arange(len(starts), dtype=np.int32), size)


def each_value(size: int) -> Classes:
    """Return the partition in which each of `size` indices is a class of its own."""
    check_runs(size)
    every = np.arange(size, dtype=np.int32)
    return Classes(every, every, size)


def tidy(starts: IntArray, labels: IntArray, size: int) -> Classes:
    """Return the partition with these runs, after joining neighbors that have the same label.

    Its classes are numbered in the order of their first values.
    """
    new = np.append(True, labels[1:] != labels[:-1])
    starts, labels = starts[new], labels[new]
    if (labels[1:] > labels[:-1]).all():
        return intervals(starts, size)
    order = np.argsort(first_places(labels))
    return Classes(starts.astype(np.int32), np.argsort(order).astype(np.int32)[labels], size)


def ends(classes: Classes) -> IntArray:
    """Return the last index of each run of a partition. A run is an interval within one class."""
    return np.append(classes.starts[1:] - 1, classes.size - 1)


def firsts(classes: Classes) -> IntArray:
    """Return the least value index in each class of a partition."""
    if len(classes.starts) == classes.count:
        return classes.starts
    return classes.run(np.arange(classes.count))[0]


def merged(classes: Classes, labels: IntArray) -> Classes:
    """Return the partition in which each class c is relabeled `labels[c]`, which may merge
    classes.
    """
    return tidy(classes.starts, labels[classes.labels], classes.size)


def meet(one: Classes, other: Classes) -> Classes:
    """Return the common refinement: readings share a class if they do so in both partitions."""
    if one is other or one.count == one.size or other.count == 1:
        return one
    if other.count == other.size or one.count == 1:
        return other
    starts = np.union1d(one.starts, other.starts)
    return tidy(starts, RowIndex([one.of(starts), other.of(starts)], len(starts)).ids, one.size)


def meet_all(
    each: Iterable[Mapping[int, Classes]],
    done: dict[tuple[Classes, Classes], Classes] | None = None,
) -> Partitions:
    """Return for each source the common refinement of all the partitions that it is given.

    `done` caches the results by pair, so that sources with the same partitions share the result
    too.
    """
    result: Partitions = {}
    done = {} if done is None else done
    for partitions in each:
        for k, classes in partitions.items():
            pair = result.get(k, classes), classes
            if pair not in done:
                done[pair] = meet(*pair)
            result[k] = done[pair]
    return result


def with_point_first(classes: Classes) -> Classes:
    """Return the same classes, with the first reading of each as a run of its own.

    The receiver bounds f on a class's first run, and on a single reading the bounds are exact.
    """
    starts = np.union1d(classes.starts, np.minimum(firsts(classes) + 1, classes.size - 1))
    return Classes(starts.astype(np.int32), classes.of(starts), classes.size)


def grid(counts: Sequence[int], cells: IntArray) -> IntArray:
    """Return the coordinates, with shape (axes, cells), of cells of a table of shape `counts`.

    Cells are numbered with the first axis changing fastest.
    """
    places = np.empty((len(counts), len(cells)), dtype=np.int64)
    for axis, count in enumerate(counts):
        cells, places[axis] = np.divmod(cells, count)
    return places


def of_table(columns: Sequence[IntArray], outcomes: IntArray, axis: int, size: int) -> Classes:
    """Return the classes of equivalent values of the source `axis` in a listed table.

    Cell i has the value index `columns[k][i]` of each source k, and the result `outcomes[i]`. Two
    values are equivalent if they occur with the same readings of the others, and give the same
    results.
    """
    others = RowIndex([*columns[:axis], *columns[axis + 1 :], outcomes], len(outcomes))
    cells = np.sort(columns[axis].astype(np.int64) * others.count + others.ids)
    each = np.split(cells % others.count, np.searchsorted(cells, np.arange(1, size) * others.count))
    labels: dict[bytes, int] = {}
    return Classes.of_labels(np.array([labels.setdefault(e.tobytes(), len(labels)) for e in each]))
