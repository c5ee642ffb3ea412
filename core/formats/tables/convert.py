"""Turn the cells of a column into indices: of a declared alphabet, or of the one observed."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ewcg.caps import check_limit, limit
from ewcg.errors import EwcgWarning, InputError
from ewcg.formats.tables.cells import (
    MISSING,
    NumberColumn,
    is_missing_number,
    number_readings,
    tidy,
    unguarded,
)
from ewcg.formats.tables.form import TableFormat, option
from ewcg.formats.tables.table import Batch, Column, Table
from ewcg.formats.text import code_page_readings, shown
from ewcg.model.alphabet import Alphabet, BadReading, Grid
from ewcg.solvers.arrays import FloatArray, IntArray

_TRUTH = {"true": 1.0, "false": 0.0}
_DECLARED_TRUTH = _TRUTH | {"yes": 1.0, "no": 0.0, "t": 1.0, "f": 0.0}
_EXACT = 2**53  # float64 holds whole numbers up to here.
_FIRST_ROWS = 16
_SPELLINGS = 8  # How many spellings of each observed value (3, 3.0, " 3") are allowed for.
_DECIMAL_FIX = f"Say which with --decimal comma or {option('decimal', 'point')}"


def _number_column(table: Table, form: TableFormat, largest: float) -> NumberColumn:
    return NumberColumn(_DECIMAL_FIX, form.decimal, largest if table.doubt_points else 0.0)


def _each(name: str, read: Callable[[Any], Any], cells: Sequence[Any]) -> list[Any]:
    """Read every cell. A failure becomes a `BadReading` at the cell's position."""
    readings = []
    for position, cell in enumerate(cells):
        try:
            readings.append(read(cell))
        except InputError as error:
            raise BadReading(f"{name} = {error}", position) from None
    return readings


def _number(numbers: NumberColumn, cell: Any) -> float:
    if isinstance(cell, bytes):  # Its only bytes beyond ASCII can be spaces and dashes.
        cell = code_page_readings(cell)[0]
    if isinstance(cell, str):
        return numbers.read(cell)
    if isinstance(cell, int) and cell.bit_length() > 1000:
        raise InputError("a whole number that is too large")
    return math.nan if cell is None else float(cell)


def _as_text(cell: bool | int | float) -> str:
    if isinstance(cell, bool):
        return "true" if cell else "false"
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _unknown_code_page(cell: bytes) -> InputError:
    return InputError(
        f"{shown(code_page_readings(cell)[0])} is not UTF-8, and its letters depend on the code "
        f"page. Save the file as UTF-8, or name the page, as in {option('encoding', 'cp1252')}"
    )


class Declared:
    """Converts cells to the indices of an alphabet. A `BadReading` gives the row in the batch."""

    def __init__(self, alphabet: Alphabet, table: Table, form: TableFormat) -> None:
        self.alphabet = alphabet
        self._typed = table.typed
        self._exact = set(alphabet.values) if alphabet.kind == "text" else set()
        self._similar: dict[str, list[str]] = {}
        largest = 0.0
        if alphabet.kind == "text":
            for value in map(str, alphabet.values):
                self._similar.setdefault(tidy(value), []).append(value)
        elif alphabet.kind == "number":
            ends = alphabet.ends if isinstance(alphabet.values, Grid) else alphabet.array
            largest = float(np.abs(ends).max()) + (alphabet.step or 0.0)
        self._numbers = _number_column(table, form, largest)

    def indices(self, column: Column) -> IntArray:
        if self.alphabet.kind != "text":
            return self.alphabet.indices(self._readings(column))
        cells, codes = column.distinct(slice(None))
        try:
            texts = _each(self.alphabet.name, self._text, cells)
            return self.alphabet.indices(np.array(texts, dtype=object))[codes]
        except BadReading as error:
            raise BadReading(str(error), int(np.argmax(codes == error.position))) from None

    def _readings(self, column: Column) -> FloatArray:
        if self._numbers.mark is None:  # Once it is known, decimals too are read at full speed.
            self._numbers.learn(column.distinct(slice(_FIRST_ROWS))[0])
        readings: Any = column.numbers(self._numbers.mark)
        if readings.dtype != np.float64:  # Read float32's 0.1 as 0.1, unless it is listed as it is.
            narrow, at = np.unique(readings, return_inverse=True)
            wide, meant = narrow.astype(np.float64), narrow.astype(str).astype(np.float64)
            readings = np.where(np.isin(wide, self.alphabet.array), wide, meant)[at]
        rest: IntArray = np.flatnonzero(np.isnan(readings))
        if len(rest):
            cells, codes = column.distinct(rest)
            self._numbers.learn(cells)
            try:
                readings[rest] = np.array(_each(self.alphabet.name, self._number, cells))[codes]
            except BadReading as error:
                row = rest[np.argmax(codes == error.position)]
                raise BadReading(str(error), int(row)) from None
        return np.asarray(readings, dtype=np.float64)

    def _number(self, cell: Any) -> float:
        if self.alphabet.kind == "boolean" and isinstance(cell, str):
            if (word := cell.strip().casefold()) in _DECLARED_TRUTH:
                return _DECLARED_TRUTH[word]
            if not number_readings(cell) and not is_missing_number(cell):
                raise InputError(f"{shown(cell)} is neither true nor false")
        return _number(self._numbers, cell)

    def _text(self, cell: Any) -> str | None:
        """Return the value that the cell stands for, or else the cell, to be refused."""
        if cell is None or (cell == "" and self.alphabet.missing and not self._typed):
            return None
        if isinstance(cell, bytes):
            fits = {self._listed(text) for text in code_page_readings(cell)} - {None}
            if len(fits) != 1:
                raise _unknown_code_page(cell)
            return fits.pop()
        text = cell if isinstance(cell, str) else _as_text(cell)
        if (value := self._listed(text)) is not None:
            return value
        return None if text.strip() in MISSING else text[:200]

    def _listed(self, text: str) -> str | None:
        if not self._typed and (bare := unguarded(text)) in self._exact:
            return bare
        if text in self._exact:
            return text
        similar = self._similar.get(tidy(text), [])
        return similar[0] if len(similar) == 1 else None


