"""A loaded problem. It needs no file and no callable, and lists its table only when asked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ewcg.errors import InputError
from ewcg.formats.tables import TableFormat, Timing
from ewcg.model.formula import Formula
from ewcg.model.function import Function
from ewcg.model.instance import Instance, Listing
from ewcg.model.sources import Sources
from ewcg.model.tabulated import Tabulated
from ewcg.problem.listing import list_rows
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Tolerance


@dataclass(frozen=True, eq=False)
class Statement:
    """`readings` are the sample rows, if there are any, with shape (sources, rows).

    `formula` is f's text, if it has one. `listed` is the table, unless that is left for later: the
    support is then all combinations. `restricted` says that the table lacks some. With `timing`,
    rows meet by time, and the samples have `slots`. `stamp` is what their log adds to a message.
    """

    sources: Sources
    formula: str | None
    tolerance: Tolerance
    readings: IntArray | None
    form: TableFormat
    listed: Instance | None
    restricted: bool
    parameters: Mapping[str, float] = field(default_factory=dict)  # Already in f and the table.
    timing: Timing | None = None
    slots: IntArray | None = None
    stamp: Sequence[int] = ()
    widened: bool = False  # A support was given, but is too large to list: all cells stand for it.

    @property
    def cells(self) -> int:
        if self.listed is not None:
            return len(self.listed.outcomes)
        return math.prod(alphabet.size for alphabet in self.sources.alphabets)

    @cached_property
    def instance(self) -> Instance:
        """The table, with the side and the tolerance. One that is too large raises `Unsuitable`."""
        return replace(self._table, side=self.sources.side).tolerating(self.tolerance)

    @cached_property
    def _table(self) -> Instance:
        if self.listed is not None:
            return self.listed
        assert self.readings is not None
        return list_rows(self.sources, self.formula, "all", self.readings)

    @property
    def by_table(self) -> bool:
        """Whether f is held as a table, which also tells what cannot occur."""
        return self.formula is None or self.restricted

    @cached_property
    def function(self) -> Function:
        sources = self.sources
        if self.by_table:
            return Tabulated(self.complete_cells(), sources.sizes, self.tolerance)
        assert self.formula is not None
        return Formula(self.formula, sources.alphabets, sources.groups, self.tolerance)

    def complete_cells(self) -> Listing:
        """Return the cells of the table that have every reading, and an f."""
        table = self._table
        keep = table.outcomes < len(table.values)
        for column, size in zip(table.columns, self.sources.sizes, strict=True):
            keep &= column < size
        if keep.all():
            return table
        columns = tuple(column[keep] for column in table.columns)
        return Listing(columns, table.probabilities[keep], table.outcomes[keep], table.values)

    def but(self, side: object = None, tolerance: object = None) -> "Statement":
        """Return the problem with another side or tolerance. None changes nothing."""
        allowed = self.tolerance if tolerance is None else parse_tolerance(tolerance)
        return replace(self, sources=self.sources.with_side(side), tolerance=allowed)

    def first(self, count: int) -> "Statement":
        """Return the problem as its first rows show it."""
        assert self.readings is not None
        listed = None if self.listed is None else self.listed.designed_on(count)
        slots = None if self.slots is None else self.slots[:count]
        return replace(self, readings=self.readings[:, :count], listed=listed, slots=slots)

    def draw(self, count: int, seed: int | list[int]) -> IntArray:
        """Return independent rows from the PMF."""
        pmf = self._table.probabilities
        cells = np.random.default_rng(seed).choice(len(pmf), count, p=pmf)
        return np.array([column[cells] for column in self._table.columns], dtype=np.int32)


def parse_tolerance(given: object) -> Tolerance:
    """Read a number, or a percentage such as "1%"."""
    text = str(given).strip()
    relative = text.endswith("%")
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not 0 <= number < (100 if relative else math.inf):
        raise InputError(
            'the tolerance must be a number such as 0.5, or a percentage below 100 such as "1%", '
            f"and not negative: {given!r} is neither"
        )
    return Tolerance(Fraction(str(number)) / (100 if relative else 1), relative)
