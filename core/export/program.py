"""Generating the C that computes, from a device's readings, the values that it sends.

`solvers/rules/machine.py` does the same computation in Python.

Register k of the program becomes the variable `rk`, and `kk` says whether it is known. An unknown
register still holds a value of its range, so that no later step can overflow or divide by zero.
"""

import numpy as np

from ewcg.errors import Unsuitable
from ewcg.export import c
from ewcg.hooks.firmware import CSource
from ewcg.model.rule import Device
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.rules.program import (
    UNKNOWN,
    WINDOW_OPS,
    DeviceProgram,
    Instruction,
    Op,
    float_constant,
)

_NO_MEMORY = "    uint8_t unused;"
_AS_THEY_ARE = """\
static inline int indices_of(@_memory *memory, uint32_t skipped, const @_steps steps,
                             int32_t *indices)
{
    (void)memory;
    (void)skipped;
    return reading_indices(steps, indices);
}
"""
_INFIX = {Op.ADD: "+", Op.SUBTRACT: "-", Op.MULTIPLY: "*", Op.AND: "&", Op.OR: "|", Op.XOR: "^"}
_INFIX |= {Op.FLOAT_ADD: "+", Op.FLOAT_SUBTRACT: "-", Op.FLOAT_MULTIPLY: "*", Op.FLOAT_DIVIDE: "/"}
_INFIX |= {Op.LESS: "<", Op.EQUAL: "=="}
_EXTREMES = {Op.MIN: "<", Op.MAX: ">", Op.FLOAT_MIN: "<", Op.FLOAT_MAX: ">"}
_SERIES = {Op.LOG: "log", Op.EXP: "exp", Op.SQRT: "sqrt"}
# Upper bounds, measured with avr-gcc -Os: the code of a step for each byte of its register, that
# of a window, and that of the compiler's own routines for 64 bits and for floats.
_STEP_BYTES, _WINDOW_BYTES, _WIDE_BYTES, _FLOAT_BYTES, _SERIES_BYTES = 24, 320, 900, 1100, 520
_FIXED_CODE_BYTES, _FIXED_STACK_BYTES = 400, 50


def own_part(device: Device) -> CSource:
    """Return the C that computes the value indices that a device sends, from its readings.

    It defines the type `@_memory` and the function `indices_of`, which `CSource` describes.

    The body can call `reading_indices(steps, indices)`, which gives the value index of each of the
    device's readings, with -1 for none, and returns -1 if one of them is refused.
    """
    if device.program is None:
        return CSource(c.template("memory.h", fields=_NO_MEMORY), _AS_THEY_ARE, "", {}, {}, 0, 0)
    program, writer = device.program, _Writer(device.program)
    for number, step in enumerate(program.steps):
        writer.add(number, step)
    results = (
        f"indices[{i}] = {writer.known(k)} ? (int32_t){writer.value(k)} : -1;"
        for i, k in enumerate(program.results)
    )
    used = {step.op for step in program.steps}
    body = "".join(c.template(f"{name}.c") + "\n" for op, name in _SERIES.items() if op in used)
    lines = "\n".join(f"    {line}" for line in (*writer.lines, *results))
    body += c.template("program.c", steps=lines, most=f"{program.lookback + 1}UL")
    fields = "\n".join(["    uint8_t started;", *writer.fields])
    code = writer.code_bytes + _FIXED_CODE_BYTES + _FLOAT_BYTES * program.has_floats
    code += _SERIES_BYTES * len(used & _SERIES.keys()) + _WIDE_BYTES * writer.is_wide
    ram = writer.ram + _FIXED_STACK_BYTES + 8 * len(device.reads)
    return CSource(c.template("memory.h", fields=fields), body, "", {}, writer.tables, ram, code)


