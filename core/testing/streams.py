"""Test data for a coder, and functions that code it with a new instance for every call."""

import copy
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ewcg.errors import NeedMore
from ewcg.hooks.coders import CoverCoder, JointCoder, Model, Payload, Stream
from ewcg.hooks.fitted import MAX_ROUNDS, FittedCoder
from ewcg.solvers.arrays import IntArray
from ewcg.testing.rules import Subject, require


@dataclass(frozen=True, eq=False)
class Piece:
    """A test input for a coder: the `symbols` to send, and the `stream` that the coder is fitted
    to.

    For a joint coder, `known` is the receiver's side information on each symbol.
    """

    stream: Stream
    symbols: IntArray
    known: IntArray | None = None


def make_piece(
    subject: Subject,
    masses: ArrayLike,
    symbols: int | ArrayLike,
    rows: ArrayLike | None = None,
    overlap: bool = True,
) -> Piece:
    """Return a piece of these symbols, or of this many drawn, in the form that the coder needs.

    With `overlap`, a joint coder's receiver knows something of the symbol, and a cover coder has
    two classes for each.
    """
    pmf, rng = np.asarray(masses, dtype=np.float64), np.random.default_rng(0)
    drawn = rng.choice(len(pmf), symbols, p=pmf / pmf.sum()) if type(symbols) is int else symbols
    sent = np.asarray(drawn, dtype=np.int32)
    stream = Stream(pmf, None if rows is None else np.asarray(rows, dtype=np.int32))
    if issubclass(subject.plugin, CoverCoder):
        classes = np.eye(len(pmf), dtype=np.bool_)
        classes |= np.roll(classes, 1, axis=1) & (overlap and len(pmf) > 2)
        return Piece(replace(stream, classes=classes), sent)
    if not issubclass(subject.plugin, JointCoder):
        return Piece(stream, sent)
    # The receiver knows the symbol's parity, through a channel that flips it now and then.
    flips = 0.1 if overlap else 0.5
    channel = np.where(np.arange(len(pmf))[:, None] % 2 == np.arange(2), 1 - flips, flips)

    def observe(values: IntArray) -> IntArray:
        return ((values + (rng.random(len(values)) < flips)) % 2).astype(np.int32)

    known_rows = None if stream.rows is None else observe(stream.rows)
    stream = replace(stream, joint=pmf[:, None] * channel, known_rows=known_rows)
    return Piece(stream, sent, observe(sent))


def fit(subject: Subject, stream: Stream) -> Model:
    """Fit a new instance of the coder, and return its model as a codebook would store it."""
    return FittedCoder.fit(subject.new(), copy.deepcopy(stream)).model


def encode(subject: Subject, model: Model, piece: Piece) -> bytes:
    """Return the bytes that a new instance of the coder makes of the piece."""
    return _bytes(subject.new().encode(copy.deepcopy(model), piece.symbols.copy()))


def receive(subject: Subject, model: Model, piece: Piece, data: bytes) -> Payload:
    """Decode `data`, answer any requests, and compare with the piece. Return all that was sent."""
    payload = Payload(data, len(piece.symbols), piece.known)
    for _ in range(MAX_ROUNDS):
        try:
            compare(piece, subject.new().decode(copy.deepcopy(model), copy.deepcopy(payload)))
            return payload
        except NeedMore as need:
            require(issubclass(subject.plugin, JointCoder), "only a JointCoder may ask for more")
            more = subject.new().top_up(copy.deepcopy(model), piece.symbols.copy(), need.request)
            payload = replace(payload, top_ups=(*payload.top_ups, _bytes(more)))
    raise AssertionError(f"it still needs more after {MAX_ROUNDS} rounds")


def round_trip(subject: Subject, piece: Piece) -> Payload:
    """Fit, encode, decode and compare a piece. Return all that was sent."""
    model = fit(subject, piece.stream)
    return receive(subject, model, piece, encode(subject, model, piece))


def compare(piece: Piece, decoded: ArrayLike) -> None:
    """Require that `decoded` has the piece's symbols, or else classes that hold them."""
    labels, sent, classes = np.asarray(decoded), piece.symbols, piece.stream.classes
    require(
        labels.shape == sent.shape and labels.dtype.kind in "iu",
        f"it decoded {labels.dtype} of shape {labels.shape}, not {len(sent)} integers",
    )
    if classes is None:
        wrong = labels != sent
    else:
        require(0 <= labels.min() <= labels.max() < len(classes), "it decoded an unknown class")
        wrong = ~classes[labels, sent]
    require(not wrong.any(), f"{wrong.sum()} of {len(sent)} symbols came back wrong")


def _bytes(data: bytes) -> bytes:
    require(isinstance(data, bytes | bytearray), f"it returned {type(data).__name__}, not bytes")
    return bytes(data)
