"""Arrays whose cells need not share a type, as those of `x if c else 0.5` do not."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import BoolArray, IntArray

Array = NDArray[Any]
DTYPES: dict[type, type] = {bool: np.bool_, int: np.int64, float: np.float64, str: object}
EXACT = 2**53  # Floats hold every whole number up to here.
_INT, _FLOAT = np.dtype(np.int64).num, np.dtype(np.float64).num


@dataclass(frozen=True, eq=False)
class Mixed:
    """Cell i holds `arrays[kinds[i]][i]`. A kind is the number of a dtype."""

    kinds: NDArray[np.int8]
    arrays: dict[int, Array]

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, cells: IntArray | slice) -> "Mixed":
        return Mixed(self.kinds[cells], {kind: a[cells] for kind, a in self.arrays.items()})


Values = Array | Mixed
Piece = tuple[IntArray | slice, Values]


def merge(length: int, pieces: Iterable[Piece]) -> Values:
    """Return `length` cells put together from (cells, values) pieces. Later pieces win."""
    kinds = np.zeros(length, dtype=np.int8)
    arrays: dict[int, Array] = {}
    for cells, values in pieces:
        if isinstance(values, Mixed):
            kinds[cells], parts = values.kinds, values.arrays
        else:
            kinds[cells], parts = values.dtype.num, {values.dtype.num: values}
        for kind, part in parts.items():
            if kind not in arrays:
                arrays[kind] = np.zeros(length, dtype=part.dtype)
            arrays[kind][cells] = part
    present = {kind: array for kind, array in arrays.items() if (kinds == kind).any()}
    return Mixed(kinds, present) if len(present) > 1 else present.popitem()[1]


def where(condition: BoolArray, yes: Array, no: Array) -> Values:
    """Like `np.where`, but each cell keeps its type."""
    if yes.dtype == no.dtype:
        return np.where(condition, yes, no)
    cells = np.flatnonzero(condition)
    return merge(len(condition), [(slice(None), no), (cells, yes[cells])])


def by_type(function: Callable[[Sequence[Array]], Values], operands: Sequence[Values]) -> Values:
    """Call `function` on each group of cells in which every operand has one type."""
    for i, operand in enumerate(operands):
        if isinstance(operand, Mixed):
            pieces: list[Piece] = []
            for kind, array in operand.arrays.items():
                cells = np.flatnonzero(operand.kinds == kind)
                if len(cells):
                    group = [each[cells] for each in (*operands[:i], array, *operands[i + 1 :])]
                    pieces.append((cells, by_type(function, group)))
            return merge(len(operand), pieces)
    return function([operand for operand in operands if not isinstance(operand, Mixed)])


def truth(values: Values) -> BoolArray:
    """Return `bool` of each cell."""
    return flatten(by_type(lambda group: group[0].astype(np.bool_, copy=False), [values]))


def flatten(values: Values) -> Array:
    """Return one array: floats if they hold every cell exactly, and otherwise objects."""
    if not isinstance(values, Mixed):
        return values
    dtype: type = object
    if values.arrays.keys() == {_INT, _FLOAT}:
        whole = values.arrays[_INT][values.kinds == _INT]
        if all(float(n) == n for n in whole[(whole > EXACT) | (whole < -EXACT)].tolist()):
            dtype = np.float64
    flat: Array = np.empty(len(values), dtype=dtype)
    for kind, array in values.arrays.items():
        cells = values.kinds == kind
        flat[cells] = array[cells]
    return flat
