"""Choosing a policy, by counting its packets on the design rows."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.links.live.adapters import ReceiverAdapter, SourceAdapter
from ewcg.solvers.links.live.growth import Bounded
from ewcg.solvers.links.live.planner import STEP_UNIT, Policy
from ewcg.solvers.links.live.rule import IntervalRule
from ewcg.solvers.links.live.source import Source
from ewcg.solvers.links.live.station import Station
from ewcg.solvers.links.live.wire import Wire
from ewcg.solvers.links.simulator import Simulator

_CELLS = 1 << 20  # Readings that a trial may look at.
_BLOCKS = (0, 4, 2, 6, 1, 5, 3, 7)  # A trial that ends early has still seen all seasons.
_PACKETS, _PACKETS_EACH = 2500, 10  # A trial's length, in all and for each source.
_WORTH = 0.9  # Orders must save a tenth, and more than chance would, as new rows differ.
_LEAD = 0.98  # A nearer tie is chance, and the more moderate policy stays.
_DRAWS = 2048


def usual_steps(rows: IntArray) -> IntArray:
    """Return each source's mean step, which is never 0."""
    steps = [np.abs(np.diff(row[row >= 0])) for row in rows]
    return np.array([STEP_UNIT * int(s.sum()) // max(len(s), 1) + 2 for s in steps])


def sample(rows: IntArray) -> IntArray:
    """Return a bounded number of the rows, in stretches from all over."""
    blocks = np.array_split(rows, len(_BLOCKS), axis=1)
    length = max(_CELLS // len(rows) // len(_BLOCKS), 1)
    return np.concatenate([blocks[i][:, :length] for i in _BLOCKS], axis=1).astype(np.int64)


def plain_reports(rule: IntervalRule, readings: IntArray) -> int:
    """Count the reports of a source that gets no orders. -1 is no reading."""
    count, low, high = 0, 1, 0
    for reading in readings[np.diff(readings, prepend=-2) != 0].tolist():
        reading = reading if reading < 0 else rule.fold(reading)
        if not low <= reading <= high:
            count += 1
            low, high = (-1, -1) if reading < 0 else rule.plain(reading)
    return count


def replay(f: Bounded, policy: Policy, rows: IntArray, limit: float = math.inf) -> tuple[int, int]:
    """Return the packets of both directions and the rows done, stopping past `limit` packets."""
    wires = [Wire(rule.size, 0) for rule in policy.rules]
    axes = [k for k in range(len(wires)) if k not in policy.side]
    senders = {k: SourceAdapter(Source(policy.rules[k], wires[k])) for k in axes}
    receiver = ReceiverAdapter(Station(f, policy, wires), axes)
    simulator, before = Simulator(list(senders.values()), receiver), [-2] * len(wires)
    device_of = {k: device for device, k in enumerate(axes)}
    for done, row in enumerate(rows.T.tolist()):
        if len(simulator.log) > limit:
            return len(simulator.log), done
        moved = [k for k, reading in enumerate(row) if reading != before[k]]
        for k in moved:
            senders[k].push(done, [row[k]]) if k in senders else receiver.push(done, k, row[k])
        before = row
        simulator.deliver(done, [device_of[k] for k in moved if k in senders])
    return len(simulator.log), rows.shape[1]


def deadbands(f: Bounded, policy: Policy, rows: IntArray, seed: int) -> tuple[Policy, Policy]:
    """Return the best deadbands found that settle f all over its range, and just on the rows.

    The policy's rules are the classes, whose widths suggest how to share the tolerance.
    """
    rules, rng = policy.rules, np.random.default_rng(seed)
    first = np.array([[int(rule.overflow)] for rule in rules])
    last = np.array([[rule.size - 1] for rule in rules]) - first
    seen = rows[:, ((rows >= first) & (rows <= last)).all(axis=0)]
    seen = seen[:, rng.permutation(seen.shape[1])[:_DRAWS]]
    # Readings far apart and close together, with many at the ends, where f is often steepest.
    level, spread = rng.random(_DRAWS), rng.choice([0.01, 0.1, 1, 10], _DRAWS)
    place = np.clip(level + spread * rng.uniform(-1, 1, (len(rules), _DRAWS)), 0, 1)
    drawn = first + (place * (last - first)).astype(np.int64)
    widths = np.array([_usual_width(rule, row) for rule, row in zip(rules, rows, strict=True)])
    shapes = [np.ones(len(rules)), widths, np.sqrt(widths * policy.steps)]
    for shape in shapes:
        shape[list(policy.side)] = 0

    def widest(shape: FloatArray, points: IntArray) -> list[IntervalRule]:
        points = points[:, f.enclose(points, points).settled]
        low, high = 0, int((last - first).max()) * bool(points.size)
        while low < high:
            middle = (low + high + 1) // 2
            bands = (middle * shape / shape.max()).astype(np.int64)[:, None]
            box = np.maximum(points - bands, first), np.minimum(points + bands, last)
            low, high = (middle, high) if f.enclose(*box).settled.all() else (low, middle - 1)
        bands = np.minimum((low * shape / shape.max()).astype(np.int64), last[:, 0])
        return [
            IntervalRule(r.size, r.overflow, b) for r, b in zip(rules, bands.tolist(), strict=True)
        ]

    def best(points: IntArray) -> Policy:
        found = (replace(policy, rules=widest(shape, points)) for shape in shapes)
        return min(found, key=lambda banded: plain_total(banded, rows))

    return best(np.hstack([seen, drawn])), best(seen)


def tune(
    f: Bounded,
    fallback: Policy,
    bold: Policy,
    rows: IntArray,
    series: bool,
    go_on: Callable[[], bool],
) -> Policy:
    """Return the policy with the fewest packets, of those that are tried while `go_on`.

    `fallback` needs no orders. `bold` has wider deadbands, for which it may need a few.
    """
    if not go_on():
        return fallback
    is_bold = plain_total(bold, rows) < _WORTH * plain_total(fallback, rows)
    best = replace(bold if is_bold else fallback, gain=2)
    length = _PACKETS if series else _PACKETS // 4  # Independent rows have no seasons to see.
    fewest, done = replay(f, best, rows, length + _PACKETS_EACH * len(rows))
    rows = rows[:, :done]

    def wins(rival: Policy, lead: float = _LEAD) -> bool:
        nonlocal best, fewest
        packets = replay(f, rival, rows, lead * fewest)[0] if go_on() else math.inf
        if won := packets < lead * fewest:
            best, fewest = rival, int(packets)
        return won

    if not (is_bold and wins(bold, 1 / _LEAD)):
        if is_bold:
            wins(replace(fallback, gain=2))
        wins(replace(best, gain=3))
        margin = 4 if wins(with_margin(best, 3)) else 1
        wins(with_margin(best, margin))
    plain = plain_total(fallback, rows)
    return best if fewest < min(_WORTH * plain, plain - 2 * math.sqrt(plain)) else fallback


def with_margin(policy: Policy, margin: int) -> Policy:
    return replace(policy, rules=[replace(rule, margin=margin) for rule in policy.rules])


def plain_total(policy: Policy, rows: IntArray) -> int:
    """Count all sources' reports, if there are no orders."""
    rules = enumerate(policy.rules)
    return sum(plain_reports(rule, rows[k]) for k, rule in rules if k not in policy.side)


def _usual_width(rule: IntervalRule, readings: IntArray) -> float:
    if not rule.starts or readings.max() < 0:
        return 1.0
    runs = np.searchsorted(rule.starts, readings[readings >= 0], "right") - 1
    return float(np.median(np.diff(rule.starts, append=rule.size)[runs]))
