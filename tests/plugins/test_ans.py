import bisect
import itertools

import numpy as np
import pytest

from ewcg import Payload, Stream
from ewcg.plugins.coders.ans import Ans
from ewcg.solvers.arrays import entropy
from ewcg.solvers.codes.entropy_coding import ans

MASSES = {
    "one": [1.0],
    "short of one": [0.15, 0.69, 0.15],
    "zeros": [0.0, 0.5, 0.0, 0.5, 0.0],
    "all zero": [0.0, 0.0],
    "tiny": [1e-15, 1.0, 1e-300],
    "huge": [1e308, 1e308, 1.0],
    "thirds": [1 / 3] * 3,
    "wide": np.random.default_rng(0).dirichlet(np.full(10_000, 0.1)),
}


def decode_from_the_page(frequencies, data, count):
    start = [0, *itertools.accumulate(frequencies)]
    stack = [int.from_bytes(data[i : i + 4], "little") for i in range(0, len(data), 4)]
    x, symbols = 0, []
    for _ in range(count):
        while x < 2**32 and stack:
            x = x * 2**32 + stack.pop()
        q = x % 2**24
        s = bisect.bisect_right(start, q) - 1
        x = frequencies[s] * (x // 2**24) + q - start[s]
        symbols.append(s)
    assert x == 0 and not stack
    return symbols


@pytest.mark.parametrize("count", [0, 1, 2, 3000])
@pytest.mark.parametrize("name", MASSES)
def test_round_trip_and_specification(name, count):
    frequencies = ans.quantize(np.array(MASSES[name]))
    assert frequencies.min() >= 1 and frequencies.sum() == 2**24
    symbols = np.random.default_rng(count).integers(len(frequencies), size=count)
    data = ans.encode(frequencies, symbols)
    assert ans.decode(frequencies, data, count).tolist() == symbols.tolist()
    assert decode_from_the_page(frequencies.tolist(), data, count) == symbols.tolist()


def test_constriction_keeps_every_frequency():
    frequencies = ans.quantize(MASSES["wide"])
    symbols = np.arange(len(frequencies))
    data = ans.encode(frequencies, symbols)
    assert decode_from_the_page(frequencies.tolist(), data, len(symbols)) == symbols.tolist()


@pytest.mark.parametrize("masses", [[0.99, 0.01], [0.2, 0.15, 0.32, 0.24, 0.09], MASSES["wide"]])
def test_reaches_the_entropy(masses):
    symbols = np.random.default_rng(1).choice(len(masses), 10**6, p=masses)
    coder = Ans()
    model = coder.fit(Stream(np.array(masses)))
    data = coder.encode(model, symbols)
    assert np.array_equal(coder.decode(model, Payload(data, len(symbols))), symbols)
    assert 8 * len(data) / 10**6 <= 1.002 * entropy(np.bincount(symbols) / 10**6)


def test_one_symbol_costs_nothing():
    assert ans.encode(ans.quantize(np.ones(1)), np.zeros(1000, np.int32)) == b""
    with pytest.raises(ValueError):
        ans.decode(np.array([2**24]), b"\x01", 5)


@pytest.mark.parametrize("masses", [[], [-1.0, 2.0], [np.nan], [np.inf, 1.0], [[0.5, 0.5]]])
def test_bad_masses(masses):
    with pytest.raises(ValueError):
        ans.quantize(np.array(masses))


@pytest.mark.parametrize("frequencies", [[], [1, 2], [0, 2**24], [[2**24]], [2**62] * 4 + [2**24]])
def test_bad_models(frequencies):
    with pytest.raises(ValueError):
        Ans().decode({"frequencies": np.array(frequencies, np.int64)}, Payload(b"\x01", 1))


def test_bad_input():
    frequencies = ans.quantize(np.ones(3))
    with pytest.raises(ValueError, match="no frequencies"):
        Ans().decode({}, Payload(b"", 1))
    for symbol in (-1, 3):
        with pytest.raises(ValueError):
            ans.encode(frequencies, np.array([symbol]))
    for data in (b"\x01\x00", b"\xff" * 40):
        with pytest.raises(ValueError):
            ans.decode(frequencies, data, 3)


def test_any_bytes_are_refused_or_are_a_code():
    rng = np.random.default_rng(2)
    frequencies = ans.quantize(np.array([0.7, 0.2, 0.1]))
    for _ in range(500):
        data = rng.bytes(rng.integers(12))
        try:
            symbols = ans.decode(frequencies, data, 60)
        except ValueError:
            continue
        assert ans.encode(frequencies, symbols) == data
