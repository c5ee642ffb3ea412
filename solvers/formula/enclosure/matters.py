"""Finding the sources whose narrower intervals could help to settle a box.

The formula's bounds may stay as wide as the tolerance allows, and that width is its slack. From the
last step back, each step divides its slack among its operands: by their slopes, unless its span
says which are `relevant`. A source matters if its interval is wider than its share.
"""

from typing import Any

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.formula.enclosure.slopes import slopes_of
from ewcg.solvers.formula.enclosure.spans import LIMIT, NUMBER, Span, either, magnitude
from ewcg.solvers.formula.enclosure.step_list import StepList
from ewcg.solvers.formula.enclosure.steps import Step, axes_of
from ewcg.solvers.formula.expression.nodes import Fold, Literal, Node, Reduce
from ewcg.solvers.formula.expression.operations import FUNCTIONS
from ewcg.solvers.formula.expression.traits import Trait


def pushed_down(node: Node) -> Node:
    """Return the tree with thresholds and rounding moved inside min and max.

    For example, `max(x) > 5` becomes `max(x > 5)`. Members that cannot change the result then show
    as constant.
    """
    if node.constant or not node.children:
        return node
    node = node.over([pushed_down(child) for child in node.children])
    moving = [k for k, child in enumerate(node.children) if not child.constant]
    if len(moving) > 1 or not (direction := _direction(node, moving[0])):
        return node
    inner, before, after = (
        node.children[moving[0]],
        node.children[: moving[0]],
        node.children[moving[0] + 1 :],
    )
    name = inner.operators[0].name if inner.operators else ""
    if name not in ("min", "max"):
        return node
    name = name if direction > 0 else {"min": "max", "max": "min"}[name]
    parts = [node.over([*before, child, *after]) for child in inner.children]
    return Fold([FUNCTIONS[name]] * (len(parts) - 1), parts) if parts[1:] else Reduce(name, parts)


def _direction(node: Node, k: int) -> int:
    """Return 1 if a threshold or a rounding rises with its operand k, -1 if it falls, else 0."""
    if len(node.operators) != 1:
        return 0
    name = node.operators[0].name
    if name in ("<", "<=", ">", ">="):
        return 1 if (name[0] == ">") == (k == 0) else -1
    if name == "//" and k == 0:
        divisor = node.children[1]
        return int(
            isinstance(divisor, Literal) and divisor.value.dtype != object and divisor.value[0] > 0
        )
    return int(node.operators[0].has(Trait.ROUNDS) and k == 0)


def needed_sources(
    program: StepList, low: IntArray, high: IntArray, tolerance: Tolerance
) -> BoolArray:
    """Return for each source and box whether its interval is too wide for f to be settled."""
    spans, needed = program.run(low, high), np.zeros(low.shape, dtype=np.bool_)
    last = len(program.steps) - 1
    # For each step: the boxes on which something above depends on it, and how wide it may stay.
    pending = {
        last: (np.ones(low.shape[1], dtype=np.bool_), _slack(program, spans[last], tolerance))
    }
    for k in range(last, -1, -1):
        step, span = program.steps[k], spans[k]
        if not step.sources:
            continue
        need, slack = pending.pop(k, (np.False_, 0.0))
        need = need & ~span.same
        if tolerance:
            if span.tag is not None or span.bad is not None:
                slack = np.where(either(span.bad, span.tags != NUMBER), 0.0, slack)
            need &= ~(span.high - span.low <= np.where(slack > 0, slack * (span.scale or 1), -1))
        if step.read:
            needed[step.axes] |= need
            continue
        operands = [spans[j] for j in step.operands]
        if step.tells_equals_apart(operands):
            needed |= axes_of(step.sources, len(low)) & np.atleast_2d(need).any(axis=0)
        masks, shares = _shares(step, span, operands, slack, bool(tolerance))
        for j, mask, share in zip(step.operands, masks, shares, strict=True):
            mask = mask & need
            if step.width and not program.steps[j].width:
                mask, share = mask.any(axis=0), np.atleast_2d(share).min(axis=0)
            if j in pending:
                mask, share = mask | pending[j][0], np.minimum(share, pending[j][1])
            pending[j] = mask, share
    return needed & (low < high)


def _slack(program: StepList, root: Span, tolerance: Tolerance) -> Any:
    """Return how wide the bounds on the whole formula may stay on each box."""
    least, most = magnitude(root.floats())
    slack = 2 * tolerance.around(least) if tolerance else 0.0
    # An exact width that equals the slack must pass. A rounded one needs a margin.
    if all(step.whole.scale for step in program.steps):
        slack = slack * (1 + 2.0**-48)
        return slack if root.exact else np.where(most * root.scale < LIMIT, slack, 0.0)
    return np.fmax(slack * (1 - 2.0**-20) - 2.0**-46 * most, 0.0)


def _shares(
    step: Step, span: Span, operands: list[Span], slack: Any, tolerant: bool
) -> tuple[list[Any], list[Any]]:
    """Return, for each operand, the boxes on which it can affect the step, and how wide it may
    stay.
    """
    shares = [0.0 if step.operator.has(Trait.RANKS) else slack] * len(operands)
    if span.relevant:
        masks = list(span.relevant(slack))
    else:
        slopes = slopes_of(span, len(operands))[: len(operands)]
        rates = [np.fmin(magnitude(slope)[1], np.inf) for slope in slopes]
        masks = [rate > 0 for rate in rates]
        if tolerant:
            moving = [mask & ~x.same for mask, x in zip(masks, operands, strict=True) if mask.any()]
            count = sum(m.sum(axis=0) if m.ndim > span.low.ndim else m for m in moving)
            shares = [np.fmin(slack / count / rate, np.inf) for rate in rates]
        if not span.exact and not step.operator.has(
            Trait.LAZY
        ):  # Rounding hides that a slope is zero.
            masks = [mask | (slack == 0) for mask in masks]
    if span.bad is not None:  # Where the step may be undefined, its operands are needed.
        undecided = operands[0].low < operands[0].high
        for k, x in enumerate(operands):
            if not step.operator.has(Trait.LAZY) or k == 0:
                masks[k] = masks[k] | span.bad
            elif x.bad is not None:
                masks[k] = masks[k] | (x.bad & undecided)
            shares[k] = np.where(span.bad, 0.0, shares[k]) if tolerant else slack
    return masks, shares
