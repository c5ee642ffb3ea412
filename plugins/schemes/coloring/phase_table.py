"""Look up f from the sources' colors, also on rows where some sources have no reading."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ewcg import DecodeError, Setup
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure, joined
from ewcg.solvers.coloring.blocks import split_digits
from ewcg.solvers.formula.hulls import Hulls, agreed, hulls_by, within
from ewcg.solvers.grouping import RowIndex

from .lookup import Lookup, Phase

# For each source, its label or vertex in each block, or -1 if it has none.
Labels = Mapping[int, IntArray]


class PhaseTable:
    """Looks up f from the labels that the sources send under one set of colorings (a phase).

    The argument `first` of its methods holds the number of each block's first row, for error
    messages.
    """

    def __init__(self, phase: Phase, lookup: Lookup, setup: Setup) -> None:
        self.phase, self._lookup, self._setup = phase, lookup, setup
        self._may_lack = {*setup.gaps, *setup.essential}
        self._indices = {tuple(range(len(phase.columns))): phase.table}

    def contexts(self, known: Labels, first: IntArray) -> IntArray:
        """Return a joint coder's context for each block: the number of its combination of `known`
        labels.
        """
        known = self._with_gaps(known)
        if any(column.min(initial=0) < 0 for column in known.values()):
            raise DecodeError("a joint coder cannot decode without the sources that come before")
        return self._find(known, first)

    def look_up(self, known: Labels, first: IntArray) -> Enclosure:
        """Return f, or bounds on it, for each sample of the blocks that have the labels `known`."""
        known, n = self._with_gaps(known), self._lookup.n
        if all(column.min(initial=0) >= 0 for column in known.values()):
            rows, hulls = self._find(known, first), self.phase.hulls
            hulls = hulls and (hulls[0][rows], hulls[1][rows])
            return self._enclosure(self._digits(self.phase.outcomes[rows]).ravel(), hulls)
        patterns = RowIndex([(c >= 0).astype(np.int8) for c in known.values()], len(first))
        order = np.argsort(patterns.ids, kind="stable")
        parts = [
            self._bounded({k: c[at] for k, c in known.items() if c[at[0]] >= 0}, first[at])
            for at in np.split(order, np.cumsum(np.bincount(patterns.ids))[:-1])
        ]
        return joined(parts)[(n * np.argsort(order)[:, None] + np.arange(n)).ravel()]

    def _bounded(self, known: Labels, first: IntArray) -> Enclosure:
        """Return what is known of f from only some sources' labels.

        f has a value where all rows of the table with those labels agree, and bounds otherwise.
        """
        at, groups = self._find(known, first), self._indices[tuple(sorted(known))]
        outcomes, lows, highs, each = [], [], [], self._each
        for digit in self._digits(self.phase.outcomes).T:
            outcomes.append(agreed(groups, digit, len(self._lookup.values))[at])
            low, high = hulls_by(groups, *(self.phase.hulls or (each.low[digit], each.high[digit])))
            lows.append(low[at])
            highs.append(high[at])
        hulls = np.column_stack(lows).ravel(), np.column_stack(highs).ravel()
        return self._enclosure(np.column_stack(outcomes).ravel(), hulls)

    def _enclosure(self, outcomes: IntArray, hulls: Hulls | None) -> Enclosure:
        """Return the values of f for these outcome numbers, with the bounds `hulls` if given."""
        if hulls and self._setup.tolerance:
            return within(*hulls, self._setup.tolerance)
        found = self._each[outcomes.astype(np.intp)]  # Else NumPy converts it for each field.
        return Enclosure(found.value, found.settled, *hulls) if hulls else found

    @cached_property
    def _each(self) -> Enclosure:
        """The value of each outcome number. The last number stands for a missing f."""
        values = self._lookup.values
        some = np.arange(len(values) + 1) < len(values)
        return Enclosure.exact(np.append(values, values[:1]), some)

    def _digits(self, outcomes: IntArray) -> IntArray:
        return split_digits(outcomes, len(self._lookup.values) + 1, self._lookup.n)

    def _with_gaps(self, known: Labels) -> Labels:
        """Replace each -1 by the label of a missing reading, for the sources that have one."""
        filled = dict(known)
        for axis, column in known.items():
            if axis in self._may_lack and column.min(initial=0) < 0:
                label = self._setup.sizes[axis] ** self._lookup.n - 1
                if axis in self._setup.senders:
                    sending = self.phase.channel(axis).sending
                    label = int(sending.symbols[label])
                    if sending.classes is not None:
                        label = int(sending.classes[:, label].argmax())
                filled[axis] = np.where(column < 0, label, column)
        return filled

    def _find(self, known: Labels, first: IntArray) -> IntArray:
        """Return the table row that matches each block's `known` labels, or raise `DecodeError`."""
        axes, phase, n = tuple(sorted(known)), self.phase, self._lookup.n
        if axes not in self._indices:
            self._indices[axes] = RowIndex([phase.columns[k] for k in axes], len(phase.outcomes))
        found = self._indices[axes].find([known[k] for k in axes], len(first))
        if found.min(initial=0) < 0:
            row = int(first[np.argmin(found)]) + 1
            where = f"row {row}" if n == 1 else f"rows {row} to {row + n - 1}"
            raise DecodeError(
                f"the combination of colors at {where} is not in the codebook's table: the "
                "readings are outside its support, or the sources' rows do not belong together"
            )
        return found
