"""Make the alphabet of an "observed" source from the values that its column holds."""

import math
import re
from typing import Any

import numpy as np

from ewcg.caps import check_limit, limit
from ewcg.errors import BadReading, InputError
from ewcg.formats.tables.cells import (
    FILL_VALUES,
    MISSING,
    is_absent,
    is_marker,
    is_unavailable,
    marker_advice,
    number_readings,
    split_unit,
    tidy,
    unguarded,
)
from ewcg.formats.tables.convert import (
    Markers,
    as_number,
    as_text,
    number_column,
    read_each,
    unknown_code_page,
)
from ewcg.formats.tables.form import TableFormat
from ewcg.formats.tables.table import CellBatch, CellColumn, Table, warn
from ewcg.formats.text import code_page_readings, shown
from ewcg.model.alphabet import Alphabet
from ewcg.solvers.arrays import IntArray

_EXACT = 2**53  # float64 holds whole numbers up to here.
_SPELLINGS = 8  # The spellings, such as 3, 3.0 and " 3", that the size limit allows per value.
_LIKE_A_MARKER = re.compile(r"(?i)unavailable|unknown|undef(?:ined)?|missing|no ?data|--+|\?+")
_WITH_UNIT = re.compile(r"(-?\d+(?:[.,]\d+)?)\s*([^\d\s.,:/-]{0,5})")


