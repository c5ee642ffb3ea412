"""Turn cells into indices of a declared alphabet: a column at a time, or one cell at a time."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ewcg.errors import BadReading, InputError
from ewcg.formats.tables.cells import (
    FILL_VALUES,
    MISSING,
    SENTINELS,
    TRUTH_WORDS,
    NumberColumn,
    is_marker,
    is_unavailable,
    marker_advice,
    number_readings,
    split_unit,
    tidy,
    unguarded,
)
from ewcg.formats.tables.form import TableFormat, option
from ewcg.formats.tables.table import ArrayColumn, CellColumn, Table, warn
from ewcg.formats.text import code_page_readings, shown
from ewcg.model.alphabet import Alphabet, Grid, NoReading
from ewcg.solvers.arrays import FloatArray, IntArray

_FIRST_ROWS = 16
_MOST_WARNINGS = 4  # About the fill values of one column.
_CACHED_CELLS = 1 << 12
_DECIMAL_FIX = f"Say which with --decimal comma or {option('decimal', 'point')}"


def number_column(table: Table, form: TableFormat, largest: float) -> NumberColumn:
    """Return a parser for a column of `table` whose numbers are at most `largest` in size."""
    return NumberColumn(_DECIMAL_FIX, form.decimal, largest if table.points_may_group else 0.0)


class Markers:
    """The cell values that the options `form` declare to mean a missing reading of `name`.

    `texts` holds them as written, and `numbers` those that are numbers, so that -200 also matches
    -200.0.
    """

    def __init__(self, name: str, form: TableFormat) -> None:
        parts = (marker.rpartition("=") for marker in form.markers)
        self.texts = {text.strip() for source, _, text in parts if source.strip() in ("", name)}
        readings = filter(None, map(number_readings, self.texts))
        self.numbers = [fit.get(".", fit.get(",", 0.0)) for fit in readings]

    def __contains__(self, cell: object) -> bool:
        return cell.strip() in self.texts if isinstance(cell, str) else cell in self.numbers


def read_each(name: str, read: Callable[[Any], Any], cells: Sequence[Any]) -> list[Any]:
    """Return `read(cell)` for each cell of the source `name`.

    An `InputError` is raised again as a `BadReading` with the cell's position.
    """
    readings = []
    for position, cell in enumerate(cells):
        try:
            readings.append(read(cell))
        except InputError as error:
            raise BadReading(f"{name} = {error}", position) from None
    return readings


def as_number(numbers: NumberColumn, cell: Any) -> float:
    """Return a cell of any type as a float, or NaN if it is missing. `numbers` parses text."""
    if isinstance(cell, bytes):  # In a number, the only bytes outside ASCII are spaces and dashes.
        cell = code_page_readings(cell)[0]
    if isinstance(cell, str):
        return numbers.read(cell)
    if isinstance(cell, int) and cell.bit_length() > 1000:
        raise InputError("a whole number that is too large")
    return math.nan if cell is None else float(cell)


def as_text(cell: bool | int | float) -> str:
    """Return a number or a boolean as it would be written in a CSV file, with 3.0 as "3"."""
    if isinstance(cell, bool):
        return "true" if cell else "false"
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def unknown_code_page(cell: bytes) -> InputError:
    """Return the error for a cell whose letters cannot be read without knowing the encoding."""
    return InputError(
        f"{shown(code_page_readings(cell)[0])} is not UTF-8, and its letters depend on the code "
        f"page. Save the file as UTF-8, or name the page, as in {option('encoding', 'cp1252')}"
    )


class Declared:
    """Converts the cells of one column of `table`, batch by batch, to indices of `alphabet`.

    It remembers the column's decimal mark and unit from one batch to the next.
    """

    def __init__(self, alphabet: Alphabet, table: Table, form: TableFormat) -> None:
        self.alphabet, self.name = alphabet, alphabet.name
        self._table, self._typed = table.name, table.typed
        self._markers = Markers(alphabet.name, form)
        self._warned: set[float] = set()
        self._unit: str | None = None  # It is "" in a column of bare numbers.
        self._exact = set(alphabet.values) if alphabet.kind == "text" else set()
        self._similar: dict[str, list[str]] = {}
        largest, self._range = 0.0, (-math.inf, math.inf)
        if alphabet.kind == "text":
            for value in map(str, alphabet.values):
                self._similar.setdefault(tidy(value), []).append(value)
        elif alphabet.kind == "number":
            ends = alphabet.ends if isinstance(alphabet.values, Grid) else alphabet.array
            step = alphabet.step or 0.0
            self._range = float(np.min(ends)) - step / 2, float(np.max(ends)) + step / 2
            largest = math.inf if alphabet.overflow else max(map(abs, self._range)) + step / 2
        self._numbers = number_column(table, form, largest)

    def indices(self, column: CellColumn) -> IntArray:
        """Return each cell's index, which is `len(alphabet.values)` for a missing reading.

        A cell that is refused raises `BadReading` with its position in `column`.
        """
        if self.alphabet.kind != "text":
            return self.number_indices(self.numbers(column))
        cells, codes = column.distinct(slice(None))
        try:
            texts = read_each(self.name, self._text, cells)
            return self.alphabet.indices(np.array(texts, dtype=object))[codes]
        except BadReading as error:
            raise type(error)(str(error), int(np.argmax(codes == error.position))) from None

    def numbers(self, column: CellColumn) -> FloatArray:
        """Return the cells as numbers, not yet rounded to the alphabet, with NaN where missing."""
        readings = self._parsed(column)
        if self._markers.numbers:
            readings[np.isin(readings, self._markers.numbers)] = np.nan
        low, high = self._range
        outside = np.flatnonzero((readings < low) | (readings > high))
        if len(outside) and self.alphabet.overflow:
            for fill in np.unique(readings[outside[_is_fill(readings[outside])]]).tolist():
                advice = marker_advice(f"{fill:.15g}")
                self._warn(fill, f"was read as beyond the range. {advice}")
        elif len(outside) and self.alphabet.missing:
            marked = outside[np.isin(readings[outside], SENTINELS)]
            for fill in np.unique(readings[marked]).tolist():
                self._warn(fill, "is out of range, and was read as a missing reading")
            readings[marked] = np.nan
        return readings

    def number_indices(self, readings: FloatArray) -> IntArray:
        """Return each number's index in the alphabet, or raise `BadReading` if one has none."""
        try:
            return self.alphabet.indices(readings)
        except BadReading as error:
            refused = readings[error.position : error.position + 1]
            if not _is_fill(refused)[0]:
                raise
            advice = marker_advice(f"{refused[0]:.15g}")
            raise BadReading(f"{error}. {advice}", error.position) from None

    def is_plain(self, number: float) -> bool:
        """Tell whether a number needs only rounding to be a reading.

        It must be strictly inside the range, have no unit, and not mark a missing reading.
        """
        low, high = self._range
        return self._unit == "" and low < number < high and number not in self._markers.numbers

    def finish(self) -> tuple[Alphabet, None]:
        """Return the alphabet, and None to say that the indices already returned are final."""
        return self.alphabet, None

    def _warn(self, fill: float, what: str) -> None:
        if fill not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(fill)
            warn(self._table, f"{self.name} = {fill:.15g} {what}")

    def _parsed(self, column: CellColumn) -> FloatArray:
        """Return the cells as floats, with NaN where missing.

        Raise `BadReading` for an invalid cell.
        """
        readings: Any = column.numbers(self._numbers.mark)
        if self._numbers.mark is None and len(unread := np.flatnonzero(np.isnan(readings))):
            self._numbers.learn(column.distinct(unread[:_FIRST_ROWS])[0])
            if self._numbers.mark:  # With the mark known, the fast parser can read decimals too.
                readings = column.numbers(self._numbers.mark)
        if readings.dtype != np.float64:  # Read float32's 0.1 as 0.1, unless it is listed as it is.
            narrow, at = np.unique(readings, return_inverse=True)
            wide, meant = narrow.astype(np.float64), narrow.astype(str).astype(np.float64)
            listed = () if isinstance(self.alphabet.values, Grid) else self.alphabet.array
            readings = np.where(np.isin(wide, listed), wide, meant)[at]
        rest: IntArray = np.flatnonzero(np.isnan(readings))
        units: Sequence[str] = ()
        codes = rest
        if len(rest):
            cells, codes = column.distinct(rest)
            cells, units = zip(*map(self._split, cells), strict=True)
            self._numbers.learn(cells)
            try:
                readings[rest] = np.array(read_each(self.name, self._number, cells))[codes]
            except BadReading as error:
                row = rest[np.argmax(codes == error.position)]
                raise BadReading(str(error), int(row)) from None
        if self._unit != "" or any(units):
            names, numbering = np.unique(["", *units], return_inverse=True)
            which = np.zeros(len(readings), dtype=np.intp)
            which[rest] = numbering[1:][codes]
            self._check_units(column, readings, names.tolist(), which)
        return np.asarray(readings, dtype=np.float64)

    def _split(self, cell: Any) -> tuple[Any, str]:
        """Return a cell without its unit, and the unit."""
        if isinstance(cell, bytes):
            cell = code_page_readings(cell)[0]
        if self.alphabet.kind == "number" and isinstance(cell, str) and cell not in self._markers:
            return split_unit(cell)
        return cell, ""

    def _check_units(
        self, column: CellColumn, readings: FloatArray, units: list[str], which: IntArray
    ) -> None:
        """Refuse the first cell whose unit, `units[which[row]]`, differs from the column's."""
        marked = np.isin(readings, [*self._markers.numbers, *SENTINELS])
        if not len(rows := np.flatnonzero(~(np.isnan(readings) | marked))):
            return
        if self._unit is None:
            self._unit = units[which[rows[0]]]
        differs = np.array([unit != self._unit for unit in units])[which[rows]]
        if differs.any():
            row = int(rows[differs.argmax()])
            cell, unit = column.distinct(slice(row, row + 1))[0][0], units[which[row]]
            own, usual = (f"the unit {u}" if u else "no unit" for u in (unit, self._unit))
            raise BadReading(
                f"{self.name} = {shown(cell)} has {own}, but the readings before it have {usual}. "
                "Export the column in one unit"
                + f". {marker_advice(str(cell))}"
                * (not self._unit),
                row,
            )

    def _number(self, cell: Any) -> float:
        """Return one cell as a float: NaN if it is missing, and 0 or 1 for a boolean."""
        if cell in self._markers:
            return math.nan
        if self.alphabet.kind == "boolean" and isinstance(cell, str):
            if (word := cell.strip().casefold()) in TRUTH_WORDS:
                return float(TRUTH_WORDS[word])
            if not number_readings(cell) and not is_marker(cell):
                raise InputError(f"{shown(cell)} is neither true nor false")
        return as_number(self._numbers, cell)

    def _text(self, cell: Any) -> str | None:
        """Return the value that the cell stands for, None if missing, or else the cell itself."""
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
        return None if text.strip() in MISSING or is_unavailable(text) else text[:200]

    def _listed(self, text: str) -> str | None:
        """Return the value of the alphabet that the text spells, if there is exactly one."""
        if not self._typed and (bare := unguarded(text)) in self._exact:
            return bare
        if text in self._exact:
            return text
        similar = self._similar.get(tidy(text), [])
        return similar[0] if len(similar) == 1 else None


