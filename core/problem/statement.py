"""The internal form of a problem, which needs no file and builds its table only on request."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ewcg.errors import Unsuitable
from ewcg.formats.tables import TableFormat, Timing
from ewcg.model.formula import Formula
from ewcg.model.function import Function
from ewcg.model.group_function import GroupFunction
from ewcg.model.instance import Instance, Listing
from ewcg.model.sources import Sources
from ewcg.model.tabulated import Tabulated
from ewcg.problem.listing import list_group_function, list_rows
from ewcg.problem.outputs import StatedOutput, names_a_member, rule_tree, with_tolerances
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Tolerance


@dataclass(frozen=True, eq=False)
class Statement:
    """A loaded and checked problem, which needs no file and no callable.

    `readings` are the sample rows, if there are any, with shape (sources, rows). `formula` is f's
    text, if it has one. `listed` is the table of f on the combinations that can occur. If it is
    None, all combinations can occur and the table is built on request. `restricted` says that the
    table lacks some combinations. With `timing`, rows are matched by time, and `slots` has each
    sample row's time slot. `stamp` is the digest of the log's time column that a message carries.

    A rule has `outputs` in place of f, and perhaps `devices` with several sources. It must be split
    into parts, each of which is a statement of one f. A part's f may be `given` as an object.
    """

    sources: Sources
    formula: str | None
    tolerance: Tolerance
    readings: IntArray | None
    form: TableFormat
    listed: Instance | None
    restricted: bool
    # These are already substituted into f and the table.
    parameters: Mapping[str, float] = field(default_factory=dict)
    timing: Timing | None = None
    slots: IntArray | None = None
    stamp: Sequence[int] = ()
    # Whether the given support was too large to list, so that all combinations replace it.
    widened: bool = False
    outputs: Mapping[str, StatedOutput] = field(default_factory=dict)
    devices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    device_groups: Mapping[str, str] = field(default_factory=dict)  # Each device's `group`.
    is_part: bool = False
    given: GroupFunction | None = None

    @property
    def cells(self) -> int:
        if self.listed is not None:
            return len(self.listed.outcomes)
        return math.prod(alphabet.size for alphabet in self.sources.alphabets)

    @cached_property
    def instance(self) -> Instance:
        """The table of all combinations of readings, with the side and the tolerance.

        If it is too large to list, this raises `Unsuitable`.
        """
        self._check_one_function()
        return replace(self._table, side=self.sources.side).tolerating(self.tolerance)

    @cached_property
    def _table(self) -> Instance:
        """The table of f, without the side information or the tolerance.

        It is built on first use.
        """
        if self.listed is not None:
            return self.listed
        assert self.readings is not None
        if self.given:
            return list_group_function(self.sources, self.given, self.readings)
        return list_rows(self.sources, self.formula, "all", self.readings)

    @property
    def by_table(self) -> bool:
        """Whether f is held as a table, because it has no formula or some cells cannot occur."""
        return (self.formula is None and not self.given) or self.restricted

    @cached_property
    def function(self) -> Function:
        """f as an object that can be evaluated and bounded, from the table or from the formula."""
        self._check_one_function()
        sources = self.sources
        if self.given:
            return self.given
        if self.by_table:
            return Tabulated(self.complete_cells(), sources.sizes, self.tolerance)
        assert self.formula is not None
        return Formula(self.formula, sources.alphabets, sources.groups, self.tolerance)

    def complete_cells(self) -> Listing:
        """Return the table without the cells in which a reading is missing or out of range, or f
        is.
        """
        table = self._table
        keep = table.outcomes < len(table.values)
        for column, size in zip(table.columns, self.sources.sizes, strict=True):
            keep &= column < size
        if keep.all():
            return table
        columns = tuple(column[keep] for column in table.columns)
        return Listing(columns, table.probabilities[keep], table.outcomes[keep], table.values)

    def but(self, side: object = None, tolerance: object = None) -> "Statement":
        """Return a copy with other side information or another tolerance. None changes nothing."""
        changed = replace(self, sources=self.sources.with_side(side))
        if tolerance is None:
            return changed
        own = self.outputs or {"f": StatedOutput(self.formula, self.tolerance)}
        outputs = with_tolerances(own, tolerance)
        if self.outputs or self._has_tolerant_name(outputs["f"]):
            return replace(changed, outputs=outputs, formula=None, tolerance=Tolerance())
        return replace(changed, tolerance=outputs["f"].tolerance)

    def first(self, count: int) -> "Statement":
        """Return the problem with only its first `count` sample rows."""
        assert self.readings is not None
        listed = None if self.listed is None else self.listed.designed_on(count)
        slots = None if self.slots is None else self.slots[:count]
        outputs = {
            name: replace(own, listed=own.listed and own.listed.designed_on(count))
            for name, own in self.outputs.items()
        }
        readings = self.readings[:, :count]
        return replace(self, readings=readings, listed=listed, slots=slots, outputs=outputs)

    def draw(self, count: int, seed: int | list[int]) -> IntArray:
        """Return `count` independent rows drawn from the PMF, as indices of shape (sources,
        count).
        """
        pmf = self._table.probabilities
        cells = np.random.default_rng(seed).choice(len(pmf), count, p=pmf)
        return np.array([column[cells] for column in self._table.columns], dtype=np.int32)

    def _has_tolerant_name(self, output: StatedOutput) -> bool:
        """Say whether f is an argmax or argmin with a tolerance, which only a rule can have."""
        if not (output.tolerance and output.text):
            return False
        return names_a_member(rule_tree(output.text, self.sources, self.timing))

    def _check_one_function(self) -> None:
        """Raise `Unsuitable` if the problem is a rule, and so has no single f."""
        if self.outputs:
            raise Unsuitable(
                "this needs one function of the readings on one row, but the problem is a rule "
                "with memory, `present`, [outputs], [devices] or a tolerant argmax. `run`, "
                "`design` and `compare` take such a rule"
            )
