"""The `Scheme` plugins, which decide what each source sends for a whole log, and their types.

Sources are numbered in the problem's order. A reading is the index of its value. A *class* is a set
of readings that need not be told apart. A *box* is one interval of readings for each source, and it
is *settled* if one value of f is right, or within the tolerance, for all the readings in it.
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
    """What a scheme or a link returns from `design`.

    `model` is all that it needs later, and is stored in the codebook. It may hold integer arrays,
    whole numbers and text, in dicts and lists.

    `classes` has each sender's classes, if the scheme gives every reading one class. Any
    combination of them must settle f. Links need them. `summary` has figures to show for each
    sender, under the keys `colors`, `coder`, `status`, `entropy_rate` and `nominal_rate`, and
    `notes` are sentences for the user.

    Set `feedback` if the receiver may send requests. Clear `needs_function` if the model alone
    gives f, and the codebook then leaves f out. A design that can give a wrong f states its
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
    """What a scheme knows of the problem, both when it designs and when it is loaded.

    Source k is called `names[k]`, and has `sizes[k]` value indices. The sources in `senders` send
    messages, and the receiver holds those in `side`. f is missing on any row where a source in
    `essential` has no reading. `settings` are the pipeline options by name. In `Scheme.load`,
    `stored_classes` are the `classes` of the design, so the model need not repeat them.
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
    timed: bool  # Whether rows are matched by time, so that sources may have different rows.

    @property
    @abstractmethod
    def function(self) -> Function:
        """The function f, which can be evaluated on readings and bounded on boxes."""

    @abstractmethod
    def code(self, fitted: Mapping[str, Any]) -> SymbolCode:
        """Return a coder that is ready to use, from the description that `SchemeTask.fit` gave."""

    @abstractmethod
    def load_coder(
        self, described: Mapping[str, Any], size: int, classes: BoolArray | None = None
    ) -> FittedCoder:
        """Return the coder that `FittedCoder.describe` described, for `size` symbols."""

    @abstractmethod
    def value(self, source: int, index: int) -> Any:
        """Return the value of a source that an index stands for.

        It is "below" or "above" for a reading beyond the range, and None for a missing reading.
        """


class SchemeTask(Setup):
    """The problem that a scheme designs for, with methods that run the other plugins for it.

    `series` says that the problem has sample rows, as opposed to a PMF. `cells` is the number of
    combinations of readings that can occur. `restricted` says that some combinations cannot, and
    `has_formula` that f is an expression, as opposed to a table or a callable.
    """

    series: bool
    cells: int
    restricted: bool
    has_formula: bool

    @property
    @abstractmethod
    def rows(self) -> IntArray:
        """The readings to design on, of shape (sources, rows), with -1 for a missing one.

        They are the problem's sample rows, or else draws from its PMF.
        """

    @property
    @abstractmethod
    def seconds(self) -> float | None:
        """The seconds that are left of the time limit, or None if there is no limit."""

    def progress(self, label: str, unit: str) -> AbstractContextManager[Callable[[int], None]]:
        """Return a context that shows the progress of a long search on a terminal.

        It yields a function. Call that with each amount of work done, counted in `unit`.
        """
        return progress(label, unit)

    @abstractmethod
    def table(self) -> Listing:
        """Return every combination of readings that can occur, with its probability and its f.

        Raise `Unsuitable` if there are too many to list.
        """

    @abstractmethod
    def masses(self, source: int) -> FloatArray:
        """Return the probability of each of a source's readings. All of them are positive."""

    def classes(self) -> Mapping[int, Classes]:
        """Return classes for each sender, found from f, of which any combination settles f."""
        return self.findings().classes

    @abstractmethod
    def findings(self) -> Findings:
        """Return the same classes as `classes`, with the other results of the search for them.

        Those are the overlapping intervals that a tolerance allows, and whether the classes are
        proven to be the fewest.
        """

    @abstractmethod
    def stream(self, source: int, classes: Classes | None = None) -> Stream:
        """Return the statistics of a source's readings, or of their `classes`, for `fit`."""

    @abstractmethod
    def fit(self, stream: Stream) -> Mapping[str, Any]:
        """Fit the user's choice of coder to a stream, and return a description of the result.

        Store the description in the model. In `Scheme.load`, give it to `Setup.code`.
        """

    @abstractmethod
    def color(self, graph: Graph) -> IntArray:
        """Color a graph with the user's splitter and colorer.

        Return colors of shape (vertices, b).
        """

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
        """Run the named scheme, with these settings changed, and return its design."""

    @abstractmethod
    def best(self, designs: Sequence[Design], margin: float = 0.0) -> Design:
        """Return the design that takes the fewest bytes on the last design rows, both ways.

        The first design is preferred to one that saves less than the share `margin` of its bytes.
        """


