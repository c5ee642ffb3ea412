"""Evaluate a rule with memory at the receiver, from bounds on the readings, in chunks of rows."""

import json
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.formula.expression.nodes import (
    Call,
    Choice,
    Fold,
    Group,
    Logic,
    Node,
    Reduce,
    Relation,
    Variable,
)
from ewcg.solvers.formula.expression.operations import BINARY, UNARY
from ewcg.solvers.formula.expression.values import flatten
from ewcg.solvers.rules.intervals import Known, chosen, operated, stacked, truth
from ewcg.solvers.rules.kinds import (
    BOOLEAN,
    Kinds,
    ValueKind,
    applied,
    constant_number,
    constant_values,
)
from ewcg.solvers.rules.nodes import (
    ROLLING_COUNT,
    HasReading,
    Latch,
    Present,
    Window,
    lookback,
)
from ewcg.solvers.rules.reductions import greatest_member, reduce_bounds

Leaves = Callable[[str], Known]
"""Given a source's name, returns what is known of it on the rows at hand."""


class Evaluator:
    """Evaluates the expressions `roots` by interval arithmetic, keeping state between calls.

    The state is that of their rolling windows and latches. `kinds` has each source's type and unit.
    With `from_start`, the rows before the first had no readings, so `present` leaves them out;
    otherwise they are unknown. With `assume_initial`, a latch starts in its `initial` state.
    """

    def __init__(
        self,
        roots: Sequence[Node],
        kinds: Mapping[str, ValueKind],
        from_start: bool = True,
        assume_initial: bool = True,
    ) -> None:
        self._roots, self._kinds = roots, Kinds(kinds)
        self._from_start, self._assume_initial = from_start, assume_initial
        self._memory: dict[Node, list[Known]] = {}  # The earlier rows of each node's operands.
        self.lookback = max(map(lookback, roots))
        self.next_row: int | None = None

    def copy(self) -> "Evaluator":
        """Return an independent evaluator that continues from the same state."""
        other = Evaluator.__new__(Evaluator)
        other.__dict__.update(self.__dict__, _memory=dict(self._memory))
        return other

    def run(self, rows: IntArray, leaves: Leaves, has_reading: Leaves | None = None) -> list[Known]:
        """Return bounds on the value of each tree on these ascending rows.

        `leaves` returns the bounds of a source, given its name, and `has_reading` returns whether
        it has a reading. Rows that are skipped count as unknown.
        """
        before = rows[:1] - 1 if self.next_row is None else [self.next_row - 1]
        # After `lookback` unknown rows, further ones change nothing.
        places = np.cumsum(np.minimum(np.diff(rows, prepend=before), self.lookback + 1)) - 1
        count = int(places[-1]) + 1 if len(rows) else 0
        owner = np.full(count, len(rows))
        owner[places] = np.arange(len(rows))

        def spread(read: Leaves) -> Leaves:
            def on_all_rows(name: str) -> Known:
                own = read(name)
                return stacked([own, Known.nothing(own.kind, (1, 1))], own.kind, 1)[:, owner]

            return read if count == len(rows) else on_all_rows

        self._count, self._leaves, self._has_reading = (
            count,
            spread(leaves),
            spread(has_reading or leaves),
        )
        found = [self._value(root)[:, places] for root in self._roots]
        del self._leaves, self._has_reading
        self.next_row = int(rows[-1]) + 1 if len(rows) else self.next_row
        return found

    def restart_latches(self) -> None:
        """Reset every latch that has an initial state to that state."""
        kept = self._memory.items()
        self._memory = {
            n: held for n, held in kept if not isinstance(n, Latch) or n.initial is None
        }

    def state(self) -> str:
        """Return the state of all windows and latches, as text that `restore` accepts."""
        each = [
            [
                [x.low.tolist(), x.high.tolist(), None if x.objects is None else x.objects.tolist()]
                for x in held
            ]
            for held in (self._memory.get(node, []) for node in self._remembering())
        ]
        return json.dumps([self.next_row, each])

    def restore(self, state: str) -> None:
        """Continue from the text that `state` returned for the same trees."""
        self.next_row, each = json.loads(state)
        self._memory = {}
        for node, held in zip(self._remembering(), each, strict=True):
            for kind, (low, high, objects) in zip(self._held_kinds(node), held, strict=False):
                texts = None if objects is None else np.array(objects, dtype=object)
                self._memory.setdefault(node, []).append(
                    Known(kind, np.array(low), np.array(high), texts)
                )

    def _remembering(self) -> list[Node]:
        return [n for root in self._roots for n in root.walk() if isinstance(n, Window | Latch)]

    def _held_kinds(self, node: Node) -> list[ValueKind]:
        is_truth = not isinstance(node, Window) or node.name in ("held", ROLLING_COUNT)
        return [BOOLEAN if is_truth else self._kinds(node.children[0]), BOOLEAN]

    def _value(self, node: Node) -> Known:
        """Return bounds on a node's value on the current chunk of rows."""
        kind, children = self._kinds(node), node.children
        if isinstance(node, Variable | Group | HasReading):
            source, read = (children[0], self._has_reading) if children else (node, self._leaves)
            names = source.members if isinstance(source, Group) else source.sources
            return stacked([read(name) for name in names], kind, 0)
        if (value := constant_values(node)) is not None:
            values = flatten(value).repeat(self._count)[None]
            return Known.exactly(kind, values, np.ones(values.shape, dtype=np.bool_))
        if isinstance(node, Window | Reduce):
            operand, there = children[0], None
            if isinstance(operand, Present):
                operand, there = operand.children[0], truth(self._value(operand.children[1]))
            x = self._value(operand)
            x = truth(x) if node.name in ("held", ROLLING_COUNT, "count", "any", "all") else x
            if isinstance(node, Window):
                return self._window(node, x, there)
            return reduced(node.name, node.argument, kind, x, there)
        operands = [self._value(child) for child in children]
        if isinstance(node, Latch):
            return self._latch(node, *map(truth, operands))
        if isinstance(node, Call):
            return operated(node.operation, kind, operands)
        if isinstance(node, Relation):
            return self._relation(node, operands)
        if isinstance(node, Fold):
            found = operands[0]
            for operation, child, right in zip(
                node.operations, children[1:], operands[1:], strict=True
            ):
                own = applied(operation.name, [found.kind, right.kind], constant_number(child))
                found = operated(operation, own, [found, right])
            return found
        found = operands[-1]
        if isinstance(node, Choice):
            for yes, condition in reversed(list(zip(operands[:-1:2], operands[1::2], strict=True))):
                found = chosen(kind, condition, yes, found)
            return found
        assert isinstance(node, Logic)
        for x in reversed(operands[:-1]):
            if kind == BOOLEAN:
                found = operated(BINARY["&" if node.goes_on_if else "|"], kind, [x, found])
            else:
                found = chosen(kind, x, *((found, x) if node.goes_on_if else (x, found)))
        return found

    def _relation(self, node: Relation, operands: Sequence[Known]) -> Known:
        """Return bounds on the truth of a chain of comparisons, given bounds on its operands."""

        def joined(symbol: str, tests: Sequence[Known]) -> Known:
            return reduce(lambda x, y: operated(BINARY[symbol], BOOLEAN, [x, y]), tests)

        left, rest, tests = operands[0], iter(operands[1:]), []
        for symbol, listed in node.links:
            rights = [next(rest) for _ in listed]
            if symbol.endswith("in"):
                each = [operated(BINARY["=="], BOOLEAN, [left, right]) for right in rights]
                found = joined("|", [Known(BOOLEAN, *np.zeros((2, *left.low.shape))), *each])
                tests.append(found if symbol == "in" else operated(UNARY["not"], BOOLEAN, [found]))
            else:
                tests.append(operated(BINARY[symbol], BOOLEAN, [left, rights[0]]))
                left = rights[0]
        return joined("&", tests)

    def _window(self, node: Window, x: Known, there: Known | None) -> Known:
        """Return bounds on a window over x, and remember the last rows of x for the next chunk.

        If `there` is given, the rows on which it is false are left out.
        """
        span, kind, name = node.span, self._kinds(node), node.name.removeprefix("rolling_")
        kept, operands = span - (name != "previous"), [x] if there is None else [x, there]
        if node not in self._memory:
            self._memory[node] = [
                Known.nothing(each.kind, (len(each.low), kept)) for each in operands
            ]
            if self._from_start and (there is not None or name == "count"):
                self._memory[node][-1] = Known(BOOLEAN, *np.zeros((2, len(operands[-1].low), kept)))
        whole = [
            stacked(pair, pair[1].kind, 1)
            for pair in zip(self._memory[node], operands, strict=True)
        ]
        self._memory[node] = [each[:, np.arange(self._count, self._count + kept)] for each in whole]
        if name == "previous":
            return whole[0][:, : self._count]
        if x.objects is not None:
            return Known.nothing(kind, x.low.shape)
        sure, maybe = _certainty(whole[0], whole[1] if there else None)
        low, high = _in_units(whole[0])
        name = {"held": "min", "count": "sum"}.get(name, name)
        mirrored = {"min": "max", "max": "min"}.get(name, name)
        least = _least_of_window(name, low, sure, maybe, span, _scale(x.kind))
        most = -_least_of_window(mirrored, -high, sure, maybe, span, _scale(x.kind))
        some = _rolling(np.maximum, sure, span)
        return Known.within(kind, np.where(some, least, np.nan), np.where(some, most, np.nan))

    def _latch(self, node: Latch, on: Known, off: Known) -> Known:
        """Return bounds on a latch that `on` sets and `off` clears, and remember its last state."""
        shape = np.broadcast_shapes(on.low.shape, off.low.shape)
        if node not in self._memory:
            known = np.full((shape[0], 1), node.initial is not None and self._assume_initial)
            self._memory[node] = [
                Known.exactly(BOOLEAN, np.full(known.shape, bool(node.initial)), known)
            ]
        (before,), ends = self._memory[node], []
        for start, sets, clears in (
            (before.low, on.low, off.high),
            (before.high, on.high, off.low),
        ):
            last = np.maximum.accumulate(
                np.where(sets + clears > 0, np.arange(1, shape[1] + 1), 0), 1
            )
            states = np.concatenate([start, np.broadcast_to(sets, shape)], axis=1)
            ends.append(np.concatenate([start, np.take_along_axis(states, last, 1)], axis=1))
        found = Known(BOOLEAN, ends[0], ends[1])
        self._memory[node] = [found[:, [-1]]]
        return found[:, 1:]


