"""Split delimited text into records and fields as bytes, and decode only the wanted cells."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ewcg.errors import InputError
from ewcg.formats.tables.cells import field_value
from ewcg.formats.tables.header import Cells
from ewcg.solvers import scan
from ewcg.solvers.arrays import FloatArray, IntArray

MAX_RECORD_BYTES = 1 << 23
PADDING = bytes(8)  # Any long run of padding or erased flash memory is shortened to this.
_PADDING = re.compile(rb"[\0\xff\x1a]{8,}")


class Lines:
    """Regroups blocks of bytes into pieces of whole lines, and shortens long runs of padding."""

    def __init__(self, blocks: Iterator[bytes], name: str) -> None:
        self.open_end = False  # Whether the latest piece had no line end of its own.
        self._blocks, self._name = blocks, name

    def __iter__(self) -> Iterator[bytes]:
        rest = b""
        for block in self._blocks:
            text = rest + block
            if b"\0" in text or b"\xff" in text or b"\x1a" in text:
                text = _PADDING.sub(PADDING, text)
            end = text.rfind(b"\n") + 1
            end = max(end, text.rfind(b"\r", end, -2) + 1)
            rest = text[end:]
            if len(rest) > MAX_RECORD_BYTES:
                raise InputError(f"{self._name} has a line of over {MAX_RECORD_BYTES >> 20} MB")
            if end:
                yield text[:end]
        if rest := rest.removesuffix(b"\x1a"):  # DOS ends files with Ctrl-Z.
            self.open_end = not rest.endswith(b"\r")
            yield rest + b"\n" if self.open_end else rest


class Records:
    """The complete records at the start of `text`, which must end with a line end.

    A record is one line, or several if a quoted field holds line ends. `scan.split` describes the
    arrays. With `fast`, the compiled scanner is used.
    """

    def __init__(self, text: bytes, delimiter: str | None, fast: bool = False) -> None:
        self.text, self.delimiter, self.fast = text, delimiter, fast
        self.cuts = np.empty(2 * len(text), dtype=np.int32)
        first, widths, numeric, lines = np.empty((4, len(text) + 1), dtype=np.int32)
        split: Any = scan.compiled(scan.split) if fast else scan.split
        self.count, self.size, self.stray_quote = split(
            np.frombuffer(text, np.uint8) if fast else text,
            ord(delimiter) if delimiter else scan.NO_BYTE,
            *(self.cuts, first, widths, numeric, lines),
        )
        self.first, self.lines = first[: self.count + 1], lines[: self.count + 1]
        self.widths, self.numeric = widths[: self.count], numeric[: self.count]
        self.fields = np.diff(self.first) - 1
        # Where each record starts, and where the last one ends.
        self.starts = np.append(self.cuts[self.first[:-1]] + 1, np.int32(self.size))

    def cells(self, record: int) -> Cells:
        """Return the values of one record's fields."""
        cuts = self.cuts[self.first[record] : self.first[record + 1]].tolist()
        return [field_value(self.text[before + 1 : end]) for before, end in pairwise(cuts)]

    def line(self, record: int) -> bytes:
        """Return a record as it is written, without its line end."""
        return self.text[self.starts[record] : self.starts[record + 1]].rstrip(b"\r\n")

    def whole(self) -> "Fields":
        """Return a column whose cells are the whole records."""
        return Fields(self.text, self.starts[:-1], self.starts[1:], self.fast)

    def column(self, rows: IntArray | slice, position: int) -> "Fields":
        """Return the field at `position` of each of these records.

        It is empty where a record is short.
        """
        at = self.first[:-1][rows] + position
        starts, ends = self.cuts.take(at, mode="clip") + 1, self.cuts.take(at + 1, mode="clip")
        if (short := self.fields[rows] <= position).any():
            starts[short] = ends[short] = 0
        return Fields(self.text, starts, ends, self.fast)

    def rewritten(self, lines: Mapping[int, bytes]) -> "Records":
        """Return a copy in which each record whose number is a key of `lines` has that text."""
        parts, at = [], 0
        for record in sorted(lines):
            parts += [self.text[at : self.starts[record]], lines[record]]
            at = self.starts[record] + len(self.line(record))
        return Records(b"".join([*parts, self.text[at:]]), self.delimiter, self.fast)


@dataclass(frozen=True)
class Fields:
    """A column of cells that are not yet decoded: cell i is the bytes `text[starts[i]:ends[i]]`."""

    text: bytes
    starts: IntArray
    ends: IntArray
    fast: bool

    @classmethod
    def of(cls, cells: Sequence[bytes], fast: bool) -> "Fields":
        """Return a column with these cells."""
        cuts = np.cumsum([0, *map(len, cells)], dtype=np.int32)
        return cls(b"".join(cells), cuts[:-1], cuts[1:], fast)

    def take(self, rows: IntArray | slice) -> "Fields":
        return Fields(self.text, self.starts[rows], self.ends[rows], self.fast)

    def numbers(self, mark: str | None) -> FloatArray:
        """Return the cells as floats, with NaN for those that the fast parser does not read.

        `mark` is the decimal mark, if known. Without `self.fast`, every result is NaN.
        """
        out = np.full(len(self.starts), np.nan)
        if self.fast:
            text, byte = np.frombuffer(self.text, np.uint8), ord(mark) if mark else scan.NO_BYTE
            scan.compiled(scan.numbers)(text, self.starts, self.ends, byte, out)
        return out

    def distinct(self, rows: IntArray | slice) -> tuple[list[Any], IntArray]:
        """Return the distinct decoded cells in `rows`, and each row's index among them."""
        starts, ends = self.starts[rows], self.ends[rows]
        if not self.fast:
            seen: dict[bytes, int] = {}
            places = [seen.setdefault(field, len(seen)) for field in self._fields(starts, ends)]
            return [field_value(field) for field in seen], np.array(places, dtype=np.intp)
        buckets = np.zeros(2 << len(starts).bit_length(), dtype=np.int32)
        codes, firsts = np.empty((2, len(starts)), dtype=np.intp)
        text = np.frombuffer(self.text, np.uint8)
        firsts = firsts[: scan.compiled(scan.distinct)(text, starts, ends, buckets, codes, firsts)]
        return [field_value(field) for field in self._fields(starts[firsts], ends[firsts])], codes

    def _fields(self, starts: IntArray, ends: IntArray) -> list[bytes]:
        return [self.text[a:b] for a, b in zip(starts.tolist(), ends.tolist(), strict=True)]
