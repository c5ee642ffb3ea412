"""Turn the cells of a column into indices of a declared alphabet."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ewcg.errors import EwcgWarning, InputError
from ewcg.formats.tables.cells import (
    MISSING,
    NumberColumn,
    is_marker,
    marker_advice,
    number_readings,
    tidy,
    unguarded,
)
from ewcg.formats.tables.form import TableFormat, option
from ewcg.formats.tables.table import CellColumn, Table
from ewcg.formats.text import code_page_readings, shown
from ewcg.model.alphabet import Alphabet, BadReading, Grid
from ewcg.solvers.arrays import FloatArray, IntArray

TRUTH = {"true": 1.0, "false": 0.0}
_DECLARED_TRUTH = TRUTH | {"yes": 1.0, "no": 0.0, "t": 1.0, "f": 0.0}
_STATES = ("unavailable", "unknown")  # Missing, unless a source lists them.
_FIRST_ROWS = 16
# Numbers that loggers commonly write for a missing reading.
SENTINELS = (
    *(-99, -99.9, -99.99, -127, -200, -999, -999.9, -999.25, -999.99, -6999, -7999, -9999),
    *(-9999.9, -99999, -32767, -32768, 999.9, 6999, 7999, 9999, 9999.9, 99999, 32767, 65535),
)
_DECIMAL_FIX = f"Say which with --decimal comma or {option('decimal', 'point')}"


def number_column(table: Table, form: TableFormat, largest: float) -> NumberColumn:
    return NumberColumn(_DECIMAL_FIX, form.decimal, largest if table.doubt_points else 0.0)


class Markers:
    """The markers that the user gave for a source. As a number, -200 is also -200.0."""

    def __init__(self, name: str, form: TableFormat) -> None:
        parts = (marker.rpartition("=") for marker in form.markers)
        self.texts = {text.strip() for source, _, text in parts if source.strip() in ("", name)}
        readings = filter(None, map(number_readings, self.texts))
        self.numbers = [fit.get(".", fit.get(",", 0.0)) for fit in readings]

    def __contains__(self, cell: object) -> bool:
        return cell.strip() in self.texts if isinstance(cell, str) else cell in self.numbers


def warn(table: str, message: str) -> None:
    warnings.warn(f"{table}: {message}", EwcgWarning, stacklevel=2)


def each(name: str, read: Callable[[Any], Any], cells: Sequence[Any]) -> list[Any]:
    """Read every cell. A failure becomes a `BadReading` at the cell's position."""
    readings = []
    for position, cell in enumerate(cells):
        try:
            readings.append(read(cell))
        except InputError as error:
            raise BadReading(f"{name} = {error}", position) from None
    return readings


def as_number(numbers: NumberColumn, cell: Any) -> float:
    if isinstance(cell, bytes):  # Its only bytes beyond ASCII can be spaces and dashes.
        cell = code_page_readings(cell)[0]
    if isinstance(cell, str):
        return numbers.read(cell)
    if isinstance(cell, int) and cell.bit_length() > 1000:
        raise InputError("a whole number that is too large")
    return math.nan if cell is None else float(cell)


def as_text(cell: bool | int | float) -> str:
    if isinstance(cell, bool):
        return "true" if cell else "false"
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def unknown_code_page(cell: bytes) -> InputError:
    return InputError(
        f"{shown(code_page_readings(cell)[0])} is not UTF-8, and its letters depend on the code "
        f"page. Save the file as UTF-8, or name the page, as in {option('encoding', 'cp1252')}"
    )


