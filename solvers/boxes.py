"""Classes of readings, tolerances, and what is known of f on boxes of readings.

A box gives an interval of value indices for each source.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.grouping import first_places, renumber

_DENSE = 1 << 20  # Up to this many indices, a look-up table beats a search.


@dataclass(frozen=True)
class Tolerance:
    """How far a decoded value may be from f: `amount`, or if `relative`, that share of |f|."""

    amount: Fraction = Fraction(0)
    relative: bool = False

    def __bool__(self) -> bool:
        return self.amount > 0

    def __str__(self) -> str:
        return f"{float(100 * self.amount):g}%" if self.relative else f"{float(self.amount):g}"

    def around(self, f: FloatArray) -> FloatArray:
        """Return the largest error that is allowed at each value of f."""
        return float(self.amount) * (np.abs(f) if self.relative else np.ones(len(f)))


@dataclass(frozen=True, eq=False)
class Enclosure:
    """What is known of f on each row.

    Where `settled` is true, `value` is f or is within the tolerance of it. Elsewhere `value` means
    nothing. `low` ≤ f ≤ `high` holds on every row; the bounds are infinite where nothing is known
    or f is text. If the sources' rows are matched by time, a decoded enclosure has each row's
    `time`, as datetime64.
    """

    value: NDArray[Any]
    settled: BoolArray
    low: FloatArray
    high: FloatArray
    time: NDArray[Any] | None = None

    def __getitem__(self, rows: IntArray | BoolArray | slice) -> "Enclosure":
        time = None if self.time is None else self.time[rows]
        return Enclosure(
            self.value[rows], self.settled[rows], self.low[rows], self.high[rows], time
        )

    def only(self, rows: BoolArray) -> "Enclosure":
        """Return a copy in which nothing is known on the rows where `rows` is false."""
        low, high = np.where(rows, self.low, -np.inf), np.where(rows, self.high, np.inf)
        return Enclosure(self.value, self.settled & rows, low, high)

    @classmethod
    def exact(cls, value: NDArray[Any], settled: BoolArray | None = None) -> "Enclosure":
        """Return bounds that say f is exactly `value`, on all rows or only where `settled` is
        true.
        """
        settled = np.ones(len(value), dtype=np.bool_) if settled is None else settled
        if value.dtype == object:
            numbers = np.array([np.nan if isinstance(v, str) else v for v in value], dtype=float)
            known = settled & ~np.isnan(numbers)
        else:
            numbers, known = value.astype(np.float64), settled
        if known.all():
            return cls(value, settled, numbers, numbers)
        low, high = np.where(known, numbers, -np.inf), np.where(known, numbers, np.inf)
        return cls(value, settled, low, high)


def joined(parts: Sequence[Enclosure]) -> Enclosure:
    """Return one enclosure with the rows of all parts, in order. Values keep their types."""
    if len(parts) == 1 and parts[0].time is None and parts[0].settled.any():
        return parts[0]
    parts = parts or [Enclosure.exact(np.zeros(0, dtype=np.bool_))]
    kinds = {part.value.dtype.kind for part in parts if part.settled.any()}
    dtype: Any = object if len(kinds) > 1 and kinds != {"i", "f"} else None
    dtype = dtype or np.result_type(*(p.value for p in parts if p.settled.any()), np.bool_)
    values = [p.value if p.settled.any() else np.zeros(len(p.value), dtype) for p in parts]
    rest = (np.concatenate([getattr(p, key) for p in parts]) for key in ("settled", "low", "high"))
    return Enclosure(np.concatenate(values, dtype=dtype), *rest)


def as_objects(found: Enclosure) -> NDArray[Any]:
    """Return the values as Python objects, with None on the rows that are not settled."""
    return np.where(found.settled, found.value.astype(object), np.array(None))


def decoding_table(columns: Sequence[IntArray], found: Enclosure, n: int) -> list[list[Any]]:
    """Return a row for each box, with each source's class from `columns` and then f.

    For blocks of n > 1 samples, the last entry is a list of n values of f.
    """
    values = as_objects(found)
    results = (values.reshape(-1, n) if n > 1 else values).tolist()
    return [list(row) for row in zip(*(c.tolist() for c in columns), results, strict=True)]


@dataclass(frozen=True, eq=False)
class Classes:
    """A partition of a source's `size` value indices into classes, which are numbered from 0.

    It is held as runs, which are intervals within one class. Run i starts at the index `starts[i]`
    and is in the class `labels[i]`. The label -1 marks readings that cannot occur.
    """

    starts: IntArray
    labels: IntArray
    size: int

    @classmethod
    def of_labels(cls, labels: IntArray) -> "Classes":
        """Return the partition in which index i is in the class `labels[i]`."""
        starts = np.flatnonzero(np.diff(labels, prepend=-2))
        return cls(starts, labels[starts], len(labels))

    @cached_property
    def count(self) -> int:
        """The number of classes."""
        return int(self.labels.max()) + 1

    def of(self, readings: IntArray) -> IntArray:
        """Return the class of each reading, which is given as a value index."""
        if self.size <= _DENSE:
            return self._each[readings]
        return self.labels[np.searchsorted(self.starts, readings, "right") - 1].astype(np.int32)

    def run(self, labels: IntArray) -> tuple[IntArray, IntArray]:
        """Return the first and last value index of the first interval that belongs to each of the
        `labels`.
        """
        low, high = self._first_runs
        return low[labels], high[labels]

    @cached_property
    def _each(self) -> IntArray:
        return np.repeat(self.labels.astype(np.int32), np.diff(self.starts, append=self.size))

    @cached_property
    def _first_runs(self) -> tuple[IntArray, IntArray]:
        low = self.starts.astype(np.int32, copy=False)
        high = np.append(low[1:] - 1, np.int32(self.size - 1))
        if (
            self.labels[0] == 0
            and self.count == len(low)
            and (self.labels[1:] > self.labels[:-1]).all()
        ):
            return low, high  # Run i is class i.
        first = first_places(self.labels)
        return low[first], high[first]


def first_classes(classes: Classes, size: int) -> Classes:
    """Return the partition restricted to its first `size` indices."""
    if classes.size == size:
        return classes
    inside = classes.starts < size
    return _renumbered(classes.starts[inside], classes.labels[inside], size)


def common_refinement(first: Classes, second: Classes) -> Classes:
    """Return the partition in which two indices share a class if they do so in both of these."""
    if first is second:
        return first
    starts = np.union1d(first.starts, second.starts)
    one, other = first.of(starts).astype(np.int64), second.of(starts)
    pairs = np.where((one < 0) | (other < 0), -1, one * second.count + other)
    return _renumbered(starts, pairs, first.size)


def _renumbered(starts: IntArray, labels: IntArray, size: int) -> Classes:
    """Return the partition with these runs, with its classes numbered in the order of the runs."""
    numbers = np.full(len(labels), -1, dtype=np.int32)
    numbers[labels >= 0] = renumber(labels[labels >= 0])
    keep = np.diff(numbers, prepend=-2) != 0
    return Classes(starts[keep], numbers[keep], size)
