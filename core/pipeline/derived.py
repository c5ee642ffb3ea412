"""The sources that devices send: their readings as they are, or what they compute from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache

import numpy as np

from ewcg.model.alphabet import Alphabet, Grid
from ewcg.model.formula import Formula
from ewcg.model.rule import Device
from ewcg.model.sources import Sources
from ewcg.solvers.formula.expression.nodes import Node, Variable
from ewcg.solvers.rules.compiler import Compiler, SensorRange
from ewcg.solvers.rules.kinds import Kinds
from ewcg.solvers.rules.nodes import HasReading, Present, has_memory
from ewcg.solvers.rules.numbers import NotOnDevice, Scaled
from ewcg.solvers.rules.program import UNKNOWN, Op, RunTable
from ewcg.solvers.rules.text import text_of

_TABULATED = 1 << 20  # A source with more values gets no table.
_MOST_RUNS = 256
_MOST_POINTS = 1 << 22  # A derived source with more values costs more than its readings.
_FINE_POINTS = 1 << 16  # Under a tolerance, one with more values is rounded.


@dataclass(frozen=True, eq=False)
class SentSource:
    """A source that a device computes and sends: a `register` of the program of that `device`.

    It may miss the true value by `error`. If it is `essential`, f is missing wherever it is
    missing. Where the device has sent nothing, the receiver takes it to have the index `default`,
    if it has one.
    """

    alphabet: Alphabet
    device: int
    register: int
    error: float = 0.0
    essential: bool = False
    default: int | None = None


class DevicePrograms:
    """The devices of a problem, each with the program that is being written for it.

    `declared` has the sources of each device that has several. Any other source is a device of its
    own, and so is each that the receiver holds. `sent` has all that was derived so far, by name.
    """

    def __init__(
        self, sources: Sources, declared: Mapping[str, Sequence[str]], kinds: Kinds, timed: bool
    ) -> None:
        self._sources, self._kinds, self._timed = sources, kinds, timed
        held = set(sources.side)
        members = {name: [m for m in own if m not in held] for name, own in declared.items()}
        taken = {member for own in members.values() for member in own}
        each = [(name, own) for name, own in members.items() if own]
        each += [(name, [name]) for name in sources.names if name not in taken]
        self._devices = sorted(each, key=lambda device: sources.axis(device[1][0]))
        self.owner = {member: k for k, (_, own) in enumerate(self._devices) for member in own}
        self.sent: dict[str, SentSource] = {}
        self._compiler = cache(self._new_compiler)
        self._tables: dict[tuple[int, str], RunTable | None] = {}

    def as_read(self, name: str) -> str:
        """Send a source's readings as they are, and return their name."""
        axis, device = self._sources.axis(name), self.owner[name]
        register, essential = self._compiler(device).index(name), axis in self._sources.essential
        self.sent[name] = SentSource(self._sources.alphabets[axis], device, register, 0, essential)
        return name

    def derive(self, node: Node, budget: Fraction, as_grid: bool = False) -> str:
        """Make one device compute and send the expression `node`, and return the new source's name.

        Raise `NotOnDevice` if a device cannot compute it.

        It may miss the true value by `budget`. With `as_grid`, booleans are sent as 0 and 1.
        """
        device, name = self._device_of(node), text_of(node)
        compiler, raw = self._compiler(device), self._alphabets(node)
        x, grid, register = self._on_grid(compiler, node, budget)
        if self._is_open(node):  # Its true value may lie beyond any range.
            grid = replace(grid, overflow=True)
            register = compiler.step(Op.ADD, register, compiler.step(Op.CONSTANT, 1))
        leaves_out = any(isinstance(each, Present | HasReading) for each in node.walk())
        essential = {self._sources.names[k] for k in self._sources.essential} & node.sources
        if not leaves_out:
            register = compiler.needing(register, sorted(essential))
        may_lack = self._timed or has_memory(node) or any(a.missing or a.overflow for a in raw)
        alphabet = Alphabet(self._unique(name, x), grid, float(grid.spacing), may_lack)
        if self._kinds(node).type == "b" and not as_grid:
            alphabet = Alphabet(alphabet.name, (False, True), None, may_lack)
        elif self._kinds(node).type == "b":
            alphabet = replace(alphabet, name=f"int({name})")
        default = 0 if isinstance(node, HasReading) else None
        is_essential = bool(essential) and not leaves_out
        self.sent[alphabet.name] = SentSource(
            alphabet, device, register, x.error, is_essential, default
        )
        return alphabet.name

    def derive_optional(self, node: Present, budget: Fraction) -> str:
        """Add a sent source for a `present(x)` node, which a reduction may leave out, and return
        its name.

        Its first index means unknown, and its last means left out. Rounding may add an error of
        `budget`.
        """
        device, (value, there) = self._device_of(node), node.children
        compiler = self._compiler(device)
        x, grid, index = self._on_grid(compiler, value, budget)

        def known_or_zero(register: int) -> int:
            return compiler.step(Op.SELECT, compiler.step(Op.KNOWN, register), register, zero)

        zero, one, last = (compiler.step(Op.CONSTANT, k) for k in (0, 1, grid.points + 1))
        counts = compiler.count(compiler.value(there), Fraction(1))
        code = compiler.step(
            Op.SELECT, counts, known_or_zero(compiler.step(Op.ADD, index, one)), last
        )
        name = self._unique(text_of(node), x)
        alphabet = Alphabet(name, replace(grid, overflow=True), float(grid.spacing), True)
        self.sent[name] = SentSource(
            alphabet, device, known_or_zero(code), x.error, default=grid.points + 1
        )
        return name

    def idle(self, used: Sequence[str]) -> list[str]:
        """Return the first source of each device that sends none of the values named in `used`."""
        busy = {self.sent[name].device for name in used}
        each = enumerate(self._devices)
        return [
            own[0] for k, (_, own) in each if k not in busy and own[0] not in self._sources.side
        ]

    def finish(self, used: Sequence[str]) -> tuple[Sources, list[Device], list[Device]]:
        """Return the sent values named in `used` as `Sources`, and two lists of the devices behind
        them.

        The first list has the devices that send, and the second those whose readings the receiver
        holds.
        """
        names = sorted(used, key=lambda name: self.sent[name].device)
        sent, devices, held = [self.sent[name] for name in names], list[Device](), list[Device]()
        axes_of: dict[int, list[int]] = {}
        for axis, source in enumerate(sent):
            axes_of.setdefault(source.device, []).append(axis)
        for k, (name, own) in enumerate(self._devices):
            sends = tuple(axes_of.get(k, ()))
            program = self._compiler(k).program([sent[axis].register for axis in sends])
            is_plain = [names[axis] for axis in sends] == list(own)
            device = Device(
                name, tuple(map(self._sources.axis, own)), sends, None if is_plain else program
            )
            (held if own[0] in self._sources.side else devices).append(device)
        side = tuple(names[axis] for device in held for axis in device.sends)
        gaps = tuple(s.alphabet.name for s in sent if s.alphabet.missing and not s.essential)
        defaults = {axis: s.default for axis, s in enumerate(sent) if s.default is not None}
        return Sources(tuple(s.alphabet for s in sent), {}, side, gaps, defaults), devices, held

    def _on_grid(
        self, compiler: Compiler, node: Node, budget: Fraction
    ) -> tuple[Scaled, Grid, int]:
        """Compile a tree, and return its value, the grid of its possible values, and its index's
        register.
        """
        x = self._value(compiler, node, budget)
        low, high = (
            (Fraction(0), Fraction(1)) if self._kinds(node).type == "b" else compiler.ends(x)
        )
        unit = Fraction(1) if self._kinds(node).type == "b" else abs(x.unit)
        if (points := int((high - low) / unit) + 1) > _MOST_POINTS:
            raise NotOnDevice
        return x, Grid(low, unit, points), compiler.count(x, unit, low)

    def _value(self, compiler: Compiler, node: Node, budget: Fraction) -> Scaled:
        """Compile a tree exactly, or with an error of at most `budget` if that gives far fewer
        values.
        """
        spacing = _round_number(budget) if budget else None
        try:
            x = compiler.value(node)
            low, high = compiler.ends(x)
            if spacing and (high - low) / abs(x.unit) > _FINE_POINTS and spacing > 4 * abs(x.unit):
                x = compiler.on_grid(x, spacing)
            if x.error <= budget:
                return x
        except NotOnDevice:
            pass
        for _ in range(4 if spacing else 0):  # A window's sum magnifies the rounding inside it.
            assert spacing is not None
            x = compiler.value(node, spacing)
            if abs(x.unit) < spacing / 4:
                x = compiler.on_grid(x, spacing)
            if x.error <= budget:
                return x
            spacing = _round_number(spacing * budget / Fraction(x.error) / 2)
        raise NotOnDevice

    def _is_open(self, node: Node) -> bool:
        """Say whether a numeric expression depends on a reading that may lie beyond its range."""
        if self._kinds(node).type == "b":
            return False
        if isinstance(node, Variable):
            return self._alphabets(node)[0].overflow
        return (
            any(map(self._is_open, node.children))
            if node.children
            else any(a.overflow for a in self._alphabets(node))
        )

    def _alphabets(self, node: Node) -> list[Alphabet]:
        return [self._sources.alphabets[self._sources.axis(name)] for name in node.sources]

    def _device_of(self, node: Node) -> int:
        return self.owner[next(iter(node.sources))]

    def _unique(self, name: str, x: Scaled) -> str:
        """Return a name for a computed value that differs from every source's, and mentions any
        rounding.
        """
        name += f", rounded to {float(abs(x.unit)):g}" * bool(x.error)
        while name in self.owner or name in self._sources.groups:
            name += " "
        return name

    def _new_compiler(self, device: int) -> Compiler:
        """Return a compiler for a device's program, which knows the ranges of that device's
        sensors.
        """
        sensors = {}
        for place, name in enumerate(self._devices[device][1]):
            alphabet = self._sources.alphabets[self._sources.axis(name)]
            values = alphabet.values
            if isinstance(values, Grid):
                sensors[name] = SensorRange(
                    place, len(values), (values.start, values.spacing), values.overflow
                )
            else:
                numbers = () if alphabet.kind == "text" else [Fraction(str(v + 0)) for v in values]  # type: ignore[operator]
                sensors[name] = SensorRange(place, len(values), values=numbers)
        return Compiler(sensors, self._kinds, self._table)

    def _table(self, node: Node) -> RunTable | None:
        """Return the lookup table of a formula of one source.

        Return None if the table would be long.
        """
        (alphabet,) = self._alphabets(node)
        key = id(alphabet.values), text_of(_renamed(node))  # The members of a group share a table.
        if key not in self._tables:
            self._tables[key] = _run_table(node, alphabet)
        return self._tables[key]


def _run_table(node: Node, alphabet: Alphabet) -> RunTable | None:
    """Return an expression of one source as a table of runs, or None if that would be too long."""
    if len(alphabet.values) > _TABULATED:
        return None
    indices = np.arange(len(alphabet.values), dtype=np.int32)[None]
    found = Formula("", [alphabet], root=node).enclose(indices, indices)
    values = np.where(found.settled, found.value.astype(np.int64), UNKNOWN)
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return (
        RunTable(tuple(starts.tolist()), tuple(values[starts].tolist()))
        if len(starts) <= _MOST_RUNS
        else None
    )


def _renamed(node: Node) -> Node:
    """Return a tree of one source, with that source called x."""
    if isinstance(node, Variable):
        return Variable("x")
    return node.over([_renamed(child) for child in node.children]) if node.children else node


def _round_number(most: Fraction) -> Fraction:
    """Return the greatest number up to `most` that is 1, 2 or 5 times a power of ten."""
    power = Fraction(10) ** (len(str(most.numerator)) - len(str(most.denominator)) + 1)
    return next(
        n for scale in (1, 10, 100, 1000) for k in (5, 2, 1) if (n := k * power / scale) <= most
    )
