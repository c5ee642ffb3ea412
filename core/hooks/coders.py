"""The base classes of coder plugins, which turn symbols into bytes and back."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from ewcg.hooks.graphs import ColoringTask
from ewcg.hooks.plugin import Plugin
from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray

Model = Mapping[str, IntArray]
"""What a coder keeps in the codebook. Only integers, so that every machine decodes alike."""


@dataclass(frozen=True, eq=False)
class Stream:
    """The statistics that a coder is fitted to, for the symbols 0, 1, … that one source will send.

    The symbols are numbered in the order of the source's values.

    `probabilities` is their PMF, all positive but perhaps tiny. `rows` holds the symbols of the
    design rows in time order, if the problem has samples. Where several sources share the model,
    it holds that many `series` of about equal length, end to end.

    A `JointCoder` also gets `joint`, the PMF of (symbol, what the receiver knows by then), and
    `known_rows` to go with `rows`. A `CoverCoder` gets `classes`, where `classes[c, s]` says that
    symbol s may be sent as class c.
    """

    probabilities: FloatArray
    rows: IntArray | None = None
    joint: FloatArray | None = None
    known_rows: IntArray | None = None
    classes: BoolArray | None = None
    seed: int = 0
    series: int = 1


@dataclass(frozen=True, eq=False)
class Payload:
    """What a coder decodes: exactly the bytes `data` that its `encode` made of `count` symbols.

    A `JointCoder` also gets `known`, which says for each symbol what the receiver knows, as a
    column number of `Stream.joint`, and the `top_ups`, which are its answers to requests so far, in
    no fixed order.
    """

    data: bytes
    count: int
    known: IntArray | None = None
    top_ups: tuple[bytes, ...] = ()


class Coder(Plugin):
    """Turns one source's symbols into bytes and back, in independent pieces of 1 to 2²⁰ symbols.

    Models come back from the codebook as int64 arrays, and symbols are int32. `max_symbols` is the
    most distinct symbols that it can handle. Set `static` if it does not adapt to the symbols that
    it codes. The default choice of coder then avoids it on real series, whose statistics drift.
    """

    kind = "coder"
    max_symbols: ClassVar[int | None] = None
    static: ClassVar[bool] = False

    @abstractmethod
    def fit(self, stream: Stream) -> Model:
        """Fit a model to the stream's statistics, and return it as named integer arrays.

        The model is stored in the codebook, and is passed to `encode` and `decode`.
        """

    @abstractmethod
    def encode(self, model: Model, symbols: IntArray) -> bytes:
        """Return the bytes for these symbols. The core adds their count, length and checksums."""

    @abstractmethod
    def decode(self, model: Model, payload: Payload) -> IntArray:
        """Return the symbols in the payload.

        Raise `ValueError` if the model or the bytes are invalid.
        """


class JointCoder(Coder):
    """A coder whose decoder uses the side information and the sources decoded before.

    Colorings are designed for their joint entropy. `decode` may raise `NeedMore` with a request.
    """

    def orders(self, sources: tuple[str, ...]) -> Sequence[tuple[tuple[str, ...], float]]:
        """Return the orders in which the sources are decoded, each with its share of the rows.

        The shares sum to 1. By default there is one order, which is the problem's.
        """
        return [(sources, 1.0)]

    def frames(self, model: Model, count: int) -> int:
        """Return the number of frames, or blocks that can fail to decode, for `count` symbols."""
        return 1

    @abstractmethod
    def top_up(self, model: Model, symbols: IntArray, request: bytes) -> bytes:
        """Return the further bytes of the `symbols` that `decode` requested by raising
        `NeedMore`.
        """


class CoverCoder(Coder):
    """A coder that sends any color class that holds its value. `decode` returns the classes."""

    @abstractmethod
    def find_classes(self, task: ColoringTask, colors: IntArray) -> BoolArray:
        """Return independent sets that cover the vertices, with shape (classes, vertices).

        `task` has b = 1, and `colors` is a valid coloring of it, one color per vertex.
        """


class CoderChoice(Plugin):
    """A plugin that names several coders, of which the design uses the one that sends the least."""

    kind = "coder"

    @abstractmethod
    def candidates(self) -> Sequence[str]:
        """Return the names of the coders to try, none of which may be a `JointCoder`.

        If several make about equally few bytes, the first of them is chosen.
        """
