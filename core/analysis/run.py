"""Design, encode each source apart, decode, and compare with f."""

import io
import time
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ewcg.analysis.baselines import Baseline, best_general
from ewcg.analysis.bounds import ASSUMPTION
from ewcg.analysis.region import least_sum, rate_floors
from ewcg.atomic import StrPath
from ewcg.caps import check_limit
from ewcg.errors import DecodeError, EwcgWarning, InputError, NeedMore
from ewcg.formats.message import Message
from ewcg.hooks.plugin import parse_option
from ewcg.hooks.registry import Registry
from ewcg.model.instance import Instance
from ewcg.pipeline.blocks import make_blocks
from ewcg.pipeline.codec import Codec
from ewcg.pipeline.coding import MAX_ROUNDS
from ewcg.pipeline.decoding import Decoding
from ewcg.pipeline.design import design_instance, prepare
from ewcg.pipeline.plan import Plan
from ewcg.pipeline.settings import HOLDOUT, SAMPLES
from ewcg.problem.problem import Problem, as_problem
from ewcg.reports.display import Record, Section
from ewcg.reports.run_views import run_view
from ewcg.solvers.arrays import IntArray


@dataclass(frozen=True)
class SourceResult:
    """What one source sent. `bytes` includes its top-ups and the requests for them."""

    colors: int
    nominal_rate: float
    entropy_rate: float
    measured_rate: float
    status: str
    coder: str
    bytes: int
    baseline: Baseline


@dataclass(frozen=True, repr=False)
class Result(Record):
    """One measured run. Rates are in bits per sample, summed over the sources that send.

    `off_support` counts the held-out rows that an observed support lacks. They are not sent, and
    `measured_error` counts them as wrong.
    """

    problem: str
    pipeline: dict[str, Any]
    side: tuple[str, ...]
    samples: int
    design_rows: int | None
    off_support: int
    sources: dict[str, SourceResult]
    nominal_rate: float
    entropy_rate: float
    measured_rate: float
    baseline_rate: float
    lower_bound: float
    lossy: bool
    error_probability: float
    measured_error: float
    rounds: int
    frames: int
    first_try_failure_rate: float
    seconds: dict[str, float]
    lower_bound_assumes: str = ASSUMPTION

    def _sections(self) -> list[Section]:
        return run_view(self.to_dict())


@dataclass(frozen=True, eq=False)
class Measurement:
    """A run's result, what it was designed on and sent, and the floors behind its lower bound."""

    result: Result
    instance: Instance
    plan: Plan
    floors: dict[tuple[int, ...], float]


def run(
    problem: Problem | StrPath,
    *,
    samples: int | None = None,
    holdout: float | None = None,
    registry: Registry | None = None,
    **settings: Any,
) -> Result:
    """Design a codebook and measure it.

    With a PMF, `samples` are drawn (100,000 by default). With sample rows, it is designed on the
    first and measured on the last `holdout` of them (0.5 by default; 0 uses all rows for both).
    """
    return measure(as_problem(problem), samples, holdout, registry, settings).result


def measure(
    problem: Problem,
    samples: int | None,
    holdout: float | None,
    registry: Registry | None,
    settings: dict[str, Any],
) -> Measurement:
    """Do `run`, and keep what the report draws."""
    started = time.perf_counter()
    whole, stages = prepare(problem, registry, settings)
    instance, cells, off_support = _rows(whole, samples, holdout, stages.pipeline.seed)
    book, plan = design_instance(instance, stages)
    designed = time.perf_counter() - started
    columns = [column[cells] for column in whole.columns]
    link = _Link(book._codec, columns)
    wrong = int(np.count_nonzero(link.exchange() != whole.outcomes[cells]))
    sources = {
        name: SourceResult(
            **book.to_dict()["sources"][name],
            measured_rate=8 * link.sent[k] / len(cells),
            bytes=link.sent[k],
            baseline=best_general(columns[k], whole.alphabets[k].size),
        )
        for k, name in zip(whole.encoded, book.sources, strict=True)
    }
    allowed = max(stages.pipeline.max_error, book.error_probability)
    frames = book._codec.frames(len(cells))
    floors = rate_floors(make_blocks(instance, 1, ()), instance.encoded, allowed)
    result = Result(
        problem=problem.name,
        pipeline=stages.pipeline.to_dict(),
        side=whole.side,
        samples=len(cells),
        design_rows=None if instance.rows is None else len(instance.rows),
        off_support=off_support,
        sources=sources,
        nominal_rate=sum(source.nominal_rate for source in sources.values()),
        entropy_rate=sum(source.entropy_rate for source in sources.values()),
        measured_rate=sum(source.measured_rate for source in sources.values()),
        baseline_rate=sum(source.baseline.rate for source in sources.values()),
        lower_bound=least_sum(floors),
        lossy=book.lossy,
        error_probability=book.error_probability,
        measured_error=(wrong + off_support) / (len(cells) + off_support),
        rounds=link.rounds,
        frames=frames,
        first_try_failure_rate=sum(link.failed.values()) / max(frames, 1),
        seconds={"design": designed, **link.seconds},
    )
    return Measurement(result, instance, plan, floors)


