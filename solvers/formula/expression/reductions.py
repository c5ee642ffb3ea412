"""The functions that reduce a group. Each takes its members' values, one member after another."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from ewcg.solvers.formula.expression.operations import BINARY, FUNCTIONS, UNARY, Operation
from ewcg.solvers.formula.expression.ratios import Array
from ewcg.solvers.formula.expression.values import Values, flatten, truth


def _halving(operation: Operation, values: Values, width: int) -> Values:
    rows, rest = len(values) // width, []
    while width > 1:
        width, odd = divmod(width, 2)
        half = width * rows
        if odd:
            rest.append(values[2 * half :])
        values = operation(values[:half], values[half : 2 * half])
    return reduce(operation, rest, values)


def _sum(values: Values, width: int) -> Values:
    return _halving(BINARY["+"], UNARY["+"](values), width)


def _count(values: Values, width: int) -> Array:
    return np.asarray(truth(values).reshape(width, -1).sum(axis=0))


def _divided(values: Values, count: int) -> Values:
    return BINARY["/"](values, np.full(len(values), count))


def _median(values: Values, width: int) -> Values:
    values, rows = UNARY["+"](values), len(values) // width
    order = np.argsort(flatten(values).reshape(width, rows), axis=0)
    middle = order[(width - 1) // 2 : width // 2 + 1] * rows + np.arange(rows)
    return values[middle[0]] if width % 2 else _divided(_sum(values[middle.ravel()], 2), 2)


REDUCTIONS: dict[str, Callable[[Values, int], Values]] = {
    "sum": _sum,
    "mean": lambda values, width: _divided(_sum(values, width), width),
    "median": _median,
    "min": partial(_halving, FUNCTIONS["min"]),
    "max": partial(_halving, FUNCTIONS["max"]),
    "count": _count,
    "any": lambda values, width: _count(values, width) > 0,
    "all": lambda values, width: _count(values, width) == width,
}
