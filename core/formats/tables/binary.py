"""Read Excel workbooks, Parquet files and NumPy files, each through its own library."""

import importlib
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime, time, timedelta
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ewcg.errors import Error, InputError, unknown
from ewcg.formats.tables.arrays import as_array, as_column, open_arrays
from ewcg.formats.tables.form import TableFormat, option
from ewcg.formats.tables.header import HEADER_ROWS, width
from ewcg.formats.tables.header_row import find_header_row
from ewcg.formats.tables.rows import RowShape, Skipped, at_line
from ewcg.formats.tables.table import (
    BATCH_ROWS,
    ArrayColumn,
    CellBatch,
    EmptyRows,
    Table,
    Wanted,
    warn_of_totals,
)
from ewcg.formats.text import shown

_SHEET_ROWS = 1 << 20  # The most that a worksheet can have.
_SHEET_BATCH = 4096
_FIRST_DAYS = (datetime(1900, 1, 1), datetime(1904, 1, 2))  # Day 1 of Excel's two calendars.

Opener = Callable[[str, Path, Wanted, TableFormat, ExitStack], Table]


def _library(module: str, extra: str, name: str) -> Any:
    """Import an optional library, or raise an `InputError` that names the `extra` to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"reading {name} takes {module.partition('.')[0]}. Install it with "
            f"pip install 'ewcg[{extra}]', or save the table as CSV"
        ) from error


@contextmanager
def _reading(name: str, kind: str) -> Iterator[None]:
    """Turn any exception of a library into an `InputError`, since a damaged file can cause any."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and the like.
            yield
    except Error:
        raise
    except Exception as error:
        raise InputError(f"{name} cannot be read as {kind}: {error}") from error


