import heapq
import itertools

import numpy as np
import pytest

from ewcg import Payload, Stream
from ewcg.plugins.coders.huffman import Huffman
from ewcg.solvers.codes.entropy_coding import huffman

MASSES = {
    "one": [1.0],
    "two": [1e-15, 1.0],
    "short of one": [0.15, 0.69, 0.15],
    "zeros": [0.0, 0.5, 0.0, 0.5, 0.0],
    "halving": 0.5 ** np.arange(200),
    "wide": np.random.default_rng(0).dirichlet(np.full(10_000, 0.1)),
}


def decode_from_the_page(lengths, data, count):
    codes, code, last = {}, -1, 0
    for length, symbol in sorted((length, symbol) for symbol, length in enumerate(lengths)):
        code, last = (code + 1) << (length - last), length
        codes[f"{code:0{length}b}" if length else ""] = symbol
    bits = (bit for byte in data for bit in f"{byte:08b}")
    symbols = []
    for _ in range(count):
        word = ""
        while word not in codes:
            word += next(bits)
        symbols.append(codes[word])
    assert "".join(bits) in "0000000"
    return symbols


@pytest.mark.parametrize("count", [0, 1, 32, 3001])
@pytest.mark.parametrize("name", MASSES)
def test_round_trip_and_specification(name, count):
    coder = Huffman()
    model = coder.fit(Stream(np.array(MASSES[name])))
    symbols = np.random.default_rng(count).integers(len(MASSES[name]), size=count).tolist()
    data = coder.encode(model, np.array(symbols, np.int32))
    assert coder.decode(model, Payload(data, count)).tolist() == symbols
    assert decode_from_the_page(model["lengths"].tolist(), data, count) == symbols


def test_the_example_on_the_page():
    assert huffman.encode(np.array([2, 1, 3, 3]), np.arange(4)) == bytes([0b10011011, 0b10000000])


@pytest.mark.parametrize("size", [2, 3, 17, 500])
def test_as_short_as_huffmans_algorithm(size):
    pmf = np.random.default_rng(size).dirichlet(np.full(size, 2.0))
    heap, best = sorted(pmf), 0.0
    while len(heap) > 1:
        pair = heapq.heappop(heap) + heapq.heappop(heap)
        heapq.heappush(heap, pair)
        best += pair
    assert huffman.code_lengths(pmf) @ pmf == pytest.approx(best)


@pytest.mark.parametrize("limit", [3, 4])
def test_optimal_under_a_limit(limit):
    every = np.array(list(itertools.product(range(1, limit + 1), repeat=7)))
    codes = every[(0.5**every).sum(axis=1) <= 1]
    for pmf in np.random.default_rng(limit).dirichlet(np.full(7, 0.3), 20):
        assert huffman.code_lengths(pmf, limit) @ pmf == pytest.approx((codes @ pmf).min())


def test_tiny_masses_do_no_harm():
    pmf = MASSES["halving"] / 2
    assert huffman.code_lengths(pmf) @ pmf < 2.0001


@pytest.mark.parametrize("lengths", [[], [1], [0, 0], [1, 2], [1, 1, 1], [-1], [1, 64], [[1, 1]]])
def test_bad_models(lengths):
    with pytest.raises(ValueError):
        Huffman().decode({"lengths": np.array(lengths, np.int64)}, Payload(b"\0", 1))


def test_bad_symbols():
    for symbol in (-1, 2):
        with pytest.raises(ValueError):
            huffman.encode(np.array([1, 1]), np.array([symbol]))


@pytest.mark.parametrize("name", ["one", "zeros", "halving"])
def test_any_bytes_are_refused_or_are_a_code(name):
    rng = np.random.default_rng(2)
    lengths = huffman.code_lengths(np.array(MASSES[name]))
    for _ in range(1000):
        data = bytes(rng.choice([0, 255, 255, 77, 128], rng.integers(10)).tolist())
        try:
            symbols = huffman.decode(lengths, data, int(rng.integers(30)))
        except ValueError:
            continue
        assert huffman.encode(lengths, symbols) == data
