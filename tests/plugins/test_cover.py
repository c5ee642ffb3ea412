"""The cover coder: its classes, its rates, its format and its refusals."""

import itertools
import math
import struct

import numpy as np
import pytest

from ewcg import ColoringTask, Graph, Payload, Stream
from ewcg.plugins.coders.cover import Cover
from ewcg.solvers.arrays import entropy
from ewcg.solvers.coloring.heuristics.search import search
from ewcg.solvers.information.mixture import class_distribution

PENTAGON = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 4)]
PAPER = [(0, 1), (0, 2), (2, 3), (3, 4), (1, 4)]
CARDS = np.array([[1, 1, 0], [0, 1, 1]], dtype=bool)


def find(edges, masses):
    """Return the classes found for a graph, and the entropy of the coloring given."""
    graph = Graph.from_edges(range(len(masses)), edges, masses=masses)
    task = ColoringTask(graph, np.ones(len(graph.edges), dtype=np.int16))
    colors = search(task.separation_matrix, graph.masses, 1, "entropy", 0)[:, 0]
    classes = Cover().find_classes(task, colors)
    assert classes.any(axis=0).all()
    assert not any((classes[:, u] & classes[:, v]).any() for u, v in edges)
    return classes, entropy(np.bincount(colors, graph.masses))


def fit(classes, masses, **options):
    return Cover(**options).fit(Stream(np.asarray(masses, dtype=float), classes=classes))


def draw(masses, count):
    return np.random.default_rng(1).choice(len(masses), count, p=masses).astype(np.int32)


def rate(classes, model, symbols, **options):
    """Return the bits per symbol, after checking the round trip."""
    symbols = np.asarray(symbols, dtype=np.int32)
    data = Cover(**options).encode(model, symbols)
    decoded = Cover().decode(model, Payload(data, len(symbols)))
    assert decoded.shape == symbols.shape
    assert classes[decoded, symbols].all()
    return 8 * len(data) / len(symbols)


@pytest.fixture(scope="module")
def cards():
    return fit(CARDS, [1 / 3] * 3)


@pytest.mark.parametrize(
    ("edges", "masses", "limit", "target"),
    [
        (PENTAGON, [0.2] * 5, math.log2(2.5), 1.345),
        (PAPER, [0.2, 0.15, 0.32, 0.24, 0.09], 1.218652, 1.26),
        ([(0, 2)], [1 / 3] * 3, 2 / 3, 0.71),
    ],
)
def test_rate_is_near_the_graph_entropy(edges, masses, limit, target):
    classes, _ = find(edges, masses)
    assert class_distribution(classes, np.array(masses))[1] == pytest.approx(limit, abs=1e-5)
    assert limit - 0.005 < rate(classes, fit(classes, masses), draw(masses, 200_000)) < target


@pytest.mark.parametrize("seed", range(6))
def test_random_graphs_are_no_worse_than_their_coloring(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 25))
    edges = [pair for pair in itertools.combinations(range(size), 2) if rng.random() < 0.4]
    masses = rng.dirichlet(np.ones(size))
    classes, colored = find(edges, masses)
    limit = class_distribution(classes, masses)[1]
    assert limit <= colored + 1e-6
    measured = rate(classes, fit(classes, masses), draw(masses, 50_000))
    assert limit - 0.02 < measured < min(colored + 0.02, limit + 0.1)


def test_classes_cover_vertices_without_mass_and_graphs_without_edges():
    find(PENTAGON, [0.5, 0.5, 0, 0, 0])
    assert find([], [0.5, 0.25, 0.25])[0].tolist() == [[True] * 3]


def test_a_wider_beam_takes_fewer_bits(cards):
    symbols = draw([1 / 3] * 3, 20_000)
    rates = [rate(CARDS, cards, symbols, beam=beam) for beam in (1, 16, 256, 4096)]
    assert rates == sorted(rates, reverse=True)
    assert rates[0] < 0.94


def test_the_colors_of_a_two_fold_coloring_serve_as_classes():
    classes = np.array([np.roll([1, 0, 1, 0, 0], k) for k in range(5)] * 2, dtype=bool)
    assert rate(classes, fit(classes, [0.2] * 5), draw([0.2] * 5, 50_000)) < 1.345


@pytest.mark.parametrize("count", [1, 2, 3, 100, 8191, 8192, 8193, 16_385])
def test_any_count(cards, count):
    assert rate(CARDS, cards, draw([1 / 3] * 3, count)) * count < 0.75 * count + 110


def test_data_unlike_the_design_costs_no_more_than_a_coloring(cards):
    assert rate(CARDS, cards, np.repeat([0, 1, 2], 5000)) < 0.93
    for symbol in range(3):
        assert rate(CARDS, cards, np.full(10_000, symbol)) < math.log2(3) + 0.01


