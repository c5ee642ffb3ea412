"""What the tables of operators say about an operator, besides how to compute it.

The code that bounds formulas and finds classes reads these facts and not operators' names. An
operator that declares no `curve` gets correct classes that use none of a tolerance.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from enum import Flag, auto
from typing import Literal, NamedTuple

from ewcg.solvers.formula.enclosure.spans import Span


class Trait(Flag):
    """Properties of an operator, each with its meaning."""

    NONE = 0
    MONOTONE = auto()  # It is monotone in its first operand while the others are constant.
    MONOTONE_IN_SECOND = auto()  # It is monotone in its second operand while the first is constant.
    KEEPS_WHOLE = auto()  # Whole numbers always give a whole number or a boolean.
    JUMPS = auto()  # Its result moves in steps, so its operand is tightened before it applies.
    ROUNDS = auto()  # It rounds, and is moved inside min and max to see which members matter.
    NO_TABLE = auto()  # On one source and constants, its bounds are exact without a table.
    COARSE = auto()  # Its bounds may be much wider than its values, so subdividing a box helps.
    WHOLE_ONLY = auto()  # It takes only whole numbers, so it tells 1 from 1.0.
    SIGNED_ZERO = auto()  # It tells 0.0 from -0.0.
    SELECTS = auto()  # It returns an operand or a name, so it cannot overflow.
    RANKS = auto()  # It depends on the order of the members, which the least change can upset.
    LAZY = auto()  # It may skip operands, so its `bound` says itself where it is undefined.
    ANY_TYPE = auto()  # It is defined on any mixture of text and numbers.
    TEXT_TO_TEXT = auto()  # It gives text when all its operands are text.
    ADDS_MEMBERS = auto()  # It adds up all members of a group on the way to its result.
    QUANTILE = auto()  # It is a weighted mean of one or two neighbors among the sorted members.
    RMS = auto()  # It changes by at most the root mean square of the changes of the members.


class Curve(NamedTuple):
    """How a function of x behaves while its other operand y, if it has one, is constant.

    This says how far x may vary for the result to stay within a tolerance. With c the `constant`:

    linear       c * x
    magnitude    |x|
    lipschitz    any function whose slope is nowhere steeper than c
    power        x ** c, or x ** y
    exponential  c ** x
    expm1        c ** x - 1
    logarithm    the logarithm of x to the base c, or y
    log1p        log(1 + x)
    steps        x, or x / y, taken to a whole number
    digits       x rounded to y decimal places, or to none
    """

    kind: Literal[
        "linear", "magnitude", "lipschitz", "power", "exponential",
        "expm1", "logarithm", "log1p", "steps", "digits",
    ]  # fmt: skip
    constant: float = 1.0


@dataclass(frozen=True, eq=False)
class Operator:
    """An operator or function of a formula, with what is known about it.

    `bound` takes bounds on its operands, as spans, and returns bounds on its result.
    """

    name: str
    _: KW_ONLY
    bound: Callable[..., Span]
    traits: Trait = Trait.NONE
    curve: Curve | None = None

    def has(self, traits: Trait) -> bool:
        """Return whether the operator has at least one of these traits."""
        return bool(self.traits & traits)
