"""Asymmetric numeral systems with fixed frequencies, as in docs/formats/ans.md."""

from typing import Any

import constriction
import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.codes.entropy_coding.checks import checked_array, checked_pmf, checked_symbols

TOTAL = 1 << 24  # The precision of constriction's models.
MAX_SYMBOLS = 1 << 20


def quantize(probabilities: FloatArray) -> IntArray:
    """Return positive frequencies that sum to `TOTAL`, nearly in proportion to the masses."""
    pmf = checked_pmf(probabilities, MAX_SYMBOLS)
    shares = pmf * (TOTAL - len(pmf))
    frequencies = shares.astype(np.int64) + 1
    by_remainder = np.argsort(np.floor(shares) - shares, kind="stable")
    frequencies[by_remainder[: TOTAL - frequencies.sum()]] += 1
    return frequencies


def encode(frequencies: IntArray, symbols: IntArray) -> bytes:
    """Return the code of `symbols`: about log₂(TOTAL / frequency) bits for each."""
    frequencies = _checked(frequencies)
    symbols = checked_symbols(symbols, len(frequencies))
    if len(frequencies) == 1:
        return b""
    coder = constriction.stream.stack.AnsCoder()
    coder.encode_reverse(symbols, _categorical(frequencies))
    return bytes(coder.get_compressed().astype("<u4").tobytes().rstrip(b"\0"))


def decode(frequencies: IntArray, data: bytes, count: int) -> IntArray:
    """Return the `count` symbols whose code is `data`, or raise `ValueError`."""
    frequencies = _checked(frequencies)
    if count < 0 or data.endswith(b"\0") or (data and len(frequencies) == 1):
        raise ValueError(f"the bytes are not the code of {count} symbols")
    if not data:
        return np.zeros(count, dtype=np.int32)
    words = np.frombuffer(data + bytes(-len(data) % 4), dtype="<u4").astype(np.uint32)
    coder = constriction.stream.stack.AnsCoder(words)
    symbols: IntArray = coder.decode(_categorical(frequencies), count)
    if not coder.is_empty():
        raise ValueError(f"the bytes are not the code of {count} symbols")
    return symbols


def _checked(frequencies: IntArray) -> IntArray:
    frequencies = checked_array(frequencies, "frequencies", 1, TOTAL)
    if len(frequencies) > MAX_SYMBOLS or frequencies.sum() != TOTAL:
        raise ValueError(f"frequencies must sum to {TOTAL}, over at most {MAX_SYMBOLS} symbols")
    return frequencies


def _categorical(frequencies: IntArray) -> Any:
    # constriction gives each symbol one unit and shares out the rest in proportion. With the units
    # taken off first, its scale is exactly 1 and it arrives at our frequencies with no rounding.
    return constriction.stream.model.Categorical(frequencies - 1.0, perfect=False)
