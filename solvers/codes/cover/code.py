"""The cover code: rANS on classes, where a hash of the classes so far picks the frequency table.

docs/formats/cover.md specifies the bytes.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.jit import kernel

PRECISION = 24
TOTAL = 1 << PRECISION
MOST_TABLES = 256
_LOW = 1 << 31  # The coder's state stays from here up to 2⁶³.
_GUIDE_BITS = 13

# Casts for use in kernels. Numba compiles a function once for each type of its arguments, and it
# skips the check for a negative index if the index is unsigned.
wide = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)


@kernel
def advance(path: int, label: int) -> int:
    """Return the 32-bit hash of a sequence of classes, given its hash `path` before the last
    `label`.
    """
    # The label comes in last, because the decoder's next step waits for this one.
    return (((path ^ (path >> 15)) + 1 + label) * 0x2C9277B5) & 0xFFFFFFFF


@kernel
def table_of(path: int, tables: int) -> int:
    """Return which of `tables` frequency tables codes the class that follows the hash `path`."""
    return (path * tables) >> 32


def tables_used(labels: IntArray, tables: int) -> IntArray:
    """Return the table that codes each class of a sequence."""
    used = np.empty(len(labels), dtype=np.uint8)
    _follow(labels, tables, used)
    return used


def write(frequencies: IntArray, labels: IntArray) -> bytes:
    """Return the bytes for a sequence of labels. A label is a column of the `frequencies`."""
    words = np.empty(len(labels) + 2, dtype=np.uint32)
    first = _write(_sums(frequencies), labels, tables_used(labels, len(frequencies)), words)
    return words[first:].astype("<u4").tobytes()


def read(frequencies: IntArray, names: IntArray, data: bytes, count: int) -> IntArray:
    """Decode `count` labels from `data`, and return `names[label]` for each.

    Raise `ValueError` if `data` is not a valid code.
    """
    if len(data) < 8 or len(data) % 4:
        raise ValueError("the data must be two or more 32-bit words")
    words = np.frombuffer(data, dtype="<u4").astype(np.uint32)
    if not _LOW <= (int(words[0]) << 32 | int(words[1])) < 1 << 63:
        raise ValueError("the data starts with an impossible state")
    classes = np.empty(count, dtype=np.int32)
    bits = _GUIDE_BITS - (len(frequencies) - 1).bit_length()
    guide = np.empty(len(frequencies) << bits, dtype=np.uint16)
    if not _read(_sums(frequencies), names, guide, bits, words, classes):
        raise ValueError("the data does not end where its samples do")
    return classes


def _sums(frequencies: IntArray) -> IntArray:
    """Return the running sums of each table, starting from 0."""
    sums = np.zeros((len(frequencies), frequencies.shape[1] + 1), dtype=np.int32)
    np.cumsum(frequencies, axis=1, out=sums[:, 1:])
    return sums


@kernel
def _follow(labels: IntArray, tables: int, used: IntArray) -> None:
    path = wide(0)
    for t in range(len(labels)):
        used[t] = table_of(path, tables)
        path = advance(path, wide(labels[t]))


@kernel
def _write(sums: IntArray, labels: IntArray, tables: IntArray, words: IntArray) -> int:
    """Write the rANS code of `labels` into the end of `words`, and return the index of its first
    word.
    """
    state, at = _LOW, len(words)
    for t in range(len(labels) - 1, -1, -1):
        start = sums[tables[t], labels[t]]
        frequency = sums[tables[t], labels[t] + 1] - start
        if state >> (63 - PRECISION) >= frequency:
            at -= 1
            words[at] = state & 0xFFFFFFFF
            state >>= 32
        state = (state // frequency << PRECISION) + state % frequency + start
    words[at - 2], words[at - 1] = state >> 32, state & 0xFFFFFFFF
    return at - 2


@kernel
def _read(
    sums: IntArray, names: IntArray, guide: IntArray, bits: int, words: IntArray, classes: IntArray
) -> bool:
    """Fill `classes`, and return whether the words were exactly used up.

    `guide` is filled first. By table and by the top `bits` of a point, it has the least label that
    the point can have.
    """
    shift, one = PRECISION - bits, unsigned(1)
    for row in range(len(sums)):
        first = 0
        for top in range(1 << bits):
            while sums[row, first + 1] <= top << shift:
                first += 1
            guide[(row << bits) + top] = min(first, 0xFFFF)
    state, at, path = wide(words[0]) << 32 | wide(words[1]), 2, wide(0)
    for t in range(len(classes)):
        table, point = table_of(path, len(sums)), state & (TOTAL - 1)
        label = unsigned(guide[unsigned((table << bits) + (point >> shift))])
        while sums[unsigned(table), label + one] <= point:
            label += one
        start, end = sums[unsigned(table), label], sums[unsigned(table), label + one]
        state = (end - start) * (state >> PRECISION) + point - start
        if state < _LOW:
            if at == len(words):
                return False
            state = state << 32 | wide(words[at])
            at += 1
        classes[t] = names[label]
        path = advance(path, wide(label))
    return bool(state == _LOW and at == len(words))
