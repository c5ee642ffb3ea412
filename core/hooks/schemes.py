"""The plugins that stand for a whole way of sending.

Sources are numbered in the problem's order. A reading is the index of its value.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, ClassVar

from ewcg.errors import Unsuitable
from ewcg.hooks.coders import Coder, Stream
from ewcg.hooks.firmware import CSource
from ewcg.hooks.fitted import FittedCoder, SymbolCode
from ewcg.hooks.plugin import Plugin, title
from ewcg.model.function import Function
from ewcg.model.graph import Graph
from ewcg.model.instance import Listing
from ewcg.progress import progress
from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray
from ewcg.solvers.boxes import Classes, Enclosure, Tolerance
from ewcg.solvers.coloring.plans import Plan
from ewcg.solvers.formula.classes.findings import Findings


@dataclass(frozen=True, eq=False)
class Design:
    """A scheme's answer. `model` holds integer arrays, whole numbers and text, in dicts and lists.

    `classes` are each sender's plain classes, if the scheme has them: every box of them is settled.
    `summary` has figures to show for each sender: `colors`, `coder`, `status`, `entropy_rate` and
    `nominal_rate`. With `feedback`, the receiver may ask for more. Without `needs_function`, the
    model alone gives f, and the codebook leaves f out. A lossy design gives its
    `error_probability`, and its `validated_error` on design rows that its search did not see.
    `colorings` is the plan from `SchemeTask.colorings` that it sends, which reports then draw.
    """

    model: Mapping[str, Any]
    classes: Mapping[int, Classes] = field(default_factory=dict)
    summary: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    notes: Sequence[str] = ()
    feedback: bool = False
    needs_function: bool = True
    error_probability: float = 0.0
    validated_error: float | None = None
    colorings: Plan | None = None
    _schemes: tuple[str, ...] = ()  # The core lists here who made it, and who passed it on.


class Setup(ABC):
    """What both ends know. Source k is called `names[k]`, and has `sizes[k]` value indices.

    The `senders` encode, and the receiver holds the sources in `side`. f is missing wherever a
    source in `essential` has no reading. `settings` are the pipeline options. In `Scheme.load`,
    `stored_classes` are the design's `classes`, so a model need not repeat them.
    """

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    overflow: tuple[bool, ...]  # Whether the first and the last index lie beyond the range.
    senders: tuple[int, ...]
    side: tuple[int, ...]
    essential: tuple[int, ...]
    gaps: tuple[int, ...]  # The other sources that may lack readings.
    settings: Mapping[str, Any]
    stored_classes: Mapping[int, Classes]
    fingerprint: bytes  # The codebook's, in `Scheme.load`.
    tolerance: Tolerance
    timed: bool  # Whether rows meet by time, so that sources may have different rows.

    @property
    @abstractmethod
    def function(self) -> Function:
        """f, with its tolerance."""

    @abstractmethod
    def code(self, fitted: Mapping[str, Any]) -> SymbolCode:
        """Return the coder that `SchemeTask.fit` described."""

    @abstractmethod
    def load_coder(
        self, described: Mapping[str, Any], size: int, classes: BoolArray | None = None
    ) -> FittedCoder:
        """Return the coder that `FittedCoder.describe` described, for `size` symbols."""

    @abstractmethod
    def value(self, source: int, index: int) -> Any:
        """Return the value that an index stands for: "below", "above" or None if it has none."""


class SchemeTask(Setup):
    """A problem to design for, and the rest of the toolkit.

    `series` says that the problem has sample rows, and `cells` counts the cells of its table.
    `restricted` says that the support lacks some combinations, and `has_formula` that f is an
    expression.
    """

    series: bool
    cells: int
    restricted: bool
    has_formula: bool

    @property
    @abstractmethod
    def rows(self) -> IntArray:
        """The design rows, or draws from the PMF: shape (sources, rows), -1 for no reading."""

    @property
    @abstractmethod
    def seconds(self) -> float | None:
        """What is left of the time limit."""

    def progress(self, label: str, unit: str) -> AbstractContextManager[Callable[[int], None]]:
        """Show a long search on a terminal. Call what this yields with each amount of work."""
        return progress(label, unit)

    @abstractmethod
    def table(self) -> Listing:
        """List the support, or raise `Unsuitable` if it is too large."""

    @abstractmethod
    def masses(self, source: int) -> FloatArray:
        """Return the PMF of a source's readings. None of them has mass 0."""

    def classes(self) -> Mapping[int, Classes]:
        """Return each sender's classes, found from f, such that every box of them is settled."""
        return self.findings().classes

    @abstractmethod
    def findings(self) -> Findings:
        """Return those classes, with what else the search for them showed."""

    @abstractmethod
    def stream(self, source: int, classes: Classes | None = None) -> Stream:
        """Describe a source's readings, or their classes, to a coder."""

    @abstractmethod
    def fit(self, stream: Stream) -> Mapping[str, Any]:
        """Fit the chosen coder. Keep the result in the model, and give it to `Setup.code`."""

    @abstractmethod
    def color(self, graph: Graph) -> IntArray:
        """Return each vertex's colors, from the chosen splitter and colorer."""

    @abstractmethod
    def colorings(
        self,
        *,
        joint: bool = False,
        any_color: bool = False,
        max_error: float = 0.0,
        probabilities: FloatArray | None = None,
    ) -> list[Plan]:
        """Weigh, split and color each sender's graph, so that the colors together determine f.

        With `joint`, the colorings aim at their joint entropy. With `any_color`, one of a value's
        b colors must be enough. f may be wrong with the probability `max_error`, and several plans
        may then come back. `probabilities` replace those of the table's cells.
        """

    @abstractmethod
    def coders(self) -> Sequence[Coder]:
        """Return the chosen coder, or the candidates that it stands for, for `FittedCoder.fit`."""

    @abstractmethod
    def design(self, scheme: str, **settings: Any) -> Design:
        """Return another scheme's design, which a scheme may return as its own."""

    @abstractmethod
    def best(self, designs: Sequence[Design], margin: float = 0.0) -> Design:
        """Return the design that takes the fewest bytes on the last design rows, both ways.

        The first design is preferred to one that saves less than the share `margin` of its bytes.
        """