@pytest.mark.parametrize("tiny", [1e-12, 1e-300])
def test_rare_values(tiny):
    masses = [0.2] * 5 + [tiny]
    classes, _ = find(PENTAGON + [(v, 5) for v in range(5)], masses)
    model = fit(classes, masses)
    symbols = draw([0.2] * 5, 20_000)
    symbols[::1000] = 5
    assert rate(classes, model, symbols) < 1.38
    assert rate(classes, model, np.full(5000, 5)) < 24.1


def test_one_class_takes_no_bits():
    classes = np.ones((1, 3), dtype=bool)
    assert rate(classes, fit(classes, [0.15, 0.69, 0.15]), np.arange(1 << 20) % 3) == 72 / (1 << 20)


def test_a_partition_into_thousands_of_classes_takes_its_entropy():
    masses = np.random.default_rng(0).dirichlet(np.ones(3000))
    classes, symbols = np.eye(3000, dtype=bool), draw(masses, 50_000)
    ideal = -np.log2(masses[symbols]).mean()
    assert rate(classes, fit(classes, masses), symbols) == pytest.approx(ideal, abs=0.005)


def test_thousands_of_overlapping_classes():
    classes = np.random.default_rng(0).random((2000, 300)) < 0.03
    masses = np.full(300, 1 / 300)
    limit = class_distribution(classes, masses)[1]
    assert rate(classes, fit(classes, masses, beam=64), draw(masses, 10_000)) < limit + 0.3


def decode_by_the_page(model, data, count):
    """Follow docs/formats/cover.md."""
    tables = [[model["plain"].tolist()], model["tables"].tolist()][data[0]]
    words = [word for (word,) in struct.iter_unpack("<I", data[1:])][::-1]
    state, path, output = words.pop() * 2**32 + words.pop(), 0, []
    for _ in range(count):
        f = tables[path * len(tables) // 2**32]
        slot, label, start = state % 2**24, 0, 0
        while slot >= start + f[label]:
            start, label = start + f[label], label + 1
        output.append(int(model["classes"][label]))
        state = f[label] * (state // 2**24) + slot - start
        if state < 2**31:
            state = state * 2**32 + words.pop()
        path = ((path ^ path // 2**15) + 1 + label) * 0x2C9277B5 % 2**32
    assert state == 2**31
    assert not words
    return output


@pytest.mark.parametrize("mode", [0, 1])
def test_the_format_page_describes_the_bytes(cards, mode):
    symbols = draw([1 / 3] * 3, 9000)
    data = Cover().encode(cards, symbols if mode else np.sort(symbols))
    assert data[0] == mode
    expected = decode_by_the_page(cards, data, 9000)
    assert Cover().decode(cards, Payload(data, 9000)).tolist() == expected


def test_bytes_are_pinned():
    model = {
        "plain": np.array([2, 2]) << 22,
        "tables": np.array([[15, 1], [8, 8], [1, 15]]) << 20,
        "classes": np.array([0, 1]),
        "starts": np.array([0, 1, 3, 4]),
        "holders": np.array([0, 0, 1, 1]),
    }
    symbols = np.array([int(s) for s in "0121102211010212201112010221101211020112" * 2], np.int32)
    data = Cover().encode(model, symbols)
    assert data.hex() == "01db250800246e39e100003076"
    assert CARDS[decode_by_the_page(model, data, len(symbols)), symbols].all()


def test_bad_bytes_are_refused(cards):
    data = Cover().encode(cards, draw([1 / 3] * 3, 2000))
    rng = np.random.default_rng(0)
    damaged = [data[:cut] for cut in range(len(data))]
    damaged += [data + bytes(4), b"\2" + data[1:], b"\1" + bytes(8), b"\1" + b"\xff" * 8]
    damaged += [b"\1" + rng.bytes(4 * words) for words in range(200)]
    for bad in damaged:
        with pytest.raises(ValueError, match="data"):
            Cover().decode(cards, Payload(bad, 2000))
    with pytest.raises(ValueError, match="data"):
        Cover().decode(cards, Payload(data, 1 << 20))


@pytest.mark.parametrize("name", ["plain", "tables", "classes", "starts", "holders"])
def test_bad_models_are_refused(cards, name):
    symbols = draw([1 / 3] * 3, 100)
    payload = Payload(Cover().encode(cards, symbols), 100)
    array = cards[name]
    changes = [array[:0], array[..., :-1], array[None], -1 - array, array + 2**40, array / 2]
    models = [{**cards, name: changed} for changed in changes]
    for model in [*models, {key: cards[key] for key in cards if key != name}]:
        if name != "classes":
            with pytest.raises(ValueError):
                Cover().encode(model, symbols)
        if name not in ("starts", "holders"):
            with pytest.raises(ValueError):
                Cover().decode(model, payload)


def test_symbols_outside_the_classes_are_refused(cards):
    with pytest.raises(ValueError, match="symbols"):
        Cover().encode(cards, np.array([0, 3], dtype=np.int32))
    with pytest.raises(ValueError, match="in a class"):
        fit(CARDS[:1], [1 / 3] * 3)
