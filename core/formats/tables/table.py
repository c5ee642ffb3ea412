"""The types that the readers of all formats return, and the rule for empty rows."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ewcg.errors import EwcgWarning, InputError
from ewcg.solvers.arrays import BoolArray, IntArray

BATCH_ROWS = 1 << 18
_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)


class CellColumn(Protocol):
    """Consecutive cells of one column, in the form in which a file format's reader holds them."""

    def take(self, rows: IntArray | slice) -> "CellColumn":
        """Return the cells in these rows."""

    def numbers(self, mark: str | None) -> NDArray[np.floating[Any]]:
        """Return a new array of the cells as numbers, with NaN for any not quick to parse.

        `mark` is the decimal mark, if it is known.
        """

    def distinct(self, rows: IntArray | slice) -> tuple[list[Any], IntArray]:
        """Return the distinct values in `rows`, and each row's index among them.

        The values are in order of appearance. Each is None, a bool, a number, text, or bytes in an
        unknown code page.
        """


@dataclass(frozen=True)
class CellBatch:
    """`size` consecutive rows of the wanted columns, with their line numbers if they have any."""

    columns: Sequence[CellColumn]
    size: int
    lines: IntArray | None = None

    def line(self, row: int) -> int | None:
        """Return the line of a row of the batch, or None if the table has no lines."""
        return None if self.lines is None else int(self.lines[row])


@dataclass(frozen=True)
class Table:
    """An open table. `read` may be called once, with the positions of the columns to be read.

    `top` holds the first rows as text. `typed` says that cells come with their types, so that a
    string is text exactly as it stands. `points_may_group` says that the file may well come from a
    country that writes a thousand as 1.000.
    """

    name: str
    header: Sequence[str | bytes]
    read: Callable[[list[int]], Iterator[CellBatch]]
    top: Sequence[Sequence[str]] = ()
    typed: bool = False
    points_may_group: bool = False

    def place(self, number: int) -> str:
        """Return "line N" for a message, or "row N" if the table has no lines."""
        return f"{'row' if self.typed else 'line'} {number}"

    def error(self, reason: str, row: int, line: int | None) -> InputError:
        """Return an `InputError` that gives `reason` for the data row `row`, counted from 0."""
        place = f"row {row + 1}" if line is None else f"line {line} (row {row + 1})"
        return InputError(f"{self.name}, {place}: {reason}")


@dataclass(frozen=True)
class Wanted:
    """What the caller will read from a table.

    `names` are the sources. `all_missing` says that each of them may be missing, and `any_missing`
    that some source of the problem may be. `listed` holds the sources' text values: a line with one
    of them is a row, whatever it looks like.
    """

    names: Sequence[str]
    all_missing: bool = False
    any_missing: bool = False
    listed: frozenset[str] = frozenset()


class EmptyRows:
    """Decides whether empty lines and rows of empty cells are missing readings, or are dropped.

    In a table with one column, an empty line is a missing reading. It is dropped only at the end of
    the file, and only if the source cannot be missing. With several columns, a blank line is always
    dropped, and a row of empty cells is kept only if some source of the problem may be missing.
    """

    def __init__(self, name: str, wanted: Wanted, single: bool) -> None:
        self._name, self._wanted, self._single = name, wanted, single
        self._dropped: int | None = None  # The line of the first empty row that was dropped.
        self._warned = False
        self._empty_end: int | None = None  # The line of the last row, if its cells are all empty.
        self.gap: CellBatch | None = None  # A missing reading to yield after the kept rows.

    def keep(
        self, blank: BoolArray, empty: BoolArray, others: BoolArray, lines: IntArray
    ) -> IntArray | slice:
        """Return the indices of the records to keep as data rows.

        The masks mark the `blank` lines, the rows of `empty` cells, and the `others` that are not
        data, such as comments. `lines` has each record's line number.
        """
        if self._single:
            blank, empty = np.zeros_like(blank), blank | empty
        if not self._single and len(real := np.flatnonzero(~(blank | others))):
            self._empty_end = int(lines[real[-1]]) if empty[real[-1]] else None
        if self._wanted.all_missing if self._single else self._wanted.any_missing:
            empty = np.zeros_like(empty)
        filled = ~(blank | empty | others)
        after = 0
        if self._dropped is None and empty.any():
            after = int(empty.argmax())
            self._dropped = int(lines[after])
        if self._dropped is not None and filled[after:].any():
            if self._single:
                self.gap = CellBatch([ArrayColumn(np.array([None]))], 1, np.array([self._dropped]))
                return np.flatnonzero(filled[:after])
            self._warn()
        return slice(None) if filled.all() else np.flatnonzero(filled)

    def finish(self) -> None:
        """Warn if the file ends with a row of empty cells that was read as missing readings."""
        if self._empty_end and self._wanted.any_missing:
            warnings.warn(
                f"{self._name} ends with empty cells on line {self._empty_end}, which were read as "
                "missing readings. If they are, write NA. If not, delete those rows",
                EwcgWarning,
                stacklevel=2,
            )

    def _warn(self) -> None:
        if not self._warned:
            self._warned = True
            warnings.warn(
                f"{self._name}: skipped rows whose cells are all empty, the first on line "
                f"{self._dropped}. If they are missing readings, declare the sources missing",
                EwcgWarning,
                stacklevel=2,
            )