class Observed:
    """Collects the distinct cells of a column with no declared values, to make its alphabet."""

    def __init__(self, name: str, missing: bool, table: Table, form: TableFormat) -> None:
        self.name, self._missing, self._table = name, missing, table
        self._numbers = number_column(table, form, math.inf)
        self._markers = Markers(name, form)
        self._counts = np.zeros(0, dtype=np.intp)
        self._seen: dict[Any, int] = {}
        self._places: list[tuple[int, int | None]] = []  # Each cell's first row and line.

    def collect(
        self, column: CellColumn, start: int, batch: CellBatch, rows: IntArray | range
    ) -> IntArray:
        """Record the cells of `column`, and return a provisional index for each.

        `finish` maps these to the final indices. The cells are the `rows` of the `batch` whose
        first row has the number `start`.
        """
        cells, codes = column.distinct(slice(None))
        known = len(self._seen)
        numbering = [self._seen.setdefault(cell, len(self._seen)) for cell in cells]
        if len(self._seen) > _SPELLINGS * limit("alphabet"):
            self._check_size(len(self._seen))
        indices: IntArray = np.array(numbering, dtype=np.int32)[codes]
        counts = np.bincount(indices, minlength=len(self._seen))
        counts[:known] += self._counts
        self._counts = counts
        if len(self._seen) > known:
            new = np.flatnonzero(indices >= known)
            firsts = new[np.unique(indices[new], return_index=True)[1]].tolist()
            self._places += [(start + int(rows[k]), batch.line(rows[k])) for k in firsts]
        return indices

    def finish(self) -> tuple[Alphabet, IntArray]:
        """Return the alphabet, and an array that maps each provisional index to its final index."""
        try:
            cells = [None if cell in self._markers else cell for cell in self._seen]
            values = self._values(self._without_unit(cells))
            distinct = sorted({value for value in values if value is not None})
            self._check_size(len(distinct))
            if not distinct:
                raise InputError(f"{self._table.name} has no reading of {self.name} to observe")
            alphabet = Alphabet(self.name, tuple(distinct), None, self._missing)
            readings = np.array(values, dtype=object if alphabet.kind == "text" else np.float64)
            return alphabet, alphabet.indices(readings)
        except BadReading as error:
            raise self._table.error(str(error), *self._places[error.position]) from None

    def _check_size(self, size: int) -> None:
        check_limit("alphabet", size, f"the number of values of {self.name} in {self._table.name}")

    def _is_silent(self, cell: Any) -> bool:
        """Tell whether the cell says `unavailable` or the like, and a reading may be missing."""
        return self._missing and isinstance(cell, str) and is_unavailable(cell)

    def _without_unit(self, cells: list[Any]) -> list[Any]:
        """Take off the unit if all numbers have the same one. Labels such as 4G and 5G stay."""
        texts = [code_page_readings(c)[0] if isinstance(c, bytes) else c for c in cells]
        parts = [split_unit(c) if isinstance(c, str) else (c, "") for c in texts]
        units = sorted({unit for number, unit in parts if not _is_gap(number)})
        spaced = (c for c, (_, unit) in zip(texts, parts, strict=True) if unit)
        if self._table.typed or not any(re.search(r"[\s°º%℃℉]", c.strip()) for c in spaced):
            return cells
        if len(units) == 1:
            return [number for number, _ in parts]
        if all(_is_gap(number) or _is_numeral(number) for number, _ in parts) and all(units):
            warn(
                self._table.name,
                f"{self.name} has the units {' and '.join(units[:4])}, so its cells were read as "
                "text. If they are numbers, export the column in one unit",
            )
        return cells

    def _values(self, cells: list[Any]) -> list[Any]:
        """Return each cell's value, or None. All values are booleans, numbers or text."""
        present = [cell for cell in cells if not _is_absent(cell)]
        states = [cell for cell in present if not self._is_silent(cell)]
        if all(self._truth(cell) is not None for cell in states) and states:
            return [self._truth(cell) for cell in cells]
        numeric = [k for k, cell in enumerate(cells) if _is_numeral(cell)]
        words = [k for k, cell in enumerate(cells) if not (_is_gap(cell) or _is_numeral(cell))]
        rows = self._counts[numeric].sum(), self._counts[words].sum()
        if words and (len(numeric) > len(words) or rows[0] > rows[1]):
            raise BadReading(
                f"{self.name} = {shown(cells[words[0]])} is not a number, as most of its values "
                f"are. {marker_advice(str(cells[words[0]]))}. If they are labels, list them",
                words[0],
            )
        # Strings in typed data stay text, unless they are strings only because of a missing marker.
        chosen = self._table.typed and len(numeric) == len(present)
        chosen = chosen and any(isinstance(cell, str) for cell in present)
        if words or chosen or not numeric or any(map(_is_identifier, present)):
            self._warn_of_text(states, all_numbers=not words)
            return read_each(self.name, self._text, cells)
        self._numbers.learn(cells)
        numbers = read_each(self.name, self._finite, cells)
        numbers = [math.nan if x in self._markers else x for x in numbers]
        self._warn_of_sentinel(sorted({x for x in numbers if x == x}))
        whole = all(x != x or (x.is_integer() and abs(x) < _EXACT) for x in numbers)
        return [None if x != x else int(x) if whole else x + 0.0 for x in numbers]

    def _warn_of_text(self, present: list[Any], all_numbers: bool) -> None:
        """Warn of labels that look like markers, or like numbers but sort in another order."""
        labels = sorted(str(cell).strip() for cell in present)
        for label in filter(_LIKE_A_MARKER.fullmatch, labels):
            warn(
                self._table.name,
                f"{self.name} = {shown(label)} was taken for a state. {marker_advice(label)}"
                + ", and list the source under `gaps`" * (not self._missing),
            )
        found = [_WITH_UNIT.fullmatch(label) for label in labels]
        if all(found) and (all_numbers or len({match[2] for match in found if match}) == 1):
            sizes = [float(match[1].replace(",", ".")) for match in found if match]
            if sizes != sorted(sizes):
                warn(
                    self._table.name,
                    f"{self.name} is text such as {shown(labels[0])}, which does not compare as "
                    "numbers do. Give plain numbers, or list the values",
                )

    def _warn_of_sentinel(self, values: list[float]) -> None:
        """Warn if the least or greatest value is a common fill value and lies far from the rest."""
        for marker, rest in ((values[:1], values[1:]), (values[-1:], values[-2::-1])):
            if (
                rest
                and marker[0] in FILL_VALUES
                and abs(marker[0] - rest[0]) > abs(rest[0] - rest[-1])
            ):
                text = f"{marker[0]:g}"
                warn(
                    self._table.name,
                    f"{self.name} = {text} was taken as a reading. {marker_advice(text)}",
                )

    def _truth(self, cell: Any) -> bool | None:
        """Return the boolean that the cell is or spells, or None for any other cell."""
        if isinstance(cell, str) and not self._table.typed:
            return {"true": True, "false": False}.get(cell.strip().casefold())
        return cell if isinstance(cell, bool) else None

    def _finite(self, cell: Any) -> float:
        number = as_number(self._numbers, cell)
        if math.isinf(number):
            raise InputError(f"{shown(cell)} is not a finite number")
        return number

    def _text(self, cell: Any) -> str | None:
        """Return a cell as a text value, or None if it marks a missing reading."""
        if isinstance(cell, bytes):
            raise unknown_code_page(cell)
        if not isinstance(cell, str):
            return None if cell is None else as_text(cell)
        if cell.strip() in MISSING or self._is_silent(cell):
            return None
        return cell if self._table.typed else unguarded(tidy(cell))


def _is_absent(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and is_absent(cell))


def _is_gap(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and is_marker(cell))


def _is_numeral(cell: Any) -> bool:
    if isinstance(cell, bytes):
        cell = code_page_readings(cell)[0]
    return bool(number_readings(cell)) if isinstance(cell, str) else cell is not None


def _is_identifier(cell: Any) -> bool:
    """Tell whether the cell is a whole number that float64 would confuse with its neighbors."""
    if isinstance(cell, str) and "e" not in cell.lower():
        return any(abs(number) >= _EXACT for number in number_readings(cell).values())
    return isinstance(cell, int) and abs(cell) >= _EXACT
