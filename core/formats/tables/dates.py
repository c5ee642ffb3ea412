"""Read a column of dates and times, given as text or as numbers, as microseconds since 1970."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from itertools import product
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from ewcg.errors import BadReading
from ewcg.formats.tables.cells import is_marker, number_readings
from ewcg.formats.tables.form import option, time_zone
from ewcg.formats.tables.header import texts
from ewcg.formats.tables.records import Fields
from ewcg.formats.tables.table import ArrayColumn, CellColumn
from ewcg.formats.tables.timing import DAY, EARLIEST, LATEST, SECOND
from ewcg.solvers import scan, scan_times
from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.scan_times import IMPOSSIBLE, LOCAL, MONTH_FIRST, NO_DATE, UNREAD, ZONED

# Kinds of cell beyond those of `scan_times`: empty; with a zone's abbreviation, such as CET, that
# the given zone does not use; and with an abbreviation that the time zone database does not know.
ABSENT, OTHER_ZONE, UNKNOWN_ZONE = 4, 5, 6

# The moments, the kind of each cell, and whether the order of day and month mattered to any.
Moments = tuple[IntArray, IntArray, bool]

_COMPILE_CELLS = 50_000
_UNITS = {"days": DAY, "s": SECOND, "ms": 1000, "us": 1, "ns": 0.001}
_SHEET_EPOCH = 25569  # The day number that spreadsheets give 1970-01-01.
_IN_DIGITS = re.compile(r"(?<![\d:./-])(\d\d?)([-/.])(\d\d?)\2\d\d(\d\d)?(?![\d:])")
# An offset with a zone's name before or after it. dateutil would reverse the sign of CET+01:00.
_NAMED_OFFSET = re.compile(
    r"(?P<clock>\d[:.]\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?) ?\(?(?P<name>[A-Z]{2,5})? ?"
    r"(?P<hours>[+-]\d\d??)(?::?(?P<minutes>\d\d))?(?![\d:])\)?"
    r"(?: ?\(.*\)| ?\[.*\]| [A-Z]{2,5}\b| [+-]\d+$)?"
)
_WEEK_OR_ORDINAL = re.compile(r"\d{4}(?:-?W\d\d(?:-?\d)?|-\d{3}|\d{3}(?=T))(?=[T ]|$)")
_HOUR_FRACTION = re.compile(r"(?<=\dT\d\d)[.,](\d+)(?![\d.:])")


def text_moments(
    column: CellColumn, order: int, words: bool = True, zone: str | None = None
) -> Moments:
    """Parse a column of dates with times, or of times of day if `order` is `NO_DATE`.

    Return the microseconds since 1970, each cell's kind (such as `LOCAL` or `UNREAD`), and whether
    `order`, the order of day and month, mattered. With `words`, cells that are not plain digits go
    to dateutil, which is much slower. `zone` resolves abbreviations such as CST.
    """
    if isinstance(column, ArrayColumn) and column.cells.dtype.kind in "Mm":
        unit = "datetime64[us]" if column.cells.dtype.kind == "M" else "timedelta64[us]"
        kinds = np.where(np.isnat(column.cells), ABSENT, ZONED if column.utc else LOCAL)
        return column.cells.astype(unit).view(np.int64), kinds, False
    if not isinstance(column, Fields):
        cells, codes = column.distinct(slice(None))
        spelled = [b"" if cell is None else _text(cell).encode(errors="replace") for cell in cells]
        column = Fields.of(spelled, len(cells) > _COMPILE_CELLS).take(codes)
    out, kinds = np.zeros(len(column.starts), np.int64), np.zeros(len(column.starts), np.int8)
    kernel: Any = scan.compiled(scan_times.moments) if column.fast else scan_times.moments
    text = np.frombuffer(column.text, np.uint8) if column.fast else column.text
    ordered = kernel(text, column.starts, column.ends, order, out, kinds)
    if not kinds.all():
        rest = np.flatnonzero(kinds == UNREAD)
        cells, codes = column.distinct(rest)
        found = np.array([_parsed_words(cell, order, words, zone) for cell in texts(cells)])
        out[rest], kinds[rest] = found[codes, 0], found[codes, 1]
        ordered |= found[:, 2].any()
    return out, kinds, bool(ordered)


def _text(cell: Any) -> str:
    return texts([cell])[0] if isinstance(cell, str | bytes) else str(cell)


@lru_cache(1 << 10)
def _parsed_words(text: str, order: int, words: bool, zone: str | None) -> tuple[int, int, bool]:
    """Parse a date such as "1 Mar 2024 18:00 UTC" with dateutil.

    Return the microseconds since 1970, the cell's kind (such as `ZONED` or `UNREAD`), and whether
    the order of day and month mattered.
    """
    if is_marker(text):
        return 0, ABSENT, False
    if not words or len(text) > 100:
        return 0, UNREAD, False
    from dateutil import parser

    try:
        text = _simplified(text)
    except (ValueError, OverflowError):
        return 0, UNREAD, False
    digits = _IN_DIGITS.search(text)
    if (order == NO_DATE and not re.search(r"(?i)\d[:h]\d|\d ?[ap]m", text)) or (
        order != NO_DATE and not (digits or re.search(r"\d{4}|[A-Za-z]{3}", text))
    ):
        return 0, UNREAD, False
    settings: dict[str, Any] = {"tzinfos": _zone, "dayfirst": bool(digits) and order == 0}
    settings["yearfirst"] = bool(digits) and order == scan_times.YEAR_FIRST
    try:
        # dateutil takes missing parts of a date from the default, so two defaults reveal them.
        moment = parser.parse(text, default=datetime(4, 1, 1), **settings)
        doubt = 1 in (moment.day, moment.month) or moment.year == 4
        again = order != NO_DATE and doubt
        if again and parser.parse(text, default=datetime(8, 3, 3), **settings) != moment:
            return 0, UNREAD, False
        kind = ZONED if moment.tzinfo else LOCAL
        if (name := moment.tzname() or "").startswith("?"):
            dated = moment.replace(2025) if order == NO_DATE else moment
            kind, meant = _abbreviated(name[1:], dated, zone)
            moment = moment.replace(tzinfo=meant)
        if order == NO_DATE:
            moment = moment.replace(1970, 1, 1)
        aware = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        micros = (aware - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(microseconds=1)
    except (ValueError, ArithmeticError):
        return 0, UNREAD, False
    if digits and order != NO_DATE:  # dateutil swaps a day and a month that do not fit.
        month = int(digits[1 if order == MONTH_FIRST else 3])
        year_first = not digits[4] and moment.year % 100 == int(digits[1])
        if moment.month != month or (order == scan_times.YEAR_FIRST and not year_first):
            kind = IMPOSSIBLE
    return micros, kind, bool(digits)


def _simplified(text: str) -> str:
    """Rewrite the spellings that dateutil refuses or misreads. Raise ValueError if one is wrong."""
    from dateutil.parser import isoparse

    if date := _WEEK_OR_ORDINAL.match(text):
        day = isoparse(date[0])
        if "W" in date[0] and day.isocalendar().year != int(date[0][:4]):
            raise ValueError("the year has no such week")
        text = day.date().isoformat() + text[date.end() :]
    if fraction := _HOUR_FRACTION.search(text):
        minutes = str(timedelta(hours=float(f"0.{fraction[1]}")))[1:]
        text = text[: fraction.start()] + minutes + text[fraction.end() :]
    text = re.sub(r"(?<=\d:\d\d),(?=\d+(?:$|[Z+ -]))", ".", text)
    if fraction := re.search(r"(?<![\d:.])(\d\d?:\d\d)(\.\d+)(?![\d.])", text):
        seconds = str(timedelta(minutes=float(fraction[2])))[4:]
        text = text[: fraction.end(1)] + seconds + text[fraction.end() :]
    if found := _NAMED_OFFSET.search(text):
        offset = f"{found['hours'][0]}{found['hours'][1:]:0>2}:{found['minutes'] or '00'}"
        named = found["name"] not in (None, "UTC", "GMT") and _abbreviations().get(found["name"])
        if named and time_zone(offset).utcoffset(None) not in named:
            raise ValueError("the name and the offset disagree")
        text = f"{text[: found.end('clock')]} {offset}{text[found.end() :]}"
    return text


def _zone(name: str | None, offset: int | None) -> tzinfo | None:
    """Give dateutil a cell's zone. A bare abbreviation is passed on in the name, after a "?"."""
    if offset is not None:
        return timezone(timedelta(seconds=offset))
    return timezone(timedelta(0), f"?{name}") if name else None


