"""The Slepian-Wolf code of one piece of symbols, built from a stored model that is checked here.

Entropy coding replaces the syndrome where the context tells almost nothing, and where a piece is so
short that its syndrome would be longer.
"""

from collections.abc import Mapping

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.codes.entropy_coding import ans
from ewcg.solvers.codes.syndrome import binning, evolution, frames
from ewcg.solvers.codes.syndrome.belief import MAX_CELLS, SCALE, Belief, BitTree
from ewcg.solvers.codes.syndrome.multilevel import NOISE_UNIT, Multilevel

METHODS = ("polar", "max-likelihood", "min-entropy")
BIT = 1 << 16  # The unit of the model's `plain` rate.
MAX_COUNT = 1 << 20
MIN_FRAME = 64
MAX_LIMIT = (1 << 15) - 1  # The largest `cutoff` or `risk`.


def checked(values: IntArray | None, name: str, low: int, high: int, *shape: int) -> IntArray:
    """Return `values` if they are whole numbers from `low` to `high`, and have this `shape`.

    A length of -1 stands for any length. Otherwise raise a `ValueError` that mentions `name`.
    """
    array = np.asarray(values)
    if array.dtype.kind not in "iu" or array.ndim != len(shape):
        raise ValueError(f"{name} must be an array of whole numbers in {len(shape)} dimensions")
    if any(wanted not in (-1, found) for wanted, found in zip(shape, array.shape, strict=True)):
        raise ValueError(f"{name} has the wrong shape, {array.shape}")
    if array.size and not low <= int(array.min()) <= int(array.max()) <= high:
        raise ValueError(f"{name} must lie between {low} and {high}")
    return array


class PieceCode:
    """The Slepian-Wolf encoder and decoder that a stored `model` gives for `count` symbols.

    `code` is None if the symbols are entropy coded without their contexts.
    """

    def __init__(self, model: Mapping[str, IntArray], count: int) -> None:
        if not 1 <= count <= MAX_COUNT:
            raise ValueError(f"a piece has 1 to {MAX_COUNT} symbols, not {count}")
        self._model, self._count = model, count
        self._frequencies = self._array("frequencies", 1, ans.TOTAL, -1)
        if self._frequencies.sum() != ans.TOTAL:
            raise ValueError(f"frequencies must sum to {ans.TOTAL}")
        self._size = len(self._frequencies)
        self._depth = (self._size - 1).bit_length()
        self._raw_size = -(-count * self._depth // 8)
        self.code: frames.Code | None = None
        if "method" in model:
            method = METHODS[self._number("method", 0, len(METHODS) - 1)]
            self._table = self._read_table()
            self.code = self._polar() if method == "polar" else self._binning(method)

    def _array(self, name: str, low: int, high: int, *shape: int) -> IntArray:
        return checked(self._model.get(name), name, low, high, *shape).astype(np.int64)

    def _number(self, name: str, low: int, high: int) -> int:
        return int(self._array(name, low, high, 1)[0])

    def _read_table(self) -> Belief:
        escapes = self._array("escapes", 1, SCALE, -1)
        gaps = self._array("gaps", 1, 1 << 40, -1)
        if self._size < 2 or len(gaps) > MAX_CELLS or gaps.sum() > self._size * len(escapes):
            raise ValueError("the table does not fit the symbols and contexts")
        weights = self._array("weights", 1, SCALE, len(gaps))
        return Belief(np.cumsum(gaps) - 1, weights, escapes, self._frequencies / ans.TOTAL)

    def _polar(self) -> frames.Code | None:
        labels = self._array("labels", 0, (1 << self._depth) - 1, self._size)
        channels = self._array("channels", 0, evolution.ONE, self._depth, evolution.POINTS)
        if np.bincount(labels).max() > 1 or (channels.sum(axis=1) != evolution.ONE).any():
            raise ValueError(f"labels must differ, and each channel must sum to {evolution.ONE}")
        noise = self._array("noise", 0, NOISE_UNIT // 2, self._depth)
        each = "cutoff" in self._model
        rule = evolution.Freezing(self._number("cutoff" if each else "risk", 0, MAX_LIMIT), each)
        count = -(-self._count // self._number("frame", MIN_FRAME, MAX_COUNT))
        length = -(-self._count // count)
        code = Multilevel(BitTree(self._table, labels), channels, noise, rule, length)
        plain = min(self._number("plain", 0, 64 * BIT), self._depth * BIT) * self._count
        return code if 8 * BIT * frames.payload_size(code, self._count) < plain else None

    def _binning(self, method: str) -> frames.Code:
        block = self._number("block", 1, binning.MAX_WIDTH)
        width = binning.width(self._size, block)
        if width > binning.MAX_WIDTH:
            raise ValueError(f"a block must fit in {binning.MAX_WIDTH} bits")
        known = self._number("bin_bits", max(0, width - binning.MAX_SEARCH), width)
        blocks = min(binning.BLOCKS, -(-self._count // block))
        table = self._table if method == "max-likelihood" else None
        return binning.Binning(self._size, block, blocks, known, table)

    @property
    def frame_count(self) -> int:
        """The number of frames, each of which may need a top-up."""
        return 0 if self.code is None else -(-self._count // self.code.length)

    def _symbols(self, symbols: IntArray) -> IntArray:
        return checked(symbols, "symbols", 0, self._size - 1, self._count).astype(np.int32)

    def encode(self, symbols: IntArray) -> bytes:
        """Return the bytes that are sent first."""
        symbols = self._symbols(symbols)
        if self.code is not None:
            return frames.encode(self.code, symbols)
        data = ans.encode(self._frequencies, symbols)
        if len(data) < self._raw_size:
            return data
        bits = [(symbols >> shift & 1).astype(np.uint8) for shift in range(self._depth)]
        return np.packbits(np.array(bits, dtype=np.uint8)).tobytes()

    def top_up(self, symbols: IntArray, request: bytes) -> bytes:
        """Return the further bits of the `symbols` that the decoder's `request` asks for."""
        if self.code is None:
            raise ValueError("these symbols were sent in full, so there is nothing to request")
        return frames.top_up(self.code, self._symbols(symbols), request)

    def decode(
        self, data: bytes, top_ups: tuple[bytes, ...], contexts: IntArray | None
    ) -> IntArray | frames.Shortfall:
        """Return the symbols, or a request for more bits if a frame fails its check."""
        if self.code is not None:
            known = checked(contexts, "contexts", 0, len(self._table.escapes) - 1, self._count)
            return frames.decode(self.code, [(data, top_ups)], known)
        if len(data) > self._raw_size or any(top_ups):
            raise ValueError(f"there are more bytes than {self._count} symbols can take")
        if len(data) < self._raw_size:
            return ans.decode(self._frequencies, data, self._count)
        bits = np.unpackbits(np.frombuffer(data, dtype=np.uint8), count=self._depth * self._count)
        return self._symbols((1 << np.arange(self._depth)) @ bits.reshape(-1, self._count))
