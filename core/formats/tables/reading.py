"""Open any kind of table, and read its columns as indices."""

import os
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import InputError
from ewcg.formats.tables.arrays import open_arrays
from ewcg.formats.tables.binary import opener_for
from ewcg.formats.tables.convert import Declared, Observed
from ewcg.formats.tables.delimited import open_delimited
from ewcg.formats.tables.form import TableFormat
from ewcg.formats.tables.header import header_names
from ewcg.formats.tables.table import Batch, Table, Wanted
from ewcg.formats.text import PathLike, file_name, open_blocks, text_blocks
from ewcg.model.alphabet import Alphabet, BadReading
from ewcg.solvers.arrays import IntArray

_IN_MEMORY = "the data"


def column_names(data: Any, form: TableFormat | None = None) -> list[str]:
    """Return the names of a table's columns, in order."""
    with _open(data, Wanted((), False, False), form or TableFormat()) as table:
        return header_names(table.header)


def read_indices(
    data: Any,
    alphabets: Sequence[Alphabet],
    form: TableFormat | None = None,
    *,
    any_missing: bool = False,
) -> Iterator[list[IntArray]]:
    """Yield batches of rows: for each alphabet, the indices of the column that has its name.

    `data` is a path, "-", a mapping of names to sequences, a data frame or an array.

    Pass `any_missing` if any source of the problem may be missing, even one that is not read here.
    It decides whether a row of empty cells counts, and all readers of a file must agree on that.
    """
    form = form or TableFormat()
    missing = [alphabet.missing for alphabet in alphabets]
    names = [alphabet.name for alphabet in alphabets]
    with _open(data, Wanted(names, all(missing), any_missing or any(missing)), form) as table:
        converters = [Declared(alphabet, table, form) for alphabet in alphabets]
        row = 0
        for batch in table.batches:
            yield _convert(table, batch, row, converters)
            row += batch.size


def read_observed(
    data: Any,
    alphabets: Mapping[str, Alphabet | None],
    missing: Collection[str],
    form: TableFormat | None = None,
) -> tuple[list[Alphabet], list[IntArray]]:
    """Read a whole table, and return the alphabets and each one's column of indices.

    Where the alphabet is None, it becomes the sorted distinct values of the column, and may be
    missing if `missing` names it.
    """
    form = form or TableFormat()
    may = [name in missing if a is None else a.missing for name, a in alphabets.items()]
    with _open(data, Wanted(list(alphabets), all(may), any(may)), form) as table:
        converters = [
            Observed(name, name in missing, table, form) if a is None else Declared(a, table, form)
            for name, a in alphabets.items()
        ]
        parts: list[list[IntArray]] = [[np.empty(0, dtype=np.int32)] for _ in converters]
        rows = 0
        for batch in table.batches:
            check_limit("rows", rows + batch.size, f"the number of rows read from {table.name}")
            for part, indices in zip(parts, _convert(table, batch, rows, converters), strict=True):
                part.append(indices)
            rows += batch.size
    found, columns = [], []
    for converter, part in zip(converters, parts, strict=True):
        column = np.concatenate(part)
        part.clear()
        if isinstance(converter, Observed):
            alphabet, translation = converter.finish()
            column = translation[column]
        else:
            alphabet = converter.alphabet
        found.append(alphabet)
        columns.append(column)
    return found, columns


def row_error(
    data: Any,
    form: TableFormat | None,
    names: Sequence[str],
    row: int,
    reason: str,
    *,
    any_missing: bool = False,
) -> InputError:
    """Return the error about a data row, counted from 0. A file is read again to find its line."""
    if not isinstance(data, str | os.PathLike):
        return InputError(f"{_IN_MEMORY}, row {row + 1}: {reason}")
    if _is_file(data):
        # Any empty line of a single column that came before this row was a row itself.
        wanted = Wanted(names, all_missing=True, any_missing=any_missing)
        with suppress(InputError), _open(data, wanted, form or TableFormat()) as table:
            start = 0
            for batch in table.batches:
                if row < start + batch.size:
                    return table.error(reason, row, batch.line(row - start))
                start += batch.size
    return InputError(f"{file_name(data)}, row {row + 1}: {reason}")


def _convert(
    table: Table, batch: Batch, start: int, converters: Sequence[Declared | Observed]
) -> list[IntArray]:
    indices, errors = [], []
    for converter, column in zip(converters, batch.columns, strict=True):
        try:
            if isinstance(converter, Observed):
                indices.append(converter.collect(column, start, batch))
            else:
                indices.append(converter.indices(column))
        except BadReading as error:
            errors.append(error)
    if errors:
        first = min(errors, key=lambda error: error.position)
        raise table.error(str(first), start + first.position, batch.line(first.position))
    return indices


def _is_file(path: PathLike) -> bool:
    return os.fspath(path) != "-" and Path(path).is_file()


@contextmanager
def _open(data: Any, wanted: Wanted, form: TableFormat) -> Iterator[Table]:
    if not isinstance(data, str | os.PathLike):
        yield open_arrays(_IN_MEMORY, data, wanted.names)
        return
    name = file_name(data)
    with ExitStack() as stack:
        blocks = stack.enter_context(open_blocks(data))
        head = next(blocks, b"")
        blocks = chain([head], blocks)
        opener = opener_for(head)
        if opener is None:
            yield open_delimited(name, text_blocks(blocks, name, form.encoding), wanted, form)
        else:
            path = Path(data) if _starts_with(data, head[:4]) else _spool(name, blocks, stack)
            yield opener(name, path, wanted, form, stack)


def _starts_with(path: PathLike, magic: bytes) -> bool:
    """Tell whether a library can open the path as it is: not a pipe, and not inside gzip."""
    if not _is_file(path):
        return False
    with Path(path).open("rb") as stream:
        return stream.read(len(magic)) == magic


def _spool(name: str, blocks: Iterator[bytes], stack: ExitStack) -> Path:
    """Copy a stream to a temporary file, because the binary formats need to seek."""
    try:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        path = Path(folder, "table")
        with path.open("wb") as copy:
            copy.writelines(blocks)
    except OSError as error:
        raise InputError(f"cannot make a temporary copy of {name}: {error}") from error
    return path
