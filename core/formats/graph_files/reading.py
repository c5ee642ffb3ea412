"""Choose the reader for a graph file, and read a list of masses."""

import re
from pathlib import Path

from ewcg.errors import InputError
from ewcg.formats.graph_files.dimacs import read_dimacs
from ewcg.formats.graph_files.edge_list import read_edge_list
from ewcg.formats.graph_files.graphml import read_graphml
from ewcg.formats.graph_files.lines import (
    COMMENTS,
    TITLE_LINES,
    amounts,
    content_lines,
    is_value,
    split_fields,
)
from ewcg.formats.text import PathLike, file_name, read_text
from ewcg.model.graph import Graph
from ewcg.solvers.arrays import FloatArray

_DIMACS = re.compile(r"^[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+", re.MULTILINE | re.IGNORECASE)
_XML = re.compile(r"\s*<(?:\?xml|!|(?:\w+:)?graphml)")
_MASS_COLUMN = re.compile(r"mass(es)?|p|prob(ability|abilities)?|count|weight", re.IGNORECASE)


def read_graph(path: PathLike) -> Graph:
    """Read a graph. The suffix tells the format or, if it is not a known one, the content."""
    name, text = file_name(path), read_text(path, comments=(*COMMENTS, "c "))
    if not text.strip():
        raise InputError(f"{name} is empty")
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    if suffix in (".col", ".clq", ".dimacs"):
        return read_dimacs(name, text)
    if suffix in (".graphml", ".xml") or _XML.match(text):
        return read_graphml(name, text)
    if suffix not in (".csv", ".tsv", ".edges", ".edgelist") and _DIMACS.search(text):
        return read_dimacs(name, text)
    return read_edge_list(name, text)


def read_masses(path: PathLike) -> FloatArray:
    """Read one mass per line, not normalized. Blank lines, comments and a heading are skipped."""
    name = file_name(path)
    rows = [row for row in content_lines(read_text(path)) if row[1].strip(" \t,;")]
    cells = [line.strip(' \t,;"') for _, line in rows]
    start = next((k for k, cell in enumerate(cells) if _is_reading(cell)), len(cells))
    cells = cells[start:]
    for k, (_, line) in enumerate(rows[: min(start, TITLE_LINES)]):
        if column := _mass_column(line, [line for _, line in rows[k + 1 :]]):
            start, cells = k + 1, column
            break
    masses = amounts(name, "mass", cells, [number for number, _ in rows[start:]])
    if not masses.any():
        raise InputError(f"{name} holds no positive mass. It needs one number on each line")
    return masses


def _is_reading(cell: str) -> bool:
    return is_value(cell) or not cell[:1].isalpha()


def _mass_column(header: str, lines: list[str]) -> list[str] | None:
    """Return the masses, if they are one of several columns under this header."""
    for delimiter in "\t;, ":
        names = split_fields(header, delimiter)
        found = [k for k, name in enumerate(names) if _MASS_COLUMN.fullmatch(name)]
        if len(names) > 1 and len(found) == 1:
            rows = [split_fields(line, delimiter) for line in lines]
            if rows and len(rows[0]) > 1 and max(map(len, rows)) <= len(names):
                return [row[found[0]] if found[0] < len(row) else "" for row in rows]
    return None
