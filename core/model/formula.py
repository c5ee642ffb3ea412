"""f as an expression, which can be bounded on boxes of any size."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import InputError
from ewcg.model.alphabet import Alphabet
from ewcg.model.expression import Expression, Groups, Undefined, evaluate_rows
from ewcg.model.function import Function
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.expression.nodes import Node
from ewcg.solvers.expression.values import Values


class Formula(Function):
    """An expression over sources and groups of them. `root` is its tree."""

    def __init__(
        self,
        text: str,
        alphabets: Sequence[Alphabet],
        groups: Groups | None = None,
        tolerance: Tolerance | None = None,
    ) -> None:
        self.text, self.alphabets, self.groups = text, tuple(alphabets), dict(groups or {})
        self.tolerance = tolerance or Tolerance()
        self.root = Expression(text, [alphabet.name for alphabet in alphabets], groups).root

    def part(
        self, node: Node, sources: Sequence[int] | None = None, tolerance: Tolerance | None = None
    ) -> "Formula":
        """Return a tree of no width as a function of the sources at these positions, or of all."""
        part = copy(self)
        part.root, part.tolerance = node, tolerance or Tolerance()
        if sources is not None:
            part.alphabets = tuple(self.alphabets[k] for k in sources)
        return part

    def listed(self, columns: Sequence[IntArray]) -> NDArray[Any]:
        """Return f on these cells, or raise `Undefined`."""
        axes = {alphabet.name: k for k, alphabet in enumerate(self.alphabets)}

        def read(at: slice, names: tuple[str, ...]) -> Values:
            return np.concatenate([self.alphabets[axes[n]].at(columns[axes[n]][at]) for n in names])

        return evaluate_rows(self.root, read, len(columns[0]))

    def evaluate(self, readings: IntArray) -> NDArray[Any]:
        try:
            return self.listed(list(readings))
        except Undefined as error:
            cell = zip(self.alphabets, readings[:, error.position], strict=True)
            shown = ", ".join(f"{a.name} = {a.label(i)!r}" for a, i in cell)
            raise InputError(f"`function` is undefined at {shown}: {error}") from error

    def enclose(self, low: IntArray, high: IntArray) -> Enclosure:
        used = [k for k, a in enumerate(self.alphabets) if a.name in self.root.sources]
        points = (low[used] == high[used]).all(axis=0)
        for k in used:
            if self.alphabets[k].overflow:
                points &= (low[k] > 0) & (low[k] < len(self.alphabets[k].values) - 1)
        found = self.evaluate(low[:, points])
        value = np.zeros(len(points), dtype=found.dtype)
        value[points] = found
        return Enclosure.exact(value, points)
