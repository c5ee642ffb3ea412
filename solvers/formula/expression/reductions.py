"""The table of the functions that reduce a group to one value, and how each is computed.

To add one, add an entry to `REDUCTIONS` and a line to docs/expressions.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial, reduce
from typing import Literal

import numpy as np

from ewcg.solvers.formula.enclosure import groups, statistics
from ewcg.solvers.formula.expression.operations import BINARY, FUNCTIONS, UNARY, Operation
from ewcg.solvers.formula.expression.ratios import Array, Ratio, integers
from ewcg.solvers.formula.expression.traits import Operator, Trait
from ewcg.solvers.formula.expression.values import Values, flatten, truth

Argument = Fraction | tuple[str, ...] | None
"""What a reduction takes besides its members: a share from 0 to 1, their names, or nothing."""


@dataclass(frozen=True, eq=False)
class Reduction(Operator):
    """A function that makes one value of the members of a group.

    `function` takes the members' values, one member after another, and the number of members.
    `bound` takes their span. If the reduction `takes` an argument, both get that first. With
    `of_truths`, it equals that other reduction of the members' truth values.
    """

    function: Callable[..., Values]
    takes: Literal["share", "names"] | None = None
    of_truths: "Reduction | None" = None

    def __call__(self, values: Values, width: int, argument: Argument = None) -> Values:
        return self.function(*[argument] * bool(self.takes), values, width)


def _halving(operation: Operation, values: Values, width: int) -> Values:
    """Combine each row's members by an associative operation, half of them at a time."""
    rows, rest = len(values) // width, []
    while width > 1:
        width, odd = divmod(width, 2)
        half = width * rows
        if odd:
            rest.append(values[2 * half :])
        values = operation(values[:half], values[half : 2 * half])
    return reduce(operation, rest, values)


def _sum(values: Values, width: int) -> Values:
    """Return the sum of each row's members, with booleans counted as numbers."""
    return _halving(BINARY["+"], UNARY["+"](values), width)


def _count(values: Values, width: int) -> Array:
    """Return the number of true members in each row."""
    return np.asarray(truth(values).reshape(width, -1).sum(axis=0))


def _divided(values: Values, count: int) -> Values:
    """Return the values divided by `count`, exactly if they are exact."""
    return BINARY["/"](values, np.full(len(values), count))


def _mean(values: Values, width: int) -> Values:
    return _divided(_sum(values, width), width)


def _ranked(values: Values, width: int, first: int, last: int) -> Values:
    """Return each row's members of the ranks `first` to `last`, counted from the least as 0."""
    values, rows = UNARY["+"](values), len(values) // width
    order = np.argsort(flatten(values).reshape(width, rows), axis=0)
    return values[(order[first : last + 1] * rows + np.arange(rows)).ravel()]


def _median(values: Values, width: int) -> Values:
    """Return each row's middle member, or the mean of the two middle ones."""
    middle = _ranked(values, width, (width - 1) // 2, width // 2)
    return middle if width % 2 else _mean(middle, 2)


def _quantile(share: Fraction, values: Values, width: int) -> Values:
    """Return NumPy's default quantile, which interpolates linearly between two sorted members."""
    rank, weight = divmod(share * (width - 1), 1)
    pair = _ranked(values, width, rank, rank + bool(weight))
    if not weight:
        return pair
    tops = integers([weight.denominator - weight.numerator, weight.numerator])
    weights = Ratio(tops.repeat(len(pair) // 2), integers([weight.denominator]))
    return _sum(BINARY["*"](pair, weights), 2)


def _for_each_member(values: Values, width: int) -> Values:
    """Repeat the values, one per row, for each of the `width` members of a group."""
    return values[np.tile(np.arange(len(values)), width)]


def _deviation(values: Values, width: int) -> Values:
    """Return the population standard deviation. The variance is exact if the members are."""
    values = FUNCTIONS["float"](UNARY["+"](values))
    distances = BINARY["-"](values, _for_each_member(_mean(values, width), width))
    return FUNCTIONS["sqrt"](_mean(BINARY["*"](distances, distances), width))


def _winner(extreme: Reduction, names: tuple[str, ...], values: Values, width: int) -> Values:
    """Return the name of the first member that equals `extreme` of all members."""
    values = UNARY["+"](values)
    wins = truth(BINARY["=="](values, _for_each_member(extreme(values, width), width)))
    return np.asarray(np.array(names, dtype=object)[wins.reshape(width, -1).argmax(axis=0)])


def _naming(name: str, extreme: Reduction) -> Reduction:
    """Return the `Reduction` that gives the name of the member at which `extreme` is reached."""
    bound = partial(statistics.winner, extreme.name == "max")
    return Reduction(
        name, partial(_winner, extreme), "names", bound=bound, traits=Trait.SELECTS | Trait.RANKS
    )


def _extreme(name: str) -> Reduction:
    """Return the `Reduction` for `min` or `max` of a group, which acts like the function of that
    name.
    """
    entry = FUNCTIONS[name]
    return Reduction(name, partial(_halving, entry), bound=entry.bound, traits=entry.traits)


def _of_truths(name: str, function: Callable[..., Values], like: Reduction) -> Reduction:
    """Return a `Reduction` that applies the reduction `like` to the members' truth values."""
    return Reduction(name, function, of_truths=like, bound=like.bound, traits=Trait.KEEPS_WHOLE)


_SUM = Reduction("sum", _sum, bound=groups.total, traits=Trait.ADDS_MEMBERS | Trait.KEEPS_WHOLE)
_MIN, _MAX = _extreme("min"), _extreme("max")
REDUCTIONS = {
    entry.name: entry
    for entry in (
        _SUM,
        Reduction("mean", _mean, bound=groups.mean, traits=Trait.ADDS_MEMBERS),
        Reduction("median", _median, bound=groups.median, traits=Trait.QUANTILE),
        _MIN,
        _MAX,
        _of_truths("count", _count, _SUM),
        _of_truths("any", lambda values, width: _count(values, width) > 0, _MAX),
        _of_truths("all", lambda values, width: _count(values, width) == width, _MIN),
        Reduction("std", _deviation, bound=statistics.deviation, traits=Trait.RMS),
        Reduction("quantile", _quantile, "share", bound=groups.quantile, traits=Trait.QUANTILE),
        _naming("argmax", _MAX),
        _naming("argmin", _MIN),
    )
}
