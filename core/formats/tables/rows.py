"""Tell the rows of a table from the other lines that loggers write between them.

The decision rests on the whole line and on the top of the file, and not on which columns are
wanted. Every reader of a file therefore counts the same rows.
"""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ewcg.errors import EwcgWarning, InputError
from ewcg.formats.tables.cells import MISSING, is_marker, is_value, number_readings
from ewcg.formats.tables.form import TableFormat
from ewcg.formats.tables.header import TIME_NAME, Cells, texts, width
from ewcg.formats.tables.table import Wanted
from ewcg.formats.text import shown

COMMENTS = ("#", "//", "%", ";", "!")

_UNIT_ROWS = 8
_PHRASE = re.compile(r"[^\W\d_]{2}\S*\s.*[^\W\d_]{2}")  # Two words or more.
_SHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#{3,}")
_RULE = re.compile(r"(?=.*[-=_]{4})[-=_+: ]+")
_FAILURE = re.compile(r"(?i)err|fail|fault|time.?out|invalid|\bnot?\b|out of")
_NAMED = 12


class RowShape:
    """What the rows of a table look like, learned from the records `top` under its header.

    Most rows have `fields` fields, with numbers or times in the columns `numeric`. `rows` holds the
    first rows, and `units` the lines of units between them and the header. `aligned` says that
    spaces separate the cells, so that an empty cell has no field.
    """

    def __init__(
        self,
        header: Cells,
        top: Sequence[Cells],
        wanted: Wanted,
        form: TableFormat,
        aligned: bool = False,
    ) -> None:
        self._header = _bare(texts(header))
        # Whether words in several cells are more likely a sentence than readings that failed.
        self._words_are_remarks = aligned or bool(TIME_NAME.search(self._header[0]))
        self._markers = {marker.rpartition("=")[2] for marker in form.markers}
        self._comment, self._listed = form.comment, wanted.listed
        filled = [texts(cells) for cells in top if 0 < width(cells) <= len(header)]
        data = [row for row in filled if any(map(is_value, row))] or filled
        marked = sum(row[0].startswith(COMMENTS) for row in data)
        self._has_comments = 2 * marked <= len(data) or len(self._header) == 1
        if self._has_comments:
            filled = [row for row in filled if not row[0].startswith(COMMENTS)]
        lead, body = self._split_lead(filled)
        sizes = Counter(len(row) for row in body if any(map(is_value, row)))
        usual = max(sizes, key=lambda n: (sizes[n], n), default=len(header))
        self.fields = len(header) if aligned and sizes[len(header)] else min(usual, len(header))
        self.rows = [row for row in body if len(row) >= self.fields]
        self.numeric, pure = self._kinds()
        self._has_first = any(row[0] for row in data)
        self._words = {cell for row in self.rows for cell in row if not is_value(cell)}
        units = [
            row
            for row in lead
            if not _has_gap(row)
            and (
                self._text_columns(row, pure)
                or ("-" in row and (self._words_are_remarks or "" in row))
            )
        ]
        numbers = sum(is_value(row[k]) for row in self.rows for k in pure)
        self.units = units if numbers > 1 and (self.fields > 1 or len(units) == 1) else []

    def _kinds(self) -> tuple[set[int], set[int]]:
        """Return the columns of numbers, and those among them in which no cell is a single word."""
        every = set(range(self.fields))
        odd = [self._text_columns(row, every) for row in self.rows]
        words = Counter(k for columns in odd for k in columns)
        values = Counter(k for row in self.rows for k in every if is_value(row[k]))
        mostly = {k for k in every if values[k] > words[k]}
        # Words in a row that has other content are labels, as among rooms or playing cards.
        sure = [
            columns
            for row, columns in zip(self.rows, odd, strict=True)
            if (any(map(is_value, row)) or not mostly.issuperset(columns))
            and not self._is_sentence(row, [k for k in columns if k in mostly])
        ]
        labels = Counter(k for columns in sure for k in columns)
        numeric = {k for k in mostly if 20 * labels[k] <= len(sure)}
        pairs = zip(self.rows, odd, strict=True)
        return numeric, numeric - {k for row, ks in pairs for k in ks if not _PHRASE.search(row[k])}

    def _split_lead(self, records: list[list[str]]) -> tuple[list[list[str]], list[list[str]]]:
        """Return the records above the first numbers, and all records but repeated headers."""
        first = (k for k, row in enumerate(records[:_UNIT_ROWS]) if self._is_data(row))
        lead, body, under_header = records[: next(first, 0)], [], True
        for row in records:
            under_header = _bare(row) == self._header or (under_header and row in lead)
            body += [] if under_header else [row]
        return lead, body

    def is_row(self, cells: Cells) -> bool:
        """Tell whether a non-empty record is a data row, as opposed to a comment, remark or header.

        Raise `InputError` if it is a header with other columns.
        """
        row = texts(cells)
        if self._comment and row[0].startswith(self._comment):
            return False
        if self._listed.intersection(row):
            return True
        heading = row in self.units or _RULE.fullmatch(" ".join(row)) or self._is_header(row)
        if heading or self._is_comment(row):
            return False
        odd = self._text_columns(row, self.numeric)
        if len(self._header) == 1:  # A single word may stand for a reading that failed.
            return not (odd and _PHRASE.search(row[0])) or bool(_FAILURE.search(row[0]))
        values = [k for k in self.numeric if k < len(row) and is_value(row[k])]
        if not odd:
            lone = len(row) == 1 < self.fields and not values
            known = row[0] in MISSING or (row[0] in self._words and 0 not in self.numeric)
            return not lone or known or is_value(row[0])
        if self._is_sentence(row, odd):
            return False
        if not values:
            failed = len(odd) == len(self.numeric) and not _PHRASE.search(row[odd[0]])
            whole = self.fields <= len(row) and width(row) <= len(self._header)
            return whole and (failed or _has_gap(row) or not row[0])
        if odd[0] == 0:  # A word, and then a number.
            whole = len(row) > max(self.numeric) and not _PHRASE.search(row[0])
            return (whole or self.fields <= len(row)) and width(row) <= len(self._header)
        return True

    def fits(self, row: Sequence[str]) -> bool:
        """Tell whether no number stands in a column of text, and no text in one of numbers."""
        return all(
            self._is_gap(cell) or is_value(cell) == (k in self.numeric)
            for k, cell in enumerate(row)
        )

    def _is_gap(self, cell: str) -> bool:
        return is_marker(cell) or cell in self._markers

    def _is_data(self, row: Sequence[str]) -> bool:
        filled = [cell for cell in row if not self._is_gap(cell)]
        values = sum(map(is_value, filled))
        units = filled.count("1") == values < len(filled)  # 1 is the unit of a ratio.
        return values > 0 and (is_value(filled[0]) or not units)

    def _text_columns(self, row: Sequence[str], columns: set[int]) -> list[int]:
        """Return those `columns` whose cell is not a number, a time or a missing-value marker."""
        return [
            k
            for k, cell in enumerate(row)
            if k in columns and not is_value(cell) and not self._is_gap(cell)
        ]

    def _is_sentence(self, row: Sequence[str], odd: list[int]) -> bool:
        """Tell whether the words in the numeric columns `odd` are a remark and not readings."""
        values = [k for k, cell in enumerate(row) if is_value(cell)]
        if not (odd and values and values[0] < odd[0]):
            words = len({row[k] for k in odd})
            return self._words_are_remarks and odd[:1] == [0] and words > max(len(values), 1)
        after_time = all(k < odd[0] and self._is_time(row, k) for k in values)
        failed = width(row) >= self.fields and _FAILURE.search(row[odd[0]])
        return after_time and not failed and bool(_PHRASE.search(row[odd[0]]))

    def _is_time(self, row: Sequence[str], k: int) -> bool:
        named = k < len(self._header) and TIME_NAME.search(self._header[k])
        return bool(named) or not number_readings(row[k])

    def _is_comment(self, row: Sequence[str]) -> bool:
        """Tell whether a record is a comment, and not a row whose first value starts like one."""
        first = row[0]
        if not first.startswith(COMMENTS) or self._is_gap(first) or _SHEET_ERROR.fullmatch(first):
            return False
        if 0 in self.numeric or (self._has_comments and first.partition(" ")[0] in ("#", "//")):
            return True
        # In a column of text, #12 and #ff0000 are values.
        unlike = len(row) < self.fields or not (self._has_first or any(map(is_value, row)))
        return unlike and self._has_comments and bool(self.numeric)

    def _is_header(self, row: Sequence[str]) -> bool:
        """Tell whether a record repeats the header. Refuse one that has other columns."""
        header, commented, row = self._header, row[0].startswith(COMMENTS), _bare(row)
        names = {name for name in header if name and not is_value(name)}
        if not names or (not self.numeric and names <= self._words):
            return False
        # After a restart, the header may follow part of a row on the same line.
        joined = len(row) > len(header) > 1 and row[-len(header)].endswith(header[0])
        if row == header or (joined and row[1 - len(header) :] == header[1:]):
            return True
        if self.numeric and len(names.intersection(row)) > 1 and not any(map(is_value, row)):
            if row[: len(header)] == header[: len(row)]:
                return True
            if commented and len(row) != len(header):
                return False
            raise InputError(
                f"is a header with other columns than the first one ({shown(', '.join(row))}). "
                "Save each part as a file of its own"
            )
        return False


