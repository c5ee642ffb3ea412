"""One sender's code: it draws a set for each reading, and writes the sets in one of two modes.

A set's number is written in bits, from the highest, and each bit is a *level*. In the *whole* mode
the receiver gets every bit of each level's polar transform. In the *binned* mode it gets only the
syndrome of a linear code, from which it decodes the sets with the help of its contexts.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, draw
from ewcg.solvers.codes.linear.code import TAG_BITS, LinearCode, level_masses
from ewcg.solvers.codes.linear.groups import Group
from ewcg.solvers.codes.random_sets import drawing
from ewcg.solvers.codes.random_sets.drawing import CONTEXTS, ONE, ArithmeticCode
from ewcg.solvers.codes.syndrome import evolution, frames, polar
from ewcg.solvers.codes.syndrome.codec import MAX_COUNT, checked
from ewcg.solvers.codes.syndrome.design import channel_of

WEIGHT = 1 << 20  # The weights with which one reading is sent as each set sum to this.
MAX_LEVELS = 10
_WHOLE, _BINNED = b"\0", b"\1"
_TRAINING = (1 << 10, 1 << 13, 1 << 16)  # The lengths of the trial frames that give the counts.
_MAX_COUNT = 1 << 10  # Stored counts are scaled down to this total, so that they still adapt.


def fit(weights: IntArray, masses: FloatArray, stream: int) -> dict[str, Any]:
    """Return the model of a `SetCode`, without its optional `syndrome` code.

    Reading x has the probability `masses[x]`, and is sent as set w with the probability
    `weights[x, w] / WEIGHT`. The number of sets must be a power of two, and at least 2.
    """
    joint, group = weights * masses[:, None], _group(weights)
    channels = []
    for level in level_masses(joint, group):
        totals = level.sum(axis=1)
        channels.append(channel_of(level.min(axis=1) / np.maximum(totals, 1e-300), totals))
    shares = np.vstack(level_masses(joint.sum(axis=0, keepdims=True), group)) + 1e-30
    model = {
        "weights": weights,
        "channels": np.array(channels),
        "priors": np.rint(shares[:, 1] / shares.sum(axis=1) * ONE).astype(int).clip(1, ONE - 1),
        "counts": np.zeros((len(channels), CONTEXTS, 2), dtype=np.int64),
    }
    code = SetCode(model, stream)
    counts = code.trained([draw(masses, length, length) for length in _TRAINING])
    scale = np.minimum(1, _MAX_COUNT / np.maximum(counts.sum(axis=2, keepdims=True), 1))
    return model | {"counts": np.rint(counts * scale).astype(np.int64)}


def _group(weights: IntArray) -> Group:
    return Group((2,) * (weights.shape[1] - 1).bit_length())


@lru_cache(maxsize=MAX_LEVELS)
def _certainty(channel: tuple[int, ...], length: int) -> IntArray:
    """Return the Bhattacharyya parameter of each bit of a transform, in units of 1/`ONE`."""
    return evolution.bhattacharyya_parameters(np.array(channel), length) >> 1


class SetCode:
    """The code that a model gives. A model that is not valid raises `ValueError`.

    Each sender needs a `stream` of its own, so that its draws are independent of the others'.
    """

    def __init__(self, model: Mapping[str, Any], stream: int) -> None:
        shape = -1, evolution.POINTS
        channels = checked(model["channels"], "channels", 0, evolution.ONE, *shape)
        levels, self._channels = len(channels), [tuple(row) for row in channels.tolist()]
        if not 0 < levels <= MAX_LEVELS or (channels.sum(axis=1) != evolution.ONE).any():
            raise ValueError(f"there must be 1 to {MAX_LEVELS} channels, each with the sum 2^31")
        self.weights = checked(model["weights"], "weights", 0, WEIGHT, -1, 1 << levels)
        if not np.isin(self.weights.sum(axis=1), (0, WEIGHT)).all():
            raise ValueError(f"the weights of a reading must sum to {WEIGHT}, or all be 0")
        self._priors = checked(model["priors"], "priors", 1, ONE - 1, (1 << levels) - 1)
        self._counts = checked(model["counts"], "counts", 0, _MAX_COUNT, levels, CONTEXTS, 2)
        self._stream, self.syndrome = stream, model["syndrome"] if "syndrome" in model else None
        if self.syndrome is not None:
            code = LinearCode(self.syndrome, MAX_COUNT)
            if (
                code.group != _group(self.weights)
                or self._linear(1).length * MAX_COUNT != code.length
            ):
                raise ValueError("the syndrome code must hold all the sets' bits in one frame")

    def draw(self, readings: IntArray) -> IntArray:
        """Return a set for each reading. The same readings always give the same sets."""
        order = _order(len(readings))
        nodes = readings[order].astype(np.int64)
        tables = level_masses(self.weights.astype(np.float64), _group(self.weights))
        for level, table in enumerate(tables):
            chances = table / np.maximum(table.sum(axis=1, keepdims=True), 1)
            nodes = 2 * nodes + drawing.draw(chances[nodes].T, self._dither(level, len(nodes)))
        sets = np.empty(len(readings), dtype=np.int32)
        sets[order] = nodes % self.weights.shape[1]
        if not self.weights[readings, sets].all():
            raise ValueError("a reading has no set")
        return sets

    def encode(self, sets: IntArray) -> bytes:
        """Return the bytes for sets that `draw` gave, in the mode that is shorter."""
        frame = sets[_order(len(sets))]
        writer = ArithmeticCode(most=len(sets) * len(self._channels))
        self._code_whole(writer, frame, self._counts.astype(np.int64))
        if self.syndrome is None:
            return writer.finish()
        whole, code = _WHOLE + writer.finish(), self._linear(len(sets))
        strings = code.strings(frame)
        head = np.concatenate([code.check(frame), *(string[:TAG_BITS] for string in strings)])
        writer = ArithmeticCode(most=len(sets) * len(self._channels))
        self._code_binned(writer, code, strings)
        return min(whole, _BINNED + np.packbits(head).tobytes() + writer.finish(), key=len)

    def decode(self, data: bytes, count: int) -> IntArray | bytes:
        """Return the sets or, in the binned mode, the bytes that the syndrome code makes of them."""
        mode, data = (_WHOLE, data) if self.syndrome is None else (data[:1], data[1:])
        if mode == _WHOLE:
            sets, counts = np.zeros(count, dtype=np.int32), self._counts.astype(np.int64)
            sets[_order(count)] = self._code_whole(ArithmeticCode(data), sets, counts)
            return sets
        size = (frames.CHECK_BITS + TAG_BITS * len(self._channels)) // 8
        if mode != _BINNED or len(data) < size:
            raise ValueError("the bytes are in neither mode of this code")
        code, head = self._linear(count), np.unpackbits(np.frombuffer(data[:size], dtype=np.uint8))
        tags = head[frames.CHECK_BITS :].reshape(-1, TAG_BITS)
        strings: list[IntArray] = [np.pad(tag, (0, count)) for tag in tags]
        self._code_binned(ArithmeticCode(data[size:]), code, strings)
        sent = [string[code.sent(level, 0)] for level, string in enumerate(strings)]
        return np.packbits(np.concatenate([head[: frames.CHECK_BITS], *sent])).tobytes()

    def trained(self, trials: list[IntArray]) -> IntArray:
        """Return the counts of the arithmetic code after it has coded these lists of readings."""
        counts = self._counts.astype(np.int64)
        for readings in trials:
            frame = self.draw(readings)[_order(len(readings))]
            self._code_whole(ArithmeticCode(), frame, counts)
            # The binned mode takes every bit to be fair, so its contexts need training too.
            fair = np.zeros_like(counts)
            for level, shared in enumerate(self._shared(len(frame), fair)):
                bits = polar.transform(self._bits(frame, level))
                ArithmeticCode().some(bits, np.ones(len(bits), dtype=np.bool_), *shared)
            counts += fair * (counts.sum(axis=2, keepdims=True) == 0)
        return counts

    def _code_whole(self, coder: ArithmeticCode, frame: IntArray, counts: IntArray) -> IntArray:
        """Write the sets of a frame, or read them and ignore `frame`. Return them."""
        nodes = np.ones(len(frame), dtype=np.int32)  # A 1 and then the bits of the earlier levels.
        for level, shared in enumerate(self._shared(len(frame), counts)):
            bits = polar.transform(self._bits(frame, level))
            coder.all(bits, self._priors[nodes - 1], *shared)
            nodes = 2 * nodes + polar.transform(bits)
        sets: IntArray = nodes - self.weights.shape[1]
        return sets

    def _code_binned(self, coder: ArithmeticCode, code: LinearCode, parts: list[IntArray]) -> None:
        """Write or read tier 0 of each part of the syndrome code, without the tags."""
        for level, shared in enumerate(self._shared(code.length, self._counts.astype(np.int64))):
            chosen: BoolArray = code.sent(level, 0)[TAG_BITS:]
            coder.some(parts[level][TAG_BITS:], chosen, *shared)

    def _shared(
        self, count: int, counts: IntArray
    ) -> Iterator[tuple[IntArray, IntArray, IntArray]]:
        """Yield what both ends know of each level: the dither, the certainty and the counts."""
        for level, channel in enumerate(self._channels):
            yield self._dither(level, count), _certainty(channel, count), counts[level]

    def _bits(self, sets: IntArray, level: int) -> IntArray:
        return sets >> len(self._channels) - 1 - level & 1

    def _dither(self, level: int, count: int) -> IntArray:
        return drawing.dither(16 * self._stream + level, count)

    def _linear(self, count: int) -> LinearCode:
        assert self.syndrome is not None
        return LinearCode(self.syndrome, count)


def _order(count: int) -> IntArray:
    """Return the order in which a frame holds the readings. It is that of the syndrome code."""
    order: IntArray = frames.layout(count, count)[0]
    return order
