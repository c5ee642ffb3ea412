"""`run`, which designs a codebook, encodes each source separately, decodes, and compares with f."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ewcg.analysis.air import on_the_air
from ewcg.analysis.audit import audited
from ewcg.analysis.baselines import Baseline, best_general
from ewcg.analysis.class_table import ClassTable
from ewcg.analysis.holdout import split_rows
from ewcg.analysis.region import cut_bounds, least_sum
from ewcg.analysis.result import OutputResult, Result, Round, RunView, SourceResult
from ewcg.analysis.rule_verdict import judge_outputs
from ewcg.analysis.unrounded import judge_unrounded
from ewcg.analysis.verdict import Loss, together
from ewcg.atomic import StrPath
from ewcg.errors import InputError
from ewcg.formats.message import least_framing
from ewcg.hooks.plugin import parse_option
from ewcg.hooks.registry import Registry
from ewcg.hooks.schemes import Design
from ewcg.hooks.settings import DELAY, LOSS
from ewcg.model.rule import Outputs
from ewcg.pipeline.blocks import make_blocks
from ewcg.pipeline.design import design_codec
from ewcg.pipeline.prepare import apply_settings
from ewcg.problem.problem import Problem, as_problem
from ewcg.problem.statement import Statement
from ewcg.reports.intervals import interval_panels
from ewcg.reports.rule_views import tolerance_text
from ewcg.reports.run_views import caption
from ewcg.reports.timeline import Timeline
from ewcg.runtime.codec import Codec
from ewcg.runtime.loaded import LoadedScheme
from ewcg.runtime.trial import Trial, sent_readings, transmit
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.simulator import Sent, random_channel


@dataclass(frozen=True, eq=False)
class Measurement:
    """A run's result, with the problem, design, readings and lower bounds that it came from."""

    result: Result
    statement: Statement
    design: Design
    least_rates: dict[tuple[int, ...], float]
    readings: IntArray


def run(
    problem: Problem | StrPath,
    *,
    samples: int | None = None,
    holdout: float | None = None,
    loss: float | None = None,
    delay: int | None = None,
    registry: Registry | None = None,
    **settings: Any,
) -> Result:
    """Design a codebook and measure it.

    With a PMF, `samples` are drawn (100,000 by default). With sample rows, it is designed on the
    first and measured on the last `holdout` of them (0.5 by default; 0 uses all rows for both).
    With `loss` or `delay`, a link is run once more: each packet is lost with that probability, or
    else is late by up to that many rows.
    """
    loaded = as_problem(problem, settings.get("parameters"))
    return measure(loaded, samples, holdout, registry, settings, loss, delay).result


