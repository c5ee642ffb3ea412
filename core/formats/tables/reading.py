"""Read a table's columns as value indices, with rows matched by position or by time slot."""

import os
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import InputError
from ewcg.formats.tables.convert import Declared
from ewcg.formats.tables.form import TableFormat
from ewcg.formats.tables.header import header_names, texts
from ewcg.formats.tables.observed import Observed
from ewcg.formats.tables.opening import IN_MEMORY, is_file, open_table
from ewcg.formats.tables.roles import find_roles, long_columns
from ewcg.formats.tables.table import Wanted
from ewcg.formats.tables.table_reader import Rows, TableReader
from ewcg.formats.tables.timing import Timing
from ewcg.formats.text import file_name
from ewcg.model.alphabet import Alphabet
from ewcg.solvers.arrays import FloatArray, IntArray

_NOISE = 1e-3  # A smaller share of a step is taken for the noise of floating-point numbers.


class Log:
    """Iterates over a table in batches of (time slots or None, columns of value indices).

    Each alphabet lists the values of the column that has its name. `data` is a path, "-", a mapping
    of names to sequences, a data frame or an array. With `timing`, the slots ascend, and the whole
    table is read before the first batch.

    Pass `any_missing` if any source of the problem may be missing, even one that is not read here.
    It decides whether a row of empty cells counts, and all readers of a file must agree on that.

    After the last batch, the list `stamp` holds the digest of the log's times, if it has any. With
    `timing`, it holds a 0 instead if the times have no known zone.
    """

    def __init__(
        self,
        data: Any,
        alphabets: Sequence[Alphabet],
        form: TableFormat | None = None,
        timing: Timing | None = None,
        *,
        any_missing: bool = False,
    ) -> None:
        self._data, self._alphabets, self._timing = data, alphabets, timing
        self._form = form or TableFormat()
        self._wanted = _wanted({a.name: a for a in alphabets}, (), any_missing, timing)
        self.stamp: list[int] = []

    def __iter__(self) -> Iterator[Rows]:
        with open_table(self._data, self._wanted, self._form, bool(self._timing)) as table:
            converters = [Declared(alphabet, table, self._form) for alphabet in self._alphabets]
            reading = TableReader(table, converters, self._form, self._timing, self.stamp)
            if reading.by_time:
                yield from reading.in_slots(reading.dated(), self._alphabets)
            else:
                yield from ((None, columns) for columns in reading.by_position())


@dataclass(frozen=True, eq=False)
class Samples:
    """A whole table: an alphabet and a column of value indices for each source.

    `slots` has each row's time slot, or is None if rows are matched by position. In that case
    `stamp` holds a digest of the table's times, if any; otherwise a 0 if their zone is unknown.
    `rounded` names the sources that had a reading between two points of their grid.
    """

    alphabets: list[Alphabet]
    columns: list[IntArray]
    slots: IntArray | None
    stamp: list[int]
    rounded: tuple[str, ...]


class _NotingRounding(Declared):
    """A converter that notes whether rounding to the grid changed any reading."""

    rounded = False

    def number_indices(self, readings: FloatArray) -> IntArray:
        """Return the index of each number, and set `rounded` if one lay between grid points."""
        indices, alphabet = super().number_indices(readings), self.alphabet
        if alphabet.step and not self.rounded:
            inside = (indices >= alphabet.overflow) & (
                indices < len(alphabet.values) - alphabet.overflow
            )
            moved = np.abs(readings[inside] - alphabet.at(indices[inside]))
            self.rounded = bool((moved > _NOISE * alphabet.step).any())
        return indices