def _is_fill(numbers: FloatArray) -> Any:
    """Mark the numbers that loggers commonly write in place of a reading."""
    return np.isin(numbers, FILL_VALUES) | (np.isfinite(numbers) & (np.abs(numbers) >= 1e20))


class CellReader:
    """Reads one source's readings one at a time, by the rules that apply to a column of a table.

    Use one reader for all readings of a source: like a column, they share one decimal mark and one
    unit, and each warning is given once. A missing reading is refused unless `alphabet.missing` or
    `allow_missing` is set. Pass `from_text=True` for cells that were cut from lines of text, to
    read them exactly as fields of a CSV file. `place` is what warnings call the input.
    """

    def __init__(
        self,
        alphabet: Alphabet,
        form: TableFormat | None = None,
        *,
        allow_missing: bool = False,
        from_text: bool = False,
        place: str = "the data",
    ) -> None:
        self.alphabet, self._allow_missing = alphabet, allow_missing
        table = Table(place, [alphabet.name], lambda _: iter(()), typed=not from_text)
        self._column = Declared(alphabet, table, form or TableFormat())
        self._cache: dict[str, int | None] = {}

    def index(self, cell: Any) -> int | None:
        """Return the index of a cell's value in the alphabet, or None for a missing reading.

        `cell` is text, a number, a boolean, None or NaN. One that is refused raises `BadReading`.
        """
        if type(cell) in (int, float) and abs(cell) < 1e300 and self._column.is_plain(cell):
            if (index := self.alphabet.grid_index(cell)) is not None:
                return index
        elif type(cell) is str:
            if cell not in self._cache:
                if len(self._cache) >= _CACHED_CELLS:
                    self._cache.clear()
                self._cache[cell] = self._as_column(cell)
            return self._cache[cell]
        return self._as_column(cell)

    def _as_column(self, cell: Any) -> int | None:
        cells = np.empty(1, dtype=cell.dtype if isinstance(cell, np.floating) else object)
        cells[0] = cell
        try:
            index = int(self._column.indices(ArrayColumn(cells))[0])
        except NoReading:
            if self._allow_missing:
                return None
            raise
        return index if index < len(self.alphabet.values) else None