def _abbreviated(name: str, time: datetime, zone: str | None) -> tuple[int, tzinfo | None]:
    """Return the kind of a cell that has this time and abbreviation, and the offset it means."""
    if zone is None:
        return OTHER_ZONE, None
    local = time.replace(tzinfo=time_zone(zone))
    seasons = (local.replace(month=month, day=1) for month in (1, 7))
    for probe in (local, local.replace(fold=1), *seasons):
        if probe.tzname() == name:
            return ZONED, timezone(probe.utcoffset() or timedelta(0))
    if name not in _abbreviations():
        return UNKNOWN_ZONE, None
    return (LOCAL if local.utcoffset() in _abbreviations()[name] else OTHER_ZONE), None


@cache
def _abbreviations() -> dict[str | None, set[timedelta | None]]:
    """Return the offsets that each abbreviation has somewhere in the world, as of 2025."""
    offsets: dict[str | None, set[timedelta | None]] = {}
    for zone, month in product(map(ZoneInfo, available_timezones()), (1, 7)):
        time = datetime(2025, month, 1, tzinfo=zone)
        offsets.setdefault(time.tzname(), set()).add(time.utcoffset())
    return offsets


def plain_numbers(column: CellColumn, size: int) -> FloatArray | None:
    """Return the cells as numbers, with NaN where empty, or None if the first is not a number."""
    if isinstance(column, ArrayColumn) and column.cells.dtype.kind in "Mm":
        return None
    cells = (cell for rows in (1, size) for cell in column.distinct(slice(rows))[0])
    first = next((cell for cell in cells if not np.isnan(_number(cell))), None)
    if first is None or np.isinf(_number(first)):
        return None
    numbers = column.numbers("," if "," in _text(first) else ".").astype(np.float64)
    if len(rest := np.flatnonzero(np.isnan(numbers))):
        others, codes = column.distinct(rest)
        numbers[rest] = np.array([_number(cell) for cell in others])[codes]
    return numbers


