"""Computing f on listed cells, whether it is an expression, a callable or a nested list."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import InputError
from ewcg.model.alphabet import Alphabet
from ewcg.model.expression import Groups, Undefined
from ewcg.model.formula import Formula
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.grouping import RowIndex

_CHUNK = 1 << 20


def cell_name(alphabets: Sequence[Alphabet], cell: Sequence[Any]) -> str:
    """Return a combination of readings, given as value indices, as text such as "X = 1, Y = 2"."""
    return ", ".join(f"{a.name} = {a.label(i)!r}" for a, i in zip(alphabets, cell, strict=True))


def evaluate(
    function: object,
    alphabets: Sequence[Alphabet],
    columns: Sequence[IntArray],
    what: str,
    groups: Groups | None = None,
) -> NDArray[Any]:
    """Return the value at each cell of an expression, a callable or a nested list.

    `columns[k]` has the cells' value indices of source k. If there is no value at some cell, this
    raises an `InputError` that calls the function `what`.
    """
    try:
        if isinstance(function, str):
            return Formula(function, alphabets, groups).listed(columns)
        if callable(function):
            parts = list(_by_callable(function, alphabets, columns))
        else:
            table = nested_table(function, alphabets, what)
            parts = [_plain(table[tuple(columns)].tolist(), 0)]
    except Undefined as error:
        cell = cell_name(alphabets, [column[error.position] for column in columns])
        raise InputError(
            f"{what} is undefined at {cell}: {error}. Change it, or leave that cell out of the "
            "alphabets or the support"
        ) from error
    if len({part.dtype for part in parts}) > 1:
        parts = [part.astype(object) for part in parts]
    return np.concatenate(parts)


def number_outcomes(results: NDArray[Any]) -> tuple[NDArray[Any], IntArray]:
    """Return the distinct results, and each result's position among them."""
    if results.dtype == object:
        # True and 1 are equal to Python, but are written differently.
        number: dict[tuple[bool, object], int] = {}
        ids = [number.setdefault((type(r) is bool, r), len(number)) for r in results.tolist()]
        return np.array([r for _, r in number], dtype=object), np.array(ids, dtype=np.int32)
    if results.dtype.kind == "f":
        values = np.unique(results + 0.0)  # Adding 0.0 turns -0.0 into 0.0.
    elif int(results.max()) - int(results.min()) < 2**62:
        index = RowIndex([results.astype(np.int64, copy=False) - int(results.min())], len(results))
        return results[index.representatives()], index.ids
    else:
        values = np.unique(results)
    return values, np.searchsorted(values, results).astype(np.int32)


def nested_table(table: object, alphabets: Sequence[Alphabet], what: str) -> NDArray[Any]:
    """Return a nested list as an array with an axis for each source.

    Raises an `InputError` that says where the list has the wrong length or depth.
    """
    shape = tuple(len(alphabet.values) for alphabet in alphabets)
    if hasattr(table, "__array__"):
        array = np.asarray(table)
        if array.shape != shape:
            raise InputError(f"{what} has shape {array.shape}, but the sources need {shape}")
        return array

    def check(part: object, depth: int, where: str) -> None:
        """Raise `InputError` unless `part` is a list of the right shape for the sources from
        `depth` on.
        """
        need = f"one entry for each of the {shape[depth]} values of {alphabets[depth].name}"
        if not isinstance(part, list | tuple | np.ndarray):
            raise InputError(f"{where} must be a list with {need}, not {part!r}")
        if len(part) != shape[depth]:
            raise InputError(f"{where} is ragged: it has {len(part)} entries, but needs {need}")
        if depth + 1 < len(shape):
            for i, item in enumerate(part):
                check(item, depth + 1, f"{where}[{i}]")
        elif {list, tuple, dict, np.ndarray} & set(map(type, part)):
            raise InputError(f"{where} is nested deeper than the {len(shape)} sources")

    check(table, 0, what)
    return np.array(table, dtype=object)


def _by_callable(
    function: Callable[..., Any], alphabets: Sequence[Alphabet], columns: Sequence[IntArray]
) -> Iterator[NDArray[Any]]:
    """Yield a callable's results on the cells, a chunk at a time, or raise `Undefined`."""
    # Call it with Python's own numbers, because NumPy's integers overflow without an error.
    for start in range(0, len(columns[0]), _CHUNK):
        part = [column[start : start + _CHUNK] for column in columns]
        values = [a.at(indices).tolist() for a, indices in zip(alphabets, part, strict=True)]
        results: list[Any] = []
        try:
            with np.errstate(all="ignore"):  # A result that is not finite is refused below.
                for cell in zip(*values, strict=True):
                    try:
                        results.append(function(*cell))
                    except AttributeError:  # It was written for NumPy, with .astype or the like.
                        results.append(function(*(np.array(value)[()] for value in cell)))
        except Exception as error:
            raise Undefined(f"{type(error).__name__}: {error}", start + len(results)) from error
        yield _plain(results, start)


def _plain(results: list[Any], start: int) -> NDArray[Any]:
    """Return results as an array, or raise `Undefined` for one that is not a valid value of f.

    `start` is the number of the first result's cell.
    """
    kinds = set(map(type, results))
    if not kinds <= {bool, int, float, str}:
        results = [r.item() if getattr(r, "shape", None) == () else r for r in results]
        kinds = set(map(type, results))
    if not kinds <= {bool, str}:
        for i, result in enumerate(results):
            if type(result) not in (bool, int, float, str):
                raise Undefined(f"{result!r} is not a number, a boolean or text", start + i)
            if type(result) is int and not -(2**63) <= result < 2**63:
                raise Undefined("the result overflows 64 bits", start + i)
            if type(result) is float and result - result != 0:
                raise Undefined(f"the result is {result}", start + i)
    return np.array(results, dtype=kinds.pop() if len(kinds) == 1 and str not in kinds else object)
