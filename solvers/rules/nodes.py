"""The tree nodes that rules have besides those of formulas: windows, latches and `present`."""

from collections.abc import Sequence
from typing import Any

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.formula.expression.nodes import Call, Columns, Node
from ewcg.solvers.formula.expression.operations import UNARY
from ewcg.solvers.formula.expression.values import Values

ROLLING = ("rolling_mean", "rolling_sum", "rolling_min", "rolling_max")
WINDOWS = (*ROLLING, "held")  # These can leave out missing readings.
# Users cannot write this one. It counts the true rows, and no row before the first is true.
ROLLING_COUNT = "rolling_count"


class RuleNode(Node):
    """A node whose value does not follow from its operands' values on one row."""

    def __init__(self, children: Sequence[Node]) -> None:
        super().__init__(children)
        self.constant = False

    def evaluate(self, columns: Columns, cells: IntArray) -> Values:
        raise TypeError("a rule must be split before any part of it is evaluated as a formula")


class Window(RuleNode):
    """The node for `previous(x, span)`, or for a function of the last `span` rows of x."""

    def __init__(self, name: str, span: int, children: Sequence[Node]) -> None:
        super().__init__(children)
        self.name, self.span = name, span

    @property
    def settings(self) -> tuple[Any, ...]:
        return self.name, self.span


class Latch(RuleNode):
    """The node for `latch(on, off)`, which is true from when `on` holds until `off` does.

    `initial` is its state before the first row, or None if that is unknown.
    """

    def __init__(self, initial: bool | None, children: Sequence[Node]) -> None:
        super().__init__(children)
        self.initial = initial

    @property
    def settings(self) -> tuple[Any, ...]:
        return (self.initial,)


class Present(RuleNode):
    """The node for `present(x)`, which leaves missing readings out of a reduction or window.

    As parsed, it has one child. After `lift_present` it is the direct operand of the reduction or
    window, and has two: the value, and a condition that is false on the rows and members to leave
    out.
    """


class HasReading(RuleNode):
    """A node that is true where its child, a source or a group, has a reading.

    It is never unknown.
    """


def is_formula(node: Node) -> bool:
    """Say whether an expression uses no earlier rows and no test for missing readings."""
    return not any(isinstance(each, RuleNode) for each in node.walk())


def has_memory(node: Node) -> bool:
    """Say whether a tree depends on earlier rows."""
    return any(isinstance(each, Window | Latch) for each in node.walk())


def lookback(node: Node) -> int:
    """Return how many earlier rows a tree reads through its windows. A latch counts as one row."""
    own = int(isinstance(node, Latch))
    if isinstance(node, Window):
        own = node.span - (node.name != "previous")
    return own + max(map(lookback, node.children), default=0)


def negated(node: Node) -> Node:
    """Return `not node`."""
    return Call(UNARY["not"], [node])
