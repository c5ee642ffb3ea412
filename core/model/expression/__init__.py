"""The expression language of problem files. It has Python's meaning, but never runs code."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import InputError
from ewcg.model.expression.parser import Groups, parse
from ewcg.solvers.formula.expression.nodes import Columns, Node
from ewcg.solvers.formula.expression.operations import NoValue
from ewcg.solvers.formula.expression.values import (
    Values,
    as_written,
    flatten,
    merge,
    without_ratios,
)

__all__ = ["Expression", "Groups", "Undefined", "evaluate_rows"]

# The cells that are evaluated together, which limits the memory for intermediate results.
_BLOCK = 1 << 16
Reader = Callable[[slice, tuple[str, ...]], Values]


class Undefined(InputError):
    """An expression is undefined in some cell. `position` is the number of the first such cell."""

    def __init__(self, reason: str, position: int = 0) -> None:
        super().__init__(reason)
        self.position = position


class Expression:
    """A formula over named columns and groups of them. Text that is not one raises `InputError`."""

    def __init__(self, text: str, names: Sequence[str], groups: Groups | None = None) -> None:
        self.text = text
        self.root = parse(text, names, groups or {})

    def evaluate(self, columns: Mapping[str, NDArray[Any]], length: int) -> NDArray[Any]:
        """Return the value in each of `length` cells, or raise `Undefined`.

        Columns are bool, int64, float64 (read as decimals) or, for text, objects. So is the
        result. Whole numbers among floats become floats if that rounds none; any other mixture
        comes as objects.
        """

        def read(at: slice, names: tuple[str, ...]) -> Values:
            return as_written(np.concatenate([columns[name][at] for name in names]))

        return evaluate_rows(self.root, read, length)


def evaluate_rows(root: Node, read: Reader, length: int) -> NDArray[Any]:
    """Return a tree's value on each of `length` rows, or raise `Undefined`.

    `read` takes a slice of rows and some sources' names, and returns those sources' values there,
    one source after another.
    """
    if not length:
        return np.zeros(0, dtype=np.bool_)
    step = max(_BLOCK // root.widest, 1)
    blocks = [slice(start, min(start + step, length)) for start in range(0, length, step)]
    return flatten(merge(length, ((at, without_ratios(_block(root, read, at))) for at in blocks)))


def _block(root: Node, read: Reader, at: slice) -> Values:
    """Evaluate the tree `root` on the slice of rows `at`, whose columns `read` supplies.

    Raise `Undefined` for the first row that has no value.
    """
    rows = at.stop - at.start
    try:
        return root.evaluate(Columns(cache(partial(read, at)), rows), np.arange(rows))
    except NoValue as error:
        if rows == 1:
            raise Undefined(str(error), at.start) from None
    # Rows are independent, so halving finds the first that fails, and its own reason.
    middle = (at.start + at.stop) // 2
    _block(root, read, slice(at.start, middle))
    _block(root, read, slice(middle, at.stop))
    raise AssertionError("a block failed, but neither of its halves")
