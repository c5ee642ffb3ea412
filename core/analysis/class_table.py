"""Compute entropies from a table over the sources' classes, when the table of values is too large.

The PMF is the same as for a table of values: the sample rows' frequencies, with the mass of one
more row spread evenly over all combinations.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ewcg.analysis.region import subsets
from ewcg.pipeline.classes import classes_of
from ewcg.problem.outcomes import number_outcomes
from ewcg.problem.statement import Statement
from ewcg.solvers.arrays import FloatArray, IntArray, phi, sum_by
from ewcg.solvers.boxes import Classes
from ewcg.solvers.formula.classes.partitions import firsts, grid
from ewcg.solvers.grouping import RowIndex

_CELLS = 1 << 22
_SOURCES = 32
_BLOCK = 1 << 18


@dataclass(frozen=True, eq=False)
class ClassTable:
    """The table of f over the sources' `classes`, and the sample rows `readings`.

    `outcomes` has an axis for each source, and numbers the values of f.
    """

    classes: Sequence[Classes]
    outcomes: IntArray
    readings: IntArray

    @classmethod
    def of(cls, statement: Statement, known: Mapping[int, Classes] = {}) -> "ClassTable | None":
        """Return the table of a problem's classes, or None if it is too large or f is not exact.

        `known` holds the classes that were already found, by source.
        """
        sources, readings = statement.sources, statement.readings
        if readings is None or statement.by_table or statement.widened or statement.tolerance:
            return None
        if not sources.always_settled or len(sources.sizes) > _SOURCES or not _fits(known):
            return None
        if len(known) < len(sources.sizes):
            known = classes_of(
                replace(statement, sources=replace(sources, side=())), readings
            ).classes
        if not _fits(known):
            return None
        classes = [known[k] for k in range(len(known))]
        counts, points = [c.count for c in classes], [firsts(c) for c in classes]
        cells, values = np.arange(math.prod(counts)), []
        for start in range(0, len(cells), _BLOCK):
            places = zip(points, grid(counts, cells[start : start + _BLOCK]), strict=True)
            values.append(statement.function.evaluate(np.stack([p[at] for p, at in places])))
        if len({block.dtype for block in values}) > 1:
            values = [block.astype(object) for block in values]
        outcomes = number_outcomes(np.concatenate(values))[1].reshape(counts, order="F")
        return cls(classes, outcomes, readings)

    def rest(self, axes: Sequence[int]) -> list[int]:
        """Return the axes of all the other sources."""
        return [k for k in range(len(self.classes)) if k not in axes]

    def parts(self, axes: Sequence[int]) -> IntArray:
        """Return a number for each combination of these sources' classes, equal where they always
        give equal f.

        The numbers are the parts of the complete multipartite characteristic graph.
        """
        table = self.outcomes.transpose([*axes, *self.rest(axes)])
        rows = np.ascontiguousarray(table).reshape(math.prod(table.shape[: len(axes)]), -1)
        keys = rows[:, 0] if rows.shape[1] == 1 else rows.view(f"V{rows[0].nbytes}")[:, 0]
        return np.unique(keys, return_inverse=True)[1].reshape(table.shape[: len(axes)])

    def entropy(self, axes: Sequence[int], given: Sequence[int] = ()) -> float:
        """Return the conditional entropy in bits of the sources `axes`, given the sources
        `given`.
        """
        return max(0.0, self._joint([*axes, *given]) - self._joint(given))

    def graph_entropy(self, axes: Sequence[int], given: Sequence[int] = ()) -> float:
        """Return the conditional graph entropy of the sources `axes`, given the readings of those
        in `given`.
        """
        parts, each = self.parts(axes), [self.classes[k] for k in axes]
        shares = [sum_by(c.labels, np.diff(c.starts, append=c.size) / c.size) for c in each]
        spread = sum_by(parts.ravel(), reduce(np.multiply.outer, shares).ravel())
        labels = parts[tuple(self.classes[k].of(self.readings[k]) for k in axes)]
        return max(0.0, self._joint(given, labels, spread) - self._joint(given))

    def of_f(self, given: Sequence[int]) -> float:
        """Return a lower bound in bits on the entropy of f, given the readings of the sources
        `given`.

        That entropy is concave in the PMF, so it is at least the rows' own, times their share.
        """
        from ewcg.solvers.information.distortion import conditional_entropy

        count: int = self.readings.shape[1]
        f = self.outcomes[tuple(c.of(r) for c, r in zip(self.classes, self.readings, strict=True))]
        others = RowIndex([self.readings[k] for k in given], count).ids
        return conditional_entropy(f, others, np.full(count, 1 / count)) * count / (count + 1)

    def least_rates(self, senders: tuple[int, ...], feedback: bool) -> dict[tuple[int, ...], float]:
        """Return a lower bound on the total rate of each subset of the `senders`, keyed by that
        subset.

        With `feedback` it is the conditional entropy of f, and otherwise a conditional graph
        entropy.
        """
        return {
            axes: self.of_f(rest) if feedback else self.graph_entropy(axes, rest)
            for axes, rest in ((axes, self.rest(axes)) for axes in subsets(senders))
        }

    def _joint(
        self, axes: Sequence[int], labels: IntArray | None = None, spread: FloatArray | None = None
    ) -> float:
        """Return the joint entropy of the readings of the sources `axes` and of an optional label.

        `labels` has the label of each sample row, and `spread` is its PMF when the readings are
        uniform.
        """
        count = self.readings.shape[1]
        if labels is None or spread is None:
            labels, spread = np.zeros(count, dtype=np.int32), np.ones(1)
        cells = math.prod(self.classes[k].size for k in axes)
        seen = RowIndex([labels, *(self.readings[k] for k in axes)], count)
        labels, each = labels[seen.representatives()], 1 / cells
        on_rows = phi((np.bincount(seen.ids) + spread[labels] * each) / (count + 1)).sum()
        unseen = spread * (1 - np.bincount(labels, minlength=len(spread)) * each) / (count + 1)
        return float(on_rows + unseen @ (math.log2(cells) - np.log2(spread / (count + 1))))


def _fits(classes: Mapping[int, Classes]) -> bool:
    """Say whether the table of these classes is small enough to build."""
    return math.prod(each.count for each in classes.values()) <= _CELLS
