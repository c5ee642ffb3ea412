"""Separate the rows of delimited text from its other lines.

Array operations find the few records that might not be rows, and only those are checked one by one.
"""

import re
import warnings

import numpy as np

from ewcg.errors import EwcgWarning
from ewcg.formats.tables.aligned import Alignment
from ewcg.formats.tables.cells import is_value
from ewcg.formats.tables.form import TableFormat
from ewcg.formats.tables.header import Cells, texts, width
from ewcg.formats.tables.records import PADDING, Records
from ewcg.formats.tables.rows import COMMENTS, RowShape, Skipped, at_line
from ewcg.formats.tables.table import Wanted
from ewcg.formats.text import shown
from ewcg.solvers.arrays import BoolArray, IntArray

_ONLY_PADDING = re.compile(rb"[ \xff\x1a]*\0[\0 \xff\x1a]*|\xff{3,}|\x1a+")
_FILLER = re.compile(rb"^\0+|\0+(?=[,;\t|\" ]|$)")
_WORD_BYTES = 7
_ENOUGH_ROWS = 3  # The number of rows needed to judge that one row is unlike the others.


class RowFilter:
    """Finds the records of a text file that are not data rows, and warns of them at the end.

    `top` holds the first records under the header. `single` says that exactly one space separates
    cells, so that two spaces may enclose an empty cell.
    """

    def __init__(
        self,
        name: str,
        header: Cells,
        top: Records,
        wanted: Wanted,
        form: TableFormat,
        single: bool,
    ) -> None:
        self._name, self._columns = name, len(header)
        kept = [k for k in range(top.count) if not _ONLY_PADDING.fullmatch(top.line(k))]
        cells = [top.cells(record) for record in kept]
        self.shape = RowShape(header, cells, wanted, form, top.delimiter == " ")
        self.skipped = Skipped(name)
        self._alignment = None
        if top.delimiter == " ":
            data = [k for k, row in zip(kept, cells, strict=True) if texts(row) in self.shape.rows]
            lines = [top.line(record) for record in data]
            self._alignment = Alignment(self.shape, len(header), lines, single)
        # Tables by a line's first byte: whether it may start a comment or a header, and a word.
        marks = [*COMMENTS, form.comment or "#", *(row[0] for row in self.shape.units)]
        self._marks, self._letters = np.zeros((2, 256), dtype=np.bool_)
        if 0 in self.shape.numeric:
            marks += [texts(header)[0], "\ufeff"]
            self._letters[ord("A") :] = True
        self._marks[[mark.encode()[0] for mark in marks if mark and not is_value(mark)]] = True
        self._rows = self._short = self._first_short = 0
        self._fewest = len(header)

    def repaired(self, records: Records, line: int) -> Records:
        """Return the records, which start at `line`, without padding and with empty cells added."""
        if b"\0" in records.text:
            zeros = np.flatnonzero(np.frombuffer(records.text, np.uint8, records.size) == 0)
            padded = np.unique(np.searchsorted(records.starts, zeros, "right") - 1).tolist()
            records = records.rewritten({k: self._unpadded(records, k, line) for k in padded})
        if self._alignment:
            lines = {}
            short = (records.fields < self._columns) & (np.diff(records.starts) > 1)
            for k in np.flatnonzero(short).tolist():
                with at_line(self._name, line + records.lines[k]):
                    if records.widths[k] <= 0 or self._is_row(records, k):
                        lines[k] = self._alignment.filled(records.line(k))
            records = records.rewritten(lines) if lines else records
        return records

    def non_rows(self, records: Records, lines: IntArray, open_end: bool) -> BoolArray:
        """Return a mask of the records that are not data, such as comments and repeated headers.

        `lines` has each record's line number. `open_end` says that the last record had no line end.
        """
        widths, numeric, usual = records.widths, records.numeric, self.shape.fields
        odd = (numeric == 0) | (widths > self._columns)
        initials = np.frombuffer(records.text, np.uint8).take(records.starts[:-1])
        odd |= self._marks.take(initials)
        if (half := 2 * numeric <= len(self.shape.numeric)).any():
            odd |= half & self._letters.take(initials)
        if len(few := np.flatnonzero((numeric < len(self.shape.numeric)) & (widths <= 3))):
            # The last field may be a remark.
            ends = records.first[few] + np.maximum(widths[few], 1)
            odd[few] |= records.cuts[ends] - records.cuts[ends - 1] > _WORD_BYTES
        if (short := records.fields < usual).any():
            odd |= short & ((widths <= 2) | (numeric < widths))
        others = np.zeros(records.count, dtype=np.bool_)
        if len(suspects := np.flatnonzero(odd & (widths > 0))):
            codes = records.whole().distinct(suspects)[1]
            verdicts = []
            for k in suspects[np.unique(codes, return_index=True)[1]].tolist():
                with at_line(self._name, lines[k]):
                    verdicts.append(not self._is_row(records, k))
            others[suspects] = np.array(verdicts)[codes]
            for k in np.flatnonzero(others).tolist():
                self.skipped.add(int(lines[k]), _shown(records.line(k)))
        rows = ~others & (widths > 0)
        if open_end and records.count and rows[-1]:
            rows[-1] = False
            self._count(records.fields[rows], lines[rows])
            others[-1] = self._is_cut(records, int(lines[-1]))
        else:
            self._count(records.fields[rows], lines[rows])
        return others

    def finish(self) -> None:
        """Warn of the lines that were skipped, too short, or ambiguously aligned."""
        self.skipped.warn()
        if self._short and self._rows - self._short >= _ENOUGH_ROWS:
            more = f" and {self._short - 1:,} more have" if self._short > 1 else " has"
            self._warn(
                f"line {self._first_short}{more} fewer fields than the other rows. Cells at the "
                "end were read as empty; delete a line that was cut short"
            )
        if self._alignment and self._alignment.doubtful:
            self._warn("a space at the start of a short line was read as an empty first cell")

    def _is_row(self, records: Records, record: int) -> bool:
        padding = _ONLY_PADDING.fullmatch(records.line(record))
        return not padding and self.shape.is_row(records.cells(record))

    def _unpadded(self, records: Records, record: int, line: int) -> bytes:
        """Return a record without its zero bytes.

        After a power failure, they may stand between part of one row and the whole next row.
        """
        text = records.line(record)
        if _ONLY_PADDING.fullmatch(text):
            return text
        last = text.rstrip(b"\0").rpartition(PADDING)[2]
        delimiter = (records.delimiter or "\n").encode()
        if PADDING in text.rstrip(b"\0") and not last.startswith(delimiter):
            if last.count(delimiter) + 1 < self.shape.fields:
                return PADDING
            self.skipped.add(line + int(records.lines[record]), "up to the end of its padding")
            text = last
        return _FILLER.sub(b"", text)

    def _count(self, fields: IntArray, lines: IntArray) -> None:
        """Count the data rows with these numbers of `fields`, and those that are too short."""
        self._rows += len(fields)
        self._fewest = int(fields.min(initial=self._fewest))
        if self._fewest <= (last := max(self.shape.numeric, default=-1)):
            short = lines[fields <= last]
            self._first_short = self._first_short or int(short[0] if len(short) else 0)
            self._short += len(short)

    def _is_cut(self, records: Records, line: int) -> bool:
        """Tell whether a last line with no line end was cut short.

        A cut within its last field cannot be proven, so that only draws a warning.
        """
        row = texts(records.cells(records.count - 1))
        if self._rows and len(row) < self._fewest:
            self.skipped.add(line, f"cut short: {_shown(records.line(records.count - 1))}")
            return True
        k = len(row) - 1
        above = [other[k] for other in self.shape.rows if k < width(other) and other != row]
        unlike = len(above) >= _ENOUGH_ROWS and 0 < len(row[k]) < min(map(len, above))
        if unlike and k in self.shape.numeric and is_value(row[k]):
            self._warn(
                f"line {line} has no end, and its last value {row[k]} is shorter than those "
                "above. Delete the line if it was cut short"
            )
        return False

    def _warn(self, message: str) -> None:
        warnings.warn(f"{self._name}: {message}", EwcgWarning, stacklevel=2)


def _shown(line: bytes) -> str:
    return "padding" if _ONLY_PADDING.fullmatch(line) else shown(line.decode(errors="replace"))
