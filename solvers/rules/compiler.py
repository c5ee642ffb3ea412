"""Compile the part of a rule that one device can compute alone into the steps of a program."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce

from ewcg.solvers.formula.expression.nodes import (
    Call,
    Choice,
    Fold,
    Logic,
    Node,
    Reduce,
    Relation,
    Variable,
)
from ewcg.solvers.rules.kinds import ValueKind, common_unit, constant_number
from ewcg.solvers.rules.nodes import ROLLING_COUNT, HasReading, Latch, Present, Window, is_formula
from ewcg.solvers.rules.numbers import Builder, Floating, NotOnDevice, Number, Scaled, constant
from ewcg.solvers.rules.program import UNKNOWN, Op, RunTable

_BITS = {"&": Op.AND, "|": Op.OR, "^": Op.XOR}
_ONE = Fraction(1)


@dataclass(frozen=True)
class SensorRange:
    """The position (`place`) of a sensor among a device's readings, and its `size` value indices.

    On a grid, index i stands for `first + i * spacing`, except the first and last with `overflow`.
    Otherwise `values` lists the numbers, if the readings are numbers or booleans.
    """

    place: int
    size: int
    grid: tuple[Fraction, Fraction] | None = None
    overflow: bool = False
    values: Sequence[Fraction] = ()


class Compiler(Builder):
    """Writes the program of one device, which has these `sensors` by name.

    `kinds` returns the type and unit of a tree node. `tabulate` takes a formula of one source, and
    returns a table of its value at each index, or None if that table would be long.
    """

    def __init__(
        self,
        sensors: Mapping[str, SensorRange],
        kinds: Callable[[Node], ValueKind],
        tabulate: Callable[[Node], RunTable | None],
    ) -> None:
        super().__init__()
        self._sensors, self._kinds, self._tabulate = sensors, kinds, tabulate
        self._spacing: Fraction | None = None

    def index(self, name: str) -> int:
        """Return the register that holds the index of a reading."""
        sensor = self._sensors[name]
        return self.step(Op.READ, sensor.place, 0, sensor.size - 1)

    def value(self, node: Node, spacing: Fraction | None = None) -> Scaled:
        """Add the instructions that compute the expression `node`, and return its value.

        The value is a fixed-point number with no divisor. Without a `spacing` it is exact. With
        one, a value that cannot be exact is rounded to a multiple of it. Raise `NotOnDevice` if a
        device cannot compute the expression.
        """
        self._spacing = spacing
        return self._storable(self._number(node))

    def _number(self, node: Node) -> Number:
        """Add the steps that compute a node, by lookup table or arithmetic. Return its value."""
        if node.constant:
            return self._constant(node)
        kind = self._kinds(node).type
        if kind == "t":
            raise NotOnDevice
        if isinstance(node, Variable):
            return self._reading(node.name)
        if isinstance(node, HasReading):
            return Scaled(self.step(Op.KNOWN, self.index(*node.sources)))
        if not (len(node.sources) == 1 and is_formula(node) and kind in "bi"):
            return self._computed(node)
        # A table is exact for any formula, and settles a condition on readings beyond the range.
        table = self._tabulate(node)
        if table is not None and len(table.values) == 1 and table.values[0] != UNKNOWN:
            return constant(table.values[0])
        if table is None or (kind == "i" and len(table.starts) > 8):
            try:
                return self._computed(node)
            except NotOnDevice:
                if table is None:
                    raise
        return Scaled(self.table(self.index(*node.sources), table))

    def _constant(self, node: Node) -> Scaled:
        if (number := constant_number(node)) is None:
            raise NotOnDevice
        if self._kinds(node).unit is not None:
            return constant(number)
        return replace(constant(number), error=abs(float(number)) * 2.0**-52)  # Such as pi.

    def _reading(self, name: str) -> Scaled:
        """Return the number that a sensor's reading stands for. It is unknown if out of range."""
        sensor = self._sensors[name]
        if sensor.grid is None:
            unit = common_unit(*sensor.values)
            counts = tuple(int(value / unit) for value in sensor.values)
            if UNKNOWN in counts:
                raise NotOnDevice
            return Scaled(
                self.table(self.index(name), RunTable(tuple(range(sensor.size)), counts)), unit
            )
        (first, spacing), edge = sensor.grid, int(sensor.overflow)
        register = self.step(Op.READ, sensor.place, edge, sensor.size - 1 - edge)
        return Scaled(register, spacing, first - edge * spacing)

    def _computed(self, node: Node) -> Number:
        """Write the steps that compute a node from its children, and return its value."""
        children = node.children
        if isinstance(node, Window):
            return self._window(node)
        if isinstance(node, Latch):
            on, off = map(self._condition, children)
            return Scaled(
                self.step(Op.LATCH, on, off, -1 if node.initial is None else int(node.initial))
            )
        if isinstance(node, Reduce):
            return self._reduction(node)
        if isinstance(node, Relation):
            return Scaled(self._relation(node))
        if isinstance(node, Choice):
            found = self._number(children[-1])
            for value, condition in reversed(
                list(zip(children[:-1:2], children[1::2], strict=True))
            ):
                found = self.select(self._condition(condition), self._number(value), found)
            return found
        numbers = [self._number(child) for child in children]
        if isinstance(node, Logic):
            return self._logic(node.goes_on_if, numbers, self._kinds(node).type == "b")
        if isinstance(node, Call):
            return self._applied(node.operation.name, numbers)
        assert isinstance(node, Fold)
        found = numbers[0]
        for k, operation in enumerate(node.operations, 1):
            if operation.name in (*_BITS, "<<", ">>") and any(
                self._kinds(c).type == "f" for c in children
            ):
                raise NotOnDevice
            found = self._applied(operation.name, [found, numbers[k]])
        return found

    def _applied(self, name: str, operands: Sequence[Number]) -> Number:
        """Write the steps that apply the operator or function `name`, and return the result."""
        x, y = operands[0], operands[-1]
        match name, len(operands):
            case "+" | "float", 1:
                return x
            case "-", 1:
                return self.multiply(x, constant(-1))
            case "not" | "bool", 1:
                truth = self._truth(x)
                return Scaled(self._not(truth) if name == "not" else truth)
            case "abs" | "fabs", 1:
                return self.extreme(
                    "max", self.extreme("max", x, self._applied("-", [x])), constant(0)
                )
            case "log" | "exp" | "sqrt", 1:
                return self.function(name, x)
            case "floor" | "ceil" | "trunc" | "int" | "round", 1:
                return self._whole_number(name, _exact(x))
            case "+", 2:
                return self.add(x, y)
            case "-", 2:
                return self.add(x, self._applied("-", [y]))
            case "*", 2:
                return self.multiply(x, y)
            case "/", 2:
                return self.divide(x, y)
            case "min" | "max", 2:
                return self.extreme(name, x, y)
            case "//", 2:
                return self.floor(_exact(self.divide(x, y)))
            case "%", 2:
                a, b, scale = self.aligned(_exact(x), _exact(y))
                a, b, unit = self._without_offset(a, b, scale)
                return Scaled(self.step(Op.REMAINDER, a, b), unit, divisor=scale.divisor)
            case "&" | "|" | "^", 2:
                a, b = (self.count(_exact(each), _ONE) for each in operands)
                return Scaled(self.step(_BITS[name], a, b))
            case "**" | "pow" | "<<" | ">>", 2:
                return self._power(name, x, _exact(y))
        raise NotOnDevice

    def _without_offset(self, a: int, b: int, scale: Scaled) -> tuple[int, int, Fraction]:
        unit = common_unit(scale.unit, scale.offset)
        first, second = (self.count(replace(scale, register=k), unit) for k in (a, b))
        return first, second, unit

    def _power(self, name: str, x: Number, y: Scaled) -> Number:
        """Return x to a constant power, or shifted by a constant number of bits."""
        exponent = y.offset
        if y.register is not None or y.divisor is not None:
            raise NotOnDevice
        if name in ("<<", ">>"):
            if exponent not in range(62):
                raise NotOnDevice
            shifted = self.times(
                _exact(x), Fraction(2) ** int(exponent if name == "<<" else -exponent)
            )
            return self.floor(shifted)
        if exponent in range(1, 9):
            found = reduce(self.multiply, [x] * int(exponent))
            return found if exponent % 2 else self.extreme("max", found, constant(0))
        if exponent == Fraction(1, 2):
            return self.function("sqrt", x)
        return self.function("exp", self.multiply(self.function("log", x), y))

    def _whole_number(self, name: str, x: Scaled) -> Number:
        """Return x rounded by `name`: "floor", "ceil", "round", or else toward zero."""
        if name == "floor":
            return self.floor(x)
        if name == "round":  # A half goes to the even neighbor.
            half_up = _exact(self.add(x, constant(Fraction(1, 2))))
            nearest = self.floor(half_up)
            is_odd = self.count(_exact(self._applied("%", [nearest, constant(2)])), _ONE)
            is_tie = self._compare("==", nearest, half_up)
            return self.add(nearest, Scaled(self.step(Op.AND, is_odd, is_tie), -_ONE))
        ceiling = self.times(self.floor(self.times(x, -_ONE)), -_ONE)
        if name == "ceil":
            return ceiling
        return self.select(self._compare("<", x, constant(0)), ceiling, self.floor(x))

    def _logic(self, is_and: bool, numbers: Sequence[Number], booleans: bool) -> Number:
        """Return the `and` of the numbers if `is_and`, and otherwise their `or`.

        If they are `booleans`, a later operand can decide the result even if an earlier one is
        unknown.
        """
        found = numbers[-1]
        for each in reversed(numbers[:-1]):
            own = constant(int(not is_and)) if booleans else each
            found = self.select(self._truth(each), *((found, own) if is_and else (own, found)))
        return found

    def _relation(self, node: Relation) -> int:
        """Return a register that is 1 if a chain of comparisons holds, and otherwise 0."""
        left, tests = self._number(node.children[0]), list[Number]()
        for symbol, operands in node.links:
            rights = [self._number(operand) for operand in operands]
            if symbol.endswith("in"):
                each = [Scaled(self._compare("==", left, right)) for right in rights]
                found = self._truth(self._logic(False, each or [constant(0)], True))
                tests.append(Scaled(found if symbol == "in" else self._not(found)))
            else:
                tests.append(Scaled(self._compare(symbol, left, rights[0])))
                left = rights[0]
        return self._truth(self._logic(True, tests, True))

    def _compare(self, symbol: str, x: Number, y: Number) -> int:
        """Return a register that is 1 if the comparison `x symbol y` holds, and otherwise 0."""
        a, b, _ = self.aligned(_exact(x), _exact(y))
        if symbol in ("==", "!="):
            found = self.step(Op.EQUAL, a, b)
        else:
            found = self.step(Op.LESS, *((a, b) if symbol in ("<", ">=") else (b, a)))
        return self._not(found) if symbol in ("!=", ">=", "<=") else found

    def _reduction(self, node: Reduce) -> Number:
        """Return a reduction over a group whose members all belong to this device."""
        operand, name = node.children[0], node.name
        if isinstance(operand, Present):
            raise NotOnDevice
        members = [self._number(operand.member(m)) for m in range(operand.width)]
        if name in ("count", "any", "all"):
            members = [Scaled(self._truth(member)) for member in members]
        if name in ("any", "all"):
            return self._logic(name == "all", members, True)
        if name in ("min", "max"):
            return reduce(lambda x, y: self.extreme(name, x, y), members)
        if name not in ("sum", "mean", "count"):
            raise NotOnDevice
        total = reduce(self.add, members)
        return (
            self.multiply(total, constant(Fraction(1, len(members)))) if name == "mean" else total
        )

    def _window(self, node: Window) -> Number:
        """Write the steps of `previous`, `held` or a rolling function, and return its value."""
        (operand,), name, span = node.children, node.name, node.span
        if name == ROLLING_COUNT:
            return Scaled(self.step(Op.WINDOW_SUM, self._condition(operand), span, 1))
        there, zero = None, self.step(Op.CONSTANT, 0)
        if isinstance(operand, Present):
            operand, there = operand.children[0], self._condition(operand.children[1])

        def over(op: Op, register: int) -> int:
            """Return the window operation `op` of a register.

            Rows that `present` omits count as 0.
            """
            if there is None:
                return self.step(op, register, span)
            found = self.step(op, self.step(Op.SELECT, there, register, zero), span, 1)
            return self._only(self.step(Op.WINDOW_ANY, there, span, 1), found)

        if name == "held":
            return Scaled(self._not(over(Op.WINDOW_ANY, self._not(self._condition(operand)))))
        x = self._storable(self._number(operand))
        low, high = self.ends(x)
        if name in ("previous", "rolling_max", "rolling_min"):
            base, unit = (high, -abs(x.unit)) if name == "rolling_min" else (low, abs(x.unit))
            op = Op.PREVIOUS if name == "previous" else Op.WINDOW_MAX
            return Scaled(over(op, self.count(x, unit, base)), unit, base, error=x.error)
        total = Scaled(over(Op.WINDOW_SUM, self.count(x, abs(x.unit), low)), abs(x.unit))
        count = constant(span)
        if there is not None:
            rows = self.step(Op.WINDOW_SUM, there, span, 1)
            count = Scaled(self.step(Op.MAX, rows, self.step(Op.CONSTANT, 1)))
        if name == "rolling_sum":
            return replace(_exact(self.add(total, self.times(count, low))), error=x.error * span)
        mean = _exact(self.add(self.divide(total, count), constant(low)))
        return replace(mean, error=x.error)

    def _only(self, condition: int, register: int) -> int:
        """Return a register that equals `register` where `condition` holds, else unknown."""
        low = self.step(Op.CONSTANT, self.ranges[register][0])
        nothing = self.step(Op.ADD, self.step(Op.NOTHING), low)  # It must not widen the range.
        return self.step(Op.SELECT, condition, register, nothing)

    def needing(self, register: int, names: Sequence[str]) -> int:
        """Return a copy of `register` that is unknown where any reading in `names` is missing."""
        for name in names:
            register = self._only(self.step(Op.KNOWN, self.index(name)), register)
        return register

    def _storable(self, x: Number) -> Scaled:
        """Return x as an integer register with no divisor, rounded if a spacing was given."""
        if isinstance(x, Scaled) and x.divisor is None:
            return x if x.register is not None else replace(x, register=self.step(Op.CONSTANT, 0))
        if self._spacing is None:
            raise NotOnDevice
        return self.on_grid(x, self._spacing)

    def _condition(self, node: Node) -> int:
        return self._truth(self._number(node))

    def _truth(self, x: Number) -> int:
        """Return a register that is 1 where x is not 0, and else 0."""
        x = _exact(x)
        if (
            x.register is not None
            and x == Scaled(x.register)
            and {*self.ranges[x.register]} <= {0, 1}
        ):
            return x.register
        return self._compare("!=", x, constant(0))

    def _not(self, register: int) -> int:
        return self.step(Op.SUBTRACT, self.step(Op.CONSTANT, 1), register)


def _exact(x: Number) -> Scaled:
    """Return x if it is exact, and otherwise raise `NotOnDevice`. Comparisons need exact values."""
    if isinstance(x, Floating) or x.error:
        raise NotOnDevice
    return x
