"""CSV and its relatives, split as bytes so that only the wanted cells are ever decoded."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np

from ewcg.errors import InputError
from ewcg.formats.tables.cells import field_value
from ewcg.formats.tables.form import TableFormat, is_delimiter, option
from ewcg.formats.tables.header import HEADER_ROWS, Cells, best_header, find_columns, width
from ewcg.formats.tables.table import Batch, EmptyRows, Table, Wanted, warn_of_totals
from ewcg.solvers import scan
from ewcg.solvers.arrays import FloatArray, IntArray

COMPILE_BYTES = 900_000  # A shorter file is split in less time than Numba takes to load.
MAX_RECORD_BYTES = 1 << 23

_DELIMITERS = ",;\t|"
_SEP_LINE = re.compile(rb'"?sep=(.)"?[,;\t ]*(?:\r?\r?\n|\r)', re.IGNORECASE)
_TOP = re.compile(rb"(?:[^\r\n]*(?:\r?\r?\n|\r)){0,%d}" % HEADER_ROWS)
_ENOUGH_BYTES = 1 << 16  # Of a wide table, fewer rows than HEADER_ROWS are searched.


class _Records:
    """The whole records at the start of `text`, which ends with a line end. See `scan.split`."""

    def __init__(self, text: bytes, delimiter: str | None, fast: bool = False) -> None:
        self.text, self.fast = text, fast
        self.cuts = np.empty(2 * len(text), dtype=np.int32)
        first, widths, lines = np.empty((3, len(text) + 1), dtype=np.int32)
        split: Any = scan.compiled(scan.split) if fast else scan.split
        self.count, self.size, self.stray_quote = split(
            np.frombuffer(text, np.uint8) if fast else text,
            ord(delimiter) if delimiter else scan.NO_BYTE,
            *(self.cuts, first, widths, lines),
        )
        self.first, self.lines = first[: self.count + 1], lines[: self.count + 1]
        self.widths = widths[: self.count]

    def cells(self, record: int) -> Cells:
        cuts = self.cuts[self.first[record] : self.first[record + 1]].tolist()
        return [field_value(self.text[before + 1 : end]) for before, end in pairwise(cuts)]

    def column(self, rows: IntArray | slice, position: int) -> "_Fields":
        """Return one field of each of these records."""
        starts, ends = np.empty((2, self.count), dtype=np.int32)
        spans: Any = scan.compiled(scan.spans) if self.fast else scan.spans
        spans(self.cuts, self.first, position, starts, ends)
        return _Fields(self.text, starts[rows], ends[rows], self.fast)


@dataclass(frozen=True)
class _Fields:
    """A `Column` whose cell i is text[starts[i]:ends[i]]."""

    text: bytes
    starts: IntArray
    ends: IntArray
    fast: bool

    def numbers(self, mark: str | None) -> FloatArray:
        out = np.full(len(self.starts), np.nan)
        if self.fast:
            text, byte = np.frombuffer(self.text, np.uint8), ord(mark) if mark else scan.NO_BYTE
            scan.compiled(scan.numbers)(text, self.starts, self.ends, byte, out)
        return out

    def distinct(self, rows: IntArray | slice) -> tuple[list[Any], IntArray]:
        starts, ends = self.starts[rows], self.ends[rows]
        if not self.fast:
            seen: dict[bytes, int] = {}
            places = [seen.setdefault(field, len(seen)) for field in self._fields(starts, ends)]
            return [field_value(field) for field in seen], np.array(places, dtype=np.intp)
        slots = np.zeros(2 << len(starts).bit_length(), dtype=np.int32)
        codes, firsts = np.empty((2, len(starts)), dtype=np.intp)
        text = np.frombuffer(self.text, np.uint8)
        firsts = firsts[: scan.compiled(scan.distinct)(text, starts, ends, slots, codes, firsts)]
        return [field_value(field) for field in self._fields(starts[firsts], ends[firsts])], codes

    def _fields(self, starts: IntArray, ends: IntArray) -> list[bytes]:
        return [self.text[a:b] for a, b in zip(starts.tolist(), ends.tolist(), strict=True)]


@dataclass(frozen=True)
class _Header:
    cells: Cells
    delimiter: str | None  # None for a single column, where a comma is part of the value.
    end: int  # The bytes up to the first row, and the line that it is on.
    next_line: int


def open_delimited(name: str, blocks: Iterator[bytes], wanted: Wanted, form: TableFormat) -> Table:
    """Open delimited text, given in blocks of UTF-8 or of an unknown code page."""
    pieces = _whole_lines(blocks, name)
    head = b""
    while len(head) < COMPILE_BYTES + _ENOUGH_BYTES and (piece := next(pieces, b"")):
        head += piece
    header = _find_header(name, head, wanted, form.delimiter)
    columns = find_columns(name, header.cells, wanted.names)
    rest = chain([head[header.end :]], pieces)
    batches = _batches(name, rest, header, columns, wanted, fast=len(head) >= COMPILE_BYTES)
    return Table(name, batches, header.cells, doubt_points=header.delimiter in (";", "\t"))


def _whole_lines(blocks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Cut the blocks again so that each ends with a line end, and never in the middle of one."""
    rest = b""
    for block in blocks:
        text = rest + block
        end = text.rfind(b"\n") + 1
        end = max(end, text.rfind(b"\r", end, -2) + 1)
        rest = text[end:]
        if len(rest) > MAX_RECORD_BYTES:
            raise InputError(f"{name} has a line of over {MAX_RECORD_BYTES >> 20} MB")
        if end:
            yield text[:end]
    if rest := rest.removesuffix(b"\x1a"):  # DOS ends files with Ctrl-Z.
        yield rest if rest.endswith(b"\r") else rest + b"\n"


