"""The decoder's model of P(symbol | context), stored as a sparse table of integers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, sum_by

SCALE = 1 << 18
MAX_CELLS = 1 << 20


def rounded(masses: FloatArray) -> IntArray:
    """Round to whole numbers with seven significant bits, so that a codebook compresses well."""
    fraction, exponent = np.frexp(masses)
    whole: IntArray = np.rint(np.ldexp(np.rint(fraction * 128), exponent - 7)).astype(np.int64)
    return whole


@dataclass(frozen=True, eq=False)
class Belief:
    """A conditional PMF of a symbol x given a context y, under which no pair is impossible.

    P(x | y) is proportional to weight(x, y) + escapes[y]·fallback[x]. `cells` lists the pairs that
    have a weight, as y·len(fallback) + x in increasing order, and `weights` has those weights.
    """

    cells: IntArray
    weights: IntArray
    escapes: IntArray
    fallback: FloatArray

    @classmethod
    def of(
        cls, cells: IntArray, masses: FloatArray, escapes: FloatArray, fallback: FloatArray
    ) -> Self:
        """Return the belief for real masses. Cells that it cannot hold add to the escapes."""
        contexts = cells // len(fallback)
        totals = sum_by(contexts, masses, len(escapes)) + escapes
        totals[totals == 0] = 1
        shares = masses / totals[contexts] * SCALE
        keep = shares >= 1
        if keep.sum() > MAX_CELLS:
            keep[np.argsort(-masses * keep, kind="stable")[MAX_CELLS:]] = False
        rest = escapes / totals * SCALE + sum_by(contexts[~keep], shares[~keep], len(escapes))
        return cls(cells[keep], rounded(shares[keep]), np.maximum(1, rounded(rest)), fallback)

    def columns(self, contexts: IntArray) -> FloatArray:
        """Return the PMF of the symbol for each context, one in each row."""
        size = len(self.fallback)
        masses = np.outer(self.escapes[contexts], self.fallback)
        spans = np.searchsorted(self.cells, (contexts.astype(np.int64)[:, None] + [0, 1]) * size)
        for row, (start, stop) in zip(masses, spans.tolist(), strict=True):
            row[self.cells[start:stop] % size] += self.weights[start:stop]
        masses /= masses.sum(axis=1, keepdims=True)
        return masses

    def probabilities(self, symbols: IntArray, contexts: IntArray) -> FloatArray:
        """Return P(symbol | context) for each pair."""
        size = len(self.fallback)
        totals = self.escapes + np.bincount(self.cells // size, self.weights, len(self.escapes))
        weights = look_up(self.cells, self.weights, contexts.astype(np.int64) * size + symbols)
        chances: FloatArray = weights + self.escapes[contexts] * self.fallback[symbols]
        chances /= totals[contexts]
        return chances


def look_up(keys: IntArray, values: IntArray | FloatArray, wanted: IntArray) -> FloatArray:
    """Return the value of each wanted key among the sorted `keys`, or 0."""
    at = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[at] == wanted, np.append(values, 0.0)[at], 0.0)


@dataclass(frozen=True, eq=False)
class BitTree:
    """A belief that is read one bit of the symbol's label at a time, from the highest.

    A node stands for a context and the bits so far. All nodes under which the table has no weight
    follow the fallback PMF, which is kept as one more context.
    """

    table: Belief
    labels: IntArray

    @property
    def depth(self) -> int:
        return (len(self.labels) - 1).bit_length()

    @cached_property
    def _roots(self) -> IntArray:
        used = np.unique(self.table.cells // len(self.labels))
        roots = np.full(len(self.table.escapes), len(used))
        roots[used] = np.arange(len(used))
        return roots

    @cached_property
    def _levels(self) -> list[tuple[FloatArray, IntArray]]:
        """The tree, level by level: each node's P(next bit = 1), and the numbers of its two
        children.
        """
        table, depth = self.table, self.depth
        contexts, symbols = np.divmod(table.cells, len(self.labels))
        spare = len(table.escapes) << depth
        keys = np.append(contexts << depth | self.labels[symbols], spare + np.arange(1 << depth))
        order = np.argsort(keys)
        keys = keys[order]
        weights = np.pad(table.weights, (0, 1 << depth))[order].astype(np.float64)
        fallback = sum_by(self.labels, table.fallback, 1 << depth)
        escapes = np.append(table.escapes, 1)
        levels = []
        for bits in range(depth, 0, -1):
            first = np.diff(keys >> 1, prepend=-1) > 0
            parents = keys[first] >> 1
            places = 2 * (np.cumsum(first) - 1) + (keys & 1)
            prefixes = (2 * parents[:, None] + [0, 1]).ravel() % (1 << bits)
            children = len(keys) - (1 << bits) + prefixes
            children[places] = np.arange(len(keys))
            own = sum_by(places, weights, len(children)).reshape(-1, 2)
            masses = own + escapes[parents >> bits - 1, None] * fallback[prefixes].reshape(-1, 2)
            levels.append((masses[:, 1] / np.maximum(masses.sum(axis=1), 1e-300), children))
            keys, weights, fallback = parents, own.sum(axis=1), fallback.reshape(-1, 2).sum(axis=1)
        return levels[::-1]

    def roots(self, contexts: IntArray) -> IntArray:
        """Return the root node for each of the contexts, where no bit of the symbol is known
        yet.
        """
        return self._roots.take(contexts)

    def ones(self, level: int) -> FloatArray:
        """Return, for each node of a level, the probability that the next bit is 1."""
        return self._levels[level][0]

    def descend(self, level: int, nodes: IntArray, bits: IntArray) -> IntArray:
        """Return the nodes of the next level that these bits lead to."""
        return self._levels[level][1].take(2 * nodes + bits)

    def misses(self, symbols: IntArray, contexts: IntArray) -> Iterator[FloatArray]:
        """Yield, for each bit of the symbols' labels, the probability that the model gives the
        wrong value.
        """
        nodes = self.roots(contexts)
        for level in range(self.depth):
            bits = self.labels[symbols] >> (self.depth - 1 - level) & 1
            yield np.abs(bits - self.ones(level)[nodes])
            nodes = self.descend(level, nodes, bits)
