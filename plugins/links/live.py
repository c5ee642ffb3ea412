"""The scheme for f at every moment, from sources that are mostly silent."""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from importlib import resources
from typing import Any

import numpy as np

from ewcg import (
    Classes,
    CSource,
    Design,
    LiveScheme,
    Plugin,
    SchemeTask,
    Setup,
    Unsuitable,
    hookimpl,
)
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.live import tuning
from ewcg.solvers.links.live.growth import Bounded
from ewcg.solvers.links.live.planner import Policy
from ewcg.solvers.links.live.rule import QUARTERS, IntervalRule
from ewcg.solvers.links.live.source import Source
from ewcg.solvers.links.live.station import Station
from ewcg.solvers.links.live.summed import SummedTable
from ewcg.solvers.links.live.wire import Wire

_RAM, _CODE_BYTES = 128, 2300  # Measured with avr-gcc -Os. RAM counts a packet and the stack.


class Live(LiveScheme):
    """Each source is silent inside an interval, which the receiver moves."""

    name = "live"

    def design(self, task: SchemeTask) -> Design:
        f, rows = _bounded(task, task.restricted), tuning.sample(task.rows)
        tolerant = bool(task.function.tolerance)
        try:
            classes = task.classes()
        except Unsuitable:
            classes = {}  # Each reading is then its own class, and rooms still widen it.
        rules = _class_rules(task, classes, task.restricted)
        fallback = safe = bold = Policy(rules, tuning.usual_steps(task.rows), side=task.side)
        if tolerant:
            safe, bold = tuning.deadbands(f, fallback, rows, task.settings["seed"])
            fallback = min(fallback, safe, key=lambda policy: tuning.plain_total(policy, rows))
        policy = tuning.tune(
            f, fallback, bold, rows, task.series, lambda: task.seconds is None or task.seconds > 0
        )
        by_class = not any(_bands(policy.rules))
        model = {
            "restricted": int(task.restricted),
            "deadbands": np.array(_bands(safe.rules)) if tolerant else None,
            "bands": None if by_class else np.array(_bands(policy.rules)),
            "steps": policy.steps,
            "margin": policy.rules[0].margin,
            "gain": policy.gain,
        }
        note = f"A source keeps to {'its class' if by_class else 'a deadband'}, "
        if policy.gain:
            share = policy.rules[0].margin / QUARTERS
            note += f"or in a room goes {share:.0%} of the way to each wall."
        else:
            note += "since moving its interval did not pay."
        return Design(model, classes, notes=[note], feedback=True)

    def load(self, setup: Setup, model: Mapping[str, Any]) -> None:
        self._setup, steps, gain, margin = setup, model["steps"], model["gain"], model["margin"]
        if np.shape(steps) != np.shape(setup.sizes) or steps.min() < 1:
            raise ValueError("bad steps")
        if not (type(gain) is type(margin) is int and 0 <= gain < 256 and 0 <= margin <= QUARTERS):
            raise ValueError("bad gain or margin")

        def banded(bands: IntArray) -> list[IntervalRule]:
            if np.shape(bands) != steps.shape or not ((bands >= 0) & (bands < setup.sizes)).all():
                raise ValueError("bad deadbands")
            return list(map(IntervalRule, setup.sizes, setup.overflow, bands.tolist()))

        self._restricted = bool(model["restricted"])
        rules = _class_rules(setup, setup.stored_classes, self._restricted)
        self._plain = {"change of class": rules}
        if model["deadbands"] is not None:
            self._plain["deadband"] = banded(model["deadbands"])
        if model["bands"] is not None:
            rules = banded(model["bands"])
        self._policy = tuning.with_margin(Policy(rules, steps, gain, setup.side), margin)
        self._wires = [Wire.of(setup.fingerprint, k, size) for k, size in enumerate(setup.sizes)]

    @cached_property
    def _f(self) -> Bounded:
        return _bounded(self._setup, self._restricted)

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


def _bounded(setup: Setup, restricted: bool) -> Bounded:
    f = setup.function
    listed = SummedTable.fits(setup.sizes) and not (f.tolerance or restricted)
    return SummedTable(f, setup.sizes) if listed else f


def _class_rules(
    setup: Setup, classes: Mapping[int, Classes], restricted: bool
) -> list[IntervalRule]:
    fold = not restricted  # With holes in the support, a class's runs may be no twins.
    rule_of = cache(IntervalRule.of_classes)  # A group's members may share their classes.
    return [
        rule_of(classes[k], overflow, fold) if k in classes else IntervalRule(size, overflow)
        for k, (size, overflow) in enumerate(zip(setup.sizes, setup.overflow, strict=True))
    ]


def _bands(rules: Sequence[IntervalRule]) -> list[int]:
    return [rule.band for rule in rules]


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Live]