def warn(table: str, message: str) -> None:
    """Give a warning about the table with this name."""
    warnings.warn(f"{table}: {message}", EwcgWarning, stacklevel=2)


def warn_of_totals(name: str, label: object, line: int) -> None:
    """Warn if the first cell of the last row says that the row sums up the others."""
    if isinstance(label, str) and _TOTAL.fullmatch(label.strip()):
        warnings.warn(
            f"{name}, line {line} starts with {label!r}, and was read like any other row. "
            "If it holds totals, delete it",
            EwcgWarning,
            stacklevel=2,
        )


class ArrayColumn:
    """A column of cells in a one-dimensional array, which may be masked.

    `utc` says its dates are UTC.
    """

    def __init__(self, cells: NDArray[Any], utc: bool = False) -> None:
        if isinstance(cells, np.ma.MaskedArray):
            cells = np.where(np.ma.getmaskarray(cells), *_fill(np.asarray(cells)))
        self.cells, self.utc = cells, utc

    def take(self, rows: IntArray | slice) -> "ArrayColumn":
        return ArrayColumn(self.cells[rows], self.utc)

    def numbers(self, mark: str | None) -> NDArray[np.floating[Any]]:
        """Return a copy of the cells as floats, or all NaN if the array is not numeric."""
        if self.cells.dtype.kind not in "biuf":
            return np.full(len(self.cells), np.nan)
        narrow = self.cells.dtype.kind == "f" and self.cells.itemsize < 8
        return np.array(self.cells, dtype=None if narrow else np.float64)

    def distinct(self, rows: IntArray | slice) -> tuple[list[Any], IntArray]:
        """Return the distinct values in `rows` as built-in types, and each row's index in them."""
        cells = self.cells[rows]
        if cells.dtype.kind in "biufSUM":
            values, firsts, codes = np.unique(cells, return_index=True, return_inverse=True)
            order = np.argsort(firsts)
            return [_plain(value) for value in values[order]], np.argsort(order)[codes]
        seen: dict[Any, int] = {}
        try:
            places = [seen.setdefault(cell, len(seen)) for cell in cells]
        except TypeError:  # An unhashable cell, such as a list, becomes text and is refused later.
            places = [seen.setdefault(_plain(cell), len(seen)) for cell in cells]
        return [_plain(value) for value in seen], np.array(places, dtype=np.intp)


def _fill(cells: NDArray[Any]) -> tuple[Any, NDArray[Any]]:
    """Return the value that stands for a missing cell, and the cells in a type that can hold it."""
    return (np.nan, cells) if cells.dtype.kind == "f" else (None, cells.astype(object))


def _plain(value: Any) -> Any:
    """Return a cell as None or a built-in value. Dates and other objects become text."""
    if isinstance(value, np.float16 | np.float32):
        value = float(str(value))  # The decimal that was meant: 0.1, not 0.10000000149.
    elif isinstance(value, np.generic) and value.dtype.kind in "biufSU":
        value = value.item()
    elif isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()  # To be spelled as other dates are.
    elif isinstance(value, Decimal) and value.is_finite():
        value = int(value) if value.as_tuple().exponent == 0 else float(value)
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value
    if value is None or isinstance(value, bool | int | float | str):
        return None if value != value else value
    text = str(value)
    return None if value is np.ma.masked or text in ("<NA>", "NaT") else text
