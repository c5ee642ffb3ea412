"""Arrays of values whose cells may have different types, such as those of `x if c else 0.5`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.formula.expression.ratios import EXACT, Array, Ratio, decimals, joined

Plain = Array | Ratio
DTYPES: dict[type, type] = {bool: np.bool_, int: np.int64, float: np.float64, str: object}
_INT, _FLOAT = np.dtype(np.int64).num, np.dtype(np.float64).num


@dataclass(frozen=True, eq=False)
class Mixed:
    """Cells of several types: cell i holds `arrays[kinds[i]][i]`. A kind is a dtype's number."""

    kinds: NDArray[np.int8]
    arrays: dict[int, Plain]

    def __len__(self) -> int:
        return len(self.kinds)

    def __getitem__(self, cells: IntArray | slice) -> "Mixed":
        return Mixed(self.kinds[cells], {kind: a[cells] for kind, a in self.arrays.items()})


Values = Plain | Mixed
Piece = tuple[IntArray | slice, Values]


def merge(length: int, pieces: Iterable[Piece]) -> Values:
    """Return `length` cells put together from (cells, values) pieces. A later piece overwrites."""
    kinds = np.zeros(length, dtype=np.int8)
    arrays: dict[int, Array] = {}
    ratios: list[tuple[IntArray | slice, Ratio]] = []
    for cells, values in pieces:
        if isinstance(values, Mixed):
            kinds[cells], parts = values.kinds, values.arrays
        else:
            kinds[cells], parts = values.dtype.num, {values.dtype.num: values}
        for kind, part in parts.items():
            if isinstance(part, Ratio):
                ratios.append((cells, part))
                continue
            if kind not in arrays:
                arrays[kind] = np.zeros(length, dtype=part.dtype)
            arrays[kind][cells] = part
    every: dict[int, Plain] = {Ratio.dtype.num: joined(length, ratios)} if ratios else {}
    present = {kind: array for kind, array in (every | arrays).items() if (kinds == kind).any()}
    return Mixed(kinds, present) if len(present) > 1 else present.popitem()[1]


def where(condition: BoolArray, yes: Plain, no: Plain) -> Values:
    """Return `yes` where the condition holds and `no` elsewhere, with each cell keeping its
    type.
    """
    if isinstance(yes, Ratio) and isinstance(no, Ratio):
        if len(yes.bottom) == len(no.bottom) == 1 and yes.bottom[0] == no.bottom[0]:
            return Ratio(np.where(condition, yes.top, no.top), yes.bottom)
    elif yes.dtype == no.dtype:
        return np.where(condition, floated(yes), floated(no))
    cells = np.flatnonzero(condition)
    return merge(len(condition), [(slice(None), no), (cells, yes[cells])])


def by_type(function: Callable[[Sequence[Plain]], Values], operands: Sequence[Values]) -> Values:
    """Return `function` of the operands, called once for each combination of types that occurs."""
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
    """Return the truth value of each cell, as Python's `bool` would give it."""
    if isinstance(values, Mixed):
        return flatten(by_type(lambda group: truth(group[0]), [values]))
    return (values.top if isinstance(values, Ratio) else values).astype(np.bool_, copy=False)


def as_written(array: Array) -> Plain:
    """Return an array of floats as the exact fractions of their decimals, and any other array as it
    is.
    """
    return decimals(array) if array.dtype.kind == "f" else array


def floated(values: Plain) -> Array:
    """Return exact fractions as the nearest floats, and any other array as it is."""
    return values.floats() if isinstance(values, Ratio) else values


def first_fraction(values: Values) -> Fraction | None:
    """Return the number in a single cell as a fraction, or None if the cell holds text."""
    if isinstance(values, Ratio):
        return Fraction(int(values.top[0]), int(values.bottom[0]))
    value = flatten(values).item(0)
    return None if isinstance(value, str) else Fraction(repr(value + 0))


def without_ratios(values: Values) -> Values:
    """Return the values with each fraction replaced by the nearest float."""
    return by_type(lambda group: floated(group[0]), [values])


def flatten(values: Values) -> Array:
    """Return the values as one NumPy array, with fractions as the nearest floats.

    Whole numbers among floats become floats if that rounds none. Any other mixture becomes objects.
    """
    if isinstance(values, Mixed) and Ratio.dtype.num in values.arrays:
        values = without_ratios(values)
    if not isinstance(values, Mixed):
        return floated(values)
    dtype: type = object
    if values.arrays.keys() == {_INT, _FLOAT}:
        whole = floated(values.arrays[_INT])[values.kinds == _INT]
        if all(float(n) == n for n in whole[(whole > EXACT) | (whole < -EXACT)].tolist()):
            dtype = np.float64
    flat: Array = np.empty(len(values), dtype=dtype)
    for kind, array in values.arrays.items():
        cells = values.kinds == kind
        flat[cells] = floated(array)[cells]
    return flat