def _has_gap(row: Sequence[str]) -> bool:
    """Tell whether a record has a non-empty marker of a missing value, such as NA."""
    return any(cell in MISSING for cell in row if cell)


def _bare(row: Sequence[str]) -> list[str]:
    """Return a header's names, without a leading `#` or byte order mark, or empty last cells."""
    return [row[0].lstrip("#\ufeff ").strip('"'), *row[1 : width(row)]]


@contextmanager
def at_line(name: str, line: int) -> Iterator[None]:
    """Put the file's name and the line in front of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}, line {line} {error}") from None


class Skipped:
    """Collects the lines that are not rows, so that one warning can name them."""

    def __init__(self, name: str) -> None:
        self._name, self._count = name, 0
        self._lines: list[tuple[int, str]] = []

    def add(self, line: int, what: str) -> None:
        self._count += 1
        if len(self._lines) < _NAMED:
            self._lines.append((line, what))

    def warn(self) -> None:
        """Give one warning that lists the skipped lines, if there are any."""
        if self._count:
            lines = ", ".join(f"line {line} ({what})" for line, what in sorted(self._lines))
            more = f" and {self._count - _NAMED:,} more" if self._count > _NAMED else ""
            message = f"{self._name}: skipped what is not a row: {lines}{more}"
            warnings.warn(message, EwcgWarning, stacklevel=2)
