"""Slack, which is how far a subexpression may vary on a box, and how operators pass it down."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.formula.classes.shapes import call
from ewcg.solvers.formula.expression.nodes import Literal, Node
from ewcg.solvers.formula.expression.traits import Curve

SAFE = 1 - Fraction(1, 10**7)  # A factor that leaves a margin for the rounding of floats.


@dataclass(frozen=True)
class Slack:
    """A limit on a subexpression's value v: on one box, v ** `power` may vary by at most `amount`.

    The power is from 0 to 1. The power 0 stands for log |v|, where v must keep its sign, and is how
    a relative tolerance is held. With a power between 0 and 1, v is never negative. For every
    power, a mean of values that keep within a slack keeps within it too.
    """

    amount: Fraction
    power: float = 1.0

    @classmethod
    def of(cls, tolerance: Tolerance) -> "Slack":
        """Return how far f may vary on a box, if one value is to be within the `tolerance` of all
        of it.
        """
        if not tolerance.relative:
            return cls(2 * tolerance.amount)
        return cls(_safe(2 * math.atanh(min(float(tolerance.amount), 0.99))), 0.0)

    def test(self, node: Node) -> tuple[Node, Tolerance]:
        """Return a tree and a tolerance, such that meeting them shows that `node` varies within
        this limit.
        """
        if self.power == 0:
            return node, Tolerance(_safe(math.tanh(self.amount / 2)), relative=True)
        raised = node if self.power == 1 else call("**", node, Literal(self.power))
        return raised, Tolerance(self.amount / 2)

    def times(self, factor: Fraction | float) -> "Slack":
        """Return this slack with its amount multiplied by a factor."""
        amount = min(self.amount * _exact(factor), Fraction(10**100))
        return replace(self, amount=amount if amount.denominator < 10**30 else _safe(float(amount)))

    def scaled(self, factor: Fraction | float) -> "Slack":
        """Return the slack that v * factor has when v has this one."""
        return self.times(
            factor if self.power == 1 else float(factor) ** self.power if self.power else 1
        )

    def absolute(self, low: float, high: float) -> "Slack":
        """Return a slack of power 1 that implies this one for any v from `low` to `high`."""
        least, amount = max(low, -high, 0.0), float(self.amount)
        if self.power == 1:
            return self
        if self.power == 0:
            return Slack(_safe(least * math.expm1(min(amount, 100))))
        return Slack(_safe(((least**self.power + amount) ** (1 / self.power) - least) * 0.9999))


def _safe(number: float) -> Fraction:
    """Return a slightly smaller fraction with few digits, or 0 for a tiny or infinite number."""
    if not 1e-100 < number < math.inf:
        return Fraction(0)
    return Fraction(f"{number * float(SAFE):.8g}")


def _exact(factor: Fraction | float) -> Fraction:
    """Return a factor as a fraction, rounded down if it is a float."""
    return _safe(factor) if isinstance(factor, float) else Fraction(factor)


def curve_of(node: Node, other: float | None, position: int) -> Curve | None:
    """Return the last operator of `node` as a function of its operand at `position`, if known.

    `other` is the value of its other operand, which is constant, or None if it has only one. The
    curve's constant is then the exponent, the base, the divisor or the number of digits.
    """
    curve = node.operators[-1].curve if node.operators else None
    if curve is None or other is None:
        return Curve("digits", 0) if curve and curve.kind == "digits" else curve
    if position:
        return Curve("exponential", other) if curve.kind == "power" else None
    return Curve(curve.kind, other)


def kept(curve: Curve, slack: Slack, low: float) -> Slack | None:
    """Return the limit on x's variation that is equivalent to `slack` on curve(x), or None if none
    is.

    `low` is the least value that x can take.
    """
    kind, c = curve
    if kind == "linear" and (c > 0 or slack.power in (0, 1)):
        return slack if abs(c) == 1 else slack.scaled(1 / abs(c))
    if kind == "magnitude" and (slack.power in (0, 1) or low >= 0):
        return slack
    if kind == "power" and c:
        if slack.power == 0:
            return slack.times(1 / abs(float(c)))
        power = round(slack.power * c, 15)
        if power == 1 or (0 < power < 1 and low >= 0):
            return Slack(slack.amount * SAFE, power)
    if kind == "logarithm" and slack.power == 1 and c > 0:
        return Slack(slack.times(abs(math.log(c))).amount, 0.0)
    if kind == "exponential" and c > 0 and c != 1 and slack.power == 0:
        return Slack(slack.times(1 / abs(math.log(c))).amount)
    return None


def bounded(curve: Curve, width: Fraction, low: float, high: float) -> Slack:
    """Return how far x may vary, between `low` and `high`, for curve(x) to vary by at most `width`.

    This follows from the curve's steepest slope there, or from the size of its steps.
    """
    (kind, c), least, most = curve, max(low, -high, 0.0), max(high, -low)
    if kind == "steps":
        return Slack(math.floor(width) * Fraction(str(abs(c))) * SAFE)
    if kind == "digits":
        unit = Fraction(10) ** -int(max(min(c, 300), -300))
        return Slack(width // unit * unit * SAFE)
    slope = float(c) if kind in ("lipschitz", "magnitude") else math.inf
    try:
        if kind == "power":
            slope = abs(c) * max(least ** (c - 1), most ** (c - 1))
        elif kind in ("exponential", "expm1") and c > 0:
            slope = abs(math.log(c)) * max(c**low, c**high)
        elif kind == "log1p" and low > -1:
            slope = 1 / (1 + low)
        return Slack(width).times(1 / slope)
    except ArithmeticError:
        return Slack(Fraction(0))
