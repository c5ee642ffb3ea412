"""List a design's classes and its decoding table as plain data."""

import itertools
import math
from typing import Any

import numpy as np

from ewcg.errors import InputError
from ewcg.hooks.plugin import blame
from ewcg.model.alphabet import plain_label
from ewcg.runtime.loaded import LoadedScheme
from ewcg.solvers.boxes import Classes, decoding_table

MAX_BOXES = 100_000  # A scheme with no table of its own gets one up to this size.


def solutions(part: LoadedScheme) -> list[dict[str, Any]]:
    """Return a part's classes and decoding table, for `design --solutions`.

    There is one entry for each design that the scheme time-shares between, and usually only one.
    Class k of a source is the k-th in that source's list.
    """
    with blame(part.scheme):
        if (given := part.scheme.solutions()) is not None:
            return given
    classes, alphabets = dict(part.design.classes), part.sources.alphabets
    if not classes:
        raise InputError(f"the scheme {part.name} has no classes and no decoding table")
    ranges: dict[str, Any] = {}
    for k, own in classes.items():
        runs = ranges[part.names[k]] = [list[Any]() for _ in range(own.count)]
        ends = zip(own.labels, own.starts, np.append(own.starts[1:], own.size) - 1, strict=True)
        for label, *run in (run for run in ends if run[0] >= 0):
            runs[label].append([plain_label(alphabets[k].label(int(end))) for end in run])
    sizes = part.sources.sizes
    counts = [classes[k].count if k in classes else size for k, size in enumerate(sizes)]
    table = None
    if math.prod(counts) <= MAX_BOXES and part.stored_function is not None:
        for k in set(range(len(sizes))) - set(classes):
            classes[k] = Classes.of_labels(np.arange(sizes[k]))
            ranges[part.names[k]] = [[[v, v]] for v in map(plain_label, alphabets[k].values)]
        boxes = np.array(list(itertools.product(*map(range, counts)))).T
        low, high = np.stack([classes[k].run(labels) for k, labels in enumerate(boxes)], axis=1)
        table = decoding_table(list(boxes), part.function.enclose(low, high), 1)
    return [{"share": 1.0, "sources": list(part.names), "ranges": ranges, "table": table}]
