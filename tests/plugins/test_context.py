import bz2
import csv
import lzma
from collections import defaultdict

import numpy as np
import pytest
import zstandard
from common import ROOT

from ewcg import Payload, Stream
from ewcg.plugins.coders.context import Context
from ewcg.solvers.arrays import entropy

CODER = Context()
DATA = ROOT / "examples" / "data"
GRADES = [1, *(first << octave for octave in range(9) for first in (2, 3))]


def clamp(value, most):
    return max(-most, min(value, most))


def sign(value):
    return (value > 0) - (value < 0)


def grade(value):
    return sum(start <= value for start in GRADES)


def decode_from_the_page(model, data, count):
    origin, scale, patience = model["settings"].tolist()
    splits, rates, lags, taps = (model[k].tolist() for k in ("splits", "rates", "lags", "taps"))
    n = len(splits) + 1
    if n == 1:
        assert not data
        return [0] * count
    ranges = [(0, n)]
    for (low, high), split in zip(ranges, splits, strict=False):
        ranges += [(a, b) for a, b in [(low, split), (split, high)] if b - a > 1]
    nodes = {tokens: k for k, tokens in enumerate(ranges)}
    odds, table = 2**32, {}
    for i in range(721):
        table[i] = (odds << 16) // (odds + 2**32)
        table[-i] = 65536 - table[i]
        odds += odds >> 6
    biases, weights = (model["biases"] * 2**20).tolist(), (model["weights"] * 2**20).tolist()
    stream = iter(data + bytes(4))
    code, span = int.from_bytes([next(stream) for _ in range(5)], "big"), 2**40

    def decide(k, terms):
        nonlocal code, span
        p = table[clamp((sum(row[k] for row, _ in terms) + 2**19) >> 20, 720)]
        cut = (span >> 16) * p
        yes = code < cut
        code, span = (code, cut) if yes else (code - cut, span - cut)
        for row, rate in terms:
            row[k] += rate * (65536 * yes - p)
        while span < 2**32:
            span, code = span << 8, (code << 8) + next(stream)
        return yes

    middle, bits = n // 2, (n - 1).bit_length()
    last, warned, history, activity, run, step, out = middle, False, 0, 0, 0, defaultdict(int), []
    while (t := len(out)) < count:
        if run >= patience and t + 16 <= count:
            if decide(n - 1, [(biases, 256)]):
                out += [last] * 16
            else:
                run, warned = 0, True
            continue
        forecast = sum(tap * step[t - lag] for lag, tap in zip(lags, taps, strict=True))
        jump = clamp((forecast + 2048) >> 12, middle) if origin == 2 else 0
        lean = clamp((forecast - (jump << 12) + (256 << scale)) >> (9 + scale), 255)
        rows = [
            history,
            316 if warned else 257 + 3 * grade(activity >> (scale + 1)) + sign(step[t - 1]),
            332 + sign(lean) * grade(abs(lean)),
        ]
        terms = list(zip([biases, *(weights[row] for row in rows)], rates, strict=True))
        token, high = 0, n
        while high - token > 1:
            k = nodes[token, high]
            yes = decide(k, terms if k < len(weights[0]) else terms[:1])
            token, high = (splits[k], high) if yes else (token, splits[k])
        symbol = token if origin == 0 else (last + jump + token - middle) % n
        step[t] = (symbol - last + middle) % n - middle if t else 0
        history = (history << bits | symbol >> max(bits - 8, 0)) % 2 ** (8 - 8 % min(bits, 8))
        activity = (7 * activity >> 3) + 16 * abs(token - middle if origin == 2 else step[t])
        run, warned = (0, False) if step[t] else (run + 1, warned)
        last = symbol
        out.append(symbol)
    assert next(stream, None) is None and code < 2**32
    return out


def fit(size, rows):
    return CODER.fit(Stream(np.full(size, 1 / size), np.asarray(rows, np.int32)))


def round_trip(model, symbols):
    data = CODER.encode(model, np.asarray(symbols, np.int32))
    assert np.array_equal(CODER.decode(model, Payload(data, len(symbols))), symbols)
    return data


