"""Live mode: f at every moment, from sources that are mostly silent.

The link `live` runs the protocol on the classes of any scheme. The scheme `live` is the same
protocol with the classes of the formula, as a `LiveScheme`.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from importlib import resources
from typing import Any

import numpy as np

from ewcg import (
    Classes,
    CSource,
    Design,
    Function,
    Link,
    LinkReceiver,
    LinkSender,
    LinkSetup,
    LinkTask,
    LiveScheme,
    Plugin,
    SchemeTask,
    Setup,
    Unsuitable,
    hookimpl,
)
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.live import tuning
from ewcg.solvers.links.live.adapters import ReceiverAdapter, SourceAdapter
from ewcg.solvers.links.live.growth import Bounded
from ewcg.solvers.links.live.planner import Policy
from ewcg.solvers.links.live.rule import QUARTERS, IntervalRule
from ewcg.solvers.links.live.source import Source
from ewcg.solvers.links.live.station import Station
from ewcg.solvers.links.live.summed import SummedTable
from ewcg.solvers.links.live.wire import Wire

_RAM, _CODE_BYTES = 128, 2300  # Measured with avr-gcc -Os. RAM counts a packet and the stack.


class LiveLink(Link):
    """Each device is silent while its reading stays in an interval, which the receiver moves."""

    name = "live"
    reads = ("live",)
    has_rows = False

    def check(self, settings: Mapping[str, Any]) -> None:
        if settings["packet_bytes"] or (settings["live"] and settings["rounds"] > 1):
            raise Unsuitable(
                "live mode has no batches: drop --rounds, --packet-bytes, --packet-rows"
            )

    def design(self, task: LinkTask) -> Design:
        if task.functions[1:] or any(sources[1:] for sources in task.devices):
            raise Unsuitable("live mode carries one function, of devices with one source each")
        if isinstance(task.scheme, LiveScheme):
            return Design({}, feedback=True, needs_function=False)
        return _design(task, task.functions[0], task.classes, task.interchangeable)

    def load(self, setup: LinkSetup, model: Mapping[str, Any]) -> None:
        self._sources = [k for (k,) in setup.devices]
        self._ends: LiveScheme | _Protocol
        if isinstance(setup.scheme, LiveScheme):
            self._ends = setup.scheme
        else:
            self._ends = _Protocol(setup, lambda: setup.functions[0], setup.classes, model)

    def sender(self, device: int, heartbeat: float | None) -> LinkSender:
        return SourceAdapter(self._ends.sender(self._sources[device], heartbeat))

    def receiver(self, heartbeat: float | None) -> LinkReceiver:
        return ReceiverAdapter(self._ends.receiver(heartbeat), self._sources)

    def export(self, device: int) -> CSource:
        return self._ends.export(self._sources[device])


class Live(LiveScheme):
    """The classes of the formula, for the link `live`. `--live` alone chooses it."""

    name = "live"

    def design(self, task: SchemeTask) -> Design:
        try:
            classes = task.classes()
        except Unsuitable:
            classes = {}  # Each reading is then its own class, and the receiver can still widen it.
        return _design(task, task.function, classes, not task.restricted)

    def load(self, setup: Setup, model: Mapping[str, Any]) -> None:
        self._protocol = _Protocol(setup, lambda: setup.function, setup.stored_classes, model)

    def sender(self, source: int, heartbeat: float | None) -> Source:
        return self._protocol.sender(source, heartbeat)

    def receiver(self, heartbeat: float | None) -> Station:
        return self._protocol.receiver(heartbeat)

    def plain_packets(self, source: int, readings: IntArray) -> dict[str, int]:
        return self._protocol.plain_packets(source, readings)

    def export(self, source: int) -> CSource:
        return self._protocol.export(source)


def _design(
    task: SchemeTask | LinkTask, function: Function, classes: Mapping[int, Classes], fold: bool
) -> Design:
    """Return the policy that sends the fewest packets on the design rows.

    With `fold`, a source reports the first run of its class in place of any other run.
    """
    f, rows = _bounded(function, task.sizes, not fold), tuning.sample(task.rows)
    tolerant = bool(function.tolerance)
    rules = _class_rules(task, classes, fold)
    fallback = safe = bold = Policy(rules, tuning.usual_steps(task.rows), side=task.side)
    if tolerant:
        safe, bold = tuning.deadbands(f, fallback, rows, task.settings["seed"])
        fallback = min(fallback, safe, key=lambda policy: tuning.plain_total(policy, rows))
    policy = tuning.tune(
        f, fallback, bold, rows, task.series, lambda: task.seconds is None or task.seconds > 0
    )
    by_class = not any(_bands(policy.rules))
    model = {
        "restricted": int(not fold),
        "deadbands": np.array(_bands(safe.rules)) if tolerant else None,
        "bands": None if by_class else np.array(_bands(policy.rules)),
        "steps": policy.steps,
        "margin": policy.rules[0].margin,
        "gain": policy.gain,
    }
    note = f"A source keeps to {'its class' if by_class else 'a deadband'}, "
    if policy.gain:
        share = policy.rules[0].margin / QUARTERS
        note += f"or uses {share:.0%} of the margin that the receiver allows it."
    else:
        note += "since moving its interval did not pay."
    return Design(model, classes, notes=[note], feedback=True)


class _Protocol:
    """A stored policy, from which the two ends and the C are made."""

    def __init__(
        self,
        setup: Setup | LinkSetup,
        function: Callable[[], Function],
        classes: Mapping[int, Classes],
        model: Mapping[str, Any],
    ) -> None:
        self._function, self._sizes = function, setup.sizes
        steps, gain, margin = model["steps"], model["gain"], model["margin"]
        if np.shape(steps) != np.shape(setup.sizes) or steps.min() < 1:
            raise ValueError("bad steps")
        if not (type(gain) is type(margin) is int and 0 <= gain < 256 and 0 <= margin <= QUARTERS):
            raise ValueError("bad gain or margin")

        def banded(bands: IntArray) -> list[IntervalRule]:
            if np.shape(bands) != steps.shape or not ((bands >= 0) & (bands < setup.sizes)).all():
                raise ValueError("bad deadbands")
            return list(map(IntervalRule, setup.sizes, setup.overflow, bands.tolist()))

        self._restricted = bool(model["restricted"])
        rules = _class_rules(setup, classes, not self._restricted)
        self._plain = {"change of class": rules}
        if model["deadbands"] is not None:
            self._plain["deadband"] = banded(model["deadbands"])
        if model["bands"] is not None:
            rules = banded(model["bands"])
        self._policy = tuning.with_margin(Policy(rules, steps, gain, setup.side), margin)
        self._wires = [Wire.of(setup.fingerprint, k, size) for k, size in enumerate(setup.sizes)]

    @cached_property
    def _f(self) -> Bounded:
        return _bounded(self._function(), self._sizes, self._restricted)

    def sender(self, source: int, heartbeat: float | None) -> Source:
        return Source(self._policy.rules[source], self._wires[source], heartbeat)

    def receiver(self, heartbeat: float | None) -> Station:
        return Station(self._f, self._policy, self._wires, heartbeat)

    def plain_packets(self, source: int, readings: IntArray) -> dict[str, int]:
        return {n: tuning.plain_reports(each[source], readings) for n, each in self._plain.items()}

    def export(self, source: int) -> CSource:
        rule, wire = self._policy.rules[source], self._wires[source]
        folder = resources.files("ewcg.solvers.links.live")
        header, body, example = (
            folder.joinpath(f"{name}.tmpl").read_text("ascii")
            for name in ("sender.h", "sender.c", "example.c")
        )
        tables = {"START": rule.starts, "TWIN": rule.twins}
        constants = {"TOP": rule.size - 1, "BAND": rule.band, "MARGIN": rule.margin}
        constants |= {"RUNS": len(rule.starts), "TWINS": len(rule.twins)}
        constants |= {"KEY": wire.key, "WIDTH": wire.width}
        header = f"#define @_PACKET_BYTES {4 + 3 * wire.width}\n\n{header}"
        kept = {name: np.array(table) for name, table in tables.items() if table}
        return CSource(header, body, example, constants, kept, _RAM, _CODE_BYTES)


def _bounded(f: Function, sizes: Sequence[int], restricted: bool) -> Bounded:
    """Return f, or a table that bounds it faster if the problem is small and exact."""
    listed = SummedTable.fits(sizes) and not (f.tolerance or restricted)
    return SummedTable(f, sizes) if listed else f


def _class_rules(
    setup: Setup | LinkSetup, classes: Mapping[int, Classes], fold: bool
) -> list[IntervalRule]:
    """Return each source's rule that reports a change of class."""
    rule_of = cache(IntervalRule.of_classes)  # A group's members may share their classes.
    return [
        rule_of(classes[k], overflow, fold) if k in classes else IntervalRule(size, overflow)
        for k, (size, overflow) in enumerate(zip(setup.sizes, setup.overflow, strict=True))
    ]


def _bands(rules: Sequence[IntervalRule]) -> list[int]:
    return [rule.band for rule in rules]


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Live, LiveLink]