@dataclass(frozen=True, eq=False)
class Part:
    """One sender's share of a chunk: the bytes `data` that `encode` made of `count` readings.

    Those readings belong to the rows `rows` of the chunk. `top_ups` are the sender's answers to
    requests so far, in no fixed order. A scheme that needs "feedback" gets its answers from
    `Received.ask` instead.
    """

    data: bytes
    count: int
    rows: IntArray | slice
    top_ups: tuple[bytes, ...] = ()


class Received(ABC):
    """What the receiver has for one chunk, which is a run of `count` rows, at most 2²⁰.

    `start` rows came before it. `parts` has the bytes of each sender that has a reading in the
    chunk. `side` has the readings of the receiver's own sources, with -1 for a missing one.
    """

    start: int
    count: int
    parts: Mapping[int, Part]
    side: Mapping[int, IntArray]

    @abstractmethod
    def box(self, known: Mapping[int, tuple[IntArray, IntArray]]) -> tuple[IntArray, IntArray]:
        """Return the arrays `low` and `high` that `Function.enclose` takes for this chunk.

        `known` has, for each sender, the least and the greatest index that each reading of its part
        can have. The side information is filled in, and any other reading gets its whole range.
        """

    @abstractmethod
    def ask(
        self, requests: Mapping[int, bytes], known: Enclosure | None = None, frames: int = 1
    ) -> dict[int, bytes]:
        """Send a request to each of these senders, and return what `Scheme.answer` gave there.

        If an answer has not come yet, this raises `NeedMore`, and `decode` is called again from the
        start once it has. Pass what is `known` of f so far, which the user may ask for, and the
        number of `frames` that could not be decoded. Unless the scheme needs "feedback", this
        always raises, and the answers come in `Part.top_ups`. A source that the user has declared
        absent is left out of the result.
        """

    @abstractmethod
    def tally(self, source: int, piece: int, frames: int, failed: int) -> None:
        """Record how many frames a piece of a sender's part has, and how many `failed` to decode.

        A frame is a block that can fail by chance. `run` reports the share that failed at first.
        """


class Scheme(Plugin):
    """A way to send whole logs: it designs a model, encodes each source, and decodes f.

    `needs` may hold "table", if all combinations of readings must be listed, and "feedback", if the
    receiver asks for more in several rounds. With `takes_missing`, the scheme gets a missing
    reading as one more index, the last. Otherwise the core sends the gaps itself.

    `reads` names the settings that the scheme uses, and any other that the user gives draws a
    warning. There, "stages" stands for all the settings of the weight rule, the splitter and the
    colorer.
    """

    kind = "scheme"
    needs: ClassVar[tuple[str, ...]] = ()
    takes_missing: ClassVar[bool] = False
    reads: ClassVar[tuple[str, ...]] = ("stages", "coder", "rounds")

    @abstractmethod
    def design(self, task: SchemeTask) -> Design:
        """Return a `Design` whose model is all that `load` needs, or raise `Unsuitable` with the
        reason.
        """

    @abstractmethod
    def load(self, setup: Setup, model: Mapping[str, Any]) -> None:
        """Read the stored model, to be ready to encode and decode.

        Raise `ValueError` if it is invalid.

        Read every key here. The core refuses a model with a key that was not read, since a newer
        version must have written it. Arrays come back as int64.
        """

    @abstractmethod
    def encode(self, source: int, readings: IntArray) -> bytes:
        """Return the bytes for one source's readings in a chunk, of which there are 1 to 2²⁰.

        The core sends their number, and which rows have none.
        """

    @abstractmethod
    def decode(self, received: Received) -> Enclosure:
        """Return what is known of f on each row of a chunk, from what the senders sent."""

    def answer(self, source: int, readings: IntArray, requests: Sequence[bytes]) -> bytes:
        """Return a source's answer to the last of the receiver's `requests` about these readings.

        A scheme that needs "feedback" gets all the requests so far, and its answer reaches the
        receiver only after exactly those. Any other scheme gets one request, and its answers may
        arrive in any order, so each must say what it answers.
        """
        raise Unsuitable(f"{title(self)} takes no requests")

    def settle(self, labels: Mapping[int, IntArray]) -> Enclosure | None:
        """Return what is known of f on rows that came over a link, or None to leave it to the core.

        `labels` has each sender's class on each row, and the readings of the side information, with
        -1 for none. The core bounds f on the first interval of readings of each class.
        """
        return None

    def solutions(self) -> list[dict[str, Any]] | None:
        """Return each source's coloring, for `Codebook.solutions`, or None to derive it from the
        classes.
        """
        return None

    def export(self, source: int) -> CSource:
        """Return a source's sender in C, or raise `Unsuitable` if the scheme has none."""
        raise Unsuitable("this codebook sends whole messages. Design one with --packet-bytes")


class SchemeChoice(Plugin):
    """A plugin that chooses among other schemes, and returns the design of one of them.

    `reads` names the settings that it uses to choose. Those of the chosen scheme count too.
    """

    kind = "scheme"
    reads: ClassVar[tuple[str, ...]] = ("rounds",)

    @abstractmethod
    def design(self, task: SchemeTask) -> Design:
        """Choose a scheme, and return the design that `task.design` gives for it."""
