"""Classes of true twins, pushed down the tree as far as its operations allow."""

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
    spine,
    under,
    view,
)
from ewcg.solvers.formula.expression.nodes import Choice, Fold, Logic, Node, Variable
from ewcg.solvers.formula.expression.traits import Trait

_FEW = 4  # The most sources whose boxes are subdivided.
_CHECKED = 1 << 14


class Twins:
    """Finds the twins of parts, once for each shape. The budget counts boxes.

    `loose` holds the sources with a run of twins on which `enclose` may fail to see that. `fewest`
    says that the classes of the whole formula are proven to hold all twins.
    """

    def __init__(self, scope: Scope, budget: Budget) -> None:
        self.scope, self.budget = scope, budget
        self.loose: set[int] = set()
        self.fewest = True
        self._known: dict[Hashable, tuple[list[Classes], list[bool]]] = {}

    def of(self, node: Node, whole: bool = False) -> Partitions:
        """Return classes for the sources of a part, which together determine its value."""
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
        if isinstance(part.node, Variable):
            return [each_value(part.sources[0].size)]
        classes = merging.of_one_source(part, whole)
        low, high = classes.starts, ends(classes)
        if not part.settled(low[low < high], high[low < high]).all():
            self.loose.update(part.axes)
        return [classes]

    def _several(self, part: Subtree, whole: bool) -> list[Classes]:
        found = self._from_operands(part)
        each = [found.get(k) or self._all(k) for k in part.axes]
        each = merging.merge_ends(part, each)
        large = math.prod(classes.count for classes in each) > self.budget.work
        if large and not whole and (len(each) > _FEW or not spine(part.node)[0]):
            return each
        budget, before = self.budget.part(1.0 if whole else 0.25), each
        complete = settled = False
        if len(each) <= _FEW:
            with self.scope.optional(share := budget.part(0.5)):
                each = merging.merge_neighbors(part, each, whole, share)
        with self.scope.optional(budget):
            each, complete = merging.merge_listed(part, each, whole, budget.part(0.7))
        self.fewest = complete  # The whole formula comes last.
        if math.prod(len(classes.starts) for classes in each) <= _CHECKED or each != before:
            with self.scope.optional(budget):
                settled = merging.all_settled(part, each, budget)
            if not settled:
                self.loose.update(part.axes)
        return each

    def _all(self, k: int) -> Classes:
        return intervals(np.zeros(1, dtype=np.int32), self.scope.sources[k].size)

    def _from_operands(self, part: Subtree) -> Partitions:
        wrappers, core = spine(part.node)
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
        """A monotone g has g(max(a, b)) = max or min of g(a) and g(b)."""
        monotone = list(takewhile(lambda wrapper: wrapper.monotone, wrappers))
        bare = [Subtree(self.scope, node) for node in operands if isinstance(node, Variable)]
        alike = len(bare) == len(operands) and len({part.shape for part in bare}) == 1
        if monotone != wrappers and alike and bare[0].sources[0].spacing:
            # On one grid, any g will do, with its runs as the classes.
            (classes,) = self.of(under(wrappers, operands[0])).values()
            runs = intervals(classes.starts, classes.size)
            return {part.axes[0]: runs for part in bare}
        contenders = self.scope.contenders(name, operands)
        return meet_all(self.of(under(monotone, operand)) for operand in contenders)

    def _is_remainder(self, wrapper: Wrapper) -> bool:
        """Say whether a wrapper takes the remainder of a sum or product of whole numbers."""
        node = wrapper.node
        if not isinstance(node, Fold) or wrapper.slot or node.operations[0].name != "%":
            return False
        return self.scope.is_numeric(node, "bi") and all(
            operator.has(Trait.KEEPS_WHOLE) for part in node.walk() for operator in part.operators
        )
