"""Read the columns of a table as indices into alphabets, and write CSV.

The rest of the program calls `reading`. There, `opening` detects the format, and `delimited`,
`json_rows`, `binary` or `arrays` returns a `Table` that yields its cells in batches. `header_row`
chooses the header, `rows` and `row_filter` skip the lines that are not rows, and `roles` says which
columns hold what.

`table_reader` has the cells turned into indices by `convert` or `observed`. If rows are matched by
time, `times` and `zones` give each row its moment in UTC, `slots` sorts the rows into time slots,
and `hold` fills the slots of a log of changes. Otherwise `stamp` computes a digest of the times.

A table in the *wide format* has a column for each source. One in the *long format* has a row for
each reading, with the sensor's name in one column and the reading in another.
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
