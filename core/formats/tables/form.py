"""The options with which a user says how to read an ambiguous table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from ewcg.errors import InputError, unknown
from ewcg.formats.text import check_encoding

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMALS = {".": ".", ",": ",", "point": ".", "comma": ","}
ORDERS = ("day-first", "month-first", "year-first")
_CHOICES = {
    "time_unit": ("s", "ms", "us", "ns", "days"),
    "dates": ORDERS,
    "duplicates": ("first", "last", "nearest"),
}


@dataclass(frozen=True)
class TableFormat:
    """The options for reading a table. Each one that is None is detected from the file.

    `delimiter` is one character, or "comma", "semicolon", "tab" or "space". `decimal` is "." or
    ",", also spelled "point" and "comma". `sheet` is a worksheet's name, or its number from 1.
    `markers` stand for a missing reading, and "wind=99" is one for a single source. A line that
    starts with `comment` is not a row. In the long format, `name_column` names the sensor and
    `value_column` holds its reading. The rest say how the times of a log are read.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None
    markers: Sequence[str] = ()
    comment: str | None = None
    name_column: str | None = None
    value_column: str | None = None
    time_column: Sequence[str] = ()
    time_unit: str | None = None
    dates: str | None = None
    zone: str | None = None
    duplicates: str | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            check_encoding(self.encoding)
        if self.delimiter is not None:
            delimiter = _DELIMITERS.get(str(self.delimiter), str(self.delimiter))
            if not is_delimiter(delimiter):
                raise InputError(
                    "the delimiter must be one ASCII punctuation mark, or comma, semicolon, tab "
                    f"or space, not {self.delimiter!r}"
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal is not None:
            if str(self.decimal) not in _DECIMALS:
                raise InputError(f"the decimal mark must be point or comma, not {self.decimal!r}")
            object.__setattr__(self, "decimal", _DECIMALS[self.decimal])
        if self.sheet is not None and type(self.sheet) not in (str, int):
            raise InputError(f"the sheet must be a name or a number, not {self.sheet!r}")
        for key in ("markers", "time_column"):
            object.__setattr__(self, key, _listed(key, getattr(self, key)))
        for key in ("comment", "name_column", "value_column", "zone", *_CHOICES):
            value = getattr(self, key)
            if value is not None and not (isinstance(value, str) and value.strip()):
                raise InputError(f"`{key}` must be text, not {value!r}")
            if value is not None and value not in _CHOICES.get(key, [value]):
                raise unknown(f"`{key}`:", value, _CHOICES[key])
        if len(self.time_column) > 6:
            raise InputError("a time has at most six columns, from the year to the second")
        if self.zone is not None:
            time_zone(self.zone)


def _listed(key: str, given: object) -> tuple[str, ...]:
    items = given if isinstance(given, list | tuple) else () if given is None else [given]
    if not all(type(item) in (str, int, float) for item in items):
        raise InputError(f"`{key}` must be a list of texts or numbers, not {given!r}")
    return tuple(str(item).strip() for item in items)


def time_zone(name: str) -> tzinfo:
    """Return the zone with a name such as Europe/Berlin, or with an offset such as +01:00."""
    try:
        if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?):?([0-5]\d)?|UTC|Z", name.upper()):
            shift = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
            return timezone(-shift if offset[1] == "-" else shift)
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"unknown `zone` {name!r}. Give a name like Europe/Berlin, or an offset like +01:00"
        ) from None


def is_delimiter(text: str) -> bool:
    """Tell whether the text is a single character that is allowed as a delimiter."""
    return len(text) == 1 and text in "\t !#$%&'*+,/:;<=>?@\\^_`|~"


def option(key: str, value: str) -> str:
    """Return the words in which an error message tells the user to set the table option `key`."""
    flag = key.replace("_", "-")
    return f'--{flag} {value} (or {key} = "{value}" under [table] in the problem file)'
