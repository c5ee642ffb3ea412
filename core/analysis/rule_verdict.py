"""Comparing what the receiver gave with a rule's outputs, computed from the readings themselves.

The rule is evaluated as the user wrote it, with none of the splitting that a codebook rests on.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ewcg.analysis.verdict import Verdict, judge
from ewcg.model.group_function import kind_of, known_readings
from ewcg.model.rule import Outputs
from ewcg.model.sources import Sources
from ewcg.problem.outputs import StatedOutput, names_a_member, rule_tree
from ewcg.problem.statement import Statement
from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.formula.expression.nodes import Node, Reduce
from ewcg.solvers.rules.intervals import Known, stacked
from ewcg.solvers.rules.intervals import truth as truth_of
from ewcg.solvers.rules.nodes import Latch, Present, is_formula, lookback
from ewcg.solvers.rules.receiver import Evaluator

_ROUNDING = 1e-11  # The share of a value by which sums of floats in another order may differ.
_CELLS = 1 << 21  # The readings that are evaluated together.


def judge_outputs(
    statement: Statement, readings: IntArray, slots: IntArray | None, decoded: Outputs
) -> dict[str, Verdict]:
    """Compare each `decoded` output with its true value on the `readings`, and return the verdicts.

    They are keyed by output name, or by "f" if the problem has a single function without memory.
    """
    if not statement.outputs:
        return {"f": judge(statement, readings, decoded["f"])}
    rows, verdicts = np.arange(readings.shape[1]) if slots is None else slots, {}
    for name, output in statement.outputs.items():
        root = output.text and rule_tree(output.text, statement.sources, statement.timing)
        if not root or (is_formula(root) and not (output.tolerance and names_a_member(root))):
            plain = _plain(statement, output, root or None)
            verdicts[name] = judge(plain, readings, decoded[name])
        else:
            verdicts[name] = _judge(
                root, output.tolerance, statement.sources, readings, rows, decoded[name]
            )
    return verdicts


def _plain(whole: Statement, output: StatedOutput, root: Node | None) -> Statement:
    """Return the problem whose f is just this `output`, which must not depend on earlier rows."""
    sources = whole.sources
    # Only a missing reading that this output uses may leave it without a value.
    if root is not None and output.listed is None:
        unused = [name for name in sources.names if name not in root.sources]
        sources = replace(sources, gaps=tuple(dict.fromkeys((*sources.gaps, *unused))))
    restricted = whole.restricted and output.listed is not None
    plain = replace(whole, sources=sources, outputs={}, restricted=restricted)
    return replace(plain, formula=output.text, tolerance=output.tolerance, listed=output.listed)


def _judge(
    root: Node,
    tolerance: Tolerance,
    sources: Sources,
    readings: IntArray,
    rows: IntArray,
    decoded: Enclosure,
) -> Verdict:
    """Return the verdict on one output's `decoded` values, by evaluating its expression `root`.

    A value must be right for each of several ways to fill in the missing and the earlier readings.

    A row must have a value if it has all the readings that it needs, and the rule has one there.
    """
    reach, sizes = lookback(root), np.array(sources.sizes)[:, None]
    places = np.cumsum(np.minimum(np.diff(rows, prepend=rows[0] - reach - 1), reach + 1)) - 1
    padded = np.repeat(sizes, places[-1] + 1, axis=1)
    padded[:, places] = readings
    roots = [root, root.children[0]] if tolerance and names_a_member(root) else [root]
    roots[1:] = [own.children[0] if isinstance(own, Present) else own for own in roots[1:]]
    there, given = padded < sizes, decoded.settled
    truth = _evaluated([root], sources, padded, there, reach)[0][:, places].enclosure(Tolerance())
    bad, deviation = np.zeros(len(rows), dtype=np.bool_), 0.0
    for filled in _completions(padded, there, sources):
        found, *members = (x[:, places] for x in _evaluated(roots, sources, filled, there, reach))
        if members and isinstance(root, Reduce) and isinstance(root.argument, tuple):
            number = {name: k for k, name in enumerate(root.argument)}
            named = [
                [number.get(name, 0) for name in own.tolist()]
                for own in (decoded.value, found.values()[0])
            ]
            mine, best = np.take_along_axis(members[0].low, np.array(named), 0)
            miss, allowed = np.abs(mine - best), float(tolerance.amount) + _ROUNDING * np.abs(best)
        elif found.kind.type in "bt":
            miss, allowed = (found.values()[0] != decoded.value) * 1.0, np.zeros(len(rows))
        else:
            exact = found.values()[0].astype(np.float64)
            miss = np.abs(np.where(given, decoded.value, 0).astype(np.float64) - exact)
            allowed = (1 + _ROUNDING) * tolerance.around(exact) + _ROUNDING * np.maximum(
                np.abs(exact), 1e-3
            )
        compared = given & found.is_point[0]
        bad |= compared & ~(miss <= allowed)
        deviation = max(deviation, float(miss[compared & np.isfinite(miss)].max(initial=0)))
    complete = truth.settled & _has_all(root, sources, padded)[places]
    faults = bad | (complete & ~given)
    is_number = truth.value.dtype != object or len(roots) > 1
    return Verdict(truth, faults, ~given & ~complete, deviation if is_number else None)


def _has_all(root: Node, sources: Sources, readings: IntArray) -> BoolArray:
    """Say which rows have all the readings that they need, in range.

    A latch needs those since it was last set or cleared.
    """
    there, reach = readings < np.array(sources.sizes)[:, None], lookback(root)
    usable = (there & ~_beyond(readings, sources))[[sources.axis(name) for name in root.sources]]
    rows = np.arange(readings.shape[1])
    first_needed = rows - reach
    for latch in (node for node in root.walk() if isinstance(node, Latch)):
        on, off = map(truth_of, _evaluated(list(latch.children), sources, readings, there, reach))
        last = np.maximum.accumulate(np.where(on.low + off.low > 0, rows, -1), axis=1).min(axis=0)
        first_needed = np.minimum(first_needed, last[np.maximum(rows - reach, 0)] - reach)
    return first_needed > np.maximum.accumulate(np.where(usable.all(axis=0), -1, rows))


def _beyond(readings: IntArray, sources: Sources) -> BoolArray:
    """Say which readings lie beyond their range."""
    overflow = np.array([alphabet.overflow for alphabet in sources.alphabets])[:, None]
    beyond: BoolArray = overflow & (
        (readings == 0) | (readings == np.array(sources.sizes)[:, None] - 1)
    )
    return beyond


def _completions(readings: IntArray, there: BoolArray, sources: Sources) -> Iterator[IntArray]:
    """Yield the readings with the missing ones at their least, their greatest, and at random."""
    edge = np.array([alphabet.overflow for alphabet in sources.alphabets], dtype=np.int64)[:, None]
    top = np.array(sources.sizes)[:, None] - 1 - edge
    yield np.where(there, readings, edge)
    if not there.all():
        yield np.where(there, readings, top)
        yield np.where(
            there, readings, np.random.default_rng(0).integers(edge, top + 1, readings.shape)
        )


def _evaluated(
    roots: list[Node], sources: Sources, readings: IntArray, there: BoolArray, start: int
) -> list[Known]:
    """Evaluate the expressions `roots` on all rows.

    A latch takes its initial state at row `start`.
    """
    kinds = {alphabet.name: kind_of(alphabet) for alphabet in sources.alphabets}
    evaluator, step = Evaluator(roots, kinds), max(_CELLS // len(readings), start)
    edges = [0, *range(start, readings.shape[1], step), readings.shape[1]]
    chunks = []
    for at in (slice(first, last) for first, last in pairwise(edges) if first < last):

        def leaf(name: str, at: slice = at) -> Known:
            k = sources.axis(name)
            own, size = readings[k, None, at], sources.sizes[k]
            return known_readings(sources.alphabets[k], own % size, np.minimum(own, size - 1))

        def has_reading(name: str, at: slice = at) -> Known:
            flags = there[sources.axis(name), None, at]
            return Known.flags(flags, flags)

        chunks.append(evaluator.run(np.arange(at.start, at.stop), leaf, has_reading))
        if at.stop == start:
            evaluator.restart_latches()
    return [stacked(own, own[0].kind, 1) for own in zip(*chunks, strict=True)]
