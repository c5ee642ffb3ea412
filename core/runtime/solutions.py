"""A design's classes and its decoding table, as plain data."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ewcg.errors import InputError
from ewcg.pipeline.lookup import Lookup
from ewcg.pipeline.phase_table import PhaseTable
from ewcg.reports.labels import plain_label
from ewcg.runtime.codec import Codec
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes, Enclosure

MAX_BOXES = 100_000  # A scheme with no table of its own gets one up to this size.


def solutions(codec: Codec) -> list[dict[str, Any]]:
    """Return each design that takes turns. Class k of a source is the k-th in its list."""
    if codec.book.scheme == "coloring":
        return _colorings(codec)
    classes, alphabets = dict(codec.book.design.classes), codec.book.sources.alphabets
    if not classes:
        raise InputError(f"the scheme {codec.book.scheme} has no classes and no decoding table")
    ranges: dict[str, Any] = {}
    for k, own in classes.items():
        runs = ranges[codec.names[k]] = [list[Any]() for _ in range(own.count)]
        ends = zip(own.labels, own.starts, np.append(own.starts[1:], own.size) - 1, strict=True)
        for label, *run in (run for run in ends if run[0] >= 0):
            runs[label].append([plain_label(alphabets[k].label(int(end))) for end in run])
    sizes = codec.book.sources.sizes
    counts = [classes[k].count if k in classes else size for k, size in enumerate(sizes)]
    table = None
    if math.prod(counts) <= MAX_BOXES and codec.book.function is not None:
        for k in set(range(len(sizes))) - set(classes):
            classes[k] = Classes.of_labels(np.arange(sizes[k]))
            ranges[codec.names[k]] = [[[v, v]] for v in map(plain_label, alphabets[k].values)]
        boxes = np.array(list(itertools.product(*map(range, counts)))).T
        low, high = np.stack([classes[k].run(labels) for k, labels in enumerate(boxes)], axis=1)
        table = _table(list(boxes), codec.function.enclose(low, high), 1)
    return [{"share": 1.0, "sources": list(codec.names), "ranges": ranges, "table": table}]


def _colorings(codec: Codec) -> list[dict[str, Any]]:
    book, sources, designs = codec.book, codec.book.sources, []
    lookup = Lookup.from_model(book.design.model, sources)
    for number, phase in enumerate(lookup.phases):
        classes = {}
        for k, alphabet in enumerate(sources.alphabets):
            blocks = itertools.product(alphabet.labels, repeat=lookup.n)
            values = [plain_label(block if lookup.n > 1 else block[0]) for block in blocks]
            members = phase.channel(k).sending.members() if k in codec.senders else None
            classes[alphabet.name] = [
                [values[v] for v in own] for own in members or np.arange(len(values))[:, None]
            ]
        table, rows = PhaseTable(phase, lookup, sources, book.tolerance), len(phase.outcomes)
        found = table.look_up(dict(enumerate(phase.columns)), np.arange(rows))
        designs.append(
            {
                "share": float(np.mean(lookup.schedule == number)),
                "sources": list(codec.names),
                "classes": classes,
                "table": _table(phase.columns, found, lookup.n),
            }
        )
    return designs


def _table(columns: Sequence[IntArray], found: Enclosure, n: int) -> list[list[Any]]:
    """Return rows of each source's class and then f, which is None where they do not settle it."""
    values = np.where(found.settled, found.value.astype(object), np.array(None))
    results = (values.reshape(-1, n) if n > 1 else values).tolist()
    return [list(row) for row in zip(*(c.tolist() for c in columns), results, strict=True)]