@dataclass(frozen=True, eq=False)
class Part:
    """What `encode` made of `count` readings. They belong to the rows `rows` of the chunk.

    `top_ups` are the answers so far, in no fixed order, unless the scheme needs "feedback".
    """

    data: bytes
    count: int
    rows: IntArray | slice
    top_ups: tuple[bytes, ...] = ()


class Received(ABC):
    """A chunk of `count` rows, at most 2²⁰, at the receiver. `start` rows came before it.

    `parts` lacks a sender that has no reading in the chunk. `side` holds the readings of the
    receiver's own sources, with -1 for none.
    """

    start: int
    count: int
    parts: Mapping[int, Part]
    side: Mapping[int, IntArray]

    @abstractmethod
    def box(self, known: Mapping[int, tuple[IntArray, IntArray]]) -> tuple[IntArray, IntArray]:
        """Return the arguments of `Function.enclose`, from each part's least and greatest indices.

        The side information is filled in. All else is the class of all values.
        """

    @abstractmethod
    def ask(
        self, requests: Mapping[int, bytes], known: Enclosure | None = None, frames: int = 1
    ) -> dict[int, bytes]:
        """Return what `Scheme.answer` gives for each sender's request.

        If an answer has not come yet, this raises `NeedMore`, and the chunk is decoded afresh once
        it has. The user may take what is `known` so far. `frames` counts the frames that failed.
        A request for top-ups always raises, since they come with the parts. A source that the user
        has declared absent gives no further answers, and is left out.
        """

    @abstractmethod
    def tally(self, source: int, piece: int, frames: int, failed: int) -> None:
        """Tell `run` how many frames that could fail a piece of a part has, and how many did."""


class Scheme(Plugin):
    """From a problem to a model, from one source's readings to bytes, and from bytes to f.

    `needs` may hold "table", if the support must be listed, and "feedback", for a way back. With
    `takes_missing`, a missing reading is one more index, the last, and not left to the core.
    `reads` names the settings that it uses, and any other that the user gives draws a warning.
    There, "stages" stands for all the settings of the weights, the splitter and the colorer.
    """

    kind = "scheme"
    needs: ClassVar[tuple[str, ...]] = ()
    takes_missing: ClassVar[bool] = False
    reads: ClassVar[tuple[str, ...]] = ("stages", "coder", "rounds")

    @abstractmethod
    def design(self, task: SchemeTask) -> Design:
        """Return the design, or raise `Unsuitable` with the reason."""

    @abstractmethod
    def load(self, setup: Setup, model: Mapping[str, Any]) -> None:
        """Get ready to encode and decode. Raise `ValueError` if the model makes no sense.

        Read every key here. The core refuses a model with a key that was not read, since a newer
        version must have written it. Arrays come back as int64.
        """

    @abstractmethod
    def encode(self, source: int, readings: IntArray) -> bytes:
        """Return the bytes for 1 to 2²⁰ readings. The core sends their count and any gaps."""

    @abstractmethod
    def decode(self, received: Received) -> Enclosure:
        """Return what is known of f on each row."""

    def answer(self, source: int, readings: IntArray, requests: Sequence[bytes]) -> bytes:
        """Answer the last request.

        A scheme that needs "feedback" gets all its requests so far, and the answer is good for
        those alone. Otherwise the answer is a top-up, which must explain itself.
        """
        raise Unsuitable(f"{title(self)} takes no requests")

    def settle(self, labels: Mapping[int, IntArray]) -> Enclosure | None:
        """Return what is known of f from packets: each sender's classes, and the side's readings.

        -1 stands for none. With None, f is enclosed on the first runs of the `Design.classes`.
        """
        return None

    def solutions(self) -> list[dict[str, Any]] | None:
        """Return what `Codebook.solutions` gives. With None, the core lists it from the classes."""
        return None

    def export(self, source: int) -> CSource:
        """Return a source's sender in C, if the scheme brings its own."""
        raise Unsuitable("this codebook sends whole messages. Design one with --packet-bytes")


class SchemeChoice(Plugin):
    """Stands for several schemes, and hands the work to one of them.

    `reads` names the settings that it uses to choose. Those of the chosen scheme count too.
    """

    kind = "scheme"
    reads: ClassVar[tuple[str, ...]] = ("rounds",)

    @abstractmethod
    def design(self, task: SchemeTask) -> Design:
        """Return a design from `task.design`."""