def _number(cell: Any) -> float:
    """Return a cell as a number: NaN if it is empty, and infinity if it is not a number."""
    if cell is None or is_marker(text := _text(cell)):
        return np.nan
    return next(iter(number_readings(text).values()), np.inf)


def guess_unit(numbers: FloatArray, every: int) -> str:
    """Guess the unit of numeric times from their size, or raise `BadReading` if it is unclear.

    The result is "s", "ms", "us", "ns", "days", or "digits" for times such as 202403011800. `every`
    is the length of a time slot in microseconds.
    """
    numbers = numbers[np.isfinite(numbers)][:1000]
    middle = float(np.sort(numbers)[len(numbers) // 2])
    dated = 1971 <= middle / 10 ** (len(f"{middle:.0f}") - 4) < 2100
    if dated and (number_moments(numbers, "digits")[1] == LOCAL).mean() > 0.9:
        return "digits"
    for unit in ("s", "ms", "us", "ns"):
        if 1e8 <= middle * _UNITS[unit] / SECOND < 1e10:
            return unit
    steps = np.diff(np.unique(numbers))
    if _SHEET_EPOCH < middle < 73050 and (not len(steps) or steps.min() * DAY <= 100 * every):
        return "days"
    raise BadReading(
        "is a number that could count anything. Say what it counts, as in "
        f"{option('time_unit', 's')}: s, ms, us or ns since 1970, or a spreadsheet's days"
    )


def number_moments(numbers: FloatArray, unit: str) -> Moments:
    """Convert numeric times to microseconds since 1970.

    `unit` is "s", "ms", "us", "ns", a spreadsheet's "days", or "digits" as in 202403011800. Return
    the times, each cell's kind (such as `LOCAL` or `UNREAD`), and False, since the order of day and
    month never matters.
    """
    if unit == "digits":
        with np.errstate(all="ignore"):
            size = np.floor(np.log10(numbers)) + 1
            full = np.where(np.isin(size, (8, 10, 12, 14)), numbers * 10 ** (14 - size), np.inf)
            full[np.isnan(numbers)] = np.nan
            parts = [full / 1e10, *(full // 100**k % 100 for k in range(4, -1, -1))]
        return calendar_moments([np.floor(parts[0]), *map(np.nan_to_num, parts[1:])])
    with np.errstate(over="ignore"):
        if unit == "days":  # A spreadsheet's times are precise to the millisecond.
            micros = np.rint((numbers - _SHEET_EPOCH) * (DAY // 1000)) * 1000
        else:
            micros = np.rint(numbers * _UNITS[unit])
    fits = (micros >= EARLIEST) & (micros <= LATEST)
    kinds = np.where(fits, LOCAL if unit == "days" else ZONED, UNREAD)
    kinds[np.isnan(numbers)] = ABSENT
    return np.where(fits, micros, 0).astype(np.int64), kinds, False


def calendar_moments(parts: list[FloatArray]) -> Moments:
    """Convert columns of year, month, day and optionally hour, minute and second to times.

    Return the microseconds since 1970, each row's kind (`LOCAL`, `IMPOSSIBLE` or `ABSENT`), and
    False, since the order of day and month is known.
    """
    cells = np.zeros((6, len(parts[0])))
    cells[: len(parts)] = parts
    low, high = np.array([[0, 1, 1, 0, 0, 0], [9998, 12, 31, 24, 59, 60]])[:, :, None]
    fits = ((cells >= low) & (cells <= high)).all(axis=0) & (cells[:5] == np.floor(cells[:5])).all(
        0
    )
    year, month, day, hour, minute, second = np.where(fits, cells, 1)
    year += np.where(year < 69, 2000, np.where(year < 100, 1900, 0))
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype(np.int64)
    kinds = np.where(fits & (days.astype("datetime64[M]") == months), LOCAL, IMPOSSIBLE)
    kinds[np.isnan(cells).any(axis=0)] = ABSENT
    clock = np.rint(((hour * 60 + minute) * 60 + second) * SECOND).astype(np.int64)
    return days.view(np.int64) * DAY + clock, kinds, False
