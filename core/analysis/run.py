"""Design, encode each source apart, decode, and compare with f."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ewcg.analysis.baselines import Baseline, best_general
from ewcg.analysis.class_table import ClassTable
from ewcg.analysis.holdout import split_rows
from ewcg.analysis.region import least_sum, rate_floors
from ewcg.analysis.result import Result, Round, SourceResult
from ewcg.analysis.verdict import Loss, judge
from ewcg.atomic import StrPath
from ewcg.errors import InputError
from ewcg.formats.message import least_framing
from ewcg.hooks.plugin import parse_option
from ewcg.hooks.registry import Registry
from ewcg.hooks.schemes import Design
from ewcg.hooks.settings import LOSS
from ewcg.pipeline.blocks import make_blocks
from ewcg.pipeline.prepare import apply_settings
from ewcg.pipeline.task import design_codec
from ewcg.problem.problem import Problem, as_problem
from ewcg.problem.statement import Statement
from ewcg.reports.intervals import live_panels
from ewcg.reports.thresholds import thresholds
from ewcg.reports.timeline import Timeline
from ewcg.runtime.codec import Codec
from ewcg.runtime.exchange import Exchange
from ewcg.runtime.packets.exchange import PacketExchange, exchange_for
from ewcg.runtime.replay import Replay
from ewcg.solvers.arrays import IntArray


@dataclass(frozen=True, eq=False)
class Measurement:
    """A run's result, what it was designed and measured on, and the floors behind its bound."""

    result: Result
    statement: Statement
    design: Design
    floors: dict[tuple[int, ...], float]
    readings: IntArray


def run(
    problem: Problem | StrPath,
    *,
    samples: int | None = None,
    holdout: float | None = None,
    loss: float | None = None,
    registry: Registry | None = None,
    **settings: Any,
) -> Result:
    """Design a codebook and measure it.

    With a PMF, `samples` are drawn (100,000 by default). With sample rows, it is designed on the
    first and measured on the last `holdout` of them (0.5 by default; 0 uses all rows for both).
    With `loss`, the packets are decoded once more, after each is lost with that probability.
    """
    loaded = as_problem(problem, settings.get("parameters"))
    return measure(loaded, samples, holdout, registry, settings, loss).result


