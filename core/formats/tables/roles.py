"""Decide which columns of a table hold the readings, the times and the sensors' names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ewcg.errors import InputError
from ewcg.formats.tables.cells import number_readings
from ewcg.formats.tables.form import TableFormat, option
from ewcg.formats.tables.header import Names, find_columns, header_names, texts
from ewcg.formats.tables.table import Table

_NAMES = (
    *("entity_id", "_field", "sensor", "sensor_id", "sensor_name", "variable", "parameter"),
    *("metric", "channel", "tag", "topic", "name", "station", "device", "device_id", "source"),
)
_VALUES = ("_value", "value", "state", "reading")
_TIMES = (
    *("datetime", "date_time", "timestamp", "time_stamp", "time", "_time", "date", "ts", "epoch"),
    *("utc", "last_changed", "last_updated", "created_at"),
)
_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}")
_TIME = re.compile(rf"{_DATE.pattern}|\d:\d\d|\d\d?/\d\d?/\d\d")
_UNNAMED = re.compile(r"|Unnamed: \d+|__index_level_\d__|\.\.\.\d+")  # From pandas, Arrow and R.
_LEAST_EPOCH = 1e8  # Smaller numbers are more likely to count rows than seconds since 1970.


@dataclass(frozen=True)
class Roles:
    """Positions of columns in the header.

    `readings` holds a column for each source. In the `long` format, it holds the column of the
    sensors' names and that of their values.
    """

    readings: list[int]
    times: list[int]
    long: bool


def find_roles(table: Table, names: Sequence[str], form: TableFormat, timed: bool) -> Roles:
    """Return the columns for the sources `names`, or raise `InputError`.

    If rows are `timed`, the time columns are those that `form` names. Otherwise they are guessed,
    and there may be none.
    """
    known = Names(table.header)
    pair = long_columns(table, names, form)
    readings = pair or find_columns(table.name, table.header, names)
    if timed or (form.time_column and all(map(known.find, form.time_column))):
        try:
            times = find_columns(table.name, table.header, form.time_column)
        except InputError as error:
            times = _unnamed_times(table, readings)
            if len(times) != 1 or form.time_column[1:] or known.find(form.time_column[0]):
                advice = (
                    "Name this log's time column with --time-column (`time_column` of `table`). "
                    "If it has none, leave `time` out of the problem, and give spans in rows"
                )
                if times:
                    advice = f"Column {times[0] + 1} holds times but has no name. Give it one"
                raise InputError(f"{error}. {advice}") from None
    else:
        times = _time_columns(table, known, readings)
    if (pair or timed) and not times:
        raise InputError(
            f"the rows of {table.name} meet by time, but which column is the time? "
            f"Name it with {option('time_column', 'NAME')}"
        )
    return Roles(readings, times, bool(pair))


def long_columns(table: Table, names: Sequence[str], form: TableFormat) -> list[int]:
    """Return the columns of sensors' names and of their values, or [] for a wide table."""
    known = Names(table.header)
    # A source's own log may be wide, even if the samples were long.
    if any(map(known.find, names)):
        return []
    holding = [
        k
        for k in range(len(table.header) if names else 0)
        if any(map(Names([*{row[k] for row in table.top if k < len(row)}]).find, names))
    ]
    given = [form.name_column, form.value_column]
    if not names and not all(name is None or known.find(name) for name in given):
        return []
    if holding and not form.name_column and all(map(number_readings, names)):
        # A reading or a count may happen to equal a sensor's number, so a usual heading wins.
        usual = _usual(known, _NAMES)
        holding = ([k for k in usual if k in holding] or usual)[:1] or holding
        if holding[1:]:
            first, second = (texts(table.header)[k] for k in holding[:2])
            raise InputError(
                f"{table.name}: the sources' names are values of both {first} and {second}. Say "
                f"which column names the sensors with {option('name_column', 'NAME')}"
            )
    sensors, values = (
        find_columns(table.name, table.header, [name]) if name else usual
        for name, usual in zip(
            given, (holding or _usual(known, _NAMES), _usual(known, _VALUES)), strict=True
        )
    )
    if holding and not values:  # The readings must be in the only remaining column.
        taken = {*sensors, *_time_columns(table, known, []), *_usual(known, form.time_column)}
        values = [k for k, name in enumerate(texts(table.header)) if name and k not in taken]
        values = [] if values[1:] else values
    if sensors and values and sensors[0] != values[0]:
        return [sensors[0], values[0]]
    if holding or any(given):
        raise InputError(
            f"{table.name} has the columns {', '.join(header_names(table.header))}"
            + (
                f", and the sources' names are values of {texts(table.header)[holding[0]]}"
                if holding
                else ""
            )
            + ". Give each source a column, or say where the sensors' names and readings are with "
            f"--name-column NAME and {option('value_column', 'NAME')}"
        )
    return []


def _unnamed_times(table: Table, readings: list[int]) -> list[int]:
    """Return the columns that have no name and hold times, as the index that pandas writes does."""

    def is_time(cell: str) -> bool:
        numbers = number_readings(cell).values()
        return min(numbers) >= _LEAST_EPOCH if numbers else bool(_TIME.search(cell))

    def holds_times(k: int) -> bool:
        cells = [row[k] for row in table.top if k < len(row) and row[k]]
        return table.typed or 2 * sum(map(is_time, cells)) > len(cells)

    unnamed = (k for k, name in enumerate(texts(table.header)) if _UNNAMED.fullmatch(name))
    return [k for k in unnamed if k not in readings and holds_times(k)]


def _usual(known: Names, names: Sequence[str]) -> list[int]:
    return [k for name in names for k in known.find(name)]


def _time_columns(table: Table, known: Names, readings: list[int]) -> list[int]:
    """Guess the time columns from their names, or else from the dates in the first row."""
    named = [k for k in _usual(known, _TIMES) if k not in readings]
    both = [k for k in _usual(known, ("date", "time")) if k in named]
    if len(both) == 2:
        return both
    first = table.top[0] if table.top else ()
    dated = [k for k, cell in enumerate(first) if _DATE.match(cell) and k not in readings]
    return (named or dated)[:1]
