"""Choosing and storing the settings of the link `live`, and making its senders and receiver."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from ewcg import Classes, Design, Function, LinkSetup, LinkTask, Setup
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.live import tuning
from ewcg.solvers.links.live.growth import Bounded, all_of
from ewcg.solvers.links.live.planner import Policy
from ewcg.solvers.links.live.rule import QUARTERS, IntervalRule
from ewcg.solvers.links.live.source import Source
from ewcg.solvers.links.live.station import Station
from ewcg.solvers.links.live.summed import SummedTable
from ewcg.solvers.links.live.wire import Wire


def design_policy(task: LinkTask) -> Design:
    """Return the design of the link `live` with the fewest packets, of those tried.

    Packets are counted on the design rows.
    """

    def go_on() -> bool:
        return task.seconds is None or task.seconds > 0

    by_class, tolerant = task.interchangeable, any(f.tolerance for f in task.functions)
    functions = _bounded(task.functions, task.sizes, not by_class)
    logged = (task.rows >= 0).any(axis=0)  # A live device sends nothing for a hole in the log.
    rows = task.rows[:, logged] if logged.any() else task.rows
    rules, steps = _class_rules(task, task.classes, by_class), tuning.usual_steps(rows)
    rows = tuning.sample(rows)
    fallback = narrow = wide = Policy(rules, steps, task.devices, left_out=task.defaults)
    if tolerant:
        seed = task.settings["seed"]
        narrow, wide = tuning.deadbands(all_of(functions), fallback, rows, seed, go_on)
        fallback = min(fallback, narrow, key=lambda policy: tuning.one_way_total(policy, rows))
    policy = tuning.tune(functions, fallback, wide, rows, task.series, go_on)
    banded = any(_bands(policy.rules))
    model = {
        "restricted": int(not by_class),
        "deadbands": np.array(_bands(narrow.rules)) if tolerant else None,
        "bands": np.array(_bands(policy.rules)) if banded else None,
        "steps": policy.steps,
        "margin": policy.rules[0].margin,
        "gain": policy.gain,
    }
    note = f"A source keeps to {'a deadband' if banded else 'its class'}, "
    if policy.gain:
        share = policy.rules[0].margin / QUARTERS
        note += f"or uses {share:.0%} of the margin that the receiver allows it."
    else:
        note += "since moving its interval did not pay."
    return Design(model, notes=[note], feedback=True)


class LiveProtocol:
    """Makes the senders and the receiver of the link `live` from the stored settings, `model`.

    An invalid `model` raises `ValueError`. `functions` is called only by a receiver, so a sender
    never pays for compiling them.
    """

    def __init__(
        self,
        setup: Setup | LinkSetup,
        devices: Sequence[Sequence[int]],
        functions: Callable[[], Sequence[Function]],
        classes: Mapping[int, Classes],
        model: Mapping[str, Any],
    ) -> None:
        self._functions, self._sizes, self._fingerprint = functions, setup.sizes, setup.fingerprint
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
        self._one_way = {"change of class": rules}
        if model["deadbands"] is not None:
            self._one_way["deadband"] = banded(model["deadbands"])
        if model["bands"] is not None:
            rules = banded(model["bands"])
        left_out = setup.defaults if isinstance(setup, LinkSetup) else {}
        self._policy = tuning.with_margin(Policy(rules, steps, devices, gain, left_out), margin)

    def rules(self, device: int) -> list[IntervalRule]:
        """Return, for each of a device's sources, the rule that gives its silent interval."""
        return [self._policy.rules[k] for k in self._policy.devices[device]]

    def wire(self, device: int) -> Wire:
        """Return what writes and reads a device's packets."""
        sources = self._policy.devices[device]
        return Wire.of(self._fingerprint, sources[0], [self._sizes[k] for k in sources])

    def sender(self, device: int, heartbeat: float | None) -> Source:
        """Return a new sender for a device, in the state that it has after a restart."""
        return Source(self.rules(device), self.wire(device), heartbeat)

    def receiver(self, heartbeat: float | None) -> Station:
        """Return a new receiver, in the state that it has after a restart."""
        wires = {own[0]: self.wire(device) for device, own in enumerate(self._policy.devices)}
        return Station(self._bounded, self._policy, wires, heartbeat)

    def plain_packets(self, device: int, readings: IntArray) -> dict[str, int]:
        """Count, by name, a device's packets under rules in which the receiver sends nothing.

        The rules are "change of class" and, if there is a tolerance, "deadband".
        """
        sources = self._policy.devices[device]
        return {
            name: tuning.one_way_reports([rules[k] for k in sources], readings)
            for name, rules in self._one_way.items()
        }

    @cached_property
    def _bounded(self) -> Sequence[Bounded]:
        return _bounded(self._functions(), self._sizes, self._restricted)


def _bounded(
    functions: Sequence[Function], sizes: Sequence[int], restricted: bool
) -> Sequence[Bounded]:
    """Return the functions, or for one small function with no tolerance, a faster table of it."""
    if functions[1:] or functions[0].tolerance or restricted or not SummedTable.fits(sizes):
        return functions
    return [SummedTable(functions[0], sizes)]


def _class_rules(
    setup: Setup | LinkSetup, classes: Mapping[int, Classes], by_class: bool
) -> list[IntervalRule]:
    """Return for each source a rule that reports whenever the reading changes class.

    Without `by_class`, it also reports a jump between two separate intervals of one class. A source
    that has no `classes` reports every change.
    """
    rule_of = cache(IntervalRule.of_classes)  # A group's members may share their classes.
    return [
        rule_of(classes[k], overflow, by_class) if k in classes else IntervalRule(size, overflow)
        for k, (size, overflow) in enumerate(zip(setup.sizes, setup.overflow, strict=True))
    ]


def _bands(rules: Sequence[IntervalRule]) -> list[int]:
    return [rule.band for rule in rules]
