"""An adaptive binary arithmetic code for series, as in docs/formats/context.md.

A symbol's offset from an origin is found by yes-or-no decisions down a tree. The log odds of a
decision are its bias plus one weight for each of five contexts, and all six learn by gradient
descent: logistic regression, online and in integers.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy import uint64 as at  # Numba spends no time on negative indices if they are unsigned.

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.entropy_coding.checks import checked_array, checked_symbols, stored
from ewcg.solvers.jit import kernel

FIXED, PREVIOUS, FORECAST = range(3)
MAX_SYMBOLS = 1 << 20
MAX_DEPTH = 64
MAX_SCALE = 20
MAX_TAPS = 16
MAX_LAG = 1 << 14
MAX_TAP = 1 << 16
MAX_RATE = 1 << 10
MAX_WEIGHT = 1 << 11
TAP_BITS = 12  # The binary places of a tap.
UNIT = float(np.log1p(1 / 64))  # The natural log odds that a stored weight of 1 stands for.

# The first row of each context's weights, and then the number of rows.
_LEVEL, _HISTORY, _STEPS, _ACTIVITY, _LEAN, ROWS = 0, 32, 288, 337, 377, 408
_FINE_BITS = 20  # While coding, weights have this many more binary places than in the model.
_REACH = 720  # Log odds stop here, where a probability has reached 1 in 65,536.
_TAIL = (1 << 32) - 1  # The bits of the coder's interval below its top byte.


def _probabilities() -> IntArray:
    """Return the probability of a yes, in 65,536ths, for log odds from -_REACH to _REACH."""
    odds, upper = 1 << 32, []
    for _ in range(_REACH + 1):
        upper.append((odds << 16) // (odds + (1 << 32)))
        odds += odds >> 6
    return np.array([65536 - p for p in upper[:0:-1]] + upper, dtype=np.int32)


def _grades() -> IntArray:
    """Return a logarithm with two grades to the octave: 0, 1, 2, 3, 4, 4, 5, 5, 6, 6, 6, 6, …"""
    starts = [1, *(first << octave for octave in range(11) for first in (2, 3))]
    return np.searchsorted(starts, np.arange(4096), side="right").astype(np.int8)


_PROBABILITIES, _GRADES = _probabilities(), _grades()


@dataclass(frozen=True, eq=False)
class Prior:
    """Where coding starts from. The fields are the arrays of the stored model."""

    settings: IntArray
    splits: IntArray
    biases: IntArray
    weights: IntArray
    rates: IntArray
    lags: IntArray
    taps: IntArray

    @classmethod
    def from_model(cls, model: Mapping[str, IntArray]) -> Self:
        """Return the prior that a stored model holds, or raise `ValueError`."""

        def read(name: str, low: int, high: int, ndim: int = 1) -> IntArray:
            return checked_array(stored(model, name), name, low, high, ndim)

        prior = cls(
            settings=read("settings", 0, MAX_SCALE),
            splits=read("splits", 1, MAX_SYMBOLS - 1),
            biases=read("biases", -MAX_WEIGHT, MAX_WEIGHT),
            weights=read("weights", -MAX_WEIGHT, MAX_WEIGHT, ndim=2),
            rates=read("rates", 0, MAX_RATE),
            lags=read("lags", 1, MAX_LAG),
            taps=read("taps", -MAX_TAP, MAX_TAP),
        )
        if not (
            (len(prior.settings), len(prior.weights), len(prior.rates)) == (2, ROWS, 6)
            and prior.settings[0] <= FORECAST
            and prior.weights.shape[1] <= len(prior.biases) == len(prior.splits)
            and len(prior.lags) == len(prior.taps) <= MAX_TAPS
        ):
            raise ValueError("the model's arrays do not fit together")
        return prior

    def to_model(self) -> dict[str, IntArray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def encode(prior: Prior, symbols: IntArray) -> bytes:
    """Return the code of `symbols`."""
    symbols = checked_symbols(symbols, len(prior.splits) + 1)
    if not len(prior.splits):
        return b""
    length = 3 * len(symbols) + 1
    while True:  # A second time only if the first guess at the length falls short.
        data = np.empty(length, dtype=np.uint8)
        length, _ = _run(prior, symbols, data, decoding=False)
        if length <= len(data):
            return data[:length].tobytes()


def decode(prior: Prior, data: bytes, count: int) -> IntArray:
    """Return the `count` symbols whose code is `data`, or raise `ValueError`."""
    symbols = np.zeros(count, dtype=np.int32)
    padded = np.frombuffer(bytearray(data + bytes(4)), dtype=np.uint8)
    length = _run(prior, symbols, padded, decoding=True)[0] if len(prior.splits) else 0
    if length != len(data):
        raise ValueError(f"the bytes are not the code of {count} symbols")
    return symbols


def learn(prior: Prior, symbols: IntArray) -> tuple[int, Prior]:
    """Return the length of the code of `symbols`, and the prior with the weights it ends on."""
    symbols = checked_symbols(symbols, len(prior.splits) + 1)
    length, fine = _run(prior, symbols, np.empty(0, dtype=np.uint8), decoding=False)
    biases, weights = (
        np.clip((array + (1 << _FINE_BITS - 1)) >> _FINE_BITS, -MAX_WEIGHT, MAX_WEIGHT)
        for array in fine
    )
    return length, replace(prior, biases=biases, weights=weights.reshape(prior.weights.shape))


def _run(
    prior: Prior, symbols: IntArray, data: IntArray, *, decoding: bool
) -> tuple[int, tuple[IntArray, IntArray]]:
    children = np.empty(2 * len(prior.splits), dtype=np.int64)
    if not _link(prior.splits, children, np.zeros((len(prior.splits), 3), dtype=np.int64)):
        raise ValueError("the model's splits are not a tree")
    biases, weights = prior.biases << _FINE_BITS, prior.weights.ravel() << _FINE_BITS
    steps = np.zeros(2 * MAX_LAG, dtype=np.int32)
    bits = max(1, len(prior.splits).bit_length())
    origin, scale = prior.settings.tolist()
    length = _code(
        decoding, symbols, data, origin, scale, bits, prior.splits, children,
        biases, weights, prior.rates, prior.lags, prior.taps, steps,
    )  # fmt: skip
    return length, (biases, weights)


@kernel
def _link(splits: IntArray, children: IntArray, spans: IntArray) -> bool:
    """Fill in each node's two children, and say whether the splits make a tree.

    A leaf is the complement of its token. `spans` is room for each node's range and depth.
    """
    spans[0, 1] = len(splits) + 1
    nodes = 1
    for node in range(len(splits)):
        low, high, depth = spans[node, 0], spans[node, 1], spans[node, 2]
        if not low < splits[node] < high or depth >= MAX_DEPTH:
            return False
        for side in range(2):
            start, stop = (splits[node], high) if side else (low, splits[node])
            if stop - start == 1:
                children[2 * node + side] = ~start
            else:
                children[2 * node + side] = nodes
                spans[nodes, 0], spans[nodes, 1], spans[nodes, 2] = start, stop, depth + 1
                nodes += 1
    return True


@kernel
def _grade(value: int, most: int) -> int:
    """Return the grade of a value's size, up to `most`, with the value's sign."""
    grade = min(_GRADES[at(min(abs(value), len(_GRADES) - 1))], most)
    return int(-grade if value < 0 else grade)


@kernel
def _wrap(value: int, size: int) -> int:
    """Return `value % size` for a value from -size to 2·size - 1, without dividing."""
    return value + (size if value < 0 else 0) - (size if value >= size else 0)


@kernel
def _code(
    decoding: bool,
    symbols: IntArray,
    data: IntArray,
    origin: int,
    scale: int,
    bits: int,
    splits: IntArray,
    children: IntArray,
    biases: IntArray,
    weights: IntArray,
    rates: IntArray,
    lags: IntArray,
    taps: IntArray,
    steps: IntArray,
) -> int:
    """Encode or decode, in one loop so that the two cannot drift apart. Return the code's length.

    Encoding drops the bytes for which `data` has no room. Decoding needs four zeros after the
    code, and returns -1 if the bytes are not one.
    """
    size, width, ring = len(splits) + 1, len(weights) // ROWS, len(steps) - 1
    middle = size // 2
    history_mask = (1 << (8 - 8 % bits if bits < 8 else 8)) - 1
    rate0, rate1, rate2, rate3, rate4, rate5 = (
        rates[0],
        rates[1],
        rates[2],
        rates[3],
        rates[4],
        rates[5],
    )
    low, high, code, length = 0, (1 << 40) - 1, 0, 0
    if decoding:
        if len(data) < 5:
            return -1
        for i in range(5):
            code = (code << 8) | data[i]
    last, history, turns, activity, run = middle, 0, 24, 0, 0
    turn = 3
    for t in range(len(symbols)):
        forecast = 0
        for i in range(len(lags)):
            forecast += taps[i] * steps[at((t - lags[i]) & ring)]
        jump = 0
        if origin == FORECAST:
            jump = max(-middle, min((forecast + (1 << TAP_BITS - 1)) >> TAP_BITS, middle))
        base = middle if origin == FIXED else _wrap(last + jump, size)
        lean = (forecast - (jump << TAP_BITS) + (256 << scale)) >> (9 + scale)
        calm = _grade(activity >> (scale + 3), 23) if run < 16 else 23 + _grade(run >> 4, 16)
        row1 = width * (_LEVEL + (last >> max(bits - 5, 0)))
        row2 = width * (_HISTORY + history)
        row3 = width * (_STEPS + turns)
        row4 = width * (_ACTIVITY + calm)
        row5 = width * (_LEAN + 15 + _grade(lean, 15))

        token = 0 if decoding else _wrap(symbols[t] - base + middle, size)
        node = 0
        while node >= 0:
            odds = biases[at(node)] + (1 << _FINE_BITS - 1)
            if node < width:
                odds += weights[at(row1 + node)] + weights[at(row2 + node)]
                odds += weights[at(row3 + node)] + weights[at(row4 + node)]
                odds += weights[at(row5 + node)]
            p = _PROBABILITIES[at(max(-_REACH, min(odds >> _FINE_BITS, _REACH)) + _REACH)]
            cut = low + ((high - low) * p >> 16)
            yes = int(code <= cut if decoding else token >= splits[at(node)])
            # Masks, because a branch on the answer cannot be predicted.
            high += (cut - high) & -yes
            low += (cut + 1 - low) & (yes - 1)
            error = (yes << 16) - p
            biases[at(node)] += rate0 * error
            if node < width:
                weights[at(row1 + node)] += rate1 * error
                weights[at(row2 + node)] += rate2 * error
                weights[at(row3 + node)] += rate3 * error
                weights[at(row4 + node)] += rate4 * error
                weights[at(row5 + node)] += rate5 * error
            node = children[at(2 * node + yes)]
            while low ^ high <= _TAIL:
                if decoding:
                    if length + 5 >= len(data):
                        return -1
                    code = (code & _TAIL) << 8 | data[at(length + 5)]
                elif length < len(data):
                    data[at(length)] = low >> 32
                low, high, length = (low & _TAIL) << 8, (high & _TAIL) << 8 | 255, length + 1

        if decoding:
            symbols[t] = _wrap(~node + base - middle, size)
        symbol = symbols[t]
        step = _wrap(symbol - last + middle, size) - middle if t else 0
        steps[at(t & ring)] = step
        history = (history << bits | symbol) & history_mask
        reach = min((abs(step) + (1 << scale) - 1) >> scale, 3)
        turns, turn = 7 * turn, 3 + (-reach if step < 0 else reach)
        turns += turn
        activity += (abs(~node - middle if origin == FORECAST else step) << 4) - (activity >> 3)
        run = 0 if step else run + 1
        last = symbol

    # The top bytes of low and high differ, so this byte and zeros lie between them.
    if decoding:
        return length + 1 if code == ((low >> 32) + 1) << 32 else -1
    if length < len(data):
        data[length] = (low >> 32) + 1
    return length + 1