def reduced(
    name: str,
    argument: Any,
    kind: ValueKind,
    x: Known,
    there: Known | None,
    slack: Fraction = Fraction(0),
) -> Known:
    """Return bounds on the aggregate `name`, such as "mean", over a group's members on each row.

    `x` has the members' bounds, and only those for which `there` is true count (all, if it is
    None). `kind` is the result's type and unit. `argument` is the level of a quantile, or the
    members' names for "argmax" and "argmin". Those two may name a member that is up to `slack` from
    the extreme.
    """
    sure, maybe = _certainty(x, there)
    if x.objects is not None:
        return Known.nothing(kind, (1, sure.shape[1]))
    scale, (low, high) = _scale(x.kind), (np.broadcast_to(end, sure.shape) for end in _in_units(x))
    if name.startswith("arg"):
        ends = (low, high) if name == "argmax" else (-high, -low)
        found = greatest_member(*ends, sure, maybe, float(slack * scale))
        return Known.exactly(kind, np.array(argument, dtype=object)[found][None], found[None] >= 0)
    if name == "mean" and not maybe.any():  # One division gives the float nearest to the mean.
        scale, name = scale * np.maximum(sure.sum(axis=0), 1), "sum"
    least, most = reduce_bounds(
        name, low, high, sure, maybe, float(argument if name == "quantile" else 0.5)
    )
    return Known.within(kind, (least / scale)[None], (most / scale)[None])


