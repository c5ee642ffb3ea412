"""Parse the text of single cells, such as numbers and missing readings, and write cells of CSV."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from ewcg.errors import InputError
from ewcg.formats.text import shown

MISSING = frozenset(
    ["", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "-nan", "NULL", "null"]
)
# What loggers write in place of a number. In a column of text, these are text.
_MARKER = re.compile(
    r"None|MM?|-?INF|[-–—?*/]+|\.|(?i:-?nan|n/?a|n\.a\.|null|nil|none|missing|unavailable|unknown"
    r"|undefined|invalid|offline|no ?data|err|error|fail|failed|ovf)"
)
# Numbers that loggers write for a missing reading. Out of range, they are taken for one.
SENTINELS = (
    *(-99, -99.9, -99.99, -127, -200, -999, -999.9, -999.25, -999.99, -6999, -7999, -9999),
    *(-9999.9, -99999, -32767, -32768, 999.9, 6999, 7999, 9999, 9999.9, 99999, 32767, 65535),
)
# These include numbers that could also be true readings, so they only draw a warning or advice.
FILL_VALUES = (
    *SENTINELS,
    *(
        float(f"{sign}{'9' * whole}.{'9' * decimals}")
        for sign in "+-"
        for whole in range(1, 10)
        for decimals in range(4)
        if whole + decimals > 1
    ),
    *(-9, -128, 127, 255, -888, 888, -7777, 7777, -8888, 8888, 2**31 - 1, -(2**31), 2**32 - 1),
    *(327.67, -327.68, 655.35, 3276.7, -3276.8, 6553.5),  # The ends of 16 bits, in tenths or less.
)
TRUTH_WORDS = {
    **dict.fromkeys(("true", "yes", "on", "t"), True),
    **dict.fromkeys(("false", "no", "off", "f"), False),
}
_UNIT_PART = r"(?:[°º%‰℃℉]|[^\W\d_])+[23²³]?\.?"
_WITH_UNIT = re.compile(
    rf"(.*?[\d.]|(?i:nan))\s*({_UNIT_PART}(?:[ /·*]{_UNIT_PART}){{0,2}}|/{_UNIT_PART})"
)
# After a number, these change its size or sign, or show that it is no reading.
_NOT_A_UNIT = re.compile(
    r"[kMGSEe]|(?i:x.*|[mbt]n|[mb]il\.?|tri|mio\.?|(?:m|b|tr)illion|thousand|[ap]\.?m\.?"
    r"|.*(?:err|fail|fault|invalid).*)"
)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_TIME = re.compile(rf"\d(?:[\d\s:/.,+TZ-]|[ap]m|utc|gmt|{_MONTHS})*", re.IGNORECASE)

# Matches text that gets an apostrophe in front: a formula, or empty text, which would read as
# missing. It also matches either after apostrophes, so that removing one always restores the text.
_GUARDED = re.compile(r"'*(?:[\t\r]|\s*[=+\-@]|\Z)")
_NEEDS_QUOTES = re.compile(r'[,;\t"\r\n]|\A\s|\s\Z|\A\Z')

_SIGNS = str.maketrans("−–‒’", "---'")
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(?:\d+|[1-9]\d?\d?([{other} '])\d\d\d(?:\1\d\d\d)*|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def csv_cell(value: bool | int | float | str | None, verbatim: bool = False) -> str:
    """Return a value as one CSV field. A missing value is `""`, so that its line is never blank.

    Unless `verbatim`, text that a spreadsheet would run as a formula gets an apostrophe in front,
    which ewcg removes when it reads the file.
    """
    if value is None:
        return '""'
    if isinstance(value, bool):
        return "true" if value else "false"
    if not isinstance(value, str):
        return str(value)
    text = "'" + value if not verbatim and _GUARDED.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def unguarded(text: str) -> str:
    """Remove the apostrophe that `csv_cell` puts before text that looks like a formula."""
    return text[1:] if text.startswith("'") and _GUARDED.match(text) else text


def tidy(text: str) -> str:
    """Return the text without outer spaces and with its accents composed (Unicode NFC)."""
    return unicodedata.normalize("NFC", text.strip())


def field_value(field: bytes) -> str | bytes:
    """Return the content of a CSV field without its quotes: text, or bytes if it is not UTF-8."""
    inner = field.strip(b" \t")
    if len(inner) > 1 and inner.startswith(b'"') and inner.endswith(b'"'):
        field = inner[1:-1].replace(b'""', b'"')
    try:
        return field.decode()
    except UnicodeDecodeError:
        return field


def number_readings(text: str) -> dict[str, float]:
    """Parse text as a number with a decimal point, and as one with a decimal comma.

    Return a mapping from each mark ("." or ",") with which the text is valid to the resulting
    number.
    """
    text = unicodedata.normalize("NFKC", text) if _is_plain(text) else text
    text = text.strip().translate(_SIGNS)
    readings = {}
    for mark, pattern in _WITH_MARK.items():
        if match := pattern.fullmatch(text):
            digits = text.replace(match[1], "") if match[1] else text
            readings[mark] = float(digits.replace(",", "."))
    return readings


def _is_plain(text: str) -> bool:
    """Tell whether NFKC normalization keeps the text's meaning. It would turn 10² into 102."""
    return text.isascii() or not any(unicodedata.category(char) == "No" for char in text)