class Observed:
    """Collects the distinct cells of a column, and makes an alphabet of them at the end."""

    def __init__(self, name: str, missing: bool, table: Table, form: TableFormat) -> None:
        self._name, self._missing, self._table = name, missing, table
        self._numbers = _number_column(table, form, math.inf)
        self._seen: dict[Any, int] = {}
        self._places: list[tuple[int, int | None]] = []  # The first row and line of each.

    def collect(self, column: Column, start: int, batch: Batch) -> IntArray:
        """Return provisional indices for a column of the batch that begins at row `start`."""
        cells, codes = column.distinct(slice(None))
        known = len(self._seen)
        numbering = [self._seen.setdefault(cell, len(self._seen)) for cell in cells]
        if len(self._seen) > _SPELLINGS * limit("alphabet"):
            self._check_size(len(self._seen))
        indices: IntArray = np.array(numbering, dtype=np.int32)[codes]
        if len(self._seen) > known:
            new = np.flatnonzero(indices >= known)
            firsts = new[np.unique(indices[new], return_index=True)[1]].tolist()
            self._places += [(start + row, batch.line(row)) for row in firsts]
        return indices

    def finish(self) -> tuple[Alphabet, IntArray]:
        """Return the alphabet, and the index in it of each provisional index."""
        try:
            values = self._values(list(self._seen))
            distinct = sorted({value for value in values if value is not None})
            self._check_size(len(distinct))
            if not distinct:
                raise InputError(f"{self._table.name} has no reading of {self._name} to observe")
            alphabet = Alphabet(self._name, tuple(distinct), None, self._missing)
            readings = np.array(values, dtype=object if alphabet.kind == "text" else np.float64)
            return alphabet, alphabet.indices(readings)
        except BadReading as error:
            raise self._table.error(str(error), *self._places[error.position]) from None

    def _check_size(self, size: int) -> None:
        check_limit("alphabet", size, f"the number of values of {self._name} in {self._table.name}")

    def _values(self, cells: list[Any]) -> list[Any]:
        present = [cell for cell in cells if not _is_absent(cell)]
        if all(self._truth(cell) is not None for cell in present) and present:
            return [self._truth(cell) for cell in cells]
        others = [cell for cell in present if not self._is_number(cell)]
        if others or not present or any(map(_is_identifier, present)):
            if 0 < 2 * len(others) < len(present):
                warnings.warn(
                    f"{self._table.name}: {self._name} is read as text, though most of its values "
                    f"are numbers, because {shown(others[0])} is not",
                    EwcgWarning,
                    stacklevel=2,
                )
            return _each(self._name, self._text, cells)
        self._numbers.learn(cells)
        numbers = _each(self._name, self._finite, cells)
        whole = all(x != x or (x.is_integer() and abs(x) < _EXACT) for x in numbers)
        return [None if x != x else int(x) if whole else x + 0.0 for x in numbers]

    def _truth(self, cell: Any) -> bool | None:
        if isinstance(cell, str) and not self._table.typed:
            word = cell.strip().casefold()
            return bool(_TRUTH[word]) if word in _TRUTH else None
        return cell if isinstance(cell, bool) else None

    def _is_number(self, cell: Any) -> bool:
        if isinstance(cell, bytes):
            cell = code_page_readings(cell)[0]
        return not isinstance(cell, str) or (not self._table.typed and bool(number_readings(cell)))

    def _finite(self, cell: Any) -> float:
        number = _number(self._numbers, cell)
        if math.isinf(number):
            raise InputError(f"{shown(cell)} is not a finite number")
        return number

    def _text(self, cell: Any) -> str | None:
        if isinstance(cell, bytes):
            raise _unknown_code_page(cell)
        if not isinstance(cell, str):
            return None if cell is None else _as_text(cell)
        if cell.strip() in MISSING:
            return None
        return cell if self._table.typed else unguarded(tidy(cell))


def _is_absent(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and is_missing_number(cell))


def _is_identifier(cell: Any) -> bool:
    """Tell whether the cell is a whole number that float64 would confuse with its neighbors."""
    if isinstance(cell, str) and "e" not in cell.lower():
        return any(abs(number) >= _EXACT for number in number_readings(cell).values())
    return isinstance(cell, int) and abs(cell) >= _EXACT
