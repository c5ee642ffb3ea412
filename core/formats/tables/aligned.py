"""Find the empty cells in a table whose columns are aligned with spaces."""

import re
from collections.abc import Sequence

from ewcg.errors import InputError
from ewcg.formats.tables.rows import RowShape

_CELL = re.compile(r'(?:"[^"]*")+[^ ]*|[^ ]+')
_CELL_OR_EMPTY = re.compile(r'(?:^| )((?:"[^"]*")+[^ ]*|[^ ]*)')


class Alignment:
    """Finds the columns that a short line leaves empty, from where its cells stand in the line.

    `top` holds the first rows, which show where each of the `columns` begins and ends. `single`
    says that the user named the space as the delimiter and that the header has no two spaces in a
    row. Two spaces in a row may then enclose an empty cell.
    """

    def __init__(self, shape: RowShape, columns: int, top: Sequence[bytes], single: bool) -> None:
        self._layout, self._columns, self._single = shape, columns, single
        lines = ([cell.span() for cell in _CELL.finditer(_decoded(line))] for line in top)
        full = [spans for spans in lines if len(spans) == columns]
        self._extents = [
            (min(start for start, _ in spans), max(end for _, end in spans))
            for spans in zip(*full, strict=True)
        ]
        self.doubtful = False  # A space at the start of a line was taken for an empty cell.

    def filled(self, line: bytes) -> bytes:
        """Return the line with `""` inserted for each empty cell before its last value."""
        text = _decoded(line)
        found = list(_CELL.finditer(text))
        packed = [cell[0] for cell in found]
        if not found:
            return b'"" ""' if self._single and len(text) == self._columns - 1 else line
        cells = _CELL_OR_EMPTY.findall("x " + text.rstrip(" "))[1:]
        if cells == packed:
            return line
        if self._single and len(cells) <= self._columns and self._fits(cells):
            self.doubtful |= not cells[0] and self._fits(packed)
        else:
            cells = [""] * self._columns
            for cell in found:
                under = [
                    k
                    for k, (a, b) in enumerate(self._extents)
                    if a < cell.end() and cell.start() < b
                ]
                if len(under) != 1 or any(cells[under[0] :]):
                    raise InputError(
                        f"has {len(found)} of the {self._columns} columns, and its spaces do not "
                        "show which. Write NA for a missing reading"
                    )
                cells[under[0]] = cell[0]
        return " ".join(cell or '""' for cell in cells).encode(errors="surrogateescape")

    def _fits(self, cells: Sequence[str]) -> bool:
        return not self._layout.numeric or self._layout.fits([cell.strip('"') for cell in cells])


def _decoded(line: bytes) -> str:
    return line.decode(errors="surrogateescape")
