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
    """Yield the numbered lines that are neither blank nor comments."""
    for number, line in enumerate(text.split("\n"), 1):
        if (bare := line.strip()) and not bare.startswith(COMMENTS):
            yield number, line.partition(" # ")[0] if '"' not in line else line


def is_value(cell: str) -> bool:
    """Tell whether the cell stands where a number should, and so is not a heading."""
    return bool(number_readings(cell)) or is_absent(cell) or cell.lower() == "inf"


def amounts(name: str, what: str, cells: Sequence[str], lines: Sequence[int] = ()) -> FloatArray:
    """Read weights or masses: finite numbers, or fractions such as 1/3, that are not negative."""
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
    """Split a line, and drop empty fields at its end. A space stands for any run of blanks."""
    if '"' in line and len(line) < csv.field_size_limit():
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        row = line.split(None if delimiter == " " else delimiter)
    row = [field.strip() for field in row] if line.isascii() else [tidy(field) for field in row]
    while row and not row[-1]:
        row.pop()
    return row
