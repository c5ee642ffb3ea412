"""f as an expression, which can be evaluated on readings and bounded on boxes of any size."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import InputError
from ewcg.model.alphabet import Alphabet, Grid
from ewcg.model.expression import Expression, Groups, Undefined, evaluate_rows
from ewcg.model.function import Function
from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.budget import Budget
from ewcg.solvers.formula.enclosure.encloser import Encloser
from ewcg.solvers.formula.enclosure.sources import Domains
from ewcg.solvers.formula.enclosure.subdivision import find_fault
from ewcg.solvers.formula.expression.nodes import Node
from ewcg.solvers.formula.expression.values import Values

_SHOWN = 12  # The most readings that an error message lists.


class Formula(Function):
    """The function f given as the expression `text`, over sources with these `alphabets` and
    `groups`.

    `root` is the expression's syntax tree.
    """

    def __init__(
        self,
        text: str,
        alphabets: Sequence[Alphabet],
        groups: Groups | None = None,
        tolerance: Tolerance | None = None,
        root: Node | None = None,
    ) -> None:
        self.text, self.alphabets, self.groups = text, tuple(alphabets), dict(groups or {})
        self.tolerance = tolerance or Tolerance()
        self.root = root or Expression(text, [a.name for a in alphabets], groups).root

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self.alphabets, self.groups, self.tolerance, self.root)

    def part(
        self, node: Node, sources: Sequence[int] | None = None, tolerance: Tolerance | None = None
    ) -> "Formula":
        """Return the subexpression `node` as a formula of the sources at these positions, or of
        all.

        The tree must have one value a row, and so hold no unreduced group.
        """
        alphabets = self.alphabets if sources is None else [self.alphabets[k] for k in sources]
        return Formula(self.text, alphabets, self.groups, tolerance, node)

    def listed(self, columns: Sequence[IntArray] | IntArray) -> NDArray[Any]:
        """Return f on these cells, or raise `Undefined`.

        `columns[k]` has the value indices of source k. The result has the narrowest type that holds
        its values.
        """
        used = np.array(self._used, dtype=np.intp)

        def read(at: slice, names: tuple[str, ...]) -> Values:
            reader = self._sources.reader(names)
            if isinstance(columns, np.ndarray):
                return reader.values(columns[used[reader.axes], at])
            return reader.values(np.array([columns[k][at] for k in used[reader.axes]]))

        return evaluate_rows(
            self.root,
            read,
            columns.shape[1] if isinstance(columns, np.ndarray) else len(columns[0]),
        )

    def evaluate(self, readings: IntArray) -> NDArray[Any]:
        """Return f on each row of `readings`, which are value indices of shape (sources, rows).

        An index for a reading outside the range counts as one step past the range.
        """
        try:
            return self._encloser.typed(self.listed(readings))
        except Undefined as error:
            cell = readings[:, error.position]
            shown = [
                f"{self.alphabets[k].name} = {self.alphabets[k].label(cell[k])!r}"
                for k in self._used
            ]
            more = f" and {len(shown) - _SHOWN} more readings" * (len(shown) > _SHOWN)
            raise InputError(
                f"`function` is undefined at {', '.join(shown[:_SHOWN]) or 'all readings'}{more}: "
                f"{error}. Change it, or leave those readings out of the sources' ranges"
            ) from error

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        return self._encloser.enclose(self._own(low), self._own(high))

    def matters(self, low: IntArray, high: IntArray, at_all: bool = False) -> BoolArray:
        needed = np.zeros(low.shape, dtype=np.bool_)
        needed[self._used] = self._encloser.matters(self._own(low), self._own(high), at_all)
        return needed

    def check_defined(self, seconds: float | None = None) -> None:
        """Raise `InputError` if f is found to be undefined on some readings within the ranges.

        The search does a limited amount of work, and ends after `seconds` if that is given. If it
        misses such readings, rows that have them are left unsettled when they are decoded.
        """
        with np.errstate(all="ignore"):
            fault = find_fault(self._encloser.program, Budget.of(1, seconds))
        if fault is not None:
            readings = np.zeros((len(self.alphabets), 1), dtype=np.int32)
            readings[self._used, 0] = fault
            self.evaluate(readings)

    def _own(self, indices: IntArray) -> IntArray:
        """Return only the rows of the sources that occur in the formula."""
        return indices if len(self._used) == len(indices) else indices[self._used]

    @cached_property
    def _used(self) -> list[int]:
        """The positions of the sources that occur in the formula."""
        return [k for k, a in enumerate(self.alphabets) if a.name in self.root.sources]

    @cached_property
    def _sources(self) -> Domains:
        used = (self.alphabets[k] for k in self._used)
        return Domains({a.name: a.values if isinstance(a.values, Grid) else a.array for a in used})

    @cached_property
    def _encloser(self) -> Encloser:
        return Encloser(self.root, self._sources, self.tolerance)