class Declared:
    """Converts cells to the indices of an alphabet. A `BadReading` gives the row in the batch."""

    def __init__(self, alphabet: Alphabet, table: Table, form: TableFormat) -> None:
        self.alphabet, self.name = alphabet, alphabet.name
        self._table, self._typed = table.name, table.typed
        self._markers = Markers(alphabet.name, form)
        self._warned = False
        self._exact = set(alphabet.values) if alphabet.kind == "text" else set()
        self._similar: dict[str, list[str]] = {}
        largest, self._range = 0.0, (-math.inf, math.inf)
        if alphabet.kind == "text":
            for value in map(str, alphabet.values):
                self._similar.setdefault(tidy(value), []).append(value)
        elif alphabet.kind == "number":
            ends = alphabet.ends if isinstance(alphabet.values, Grid) else alphabet.array
            step = alphabet.step or 0.0
            self._range = float(np.min(ends)) - step, float(np.max(ends)) + step
            largest = math.inf if alphabet.overflow else max(map(abs, self._range))
        self._numbers = number_column(table, form, largest)

    def indices(self, column: CellColumn) -> IntArray:
        if self.alphabet.kind != "text":
            return self.alphabet.indices(self._unmarked(self._readings(column)))
        cells, codes = column.distinct(slice(None))
        try:
            texts = each(self.alphabet.name, self._text, cells)
            return self.alphabet.indices(np.array(texts, dtype=object))[codes]
        except BadReading as error:
            raise BadReading(str(error), int(np.argmax(codes == error.position))) from None

    def finish(self) -> tuple[Alphabet, None]:
        """Return the alphabet. Unlike those of `Observed`, the indices need no translation."""
        return self.alphabet, None

    def _unmarked(self, readings: FloatArray) -> FloatArray:
        """Take out the markers that were given, and the common ones that cannot be readings."""
        if self._markers.numbers:
            readings[np.isin(readings, self._markers.numbers)] = np.nan
        low, high = self._range
        if not len(outside := np.flatnonzero((readings < low) | (readings > high))):
            return readings
        if len(marked := outside[np.isin(readings[outside], SENTINELS)]):
            name, marker = self.alphabet.name, f"{readings[marked[0]]:g}"
            if self.alphabet.overflow:
                message = f"{name} = {marker} was read as beyond the range. {marker_advice(marker)}"
            elif self.alphabet.missing:
                message = f"{name} = {marker} is out of range, and was read as a missing reading"
                readings[marked] = np.nan
            else:
                return readings
            if not self._warned:
                self._warned = True
                warn(self._table, message)
        return readings

    def _readings(self, column: CellColumn) -> FloatArray:
        readings: Any = column.numbers(self._numbers.mark)
        if self._numbers.mark is None and len(unread := np.flatnonzero(np.isnan(readings))):
            self._numbers.learn(column.distinct(unread[:_FIRST_ROWS])[0])
            if self._numbers.mark:  # Now decimals too are read at full speed.
                readings = column.numbers(self._numbers.mark)
        if readings.dtype != np.float64:  # Read float32's 0.1 as 0.1, unless it is listed as it is.
            narrow, at = np.unique(readings, return_inverse=True)
            wide, meant = narrow.astype(np.float64), narrow.astype(str).astype(np.float64)
            listed = () if isinstance(self.alphabet.values, Grid) else self.alphabet.array
            readings = np.where(np.isin(wide, listed), wide, meant)[at]
        rest: IntArray = np.flatnonzero(np.isnan(readings))
        if len(rest):
            cells, codes = column.distinct(rest)
            self._numbers.learn(cells)
            try:
                readings[rest] = np.array(each(self.alphabet.name, self._number, cells))[codes]
            except BadReading as error:
                row = rest[np.argmax(codes == error.position)]
                raise BadReading(str(error), int(row)) from None
        return np.asarray(readings, dtype=np.float64)

    def _number(self, cell: Any) -> float:
        if cell in self._markers:
            return math.nan
        if self.alphabet.kind == "boolean" and isinstance(cell, str):
            if (word := cell.strip().casefold()) in _DECLARED_TRUTH:
                return _DECLARED_TRUTH[word]
            if not number_readings(cell) and not is_marker(cell):
                raise InputError(f"{shown(cell)} is neither true nor false")
        return as_number(self._numbers, cell)

    def _text(self, cell: Any) -> str | None:
        """Return the value that the cell stands for, or else the cell, to be refused."""
        if cell is None or (cell == "" and self.alphabet.missing and not self._typed):
            return None
        if cell in self._markers:
            return None
        if isinstance(cell, bytes):
            fits = {self._listed(text) for text in code_page_readings(cell)} - {None}
            if len(fits) != 1:
                raise unknown_code_page(cell)
            return fits.pop()
        text = cell if isinstance(cell, str) else as_text(cell)
        if (value := self._listed(text)) is not None:
            return value
        return None if text.strip() in MISSING or text in _STATES else text[:200]

    def _listed(self, text: str) -> str | None:
        if not self._typed and (bare := unguarded(text)) in self._exact:
            return bare
        if text in self._exact:
            return text
        similar = self._similar.get(tidy(text), [])
        return similar[0] if len(similar) == 1 else None
