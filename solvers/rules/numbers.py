"""Arithmetic on registers, which writes the steps of a device's program and bounds their error."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

from ewcg.solvers.rules.kinds import common_unit
from ewcg.solvers.rules.program import (
    DeviceProgram,
    Instruction,
    Op,
    Range,
    RunTable,
    float_bits,
    step_range,
)

_EPSILON = 2.0**-22  # Several times the rounding error of a 32-bit float, which an AVR uses.
_TINY, _HUGE = 1e-30, 1e30  # Well inside the range of such a float.


class NotOnDevice(Exception):
    """A device cannot compute this expression, either exactly or within the allowed error."""


@dataclass(frozen=True)
class Scaled:
    """A fixed-point number, `offset + unit * r`, where r is the integer in `register`.

    r is 0 if `register` is None. If there is a `divisor`, the number is divided by that register,
    which is positive. It may differ from the true value by up to `error`.
    """

    register: int | None
    unit: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)
    divisor: int | None = None
    error: float = 0.0


@dataclass(frozen=True)
class Floating:
    """A number in a float register.

    Its true value is from `low` to `high`, and within `error` of it.
    """

    register: int
    low: float
    high: float
    error: float


Number = Scaled | Floating


def constant(number: Fraction | int) -> Scaled:
    return Scaled(None, offset=Fraction(number))


class Builder:
    """Collects the steps of a device's program. A step that is requested twice is written once."""

    def __init__(self) -> None:
        self._steps: dict[Instruction, int] = {}
        self._tables: dict[RunTable, int] = {}
        self.ranges: list[Range] = []

    def program(self, results: list[int]) -> DeviceProgram:
        """Return the program whose outputs are the registers `results`, without unused steps."""
        return DeviceProgram(tuple(self._steps), tuple(self._tables), ()).only(results)

    def step(self, op: Op, a: int = 0, b: int = 0, c: int = 0) -> int:
        """Add a step and return its register. Raise `NotOnDevice` if its result could overflow."""
        step = Instruction(op, a, b, c)
        if step not in self._steps:
            try:
                self.ranges.append(step_range(step, self.ranges, list(self._tables)))
            except ValueError:
                raise NotOnDevice from None
            self._steps[step] = len(self._steps)
        return self._steps[step]

    def table(self, register: int, table: RunTable) -> int:
        """Add a step that looks `register` up in `table`, and return the register of the result."""
        return self.step(Op.TABLE, register, self._tables.setdefault(table, len(self._tables)))

    def count(self, x: Scaled, unit: Fraction, offset: Fraction = Fraction(0)) -> int:
        """Return the register that holds (x - offset) / unit, which must be a whole number."""
        shift = int((x.offset - offset) / unit)
        if x.register is None:
            return self.step(Op.CONSTANT, shift)
        register, factor = x.register, int(x.unit / unit)
        if factor != 1:
            register = self.step(Op.MULTIPLY, register, self.step(Op.CONSTANT, factor))
        return self.step(Op.ADD, register, self.step(Op.CONSTANT, shift)) if shift else register

    def ends(self, x: Scaled) -> tuple[Fraction, Fraction]:
        """Return the least and the greatest value of x."""
        counts = (0,) if x.register is None else self.ranges[x.register]
        divisors = (1,) if x.divisor is None else self.ranges[x.divisor]
        values = [(x.offset + x.unit * count) / d for count in counts for d in divisors]
        return min(values), max(values)

    def aligned(self, x: Scaled, y: Scaled) -> tuple[int, int, Scaled]:
        """Convert x and y to a common unit and offset, so that they can be compared as integers.

        Return their two registers, and a `Scaled` with that unit and offset and the larger error.
        """
        x, y, divisor = self._over_one_divisor(x, y)
        units = [each.unit for each in (x, y) if each.register is not None]
        offset = y.offset if x.register is None else x.offset
        unit = common_unit(*units, x.offset - y.offset)
        scale = Scaled(None, unit, offset, divisor, max(x.error, y.error))
        return self.count(x, unit, offset), self.count(y, unit, offset), scale

    def add(self, x: Number, y: Number) -> Number:
        """Return x + y, which is a float if either of them is."""
        if isinstance(x, Floating) or isinstance(y, Floating):
            a, b = self.floating(x), self.floating(y)
            ends = a.low + b.low, a.high + b.high
            return self._rounded(
                self.step(Op.FLOAT_ADD, a.register, b.register), ends, a.error + b.error
            )
        x, y, divisor = self._over_one_divisor(x, y)
        offset, error = x.offset + y.offset, x.error + y.error
        if x.register is None or y.register is None:
            varying = y if x.register is None else x
            return Scaled(varying.register, varying.unit, offset, divisor, error)
        unit = common_unit(x.unit, y.unit)
        first, second = (
            self.count(x, unit, x.offset),
            self.count(y, unit * (1 if y.unit > 0 else -1), y.offset),
        )
        register = self.step(Op.ADD if y.unit > 0 else Op.SUBTRACT, first, second)
        return Scaled(register, unit, offset, divisor, error)

    def multiply(self, x: Number, y: Number) -> Number:
        """Return x * y.

        It is a fixed-point number if both are exact or one is an exact constant.
        """
        if isinstance(x, Scaled) and isinstance(y, Scaled):
            for own, other in ((x, y), (y, x)):
                if other.register is None and other.divisor is None and not other.error:
                    return self.times(own, other.offset)
            if not (x.error or y.error):
                (a, unit_a), (b, unit_b) = self._whole(x), self._whole(y)
                divisor = self._product(x.divisor, y.divisor)
                return Scaled(self.step(Op.MULTIPLY, a, b), unit_a * unit_b, divisor=divisor)
        p, q = self.floating(x), self.floating(y)
        ends = [u * v for u in (p.low, p.high) for v in (q.low, q.high)]
        error = _size(p) * q.error + _size(q) * p.error + p.error * q.error
        return self._rounded(self.step(Op.FLOAT_MULTIPLY, p.register, q.register), ends, error)

    def times(self, x: Scaled, factor: Fraction) -> Scaled:
        """Return x times a constant. Only the unit and offset change, unless the constant is 0."""
        if not factor and x.register is not None:  # The product stays unknown where x is.
            return Scaled(self.step(Op.MULTIPLY, x.register, self.step(Op.CONSTANT, 0)))
        error = x.error * float(abs(factor))
        return replace(
            x, unit=x.unit * factor or Fraction(1), offset=x.offset * factor, error=error
        )

    def divide(self, x: Number, y: Number) -> Number:
        """Return x / y. The range of y must not include 0."""
        if isinstance(y, Scaled) and not y.error:
            low, high = self.ends(y)
            if low <= 0 <= high:
                raise NotOnDevice
            if y.register is None and y.divisor is None:
                return self.multiply(x, constant(1 / y.offset))
            if isinstance(x, Scaled) and not x.error:
                sign = 1 if low > 0 else -1
                count, unit = self._whole(self.times(y, Fraction(sign)))
                top = constant(1) if y.divisor is None else Scaled(y.divisor)
                return self.multiply(x, replace(self.times(top, sign / unit), divisor=count))
        p, q = self.floating(x), self.floating(y)
        if (least := max(q.low, -q.high) - q.error) <= _TINY:
            raise NotOnDevice
        ends = [u / v for u in (p.low, p.high) for v in (q.low, q.high)]
        error = (p.error + max(map(abs, ends)) * q.error) / least
        return self._rounded(self.step(Op.FLOAT_DIVIDE, p.register, q.register), ends, error)

    def extreme(self, name: str, x: Number, y: Number) -> Number:
        """Return the "min" or the "max" of two numbers."""
        if isinstance(x, Scaled) and isinstance(y, Scaled):
            a, b, scale = self.aligned(x, y)
            return replace(scale, register=self.step(Op[name.upper()], a, b))
        p, q, pick = self.floating(x), self.floating(y), min if name == "min" else max
        register = self.step(Op[f"FLOAT_{name.upper()}"], p.register, q.register)
        return Floating(register, pick(p.low, q.low), pick(p.high, q.high), max(p.error, q.error))

    def select(self, condition: int, x: Number, y: Number) -> Number:
        """Return x where the register `condition` is not 0, and else y."""
        if isinstance(x, Scaled) and isinstance(y, Scaled):
            a, b, scale = self.aligned(x, y)
            return replace(scale, register=self.step(Op.SELECT, condition, a, b))
        p, q = self.floating(x), self.floating(y)
        register = self.step(Op.FLOAT_SELECT, condition, p.register, q.register)
        return Floating(register, min(p.low, q.low), max(p.high, q.high), max(p.error, q.error))

    def floor(self, x: Scaled) -> Scaled:
        """Return x rounded down to an integer. The caller must account for `x.error`."""
        top, unit = self._whole(x)
        top = self.count(Scaled(top, Fraction(unit.numerator)), Fraction(1))
        bottom = self._product(x.divisor, self.step(Op.CONSTANT, unit.denominator))
        is_whole = x.divisor is None and unit.denominator == 1
        return Scaled(top if is_whole or bottom is None else self.step(Op.QUOTIENT, top, bottom))

    def on_grid(self, x: Number, spacing: Fraction) -> Scaled:
        """Return x rounded to the nearest multiple of `spacing`, with the error that this adds."""
        scaled = self.multiply(x, constant(1 / spacing))
        if isinstance(scaled, Scaled):
            half = self.add(scaled, constant(Fraction(1, 2)))
            assert isinstance(half, Scaled)
            register = self.floor(half).register
        else:
            scaled = self._rounded(scaled.register, (scaled.low, scaled.high), scaled.error)
            register = self.step(
                Op.ROUND, scaled.register, math.floor(scaled.low), math.ceil(scaled.high)
            )
        return Scaled(register, spacing, error=(scaled.error + 0.5) * float(spacing))

    def function(self, name: str, x: Number) -> Floating:
        """Return "log", "exp" or "sqrt" of x.

        Its error covers the series that the exported C uses.
        """
        p = self.floating(x)
        least, most = p.low - p.error, p.high + p.error
        if (name == "log" and least <= _TINY) or (name == "sqrt" and p.low < 0):
            raise NotOnDevice
        if name == "exp" and not -60 < least <= most < 60:
            raise NotOnDevice
        apply: Callable[[float], float] = getattr(math, name)
        ends = apply(p.low), apply(p.high)
        if name == "log":
            error = p.error / least + (max(map(abs, ends)) + 4) * 2 * _EPSILON
        elif name == "exp":
            error = math.exp(most) * (p.error + (_size(p) + 8) * 2 * _EPSILON)
        else:
            steep = p.error / math.sqrt(least) if least > 0 else math.inf
            error = min(steep, math.sqrt(p.error)) + 2 * _EPSILON * ends[1]
        return self._rounded(self.step(Op[name.upper()], p.register), ends, error)

    def floating(self, x: Number) -> Floating:
        """Return x converted to a number in a float register."""
        if isinstance(x, Floating):
            return x
        if x.register is None and x.divisor is None:
            value = float(x.offset)
            if not (value == 0 or _TINY < abs(value) < _HUGE):
                raise NotOnDevice
            register = self.step(Op.FLOAT_CONSTANT, float_bits(value))
            return self._rounded(register, (value - x.error, value + x.error), x.error)
        count, unit = self._whole(x)
        found: Number = self._rounded(self.step(Op.FLOAT, count), self.ranges[count], 0.0)
        if unit != 1:
            found = self.multiply(found, constant(unit))
        if x.divisor is not None:
            found = self.divide(found, self.floating(Scaled(x.divisor)))
        assert isinstance(found, Floating)
        return Floating(
            found.register, found.low - x.error, found.high + x.error, found.error + x.error
        )

    def _rounded(
        self, register: int, ends: "tuple[float, ...] | list[float]", error: float
    ) -> Floating:
        """Return a float result bounded by `ends`, with its rounding error added to `error`."""
        low, high = float(min(ends)), float(max(ends))
        if not (size := max(-low, high) + error) < _HUGE:
            raise NotOnDevice
        return Floating(register, low, high, error + _EPSILON * size + _TINY)

    def _whole(self, x: Scaled) -> tuple[int, Fraction]:
        """Return a register and a positive unit whose product is x, ignoring x's divisor."""
        unit = common_unit(x.offset, *[x.unit] * (x.register is not None))
        return self.count(x, unit), unit

    def _product(self, a: int | None, b: int | None) -> int | None:
        return b if a is None else a if b is None else self.step(Op.MULTIPLY, a, b)

    def _over_one_divisor(self, x: Scaled, y: Scaled) -> tuple[Scaled, Scaled, int | None]:
        """Return the numerators of x and y over a common divisor, and that divisor."""
        if x.divisor == y.divisor:
            return x, y, x.divisor

        def widened(own: Scaled, factor: int | None) -> Scaled:
            count, unit = self._whole(own)
            return Scaled(self._product(count, factor), unit, error=own.error)

        return widened(x, y.divisor), widened(y, x.divisor), self._product(x.divisor, y.divisor)


def _size(x: Floating) -> float:
    return max(-x.low, x.high)
