"""Split the lines of graph files into fields, and read their weights and masses."""

import csv
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ewcg.errors import InputError
from ewcg.formats.tables.cells import NumberColumn, is_absent, number_readings, tidy
from ewcg.formats.text import shown
from ewcg.solvers.arrays import FloatArray

COMMENTS = ("#", "%", "//", "```")
TITLE_LINES = 20  # How far down a file a header is looked for.


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the number and text of each line that is neither blank nor a comment."""
    for number, line in enumerate(text.split("\n"), 1):
        if (bare := line.strip()) and not bare.startswith(COMMENTS):
            yield number, line.partition(" # ")[0] if '"' not in line else line


def is_value(cell: str) -> bool:
    """Say whether a cell is a number or marks a missing one, and so cannot be a heading."""
    return bool(number_readings(cell)) or is_absent(cell) or cell.lower() == "inf"


def amounts(name: str, what: str, cells: Sequence[str], lines: Sequence[int] = ()) -> FloatArray:
    """Return text cells as weights or masses, or raise an `InputError` that names the file and
    line.

    Each must be a finite number, or a fraction such as 1/3, that is not negative.
    """
    column = NumberColumn("Write it with a decimal point, and nothing between the thousands")
    values = dict.fromkeys(cells, 0.0)
    column.learn(values)
    for cell in values:
        try:
            if fraction := re.fullmatch(r"(\d{1,18}) */ *([1-9]\d{0,17})", cell):
                values[cell] = int(fraction[1]) / int(fraction[2])
            elif number_readings(cell):
                values[cell] = column.read(cell)
            else:
                raise InputError(f"{shown(cell)} is not a number, and must be a finite one")
            if not 0 <= values[cell] < math.inf:
                raise InputError(f"{shown(cell)} must be a finite number that is not negative")
        except InputError as error:
            line = f", line {lines[cells.index(cell)]}" if lines else ""
            raise InputError(f"{name}{line}: the {what} {error}") from None
    return np.array([values[cell] for cell in cells], dtype=np.float64)


def split_fields(line: str, delimiter: str) -> list[str]:
    """Return the fields of a line, without empty ones at its end.

    If the delimiter is a space, any run of blanks separates two fields.
    """
    if '"' in line and len(line) < csv.field_size_limit():
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        row = line.split(None if delimiter == " " else delimiter)
    row = [field.strip() for field in row] if line.isascii() else [tidy(field) for field in row]
    while row and not row[-1]:
        row.pop()
    return row
