"""Read the columns of a table as indices into alphabets, and write CSV fields.

`opening` finds the format, and `delimited`, `binary` or `arrays` hands on its rows (`rows` says
which lines are none). `passing` sends their cells to `convert` or `observed` and, where rows meet
by time, through `times`, `zones` and `slots`. `reading` holds what the rest of the program calls.
"""

from ewcg.formats.tables.cells import csv_cell
from ewcg.formats.tables.convert import CellReader
from ewcg.formats.tables.form import TableFormat
from ewcg.formats.tables.reading import (
    Log,
    column_names,
    read_indices,
    read_observed,
    read_samples,
    row_error,
)
from ewcg.formats.tables.stamp import stamps_agree
from ewcg.formats.tables.timing import Timing

__all__ = [
    "CellReader",
    "Log",
    "TableFormat",
    "Timing",
    "column_names",
    "csv_cell",
    "read_indices",
    "read_observed",
    "read_samples",
    "row_error",
    "stamps_agree",
]
