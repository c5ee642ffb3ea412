"""An adaptive binary arithmetic code for series, as in docs/formats/context.md.

A symbol's offset from an origin is found by yes-or-no decisions down a tree. The log odds of a
decision are its bias plus one weight for each of three contexts, and all four learn by gradient
descent: logistic regression, online and in integers. Once a run of one symbol is `patience` long, a
single decision, called the *gate*, says whether the run lasts for `STRIDE` more symbols.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy import uint64 as at  # Numba spends no time on negative indices if they are unsigned.

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.codes.entropy_coding.checks import checked_array, checked_symbols, stored
from ewcg.solvers.jit import kernel

FIXED, PREVIOUS, FORECAST = range(3)
MAX_SYMBOLS = 1 << 20
MAX_DEPTH = 64
MAX_SCALE = 20
MAX_PATIENCE = 1 << 20
MAX_TAPS = 8
MAX_LAG = 1 << 14
MAX_TAP = 1 << 16
MAX_RATE = 1 << 10
MAX_WEIGHT = 1 << 11
STRIDE = 16
TAP_BITS = 12  # The binary places of a tap.
UNIT = float(np.log1p(1 / 64))  # The natural log odds that a stored weight of 1 stands for.

# The first row of each context's weights, and then the number of rows.
_HISTORY, _ACTIVITY, _RUN_ENDS, _TREND, ROWS = 0, 256, 316, 317, 348
_GATE_RATE = 256
_FINE_BITS = 20  # While coding, weights have this many more binary places than in the model.
_REACH = 720  # The largest log odds. The other answer then has a probability of 1 in 65,536.
_NARROW = 1 << 32  # The coder's interval is widened by a byte when it is shorter than this.


def _probabilities() -> IntArray:
    """Return the probability of a yes, in 65,536ths, for log odds from -_REACH to _REACH."""
    odds, upper = 1 << 32, []
    for _ in range(_REACH + 1):
        upper.append((odds << 16) // (odds + (1 << 32)))
        odds += odds >> 6
    return np.array([65536 - p for p in upper[:0:-1]] + upper, dtype=np.int32)


_PROBABILITIES = _probabilities()
# A logarithm with two grades to the octave, 0, 1, 2, 3, 4, 4, 5, 5, 6, 6, 6, 6, …, up to 19.
_GRADE_STARTS = [1, *(first << octave for octave in range(9) for first in (2, 3))]
_GRADES = np.searchsorted(_GRADE_STARTS, np.arange(1024), side="right").astype(np.uint8)
_SIGNED_GRADES = np.concatenate([15 - _GRADES[255:0:-1], 15 + _GRADES[:256]])


@dataclass(frozen=True, eq=False)
class Prior:
    """The state in which coding starts. The fields are the arrays of the stored model."""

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
            settings=read("settings", 0, MAX_PATIENCE),
            splits=read("splits", 1, MAX_SYMBOLS - 1),
            biases=read("biases", -MAX_WEIGHT, MAX_WEIGHT),
            weights=read("weights", -MAX_WEIGHT, MAX_WEIGHT, ndim=2),
            rates=read("rates", 0, MAX_RATE),
            lags=read("lags", 1, MAX_LAG),
            taps=read("taps", -MAX_TAP, MAX_TAP),
        )
        if not (
            (len(prior.settings), len(prior.weights), len(prior.rates)) == (3, ROWS, 4)
            and prior.settings[0] <= FORECAST
            and prior.settings[1] <= MAX_SCALE
            and prior.settings[2] >= STRIDE
            and prior.weights.shape[1] <= len(prior.splits) == len(prior.biases) - 1
            and len(prior.lags) == len(prior.taps) <= MAX_TAPS
        ):
            raise ValueError("the model's arrays do not fit together")
        return prior

    def to_model(self) -> dict[str, IntArray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def encode(prior: Prior, symbols: IntArray) -> bytes:
    """Return the arithmetic code of `symbols`, with the model starting from `prior`."""
    symbols = checked_symbols(symbols, len(prior.splits) + 1)
    if not len(prior.splits):
        return b""
    length = 3 * len(symbols) + 1
    while True:  # It repeats only if the first guess at the length was too small.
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
    """Return the length of the code of `symbols`, and a prior with the final weights."""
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
    """Encode `symbols` into `data`, or decode `data` into `symbols`, starting from `prior`.

    Return the code's length, and the biases and weights as they are at the end.
    """
    # The gate is one more node, after the tree's, that tells token 0 from token 1.
    splits, children = np.append(prior.splits, 1), np.empty(2 * len(prior.biases), dtype=np.int64)
    children[-2:] = ~0, ~1
    if not _link(prior.splits, children, np.zeros((len(prior.splits), 3), dtype=np.int64)):
        raise ValueError("the model's splits are not a tree")
    biases, weights = prior.biases << _FINE_BITS, prior.weights.ravel() << _FINE_BITS
    steps = np.zeros(MAX_LAG + len(symbols), dtype=np.int32)
    bits = len(prior.splits).bit_length()
    origin, scale, patience = prior.settings.tolist()
    # The kernel takes tuples, because Numba unrolls loops over them.
    unused = [0] * (MAX_TAPS - len(prior.taps))
    rates, lags, taps = (
        tuple(prior.rates.tolist()),
        tuple(prior.lags.tolist() + unused),
        tuple(prior.taps.tolist() + unused),
    )
    length = _code(
        decoding, symbols, data, origin, scale, patience, bits, splits, children,
        biases, weights, rates, lags, taps, steps,
    )  # fmt: skip
    return length, (biases, weights)


@kernel
def _link(splits: IntArray, children: IntArray, spans: IntArray) -> bool:
    """Fill in each node's two children, and say whether the splits make a tree.

    A leaf is the complement of its token. `spans` is working space for each node's range and depth.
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
def _wrap(value: int, size: int) -> int:
    """Return `value % size` for a value from -size to 2·size - 1, without dividing."""
    return value + (size if value < 0 else 0) - (size if value >= size else 0)