def _certainty(x: Known, there: Known | None) -> tuple[BoolArray, BoolArray]:
    """Return two masks: where `there` is surely true, so that x counts, and where it is unknown."""
    if there is None:
        return np.ones(x.low.shape, dtype=np.bool_), np.zeros(x.low.shape, dtype=np.bool_)
    shape = np.broadcast_shapes(x.low.shape, there.low.shape)
    return np.broadcast_to(there.low > 0, shape), np.broadcast_to(there.low < there.high, shape)


def _scale(kind: ValueKind) -> Any:
    return kind.unit.denominator if kind.unit else 1


def _in_units(x: Known) -> tuple[FloatArray, FloatArray]:
    """Return the bounds of x times the denominator of its unit, so that sums are exact."""
    if x.kind.unit is None:
        return x.low, x.high
    return np.rint(x.low * _scale(x.kind)), np.rint(x.high * _scale(x.kind))


@np.errstate(all="ignore")
def _least_of_window(
    name: str, low: FloatArray, sure: BoolArray, maybe: BoolArray, span: int, scale: int
) -> Any:
    """Return a lower bound on each window's result, from its rows' lower bounds times `scale`."""
    if name == "max":
        return _rolling(np.maximum, np.where(sure, low, -np.inf), span) / scale
    if name == "min":
        return _rolling(np.minimum, np.where(sure | maybe, low, np.inf), span) / scale
    if name == "sum":
        terms = np.where(sure, low, np.where(maybe, np.minimum(low, 0), 0))
        return _rolling(np.add, terms, span) / scale
    total, count = (
        _rolling(np.add, np.where(sure, low, 0), span),
        _rolling(np.add, sure * 1.0, span),
    )
    return np.minimum(
        total / (count * scale), _rolling(np.minimum, np.where(maybe, low, np.inf), span) / scale
    )


def _rolling(combine: np.ufunc, values: Any, span: int) -> Any:
    """Reduce every window of `span` consecutive rows with `combine`, in time independent of `span`.

    The rows are cut into blocks of `span`. A window is the end of one block and the start of the
    next, so two running totals give all windows, and rounding errors do not accumulate.
    """
    members, length = values.shape
    count, padded = (
        length - span + 1,
        np.pad(values, ((0, 0), (0, -length % span)), mode="edge" if length else "constant"),
    )
    blocks = padded.reshape(members, -1, span)
    starts = combine.accumulate(blocks, axis=2).reshape(members, -1)[:, span - 1 :][:, :count]
    ends = combine.accumulate(blocks[:, :, ::-1], axis=2)[:, :, ::-1].reshape(members, -1)[
        :, :count
    ]
    return np.where(np.arange(count) % span == 0, starts, combine(ends, starts))
