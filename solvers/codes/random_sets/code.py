"""One sender's code: it draws a set for each reading, and writes the sets in one of two modes.

A set's number is written in bits, from the highest, and each bit is a *level*. In the *whole* mode
the receiver gets every bit of each level's polar transform. In the *binned* mode it gets only the
syndrome of a linear code, from which it decodes the sets with the help of its contexts.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray, draw
from ewcg.solvers.codes.linear.code import TAG_BITS, LinearCode, level_masses
from ewcg.solvers.codes.linear.groups import AbelianGroup
from ewcg.solvers.codes.random_sets import drawing
from ewcg.solvers.codes.random_sets.drawing import CONTEXTS, ONE, ArithmeticCode
from ewcg.solvers.codes.syndrome import evolution, frames, polar
from ewcg.solvers.codes.syndrome.codec import MAX_COUNT, checked
from ewcg.solvers.codes.syndrome.design import channel_of

WEIGHT = 1 << 20  # The weights with which one reading is sent as each set sum to this.
MAX_LEVELS = 10
_VARIANTS = 16  # The number of dithers that a sender can choose from.
_TRAINING = (1 << 10, 1 << 13, 1 << 16)  # The lengths of the trial frames that give the counts.
_MAX_COUNT = 1 << 10  # Stored counts are scaled down to this total, so that they still adapt.

_Shared = Iterator[tuple[IntArray, IntArray, IntArray]]


def fit(
    weights: IntArray, masses: FloatArray, errors: FloatArray | None, stream: int
) -> dict[str, Any]:
    """Return the stored parameters of a `SetCode`, without its optional `syndrome` code.

    Reading x has the probability `masses[x]`, and is sent as set w with the probability `weights[x,
    w] / WEIGHT`. The number of sets must be a power of two, and at least 2. `errors[x, w]` is the
    probability that this happens and f is then wrong, if it can be.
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
    if errors is not None:
        chances = errors / np.maximum(joint / WEIGHT, 1e-300)
        model["errors"] = np.rint(chances.clip(0, 1) * WEIGHT).astype(np.int64)
    counts = code.trained([draw(masses, length, length) for length in _TRAINING])
    scale = np.minimum(1, _MAX_COUNT / np.maximum(counts.sum(axis=2, keepdims=True), 1))
    return model | {"counts": np.rint(counts * scale).astype(np.int64)}


def _group(weights: IntArray) -> AbelianGroup:
    return AbelianGroup((2,) * (weights.shape[1] - 1).bit_length())


@lru_cache(maxsize=MAX_LEVELS)
def _certainty(channel: tuple[int, ...], length: int) -> IntArray:
    """Return the Bhattacharyya parameter of each bit of a transform, in units of 1/`ONE`."""
    return evolution.bhattacharyya_parameters(np.array(channel), length) >> 1


class Drawn(NamedTuple):
    """The set drawn for each reading, and which pseudorandom sequence (`variant`) was used."""

    sets: IntArray
    variant: int = 0