def _open_npy(name: str, path: Path, wanted: Wanted, form: TableFormat, stack: ExitStack) -> Table:
    with _reading(name, "a NumPy array of numbers or text"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    return open_arrays(name, array, wanted.names)


def _open_parquet(
    name: str, path: Path, wanted: Wanted, form: TableFormat, stack: ExitStack
) -> Table:
    """Open a Parquet file as a table. The file is closed when `stack` is."""
    parquet = _library("pyarrow.parquet", "parquet", name)
    with _reading(name, "Parquet"):
        file = parquet.ParquetFile(stack.enter_context(path.open("rb")))
        header = file.schema_arrow.names

    def read(positions: list[int]) -> Iterator[CellBatch]:
        keys = [header[position] for position in positions]
        parts = file.iter_batches(BATCH_ROWS, columns=keys, use_threads=False)
        while True:
            with _reading(name, "Parquet"):
                if (part := next(parts, None)) is None:
                    return
                columns = [as_column(part.column(key), key not in wanted.names) for key in keys]
            if any(column.cells.ndim != 1 for column in columns):
                raise InputError(f"{name}: each column must be a flat sequence of readings")
            yield CellBatch(columns, part.num_rows)

    return Table(name, header, read, typed=True)


def _open_xlsx(name: str, path: Path, wanted: Wanted, form: TableFormat, stack: ExitStack) -> Table:
    """Open the worksheet that has the most wanted columns. The file is closed when `stack` is."""
    with _reading(name, "a zip archive or a workbook"), zipfile.ZipFile(path) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(
                f"{name} is a zip archive, not an .xlsx workbook. Unpack it, or save it as CSV"
            )
    openpyxl = _library("openpyxl", "xlsx", name)
    with _reading(name, "an .xlsx workbook"):
        stream = stack.enter_context(path.open("rb"))
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        stack.enter_context(closing(book))
        headers = {}
        for sheet in _sheets(name, book.worksheets, form.sheet):
            sheet.reset_dimensions()  # Some programs store wrong dimensions.
            rows = list(map(_texts, sheet.iter_rows(max_row=HEADER_ROWS, values_only=True)))
            if any(map(width, rows)):
                headers[sheet] = find_header_row(rows, wanted.names, form), rows
    if not headers:
        raise InputError(f"{name} is empty. It needs a header that names {', '.join(wanted.names)}")
    most = max(choice.found for choice, _ in headers.values())
    sheet, *others = (sheet for sheet, (choice, _) in headers.items() if choice.found == most)
    choice, rows = headers[sheet]
    row, (cells, *top) = choice.row, rows[choice.row :]
    place = f"{name}, sheet {sheet.title!r}"
    if others and most:
        raise InputError(
            f"{name}: the sheets {sheet.title!r} and {others[0].title!r} both have "
            f"{', '.join(wanted.names)}. Choose one with {option('sheet', 'NAME')}"
        )
    choice.report(place, range(1, len(rows) + 1))
    rule = EmptyRows(place, wanted, single=sum(bool(cell.strip()) for cell in cells) == 1)
    shape = RowShape(cells, top, wanted, form)

    def read(columns: list[int]) -> Iterator[CellBatch]:
        check_gaps = cache(lambda: _check_formulas(place, path, sheet, row + 2, columns))
        return _sheet_batches(name, sheet, row + 2, columns, rule, shape, check_gaps)

    return Table(place, cells, read, shape.rows, points_may_group=True)


def _texts(row: Sequence[Any]) -> list[str]:
    """Return a worksheet's row as text, up to its last value."""
    cells = ["" if cell is None else str(cell) for cell in row]
    return cells[: width(cells) or 1] or [""]


def _check_formulas(place: str, path: Path, sheet: Any, line: int, columns: list[int]) -> None:
    """Raise `InputError` if a formula in these worksheet columns has no saved value."""
    openpyxl = _library("openpyxl", "xlsx", place)
    with _reading(place, "an .xlsx workbook"), path.open("rb") as stream:
        typed = openpyxl.load_workbook(stream, read_only=True)[sheet.title]
        typed.reset_dimensions()
        rows = zip(typed.iter_rows(min_row=line), sheet.iter_rows(min_row=line), strict=False)
        unsaved = (
            cells[k].coordinate
            for cells, saved in islice(rows, _SHEET_ROWS)
            for k in columns
            if k < len(cells)
            and (cells[k].data_type, saved[k].data_type, saved[k].value) == ("f", "n", None)
        )
        cell = next(unsaved, None)
    if cell:
        raise InputError(
            f"{place}: the formula in {cell} has no saved value. Open the workbook in a "
            "spreadsheet and save it again"
        )


def _sheets(name: str, sheets: Sequence[Any], choice: str | int | None) -> Sequence[Any]:
    """Return the sheet that `choice` names or numbers, or else all visible sheets."""
    if choice is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    known = {str(number): sheet for number, sheet in enumerate(sheets, 1)}
    if isinstance(choice, str):
        known |= {sheet.title.casefold(): sheet for sheet in sheets}
    if str(choice).casefold() not in known:
        raise InputError(f"{name}: {unknown('sheet', choice, [sheet.title for sheet in sheets])}")
    return [known[str(choice).casefold()]]


def _sheet_batches(
    name: str,
    sheet: Any,
    line: int,
    columns: list[int],
    rule: EmptyRows,
    shape: RowShape,
    check_gaps: Callable[[], None],
) -> Iterator[CellBatch]:
    """Yield the rows of a worksheet from `line` on. `check_gaps` is called at an empty cell."""
    records = islice(sheet.iter_rows(min_row=line, values_only=True), _SHEET_ROWS)
    last: tuple[object, int] = (None, 0)
    skipped = Skipped(name)
    while True:
        with _reading(name, "an .xlsx workbook"):
            if not (part := list(islice(records, _SHEET_BATCH))):
                break
        if any(k < len(row) and row[k] is None for row in part for k in columns):
            check_gaps()
        lines = np.arange(line, line + len(part))
        line += len(part)
        empty = np.array([all(c is None or not str(c).strip() for c in row) for row in part])
        others = np.zeros_like(empty)
        for k in np.flatnonzero(~empty).tolist():
            if any(isinstance(cell, str) for cell in part[k]):
                with at_line(name, lines[k]):
                    others[k] = not shape.is_row(_texts(part[k]))
                if others[k]:
                    skipped.add(int(lines[k]), shown(", ".join(_texts(part[k]))))
        rows = rule.keep(np.zeros_like(empty), empty, others, lines)
        if len(kept := lines[rows]):
            own = ([row[k] if k < len(row) else None for row in part] for k in columns)
            cells = map(as_array, map(_with_late_hours, own))
            yield CellBatch([ArrayColumn(column[rows]) for column in cells], len(kept), kept)
            last = next(iter(part[kept[-1] - lines[0]]), None), int(kept[-1])
        if rule.gap:
            yield rule.gap
    skipped.warn()
    rule.finish()
    warn_of_totals(name, *last)


def _with_late_hours(cells: list[Any]) -> list[Any]:
    """Return a worksheet's column with its times of 24:00 or later as text.

    openpyxl gives such a time as a duration, or as a date on the first day of the workbook's
    calendar. Such a date is a time only if the column has no other dates, or has plain times too.
    """
    dates = {cell for cell in cells if type(cell) is datetime}
    if not (dates <= set(_FIRST_DAYS) or any(type(cell) is time for cell in cells)):
        return cells

    def spelled(cell: Any) -> Any:
        if type(cell) is datetime and (day := datetime.combine(cell, time())) in _FIRST_DAYS:
            cell = cell - day + timedelta(days=1)
        if type(cell) is timedelta and cell.days > 0:
            hours, rest = divmod(cell, timedelta(hours=1))
            return f"{hours}{str(rest)[1:]}"
        return cell

    return list(map(spelled, cells))


def opener_for(head: bytes) -> Opener | None:
    """Return the function that opens a binary file that starts with `head`, or None for text."""
    if head.startswith(b"PAR1\x15"):  # The fifth byte tells it from a column called PAR1.
        return _open_parquet
    if head.startswith(b"\x93NUMPY"):
        return _open_npy
    return _open_xlsx if head.startswith(b"PK\x03\x04") else None
