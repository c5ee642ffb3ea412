"""Read tables that are already in memory: mappings, data frames, arrays and lists."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import InputError
from ewcg.formats.tables.table import BATCH_ROWS, ArrayColumn, CellBatch, Table


def open_arrays(name: str, data: Any, names: Sequence[str]) -> Table:
    """Return data in memory as a table. In an array with no names, the columns are `names`."""
    index = getattr(data, "index", None)
    dated = getattr(getattr(index, "dtype", None), "kind", "") == "M"
    keys, sources = _column_names(data), set(names)
    if keys is None:
        if not names:
            raise InputError(f"{name}: a plain array has no column names. Give columns with names")
        data, keys = _by_position(name, as_array(data), names), list(range(len(names)))
    else:
        names = [str(key) for key in keys]
    # The index of a data frame or a series is one more column, if it holds times.
    dated = dated and (label := str(getattr(index, "name", None) or "time")) not in names
    header = [*names, label] if dated else names

    def read(positions: list[int]) -> Iterator[CellBatch]:
        """Yield the columns at these positions in batches. Their lengths must agree."""
        columns = [
            as_column(data[keys[k]] if k < len(keys) else index, header[k] not in sources)
            for k in positions
        ]
        first, size = header[positions[0]], columns[0].cells.size
        for k, column in zip(positions, columns, strict=True):
            if column.cells.ndim != 1:
                raise InputError(
                    f"{name}: the column {header[k]} must be a flat sequence of readings"
                )
            if len(column.cells) != size:
                raise InputError(
                    f"{name}: {first} has {size} readings, but {header[k]} has {len(column.cells)}"
                    ". Mark missing readings with None, so that the rows stay aligned"
                )
        for start in range(0, size, BATCH_ROWS):
            rows = slice(start, start + BATCH_ROWS)
            yield CellBatch(
                [column.take(rows) for column in columns], min(BATCH_ROWS, size - start)
            )

    return Table(name, header, read, typed=True)


def as_column(cells: Any, as_time: bool) -> ArrayColumn:
    """Wrap a NumPy, pandas or Arrow column. With `as_time`, times with a zone are put in UTC."""
    if as_time and getattr(getattr(cells, "dtype", None), "tz", None):  # pandas
        return ArrayColumn(np.asarray(getattr(cells, "dt", cells).tz_convert(None)), utc=True)
    if as_time and getattr(getattr(cells, "type", None), "tz", None):  # Arrow
        return ArrayColumn(np.asarray(cells), utc=True)
    return ArrayColumn(as_array(cells))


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
    """Return the column names of a mapping, structured array or data frame, or else None."""
    if isinstance(data, Mapping):
        return list(data)
    if isinstance(data, np.ndarray):
        return list(data.dtype.names) if data.dtype.names else None
    for attribute in ("column_names", "columns"):
        if hasattr(type(data), attribute) or attribute in getattr(data, "__dict__", ()):
            return list(getattr(data, attribute))
    return None


def _by_position(name: str, array: NDArray[Any], names: Sequence[str]) -> list[NDArray[Any]]:
    """Split an array without column names into one column for each of the `names`."""
    if array.ndim == 1 and (len(names) == 1 or not len(array)):
        return [array] * len(names)
    if array.ndim == 2 and array.shape[1] == len(names):
        return list(array.T)
    raise InputError(
        f"{name}: an array of shape {array.shape} does not say which column is which. Give "
        f"exactly the columns {', '.join(names)} in that order, or columns with names"
    )
