"""Checking whether colorings that a user made determine f together."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ewcg.atomic import StrPath
from ewcg.errors import InputError, unknown
from ewcg.formats.text import read_text
from ewcg.model.alphabet import plain_label
from ewcg.model.instance import Instance
from ewcg.pipeline.blocks import make_blocks, vertex_labels
from ewcg.pipeline.coloring import Coloring
from ewcg.pipeline.prepare import prepare
from ewcg.problem.problem import Problem
from ewcg.reports.display import Record, Section
from ewcg.reports.labels import label_text
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.coloring.blocks import Blocks, split_digits
from ewcg.solvers.coloring.sending import Sending
from ewcg.solvers.grouping import RowIndex


@dataclass(frozen=True, repr=False)
class Decodability(Record):
    """Whether the receiver can always tell f from some sources' colors and the others' values.

    If it cannot, `conflict` has two combinations of values that it would confuse, each with its f,
    and `error_probability` is how often the likeliest f is wrong. `joint_entropy` is that of the
    colors given the other sources' values, in bits per sample.
    """

    decodable: bool
    error_probability: float
    joint_entropy: float
    conflict: list[dict[str, Any]]

    def __bool__(self) -> bool:
        return self.decodable

    def _sections(self) -> list[Section]:
        """Return a sentence that gives the joint entropy, or two cells that would be confused."""
        if self.decodable:
            return [
                "The colorings decode together. Their joint entropy, given the other sources, is "
                f"{self.joint_entropy:.6f} bits per sample."
            ]
        cells = [
            ", ".join(f"{name} = {value}" for name, value in cell["values"].items())
            + f" gives f = {cell['f']}"
            for cell in self.conflict
        ]
        return [
            "The colorings do not decode together: the likeliest f is wrong with probability "
            f"{self.error_probability:.6g}.\nThese have the same colors:\n  " + "\n  ".join(cells)
        ]


def check_colorings(
    problem: Problem | StrPath,
    colorings: Mapping[str, Coloring | Mapping[Any, Any]],
    *,
    n: int | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Decodability:
    """Say whether these colorings, by source, determine f on every combination that can occur.

    A coloring is what `color` returns, or a dict from each value to its color or its list of b
    colors. With blocks of `n` samples, the keys are tuples of n values. The receiver is taken to
    hold the values of every source that has no coloring here.
    """
    if not isinstance(colorings, Mapping) or not colorings:
        raise InputError("give the colorings as a dict by source, with at least one entry")
    if n is None:
        n = next((c.split.n for c in colorings.values() if isinstance(c, Coloring)), 1)
    instance, stages = prepare(problem, None, {"n": n, "parameters": parameters})
    axes = [instance.axis(name) for name in colorings]
    blocks = make_blocks(instance, stages.pipeline.n, tuple(axes))
    sendings = {
        k: Sending.of_labels(_symbols(instance, blocks, k, coloring), blocks.masses(k))
        for k, coloring in zip(axes, colorings.values(), strict=True)
    }
    seen, rest = blocks.seen(sendings), [k for k in range(len(blocks.sizes)) if k not in axes]
    rate = seen.entropy(axes, rest) / blocks.n
    if seen.is_decodable():
        return Decodability(True, 0.0, rate, [])
    columns = [sendings[k].symbols[c] if k in axes else c for k, c in enumerate(blocks.columns)]
    cells = blocks.confused(RowIndex(columns, len(blocks.outcomes)))
    conflict = [_described(instance, blocks, cell) for cell in cells]
    return Decodability(False, seen.decided()[1], rate, conflict)


def read_coloring(path: StrPath) -> tuple[Any, Any]:
    """Return the coloring in a JSON file, and its block length n.

    The file holds an object of colors by value, or all that `ewcg color --json` prints.
    """
    try:
        data = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not JSON: {error}") from error
    if isinstance(data, dict) and isinstance(data.get("coloring"), dict):
        return data["coloring"], str(data.get("n", 1))
    return data, "1"


def _symbols(
    instance: Instance, blocks: Blocks, axis: int, coloring: Coloring | Mapping[Any, Any]
) -> IntArray:
    """Number a source's vertices by their sets of colors. Keys may be labels or their text."""
    name = instance.names[axis]
    given = coloring.coloring if isinstance(coloring, Coloring) else coloring
    if not isinstance(given, Mapping):
        raise InputError(f"the coloring of {name} must be a dict from each value to its color")
    labels = vertex_labels(instance, axis, blocks.n)
    vertices: dict[Hashable, int] = {label_text(label): v for v, label in enumerate(labels)}
    vertices |= {label: v for v, label in enumerate(labels)}
    symbols, numbers = np.full(len(labels), -1), dict[frozenset[Any], int]()
    for key, colors in given.items():
        if key not in vertices:
            raise unknown(f"value of {name}", label_text(key), map(label_text, labels))
        try:
            own = frozenset(
                colors if isinstance(colors, list | tuple | set | np.ndarray) else [colors]
            )
        except TypeError:
            raise InputError(f"the colors of {name} must be numbers or text: {colors!r}") from None
        symbols[vertices[key]] = numbers.setdefault(own, len(numbers))
    if len(lacking := np.flatnonzero((symbols < 0) & (blocks.masses(axis) > 0))):
        raise InputError(
            f"the coloring of {name} has no color for {label_text(labels[lacking[0]])}"
        )
    return symbols


def _described(instance: Instance, blocks: Blocks, cell: int) -> dict[str, Any]:
    """Return each source's value and f in one cell. On blocks, each of them is a list."""

    def shown(number: int, labels: list[Any]) -> Any:
        digits = split_digits(np.array([number]), len(labels), blocks.n)[0]
        values = [plain_label(labels[digit]) for digit in digits]
        return values if blocks.n > 1 else values[0]

    pairs = zip(instance.alphabets, blocks.columns, strict=True)
    values = {a.name: shown(column[cell], list(a.labels)) for a, column in pairs}
    return {"values": values, "f": shown(blocks.outcomes[cell], [*instance.values.tolist(), None])}
