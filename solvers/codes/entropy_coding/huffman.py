"""Canonical Huffman codes of limited length, as in docs/formats/huffman.md."""

import numpy as np
from numpy import uint64 as at  # Numba spends no time on negative indices if they are unsigned.

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.codes.entropy_coding.checks import checked_array, checked_pmf, checked_symbols
from ewcg.solvers.jit import kernel

MAX_LENGTH = 24
MAX_SYMBOLS = 1 << 20
_PEEK = 12  # The decoder looks up this many bits at a time in a table.
_BATCH = 6  # It finds up to this many symbols in them.


def code_lengths(probabilities: FloatArray, limit: int = MAX_LENGTH) -> IntArray:
    """Return the lengths, none above `limit`, of a prefix code of least expected length.

    This is package-merge. Each level merges the symbols with the pairs of the level below. The
    2(n - 1) lightest items of the top level are chosen, and a pair chooses both its halves. A
    symbol's length is the number of levels in which it is chosen.
    """
    pmf = checked_pmf(probabilities, min(MAX_SYMBOLS, 1 << limit))
    order = np.argsort(pmf, kind="stable")
    items: FloatArray = np.zeros(0)
    levels = []
    for _ in range(limit):
        items = np.concatenate([pmf[order], items[:-1:2] + items[1::2]])
        merged = np.argsort(items, kind="stable")
        items = items[merged]
        levels.append(merged < len(pmf))
    lengths = np.zeros(len(pmf), dtype=np.int64)
    chosen = 2 * (len(pmf) - 1)
    for is_symbol in reversed(levels):
        symbols = int(is_symbol[:chosen].sum())
        lengths[order[:symbols]] += 1
        chosen = 2 * (chosen - symbols)
    return lengths


def encode(lengths: IntArray, symbols: IntArray) -> bytes:
    """Return the bytes of `symbols` in the canonical Huffman code with these code `lengths`."""
    lengths, order, starts = _canonical(lengths)
    symbols = checked_symbols(symbols, len(lengths))
    codes = np.empty_like(lengths)
    codes[order] = starts >> (MAX_LENGTH - lengths[order])
    words = np.empty(len(symbols) * int(lengths.max()) // 32 + 1, dtype=np.uint32)
    bits = _pack(symbols, codes, lengths, words)
    return words[: bits // 32 + 1].astype(">u4").tobytes()[: (bits + 7) // 8]


def decode(lengths: IntArray, data: bytes, count: int) -> IntArray:
    """Return the `count` symbols whose code is `data`, or raise `ValueError`."""
    lengths, order, starts = _canonical(lengths)
    if len(lengths) == 1 and not data:
        return np.zeros(count, dtype=np.int32)
    if len(lengths) > 1 and 0 <= count <= 8 * len(data):
        # For each length: its first code's rank, and where its codes start among 24-bit windows.
        ranks = np.searchsorted(lengths[order], np.arange(MAX_LENGTH + 2))
        bounds = np.append(starts, 1 << MAX_LENGTH)[ranks]
        counts, spans, batches = _tables(bounds, ranks, order)
        words = np.frombuffer(data + bytes(8 - len(data) % 4), dtype=">u4").astype(np.uint32)
        symbols = np.empty(count, dtype=np.int32)
        bits = _unpack(words, counts, spans, batches, bounds, ranks, order, symbols)
        spare = 8 * len(data) - bits
        if spare == 0 or (0 < spare < 8 and data[-1] % (1 << spare) == 0):
            return symbols
    raise ValueError(f"the bytes are not the code of {count} symbols")


def _canonical(lengths: IntArray) -> tuple[IntArray, IntArray, IntArray]:
    """Return the checked lengths, the symbols in code order, and their codes padded to 24 bits."""
    lengths = checked_array(lengths, "lengths", 0, MAX_LENGTH)
    order = np.argsort(lengths.astype(np.uint8), kind="stable")
    spans = 1 << (MAX_LENGTH - lengths[order])
    if spans.sum() != 1 << MAX_LENGTH:
        raise ValueError("the lengths are not those of a complete prefix code")
    return lengths, order, np.cumsum(spans) - spans


def _tables(bounds: IntArray, ranks: IntArray, order: IntArray) -> tuple[IntArray, ...]:
    """Return, for each string of `_PEEK` bits, the number, length and symbols of its whole codes.

    If it holds no whole code, the length is the least that its first code can have.
    """
    peeks = np.arange(1 << _PEEK) << (MAX_LENGTH - _PEEK)
    counts, spans = np.zeros((2, len(peeks)), dtype=np.uint8)
    batches = np.empty((len(peeks), _BATCH), dtype=np.int32)
    for i in range(_BATCH):
        windows = (peeks << spans) % (1 << MAX_LENGTH)
        length = (np.searchsorted(bounds, windows, side="right") - 1).astype(np.uint8)
        batches[:, i] = order[ranks[length] + ((windows - bounds[length]) >> (MAX_LENGTH - length))]
        whole = spans + length <= _PEEK
        counts += whole
        spans += length * (whole | (i == 0))
    return counts, spans, batches.ravel()


@kernel
def _pack(symbols: IntArray, codes: IntArray, lengths: IntArray, words: IntArray) -> int:
    """Write the symbols' codes one after another into the 32-bit `words`, and return the bits
    written.
    """
    buffer = bits = 0
    words[0] = 0
    for symbol in symbols:
        buffer = (buffer << lengths[symbol]) | codes[symbol]
        # Storing every time is faster than a branch that cannot be predicted.
        held = (bits & 31) + lengths[symbol]
        words[bits >> 5] = (buffer << ((64 - held) & 63)) >> 32
        bits += lengths[symbol]
    words[bits >> 5] = buffer << (32 - (bits & 31))
    return bits


@kernel
def _unpack(
    words: IntArray,
    counts: IntArray,
    spans: IntArray,
    batches: IntArray,
    bounds: IntArray,
    ranks: IntArray,
    order: IntArray,
    symbols: IntArray,
) -> int:
    """Decode Huffman codes from `words` into `symbols`, and return the number of bits read.

    It stops early if the words run out.
    """
    i = bits = 0
    while i < len(symbols):
        word = bits >> 5
        if word + 1 >= len(words):
            return bits + 1
        pair = (np.int64(words[at(word)]) << 32) | np.int64(words[at(word + 1)])
        window = (pair >> (64 - MAX_LENGTH - (bits & 31))) & ((1 << MAX_LENGTH) - 1)
        peek = window >> (MAX_LENGTH - _PEEK)
        if counts[peek] and i + _BATCH <= len(symbols):
            for k in range(_BATCH):
                symbols[at(i + k)] = batches[_BATCH * peek + k]
            i, bits = i + counts[peek], bits + spans[peek]
            continue
        length = 1 if counts[peek] else spans[peek]
        while window >= bounds[at(length + 1)]:
            length += 1
        offset = (window - bounds[at(length)]) >> (MAX_LENGTH - length)
        symbols[at(i)] = order[at(ranks[at(length)] + offset)]
        i, bits = i + 1, bits + length
    return bits
