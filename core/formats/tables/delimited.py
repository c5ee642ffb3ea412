"""Read CSV and similar text: find the header and the delimiter, and yield rows in batches."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ewcg.errors import InputError
from ewcg.formats.tables.cells import is_value
from ewcg.formats.tables.form import TableFormat, is_delimiter, option
from ewcg.formats.tables.header import HEADER_ROWS, TIME_NAME, Cells, loosely, texts, width
from ewcg.formats.tables.header_row import find_header_row
from ewcg.formats.tables.records import MAX_RECORD_BYTES, Lines, Records
from ewcg.formats.tables.row_filter import RowFilter
from ewcg.formats.tables.table import CellBatch, EmptyRows, Table, Wanted, warn_of_totals
from ewcg.solvers import scan

COMPILE_BYTES = 900_000  # A shorter file is split in less time than Numba takes to load.

_DELIMITERS = ",;\t|"
_SEP_LINE = re.compile(rb'"?sep=(.)"?[,;\t ]*(?:\r?\r?\n|\r)', re.IGNORECASE)
_TOP = re.compile(rb"(?:[^\r\n]*(?:\r?\r?\n|\r)){0,%d}" % HEADER_ROWS)
_ENOUGH_BYTES = 1 << 16  # Of a wide table, fewer rows than HEADER_ROWS are searched.
_COLUMN_BYTES = 1 << 13  # The bytes per batch for each wanted column, so that columns are long.
_CLOCK = rb"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"
_DATE = rb"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
# The timestamp that a serial monitor puts in front of every line, including the header.
_PREFIX = re.compile(rb"(?m)^(?:%s -?> |\[(?:%s )?%s\] )" % (_CLOCK, _DATE, _CLOCK))
_DATE_AND_CLOCK = re.compile(rb'(?<![^ \r\n])%s %s(?: [AP]M)?[^ \r\n"]*' % (_DATE, _CLOCK))

Piece = tuple[bytes, bool]  # Whole lines, and whether a missing final line end was added.


@dataclass(frozen=True)
class _Header:
    cells: Cells
    delimiter: str | None  # None for a single column, where a comma is part of the value.
    end: int  # The byte offset of the first row, and below, its line number.
    next_line: int
    single_spaces: bool


def open_delimited(name: str, blocks: Iterator[bytes], wanted: Wanted, form: TableFormat) -> Table:
    """Open CSV or similar text as a table, detecting its delimiter and header.

    The `blocks` of bytes are in UTF-8 or in an unknown code page.
    """
    lines = Lines(blocks, name)
    pieces: Iterator[Piece] = ((piece, lines.open_end) for piece in lines)
    head, open_end = _joined(pieces, COMPILE_BYTES + _ENOUGH_BYTES)
    if 2 * len(_PREFIX.findall(top := _top(head))) > top.count(b"\n") > 0:
        head = _PREFIX.sub(b"", head)
        pieces = ((_PREFIX.sub(b"", piece), end) for piece, end in pieces)
    header = _find_header(name, head, wanted, form)
    fast, head = len(head) >= COMPILE_BYTES, head[header.end :]
    if header.delimiter == " ":
        spaced = _spacing(header, _top(head))
        head, pieces = spaced(head), ((spaced(piece), end) for piece, end in pieces)
    records = Records(_top(head), header.delimiter)
    row_filter = RowFilter(name, header.cells, records, wanted, form, header.single_spaces)

    def read(columns: list[int]) -> Iterator[CellBatch]:
        size = min(_COLUMN_BYTES * len(wanted.names), MAX_RECORD_BYTES)
        rest = chain([(head, open_end)], pieces)
        joined = iter(lambda: _joined(rest, size), (b"", False))
        return _batches(name, joined, header, columns, row_filter, wanted, fast)

    points_may_group = header.delimiter in (";", "\t")
    return Table(name, header.cells, read, row_filter.shape.rows, points_may_group=points_may_group)


def _joined(pieces: Iterator[Piece], size: int) -> Piece:
    """Take pieces from the iterator until they have `size` bytes, and return them as one."""
    parts, open_end = [], False
    for piece, open_end in pieces:  # noqa: B007
        parts.append(piece)
        if (size := size - len(piece)) <= 0:
            break
    return b"".join(parts), open_end


def _spacing(header: _Header, top: bytes) -> Callable[[bytes], bytes]:
    """Return a function that prepares lines whose columns are separated by spaces.

    It expands tabs. If a date and its time share one heading, it puts quotes around the two.
    """
    timed = sum(bool(TIME_NAME.search(cell)) for cell in texts(header.cells))
    together = timed == 1 and _DATE_AND_CLOCK.search(top)

    def spaced(piece: bytes) -> bytes:
        piece = piece if header.single_spaces else piece.expandtabs()
        return _DATE_AND_CLOCK.sub(rb'"\g<0>"', piece) if together else piece

    return spaced


def _find_header(name: str, head: bytes, wanted: Wanted, form: TableFormat) -> _Header:
    """Try each delimiter, and return the header of the one that finds the most wanted names."""
    start, given = 0, form.delimiter
    if (hint := _SEP_LINE.match(head)) and is_delimiter(hint[1].decode("latin-1")):
        start, given = hint.end(), given or hint[1].decode()
    top = _top(head[start:])
    choices = []
    for delimiter in given or [*([d for d in _DELIMITERS if d.encode() in top] or ","), " "]:
        guess = delimiter == " " and not given
        records = Records(top.replace(b"\t", b" ") if guess else top, delimiter)
        rows = [records.cells(record) for record in range(records.count)]
        if delimiter == " ":
            rows = [row[row[0].strip() == "#" :] or row for row in rows]
        if not any(map(width, rows)):
            continue
        choice = find_header_row(rows, wanted.names, form)
        row, found = choice.row, choice.found
        if guess and not _is_aligned(rows[row], rows[row + 1 :]):
            continue
        header = _Header(
            [cell.lstrip() for cell in rows[row]] if delimiter == " " else rows[row],
            delimiter if len(rows[row]) > 1 else None,
            start + int(records.starts[row + 1]),
            1 + bool(start) + int(records.lines[row + 1]),
            not guess and b"  " not in b" " + records.line(row),
        )
        cells = texts(rows[row])
        named = bool(found) or not any(map(is_value, cells))
        # Spaces are chosen only if every other delimiter leaves a single column.
        parts = (1.5 if not found else 0) if guess else width(cells)
        lines = 1 + bool(start) + records.lines
        choices.append(((found, named, parts, -row, len(cells)), header, choice, lines))
    if choices:
        _, header, choice, lines = max(choices, key=lambda choice: choice[0])
        choice.report(name, lines.tolist())
        if not choice.found:
            _refuse_late_header(name, head, start + len(top), wanted)
        return header
    if top.strip(b' \t\r\n,;|"'):
        raise _open_quote(name, 1 + bool(start) + int(Records(top, given or ",").lines[-1]))
    raise InputError(f"{name} is empty. It needs a header that names {', '.join(wanted.names)}")


def _refuse_late_header(name: str, head: bytes, searched: int, wanted: Wanted) -> None:
    """Refuse a file whose wanted names first stand in a row of words below the searched bytes."""
    keys, first = set(map(loosely, wanted.names)), len(head[:searched].splitlines()) + 1
    lines = head[searched : searched + _ENOUGH_BYTES].splitlines()[:-1] if keys else ()
    for number, line in enumerate(lines, first):
        cells = [cell.strip('" ') for cell in re.split("[,;\t|]", line.decode(errors="replace"))]
        if not any(map(is_value, cells)) and keys <= set(map(loosely, cells)):
            raise InputError(
                f"{name}: the header seems to be on line {number}, but only the first {first - 1} "
                "lines are searched for it. Delete the lines above it"
            )


def _is_aligned(header: Cells, below: list[Cells]) -> bool:
    """Tell whether spaces split most rows of numbers into as many cells as the header has."""
    sizes = []
    for row in map(texts, below):
        if any(map(is_value, row)):
            both = _DATE_AND_CLOCK.search(" ".join(row).encode(errors="replace"))
            sizes.append(len(header) in (len(row), len(row) - bool(both)))
    return len(header) > 1 and 2 * sum(sizes) >= len(sizes) > 0


def _top(text: bytes) -> bytes:
    """Return the first lines of the text, which are those that are searched for the header."""
    top = _TOP.match(text)
    assert top is not None
    return top[0][: top[0].find(b"\n", _ENOUGH_BYTES) + 1 or None]


def _batches(
    name: str,
    pieces: Iterator[Piece],
    header: _Header,
    columns: list[int],
    row_filter: RowFilter,
    wanted: Wanted,
    fast: bool,
) -> Iterator[CellBatch]:
    """Yield the rows under the header in batches, and then warn of any lines that were skipped."""
    rule = EmptyRows(name, wanted, single=width(header.cells) == 1)
    line, rest, open_end = header.next_line, b"", False
    # Under the header "x,", the line "1,5" may hold a decimal comma and not a second column.
    fields = 1 if header.delimiter == "," and width(header.cells) == 1 else len(header.cells)
    last: tuple[object, int] = (None, 0)
    for piece, open_end in pieces:
        records = row_filter.repaired(Records(rest + piece, header.delimiter, fast), line)
        rest = records.text[records.size :]
        lines, widths = records.lines[:-1] + np.int64(line), records.widths
        others = row_filter.non_rows(records, lines, open_end and not rest)
        if (wide := (widths > fields) & ~others).any():
            at = int(np.argmax(wide))
            raise InputError(
                f"{name}, line {lines[at]} has {widths[at]} fields, but the header has "
                f"{fields}. Name every column, and put quotes around a value that "
                f"holds {header.delimiter!r}; or set another {option('delimiter', 'CHARACTER')}"
            )
        # In a single column, a record of width 0 is `""`, an explicit missing reading.
        empty = widths == 0 if header.delimiter else np.zeros(len(widths), dtype=np.bool_)
        rows = rule.keep(widths == scan.BLANK, empty, others, lines)
        if len(kept := lines[rows]):
            yield CellBatch(
                [records.column(rows, position) for position in columns], len(kept), kept
            )
            if header.delimiter:
                last = records.cells(int(np.searchsorted(lines, kept[-1])))[0], int(kept[-1])
        if rule.gap:
            yield rule.gap
        line += int(records.lines[-1])
        if records.stray_quote or len(rest) > MAX_RECORD_BYTES:
            break
    if rest and open_end and len(rest.splitlines()) == 1:
        row_filter.skipped.add(line, "cut short inside quotes")
    elif rest:
        raise _open_quote(name, line)
    row_filter.finish()
    rule.finish()
    warn_of_totals(name, *last)


def _open_quote(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: a quote opens a field and does not close it. Close it or remove it"
    )