def measure(
    problem: Problem,
    samples: int | None,
    holdout: float | None,
    registry: Registry | None,
    settings: dict[str, Any],
    loss: float | None = None,
    delay: int | None = None,
    send: Callable[..., Trial] = transmit,
) -> Measurement:
    """Design a codebook, send the readings through it, and compare the decoded values with f.

    Return the result together with the design and the readings, which a report draws.

    `send` is the function that encodes and decodes the readings.
    """
    started = time.perf_counter()
    whole, stages = apply_settings(problem, registry, settings)
    impaired = loss is not None or delay is not None
    if impaired and not stages.pipeline.link:
        raise InputError(
            f"--{'delay' if loss is None else 'loss'} is for packets: give --deadline, "
            "--packet-bytes, --live or --link too"
        )
    chance, late = parse_option(LOSS, loss or 0.0, "loss"), parse_option(DELAY, delay or 0, "delay")
    statement, readings, slots, off_support = split_rows(
        whole, samples, holdout, stages.pipeline.seed
    )
    codec, design = design_codec(statement, stages)
    designed, count = time.perf_counter() - started, readings.shape[1]
    trial = send(codec, readings, slots, whole.stamp)
    verdicts, after_loss = judge_outputs(statement, readings, slots, trial.outputs), None
    verdict = together(verdicts.values())
    if impaired:
        channel = random_channel(chance, late, seed=stages.pipeline.seed)
        left = transmit(codec, readings, slots, channel=channel, delay=late)
        after_loss = _after_loss(statement, readings, slots, left, chance, late)
    rows, columns = sent_readings(codec, readings, slots, fill=False)
    sizes = Counter[int]()
    for sent in trial.log:
        sizes[sent.device] += len(sent.packet)
    sources = {
        device.name: _source(codec, number, readings, columns, sizes[number])
        for number, device in enumerate(codec.rule.devices)
    }
    by_round = _rounds(trial.log, count, as_one=codec.link is not None)
    packets_up = sum(sent.up for sent in trial.log)
    uplink, downlink = sum(r.uplink_rate for r in by_round), sum(r.downlink_rate for r in by_round)
    frames = sum(frames for frames, _ in trial.tally.values())
    least_rates = _cut_bounds(statement, codec, stages.pipeline.max_error)
    rivals = [source.class_baseline for source in sources.values()]
    times = codec.timing.times(slots) if codec.timing and slots is not None else None
    tolerances = {name: own.tolerance for name, own in whole.outputs.items()} or {
        "f": whole.tolerance
    }
    timeline, *others = (
        Timeline.of(own.truth, trial.outputs[name], own.faults, tolerances[name], times, name)
        for name, own in verdicts.items()
    )
    if any(trial.kept):
        timeline = replace(
            timeline, panels=interval_panels(timeline, codec.rule, trial, rows, columns)
        )
    result = Result(
        problem=problem.name,
        parameters=dict(whole.parameters),
        scheme=codec.scheme_name,
        pipeline=stages.pipeline.to_dict() | {"link": codec.settings["link"]},
        side=whole.sources.side,
        groups=dict(whole.sources.groups),
        tolerance=tolerance_text(tolerances),
        samples=count,
        design_rows=None if statement.readings is None else statement.readings.shape[1],
        off_support=off_support,
        sources=sources,
        nominal_rate=_total([source.nominal_rate for source in sources.values()]),
        entropy_rate=_total([source.entropy_rate for source in sources.values()]),
        measured_rate=uplink + downlink,
        uplink_rate=uplink,
        downlink_rate=downlink,
        packets_up=packets_up / count,
        packets_down=(len(trial.log) - packets_up) / count,
        baseline_rate=sum(source.baseline.rate for source in sources.values()),
        class_baseline_rate=_total([rival.rate if rival else None for rival in rivals]),
        lower_bound=least_sum(least_rates) if least_rates else None,
        improved=design.colorings is not None and design.colorings.improved,
        lossy=codec.error_probability > 0,
        error_probability=codec.error_probability,
        validated_error=design.validated_error,
        measured_error=(verdict.wrong + off_support) / (count + off_support),
        max_deviation=verdict.max_deviation,
        unsettled=verdict.unsettled,
        rounds=len(by_round),
        by_round=by_round,
        frames=frames,
        first_try_failure_rate=sum(failed for _, failed in trial.tally.values()) / max(frames, 1),
        seconds={"design": designed, **trial.seconds},
        notes=codec.notes,
        loss=after_loss,
        outputs={
            name: OutputResult(
                str(tolerances[name]) if tolerances[name] else None,
                own.wrong,
                own.unsettled,
                own.max_deviation,
            )
            for name, own in verdicts.items()
        },
        unrounded=judge_unrounded(problem, statement, whole, count + off_support, trial.outputs),
        plain_packets=_plain_packets(codec, columns),
        **on_the_air(statement, codec, trial.log, columns, count),
        _view=RunView(
            caption(codec), timeline, [(p.sources, p.stored_classes) for p in codec.parts], others
        ),
    )
    return Measurement(audited(result, statement, codec), statement, design, least_rates, readings)


