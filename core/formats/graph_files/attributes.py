"""Graphs whose vertices and edges carry named attributes, as in GML, DOT and JSON."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ewcg.errors import EwcgWarning, InputError
from ewcg.formats.graph_files.lines import amounts
from ewcg.formats.text import shown
from ewcg.model.graph import Graph

Attributes = Mapping[str, Any]


def attributed_graph(
    name: str,
    vertices: Mapping[Hashable, Attributes],
    edges: Sequence[tuple[Hashable, Hashable, Attributes]],
) -> Graph:
    """Return the graph with these vertices and edges, each of which has a mapping of attributes.

    It reads `weight` on the edges, and `mass` or `probability` on the vertices. `name` is the
    file's name in error messages.
    """
    if not vertices:
        raise InputError(f"{name} has no vertices")
    numbers = {label: k for k, label in enumerate(vertices)}
    for end in (end for edge in edges for end in edge[:2] if end not in numbers):
        raise InputError(f"{name}: an edge ends at {shown(end)}, which is not among the nodes")
    weights = [_cell(own, "weight") for _, _, own in edges]
    if not any(weights) and any(_cell(own, "value") for _, _, own in edges):
        message = f"{name}: the edges' `value` is not read. If it is their weight, call it `weight`"
        warnings.warn(message, EwcgWarning, stacklevel=4)
    if any(weights) and any(own.get("weight", "") is None for _, _, own in edges):
        message = f"{name}: some edges have the weight null. Such edges get the weight 1"
        warnings.warn(message, EwcgWarning, stacklevel=4)
    cells = [_cell(own, "mass", "probability") for own in vertices.values()]
    if any(cells) and not all(cells):
        label = shown(list(vertices)[cells.index("")])
        raise InputError(f"{name}: node {label} has no mass, though others have one")
    return Graph.from_edges(
        numbers,
        [(numbers[u], numbers[v]) for u, v, _ in edges],
        amounts(name, "weight", [cell or "1" for cell in weights]),
        amounts(name, "mass", cells) if any(cells) else None,
    )


def _cell(attributes: Attributes, *keys: str) -> str:
    found = (value for key, value in attributes.items() if key.lower() in keys)
    return next((str(value).strip() for value in found if value is not None), "")
