"""The expression language of problem files: Python's meaning, on arrays, without running code."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import InputError
from ewcg.model.expression.operations import NoValue
from ewcg.model.expression.parser import parse
from ewcg.model.expression.values import Values, flatten, merge

_BLOCK = 1 << 16  # Cells at a time: this bounds the memory that intermediate results take.


class Undefined(InputError):
    """An expression has no value in some cell. `position` is the first such cell."""

    def __init__(self, reason: str, position: int = 0) -> None:
        super().__init__(reason)
        self.position = position


class Expression:
    """A formula over named columns. Text that is not one raises `InputError`."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text = text
        self._root = parse(text, names)

    def evaluate(self, columns: Mapping[str, NDArray[Any]], length: int) -> NDArray[Any]:
        """Return the value in each of `length` cells, or raise `Undefined`.

        Columns are bool, int64, float64 or, for text, objects. So is the result. Whole numbers
        among floats become floats if that rounds none; any other mixture comes as objects.
        """
        if not length:
            return np.zeros(0, dtype=np.bool_)
        blocks = [slice(start, min(start + _BLOCK, length)) for start in range(0, length, _BLOCK)]
        return flatten(merge(length, ((at, self._block(columns, at)) for at in blocks)))

    def _block(self, columns: Mapping[str, NDArray[Any]], at: slice) -> Values:
        try:
            return self._root.evaluate(columns, np.arange(at.start, at.stop))
        except NoValue as error:
            if at.stop - at.start == 1:
                raise Undefined(str(error), at.start) from None
        # Cells are independent, so halving finds the first that fails, and its own reason.
        middle = (at.start + at.stop) // 2
        self._block(columns, slice(at.start, middle))
        self._block(columns, slice(middle, at.stop))
        raise AssertionError("a block failed, but neither of its halves")
