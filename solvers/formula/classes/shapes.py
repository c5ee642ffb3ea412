"""Recognizing the forms in a formula's tree that the search for classes has rules for."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ewcg.solvers.formula.expression.nodes import (
    Call,
    Choice,
    Columns,
    Fold,
    Group,
    Literal,
    Logic,
    Node,
    Reduce,
    Relation,
    Variable,
)
from ewcg.solvers.formula.expression.operations import BINARY, FUNCTIONS, NoValue
from ewcg.solvers.formula.expression.reductions import REDUCTIONS
from ewcg.solvers.formula.expression.traits import Trait
from ewcg.solvers.formula.expression.values import flatten

_CHAINS = {"sum": {"+", "-"}, "product": {"*", "/"}, "min": {"min"}, "max": {"max"}}


def view(node: Node) -> tuple[str, Sequence[Node]]:
    """Return the name of a node's last operation, or "" if it has none, and its operands.

    A chain of + and - is one "sum", and a chain of * and / one "product". The operands of a
    reduction are the members of its group.
    """
    if isinstance(node, Reduce):
        (child,) = node.children
        members = [child.member(m) for m in range(child.width)]
        if like := REDUCTIONS[node.name].of_truths:
            return like.name, [truth_of(member) for member in members]
        return node.name, members
    if isinstance(node, Fold):
        names = {operation.name for operation in node.operations}
        for name, allowed in _CHAINS.items():
            if names <= allowed:
                return name, node.children
        if len(node.children) > 2:
            return view(_peeled(node))[0], _peeled(node).children
        return node.operations[0].name, node.children
    return node.operation.name if isinstance(node, Call) else "", node.children


def picks_a_member(node: Node) -> bool:
    """Return whether a node is a median or a quantile that falls on a member, not between two."""
    if not isinstance(node, Reduce) or not has(node, Trait.QUANTILE):
        return False
    share = node.argument if isinstance(node.argument, Fraction) else Fraction(1, 2)
    return share * (node.children[0].width - 1) % 1 == 0


def has(node: Node, traits: Trait) -> bool:
    """Return whether the last operator of a node has one of these traits."""
    return bool(node.operators) and node.operators[-1].has(traits)


def _peeled(node: Fold) -> Fold:
    """Return a chain such as `a * b // c` with its last operation apart: `(a * b) // c`."""
    rest = Fold(node.operations[:-1], node.children[:-1])
    return Fold(node.operations[-1:], [rest, node.children[-1]])


def symbols(node: Node, count: int) -> list[str]:
    """Return the operator's name before each of the `count` operands of a sum or a product, or
    "".
    """
    if not isinstance(node, Fold):
        return [""] * count
    return ["", *(operation.name for operation in node.operations[1 - count :])]


def call(name: str, *operands: Node) -> Node:
    """Return the tree that applies the operator or function of this name to the operands."""
    if name in BINARY or FUNCTIONS[name].most is None:
        return Fold([(BINARY | FUNCTIONS)[name]], operands)
    return Call(FUNCTIONS[name], operands)


def truth_of(node: Node) -> Node:
    """Return the tree of a node's truth value."""
    return node if isinstance(node, Relation) else call("bool", node)


def constant(node: Node) -> Any:
    """Return the value of a subexpression, or None if it depends on a source or is undefined."""
    try:
        if node.constant:
            return flatten(node.evaluate(Columns(np.array, 1), np.arange(1))).item(0)
    except NoValue:
        pass
    return None


def branches(node: Choice | Logic) -> tuple[list[Node], list[Node]]:
    """Return the conditions of an `if`, `and` or `or`, and the values that they choose between."""
    if isinstance(node, Logic):
        *tests, last = node.children
        if node.goes_on_if:  # The value of a false operand matters too, as it is the result.
            return [node.over([test, Literal(True)]) for test in tests], [last]
        return [truth_of(test) for test in tests], [*tests, last]
    tests, values = list(node.children[1::2]), [*node.children[:-1:2], node.children[-1]]
    for i, value in enumerate(values):
        if len(value.sources) == 1:  # Give one value to the readings that skip this branch.
            for j in reversed(range(min(i + 1, len(tests)))):
                if tests[j].sources == value.sources:
                    pair = (values[i], Literal(0))[:: 1 if i == j else -1]
                    values[i] = Choice([pair[0], tests[j], pair[1]])
    return [truth_of(test) for test in tests], values


@dataclass(frozen=True)
class Wrapper:
    """An operation whose operands are all constant, except the one at `position`."""

    node: Node
    position: int

    def on(self, operand: Node) -> Node:
        """Return the operation's tree with another operand in place of the varying one."""
        children = self.node.children
        return self.node.over([*children[: self.position], operand, *children[self.position + 1 :]])

    @property
    def monotone(self) -> bool:
        """Whether the operation is monotone in its varying operand."""
        node, position = self.node, self.position
        operators = node.operators
        if isinstance(node, Relation):
            return len(operators) == 1 and operators[0].has(Trait.MONOTONE)
        others = [constant(child) for i, child in enumerate(node.children) if i != position]
        if not operators or any(other is None or isinstance(other, str) for other in others):
            return False
        if position and not (
            isinstance(node, Fold) and operators[position - 1].has(Trait.MONOTONE_IN_SECOND)
        ):
            return False
        return all(operator.has(Trait.MONOTONE) for operator in operators[position:])


def unwrap(node: Node) -> tuple[list[Wrapper], Node]:
    """Return the operations with constants at the top of a tree, innermost first, and the rest.

    For `2 * max(a, b) > 5`, these are the product and the comparison, and then `max(a, b)`.
    """
    wrappers: list[Wrapper] = []
    while not isinstance(node, Reduce):
        positions = [i for i, child in enumerate(node.children) if not child.constant]
        if len(positions) != 1:
            break
        wrappers.insert(0, Wrapper(node, positions[0]))
        node = node.children[positions[0]]
    if isinstance(node, Fold) and node.children[-1].constant and view(node)[0] not in _CHAINS:
        inner, core = unwrap(_peeled(node))  # As in a * b // 5.
        return inner + wrappers, core
    return wrappers, node


def under(wrappers: Sequence[Wrapper], node: Node) -> Node:
    """Return the tree that applies the wrappers to a node, the first one innermost."""
    for wrapper in wrappers:
        node = wrapper.on(node)
    return node


def outline(node: Node) -> tuple[Hashable, list[str]]:
    """Return a description of a tree that ignores its sources' names, and those names in order."""
    names: dict[str, int] = {}

    def detail(part: Node) -> Hashable:
        if isinstance(part, Variable | Group):
            members = part.members if isinstance(part, Group) else [part.name]
            return tuple(names.setdefault(name, len(names)) for name in members)
        return part.label

    return tuple((type(p), len(p.children), detail(p)) for p in node.walk()), list(names)