def is_absent(text: str) -> bool:
    """Tell whether text is a standard spelling of a missing value, such as "", "NA" or "None"."""
    return text.strip() in MISSING or text.strip() == "None"


def is_marker(text: str) -> bool:
    """Tell whether text marks a missing reading among numbers, as "NA", "--" or "ERR" do."""
    return text.strip() in MISSING or bool(_MARKER.fullmatch(text.strip()))


def is_unavailable(text: str) -> bool:
    """Tell whether text is the state that a home automation system gives a silent sensor."""
    return text.strip().casefold() in ("unavailable", "unknown")


def split_unit(text: str) -> tuple[str, str]:
    """Split a number such as "20.5 °C" into its digits and its unit. Other text has the unit ""."""
    found = _WITH_UNIT.fullmatch(text.strip()) if len(text) < 60 else None
    is_number = found and number_readings(text)  # The e3 of 1e3 is no unit, as the m3 of 1m3 is.
    if found and not is_number and (number_readings(found[1]) or found[1].lower() == "nan"):
        unit = found[2]
        if not (_NOT_A_UNIT.fullmatch(unit) or unit[0].isnumeric() or is_marker(unit)):
            return found[1], unit
    return text, ""


@lru_cache(1 << 12)
def is_value(text: str) -> bool:
    """Tell whether text is a number, a date or a time of day."""
    return bool(_TIME.fullmatch(text) or number_readings(text))


def marker_advice(text: str) -> str:
    """Return the sentence that tells the user how to declare `text` a missing reading."""
    marker = text.strip() if re.fullmatch(r"[\w.+-]{1,20}", text.strip()) else "TEXT"
    return (
        f"If it stands for a missing reading, say so with --marker {marker} "
        f'(or markers = ["{marker}"] under [table] in the problem file)'
    )


class NumberColumn:
    """Parses the numbers of one column, which must use one decimal mark throughout.

    A number such as 1,234 is ambiguous, and is refused unless `decimal` is given or another value
    shows that the comma is the decimal mark. 1.234 counts as ambiguous in a column of decimal
    commas and, before the mark is known, if 1234 is at most `grouped_up_to`. `fix` is the advice
    that ends the error message for such a number.
    """

    def __init__(self, fix: str, decimal: str | None = None, grouped_up_to: float = 0.0) -> None:
        self.mark = decimal
        self._given = decimal is not None
        self._fix = fix
        self._grouped_up_to = grouped_up_to

    def learn(self, cells: Iterable[object]) -> None:
        """Set the decimal mark, if unknown, from the first cell that is valid with only one."""
        if self.mark is None:
            fits = (number_readings(split_unit(c)[0]) for c in cells if isinstance(c, str))
            self.mark = next((mark for fit in fits if len(fit) == 1 for mark in fit), None)

    def read(self, text: str) -> float:
        """Parse a cell as a number, or as NaN if it marks a missing reading.

        Raise `InputError` if it is no number, is ambiguous, or has the wrong decimal mark.
        """
        readings = number_readings(text)
        if not readings:
            if is_marker(text):
                return math.nan
            raise InputError(f"{shown(text)} is not a number. {marker_advice(text)}")
        if len(set(readings.values())) == 2 and not self._given:
            written = "," if "," in text else "."
            if self.mark is None and written == "." and abs(readings[","]) > self._grouped_up_to:
                self.mark = "."
            if self.mark != written:
                low, high = sorted(readings.values(), key=abs)
                raise InputError(f"{shown(text)} could mean {low:g} or {high:g}. {self._fix}")
        if (self.mark or ".") not in readings:
            mark = "comma" if self.mark == "," else "point"
            raise InputError(
                f"{shown(text)} does not fit the decimal {mark} "
                f"{'that was asked for' if self._given else 'of the other values'}. "
                "Use one decimal mark throughout"
            )
        return readings[self.mark or "."]