def eventful(size, rng):
    """A series with a wave, runs, small steps and jumps between the ends of the alphabet."""
    parts = [
        size / 2 + size / 3 * np.sin(np.arange(300) / 7),
        np.repeat(rng.integers(size, size=6), rng.integers(10, 90, 6)),
        np.cumsum(rng.integers(-2, 3, 200)) % size,
        rng.choice([0, size // 2, size - 1], 30),
        np.zeros(45),
    ]
    return np.concatenate(parts).astype(np.int32)


@pytest.mark.parametrize("origin", [0, 1, 2])
@pytest.mark.parametrize("size", [1, 2, 3, 8, 76, 256, 257, 10_000])
def test_round_trip_and_specification(size, origin):
    rng = np.random.default_rng(size)
    model = fit(size, eventful(size, rng))
    model["settings"][[0, 2]] = origin, 16
    series = eventful(size, rng).tolist()
    for symbols in (series, series[:1], []):
        assert decode_from_the_page(model, round_trip(model, symbols), len(symbols)) == symbols


@pytest.mark.parametrize("seed", range(6))
def test_extreme_models_follow_the_specification(seed):
    rng = np.random.default_rng(seed)
    model = {
        "settings": np.array([seed % 3, 20 * (seed % 2), 16]),
        "splits": np.arange(1, 65),
        "biases": rng.choice([-2048, 2048], 65),
        "weights": rng.integers(-2048, 2049, (348, 40)),
        "rates": rng.choice([0, 1024], 4),
        "lags": np.array([1, 1, 2, 3, 5, 8, 13, 2**14]),
        "taps": rng.choice([-(2**16), 2**16], 8),
    }
    symbols = eventful(65, rng)[::4].tolist()
    assert decode_from_the_page(model, round_trip(model, symbols), len(symbols)) == symbols


@pytest.mark.parametrize("count", [0, 1, 31, 32, 33])
def test_few_design_rows(count):
    rng = np.random.default_rng(count)
    round_trip(fit(5, rng.integers(5, size=count)), eventful(5, rng))


@pytest.mark.parametrize(
    "masses",
    [
        [0.99, 0.01],
        [0.15, 0.69, 0.15],
        [1e-15, 0.5, 0.0, 0.5, 1e-300],
        0.5 ** np.arange(300),
        np.random.default_rng(0).dirichlet(np.full(8192, 0.1)),
    ],
)
def test_near_the_entropy_without_rows(masses):
    pmf = np.array(masses) / np.sum(masses)
    symbols = np.random.default_rng(1).choice(len(pmf), 200_000, p=pmf)
    model = CODER.fit(Stream(np.array(masses)))
    information = -np.log2(pmf[symbols]).sum()
    assert 8 * len(round_trip(model, symbols)) <= 1.005 * information
    round_trip(model, np.arange(len(pmf)))


def test_near_the_entropy_rate_of_a_markov_chain():
    rng = np.random.default_rng(0)
    successors, masses, series = rng.integers(40, size=(40, 3)), np.array([0.6, 0.3, 0.1]), [0]
    for choice in rng.choice(3, 40_000, p=masses):
        series.append(successors[series[-1], choice])
    data = round_trip(fit(40, series[:20_000]), series[20_000:])
    assert 8 * len(data) / 20_000 <= 1.1 * entropy(masses)


def test_finds_a_season():
    series = np.tile(np.random.default_rng(0).integers(50, size=168), 100)
    model = fit(50, series[:8000])
    assert model["lags"][0] == 168
    assert len(round_trip(model, series[8000:])) < 2 * 168


def test_long_runs_are_cheap():
    walk = np.cumsum(np.random.default_rng(0).integers(-1, 2, 5000)) % 100
    assert len(round_trip(fit(100, walk), np.full(2**20, 7))) < 32


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("airports.csv", "JFK"),
        *(("jfk-weather.csv", c) for c in ("temp_f", "wind_mph", "humidity")),
    ],
)
def test_beats_general_compressors_on_held_out_weather(table, column):
    with (DATA / table).open() as file:
        series = np.array([int(row[column]) + 30 for row in csv.DictReader(file)], np.uint8)
    design, held_out = np.array_split(series, 2)
    general = min(
        len(compress(values.tobytes()))
        for values in (held_out, np.diff(held_out))
        for compress in (bz2.compress, lzma.compress, zstandard.ZstdCompressor(19).compress)
    )
    assert len(round_trip(fit(150, design), held_out)) + 27 < 0.95 * general


@pytest.mark.parametrize(
    ("name", "array"),
    [
        ("settings", [3, 0, 16]),
        ("settings", [0, 21, 16]),
        ("settings", [0, 0, 15]),
        ("settings", [0, 0]),
        ("splits", [2, 2, 3]),
        ("splits", [4, 1, 3]),
        ("splits", [2, 1]),
        ("splits", [2.0, 1.0, 3.0]),
        ("biases", [0, 0, 0]),
        ("biases", [0, 0, 0, 2**40]),
        ("weights", [0] * 348),
        ("weights", [[0] * 4] * 348),
        ("weights", [[0] * 3] * 347),
        ("rates", [1, 1, 1]),
        ("rates", [1, 1, 1, -1]),
        ("lags", [0]),
        ("lags", [2**14 + 1]),
        ("lags", [1, 2]),
        ("taps", [2**17]),
    ],
)
def test_bad_models(name, array):
    model = {**CODER.fit(Stream(np.ones(4))), "lags": np.array([1]), "taps": np.array([1])}
    data = round_trip(model, [0, 1, 2, 3])
    model[name] = np.array(array)
    with pytest.raises(ValueError):
        CODER.encode(model, np.arange(4))
    with pytest.raises(ValueError):
        CODER.decode(model, Payload(data, 4))
    del model[name]
    with pytest.raises(ValueError, match=f"no {name}"):
        CODER.decode(model, Payload(data, 4))


def test_a_tree_may_not_be_too_deep():
    model = {**CODER.fit(Stream(np.ones(66))), "splits": np.arange(1, 66)}
    with pytest.raises(ValueError, match="not a tree"):
        CODER.decode(model, Payload(b"\0", 1))


def test_bad_symbols_and_bytes():
    rng = np.random.default_rng(0)
    model = fit(9, eventful(9, rng))
    for symbol in (-1, 9):
        with pytest.raises(ValueError):
            CODER.encode(model, np.array([symbol]))
    symbols = eventful(9, rng)
    data = round_trip(model, symbols)
    for bad in (b"", data + b"\0", data[:5]):
        with pytest.raises(ValueError):
            CODER.decode(model, Payload(bad, len(symbols)))
    with pytest.raises(ValueError):
        CODER.decode(fit(1, [0]), Payload(b"\1", 1))
    for _ in range(500):
        try:
            found = CODER.decode(model, Payload(rng.bytes(rng.integers(12)), 40))
        except ValueError:
            continue
        assert len(found) == 40 and found.min() >= 0 and found.max() < 9
