"""Read the time columns of a log, and give each row its moment.

From here on, a batch of rows is a matrix of int64. Its columns are `MOMENT`, `PLACE` (the line, or
else the row's number from 1), `SENSOR` (the source's number, in the long format) and, from `CELLS`
on, the indices of the readings.
"""

import re
from collections.abc import Sequence

import numpy as np

from ewcg.errors import BadReading, InputError
from ewcg.formats.tables import dates
from ewcg.formats.tables.dates import ABSENT, OTHER_ZONE, UNKNOWN_ZONE, Moments
from ewcg.formats.tables.form import ORDERS, TableFormat, option
from ewcg.formats.tables.table import CellColumn, Table, warn
from ewcg.formats.tables.timing import DAY, EARLIEST, HOUR, LATEST, SECOND
from ewcg.formats.text import shown
from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.scan_times import DAY_FIRST, IMPOSSIBLE, LOCAL, NO_DATE, UNREAD, ZONED

MOMENT, PLACE, SENSOR, CELLS = range(4)
UNCHANGED = 2**32 - 1  # With `hold`, this is the index of an empty cell in the wide format.

Dated = tuple[IntArray, IntArray]  # Rows, and the kind of each row's time, such as LOCAL.

_WITH_POINTS = re.compile(r"\s*\d\d?\.\d\d?\.\d\d")