def _rows(
    instance: Instance, samples: int | None, holdout: float | None, seed: int
) -> tuple[Instance, IntArray, int]:
    """Return what to design on, the cells to measure on, and how many more are off the support."""
    count = SAMPLES.default if samples is None else parse_option(SAMPLES, samples, "samples")
    share = HOLDOUT.default if holdout is None else parse_option(HOLDOUT, holdout, "holdout")
    if instance.rows is None:
        if holdout is not None:
            warnings.warn(
                "`holdout` is ignored: the problem has no rows", EwcgWarning, stacklevel=4
            )
        check_limit("rows", count, "the number of samples to draw")
        pmf = instance.probabilities
        return instance, np.random.default_rng(seed).choice(len(pmf), count, p=pmf), 0
    if samples is not None:
        warnings.warn(
            "`samples` is ignored: the problem has its own rows", EwcgWarning, stacklevel=4
        )
    if share == 0:
        return instance, instance.rows, 0
    first = int(len(instance.rows) * (1 - share) + 1e-9)
    if not 0 < first < len(instance.rows):
        raise InputError(
            f"a holdout of {share:g} of {len(instance.rows):,} rows leaves none to design on or "
            "none to measure on. Choose another, or 0 to use all rows for both"
        )
    designed, kept = instance.designed_on(first)
    held = instance.rows[first:]
    inside = np.isin(held, kept)
    if not inside.any():
        raise InputError('no held-out row is in the observed support. Use support = "all"')
    return designed, held[inside], int(np.count_nonzero(~inside))


@dataclass
class _Link:
    """The sources and the receiver, with every byte between them counted."""

    codec: Codec
    columns: list[IntArray]
    rounds: int = 0
    sent: dict[int, int] = field(default_factory=dict)
    failed: dict[tuple[int, int], int] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=lambda: {"encode": 0.0, "decode": 0.0})

    def exchange(self) -> IntArray:
        book = self.codec.book
        messages = [self._send(axis, None) for axis in book.encoded]
        side = [[self.columns[k] for k in book.side_axes]] if book.side_axes else []
        while self.rounds < MAX_ROUNDS * len(book.encoded):
            self.rounds += 1
            started, decoding = time.perf_counter(), Decoding(self.codec, messages)
            try:
                return np.concatenate(list(decoding.outcomes(side)))
            except NeedMore as need:
                request = need.request
            finally:
                self.seconds["decode"] += time.perf_counter() - started
            for axis, piece, failure in decoding.needs:
                self.failed.setdefault((axis, piece), failure.frames)
            for axis in sorted({axis for axis, _, _ in decoding.needs}):
                self.sent[axis] += len(request)
                messages.append(self._send(axis, Message(io.BytesIO(request), "the request")))
        raise DecodeError(f"the messages still did not decode after {self.rounds} rounds")

    def _send(self, axis: int, request: Message | None) -> Message:
        file, started = io.BytesIO(), time.perf_counter()
        self.codec.encode(axis, [[self.columns[axis]]], file, request)
        self.seconds["encode"] += time.perf_counter() - started
        self.sent[axis] = self.sent.get(axis, 0) + file.tell()
        return Message(file, f"the message of {self.codec.names[axis]}")
