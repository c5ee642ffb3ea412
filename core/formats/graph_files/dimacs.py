"""Read graphs in the DIMACS format, which the graph coloring benchmarks use."""

import re
import warnings
from array import array

import numpy as np

from ewcg.caps import check_limit
from ewcg.errors import EwcgWarning, InputError
from ewcg.formats.graph_files.lines import COMMENTS, amounts
from ewcg.formats.text import shown
from ewcg.model.graph import Graph

_PROBLEM = re.compile(r"p (?:edges?|col|graph|band) (\d{1,18})(?: (\d{1,18}))?", re.ASCII)
# A run of plain edge lines, which NumPy reads at once, or any one line.
_RUN = re.compile(r"((?:e[ \t]+[0-9]{1,9}[ \t]+[0-9]{1,9}[ \t]*\n){1,4096})|.*\n")


def read_dimacs(name: str, text: str) -> Graph:
    """Return the graph in the DIMACS `text` of the file `name`.

    Its vertices are 1 to N, and a number after an edge is its weight.
    """
    size, claimed, line = -1, 0, 1
    ends = array("i")
    weighted: list[int] = []  # The edges that have a weight, then each weight and its line.
    cells: list[str] = []
    lines: list[int] = []
    for match in _RUN.finditer(text + "\n"):
        words = ["e"] if match[1] else match[0].lower().partition("#")[0].split()
        if not words or words[0][0] == "c" or words[0].startswith(COMMENTS):
            pass
        elif words[0] == "p" and size < 0 and (problem := _PROBLEM.fullmatch(" ".join(words))):
            size, claimed = int(problem[1]), int(problem[2] or 0)
            check_limit("vertices", size, f"the number of vertices in {name}")
        elif size >= 0 and words[0] == "e" and (match[1] or _is_edge(words)):
            run = match[1].replace("e", " ") if match[1] else " ".join(words[1:3])
            vertices = np.fromstring(run, dtype=np.intc, sep=" ")
            if len(outside := np.flatnonzero((vertices < 1) | (vertices > size))):
                raise InputError(
                    f"{name}, line {line + outside[0] // 2}: there is no vertex "
                    f"{vertices[outside[0]]}. The p line numbers them from 1 to {size}"
                )
            if len(words) == 4:
                weighted.append(len(ends) // 2)
                cells.append(words[3])
                lines.append(line)
            ends.frombytes(vertices.tobytes())
        elif words[0] not in ("n", "d", "v", "x"):  # These describe vertices and the generator.
            expected = "p edge VERTICES EDGES" if size < 0 else "e VERTEX VERTEX"
            raise InputError(
                f"{name}, line {line}: expected '{expected}', not {shown(match[0].strip())}"
            )
        line += match[0].count("\n")
    if size < 0:
        raise InputError(f"{name} has no line 'p edge VERTICES EDGES', which DIMACS needs")
    count = len(ends) // 2
    if count < 0.9 * claimed and 2 * count != claimed:  # Many headers count each edge twice.
        warnings.warn(
            f"{name} lists {count:,} edges, but its header says {claimed:,}. Was it cut short?",
            EwcgWarning,
            stacklevel=3,
        )
    weights = np.ones(count)
    weights[weighted] = amounts(name, "weight", cells, lines)
    return Graph.from_edges(range(1, size + 1), np.reshape(ends, (-1, 2)) - 1, weights)


def _is_edge(words: list[str]) -> bool:
    return len(words) in (3, 4) and all(re.fullmatch("[0-9]{1,9}", word) for word in words[1:3])