class _Writer:
    """Translates a device's program into C statements, fields of its state, and tables."""

    def __init__(self, program: DeviceProgram) -> None:
        self._program, self._ranges = program, program.ranges
        self.lines: list[str] = []
        self.fields: list[str] = []
        self.tables: dict[str, IntArray] = {}
        self.ram = self.code_bytes = 0
        self.is_wide = False

    def value(self, register: int) -> str:
        """Return the expression of a register's value."""
        step = self._program.steps[register]
        if step.op is Op.FLOAT_CONSTANT:
            return f"({float_constant(step)!r})"
        return _number(step.a) if step.op is Op.CONSTANT else f"r{register}"

    def known(self, register: int) -> str:
        """Return the expression that says whether a register is known."""
        is_constant = self._program.steps[register].op in (Op.CONSTANT, Op.FLOAT_CONSTANT)
        return "1" if is_constant else f"k{register}"

    def add(self, k: int, step: Instruction) -> None:
        """Append the C for the instruction `step`, whose result goes into register k."""
        if step.op in (Op.CONSTANT, Op.FLOAT_CONSTANT):
            return
        integers = [r for r in (k, *step.registers) if self._program.steps[r].op < Op.FLOAT]
        size = max((_signed_bytes(*self._ranges[r]) for r in integers), default=4)
        kind = "double" if step.op >= Op.FLOAT else f"int{8 * size}_t"
        if step.op in WINDOW_OPS or step.op is Op.LATCH:
            known, value = (
                self._latch(k, step) if step.op is Op.LATCH else self._window(k, step, kind)
            )
            self.code_bytes += _WINDOW_BYTES
        else:
            known, value = self._computed(k, step, kind)
        self.lines.append(f"const uint8_t k{k} = (uint8_t)({known});")
        self.lines.append(f"const {kind} r{k} = ({kind})({value});")
        self.ram, self.code_bytes = self.ram + size + 1, self.code_bytes + _STEP_BYTES * size
        self.is_wide |= size == 8

    def _computed(self, k: int, step: Instruction, kind: str) -> tuple[str, str]:
        """Return C expressions for whether a stateless instruction is known, and its value."""
        op, (a, b, third) = step.op, [*map(self.value, step.registers), "", "", ""][:3]
        flags = [self.known(register) for register in step.registers]
        known = " && ".join(flag for flag in flags if flag != "1") or "1"
        if op is Op.READ:
            return (
                f"read[{step.a}] >= {_number(step.b)} && read[{step.a}] <= {_number(step.c)}",
                f"k{k} ? read[{step.a}] : {_number(step.b)}",
            )
        if op is Op.NOTHING:
            return "0", "0"
        if op is Op.KNOWN:
            self.lines.append(f"(void){a};")
            return "1", known
        if op is Op.TABLE:
            return self._table(k, step, known)
        if op in _INFIX:
            return known, f"({kind}){a} {_INFIX[op]} {b}"
        if op in _EXTREMES:
            return known, f"{a} {_EXTREMES[op]} {b} ? {a} : {b}"
        if op in (Op.QUOTIENT, Op.REMAINDER):  # C rounds toward zero.
            rest = f"({kind}){a} % {b}"
            return (
                known,
                f"({kind}){a} / {b} - ({rest} < 0)"
                if op is Op.QUOTIENT
                else f"{rest} + ({rest} < 0 ? {b} : 0)",
            )
        if op in (Op.SELECT, Op.FLOAT_SELECT):
            common = (
                "0" if op is Op.FLOAT_SELECT else f"{flags[1]} && {flags[2]} && {b} - {third} == 0"
            )
            return (
                f"{flags[0]} ? ({a} != 0 ? {flags[1]} : {flags[2]}) : ({common})",
                f"{a} != 0 ? {b} : {third}",
            )
        if op is Op.ROUND:
            low, high = _number(step.b), _number(step.c)
            self.lines.append(
                f"const double h{k} = {a} < {low} ? {low} : {a} > {high} ? {high} : {a} + 0.5;"
            )
            return known, f"({kind})h{k} - (({kind})h{k} > h{k})"
        return known, f"rule_{_SERIES[op]}({a})" if op in _SERIES else a

    def _table(self, k: int, step: Instruction, known: str) -> tuple[str, str]:
        """Write C that looks a register up in a table by bisection.

        Return C expressions for whether the result is known, and for its value. An entry of the
        table is 0 for unknown, and otherwise counts from 1.
        """
        (starts, values), (low, high) = self._program.tables[step.b], self._ranges[k]
        if high - low >= 2**31 - 1:
            raise Unsuitable("a table of the rule has values too far apart for the C")
        name, index = f"RULE_{step.b}", self.value(step.a)
        self.tables[f"{name}_START"] = np.array(starts)
        self.tables[f"{name}_ENTRY"] = np.array(
            [0 if v == UNKNOWN else v - low + 1 for v in values]
        )
        self.lines += [
            f"size_t at{k} = 0;",
            f"for (size_t hop = {1 << (len(starts) - 1).bit_length() >> 1}; hop; hop >>= 1)",
            f"    if (at{k} + hop < {len(starts)} && "
            f"(int32_t){name}_START(at{k} + hop) <= {index})",
            f"        at{k} += hop;",
            f"const int32_t entry{k} = (int32_t){name}_ENTRY(at{k});",
        ]
        self.code_bytes += _WINDOW_BYTES // 2
        return f"{known} && entry{k}", f"(entry{k} ? entry{k} - 1 : 0) + {_number(low)}"

    def _latch(self, k: int, step: Instruction) -> tuple[str, str]:
        """Write the C of a latch, and return expressions for whether it is known and for its value.

        Its state is 0 at a start, and then 1 for false, 2 for true and 3 for unknown.
        """
        state, (on, off) = self._field(f"state{k}", 3), map(self.value, step.registers)
        on_known, off_known = map(self.known, step.registers)
        self.lines += [
            f"uint8_t s{k} = {state} ? {state} : {3 if step.c < 0 else step.c + 1};",
            f"s{k} = {off_known} ? ({off} != 0 ? 1 : s{k}) : s{k} == 1 ? 1 : 3;",
            f"{state} = s{k} = {on_known} ? ({on} != 0 ? 2 : s{k}) : s{k} == 2 ? 2 : 3;",
        ]
        return f"s{k} != 3", f"s{k} == 2"

    def _window(self, k: int, step: Instruction, kind: str) -> tuple[str, str]:
        """Write the C of a window over earlier rows.

        Return whether it is known, and its value, as C.

        A ring buffer holds each value less the least possible one, so that zeros are a valid start.
        """
        op, span, x, is_known = step.op, step.b, self.value(step.a), self.known(step.a)
        low, high = self._ranges[step.a]
        low, rows = min(low, 0) if step.c else low, _number(span)
        if op is Op.PREVIOUS:
            self._push(k, span, high - low + 1, f"{is_known} ? {x} - {_number(low)} + 1 : 0")
            return f"old{k} != 0", f"({kind})(old{k} ? old{k} - 1 : 0) + {_number(low)}"
        wait = self._field(f"wait{k}", span)
        if step.c:  # It counts down the rows for which an unknown one stays in the window.
            self.lines.append(f"{wait} = {is_known} ? {wait} - ({wait} > 0) : {rows};")
        else:  # It counts up the known rows, since those before the first are unknown.
            self.lines.append(f"{wait} = {is_known} ? {wait} + ({wait} < {rows}) : 0;")
        known = f"{wait} == {0 if step.c else rows}"
        if op is Op.WINDOW_ANY:
            left = self._field(f"left{k}", span)
            self.lines.append(f"{left} = {is_known} && {x} != 0 ? {rows} : {left} - ({left} > 0);")
            return f"{left} || {known}", f"{left} != 0"
        ring = self._push(k, span, high - low, f"{is_known} ? {x} - {_number(low)} : 0")
        if op is Op.WINDOW_SUM:
            total = self._field(f"sum{k}", (high - low) * span)
            self.lines.append(f"{total} = {total} - old{k} + new{k};")
            return known, f"({kind}){total} + {_number(low * span)}"
        best = self._field(f"max{k}", high - low)
        self.lines += [
            f"if (new{k} >= {best}) {{",
            f"    {best} = new{k};",
            f"}} else if (old{k} == {best}) {{ /* The greatest has left the window. */",
            f"    {best} = 0;",
            f"    for (uint32_t i = 0; i < {span}UL; i++)",
            f"        {best} = {ring}[i] > {best} ? {ring}[i] : {best};",
            "}",
        ]
        return known, f"({kind}){best} + {_number(low)}"

    def _push(self, k: int, span: int, most: int, new: str) -> str:
        """Write C that replaces the oldest entry of step k's ring buffer, and return the buffer."""
        ring, at = self._field(f"ring{k}", most, span), self._field(f"at{k}", span)
        kind = f"uint{8 * _unsigned_bytes(most)}_t"
        self.lines += [
            f"const {kind} old{k} = {ring}[{at}], new{k} = ({kind})({new});",
            f"{ring}[{at}] = new{k};",
            f"{at} = {at} == {_number(span - 1)} ? 0 : {at} + 1;",
        ]
        return ring

    def _field(self, name: str, most: int, count: int = 0) -> str:
        """Add a field to the memory, for numbers from 0 to `most`, and return its expression."""
        size = _unsigned_bytes(most)
        self.fields.append(f"    uint{8 * size}_t {name}{f'[{count}]' * bool(count)};")
        self.ram += size * max(count, 1)
        return f"memory->{name}"


def _signed_bytes(low: int, high: int) -> int:
    """Return the size of a signed type that holds these numbers and the difference of any two."""
    return next(
        size for size in (2, 4, 8) if 2 * max(-low, high) + 1 < 2 ** (8 * size - 1) or size == 8
    )


def _unsigned_bytes(most: int) -> int:
    return next(size for size in (1, 2, 4, 8) if most < 256**size)


def _number(value: int) -> str:
    """Return a signed constant that keeps its value where `int` has 16 bits."""
    text = f"{value}{'LL' if abs(value) >= 2**31 else 'L' * (abs(value) >= 2**15)}"
    return f"({text})" if value < 0 else text
