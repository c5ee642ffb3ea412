"""Which sources can still help to settle a box.

The formula may stay as wide as the tolerance allows. Each step shares that slack among its
operands, by its slopes unless its rule knows better. A source matters if it exceeds its share.
"""

from typing import Any

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.enclosure.recipe import Recipe
from ewcg.solvers.enclosure.slopes import slopes_of
from ewcg.solvers.enclosure.spans import Span, magnitude
from ewcg.solvers.enclosure.steps import LAZY, Step, axes_of
from ewcg.solvers.expression.nodes import Call, Fold, Literal, Node, Reduce, Relation
from ewcg.solvers.expression.operations import FUNCTIONS


def pushed_down(node: Node) -> Node:
    """Move thresholds and rounding inside min and max: `max(x) > 5` is `max(x > 5)`.

    Members that cannot change the result then show as constant.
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
    name = inner.operations[0].name if isinstance(inner, Fold) else getattr(inner, "name", "")
    if name not in ("min", "max") or not inner.children:
        return node
    name = name if direction > 0 else {"min": "max", "max": "min"}[name]
    parts = [node.over([*before, child, *after]) for child in inner.children]
    return Fold([FUNCTIONS[name]] * (len(parts) - 1), parts) if parts[1:] else Reduce(name, parts)


def _direction(node: Node, k: int) -> int:
    if isinstance(node, Relation) and len(node.links) == 1 and node.links[0][0][0] in "<>":
        return 1 if (node.links[0][0][0] == ">") == (k == 0) else -1
    if isinstance(node, Fold) and [o.name for o in node.operations] == ["//"] and k == 0:
        divisor = node.children[1]
        return int(
            isinstance(divisor, Literal) and divisor.value.dtype != object and divisor.value[0] > 0
        )
    rounds = ("floor", "ceil", "trunc", "round")
    return int(isinstance(node, Call) and node.operation.name in rounds and k == 0)


def needed_sources(
    recipe: Recipe, low: IntArray, high: IntArray, tolerance: Tolerance
) -> BoolArray:
    spans, needed = recipe.run(low, high), np.zeros(low.shape, dtype=np.bool_)
    root = spans[len(recipe.steps) - 1]
    slack: Any = np.full(low.shape[1], 2 * float(tolerance.amount) * (root.kinds != "b"))
    if tolerance.relative:
        slack *= magnitude(root.floats())[0]
    # Exact widths that equal the slack must pass, and rounded ones must leave room.
    slack *= 1 + 2.0**-48 if all(step.whole.scale for step in recipe.steps) else 1 - 2.0**-20
    if not root.exact:
        slack = np.fmax(slack - 2.0**-46 * magnitude(root.floats())[1], 0.0)
    slacks = {len(recipe.steps) - 1: slack}
    for k in range(len(recipe.steps) - 1, -1, -1):
        step, span = recipe.steps[k], spans[k]
        if k not in slacks or not step.sources:
            continue
        slack = slacks.pop(k)
        if span.tag is not None:
            slack = np.where((span.tag != 0) & (slack < np.inf), 0.0, slack)
        if span.bad is not None:
            slack = np.where(span.bad & (slack < np.inf), 0.0, slack)
        fits = (span.high - span.low <= slack * (span.scale or 1)) & (slack > 0)
        slack = np.where(span.same | fits, np.inf, slack)
        if step.read:
            needed[step.axes] |= slack < np.inf
            continue
        operands = [spans[j] for j in step.operands]
        if step.fussy(operands):
            needed |= axes_of(step.sources, len(low)) & (slack < np.inf).reshape(
                -1, low.shape[1]
            ).any(axis=0)
        for j, share in zip(step.operands, _shares(step, span, operands, slack), strict=True):
            if step.width and not recipe.steps[j].width:
                share = share.min(axis=0)
            slacks[j] = np.minimum(slacks[j], share) if j in slacks else share
    return needed & (low < high)


def _shares(step: Step, span: Span, operands: list[Span], slack: Any) -> list[Any]:
    if span.shares:
        shares = list(span.shares(slack))
    else:
        slopes = slopes_of(span, len(operands))[: len(operands)]
        rates = [
            np.where(x.same, 0.0, np.fmin(magnitude(s)[1], np.inf))
            for x, s in zip(operands, slopes, strict=True)
        ]
        moving = sum((r > 0).sum(axis=0) if r.ndim > slack.ndim else r > 0 for r in rates)
        # fmin turns the NaN of 0 / 0 or inf / inf into "not needed".
        shares = [np.fmin(slack / moving / rate, np.inf) for rate in rates]
        if not span.exact and step.name not in LAZY:  # Rounding hides that a slope is zero.
            shares = [np.where(slack == 0, 0.0, share) for share in shares]
    if span.bad is not None:  # Whatever may be undefined must be found out.
        doubt = span.bad & (slack < np.inf)
        for k, x in enumerate(operands):
            reached = (
                step.name not in LAZY
                or k == 0
                or (x.bad is not None and x.bad & (operands[0].low < operands[0].high))
            )
            shares[k] = np.where(doubt & reached, 0.0, shares[k])
    return shares
