"""Choosing a policy for the link `live`, by counting its packets on the design rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ewcg.solvers.arrays import FloatArray, IntArray
from ewcg.solvers.links.live.adapters import SourceAdapter
from ewcg.solvers.links.live.growth import Bounded
from ewcg.solvers.links.live.planner import STEP_UNIT, Policy
from ewcg.solvers.links.live.rule import IntervalRule
from ewcg.solvers.links.live.source import Source
from ewcg.solvers.links.live.station import Station, StationLink
from ewcg.solvers.links.live.wire import Wire
from ewcg.solvers.links.simulator import Simulator

GoOn = Callable[[], bool]
"""Says whether there is time left."""

_CELLS = 1 << 20  # The most readings that a trial looks at.
_BLOCKS = (0, 4, 2, 6, 1, 5, 3, 7)  # In this order, a short trial still sees all of the log.
_PACKETS, _PACKETS_EACH = 2500, 10  # The packets per trial, in all and for each source.
_WORTH = 0.9  # Orders must save a tenth of the packets, since new rows will differ.
_LEAD = 0.98  # A policy must save 2 % to replace the best so far. Less may be chance.
_DRAWS = 2048


def usual_steps(rows: IntArray) -> IntArray:
    """Return each source's mean change from row to row, in sixteenths of an index, never 0."""
    steps = [np.abs(np.diff(row[row >= 0])) for row in rows]
    return np.array([STEP_UNIT * int(s.sum()) // max(len(s), 1) + 2 for s in steps])


def sample(rows: IntArray) -> IntArray:
    """Return a bounded number of the rows, in stretches from all parts of the log."""
    blocks = np.array_split(rows, len(_BLOCKS), axis=1)
    length = max(_CELLS // len(rows) // len(_BLOCKS), 1)
    return np.concatenate([blocks[i][:, :length] for i in _BLOCKS], axis=1).astype(np.int64)


def one_way_reports(rules: Sequence[IntervalRule], readings: IntArray) -> int:
    """Count the reports that a device sends if the receiver never sends to it.

    `readings` has the shape (the device's sources, rows), with -1 for no reading.
    """
    changes = readings[:, np.diff(readings, prepend=-2).any(axis=0)]
    columns = [
        [at if at < 0 else rule.representative(at) for at in own] if rule.first_runs else own
        for rule, own in zip(rules, changes.tolist(), strict=True)
    ]
    count, kept = 0, [(1, 0)] * len(rules)
    for row in zip(*columns, strict=True):
        for at, (low, high) in zip(row, kept, strict=False):
            if not low <= at <= high:
                count += 1
                pairs = zip(rules, row, strict=False)
                kept = [(-1, -1) if own < 0 else rule.default(own) for rule, own in pairs]
                break
    return count


def one_way_total(policy: Policy, rows: IntArray) -> int:
    """Count the reports of all devices on `rows`, if the receiver never sends to them."""
    each = map(list, policy.devices)
    return sum(one_way_reports([policy.rules[k] for k in own], rows[own]) for own in each)


def replay(
    functions: Sequence[Bounded], policy: Policy, rows: IntArray, limit: float, go_on: GoOn
) -> tuple[int, int]:
    """Simulate the link on `rows`, and return how many packets were sent and rows were done.

    Packets of both directions count. It stops early once there are more than `limit` packets, or
    when `go_on()` is false.
    """
    devices, senders, wires = policy.devices, [], {}
    for sources in devices:
        rules = [policy.rules[k] for k in sources]
        wires[sources[0]] = wire = Wire(tuple(rule.size for rule in rules), 0)
        senders.append(SourceAdapter(Source(rules, wire)))
    receiver = StationLink(Station(functions, policy, wires), list(wires))
    simulator, before = Simulator(senders, receiver), [-2] * len(rows)
    device_of = {k: device for device, sources in enumerate(devices) for k in sources}
    for done, row in enumerate(rows.T.tolist()):
        if len(simulator.log) > limit or not go_on():
            return len(simulator.log), done
        moved = [k for k, reading in enumerate(row) if reading != before[k]]
        talking = {device_of[k] for k in moved if k in device_of}
        for k in moved:
            if k not in device_of:
                receiver.push(done, k, row[k])
        for device in talking:
            senders[device].push(done, [row[k] for k in devices[device]])
        before = row
        simulator.deliver(done, talking)
    return len(simulator.log), rows.shape[1]


def deadbands(
    f: Bounded, policy: Policy, rows: IntArray, seed: int, go_on: GoOn
) -> tuple[Policy, Policy]:
    """Return two policies with wide deadbands: one that determines f everywhere, and one on `rows`.

    A deadband is how far a reading may move before it is reported. The rules of `policy` are the
    sources' classes, whose widths suggest how to divide the tolerance among the sources.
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
        shape[policy.side] = 0

    def widest(shape: FloatArray, points: IntArray) -> list[IntervalRule]:
        """Return the widest deadbands in these proportions that settle f around the points."""
        points = points[:, f.enclose(points, points).settled]
        low, high = 0, int((last - first).max()) * bool(points.size)
        while low < high and go_on():
            middle = (low + high + 1) // 2
            bands = (middle * shape / shape.max()).astype(np.int64)[:, None]
            box = np.maximum(points - bands, first), np.minimum(points + bands, last)
            low, high = (middle, high) if f.enclose(*box).settled.all() else (low, middle - 1)
        bands = np.minimum((low * shape / shape.max()).astype(np.int64), last[:, 0])
        return [
            IntervalRule(r.size, r.overflow, b) for r, b in zip(rules, bands.tolist(), strict=True)
        ]

    def best(points: IntArray) -> Policy:
        tried = (shape for number, shape in enumerate(shapes) if not number or go_on())
        found = (replace(policy, rules=widest(shape, points)) for shape in tried)
        return min(found, key=lambda banded: one_way_total(banded, rows))

    everywhere = best(np.hstack([seen, drawn]))
    return everywhere, best(seen) if go_on() else everywhere


def tune(
    functions: Sequence[Bounded],
    fallback: Policy,
    wide: Policy,
    rows: IntArray,
    series: bool,
    go_on: GoOn,
) -> Policy:
    """Return the settings that send the fewest packets on `rows`, of those tried while `go_on()`.

    `fallback` needs no requests from the receiver, and is returned unless another is clearly
    better. `wide` has wider deadbands, for which it may need a few requests. `series` says that the
    rows are a real log, which takes a longer trial than independent draws.
    """
    if not go_on():
        return fallback
    wide_is_better = one_way_total(wide, rows) < _WORTH * one_way_total(fallback, rows)
    best = replace(wide if wide_is_better else fallback, gain=2)
    length = (_PACKETS if series else _PACKETS // 4) + _PACKETS_EACH * len(rows)
    fewest, done = replay(functions, best, rows, length, go_on)
    rows = rows[:, :done]

    def wins(rival: Policy, lead: float = _LEAD) -> bool:
        nonlocal best, fewest
        packets, replayed = replay(functions, rival, rows, lead * fewest, go_on)
        if won := replayed == done and packets < lead * fewest:
            best, fewest = rival, packets
        return won

    if not (wide_is_better and wins(wide, 1 / _LEAD)):
        if wide_is_better:
            wins(replace(fallback, gain=2))
        wins(replace(best, gain=3))
        margin = 4 if wins(with_margin(best, 3)) else 1
        wins(with_margin(best, margin))
    one_way = one_way_total(fallback, rows)
    return best if fewest < min(_WORTH * one_way, one_way - 2 * math.sqrt(one_way)) else fallback


def with_margin(policy: Policy, margin: int) -> Policy:
    """Return the policy with this margin for every source."""
    return replace(policy, rules=[replace(rule, margin=margin) for rule in policy.rules])


def _usual_width(rule: IntervalRule, readings: IntArray) -> float:
    """Return the median width of the rule's intervals in which the readings lie."""
    if not rule.starts or readings.max() < 0:
        return 1.0
    runs = np.searchsorted(rule.starts, readings[readings >= 0], "right") - 1
    return float(np.median(np.diff(rule.starts, append=rule.size)[runs]))
