"""The cover encoder's beam search for a sequence of classes whose code is short.

A *path* is a choice of classes for the symbols so far, and its *length* is that of its code.
"""

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.codes.cover.classes import likeliest
from ewcg.solvers.codes.cover.code import PRECISION, TOTAL, advance, table_of, unsigned, wide
from ewcg.solvers.jit import kernel

MOST_PATHS = 4096
_WINDOW = 8192  # The search commits to its best path after this many symbols.
_WIDTH = 8  # The most classes tried for one symbol on one path.
_BIT = 1024  # Lengths are integers, with this many to the bit.
# A new path has the key length·_LINKS + link. Its link is rank·MOST_PATHS + parent, where rank says
# which class it adds, so no two keys are equal. A path whose key exceeds the least by more than
# _BEHIND is dropped, which keeps all keys below 2³¹.
_LINKS = _WIDTH * MOST_PATHS
_BEHIND = PRECISION * _BIT * _LINKS


def choose(
    frequencies: IntArray, starts: IntArray, holders: IntArray, symbols: IntArray, beam: int
) -> tuple[IntArray, float]:
    """Return a class for each symbol, and about how many bits they take.

    Symbol s is in the classes `holders[starts[s]:starts[s + 1]]`, of which there is at least one.
    Each step extends the `beam` shortest paths by the classes that hold the next symbol.
    """
    lengths = np.rint(np.log2(TOTAL / frequencies) * _BIT).astype(np.int32)
    if len(frequencies) == 1:  # No choice affects a later one.
        best = likeliest(frequencies[0], starts, holders).astype(np.int32)
        counts = np.bincount(symbols, minlength=len(best))
        return best[symbols], int(counts @ lengths[0, best]) / _BIT
    if not len(symbols):
        return symbols, 0.0
    present = np.flatnonzero(np.bincount(symbols))
    options = [_options(frequencies, holders[starts[s] : starts[s + 1]]) for s in present]
    rows = np.zeros(present[-1] + 2, dtype=np.int64)
    rows[present + 1] = [len(ranks) for ranks in options]
    labels = np.concatenate(options)
    choices = np.cumsum(rows), labels, lengths[np.arange(len(lengths)), labels] * _LINKS
    chosen = np.empty(len(symbols), dtype=np.int32)
    scratch = (
        np.empty((min(len(symbols), _WINDOW), beam), dtype=np.uint16),
        np.empty((2, beam), dtype=np.uint32),
        np.empty(beam, dtype=np.int32),
        np.empty(beam, dtype=np.uint8),
        np.empty(_WIDTH * beam, dtype=np.int32),
    )
    path = total = 0
    for at in range(0, len(symbols), _WINDOW):
        window = slice(at, at + _WINDOW)
        path, length = _search(*choices, symbols[window], chosen[window], path, *scratch)
        total += length
    return chosen, total / _BIT


def _options(frequencies: IntArray, held: IntArray) -> IntArray:
    """Return the most frequent of the classes `held`, with a row for each rank and a column per
    table.
    """
    order = np.argsort(-frequencies[:, held], axis=1, kind="stable")[:, :_WIDTH]
    shares = np.take_along_axis(frequencies, held[order], axis=1).sum(axis=0)
    return np.ascontiguousarray(held[order].T[shares * 50 >= shares[0]], dtype=np.int32)


@kernel
def _search(
    rows: IntArray,
    labels: IntArray,
    costs: IntArray,
    symbols: IntArray,
    chosen: IntArray,
    root: int,
    links: IntArray,
    paths: IntArray,
    lengths: IntArray,
    tables: IntArray,
    keys: IntArray,
) -> tuple[int, int]:
    """Fill `chosen`, starting at the hash `root`. Return the hash at the end, and the length.

    Symbol s has the rows `rows[s]` to `rows[s + 1]` of `labels` and `costs`, one per rank, with a
    column per table. `links[t, i]` is the link of path i after step t. `lengths` are relative to
    the length of the shortest path.
    """
    beam, table_count = len(lengths), costs.shape[1]
    paths[0, 0], lengths[0], tables[0] = root, 0, table_of(root, table_count)
    kept, total = wide(1), 0
    for t in range(len(symbols)):
        first = rows[symbols[t]]
        width = rows[symbols[t] + 1] - first
        for rank in range(width):
            row, at = unsigned(first + rank), rank * kept
            for i in range(kept):
                key = lengths[i] + costs[row, tables[i]] + rank * MOST_PATHS + i
                keys[unsigned(at + i)] = key
        count = width * kept
        least = keys[0]
        for i in range(count):
            least = min(least, keys[i])
        limit = _cutoff(keys, count, wide(least), beam)
        kept = 0
        for i in range(count):
            key = keys[i]
            keys[unsigned(kept)] = key
            kept += key <= limit
        old, new, shortest = t & 1, ~t & 1, least & -_LINKS
        for i in range(kept):
            link = keys[i] & (_LINKS - 1)
            path = wide(paths[old, link & (MOST_PATHS - 1)])
            row = unsigned(first + link // MOST_PATHS)
            label = labels[row, unsigned(table_of(path, table_count))]
            paths[new, i] = advance(path, wide(label))
        for i in range(kept):
            links[t, i] = keys[i] & (_LINKS - 1)
            lengths[i] = (keys[i] & -_LINKS) - shortest
            tables[i] = table_of(wide(paths[new, i]), table_count)
        total += shortest // _LINKS

    link = least % _LINKS
    for t in range(len(symbols) - 1, -1, -1):
        chosen[t] = link // MOST_PATHS
        if t:
            link = links[t - 1, link % MOST_PATHS]
    for t in range(len(symbols)):
        chosen[t] = labels[rows[symbols[t]] + chosen[t], table_of(root, table_count)]
        root = advance(root, wide(chosen[t]))
    return root, total


@kernel
def _cutoff(keys: IntArray, count: int, least: int, beam: int) -> int:
    """Return a threshold that at most `beam` of the first `count` keys are below, and nearly that
    many.
    """
    low, high = least, least + _BEHIND
    if count <= beam:
        return high
    middle = low + 4 * _BIT * _LINKS
    while high - low > 1:
        within, limit = np.int32(0), np.int32(middle)
        for i in range(count):
            within = np.int32(within + (keys[i] <= limit))
        if within > beam:
            high = middle
        elif within >= beam - beam // 8:
            return middle
        else:
            low = middle
        middle = (low + high) // 2
    return low
