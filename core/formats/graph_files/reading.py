"""Choose the reader for a graph file, and read a list of masses."""

import re
from collections.abc import Callable
from pathlib import Path

from ewcg.errors import InputError
from ewcg.formats.graph_files.dimacs import read_dimacs
from ewcg.formats.graph_files.dot import read_dot
from ewcg.formats.graph_files.edge_list import read_edge_list
from ewcg.formats.graph_files.exchange import (
    read_gml,
    read_graph6,
    read_matrix_market,
    read_node_link,
)
from ewcg.formats.graph_files.graphml import read_graphml
from ewcg.formats.graph_files.lines import (
    COMMENTS,
    TITLE_LINES,
    amounts,
    content_lines,
    is_value,
    split_fields,
)
from ewcg.formats.graph_files.lookalikes import SIF, refusal
from ewcg.formats.text import PathLike, file_name, read_text
from ewcg.model.graph import Graph
from ewcg.solvers.arrays import FloatArray

Reader = Callable[[str, str], Graph]

_GAP = r"(?:\s|(?:#|//|```).*|/\*(?s:.*?)\*/)*+"
_NAME = r'(?:"[^"]*"|[\w.-]+)'
# Each format's reader or name, its suffixes, and how its text starts. The first match counts.
_FORMATS: tuple[tuple[Reader | str, str, str], ...] = (
    (read_matrix_market, ".mtx .mm", r"\s*%%?matrixmarket"),
    (read_graphml, ".graphml .xml", r"\s*<(?:\?xml|!|(?:\w+:)?graphml|gexf)"),
    (read_dot, ".dot .gv", rf"{_GAP}(?:strict\s+)?(?:di)?graph\b{_GAP}{_NAME}?{_GAP}\{{(?!')"),
    (read_gml, ".gml", rf"{_GAP}(?:\w+[ \t]+{_NAME}{_GAP}){{0,9}}graph\s*\["),
    (read_node_link, ".json", r'\s*(?:\{\s*"|\[\s*[\[{])'),
    (read_graph6, ".g6 .s6 .graph6 .sparse6", r"\s*>>(?:graph|sparse)6<<"),
    ("binary DIMACS", ".b", r"\d+\n(?:c.*\n)*+p \w+ \d+ \d+\s*\n\0"),
    (read_dimacs, ".col .clq .dimacs", r"(?ms:.*?^)[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+"),
    ("a Pajek file", ".paj", r"(?:\s|%.*)*+\*(?:vertices|network)"),
    ("a LEDA file", ".gw .lgr", rf"{_GAP}leda\.graph"),
    ("a UCINET file", ".dl", r"\s*dl[\s,]+n\s*="),
    ("a GDF file", ".gdf", r"\s*nodedef>"),
    ("a Mermaid chart", ".mmd", rf"{_GAP}(?:graph|flowchart) (?:T[BD]|BT|LR|RL)\b"),
    ("Trivial Graph Format", ".tgf", r"(?:\d+(?: .*)?\n)++#\n\d+ \d"),
    ("digraph6", ".d6", r"\s*(?:>>digraph6<<|&[?-~]+\s*\Z)"),
    (SIF, ".sif", "(?!)"),
    ("a METIS file", ".metis", "(?!)"),
    ("an adjacency list", ".adjlist", "(?!)"),
    ("YAML", ".yaml .yml", r"---\n"),
    (read_edge_list, ".edges .edgelist", "(?!)"),
)
_MASS_COLUMN = re.compile(r"mass(es)?|p|prob(ability|abilities)?|count|weight", re.IGNORECASE)


def is_graph_file(path: PathLike) -> bool:
    """Say whether a path's suffix, such as .col or .graphml, is that of a graph format."""
    return _by_suffix(path) is not None


def read_graph(path: PathLike) -> Graph:
    """Return the graph in a file.

    Its format is found from how the text starts, or else the suffix.
    """
    name, reader = file_name(path), _by_suffix(path)
    if not isinstance(reader, str):
        text = read_text(path, comments=(*COMMENTS, "c "))
        if not text.strip():
            raise InputError(f"{name} is empty")
        found = (own for own, _, start in _FORMATS if re.match(start, text, re.IGNORECASE))
        words = re.fullmatch(r"(?:\s*+:?[?-~]++(?:\n|\Z))++\s*", text)
        reader = next(found, reader or (read_graph6 if words else read_edge_list))
    if isinstance(reader, str):
        raise refusal(name, reader)
    try:
        return reader(name, text)
    except RecursionError:
        raise InputError(f"{name} is nested too deeply") from None


def _by_suffix(path: PathLike) -> Reader | str | None:
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    return next((reader for reader, suffixes, _ in _FORMATS if suffix in suffixes.split()), None)


def read_masses(path: PathLike) -> FloatArray:
    """Return the vertex masses in a file that has one on each line, without normalizing them.

    Blank lines, comments and a heading are skipped.
    """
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
    """Return the cells of the column of masses, if `header` names one among several, or else
    None.
    """
    for delimiter in "\t;, ":
        names = split_fields(header, delimiter)
        found = [k for k, name in enumerate(names) if _MASS_COLUMN.fullmatch(name)]
        if len(names) > 1 and len(found) == 1:
            rows = [split_fields(line, delimiter) for line in lines]
            if rows and len(rows[0]) > 1 and max(map(len, rows)) <= len(names):
                return [row[found[0]] if found[0] < len(row) else "" for row in rows]
    return None