class Times:
    """Reads the time columns, batch by batch.

    Rows are held back until some date shows which is the day and which the month. If `strict` is
    false, an ambiguous date is guessed. If the slots' length `every` is None, the unit of a number
    is guessed too, since only the order of the moments matters then.
    """

    def __init__(
        self, table: Table, form: TableFormat, every: int | None, strict: bool = True
    ) -> None:
        self._table, self._form, self._every, self._strict = table, form, every, strict
        self._orders = [ORDERS.index(form.dates)] if form.dates else list(range(len(ORDERS)))
        self._unit = form.time_unit
        self._waiting: list[tuple[IntArray, dict[int, Moments]]] = []
        self._ambiguous = ""  # The first date whose day and month could be swapped.
        self._timeless: list[int] = []
        self._clock = ""  # The form of a time of day that is a number, once it is known.
        self._unknown_zone = ""  # The first time with an abbreviation that is not known.
        self.words = True  # Whether to read dates in words, which is slow.

    def add(self, columns: Sequence[CellColumn], rows: IntArray) -> list[Dated]:
        """Parse the time `columns` of the next `rows`, and return the rows whose times are known.

        Each result pairs a matrix of rows, whose `MOMENT` column is now set, with the kind of each
        time, such as `LOCAL`. Rows are held back while the order of day and month is ambiguous. An
        unreadable time raises `InputError`.
        """
        try:
            found = self._readings(columns, len(rows))
        except BadReading as error:
            cell = _cell(columns, error.position)
            place = self._table.place(rows[error.position, PLACE])
            raise InputError(f"{self._table.name}, {place}: the time {cell} {error}") from None
        first, *others = (moments for moments, _, _ in found.values())
        differs = np.flatnonzero(np.any([first != other for other in others], axis=0))
        if len(differs) and not self._ambiguous:
            self._ambiguous = (
                f"{self._table.place(rows[differs[0], PLACE])}: {_cell(columns, differs[0])}"
            )
        self._waiting.append((rows, found))
        return self._settled() if len(self._orders) == 1 or not self._ambiguous else []

    def finish(self) -> list[Dated]:
        """Return the rows that are still held back, and give the warnings about the whole log."""
        if self._waiting and self._strict:
            orders = " or ".join(ORDERS[order] for order in self._orders)
            raise InputError(
                f"{self._table.name}, {self._ambiguous} is ambiguous, and no other date shows "
                f"which is the day and which the month. Say {orders}, as in "
                + option("dates", ORDERS[self._orders[0]])
            )
        settled = self._settled()
        if self._timeless and self._strict:
            first, count = self._table.place(self._timeless[0]), sum(self._timeless[1::2])
            message = f"skipped {count:,} row{'s' * (count > 1)} with no time, from {first} on"
            warn(self._table.name, message)
        if self._unknown_zone:
            warn(
                self._table.name,
                f"the zone's name in {self._unknown_zone} is not known. Such times were read as "
                f"local times in {self._form.zone}",
            )
        return settled

    def _settled(self) -> list[Dated]:
        """Return the rows that were held back, with their times.

        Rows that have no time are dropped.
        """
        settled = []
        for rows, found in self._waiting:
            rows[:, MOMENT], kinds, _ = found.get(self._orders[0]) or next(iter(found.values()))
            if (absent := kinds == ABSENT).any():
                self._timeless += [int(rows[absent.argmax(), PLACE]), int(absent.sum())]
                rows, kinds = rows[~absent], kinds[~absent]
            settled += [(rows, kinds)] if len(rows) else []
        self._waiting.clear()
        return settled

    def _readings(self, columns: Sequence[CellColumn], size: int) -> dict[int, Moments]:
        """Return the moments under each order of day and month that fits all dates so far."""
        found, failures = {}, []
        for order in self._orders:
            moments, kinds, ordered = reading = self._moments(columns, size, order)
            if ordered and len(self._orders) > 1 and _WITH_POINTS.match(_cell(columns, 0)[1:]):
                self._orders = [DAY_FIRST]  # Dates written with points never have the month first.
                return self._readings(columns, size)
            bad = (kinds == UNREAD) | (kinds == IMPOSSIBLE)
            if moments.min() < EARLIEST or moments.max() > LATEST:
                bad |= (kinds != ABSENT) & ((moments < EARLIEST) | (moments > LATEST))
            if self._strict:
                bad |= kinds == OTHER_ZONE
                if not self._unknown_zone and (unknown := kinds == UNKNOWN_ZONE).any():
                    self._unknown_zone = _cell(columns, int(unknown.argmax()))
            if bad.any():
                failures.append((int(bad.argmax()), -order, int(kinds[bad.argmax()]), ordered))
            else:
                found[order] = reading
            if not ordered:
                break
        if not found:
            row, order, kind, ordered = max(failures)
            raise BadReading(
                _reason(kind, ORDERS[-order] if ordered else None, self._form.zone), row
            )
        self._orders = list(found) if ordered else self._orders
        return found

    def _moments(self, columns: Sequence[CellColumn], size: int, order: int) -> Moments:
        """Parse the time columns of `size` rows, with day, month and year in the given `order`."""
        clocked = len(columns) in (2, 4)  # The last column holds the whole time of day.
        if len(columns) > 2:
            parts = (dates.plain_numbers(column, size) for column in columns[: -clocked or None])
            moments, kinds, ordered = dates.calendar_moments(
                [np.full(size, np.inf) if p is None else p for p in parts]
            )
        elif (numbers := dates.plain_numbers(columns[0], size)) is None:
            moments, kinds, ordered = dates.text_moments(
                columns[0], order, self.words, self._form.zone
            )
            if not self._strict and kinds[0] == UNREAD:
                return dates.text_moments(columns[0], NO_DATE, words=False)
        else:
            try:
                every = DAY if columns[1:] else self._every or HOUR
                self._unit = self._unit or dates.guess_unit(numbers, every)
            except BadReading:
                if self._every:
                    raise
                self._unit = "s"
            moments, kinds, ordered = dates.number_moments(numbers, self._unit)
        if clocked:
            clock, clock_kinds = self._time_of_day(columns[-1], size)
            kinds = np.where(
                (kinds == LOCAL) | (kinds == ZONED),
                np.where(clock_kinds == LOCAL, kinds, clock_kinds),
                kinds,
            )
            local = np.isin(kinds, (LOCAL, UNKNOWN_ZONE))
            moments = np.where(local, moments // DAY * DAY, moments) + clock
        return moments, kinds, ordered

    def _time_of_day(self, column: CellColumn, size: int) -> tuple[IntArray, IntArray]:
        """Return the microseconds since midnight and their kinds. The first batch sets the form."""
        numbers = dates.plain_numbers(column, size)
        if numbers is not None:
            given = np.nan_to_num(numbers, posinf=-1)
            written = str(column.distinct(slice(1))[0][0]).strip()
            self._clock = self._clock or _clock_form(given, written)
            if self._clock != "text":
                micros, fits = _clock(given, self._clock)
                return micros, np.where(np.isnan(numbers), ABSENT, np.where(fits, LOCAL, UNREAD))
        return dates.text_moments(column, NO_DATE, zone=self._form.zone)[:2]


def _clock_form(numbers: FloatArray, first: str) -> str:
    """Return how a column of numbers, whose first cell is `first`, gives the time of day."""
    if re.fullmatch(r"\d{6}", first):
        return "HHMMSS"
    if (numbers == np.floor(numbers)).all():
        return "HHMM" if numbers.max() > 24 or re.fullmatch(r"\d{4}", first) else "HH"
    return "days" if _clock(numbers, "days")[1].all() and first[:3] != "00." else "text"


def _clock(numbers: FloatArray, form: str) -> tuple[IntArray, BoolArray]:
    """Return times of day in microseconds, and mark the numbers that have the form."""
    numbers = np.clip(numbers, -1, 10**6)
    if form == "days":  # A spreadsheet's times are precise to the millisecond.
        micros = np.rint(numbers * (DAY // 1000)).astype(np.int64) * 1000
        return micros, (numbers >= 0) & (numbers <= 1)
    digits = numbers.astype(np.int64) * 10 ** (6 - len(form))
    hour, minute, second = digits // 10**4, digits // 100 % 100, digits % 100
    micros = ((hour * 60 + minute) * 60 + second) * SECOND
    fits = (numbers == np.floor(numbers)) & (minute < 60) & (second < 60)
    return micros, fits & (micros >= 0) & (micros <= DAY)


def _cell(columns: Sequence[CellColumn], row: int) -> str:
    cells = (column.distinct(slice(row, row + 1))[0][0] for column in columns)
    return shown(" ".join(str(cell).strip() for cell in cells))


def _reason(kind: int, order: str | None, zone: str | None) -> str:
    """Return the explanation, for an error message, of a time that could not be read."""
    if kind == OTHER_ZONE and zone:
        return f"names a zone that is not {zone}. Give the zone of this log, as in " + option(
            "zone", "America/Los_Angeles"
        )
    if kind == OTHER_ZONE:
        return f"has an ambiguous zone. Name it, as in {option('zone', 'Europe/Berlin')}"
    if kind == IMPOSSIBLE:
        return "does not exist" + f" if dates are {order}. Use one order throughout" * bool(order)
    return (
        "is not a date with its time, such as 2024-03-01T18:00:00Z. If the date and the time stand "
        'in two columns, name both: column = ["date", "time"] in `time`, or --time-column twice'
    )