class SetCode:
    """Maps each reading to a randomly drawn set of readings, and encodes the sets' numbers.

    `model` holds the parameters from `fit`, and raises `ValueError` if it is invalid. Each sender
    needs its own `stream`, a seed that makes its draws independent of the others'.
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
        self._stream, self.syndrome = stream, model.get("syndrome")
        self._errors = None
        if "errors" in model:
            self._errors = checked(model["errors"], "errors", 0, WEIGHT, *self.weights.shape)
        self._has_header = self.syndrome is not None or self._errors is not None
        if self.syndrome is not None:
            code = LinearCode(self.syndrome, MAX_COUNT)
            if (
                code.group != _group(self.weights)
                or self._linear(1).length * MAX_COUNT != code.length
            ):
                raise ValueError("the syndrome code must hold all the sets' bits in one frame")

    def draw(self, readings: IntArray) -> Drawn:
        """Return a set for each reading. The same readings always give the same sets.

        A lossy code tries several pseudorandom sequences, since a fixed one could always cause too
        many errors in short batches. It takes the first whose expected errors are at most the
        average. If there is none, each reading gets the set that is least likely to cause an error.
        """
        if self._errors is None:
            return Drawn(self._draw(readings, 0))
        average = (self._errors * self.weights).sum(axis=1)[readings].sum()
        for variant in range(_VARIANTS):
            sets = self._draw(readings, variant)
            if self._errors[readings, sets].sum() * WEIGHT <= average:
                return Drawn(sets, variant)
        return Drawn(np.where(self.weights > 0, self._errors, WEIGHT + 1).argmin(axis=1)[readings])

    def encode(self, drawn: Drawn) -> bytes:
        """Return the bytes for the drawn sets: the sets in full, or their syndrome if shorter.

        A syndrome is possible only if the model has a `syndrome` code.
        """
        count, variant = len(drawn.sets), drawn.variant
        frame, most = drawn.sets[_order(count)], count * len(self._channels)
        writer = ArithmeticCode(most=most)
        self._code_whole(writer, frame, self._shared(count, variant))
        whole = bytes([2 * variant]) * self._has_header + writer.finish()
        if self.syndrome is None:
            return whole
        code, writer = self._linear(count), ArithmeticCode(most=most)
        strings = code.strings(frame)
        head = np.concatenate([code.check(frame), *(string[:TAG_BITS] for string in strings)])
        self._code_binned(writer, code, strings, variant)
        binned = bytes([2 * variant + 1]) + np.packbits(head).tobytes() + writer.finish()
        return min(whole, binned, key=len)

    def decode(self, data: bytes, count: int) -> IntArray | bytes:
        """Return the `count` sets in `data` or, if only a syndrome was sent, that syndrome's bytes.

        The caller must then decode those with the linear code and its side information.
        """
        variant, binned = divmod(data[0], 2) if self._has_header and data else (0, 0)
        data, size = data[self._has_header :], frames.CHECK_BITS + TAG_BITS * len(self._channels)
        if (
            not data
            or variant >= _VARIANTS
            or (binned and (not self.syndrome or 8 * len(data) <= size))
        ):
            raise ValueError("the bytes are in neither mode of this code")
        if not binned:
            sets, reader = np.zeros(count, dtype=np.int32), ArithmeticCode(data)
            sets[_order(count)] = self._code_whole(reader, sets, self._shared(count, variant))
            return sets
        code, head = self._linear(count), np.unpackbits(np.frombuffer(data, np.uint8), count=size)
        tags = head[frames.CHECK_BITS :].reshape(-1, TAG_BITS)
        strings: list[IntArray] = [np.pad(tag, (0, count)) for tag in tags]
        self._code_binned(ArithmeticCode(data[size // 8 :]), code, strings, variant)
        sent = [string[code.sent(level, 0)] for level, string in enumerate(strings)]
        return np.packbits(np.concatenate([head[: frames.CHECK_BITS], *sent])).tobytes()

    def trained(self, trials: list[IntArray]) -> IntArray:
        """Return the adaptive coder's counts of zeros and ones after coding `trials`.

        Each trial is an array of readings.
        """
        counts, fair = np.zeros((2, *self._counts.shape), dtype=np.int64)
        for readings in trials:
            frame = self._draw(readings, 0)[_order(len(readings))]
            self._code_whole(ArithmeticCode(), frame, self._shared(len(frame), 0, counts))
            # The binned mode takes every bit to be fair, so it may use other contexts.
            for level, shared in enumerate(self._shared(len(frame), 0, fair)):
                bits = polar.transform(self._bits(frame, level))
                ArithmeticCode().some(bits, np.ones(len(bits), dtype=np.bool_), *shared)
        merged: IntArray = np.where(counts.any(axis=2, keepdims=True), counts, fair)
        return merged

    def _draw(self, readings: IntArray, variant: int) -> IntArray:
        order = _order(len(readings))
        nodes = readings[order].astype(np.int64)
        tables = level_masses(self.weights.astype(np.float64), _group(self.weights))
        for level, table in enumerate(tables):
            chances = table / np.maximum(table.sum(axis=1, keepdims=True), 1)
            dither = self._dither(variant, level, len(nodes))
            nodes = 2 * nodes + drawing.draw(chances[nodes].T, dither)
        sets = np.empty(len(readings), dtype=np.int32)
        sets[order] = nodes % self.weights.shape[1]
        if not self.weights[readings, sets].all():
            raise ValueError("a reading has no set")
        return sets

    def _code_whole(self, coder: ArithmeticCode, frame: IntArray, levels: _Shared) -> IntArray:
        """Encode the set numbers in `frame` in full, or decode them, and return them.

        The direction is that of `coder`. A decoder uses only the length of `frame`.
        """
        nodes = np.ones(len(frame), dtype=np.int32)  # A 1 and then the bits of the earlier levels.
        for level, shared in enumerate(levels):
            bits = polar.transform(self._bits(frame, level))
            coder.all(bits, self._priors[nodes - 1], *shared)
            nodes = 2 * nodes + polar.transform(bits)
        sets: IntArray = nodes - self.weights.shape[1]
        return sets

    def _code_binned(
        self, coder: ArithmeticCode, code: LinearCode, parts: list[IntArray], variant: int
    ) -> None:
        """Encode or decode, in `parts`, the syndrome bits that the linear code sends first.

        The hash at the start of each part is left out.
        """
        for level, shared in enumerate(self._shared(code.length, variant)):
            coder.some(parts[level][TAG_BITS:], code.sent(level, 0)[TAG_BITS:], *shared)

    def _shared(self, count: int, variant: int, counts: IntArray | None = None) -> _Shared:
        """Yield what both encoder and decoder know, for each bit of the sets' numbers.

        It is the pseudorandom numbers, the Bhattacharyya parameters, and the adaptive coder's
        counts.
        """
        counts = self._counts.astype(np.int64) if counts is None else counts
        for level, channel in enumerate(self._channels):
            yield self._dither(variant, level, count), _certainty(channel, count), counts[level]

    def _bits(self, sets: IntArray, level: int) -> IntArray:
        return sets >> len(self._channels) - 1 - level & 1

    def _dither(self, variant: int, level: int, count: int) -> IntArray:
        return drawing.dither(256 * self._stream + 16 * variant + level, count)

    def _linear(self, count: int) -> LinearCode:
        assert self.syndrome is not None
        return LinearCode(self.syndrome, count)


def _order(count: int) -> IntArray:
    """Return the order in which `count` readings are coded, the same as the syndrome code's."""
    order: IntArray = frames.layout(count, count)[0]
    return order