def read_samples(
    data: Any,
    alphabets: Mapping[str, Alphabet | None],
    missing: Collection[str],
    form: TableFormat | None = None,
    timing: Timing | None = None,
) -> Samples:
    """Read a whole table into memory, with a column of value indices for each source.

    A source whose entry in `alphabets` is None gets the sorted distinct values of its column as its
    alphabet. It may have missing readings if `missing` names it.
    """
    form, stamp = form or TableFormat(), list[int]()
    with open_table(data, _wanted(alphabets, missing, False, timing), form) as table:
        converters = [
            Observed(name, name in missing, table, form)
            if a is None
            else _NotingRounding(a, table, form)
            for name, a in alphabets.items()
        ]
        reading = TableReader(table, converters, form, timing, stamp)
        if reading.by_time:
            dated = list(_limited(((rows, len(rows)) for rows in reading.dated()), table.name))
        else:
            counted = ((columns, len(columns[0])) for columns in reading.by_position())
            parts: list[Rows] = [(None, columns) for columns in _limited(counted, table.name)]
    found, translations = zip(*(converter.finish() for converter in converters), strict=True)
    if reading.by_time:
        translated = (reading.translated(rows, translations) for rows in dated)
        slotted = ((part, len(part[1][0])) for part in reading.in_slots(translated, found))
        parts, translations = list(_limited(slotted, table.name)), (None,) * len(found)
    columns = []
    for k, translation in enumerate(translations):
        column = np.concatenate([np.empty(0, dtype=np.int32), *(part[k] for _, part in parts)])
        columns.append(column if translation is None else translation[column])
    slots = np.concatenate([np.empty(0, np.int64), *(s for s, _ in parts if s is not None)])
    rounded = tuple(c.name for c in converters if isinstance(c, _NotingRounding) and c.rounded)
    return Samples(list(found), columns, slots if timing else None, stamp, rounded)


def read_indices(
    data: Any,
    alphabets: Sequence[Alphabet],
    form: TableFormat | None = None,
    *,
    any_missing: bool = False,
) -> Iterator[list[IntArray]]:
    """Yield a table's rows in batches, each a list with one column of indices per alphabet.

    Each alphabet lists the values of the column that has its name. With `any_missing`, a row of
    empty cells counts as missing readings.
    """
    return (columns for _, columns in Log(data, alphabets, form, any_missing=any_missing))


def read_observed(
    data: Any,
    alphabets: Mapping[str, Alphabet | None],
    missing: Collection[str],
    form: TableFormat | None = None,
) -> tuple[list[Alphabet], list[IntArray]]:
    """Return the alphabets and columns of a whole table whose rows are matched by position."""
    samples = read_samples(data, alphabets, missing, form)
    return samples.alphabets, samples.columns


def column_names(data: Any, form: TableFormat | None = None) -> list[str]:
    """Return the names of a table's columns, other than its time columns.

    For a table with one row per reading (the long format), return the sensors' names.
    """
    form = form or TableFormat()
    with open_table(data, Wanted(()), form) as table, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are given when the readings are read.
        if pair := long_columns(table, (), form):
            cells = (batch.columns[0].distinct(slice(None))[0] for batch in table.read(pair[:1]))
            names = (
                c if isinstance(c, bytes) else str(c)
                for part in cells
                for c in part
                if c is not None
            )
            return list(dict.fromkeys(header_names(list(dict.fromkeys(names)))))
        times = find_roles(table, (), form, timed=False).times
        return [name for k, name in enumerate(texts(table.header)) if name and k not in times]


def row_error(
    data: Any,
    form: TableFormat | None,
    names: Sequence[str],
    row: int,
    reason: str,
    *,
    any_missing: bool = False,
    timed: bool = False,
) -> InputError:
    """Return an `InputError` that gives `reason` for the data row `row`, counted from 0.

    If `data` is a file, it is read again to find the row's line number.
    """
    name = file_name(data) if isinstance(data, str | os.PathLike) else IN_MEMORY
    if name != IN_MEMORY and is_file(data) and not timed:
        # In a single column, every empty line before this row counted as a row.
        wanted, form = Wanted(names, True, any_missing), form or TableFormat()
        with suppress(InputError), open_table(data, wanted, form) as table:
            roles, start = find_roles(table, names, form, timed=False), 0
            for batch in () if roles.long else table.read(roles.readings):
                if row < start + batch.size:
                    return table.error(reason, row, batch.line(row - start))
                start += batch.size
    return InputError(f"{name}, row {row + 1}{' in order of time' * timed}: {reason}")


def _wanted(
    alphabets: Mapping[str, Alphabet | None],
    missing: Collection[str],
    any_missing: bool,
    timing: Timing | None,
) -> Wanted:
    """Return the description of the columns to read, for sources with these alphabets."""
    may = [name in missing if a is None else a.missing for name, a in alphabets.items()]
    worded = (a.values for a in alphabets.values() if a is not None and a.kind == "text")
    listed = frozenset(str(value).strip() for values in worded for value in values) - {""}
    any_missing = (any_missing or any(may)) and timing is None  # An empty row has no time.
    return Wanted(list(alphabets), all(may), any_missing, listed)


def _limited(parts: Iterable[tuple[Any, int]], name: str) -> Iterator[Any]:
    rows = 0
    for part, size in parts:
        check_limit("rows", rows := rows + size, f"the number of rows read from {name}")
        yield part