def _find_header(name: str, head: bytes, wanted: Wanted, given: str | None) -> _Header:
    start = 0
    if (hint := _SEP_LINE.match(head)) and is_delimiter(hint[1].decode("latin-1")):
        start, given = hint.end(), given or hint[1].decode()
    top = _top(head[start:])
    choices = []
    for delimiter in given or [d for d in _DELIMITERS if d.encode() in top] or ",":
        records = _Records(top, delimiter)
        rows = [records.cells(record) for record in range(records.count)]
        if any(map(width, rows)):
            row, found = best_header(rows, wanted.names)
            header = _Header(
                rows[row],
                delimiter if len(rows[row]) > 1 else None,
                start + _end_of(records, row),
                1 + bool(start) + int(records.lines[row + 1]),
            )
            choices.append(((found, width(rows[row]), -row, len(rows[row])), header))
    if choices:
        return max(choices, key=lambda choice: choice[0])[1]
    if top.strip(b' \t\r\n,;|"'):
        raise _open_quote(name, 1 + bool(start) + int(records.lines[-1]))
    raise InputError(f"{name} is empty. It needs a header that names {', '.join(wanted.names)}")


def _top(text: bytes) -> bytes:
    """Return the first lines, among which the header must be."""
    top = _TOP.match(text)
    assert top is not None
    return top[0][: top[0].find(b"\n", _ENOUGH_BYTES) + 1 or None]


def _end_of(records: _Records, record: int) -> int:
    if record + 1 == records.count:
        return int(records.size)
    return int(records.cuts[records.first[record + 1]]) + 1


def _batches(
    name: str,
    pieces: Iterator[bytes],
    header: _Header,
    columns: list[int],
    wanted: Wanted,
    fast: bool,
) -> Iterator[Batch]:
    rule = EmptyRows(name, wanted, single=width(header.cells) == 1)
    line, rest = header.next_line, b""
    # Under the header "x,", the line "1,5" may hold a decimal comma and not a second column.
    fields = 1 if header.delimiter == "," and width(header.cells) == 1 else len(header.cells)
    last: tuple[object, int] = (None, 0)
    for piece in pieces:
        records = _Records(rest + piece, header.delimiter, fast)
        lines, widths = records.lines[:-1] + np.int64(line), records.widths
        if widths.max(initial=0) > fields:
            at = int(np.argmax(widths > fields))
            raise InputError(
                f"{name}, line {lines[at]} has {widths[at]} fields, but the header has "
                f"{fields}. Name every column, and put quotes around a value that "
                f"holds {header.delimiter!r}; or set another {option('delimiter', 'CHARACTER')}"
            )
        # With no delimiter, a record of no width is "", which is a reading on purpose.
        empty = widths == 0 if header.delimiter else np.zeros(len(widths), dtype=np.bool_)
        rows = rule.keep(widths == scan.BLANK, empty, lines)
        if len(kept := lines[rows]):
            yield Batch([records.column(rows, position) for position in columns], len(kept), kept)
            if header.delimiter:
                last = records.cells(int(np.searchsorted(lines, kept[-1])))[0], int(kept[-1])
        if rule.gap:
            yield rule.gap
        line += int(records.lines[-1])
        rest = records.text[records.size :]
        if records.stray_quote or len(rest) > MAX_RECORD_BYTES:
            break
    if rest:
        raise _open_quote(name, line)
    warn_of_totals(name, *last)


def _open_quote(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: a quote opens a field and does not close it. Close it or remove it"
    )
