"""The map from each vertex of a source's graph to the symbol that the source sends for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.grouping import RowIndex, renumber


@dataclass(frozen=True, eq=False)
class Sending:
    """A map from each vertex of a source to the symbol that is sent for it.

    `symbols` holds -1 for a vertex that cannot occur. With `classes`, the encoder may send symbol s
    as any class c for which `classes[c, s]` is true. What the receiver gets, a class or else a
    symbol, is called a *label*.
    """

    symbols: IntArray
    classes: BoolArray | None = None

    @property
    def size(self) -> int:
        """The number of symbols."""
        return int(self.symbols.max()) + 1

    @property
    def labels(self) -> int:
        """The number of labels that the receiver can get: that of the classes, or else of the
        symbols.
        """
        return self.size if self.classes is None else len(self.classes)

    def members(self) -> Sequence[IntArray]:
        """Return the vertices that can be sent as each label."""
        if self.classes is not None:
            return [
                np.flatnonzero(held[self.symbols] & (self.symbols >= 0)) for held in self.classes
            ]
        order = np.argsort(self.symbols, kind="stable")
        return np.split(order, np.searchsorted(self.symbols[order], np.arange(self.size)))[1:]

    @classmethod
    def of_labels(cls, labels: IntArray, masses: FloatArray) -> "Sending":
        """Return a `Sending` in which each vertex of positive mass sends its label, renumbered from
        0.
        """
        symbols = np.full(len(masses), -1, dtype=np.int32)
        symbols[masses > 0] = renumber(labels[masses > 0])
        return cls(symbols)

    @classmethod
    def of_tuples(cls, colors: IntArray, masses: FloatArray) -> "Sending":
        """Return a `Sending` in which each vertex sends one symbol for the set of all its b
        `colors`.
        """
        return cls.of_labels(RowIndex(list(np.sort(colors).T), len(colors)).ids, masses)

    @classmethod
    def of_classes(cls, classes: BoolArray, masses: FloatArray) -> "Sending":
        """Return the sending in which a vertex may send any class that holds it.

        `classes` is a Boolean matrix of shape (classes, vertices).
        """
        patterns = np.unique(np.packbits(classes.T, axis=1), axis=0, return_inverse=True)[1]
        symbols = cls.of_labels(patterns.ravel(), masses).symbols
        held = np.zeros((len(classes), symbols.max() + 1), dtype=np.bool_)
        held[:, symbols[masses > 0]] = classes[:, masses > 0]
        return cls(symbols, held[held.any(axis=1)])

    @classmethod
    def of_any_color(cls, colors: IntArray, masses: FloatArray) -> "Sending":
        """Return a `Sending` in which each vertex may send any one of its b `colors`."""
        classes = np.zeros((colors.max() + 1, len(colors)), dtype=np.bool_)
        classes[colors, np.arange(len(colors))[:, None]] = True
        return cls.of_classes(classes, masses)


Sendings = Mapping[int, Sending]
"""What each source sends, by axis. A source that is not listed is known by its value."""
