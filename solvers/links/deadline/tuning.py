"""Choosing how each source is sent one way, by its packets and bytes on the design rows."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ewcg.solvers.arrays import IntArray, entropy
from ewcg.solvers.boxes import Classes
from ewcg.solvers.links.bands import SourceGroup
from ewcg.solvers.links.deadline.plan import SLOPE_SCALE, SourcePlan, bins
from ewcg.solvers.links.deadline.replay import packet_rows, symbols_of
from ewcg.solvers.links.packets.segments import in_order

_CELLS = 1 << 21  # The readings that a trial may look at.
_HEADER_BYTES = 3  # A short packet's header, its count of silent rows and its last byte's waste.
_SLOPE_BITS = 4

Sources = dict[int, SourcePlan]


@dataclass(frozen=True, eq=False)
class Traffic:
    """The devices' sources, the design `rows` of shape (sources, rows), and the link's settings."""

    devices: Sequence[Sequence[int]]
    rows: IntArray
    deadline: int
    heartbeat: int
    overhead: int


def by_class(classes: Mapping[int, Classes], overflow: Sequence[bool]) -> Sources:
    """Return, for each source, settings under which it reports every change of class."""
    ordered = {own: in_order(own, own.size)[0] for own in set(classes.values())}
    plans = {}
    for k, own in classes.items():
        starts = ordered[own].starts
        beyond = overflow[k] and len(starts) > 2 and (starts[1], starts[-1]) == (1, own.size - 1)
        plans[k] = SourcePlan(ordered[own], int(beyond), own.size - 1 - beyond)
    return plans


def hand_methods(group: SourceGroup, plain: Sources) -> Iterator[tuple[str, Sources]]:
    """Yield the name and the sources' settings of each conventional way to send a group.

    The ways are "classes", which is taken from `plain`, and then "bins" and "deadband" for each of
    the group's choices of widths.
    """
    yield "classes", {k: plain[k] for k in group.sources}
    for bands in group.bands:
        pairs = zip(group.sources, bands, strict=True)
        binned = {k: SourcePlan(bins(plain[k].classes.size, *band), *band) for k, band in pairs}
        yield "bins", binned
        yield "deadband", {k: replace(plan, offset_unit=1) for k, plan in binned.items()}


def tune(
    traffic: Traffic,
    groups: Sequence[SourceGroup],
    plain: Sources,
    go_on: Callable[[], bool],
) -> Sources:
    """Return the sources' settings that send the fewest bytes on the design rows.

    They may not send more packets than the best of plain classes, bins and deadbands. Those three
    are always tried. Deadbands that move, or are placed ahead of the reading, are tried only while
    `go_on()` is true.
    """
    rows = traffic.rows[:, : max(_CELLS // len(traffic.rows), 1)]
    trials = _Trials(replace(traffic, rows=rows))
    choices = [(g, [own for _, own in hand_methods(g, plain)]) for g in groups if g.bands]
    best = dict(plain)
    for _, methods in choices * min(len(choices), 2):
        best = min((best | method for method in methods), key=trials.cost)
    most_packets = trials.cost(best)[0]

    def merit(sources: Sources) -> tuple[bool, float]:
        packets, size = trials.cost(sources)
        return packets > most_packets, size

    for _, methods in choices:
        binned = min(methods[2::2], key=lambda method: trials.cost(best | method))
        forecasts = (_with_forecast(binned, *numbers) for numbers in _FORECASTS if go_on())
        best = min((best | method for method in ({}, *methods, *forecasts)), key=merit)
    return best


# The places for a band within a bin (0 for every index), the lead in sixteenths of a band, the
# slopes for each band a row (0 for no slope), and the smoothing of the slope.
_FORECASTS = [
    *((places, lead, 0, 0) for places in (2, 4, 8, 0) for lead in (0, 1, 2, 3, 4, 6)),
    *(
        (places, 0, slopes, smoothing)
        for places in (4, 8, 0)
        for slopes in (8, 32, 128)
        for smoothing in (0, 1, 2, 4)
    ),
]


def _with_forecast(binned: Sources, places: int, lead: int, slopes: int, smoothing: int) -> Sources:
    return {
        k: replace(
            plan,
            offset_unit=max(plan.width // places, 1) if places else 1,
            lead=(plan.width * lead + 8) // 16,
            slope_unit=max(SLOPE_SCALE * plan.width // slopes, 1) * (plan.width < 1 << 15)
            if slopes
            else 0,
            smoothing=smoothing,
        )
        for k, plan in binned.items()
    }


class _Trials:
    """Counts packets and estimates bytes, and remembers the answers for each device."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._costs: dict[tuple[SourcePlan, ...], tuple[int, float]] = {}
        self._bits: dict[tuple[int, Classes], tuple[float, float]] = {}

    def cost(self, sources: Sources) -> tuple[int, float]:
        """Return the packets of all devices, and an estimate of their bytes on the air."""
        each = [self._device(own, tuple(sources[k] for k in own)) for own in self._traffic.devices]
        return sum(packets for packets, _ in each), sum(size for _, size in each)

    def _device(self, own: Sequence[int], plans: tuple[SourcePlan, ...]) -> tuple[int, float]:
        if plans not in self._costs:
            traffic = self._traffic
            rows = traffic.rows[list(own)]
            first, last = packet_rows(plans, rows, traffic.deadline, traffic.heartbeat)
            bits, steps = 0.0, int((last - first).sum())
            for k, plan in zip(own, plans, strict=True):
                first_bits, step_bits = self._symbol_bits(k, plan)
                first_bits += math.log2(plan.width / plan.offset_unit) if plan.offset_unit else 0
                first_bits += _SLOPE_BITS * bool(plan.slope_unit)
                bits += len(first) * first_bits + steps * step_bits
            size = len(first) * (traffic.overhead + _HEADER_BYTES) + bits / 8
            self._costs[plans] = len(first), size
        return self._costs[plans]

    def _symbol_bits(self, k: int, plan: SourcePlan) -> tuple[float, float]:
        """Return the entropies of a source's symbols and of their steps."""
        if (k, plan.classes) not in self._bits:
            symbols = symbols_of(plan, self._traffic.rows[k])
            steps = np.diff(symbols, prepend=symbols[0])
            counts = [np.unique(each, return_counts=True)[1] for each in (symbols, steps)]
            self._bits[k, plan.classes] = (
                entropy(counts[0] / len(steps)),
                entropy(counts[1] / len(steps)),
            )
        return self._bits[k, plan.classes]
