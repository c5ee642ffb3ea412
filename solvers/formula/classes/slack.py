"""How far a part may vary on a box, and what that allows the operand of one operation."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.formula.classes.shapes import call
from ewcg.solvers.formula.expression.nodes import Literal, Node

SAFE = 1 - Fraction(1, 10**7)  # Room for rounding, wherever floats come in.
_LINEAR = {"+": 1, "-": 1, "float": 1, "degrees": 180 / math.pi, "radians": math.pi / 180}
_SLOPES = dict.fromkeys(["abs", "fabs", "sin", "cos", "tanh", "atan", "asinh"], 1.0)
_SLOPES |= {"erf": 1.13, "erfc": 1.13}
_LOGS = {"log": math.e, "log2": 2, "log10": 10}
_ROOTS = {"sqrt": 0.5, "cbrt": 1 / 3}


@dataclass(frozen=True)
class Slack:
    """On a box, v**`power` may vary by `amount`. The power 0 stands for log |v|, with one sign.

    The power is from 0 to 1, and between these v is never negative. For all of them, the ends of
    the allowed intervals form a convex set, so a mean keeps the slack that its members have.
    """

    amount: Fraction
    power: float = 1.0

    @classmethod
    def of(cls, tolerance: Tolerance) -> "Slack":
        if not tolerance.relative:
            return cls(2 * tolerance.amount)
        return cls(_safe(2 * math.atanh(min(float(tolerance.amount), 0.99))), 0.0)

    def test(self, node: Node) -> tuple[Node, Tolerance]:
        """Return a tree and a tolerance that settle a box where `node` keeps to this slack."""
        if self.power == 0:
            return node, Tolerance(_safe(math.tanh(self.amount / 2)), relative=True)
        raised = node if self.power == 1 else call("**", node, Literal(self.power))
        return raised, Tolerance(self.amount / 2)

    def times(self, factor: Fraction | float) -> "Slack":
        amount = min(self.amount * _exact(factor), Fraction(10**100))
        return replace(self, amount=amount if amount.denominator < 10**30 else _safe(float(amount)))

    def scaled(self, factor: Fraction | float) -> "Slack":
        """Return the slack of v · factor."""
        return self.times(
            factor if self.power == 1 else float(factor) ** self.power if self.power else 1
        )

    def absolute(self, low: float, high: float) -> "Slack":
        """Return the plain width that keeps to this slack anywhere from `low` to `high`."""
        least, amount = max(low, -high, 0.0), float(self.amount)
        if self.power == 1:
            return self
        if self.power == 0:
            return Slack(_safe(least * math.expm1(min(amount, 100))))
        return Slack(_safe(((least**self.power + amount) ** (1 / self.power) - least) * 0.9999))


def _safe(number: float) -> Fraction:
    """Round down to a short fraction, which keeps exact arithmetic on it quick."""
    if not 1e-100 < number < math.inf:
        return Fraction(0)
    return Fraction(f"{number * float(SAFE):.8g}")


def _exact(factor: Fraction | float) -> Fraction:
    return _safe(factor) if isinstance(factor, float) else Fraction(factor)


def kept(name: str, other: float | None, slot: int, slack: Slack, low: float) -> Slack | None:
    """Return the operand's slack, if the operation hands it on with no loss.

    `other` is the constant second operand, and `low` the least value of the one at `slot`.
    """
    exponent = _ROOTS.get(name, other if name == "**" and not slot else None)
    base = {"exp": math.e, "exp2": 2}.get(name, other if name == "**" and slot else None)
    if name in _LINEAR and (name != "-" or slack.power in (0, 1)):
        return slack if _LINEAR[name] == 1 else slack.scaled(1 / _LINEAR[name])
    if name in ("abs", "fabs") and (slack.power in (0, 1) or low >= 0):
        return slack
    if exponent and slack.power == 0:
        return slack.times(1 / abs(float(exponent)))
    power = round(slack.power * (exponent or 0), 15)
    if power == 1 or (0 < power < 1 and low >= 0):
        return Slack(slack.amount * SAFE, power)
    if name in _LOGS and not slot and slack.power == 1 and (other is None or other > 0):
        return Slack(slack.times(abs(math.log(other or _LOGS[name]))).amount, 0.0)
    if base and base > 0 and base != 1 and slack.power == 0:
        return Slack(slack.times(1 / abs(math.log(base))).amount)
    return None


def bounded(
    name: str, other: float | None, slot: int, width: Fraction, low: float, high: float
) -> Slack:
    """Return the operand's slack from the operation's steepest slope, or none if it has jumps."""
    least, most = max(low, -high, 0.0), max(high, -low)
    if name in ("floor", "ceil", "trunc", "int") or (name == "//" and other and not slot):
        return Slack(math.floor(width) * Fraction(str(abs(other or 1))) * SAFE)
    if name == "round" and not slot:
        unit = Fraction(10) ** -int(max(min(other or 0, 300), -300))
        return Slack(width // unit * unit * SAFE)
    slope = _SLOPES.get(name, math.inf)
    exponent = _ROOTS.get(name, other if name == "**" and not slot else None)
    base = {"exp": math.e, "expm1": math.e, "exp2": 2}.get(name, other if slot else None)
    try:
        if exponent is not None:
            slope = abs(exponent) * max(least ** (exponent - 1), most ** (exponent - 1))
        elif base and base > 0 and name in ("exp", "expm1", "exp2", "**"):
            slope = abs(math.log(base)) * max(base**low, base**high)
        elif name == "log1p" and low > -1:
            slope = 1 / (1 + low)
        return Slack(width).times(1 / slope)
    except ArithmeticError:
        return Slack(Fraction(0))
