"""Exact classes: readings are equivalent if they give the same value whatever the others read.

The classes of a part of the formula start from those of its operands, and are then merged.
"""

import math
from collections.abc import Hashable, Sequence
from itertools import takewhile

import numpy as np

from ewcg.solvers.boxes import Classes
from ewcg.solvers.budget import Budget
from ewcg.solvers.formula.classes import merging
from ewcg.solvers.formula.classes.partitions import (
    Partitions,
    each_value,
    ends,
    intervals,
    meet_all,
)
from ewcg.solvers.formula.classes.scope import Scope, Subtree
from ewcg.solvers.formula.classes.shapes import (
    Wrapper,
    branches,
    call,
    picks_a_member,
    under,
    unwrap,
    view,
)
from ewcg.solvers.formula.expression.nodes import Choice, Fold, Logic, Node, Variable
from ewcg.solvers.formula.expression.traits import Trait

_FEW = 4  # Neighboring classes are merged only in parts with at most this many sources.
_CHECKED = 1 << 14  # Up to this many boxes of runs, they are always checked.


class ExactSearch:
    """Finds the classes of readings that determine each subexpression. The budget counts boxes.

    Parts that differ only in their sources' names are searched once. `loose` collects the sources
    with a run on which the bounds may fail to show that f is constant. `fewest` says that no two
    classes of the whole formula can be merged, and that this was proven.
    """

    def __init__(self, scope: Scope, budget: Budget) -> None:
        self.scope, self.budget = scope, budget
        self.loose: set[int] = set()
        self.fewest = True
        self._known: dict[Hashable, tuple[list[Classes], list[bool]]] = {}

    def of(self, node: Node, whole: bool = False) -> Partitions:
        """Return classes for the sources of a subexpression, which together determine its value.

        `whole` says that the part is the whole formula; see `Subtree.keys`.
        """
        if node.constant:
            return {}
        part = Subtree(self.scope, node)
        if (part.shape, whole) not in self._known:
            each = self._one(part, whole) if len(part.axes) == 1 else self._several(part, whole)
            self._known[part.shape, whole] = each, [k in self.loose for k in part.axes]
        each, loose = self._known[part.shape, whole]
        self.loose.update(k for k, flag in zip(part.axes, loose, strict=True) if flag)
        return dict(zip(part.axes, each, strict=True))

    def _one(self, part: Subtree, whole: bool) -> list[Classes]:
        """Return the classes of readings on which a subexpression of one source has the same
        value.
        """
        if isinstance(part.node, Variable):
            return [each_value(part.sources[0].size)]
        classes = merging.of_one_source(part, whole)
        low, high = classes.starts, ends(classes)
        if not part.settled(low[low < high], high[low < high]).all():
            self.loose.update(part.axes)
        return [classes]

    def _several(self, part: Subtree, whole: bool) -> list[Classes]:
        """Return each source's classes for a subexpression of several, merged as far as the budget
        allows.
        """
        found = self._from_operands(part)
        each = [found.get(k) or self._all(k) for k in part.axes]
        each = merging.merge_ends(part, each)
        large = math.prod(classes.count for classes in each) > self.budget.work
        if large and not whole and (len(each) > _FEW or not unwrap(part.node)[0]):
            return each
        budget, before = self.budget.part(1.0 if whole else 0.25), each
        complete = settled = False
        if len(each) <= _FEW:
            with self.scope.optional(share := budget.part(0.5)):
                each = merging.merge_neighbors(part, each, whole, share)
        with self.scope.optional(budget):
            each, complete = merging.merge_listed(part, each, whole, budget.part(0.7))
        self.fewest = complete  # The last call is for the whole formula.
        if math.prod(len(classes.starts) for classes in each) <= _CHECKED or each != before:
            with self.scope.optional(budget):
                settled = merging.all_settled(part, each, budget)
            if not settled:
                self.loose.update(part.axes)
        return each

    def _all(self, k: int) -> Classes:
        """Return the partition of source k that has a single class."""
        return intervals(np.zeros(1, dtype=np.int32), self.scope.sources[k].size)

    def _from_operands(self, part: Subtree) -> Partitions:
        """Return classes that determine a subexpression, from the classes of its operands.

        Operations with constants are first moved inside conditions, minima and maxima, and a
        remainder inside a sum or a product, since that gives fewer classes.
        """
        wrappers, core = unwrap(part.node)
        name, operands = view(core)
        if isinstance(core, Choice | Logic):
            tests, values = branches(core)
            operands = [*tests, *(under(wrappers, value) for value in values)]
        elif name in ("min", "max") or picks_a_member(core):
            if self.scope.is_numeric(core):
                return self._of_extreme(wrappers, name, operands)
        elif name in ("sum", "product") and wrappers and self._is_remainder(wrappers[0]):
            modulus = wrappers[0].node.children[1]
            operands = [call("%", operand, modulus) for operand in operands]
        found: Partitions = {}
        finest: set[int] = set()
        shared: dict[tuple[Classes, Classes], Classes] = {}
        for operand in operands:
            # An operand cannot refine sources whose values are all told apart already.
            if not {self.scope.positions[name] for name in operand.sources} <= finest:
                own = self.of(operand)
                found |= meet_all([{k: found[k] for k in own if k in found}, own], shared)
                finest.update(k for k in own if found[k].count == found[k].size)
        return found

    def _of_extreme(
        self, wrappers: list[Wrapper], name: str, operands: Sequence[Node]
    ) -> Partitions:
        """Return classes that determine g(m), where m is a minimum, a maximum or another order
        statistic.

        g is what the `wrappers` compute. If it is monotone, g(max(a, b)) follows from g(a) and
        g(b).
        """
        monotone = list(takewhile(lambda wrapper: wrapper.monotone, wrappers))
        bare = [Subtree(self.scope, node) for node in operands if isinstance(node, Variable)]
        alike = len(bare) == len(operands) and len({part.shape for part in bare}) == 1
        if monotone != wrappers and alike and bare[0].sources[0].spacing:
            # If all operands are sources on one grid, the runs of any g can be the classes.
            (classes,) = self.of(under(wrappers, operands[0])).values()
            runs = intervals(classes.starts, classes.size)
            return {part.axes[0]: runs for part in bare}
        clamped_operands = self.scope.clamped_operands(name, operands)
        return meet_all(self.of(under(monotone, operand)) for operand in clamped_operands)

    def _is_remainder(self, wrapper: Wrapper) -> bool:
        """Say whether an operation takes a remainder by a constant, of an operand that has only
        integers.
        """
        node = wrapper.node
        if not isinstance(node, Fold) or wrapper.position or node.operations[0].name != "%":
            return False
        return self.scope.is_numeric(node, "bi") and all(
            operator.has(Trait.KEEPS_WHOLE) for part in node.walk() for operator in part.operators
        )
