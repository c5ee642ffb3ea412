"""The conformance checks that every coder plugin must pass."""

import copy
import math
from dataclasses import replace

import numpy as np

from ewcg.errors import NeedMore
from ewcg.hooks.coders import Coder, JointCoder, Model
from ewcg.hooks.graphs import ColoringTask
from ewcg.testing import graphs, streams
from ewcg.testing.rules import Subject, on, once, require
from ewcg.testing.streams import Piece, make_piece

_SKEWED = [0.1, 0.55, 0.05, 0.2, 0.1]


def _ordinary(subject: Subject) -> dict[str, Piece]:
    """Return the ordinary test inputs that every coder should handle, by name."""
    series = np.arange(1200) // 7 % 5
    return {
        "two symbols": make_piece(subject, [0.3, 0.7], 1000),
        "five symbols": make_piece(subject, _SKEWED, 1001),
        "a series with memory": make_piece(subject, [0.2] * 5, series[600:], rows=series[:600]),
    }


def _odd(subject: Subject) -> dict[str, Piece]:
    """Return test inputs that are edge cases, such as one sample or very rare symbols, by name."""
    return {
        "an alphabet of one symbol": make_piece(subject, [1.0], 100),
        **{f"a piece of {n} samples": make_piece(subject, _SKEWED, n) for n in (2, 7, 8, 9)},
        "one sample": make_piece(subject, [0.5, 0.5], [1]),
        "only the first symbol": make_piece(subject, [0.5, 0.5], [0] * 64),
        "sorted symbols": make_piece(subject, _SKEWED, np.arange(300) // 60),
        "symbols of tiny mass": make_piece(subject, [1e-300, 1, 1e-12], [1, 0, 2, 1, 1, 0] * 9),
        "masses that miss 1 by rounding": make_piece(subject, [0.15, 0.7 - 1e-12, 0.15], 50),
        "symbols that the design rows lack": make_piece(
            subject, [0.98, 0.01, 0.01], [0, 1, 2, 2] * 20, rows=[0] * 50
        ),
        "one design row": make_piece(subject, [0.75, 0.25], 40, rows=[0]),
        "a piece of 70,000 samples": make_piece(subject, [0.4, 0.6], 70_000),
    }


def _same(first: Model, second: Model) -> bool:
    return first.keys() == second.keys() and all(np.array_equal(first[k], second[k]) for k in first)


@on(once)
def declared_capabilities(subject: Subject, _: None) -> None:
    """Check that the coder handles an alphabet of its `max_symbols`, or of 600 if that is less."""
    most = subject.plugin.max_symbols
    require(most is None or (type(most) is int and most > 0), "max_symbols must be None or over 0")
    size = min(most or 600, 600)
    streams.round_trip(subject, make_piece(subject, np.ones(size) / size, np.arange(size)[::-1]))


@on(_ordinary, required=True)
def round_trip(subject: Subject, piece: Piece) -> None:
    """Check that new instances of the coder encode and decode correctly from the stored model
    alone.
    """
    streams.round_trip(subject, piece)


@on(_odd)
def edge_cases(subject: Subject, piece: Piece) -> None:
    """Check that the coder handles very short and long inputs, a single symbol, and rare
    symbols.
    """
    streams.round_trip(subject, piece)


@on(_ordinary)
def same_seed_same_bytes(subject: Subject, piece: Piece) -> None:
    """Check that one seed always gives the same model, and the same symbols the same bytes."""
    first, second = (streams.fit(subject, replace(piece.stream, seed=2**63 - 1)) for _ in range(2))
    require(_same(first, second), "two fits with one seed gave different models")
    same = streams.encode(subject, first, piece) == streams.encode(subject, first, piece)
    require(same, "the same symbols gave different bytes")


@on(_ordinary)
def independent_pieces(subject: Subject, piece: Piece) -> None:
    """Check that a coder's results do not depend on earlier calls, and that it leaves its model
    alone.
    """
    model = streams.fit(subject, piece.stream)
    data = streams.encode(subject, model, piece)
    payload = streams.receive(subject, model, piece, data)
    streams.round_trip(subject, make_piece(subject, [0.9, 0.1], 20))
    coder, shared = subject.new(), copy.deepcopy(model)
    for _ in range(2):
        streams.compare(piece, coder.decode(shared, copy.deepcopy(payload)))
        coder.encode(shared, piece.symbols[::-2].copy())
        same = coder.encode(shared, piece.symbols.copy()) == data
        require(same, "a piece's bytes depend on the calls before it")
    require(_same(model, shared), "it changed the model")


@on(once)
def no_hidden_channel(subject: Subject, _: None) -> None:
    """Check that the coder spends about one bit on each fair coin flip.

    A coder that needs less must be passing the symbols to its decoder outside the bytes.
    """
    payload = streams.round_trip(subject, make_piece(subject, [0.5, 0.5], 4096, overlap=False))
    bits = 8 * sum(map(len, (payload.data, *payload.top_ups)))
    require(bits >= 4096 - 64, f"it sent 4,096 random bits in {bits}, so not through its bytes")


@on(lambda subject: {f"{k} sources": tuple("XYZ"[:k]) for k in (1, 2, 3)})
def valid_orders(subject: Subject, sources: tuple[str, ...]) -> None:
    """Check that each decoding order names every source once, and that the shares sum to one."""
    orders = list(subject.new().orders(sources))
    require(all(sorted(order) == list(sources) for order, _ in orders), "an order lacks a source")
    shares = [share for _, share in orders]
    whole = math.isclose(sum(shares), 1, abs_tol=1e-6) and min(shares) >= 0
    require(whole, f"the shares {shares} are not a distribution")


@on(_ordinary)
def top_ups(subject: Subject, piece: Piece) -> None:
    """Check that a joint coder decodes with misleading side information, by asking for more bits.

    The answers must work in reverse order too.
    """
    assert piece.known is not None
    misled = replace(piece, known=1 - piece.known)
    model = streams.fit(subject, piece.stream)
    payload = streams.receive(subject, model, misled, streams.encode(subject, model, misled))
    try:
        decoded = subject.new().decode(model, replace(payload, top_ups=payload.top_ups[::-1]))
    except NeedMore:
        raise AssertionError("it needs its top-ups in the order in which they were made") from None
    streams.compare(misled, decoded)
    require(subject.new().frames(model, payload.count) >= 0, "frames() is negative")


def _tasks(subject: Subject) -> dict[str, ColoringTask]:
    named = graphs.ordinary_graphs() | graphs.odd_graphs()
    return {name: graphs.task_of(graph, 1, "entropy") for name, graph in named.items()}


@on(_tasks, required=True)
def valid_classes(subject: Subject, task: ColoringTask) -> None:
    """Check that a cover coder's classes are independent sets that together hold every value.

    This must be so with no time to search too, and one seed must give the same classes.
    """
    masses, (u, v) = task.graph.masses, task.graph.edges.T
    colors = np.arange(len(masses), dtype=np.int32)
    first, again, hurried = (
        np.asarray(subject.new().find_classes(copy.deepcopy(each), colors.copy()))
        for each in (task, task, replace(task, time_limit=0.0))
    )
    for classes in (first, hurried):
        shaped = classes.dtype == np.bool_ and classes.shape[1:] == masses.shape
        require(shaped, "the classes are not booleans of shape (classes, vertices)")
        require(not (classes[:, u] & classes[:, v]).any(), "a class holds both ends of an edge")
        require(classes[:, masses > 0].any(axis=0).all(), "a value is in no class")
    require(np.array_equal(first, again), "two calls with one seed gave different classes")


@on(once)
def valid_candidates(subject: Subject, _: None) -> None:
    """Check that a choice of coders names only installed coders that need no second round."""
    names = list(subject.new().candidates())
    require(names, "it has no candidates")
    for name in names:
        coder = subject.registered[0].get("coder", name)
        require(issubclass(coder, Coder), f"the candidate {name!r} is itself a choice")
        require(not issubclass(coder, JointCoder), f"{name!r} may need a second round")


RULES = [
    declared_capabilities,
    round_trip,
    edge_cases,
    same_seed_same_bytes,
    independent_pieces,
    no_hidden_channel,
]
JOINT_RULES = [valid_orders, top_ups]
COVER_RULES = [valid_classes]
CHOICE_RULES = [valid_candidates]