def _after_loss(
    statement: Statement,
    readings: IntArray,
    slots: IntArray | None,
    trial: Trial,
    chance: float,
    delay: int,
) -> Loss:
    """Summarize a `trial` in which packets were lost with this `chance` and late by up to `delay`.

    The result holds the share of rows that were decoded, and the share that were decoded wrongly.
    """

    def wrong(outputs: Outputs) -> float:
        verdicts = judge_outputs(statement, readings, slots, outputs)
        return float(
            np.mean(np.any([v.faults & outputs[k].settled for k, v in verdicts.items()], axis=0))
        )

    known = float(np.mean(np.all([own.settled for own in trial.outputs.values()], axis=0)))
    early = None if trial.provisional is None else wrong(trial.provisional)
    return Loss(chance, known, wrong(trial.outputs), delay, early)


def _rounds(log: Sequence[Sent], count: int, as_one: bool) -> list[Round]:
    """Return the rates of each round of requests and answers, or of all of them `as_one`."""
    rounds = defaultdict[int, list[Sent]](list, {0: []})
    for sent in log:
        rounds[0 if as_one else sent.round].append(sent)
    return [
        Round(
            len({sent.device for sent in own if sent.up}),
            *(8 * sum(len(s.packet) for s in own if s.up is up) / count for up in (True, False)),
        )
        for own in rounds.values()
    ]


def _plain_packets(codec: Codec, readings: IntArray) -> dict[str, float] | None:
    """Return the packets per row that each of the link's baseline methods would send, by its
    name.
    """
    totals = Counter[str]()
    for number, device in enumerate(codec.rule.devices if codec.link else ()):
        totals.update(codec.linked().plain_packets(number, readings[list(device.sends)]))
    return {name: total / readings.shape[1] for name, total in totals.items()} or None


def _source(
    codec: Codec, device: int, readings: IntArray, sent: IntArray, size: int
) -> SourceResult:
    """Return one device's measured rate and baselines, given the `size` in bytes of both
    directions.
    """
    own, alphabets = codec.rule.devices[device], codec.rule.sources.alphabets
    on_classes = [
        _on_classes(codec.parts[part], axis, sent[codec.rule.parts[part][axis]])
        for part, axis in codec.streams[device]
    ]
    known = [each for each in on_classes if each]
    return SourceResult(
        **codec.figures(device),
        measured_rate=8 * size / readings.shape[1],
        bytes=size,
        baseline=_summed([best_general(readings[k], alphabets[k].size) for k in own.reads]),
        class_baseline=_summed(known) if len(known) == len(on_classes) else None,
    )


def _summed(baselines: Sequence[Baseline]) -> Baseline:
    """Return a baseline with the sum of these rates, named after the method with the highest
    rate.
    """
    return replace(max(baselines, key=lambda b: b.rate), rate=sum(b.rate for b in baselines))


def _on_classes(part: LoadedScheme, axis: int, readings: IntArray) -> Baseline | None:
    """Return the best general compressor for a source's classes, or None if it has no classes.

    Its rate includes the framing of a message, so that it compares fairly with the run's.
    """
    if (classes := part.stored_classes.get(axis)) is None:
        return None
    readings = np.where(readings < 0, part.sources.sizes[axis], readings)
    inside = readings < classes.size
    labels = np.where(inside, classes.of(readings * inside), classes.count)
    best = best_general(labels, classes.count + (not inside.all()))
    return replace(best, rate=best.rate + 8 * least_framing(axis, len(labels)) / len(labels))


def _total(rates: list[float | None]) -> float | None:
    return None if None in rates else sum(rate or 0.0 for rate in rates)


def _cut_bounds(
    statement: Statement, codec: Codec, max_error: float
) -> dict[tuple[int, ...], float]:
    """Return lower bounds on the total rate of sets of sources, keyed by their axes.

    The result is empty if no bound is known for this kind of problem.
    """
    if statement.outputs:
        return {}
    part, error = codec.parts[0], max(max_error, codec.error_probability)
    listed = statement.listed is not None or "table" in part.scheme.needs
    feedback = part.in_rounds or codec.link_design.feedback or codec.settings["rounds"] > 1
    if not listed and not error and (table := ClassTable.of(statement, part.stored_classes)):
        return table.least_rates(part.senders, feedback)
    if not listed or (statement.tolerance and feedback):
        return {}
    return cut_bounds(make_blocks(statement.instance, 1, ()), part.senders, error, feedback)