@kernel
def _emit(data: IntArray, length: int, byte: int) -> None:
    """Append a byte, if it fits, and carry its ninth bit into those before."""
    while 0 <= length < len(data):
        data[length] = byte & 255
        if byte < 256:
            break
        length -= 1
        byte = data[length] + 1


@kernel
def _code(
    decoding: bool,
    symbols: IntArray,
    data: IntArray,
    origin: int,
    scale: int,
    patience: int,
    bits: int,
    splits: IntArray,
    children: IntArray,
    biases: IntArray,
    weights: IntArray,
    rates: tuple[int, ...],
    lags: tuple[int, ...],
    taps: tuple[int, ...],
    steps: IntArray,
) -> int:
    """Encode or decode, and return the code's length. One loop does both, so they always agree.

    Encoding drops the bytes that do not fit in `data`. Decoding needs four zeros after the
    code, and returns -1 if the bytes are not one.
    """
    size, width = len(splits), len(weights) // ROWS
    middle, gate = size // 2, size - 1
    dropped = max(bits - 8, 0)
    history_mask = (1 << (8 - 8 % min(bits, 8))) - 1
    # When decoding, `low` is the interval's low end minus the code, and so never positive.
    low, span, length = 0, _NARROW << 8, 0
    if decoding:
        if len(data) < 5:
            return -1
        for i in range(5):
            low = (low << 8) - data[i]
    t, last, history, activity, step, run, run_ends = 0, middle, 0, 0, 0, 0, False
    while t < len(symbols):
        forecast = 0
        for i in range(MAX_TAPS):
            forecast += taps[i] * steps[at(MAX_LAG + t - lags[i])]
        base = middle if origin == FIXED else last
        if origin == FORECAST:
            jump = max(-middle, min((forecast + (1 << TAP_BITS - 1)) >> TAP_BITS, middle))
            base, forecast = _wrap(last + jump, size), forecast - (jump << TAP_BITS)
        trend = max(-255, min((forecast + (256 << scale)) >> (9 + scale), 255))
        movement = _GRADES[at(min(activity >> (scale + 1), 1023))]
        row1 = width * (_HISTORY + history)
        row2 = width * (
            _RUN_ENDS if run_ends else _ACTIVITY + 3 * movement + (step > 0) + (step >= 0)
        )
        row3 = width * (_TREND + _SIGNED_GRADES[at(trend + 255)])

        gated = run >= patience and t + STRIDE <= len(symbols)
        if gated:
            node, rate, token = gate, _GATE_RATE, 1
            for i in range(STRIDE):
                token &= symbols[at(t + i)] == last
        else:
            node, rate, token = 0, rates[0], _wrap(symbols[at(t)] - base + middle, size)
        while node >= 0:
            odds = biases[at(node)] + (1 << _FINE_BITS - 1)
            if node < width:
                odds += (
                    weights[at(row1 + node)] + weights[at(row2 + node)] + weights[at(row3 + node)]
                )
            p = _PROBABILITIES[at(max(-_REACH, min(odds >> _FINE_BITS, _REACH)) + _REACH)]
            cut = (span >> 16) * p
            if low + cut > 0 if decoding else token >= splits[at(node)]:
                span, error, child = cut, 65536 - p, children[at(2 * node + 1)]
            else:
                low, span, error, child = low + cut, span - cut, -p, children[at(2 * node)]
            biases[at(node)] += rate * error
            if node < width:
                weights[at(row1 + node)] += rates[1] * error
                weights[at(row2 + node)] += rates[2] * error
                weights[at(row3 + node)] += rates[3] * error
            node = child
            while span < _NARROW:
                if not decoding:
                    _emit(data, length, low >> 32)
                    low = (low % _NARROW) << 8
                elif length + 5 < len(data):
                    low = (low << 8) - data[at(length + 5)]
                else:
                    return -1
                span, length = span << 8, length + 1

        if gated:
            if ~node:
                if decoding:
                    for i in range(STRIDE):
                        symbols[at(t + i)] = last
                t += STRIDE
            else:
                run, run_ends = 0, True
            continue
        if decoding:
            symbols[at(t)] = _wrap(~node + base - middle, size)
        symbol = symbols[at(t)]
        step = _wrap(symbol - last + middle, size) - middle if t else 0
        steps[at(MAX_LAG + t)] = step
        history = (history << bits | symbol >> dropped) & history_mask
        miss = ~node - middle if origin == FORECAST else step
        activity = (7 * activity >> 3) + (abs(miss) << 4)
        run, run_ends = (run + 1) * (step == 0), run_ends & (step == 0)
        t, last = t + 1, symbol

    # The code ends on the first point of the interval whose last four bytes are zero.
    if decoding:
        return length + 1 if -low < _NARROW else -1
    _emit(data, length, (low + _NARROW - 1) >> 32)
    return length + 1
