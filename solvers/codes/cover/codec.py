"""Fit a cover code, and encode and decode with it. Models are checked here for the kernels."""

from collections.abc import Mapping

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.codes.cover import code
from ewcg.solvers.codes.cover.beam import MOST_PATHS, choose
from ewcg.solvers.codes.cover.classes import memberships
from ewcg.solvers.codes.cover.tables import design
from ewcg.solvers.codes.entropy_coding.checks import (
    checked_array,
    checked_pmf,
    checked_symbols,
    stored,
)

MOST_SYMBOLS = 1 << 20
_RAREST = 1e-15  # Far below the least frequency, and far above underflow.


def fit(classes: BoolArray, masses: FloatArray, beam: int, seed: int) -> dict[str, IntArray]:
    """Return the arrays of a cover code for symbols with these `masses`.

    `classes[c, s]` says whether class c holds symbol s, and each symbol must be in some class.
    `beam` is the width of the encoder's search.
    """
    masses = np.maximum(checked_pmf(masses, MOST_SYMBOLS), _RAREST)
    if classes.dtype != np.bool_ or classes.shape[1:] != masses.shape or not classes.any(0).all():
        raise ValueError("each symbol must be in a class")
    rows, tables, plain = design(classes, masses / masses.sum(), _checked_beam(beam), seed)
    starts, holders = memberships(classes[rows])
    return {"tables": tables, "plain": plain, "classes": rows, "starts": starts, "holders": holders}


def encode(model: Mapping[str, IntArray], symbols: IntArray, beam: int) -> bytes:
    """Return the shorter of the two codes for a sequence of classes that hold the symbols.

    The plain code is shorter on data that are unlike the design's, such as long runs of a value
    that is in only one class.
    """
    codes = _codes(model)
    holders = checked_array(stored(model, "holders"), "holders", 0, codes[0].shape[1] - 1)
    starts = checked_array(stored(model, "starts"), "starts", 0, len(holders))
    if len(starts) < 2 or starts[0] or starts[-1] < len(holders) or np.diff(starts).min() < 1:
        raise ValueError("starts must rise from 0 to the number of holders")
    symbols = checked_symbols(symbols, len(starts) - 1)
    found = [choose(tables, starts, holders, symbols, _checked_beam(beam)) for tables in codes]
    mode = int(found[1][1] < found[0][1])
    return bytes([mode]) + code.write(codes[mode], found[mode][0])


def decode(model: Mapping[str, IntArray], data: bytes, count: int) -> IntArray:
    """Return the `count` classes that `data` encodes under `model`, or raise `ValueError`."""
    codes = _codes(model)
    names = checked_array(stored(model, "classes"), "classes", 0, 2**31 - 1)
    if len(names) != codes[0].shape[1]:
        raise ValueError("classes must name each column of the tables")
    if not data or data[0] > 1:
        raise ValueError("the data must start with a byte 0 or 1")
    return code.read(codes[data[0]], names.astype(np.int32), data[1:], count)


def _codes(model: Mapping[str, IntArray]) -> tuple[IntArray, IntArray]:
    """Return a model's single plain frequency table and its set of hashed tables, after checking
    them.
    """
    plain = checked_array(stored(model, "plain"), "plain", 1, code.TOTAL)
    tables = checked_array(stored(model, "tables"), "tables", 1, code.TOTAL, ndim=2)
    if not 1 <= len(tables) <= code.MOST_TABLES or tables.shape[1] != len(plain):
        raise ValueError(f"there must be 1 to {code.MOST_TABLES} tables, each as long as plain")
    if plain.sum() != code.TOTAL or (tables.sum(axis=1) != code.TOTAL).any():
        raise ValueError(f"the frequencies of a table must sum to {code.TOTAL}")
    return plain[None], tables


def _checked_beam(beam: int) -> int:
    if not 1 <= beam <= MOST_PATHS:
        raise ValueError(f"the beam must be from 1 to {MOST_PATHS}")
    return beam
