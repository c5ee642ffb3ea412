"""A problem as sparse arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.caps import check_limit
from ewcg.errors import InputError, Unsuitable, unknown
from ewcg.model.alphabet import Alphabet
from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.formula.hulls import Hulls, within
from ewcg.solvers.grouping import RowIndex


@dataclass(frozen=True, eq=False)
class Listing:
    """The support, cell by cell: each source's value index, the mass, and the outcome of f.

    `outcomes` index `values`, and `len(values)` stands for a missing result.
    """

    columns: tuple[IntArray, ...]
    probabilities: FloatArray
    outcomes: IntArray
    values: NDArray[Any]


@dataclass(frozen=True, eq=False)
class Instance(Listing):
    """A listed problem. `rows` are the cells of the sample rows, if there are any.

    With `observed`, they are also what defines the support. `hulls` bound f on each cell, if some
    cell has no one value of f or there is a `tolerance`.
    """

    alphabets: tuple[Alphabet, ...]
    side: tuple[str, ...] = ()
    rows: IntArray | None = None
    observed: bool = False
    hulls: Hulls | None = None
    tolerance: Tolerance = field(default_factory=Tolerance)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(alphabet.name for alphabet in self.alphabets)

    @property
    def encoded(self) -> tuple[int, ...]:
        """The axes of the sources that send messages."""
        return tuple(k for k, name in enumerate(self.names) if name not in self.side)

    @property
    def side_axes(self) -> tuple[int, ...]:
        return tuple(k for k, name in enumerate(self.names) if name in self.side)

    def axis(self, name: str) -> int:
        if name not in self.names:
            raise unknown("source", name, self.names)
        return self.names.index(name)

    def tolerating(self, tolerance: Tolerance) -> "Instance":
        """Return the instance in which f may be missed by this much."""
        if not tolerance:
            return self
        exact = Enclosure.exact(self.values)
        if not np.isfinite(exact.low).all():
            raise InputError("a tolerance needs an f that gives numbers, not text")
        if self.values.dtype.kind != "f" and np.abs(exact.low).max() > 2**53:
            raise Unsuitable("with a tolerance, whole values of f must be below 2^53")
        low, high = np.append(exact.low, -np.inf), np.append(exact.high, np.inf)
        hulls = self.hulls or (low[self.outcomes], high[self.outcomes])
        found = within(hulls[0], hulls[1], tolerance)
        values, ids = np.unique(found.value[found.settled], return_inverse=True)
        outcomes = np.full(len(self.outcomes), len(values), dtype=np.int32)
        outcomes[found.settled] = ids
        return replace(self, values=values, outcomes=outcomes, hulls=hulls, tolerance=tolerance)

    def designed_on(self, count: int) -> "Instance":
        """Return the instance as estimated from the first `count` rows."""
        assert self.rows is not None
        rows, instance = self.rows[:count], self
        if self.observed:
            seen = with_gaps(self.alphabets, [column[rows] for column in self.columns])
            kept = find_cells(self.columns, seen)
            rows = np.searchsorted(kept, rows)
            columns = tuple(column[kept] for column in self.columns)
            hulls = self.hulls and (self.hulls[0][kept], self.hulls[1][kept])
            instance = replace(self, columns=columns, outcomes=self.outcomes[kept], hulls=hulls)
        return replace(instance, probabilities=estimate(rows, len(instance.outcomes)), rows=rows)


def estimate(rows: IntArray, cells: int) -> FloatArray:
    """Return the rows' frequencies, with one more row spread evenly so that no cell has mass 0."""
    counts = np.bincount(rows, minlength=cells).astype(np.float64)
    counts += 1 / cells
    counts /= len(rows) + 1
    return counts


def find_cells(columns: Sequence[IntArray], wanted: Sequence[IntArray]) -> IntArray:
    """Return where each wanted cell stands in `columns`, which are sorted and distinct, or -1."""
    return RowIndex(columns, len(columns[0])).find(wanted, len(wanted[0]))


def with_gaps(alphabets: Sequence[Alphabet], columns: Sequence[IntArray]) -> list[IntArray]:
    """Return the cells sorted and distinct, with those added in which readings are missing."""

    def distinct(cells: Sequence[IntArray]) -> list[IntArray]:
        first = RowIndex(cells, len(cells[0])).representatives()
        return [column[first] for column in cells]

    cells = distinct(columns)
    for k, alphabet in enumerate(alphabets):
        if alphabet.missing:
            blank = np.full_like(cells[k], len(alphabet.values))
            gaps = distinct([*cells[:k], blank, *cells[k + 1 :]])
            check_limit("cells", len(blank) + len(gaps[0]), "the number of support cells")
            cells = distinct([np.concatenate(pair) for pair in zip(cells, gaps, strict=True)])
    return cells
