"""Describe each source's classes by their thresholds, to be read or copied into a sensor."""

import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ewcg.model.alphabet import Alphabet
from ewcg.model.sources import Sources
from ewcg.reports.labels import printable
from ewcg.solvers.boxes import Classes

_MOST_RUNS = 500
PartClasses = tuple[Sources, Mapping[int, Classes]]
"""The sources of one part of a rule, and the classes of those that send."""


def thresholds(parts: Sequence[PartClasses]) -> str:
    """Return the thresholds of all classes as text, with one paragraph for sources that share
    them.
    """
    return "\n".join(_of_part(*part) for part in parts)


def _of_part(sources: Sources, classes: Mapping[int, Classes]) -> str:
    """Return text that lists the thresholds of each source's `classes`, with equal sources
    together.
    """
    if not classes:
        return "This design has no plain classes of single readings."
    alike = defaultdict[str, list[str]](list)
    for k, own in classes.items():
        alike[_described(sources.alphabets[k], own)].append(sources.names[k])
    groups = {members: f"{name} ×{len(members)}" for name, members in sources.groups.items()}
    lines = (
        printable(f"{groups.get(tuple(names)) or ', '.join(names)}: {text}")
        for text, names in alike.items()
    )
    return "\n".join(textwrap.fill(line, 100, subsequent_indent="    ") for line in lines)


def _described(alphabet: Alphabet, classes: Classes) -> str:
    """Return a source's classes as text: their thresholds, or else the values in each."""

    def shown(index: int) -> str:
        value = alphabet.label(index)
        names: dict[object, str] = {None: "missing", -np.inf: "below", np.inf: "above"}
        return names.get(value, repr(value))

    first = np.diff(classes.labels, prepend=-2) != 0
    starts, labels = classes.starts[first], classes.labels[first]
    heading = f"{classes.count:,} class{'es' * (classes.count > 1)}"
    more = ", … (design --solutions has all)" * (len(starts) > _MOST_RUNS)
    ordered = alphabet.kind == "number" and (
        alphabet.step
        or (np.diff(alphabet.at(np.arange(min(len(alphabet.values), 1 << 16)))) > 0).all()
    )
    if ordered and np.array_equal(labels, np.arange(len(labels))):
        return f"{heading}, starting at {', '.join(map(shown, starts[:_MOST_RUNS].tolist()))}{more}"
    runs = defaultdict[int, list[str]](list)
    ends = np.append(starts[1:], classes.size) - 1
    for start, end, label in zip(
        *(a[:_MOST_RUNS].tolist() for a in (starts, ends, labels)), strict=True
    ):
        if ordered and start + 1 < end < len(alphabet.values):
            runs[label].append(f"{shown(start)} to {shown(end)}")
        else:
            runs[label] += map(shown, range(start, end + 1))
    listed = " ".join(f"{{{', '.join(runs[label])}}}" for label in sorted(runs) if label >= 0)
    return f"{heading}, {listed}{more}"
