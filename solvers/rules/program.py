"""The program that a device runs on each row: a list of steps, each of which fills one register.

A register holds a 64-bit integer or a float, or is unknown. A step with an unknown operand is
unknown, except where its description says otherwise. docs/formats/rules.md specifies the steps.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.codes.stored import require

UNKNOWN = -(2**63)
LARGEST = 2**62  # No register may reach this, so that a sum or difference of two cannot overflow.


class Op(IntEnum):
    """What a step does with its arguments a, b and c. The numbers are part of the format."""

    READ = 0  # The index of reading a, if it is from b to c. A missing reading is unknown.
    CONSTANT = 1  # The number a.
    NOTHING = 2  # Unknown.
    KNOWN = 3  # 1 if register a is known, else 0.
    TABLE = 4  # What table b has for register a.
    ADD = 5
    SUBTRACT = 6
    MULTIPLY = 7
    QUOTIENT = 8  # Rounded down. Register b is always positive, as it is for REMAINDER.
    REMAINDER = 9
    MIN = 10
    MAX = 11
    LESS = 12
    EQUAL = 13
    AND = 14  # These three work on the bits of numbers that are not negative.
    OR = 15
    XOR = 16
    SELECT = 17  # Register b if a is not 0, else register c. If a is unknown, their common value.
    PREVIOUS = 18  # Register a, b rows ago.
    WINDOW_SUM = 19  # Of register a on the last b rows. With c = 1, rows before the first are 0.
    WINDOW_MAX = 20
    WINDOW_ANY = 21  # 1 if any of those is known and not 0, whatever the others are.
    LATCH = 22  # Set by register a and cleared by register b. It starts as c, or unknown for -1.
    ROUND = 23  # The integer nearest to the float in register a, cut to the range from b to c.
    FLOAT = 24  # From here on, steps give floats. This one converts register a.
    FLOAT_CONSTANT = 25  # The float that has the same 64 bits as a.
    FLOAT_ADD = 26
    FLOAT_SUBTRACT = 27
    FLOAT_MULTIPLY = 28
    FLOAT_DIVIDE = 29
    FLOAT_MIN = 30
    FLOAT_MAX = 31
    FLOAT_SELECT = 32  # Unknown if register a is.
    LOG = 33
    EXP = 34
    SQRT = 35


WINDOW_OPS = (Op.PREVIOUS, Op.WINDOW_SUM, Op.WINDOW_MAX, Op.WINDOW_ANY)
_NO_REGISTER = (Op.READ, Op.CONSTANT, Op.NOTHING, Op.FLOAT_CONSTANT)
_ONE_REGISTER = (Op.KNOWN, Op.TABLE, *WINDOW_OPS, Op.ROUND, Op.FLOAT, Op.LOG, Op.EXP, Op.SQRT)
Range = tuple[int, int]


class Instruction(NamedTuple):
    """One step of a program: an operation and its arguments, which `Op` describes."""

    op: Op
    a: int = 0
    b: int = 0
    c: int = 0

    @property
    def registers(self) -> tuple[int, ...]:
        """Those of the arguments that are registers, that is, numbers of earlier steps."""
        count = 3 if self.op in (Op.SELECT, Op.FLOAT_SELECT) else 2
        count = 0 if self.op in _NO_REGISTER else 1 if self.op in _ONE_REGISTER else count
        return (self.a, self.b, self.c)[:count]


class RunTable(NamedTuple):
    """A lookup table that maps every index from `starts[i]` up to the next start to `values[i]`.

    A value may be `UNKNOWN`.
    """

    starts: tuple[int, ...]
    values: tuple[int, ...]


@dataclass(frozen=True)
class DeviceProgram:
    """The program that computes the values that a device sends from the device's readings.

    Inputs and outputs are value indices. The outputs are in the registers `results`, and an unknown
    output is sent as a missing reading.
    """

    steps: tuple[Instruction, ...]
    tables: tuple[RunTable, ...]
    results: tuple[int, ...]

    @cached_property
    def ranges(self) -> list[Range]:
        """The least and the greatest value of each integer register."""
        ranges: list[Range] = []
        for step in self.steps:
            ranges.append(step_range(step, ranges, self.tables))
        return ranges

    @cached_property
    def lookback(self) -> int:
        """The number of rows without readings after which more do not change the state."""
        depths: list[int] = []
        for step in self.steps:
            own = step.b if step.op in WINDOW_OPS else int(step.op is Op.LATCH)
            depths.append(own + max((depths[k] for k in step.registers), default=0))
        return max(depths, default=0)

    @property
    def has_floats(self) -> bool:
        return any(step.op >= Op.FLOAT for step in self.steps)

    def only(self, results: Sequence[int]) -> "DeviceProgram":
        """Return a program whose outputs are the registers `results`, without unused steps."""
        steps: list[Instruction] = []
        tables: dict[RunTable, int] = {}
        needed, places = set(results), dict[int, int]()
        for k in reversed(range(len(self.steps))):
            needed.update(self.steps[k].registers if k in needed else ())
        for k in sorted(needed):
            step, places[k] = self.steps[k], len(steps)
            moved = [places[register] for register in step.registers]
            if step.op is Op.TABLE:
                moved.append(tables.setdefault(self.tables[step.b], len(tables)))
            steps.append(Instruction(step.op, *moved, *step[1 + len(moved) :]))
        return DeviceProgram(tuple(steps), tuple(tables), tuple(places[k] for k in results))

    def to_model(self) -> dict[str, Any]:
        """Return the program as a mapping that a codebook can store, for `from_model`."""
        tables = [np.array(table, dtype=np.int64) for table in self.tables]
        return {
            "steps": np.array(self.steps, np.int64).reshape(-1, 4),
            "tables": tables,
            "results": self.results,
        }

    @classmethod
    def from_model(cls, model: Mapping[str, Any], longest_span: int) -> "DeviceProgram":
        """Return the program that `to_model` stored, or raise `ValueError` if a step is invalid."""
        steps = tuple(Instruction(Op(op), *rest) for op, *rest in model["steps"].tolist())
        tables = tuple(RunTable(*map(tuple, table.tolist())) for table in model["tables"])
        for table in tables:
            require(table.starts[0] == 0 and (np.diff(table.starts) > 0).all(), "table")
        for k, step in enumerate(steps):
            require(all(0 <= register < k for register in step.registers), "register")
            floats = [steps[register].op >= Op.FLOAT for register in step.registers]
            takes_floats = step.op is Op.ROUND or step.op > Op.FLOAT
            wanted = [False, True, True] if step.op is Op.FLOAT_SELECT else [takes_floats] * 3
            require(floats == wanted[: len(floats)], "type of a register")
            require(step.op not in WINDOW_OPS or 1 <= step.b <= longest_span, "span")
            require(step.op is not Op.TABLE or 0 <= step.b < len(tables), "table")
        program = cls(steps, tables, tuple(model["results"]))
        require(all(type(k) is int and 0 <= k < len(steps) for k in program.results), "result")
        require(all(steps[k].op < Op.FLOAT for k in program.results), "result")
        require(len(program.ranges) == len(steps), "range")
        return program


def step_range(step: Instruction, ranges: Sequence[Range], tables: Sequence[RunTable]) -> Range:
    """Return the least and greatest result of a step, given the `ranges` of the earlier steps.

    Raise `ValueError` if it could overflow, divide by zero or leave its table.
    """
    op, operands = step.op, [ranges[k] for k in step.registers]
    (a0, a1), (b0, b1), (c0, c1) = [*operands, (0, 0), (0, 0), (0, 0)][:3]
    require(op not in (Op.QUOTIENT, Op.REMAINDER) or b0 > 0, "divisor")
    require(op not in (Op.AND, Op.OR, Op.XOR, Op.TABLE) or min(a0, b0) >= 0, "sign")
    require(op is not Op.WINDOW_MAX or not step.c or a0 >= 0, "sign")
    ends: Sequence[int] = (0, 1)
    match op:
        case Op.READ | Op.ROUND:
            ends = step.b, step.c
            require(step.b <= step.c, "range")
        case Op.CONSTANT:
            ends = (step.a,)
        case Op.NOTHING:
            ends = (0,)
        case Op.TABLE:
            ends = [value for value in tables[step.b].values if value != UNKNOWN] or [0]
        case Op.ADD:
            ends = a0 + b0, a1 + b1
        case Op.SUBTRACT:
            ends = a0 - b1, a1 - b0
        case Op.MULTIPLY:
            ends = a0 * b0, a0 * b1, a1 * b0, a1 * b1
        case Op.QUOTIENT:
            ends = a0 // b0, a0 // b1, a1 // b0, a1 // b1
        case Op.REMAINDER:
            ends = 0, b1 - 1
        case Op.MIN | Op.MAX:
            pick = min if op is Op.MIN else max
            ends = pick(a0, b0), pick(a1, b1)
        case Op.AND | Op.OR | Op.XOR:
            ends = 0, (1 << max(a1, b1).bit_length()) - 1
        case Op.SELECT:
            ends = b0, b1, c0, c1
        case Op.PREVIOUS | Op.WINDOW_MAX:
            ends = a0, a1
        case Op.WINDOW_SUM:
            ends = a0 * step.b, a1 * step.b, *((a0, a1) if step.c else ())
    require(min(ends) > -LARGEST and max(ends) < LARGEST, "size of a number")
    return min(ends), max(ends)


def float_bits(number: float) -> int:
    """Return the 64 bits of a finite float as an integer, the argument of `Op.FLOAT_CONSTANT`."""
    require(math.isfinite(number), "constant")
    return int(np.float64(number).view(np.int64))


def float_constant(step: Instruction) -> float:
    """Return the float that an `Op.FLOAT_CONSTANT` step holds."""
    return float(np.int64(step.a).view(np.float64))


def table_arrays(program: DeviceProgram) -> tuple[IntArray, IntArray, IntArray]:
    """Return the concatenated starts and values of a program's tables, and each table's offset."""
    starts, values = (
        np.array([number for table in program.tables for number in table[k]], dtype=np.int64)
        for k in (0, 1)
    )
    return starts, values, np.cumsum([0, *(len(table.starts) for table in program.tables)])
