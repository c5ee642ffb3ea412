"""Read an open table once, and turn its cells into columns of indices."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ewcg.errors import BadReading, InputError, unknown
from ewcg.formats.tables.convert import Declared, as_text
from ewcg.formats.tables.form import TableFormat
from ewcg.formats.tables.header import loosely, texts
from ewcg.formats.tables.observed import Observed
from ewcg.formats.tables.roles import find_roles
from ewcg.formats.tables.slots import SlotAssigner, in_order
from ewcg.formats.tables.stamp import Stamper
from ewcg.formats.tables.table import CellBatch, CellColumn, Table, warn
from ewcg.formats.tables.times import CELLS, PLACE, SENSOR, UNCHANGED, Dated, Times
from ewcg.formats.tables.timing import Timing
from ewcg.formats.tables.zones import UtcConverter
from ewcg.model.alphabet import Alphabet
from ewcg.solvers.arrays import IntArray

Rows = tuple[IntArray | None, list[IntArray]]  # Time slots or None, and the columns.

_BY_SLOT = (
    "If the sensors' times differ a little, give the problem time = { column = …, every = … }"
)


class TableReader:
    """Reads the columns of `converters`, one for each source, from a table.

    If `by_time` is false, call `by_position`. Otherwise pass the rows of `dated` to `in_slots`. A
    table in the long format is read by time even without `timing`: its rows are then matched where
    their times are equal. When all rows are read, the list `stamp` holds the log's stamp, as
    described for `Log`.
    """

    def __init__(
        self,
        table: Table,
        converters: Sequence[Declared | Observed],
        form: TableFormat,
        timing: Timing | None,
        stamp: list[int],
    ) -> None:
        self._table, self._converters, self._form, self._timing = table, converters, form, timing
        self._names = [converter.name for converter in converters]
        self._roles = find_roles(table, self._names, form, timing is not None)
        self._to_utc = UtcConverter(table, form.zone)
        self._sensors: dict[str, int] = {}  # The source number of each sensor name seen.
        self._alike = {loosely(name).rstrip("."): k for k, name in enumerate(self._names)}
        self.by_time = timing is not None or self._roles.long
        self._stamp = stamp

    def by_position(self) -> Iterator[list[IntArray]]:
        """Yield each source's column of indices, batch by batch, in the order of the file."""
        stamper = Stamper(self._table, self._form)
        for start, batch, readings, times in self._batches():
            yield self._indices(start, batch, [(c, range(batch.size)) for c in readings])
            if times:
                stamper.add(times, batch.size)
        self._stamp += stamper.finish()

    def dated(self) -> Iterator[IntArray]:
        """Yield the rows as integer matrices, in the file's order.

        The columns are the time in microseconds since 1970 UTC, the line or row number, the
        source's number (if each row has one reading), and then the value indices.
        """
        # With `hold`, the rows of other sensors still show how long the log goes on.
        only_own = self._roles.long and self._timing and not self._timing.hold
        for rows in self._to_utc.in_utc(self._dated()):
            yield rows[rows[:, SENSOR] < len(self._names)] if only_own else rows

    def translated(self, rows: IntArray, translations: Sequence[IntArray | None]) -> IntArray:
        """Replace the provisional indices of observed sources in `rows` by their final ones."""
        for k, translation in enumerate(translations):
            if translation is not None:
                cell = CELLS if self._roles.long else CELLS + k
                at = rows[:, SENSOR] == k if self._roles.long else rows[:, cell] != UNCHANGED, cell
                rows[at] = translation[rows[at]]
        return rows

    def in_slots(self, dated: Iterable[IntArray], alphabets: Sequence[Alphabet]) -> Iterator[Rows]:
        """Sort the rows by time, and yield batches of slots with each source's column."""
        timing = self._timing or Timing(1)
        assigner = SlotAssigner(self._table, alphabets, self._form, timing)
        stamper, holes, total = Stamper(self._table, self._form), 0, 0
        batches = (
            batch
            for rows in in_order(self._table.name, dated, timing)
            for batch in assigner.batches(rows, self._roles.long, bool(self._to_utc.local))
        )
        for slots, columns in batches:
            if self._timing:
                self._stamp[:] = [0] * bool(self._to_utc.local)
            else:
                stamper.add_moments(slots)
                for alphabet, column in zip(alphabets, columns, strict=True):
                    lacking = slots[column == len(alphabet.values)]
                    if len(lacking) and not alphabet.missing:
                        raise InputError(
                            f"{self._table.name}: {alphabet.name} has no reading at "
                            f"{timing.times(lacking[:1])[0].item()}, where another sensor has a "
                            f"row. To allow that, list it under `gaps`. {_BY_SLOT}"
                        )
                    holes, total = holes + len(lacking), total + len(slots)
            yield slots if self._timing else None, columns
        if holes and 3 * holes > total:
            warn(self._table.name, f"many of its times lack a reading of some sensor. {_BY_SLOT}")
        self._stamp += stamper.finish()

    def _batches(
        self,
    ) -> Iterator[tuple[int, CellBatch, Sequence[CellColumn], Sequence[CellColumn]]]:
        """Yield each batch as (first row's number, batch, reading columns, time columns)."""
        start, count = 0, len(self._roles.readings)
        for batch in self._table.read(self._roles.readings + self._roles.times):
            yield start, batch, batch.columns[:count], batch.columns[count:]
            start += batch.size

    def _dated(self) -> Iterator[Dated]:
        """Yield batches of rows with their value indices and their times, not yet in UTC."""
        reader = Times(self._table, self._form, self._timing.every if self._timing else None)
        for start, batch, readings, times in self._batches():
            width = 1 if self._roles.long else len(readings)
            rows = np.zeros((batch.size, CELLS + width), dtype=np.int64, order="F")
            rows[:, PLACE] = (
                start + 1 + np.arange(batch.size) if batch.lines is None else batch.lines
            )
            if self._roles.long:
                rows[:, SENSOR] = self._sources(readings[0])
                order = np.argsort(rows[:, SENSOR], kind="stable")
                cuts = np.searchsorted(rows[order, SENSOR], np.arange(1, len(self._names) + 1))
                parts = [(readings[1].take(own), own) for own in np.split(order, cuts)[:-1]]
                rows[order[: cuts[-1]], CELLS] = np.concatenate(self._indices(start, batch, parts))
            else:
                indices = self._indices(start, batch, [(c, range(batch.size)) for c in readings])
                rows[:, CELLS:] = np.array(indices).T
                for k, column in enumerate(readings if self._timing and self._timing.hold else ()):
                    cells, codes = column.distinct(slice(None))
                    empty = np.array([cell is None or not str(cell).strip() for cell in cells])
                    rows[empty[codes], CELLS + k] = UNCHANGED
            yield from reader.add(times, rows)
        yield from reader.finish()
        for k in range(len(self._names)) if self._roles.long else ():
            if k not in self._sensors.values():
                heading = texts(self._table.header)[self._roles.readings[0]]
                error = unknown("sensor", self._names[k], sorted(self._sensors))
                raise InputError(f"{self._table.name}, column {heading}: {error}")

    def _sources(self, column: CellColumn) -> IntArray:
        """Return the source number for each cell of the long format's column of sensor names.

        A sensor that is not a source gets the number after the last source.
        """
        cells, codes = column.distinct(slice(None))
        cells = ["" if cell is None else cell for cell in cells]
        names = texts([cell if isinstance(cell, str | bytes) else as_text(cell) for cell in cells])
        for name in set(names) - self._sensors.keys():
            alike = self._alike.get(loosely(name).rstrip("."), len(self._names))
            self._sensors[name] = self._names.index(name) if name in self._names else alike
        return np.array([self._sensors[name] for name in names])[codes]

    def _indices(
        self, start: int, batch: CellBatch, parts: Sequence[tuple[CellColumn, IntArray | range]]
    ) -> list[IntArray]:
        """Return each source's value indices, given its cells and their rows within the batch.

        If any cells are invalid, raise the `InputError` for the earliest row.
        """
        indices, errors = list[IntArray](), []
        for converter, (column, rows) in zip(self._converters, parts, strict=True):
            try:
                if not len(rows):
                    indices.append(np.zeros(0, dtype=np.int32))
                elif isinstance(converter, Observed):
                    indices.append(converter.collect(column, start, batch, rows))
                else:
                    indices.append(converter.indices(column))
            except BadReading as error:
                errors.append((int(rows[error.position]), str(error)))
        if errors:
            row, reason = min(errors, key=lambda error: error[0])
            raise self._table.error(reason, start + row, batch.line(row))
        return indices
