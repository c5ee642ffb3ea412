"""The result of `run`, with its parts for each source, output and round."""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field
from typing import Any, ClassVar

from ewcg.analysis.air import Air, Rival
from ewcg.analysis.baselines import Baseline
from ewcg.analysis.bounds import ASSUMPTION
from ewcg.analysis.unrounded import Unrounded
from ewcg.analysis.verdict import Loss
from ewcg.reports.display import Plotted, Record, Section
from ewcg.reports.run_views import Caption, run_view
from ewcg.reports.thresholds import PartClasses, thresholds
from ewcg.reports.timeline import Timeline


@dataclass(frozen=True)
class SourceResult:
    """The rates of one source or device in a run, in bits per sample.

    `bytes` includes its answers and the requests for them. `baseline` is the best general
    compressor on the readings, and `class_baseline` the best on their classes. A figure that the
    scheme does not have is None.
    """

    colors: int | None
    nominal_rate: float | None
    entropy_rate: float | None
    measured_rate: float
    status: str | None
    coder: str | None
    bytes: int
    baseline: Baseline
    class_baseline: Baseline | None = None


@dataclass(frozen=True)
class OutputResult:
    """The counts for one output of a run: rows that were `wrong`, and rows that rightly had no
    value.
    """

    tolerance: str | None
    wrong: int
    unsettled: int
    max_deviation: float | None


@dataclass(frozen=True)
class Round:
    """One round of requests and answers: how many `sources` sent, and the bits per sample each
    way.
    """

    sources: int
    uplink_rate: float
    downlink_rate: float


@dataclass(frozen=True, eq=False)
class RunView:
    """What a result needs for printing and plotting, beyond its fields.

    That is a caption that describes the codebook, the outputs over time, and the classes.
    """

    caption: Caption
    timeline: Timeline | None = None
    classes: Sequence[PartClasses] = ()
    more_timelines: Sequence[Timeline] = ()  # Those of the outputs after the first.


@dataclass(frozen=True, repr=False)
class Result(Record, Plotted):
    """One measured run. Rates are in bits per sample, summed over the sources that send.

    `off_support` counts the held-out rows that an observed support lacks. They are not sent, and
    `measured_error` counts them as wrong. `unsettled` counts the rows that rightly have no f.
    `improved` says that a search of the core's replaced the colorer's colorings; `notes` say why.

    `lower_bound_applies` is false for a real series, and for a link on which silence is news.
    `below_bound` flags a rate below a bound that applies, and `over_budget` a measured error above
    `max_error`.
    """

    _shown: ClassVar[RunView]
    problem: str
    parameters: dict[str, float]
    scheme: str
    pipeline: dict[str, Any]
    side: tuple[str, ...]
    groups: dict[str, tuple[str, ...]]
    tolerance: str | None
    samples: int
    design_rows: int | None
    off_support: int
    sources: dict[str, SourceResult]
    nominal_rate: float | None
    entropy_rate: float | None
    measured_rate: float
    uplink_rate: float
    downlink_rate: float
    packets_up: float
    packets_down: float
    baseline_rate: float
    lower_bound: float | None
    improved: bool
    lossy: bool
    error_probability: float
    validated_error: float | None
    measured_error: float
    max_deviation: float | None
    unsettled: int
    rounds: int
    by_round: list[Round]
    frames: int
    first_try_failure_rate: float
    seconds: dict[str, float]
    notes: list[str] = field(default_factory=list)
    lower_bound_assumes: str = ASSUMPTION
    class_baseline_rate: float | None = None
    loss: Loss | None = None
    # For `live`: the packets per row of simpler rules that need no way back.
    plain_packets: dict[str, float] | None = None
    outputs: dict[str, OutputResult] = field(default_factory=dict)
    unrounded: Unrounded | None = None  # It is given if the log is finer than a source's step.
    lower_bound_applies: bool = False
    below_bound: bool = False
    over_budget: bool = False
    # With a link: the bytes per row in both directions, with the radio's overhead.
    air_bytes: float | None = None
    rivals: list[Rival] = field(default_factory=list)  # The hand rules, the cheapest first.
    air: Air | None = None
    _view: InitVar[RunView | None] = None  # It is no field, so that the fields stay plain data.

    def __post_init__(self, _view: RunView | None) -> None:
        object.__setattr__(self, "_shown", _view or RunView(Caption(f"Scheme {self.scheme}")))

    def _thresholds(self) -> str:
        return thresholds(self._shown.classes)

    def _sections(self) -> list[Section]:
        return run_view(self.to_dict(), self._shown.caption)

    def _figure(self) -> Any:
        from ewcg.reports.run_figure import run_figure

        return run_figure(self.to_dict(), self._shown.timeline, self._shown.more_timelines)
