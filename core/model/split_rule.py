"""A rule with memory, several outputs or devices with several sensors, once it has been split."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ewcg.caps import limits
from ewcg.model.expression.memory import RuleSyntax
from ewcg.model.expression.parser import parse
from ewcg.model.group_function import kind_of, known_readings
from ewcg.model.rule import Combiner, Deriver, Device, Outputs, Rule
from ewcg.model.sources import Groups
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure, Tolerance
from ewcg.solvers.formula.expression.nodes import Node, Variable
from ewcg.solvers.rules.intervals import Known
from ewcg.solvers.rules.kinds import ValueKind
from ewcg.solvers.rules.nodes import Latch, lookback
from ewcg.solvers.rules.program import DeviceProgram, Op
from ewcg.solvers.rules.receiver import Evaluator


class PartValue(NamedTuple):
    """A part of a rule that a scheme decodes, as the receiver's expressions see it: its `name` and
    type.

    The scheme's error is within `tolerance`, and rounding on the devices may add up to `margin`.
    """

    name: str
    kind: ValueKind
    tolerance: Tolerance
    margin: float = 0.0


class OutputFormula(NamedTuple):
    """An output's expression, and the error that its decoded value may have."""

    text: str
    tolerance: Tolerance


@dataclass(frozen=True, eq=False)
class SplitRule(Rule):
    """A rule whose outputs the receiver computes from several parts, or with memory of earlier
    rows.

    `results` has each output as an expression of the parts' `values` and of side information.
    `groups` names the lists of those that such an expression uses as a group.
    """

    values: tuple[PartValue, ...]
    groups: Groups
    results: Mapping[str, OutputFormula]

    @cached_property
    def roots(self) -> list[Node]:
        """The tree of each output's expression at the receiver."""
        names = [*(value.name for value in self.values), *self.sent.side]
        with limits(expression=10**9):  # It lists the members of a group where the user named it.
            syntax = RuleSyntax(int, stored=True)
            return [parse(own.text, names, self.groups, syntax) for own in self.results.values()]

    @cached_property
    def lookback(self) -> int | None:
        if any(isinstance(node, Latch) for root in self.roots for node in root.walk()):
            return None
        return max(map(lookback, self.roots))

    def deriver(self, device: Device, from_start: bool = True) -> Deriver:
        if device.program is None:
            return Deriver()
        return _ProgramDeriver(
            device.program, [self.sent.sizes[k] for k in device.sends], from_start
        )

    def combiner(self, from_start: bool = True, assume_initial: bool = True) -> Combiner:
        kinds = {value.name: value.kind for value in self.values}
        kinds |= {self.sent.names[k]: kind_of(self.sent.alphabets[k]) for k in self.sent.side_axes}
        return _RuleCombiner(self, Evaluator(self.roots, kinds, from_start, assume_initial))

    def needs(self, output: str) -> tuple[int, ...]:
        """Return the positions of the sent sources that an output depends on."""
        names = self.roots[self.outputs.index(output)].sources
        used = (
            axes for axes, value in zip(self.parts, self.values, strict=True) if value.name in names
        )
        return tuple(
            sorted({k for k in self.sent.side_axes if self.sent.names[k] in names}.union(*used))
        )

    def definition(self, axis: int) -> str:
        """Return text that identifies a sent source by its values and the readings that it comes
        from.
        """
        device = next(d for d in (*self.devices, *self.held) if axis in d.sends)
        if device.program is None or self.sent.names[axis] in self.sources.names:
            return super().definition(axis)
        steps = device.program.only([device.program.results[device.sends.index(axis)]]).steps
        read = [self.sources.alphabets[device.reads[s.a]] for s in steps if s.op is Op.READ]
        return super().definition(axis) + ascii(sorted({(a.name, ascii(a.values)) for a in read}))


class _ProgramDeriver(Deriver):
    """Computes what a device sends by running the device's program on its readings."""

    def __init__(self, program: DeviceProgram, sizes: Sequence[int], from_start: bool) -> None:
        from ewcg.solvers.rules.machine import Machine

        self._machine, self._sizes = (
            Machine(program, from_start),
            np.array(sizes, np.int32)[:, None],
        )

    def derive(self, rows: IntArray, columns: Sequence[IntArray]) -> Sequence[IntArray]:
        found = self._machine.run(rows, np.array(columns))
        return list(np.where(found < 0, self._sizes, found))


class _RuleCombiner(Combiner):
    """Computes a split rule's outputs by evaluating their expressions on the decoded parts."""

    def __init__(self, rule: SplitRule, evaluator: Evaluator) -> None:
        self._rule, self._evaluator = rule, evaluator
        self._numbers = {value.name: number for number, value in enumerate(rule.values)}

    @property
    def next_row(self) -> int | None:
        return self._evaluator.next_row

    def combine(
        self, rows: IntArray, parts: Sequence[Enclosure], side: Mapping[int, IntArray]
    ) -> Outputs:
        """Return the outputs on these ascending rows, and update the rule's memory."""
        rule = self._rule

        def leaf(name: str) -> Known:
            if name in self._numbers:
                return _known_part(rule.values[self._numbers[name]], parts[self._numbers[name]])
            alphabet, column = rule.sent.alphabets[axis := rule.sent.axis(name)], side[axis][None]
            top = np.where(column < 0, rule.sent.sizes[axis] - 1, column)
            return known_readings(alphabet, np.maximum(column, 0), top)

        outputs, found = {}, self._evaluator.run(rows, leaf)
        for (name, own), root, known in zip(rule.results.items(), rule.roots, found, strict=True):
            number = self._numbers.get(root.name) if isinstance(root, Variable) else None
            is_whole = number is not None and not rule.values[number].margin
            outputs[name] = parts[number or 0] if is_whole else known.enclosure(own.tolerance)
        return outputs

    def copy(self) -> Combiner:
        return _RuleCombiner(self._rule, self._evaluator.copy())

    def state(self) -> str:
        return self._evaluator.state()

    def restore(self, state: str) -> None:
        self._evaluator.restore(state)


def _known_part(value: PartValue, found: Enclosure) -> Known:
    """Return bounds on the true value of a part of the rule, given the bounds that its scheme
    decoded.
    """
    if value.kind.type == "t":
        return Known.exactly(value.kind, found.value[None], found.settled[None])
    given = np.where(found.settled, found.value, np.nan).astype(np.float64)
    reach = value.tolerance.around(given)
    if value.tolerance.relative:
        reach = reach / (1 - float(value.tolerance.amount))
    is_loose = ~np.isfinite(found.high - found.low) | (not value.tolerance)
    low = np.where(is_loose, np.fmax(found.low, given - reach), found.low)
    high = np.where(is_loose, np.fmin(found.high, given + reach), found.high)
    return Known.within(value.kind, low[None] - value.margin, high[None] + value.margin)
