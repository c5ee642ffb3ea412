"""Tables that are already in memory: mappings, data frames, arrays and lists."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import InputError
from ewcg.formats.tables.header import find_columns
from ewcg.formats.tables.table import BATCH_ROWS, ArrayColumn, Batch, Table


def open_arrays(name: str, data: Any, names: Sequence[str]) -> Table:
    """Open columns that are found by name or, in a plain array, by position."""
    keys = _column_names(data)
    if keys is None and not names:
        raise InputError(f"{name}: a plain array has no column names. Give columns with names")
    if keys is None:
        columns = _by_position(name, as_array(data), names)
    else:
        found = find_columns(name, [str(key) for key in keys], names)
        columns = [as_array(data[keys[position]]) for position in found]
    for source, column in zip(names, columns, strict=True):
        if column.ndim != 1:
            raise InputError(f"{name}: the column {source} must be a flat sequence of readings")
        if len(column) != len(columns[0]):
            raise InputError(
                f"{name}: {names[0]} has {len(columns[0])} readings, but {source} has "
                f"{len(column)}. Mark missing readings with None, so that the rows stay aligned"
            )
    return Table(name, _batches(columns), [str(key) for key in keys or ()], typed=True)


def as_array(cells: Any) -> NDArray[Any]:
    """Return the cells as an array, without turning numbers into text or integers into floats."""
    if isinstance(cells, np.ndarray):
        return cells if isinstance(cells, np.ma.MaskedArray) else np.asarray(cells)
    if hasattr(cells, "to_pylist"):  # Arrow
        exact = np.asarray(cells) if not cells.null_count or "float" in str(cells.type) else None
        return as_array(cells.to_pylist()) if exact is None else exact
    if isinstance(getattr(cells, "dtype", None), np.dtype):
        return np.asarray(cells)
    if hasattr(cells, "to_list"):  # A series of a type that NumPy lacks.
        cells = cells.to_list()
    try:
        return np.array(list(cells) if isinstance(cells, Iterator) else cells, dtype=object)
    except ValueError as error:
        raise InputError(f"the data are not a table: {error}") from error


def _column_names(data: Any) -> list[Any] | None:
    if isinstance(data, Mapping):
        return list(data)
    if isinstance(data, np.ndarray):
        return list(data.dtype.names) if data.dtype.names else None
    for attribute in ("column_names", "columns"):
        if hasattr(type(data), attribute) or attribute in getattr(data, "__dict__", ()):
            return list(getattr(data, attribute))
    return None


def _by_position(name: str, array: NDArray[Any], names: Sequence[str]) -> list[NDArray[Any]]:
    if array.ndim == 1 and (len(names) == 1 or not len(array)):
        return [array] * len(names)
    if array.ndim == 2 and array.shape[1] == len(names):
        return list(array.T)
    raise InputError(
        f"{name}: an array of shape {array.shape} does not say which column is which. Give "
        f"exactly the columns {', '.join(names)} in that order, or columns with names"
    )


def _batches(columns: list[NDArray[Any]]) -> Iterator[Batch]:
    for start in range(0, len(columns[0]), BATCH_ROWS):
        parts = [column[start : start + BATCH_ROWS] for column in columns]
        yield Batch([ArrayColumn(part) for part in parts], len(parts[0]))