def measure(
    problem: Problem,
    samples: int | None,
    holdout: float | None,
    registry: Registry | None,
    settings: dict[str, Any],
    loss: float | None = None,
) -> Measurement:
    """Do `run`, and keep what the report draws."""
    started = time.perf_counter()
    whole, stages = apply_settings(problem, registry, settings)
    if loss is not None and not stages.pipeline.packet_bytes:
        raise InputError("--loss is for packets: give --packet-bytes too")
    chance = None if loss is None else parse_option(LOSS, loss, "loss")
    statement, readings, slots, off_support = split_rows(
        whole, samples, holdout, stages.pipeline.seed
    )
    codec, design = design_codec(statement, stages)
    designed, count, book = time.perf_counter() - started, readings.shape[1], codec.book
    link = exchange_for(codec)(codec, readings, slots, whole.stamp)
    decoded = link.finish(sent := link.send())
    verdict, after_loss = judge(statement, readings, decoded), None
    if chance is not None and isinstance(link, PacketExchange):
        left = link.lose(sent, chance, stages.pipeline.seed)
        after_loss = Loss.of(chance, left, judge(statement, readings, left))
    sources = {codec.names[k]: _source(link, k) for k in codec.senders}
    by_round = [
        Round(len(up), 8 * up.total() / count, 8 * down.total() / count)
        for up, down in zip(link.up, link.down, strict=True)
    ]
    uplink, downlink = sum(r.uplink_rate for r in by_round), sum(r.downlink_rate for r in by_round)
    frames = sum(frames for frames, _ in link.tally.values())
    floors = _floors(statement, codec, stages.pipeline.max_error)
    rivals = [source.class_baseline for source in sources.values()]
    result = Result(
        problem=problem.name,
        parameters=dict(whole.parameters),
        scheme=book.scheme,
        pipeline=stages.pipeline.to_dict(),
        side=book.sources.side,
        groups=dict(book.sources.groups),
        tolerance=str(book.tolerance) if book.tolerance else None,
        samples=count,
        design_rows=None if statement.readings is None else statement.readings.shape[1],
        off_support=off_support,
        sources=sources,
        nominal_rate=_total([source.nominal_rate for source in sources.values()]),
        entropy_rate=_total([source.entropy_rate for source in sources.values()]),
        measured_rate=uplink + downlink,
        uplink_rate=uplink,
        downlink_rate=downlink,
        packets_up=link.packets[0] / count,
        packets_down=link.packets[1] / count,
        baseline_rate=sum(source.baseline.rate for source in sources.values()),
        class_baseline_rate=_total([rival.rate if rival else None for rival in rivals]),
        lower_bound=least_sum(floors) if floors else None,
        improved=design.colorings is not None and design.colorings.improved,
        lossy=design.error_probability > 0,
        error_probability=design.error_probability,
        validated_error=design.validated_error,
        measured_error=(verdict.wrong + off_support) / (count + off_support),
        max_deviation=verdict.max_deviation,
        unsettled=verdict.unsettled,
        rounds=len(by_round),
        by_round=by_round,
        frames=frames,
        first_try_failure_rate=sum(failed for _, failed in link.tally.values()) / max(frames, 1),
        seconds={"design": designed, **link.seconds},
        notes=list(design.notes),
        loss=after_loss,
        plain_packets=link.plain_packets() if isinstance(link, Replay) else None,
    )
    times = book.timing.times(slots) if book.timing and slots is not None else None
    timeline = Timeline.of(verdict.truth, decoded, verdict.faults, book.tolerance, times)
    if isinstance(link, Replay):
        sent_by = np.array(link.reports), np.array(link.orders, dtype=np.int64).reshape(-1, 2)
        panels = live_panels(timeline, codec.names, link.heights, readings, *sent_by)
        timeline = replace(timeline, panels=panels)
    vars(result)["_timeline"] = timeline  # It is no field, so that the fields stay plain data.
    vars(result)["_thresholds"] = partial(thresholds, book.sources, book.design.classes)
    return Measurement(result, statement, design, floors, readings)


def _source(link: Exchange, axis: int) -> SourceResult:
    book, readings = link.codec.book, link.readings[axis]
    size = sum(sent[axis] for sent in (*link.up, *link.down))
    return SourceResult(
        **book.figures(axis),
        measured_rate=8 * size / len(readings),
        bytes=size,
        baseline=best_general(readings, book.sources.alphabets[axis].size),
        class_baseline=_on_classes(link.codec, axis, readings),
    )


def _on_classes(codec: Codec, axis: int, readings: IntArray) -> Baseline | None:
    """Return the best general compressor on a source's plain classes, framed like a message."""
    if (classes := codec.stored_classes.get(axis)) is None:
        return None
    inside = readings < classes.size
    labels = np.where(inside, classes.of(readings * inside), classes.count)
    best = best_general(labels, classes.count + (not inside.all()))
    return replace(best, rate=best.rate + 8 * least_framing(axis, len(labels)) / len(labels))


def _total(rates: list[float | None]) -> float | None:
    return None if None in rates else sum(rate or 0.0 for rate in rates)


def _floors(statement: Statement, codec: Codec, max_error: float) -> dict[tuple[int, ...], float]:
    """Return the least that each cut must carry, if that is known."""
    listed = statement.listed is not None or "table" in codec.scheme.needs
    error = max(max_error, codec.book.design.error_probability)
    feedback = codec.in_rounds or codec.settings["rounds"] > 1
    if not listed and not error and (table := ClassTable.of(statement, codec.stored_classes)):
        return table.floors(codec.senders, feedback)
    if not listed or (statement.tolerance and feedback):
        return {}
    return rate_floors(make_blocks(statement.instance, 1, ()), codec.senders, error, feedback)
