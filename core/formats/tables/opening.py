"""Open a table of any format, which is detected from its content."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from ewcg.errors import InputError
from ewcg.formats.ahead import read_ahead
from ewcg.formats.tables.arrays import open_arrays
from ewcg.formats.tables.binary import opener_for
from ewcg.formats.tables.delimited import open_delimited
from ewcg.formats.tables.form import TableFormat
from ewcg.formats.tables.json_rows import is_json, open_json
from ewcg.formats.tables.table import CellBatch, Table, Wanted
from ewcg.formats.text import PathLike, file_name, open_blocks, text_blocks

IN_MEMORY = "the data"


def is_file(path: PathLike) -> bool:
    """Tell whether the path is a regular file, and so not a pipe or standard input."""
    return os.fspath(path) != "-" and Path(path).is_file()


def to_read_again(data: Any) -> Any:
    """Return what opens the same table later, or None if it can be read only once."""
    if isinstance(data, str | os.PathLike):
        return Path(data).absolute() if is_file(data) else None
    parts = data.values() if isinstance(data, Mapping) else [data]
    return None if any(isinstance(part, Iterator) for part in parts) else data


@contextmanager
def open_table(
    data: Any, wanted: Wanted, form: TableFormat, ahead: bool = False
) -> Iterator[Table]:
    """Open a file or data in memory. With `ahead`, another thread reads a text file in advance."""
    if not isinstance(data, str | os.PathLike):
        yield open_arrays(IN_MEMORY, data, wanted.names)
        return
    name = file_name(data)
    with ExitStack() as stack:
        blocks = stack.enter_context(open_blocks(data))
        head = next(blocks, b"")
        blocks = chain([head], blocks)
        opener = opener_for(head)
        if opener is None:
            table = _open_text(name, text_blocks(blocks, name, form.encoding), wanted, form)

            def read(columns: list[int]) -> Iterator[CellBatch]:
                return stack.enter_context(closing(read_ahead(table.read(columns))))

            yield replace(table, read=read) if ahead and is_file(data) else table
        else:
            path = (
                Path(data) if _starts_with(data, head[:4]) else _temporary_copy(name, blocks, stack)
            )
            yield opener(name, path, wanted, form, stack)


def _open_text(name: str, blocks: Iterator[bytes], wanted: Wanted, form: TableFormat) -> Table:
    head = next(blocks, b"")
    blocks = chain([head], blocks)
    if is_json(head):
        return open_json(name, blocks, wanted.names)
    return open_delimited(name, blocks, wanted, form)


def _starts_with(path: PathLike, magic: bytes) -> bool:
    """Tell whether the path is a regular file that starts with `magic`, without decompression."""
    if not is_file(path):
        return False
    with Path(path).open("rb") as stream:
        return stream.read(len(magic)) == magic


def _temporary_copy(name: str, blocks: Iterator[bytes], stack: ExitStack) -> Path:
    """Copy a stream to a temporary file, because the binary formats need to seek."""
    try:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        path = Path(folder, "table")
        with path.open("wb") as copy:
            copy.writelines(blocks)
    except OSError as error:
        raise InputError(f"cannot make a temporary copy of {name}: {error}") from error
    return path
