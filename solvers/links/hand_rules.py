"""The rules that an expert would write by hand, and the packets that they send.

A hand rule sends the values that the device has worked out, behind a header of one byte. It sends
them as classes, as bins or with a deadband, either in every period of a deadline or within a
deadline of each change. The values after a packet's first are plain, or their steps have Elias's
gamma code. It has no check and no full row number, so it notices neither loss nor a wrong codebook.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.links.airtime import Frames
from ewcg.solvers.links.bands import SourceGroup
from ewcg.solvers.links.deadline.plan import SourcePlan
from ewcg.solvers.links.deadline.replay import packet_rows, symbols_of
from ewcg.solvers.links.deadline.tuning import Sources, Traffic, hand_methods

_HEADER_BYTES = 1


def hand_rules(
    traffic: Traffic,
    groups: Sequence[SourceGroup],
    plain: Sources,
    packet_bytes: int,
) -> dict[str, list[Frames]]:
    """Return each device's packets under each conventional sending rule, by the rule's name.

    These are the baselines with which a link is compared.

    `plain` sends each source's classes. Where a tolerance can be shared out among the sources in
    several ways, each rule takes the way that is cheapest for it on these very rows.
    """
    best: dict[str, list[Frames]] = {}

    def cost(frames: Sequence[Frames]) -> int:
        return sum(own.air_bytes(traffic.overhead) for own in frames)

    for method, sources in _methods(groups, plain):
        devices = [_Values(traffic, own, [sources[k] for k in own]) for own in traffic.devices]
        timings = (True,) if method == "deadband" else (True, False)
        for on_change, gamma in product(timings, (False, True)[: 1 + (traffic.deadline > 1)]):
            name = f"{method}, {'on change' if on_change else 'periodic'}" + ", gamma code" * gamma
            frames = [device.frames(on_change, gamma, packet_bytes) for device in devices]
            best[name] = min(best.get(name, frames), frames, key=cost)
    return best


def _methods(groups: Sequence[SourceGroup], plain: Sources) -> Iterator[tuple[str, Sources]]:
    """Yield the name and all sources' settings for sending by classes, bins and deadbands.

    Groups that cannot have a deadband keep their classes.
    """
    yield "classes", plain
    each = [list(hand_methods(group, plain))[1:] for group in groups if group.bands]
    for at in range(max(map(len, each), default=0)):
        chosen = [own[at % len(own)] for own in each]
        yield chosen[0][0], plain | {k: plan for _, own in chosen for k, plan in own.items()}


class _Values:
    """The bits of one device's values on each row."""

    def __init__(self, traffic: Traffic, own: Sequence[int], plans: Sequence[SourcePlan]) -> None:
        readings, self._deadline = traffic.rows[list(own)], traffic.deadline
        self._changes = packet_rows(plans, readings, traffic.deadline, traffic.heartbeat)
        self._plain_bits, self._center_bits = 0.0, 0.0
        self._step_bits = np.zeros(readings.shape[1], dtype=np.int64)
        for plan, row in zip(plans, readings, strict=True):
            # A rule needs no codes for readings beyond its bins, unless they occur.
            symbols = symbols_of(plan, row).astype(np.int64)
            outer = (symbols < plan.inner.start) | (symbols >= plan.inner.stop)
            count = len(plan.inner) + len(np.unique(symbols[outer]))
            bits = (count - 1).bit_length()
            self._plain_bits += bits
            if plan.offset_unit:  # The last value is the exact reading, to center the band on.
                self._center_bits += max((plan.last - plan.first).bit_length() - bits, 0)
            steps = np.diff(symbols, prepend=0)
            self._step_bits += 2 * np.frexp(2 * np.abs(steps) + (steps <= 0))[1] - 1

    def frames(self, on_change: bool, gamma: bool, packet_bytes: int) -> Frames:
        """Return the rows and sizes of the packets, split to have at most `packet_bytes` each.

        They are sent after each change if `on_change`, and otherwise periodically. With `gamma`,
        the values after a packet's first are sent as differences in Elias's gamma code.
        """
        first, last = self._changes
        if not on_change:
            first = np.arange(0, len(self._step_bits), self._deadline)
            last = np.minimum(first + self._deadline, len(self._step_bits)) - 1
        sums = np.cumsum(self._step_bits)
        later = sums[last] - sums[first] if gamma else (last - first) * self._plain_bits
        size = np.ceil((self._plain_bits + self._center_bits + later) / 8).astype(np.int64)
        space = max(packet_bytes - _HEADER_BYTES, 1)
        count = np.maximum(-(-size // space), 1)
        sizes: IntArray = np.full(count.sum(), space)
        sizes[np.cumsum(count) - 1] = size - space * (count - 1)
        return Frames(np.repeat(last, count), sizes + _HEADER_BYTES)
