"""Read the columns of a table as indices into alphabets, and write CSV fields."""

from ewcg.formats.tables.cells import csv_cell
from ewcg.formats.tables.form import TableFormat
from ewcg.formats.tables.reading import column_names, read_indices, read_observed, row_error

__all__ = ["TableFormat", "column_names", "csv_cell", "read_indices", "read_observed", "row_error"]
