"""Rewrite a rule into an equivalent one that needs fewer bits to be sent."""

from collections.abc import Callable, Sequence

from ewcg.solvers.formula.expression.nodes import (
    Call,
    Fold,
    Group,
    Literal,
    Logic,
    Node,
    Reduce,
    Relation,
    Variable,
)
from ewcg.solvers.formula.expression.operations import BINARY, FUNCTIONS
from ewcg.solvers.rules.nodes import (
    ROLLING_COUNT,
    WINDOWS,
    HasReading,
    Latch,
    Present,
    Window,
    negated,
)

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


class MisplacedPresent(ValueError):
    """`present` is used outside any reduction or window, where it has nothing to leave out."""


def lift_present(node: Node) -> Node:
    """Return the tree with each `present(x)` moved up to its enclosing aggregate or window.

    There it holds the operand and the condition that its readings are not missing. Raise
    `MisplacedPresent` if no aggregate or window that can omit readings encloses it.
    """
    lifted, conditions = _lifted(node)
    if conditions:
        raise MisplacedPresent(
            "present(…) needs a reduction or a window around it, as in mean(present(x)) or "
            "rolling_mean(present(x), 24)"
        )
    return lifted


def _lifted(node: Node) -> tuple[Node, list[Node]]:
    """Return the tree without the `present` nodes that no reduction or window in it has taken up.

    Also return the condition that each of those nodes stood for.
    """
    if not node.children:
        return node, []
    each = [_lifted(child) for child in node.children]
    children, conditions = [child for child, _ in each], [c for _, own in each for c in own]
    if isinstance(node, Present):
        return children[0], [*conditions, _has_value(children[0])]
    if not conditions:
        return node.over(children), []
    if isinstance(node, Reduce) or (isinstance(node, Window) and node.name in WINDOWS):
        operand = node.children[0]
        if node.name == "count" and isinstance(operand, Present) and not _is_test(children[0]):
            children[0] = Literal(True)  # It counts the readings that are there.
        return node.over([Present([children[0], _all(conditions)]), *children[1:]]), []
    if isinstance(node, Window | Latch):
        raise MisplacedPresent(
            "previous and latch cannot leave out a missing reading. Put present(…) around them, as "
            "in mean(present(previous(x)))"
        )
    return node.over(children), conditions


def _is_test(node: Node) -> bool:
    """Say whether a node is written as a condition, as opposed to a reading or a number."""
    if isinstance(node, Call | Window):
        return (node.name if isinstance(node, Window) else node.operation.name) in ("not", "held")
    return isinstance(node, Relation | Logic | Latch)


def _has_value(node: Node) -> Node:
    """Return the condition that none of the readings that a node needs is missing."""
    if isinstance(node, Variable | Group):
        return HasReading([node])
    if isinstance(node, Present):
        return Logic("and", [node.children[1], _has_value(node.children[0])])
    if not isinstance(node, Reduce | Window):
        return _all([_has_value(child) for child in node.children if child.sources])
    operand = node.children[0]
    if isinstance(operand, Present):  # One row or member is enough, and a count needs none.
        if isinstance(node, Window):
            return Relation(_count(operand.children[1], node.span), [(">", [Literal(0)])])
        there = operand.children[1]
        return (
            Literal(True)
            if node.name == "count"
            else Reduce("any", [there])
            if there.width
            else there
        )
    there = _has_value(operand)
    if isinstance(node, Reduce):
        return Reduce("all", [there])
    if node.name != "previous":
        return Relation(_count(there, node.span), [("==", [Literal(node.span)])])
    return Relation(_count(there, node.span + 1), [(">", [_count(there, node.span)])])


def _count(condition: Node, span: int) -> Node:
    return Window(ROLLING_COUNT, span, [condition])


def _all(conditions: Sequence[Node]) -> Node:
    return Logic("and", conditions) if conditions[1:] else next(iter(conditions), Literal(True))


def simplified(node: Node, is_local: Callable[[Node], bool]) -> Node:
    """Return an equivalent expression with rolling windows pushed down to single devices.

    A window is moved only where that keeps the value. `is_local` says whether one device can
    compute a node alone, for each member of a group.
    """
    if not node.children:
        return node
    node = node.over([simplified(child, is_local) for child in node.children])
    if isinstance(node, Relation):
        node = _as_condition(node, is_local) or node
    if isinstance(node, Window):
        return _moved_down(node, is_local) or node
    return node


def _as_condition(node: Relation, is_local: Callable[[Node], bool]) -> Node | None:
    """Rewrite a comparison such as `rolling_max(x, n) < c` as `held(x < c, n)`, or return None.

    A device then needs no buffer, and one large reading decides the result even if others are
    missing.
    """
    symbol = node.links[0][0]
    if len(node.children) != 2 or symbol not in _MIRRORED:
        return None
    extreme, limit = node.children
    if extreme.constant:
        extreme, limit, symbol = limit, extreme, _MIRRORED[symbol]
    if not (limit.constant and isinstance(extreme, Window | Reduce)):
        return None
    kind, operand = extreme.name.removeprefix("rolling_"), extreme.children[0]
    is_present = isinstance(operand, Present)
    if kind not in ("min", "max") or not (is_present or isinstance(extreme, Window)):
        return None
    for_all = (kind == "max") == (symbol[0] == "<")
    test: Node = Relation(operand.children[0] if is_present else operand, [(symbol, [limit])])
    test = test if for_all else negated(test)
    test = Present([test, operand.children[1]]) if is_present else test
    if isinstance(extreme, Window):
        every = simplified(Window("held", extreme.span, [test]), is_local)
    else:
        every = Reduce("all", [test])
    return every if for_all else negated(every)


def _moved_down(window: Window, is_local: Callable[[Node], bool]) -> Node | None:
    """Return an equivalent tree with the window inside its operand, or None if there is none."""
    (operand,), name = window.children, window.name
    if is_local(operand) and operand.sources:
        return window
    if name == "previous" or any(isinstance(each, Present) for each in operand.walk()):
        return None
    varying = [k for k, child in enumerate(operand.children) if not child.constant]
    if not varying or not _commutes(name, operand, varying):
        return None
    children = list(operand.children)
    for k, child in enumerate(children):
        if k in varying:
            if (moved := _moved_down(Window(name, window.span, [child]), is_local)) is None:
                return None
            children[k] = moved
        elif name == "rolling_sum" and _operators(operand) <= {"+", "-"}:
            children[k] = Fold([BINARY["*"]], [child, Literal(window.span)])
        elif name == "held":
            children[k] = Call(FUNCTIONS["bool"], [child])
    return operand.over(children)


def _commutes(name: str, operand: Node, varying: Sequence[int]) -> bool:
    """Say whether the window `name` can be applied to the operand's `varying` children instead."""
    operators = _operators(operand)
    if name == "held":
        return operators in ({"all"}, {"and"})
    if name in ("rolling_min", "rolling_max"):
        return operators == {name.removeprefix("rolling_")}
    if name == ROLLING_COUNT:
        return False
    if isinstance(operand, Fold) and operators <= {"*", "/"}:
        (k, *others) = varying
        return not others and (k == 0 or operand.operations[k - 1].name == "*")
    return bool(operators) and (operators <= {"+", "-"} or operators in ({"sum"}, {"mean"}))


def _operators(node: Node) -> set[str]:
    """Return the names of the operators or functions that a node applies itself."""
    return {node.settings[0]} if isinstance(node, Logic) else {o.name for o in node.operators}
