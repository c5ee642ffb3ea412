"""Choosing the zones, which are the intervals at a range's ends in which a device sends nothing.

The choice uses a fast model of the number of packets.

The model takes a silent device to be asked whenever its zone is larger than is safe in that window.
That is exact for a minimum or a maximum, and too cautious for a sum, so the caller must run the
real protocol before it relies on the choice.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.jit import kernel
from ewcg.solvers.links.bands import Enclosable, SourceGroup
from ewcg.solvers.links.deadline.plan import SourcePlan, Zones
from ewcg.solvers.links.deadline.replay import packet_rows, symbols_of
from ewcg.solvers.links.deadline.tuning import Sources, Traffic
from ewcg.solvers.links.deadline.zones import Pool, Steering, classes_within, safe_reach

_QUANTILES = np.array([0, 1, 2, 5, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 100]) / 100
_MARGINS = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64)
_MEMORIES, _PATIENCES = (1, 3, 10, 30, 100), (1, 2, 4)
_ORDER_COST = 0.8  # An order is smaller than a device's packet.

Choice = tuple[int, Steering]
"""The reach, in indices, of the zones at one end when devices start, and how they are moved."""


def choose_zones(
    traffic: Traffic,
    groups: Sequence[SourceGroup],
    sources: Sources,
    sizes: Sequence[int],
    go_on: Callable[[], bool],
) -> tuple[Sources, list[Pool]]:
    """Choose the intervals at the ends of each source's range in which its device sends nothing.

    Return each source's settings with the starting sizes of those intervals, and the sets of
    similar sources for which the intervals are estimated to save packets. Further sets are tried
    only while `go_on()` is true.
    """
    rows = traffic.rows[:, : traffic.rows.shape[1] // traffic.deadline * traffic.deadline]
    # Slopes gain little beside zones, and the code for both would not fit a small processor.
    sources = {k: replace(plan, slope_unit=0, zones=Zones(0, 0)) for k, plan in sources.items()}
    zoned, pools = dict(sources), []
    if not rows.size:
        return zoned, []
    low, high = rows.copy(), rows.copy()
    for k, plan in sources.items():
        low[k], high[k] = (side[symbols_of(plan, rows[k])] for side in plan.ends)
    box = np.maximum(low, 0), np.where(low < 0, np.array(sizes)[:, None] - 1, high)
    for group in groups:
        alike: dict[tuple[int, int], list[int]] = {}
        for k in group.sources:
            if len(sources[k].classes.starts) == sources[k].count and len(sources[k].inner) > 2:
                alike.setdefault((sources[k].first, sources[k].last), []).append(k)
        for own in (own for own in alike.values() if group.functions and go_on()):
            plans = [sources[k] for k in own]
            model = _Model(replace(traffic, rows=rows), group.functions, box, own, plans)
            below, above = model.best()
            if below[1].memory or above[1].memory:
                pools.append(Pool(own, (below[1], above[1])))
                for k, plan in zip(own, plans, strict=True):
                    zones = (
                        int(classes_within(plan, c[0], e)) for e, c in enumerate((below, above))
                    )
                    zoned[k] = replace(plan, zones=Zones(*zones))
    return zoned, pools


class _Model:
    """Estimates the packets of a set of similar sources, for a choice of their silent intervals.

    Sizes and readings are in classes, counted from each end of the range.
    """

    def __init__(
        self,
        traffic: Traffic,
        functions: Sequence[Enclosable],
        box: tuple[IntArray, IntArray],
        sources: Sequence[int],
        plans: Sequence[SourcePlan],
    ) -> None:
        deadline, self._plans = traffic.deadline, plans
        self._most_silent = max(traffic.heartbeat // deadline, 1)
        self._reach = [
            safe_reach(functions, box, sources, plans[0], end).reshape(-1, deadline).min(axis=1)
            for end in (0, 1)
        ]
        shape = 2, len(plans), len(self._reach[0])
        self._needed, self._last = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
        self._news = np.zeros(shape[1:], np.bool_)
        for i, (k, plan) in enumerate(zip(sources, plans, strict=True)):
            symbols, inner = symbols_of(plan, traffic.rows[k]).reshape(-1, deadline), plan.inner
            outer = (symbols < inner.start) | (symbols >= inner.stop)
            for end, depth in enumerate((symbols - inner.start + 1, inner.stop - symbols)):
                own = np.where(outer, len(inner) + 1, depth)
                self._needed[end, i], self._last[end, i] = own.max(axis=1), own[:, -1]
            first, _ = packet_rows([plan], traffic.rows[k, None], deadline, 1 << 40)
            self._news[i, first // deadline] = True
        self._safe = np.array([self._in_classes(self._reach[end], end) for end in (0, 1)])
        self._recent: dict[tuple[int, int], IntArray] = {}

    def best(self) -> list[Choice]:
        """Return the starting width and the resizing rule for the low and the high silent interval.

        The estimated number of packets is minimized over one end at a time.
        """
        best = [(0, Steering()), (0, Steering())]
        for end in (0, 1, 0):
            trials = ([own if e == end else best[e] for e in (0, 1)] for own in self._choices(end))
            best = min(best, *trials, key=self._cost)
        return best

    def _choices(self, end: int) -> Iterator[Choice]:
        reaches = np.unique(np.quantile(self._reach[end], _QUANTILES, method="lower")).tolist()
        for reach, share in product(reaches, (1, 0.95, 0.9, 0.8)):
            yield int(share * reach), Steering(1, 0, 1, 4, 2)
        for memory, margin, patience in product(_MEMORIES, _MARGINS, _PATIENCES):
            yield reaches[0], Steering(memory, margin, 0, 1, patience)

    def _in_classes(self, reach: IntArray | int, end: int) -> IntArray:
        return np.array([classes_within(plan, reach, end) for plan in self._plans], np.int64)

    def _cost(self, choices: Sequence[Choice]) -> float:
        starts = np.array([self._in_classes(reach, end) for end, (reach, _) in enumerate(choices)])
        aims = np.zeros_like(self._safe)
        for end, (_, steering) in enumerate(choices):
            if (end, steering.memory) not in self._recent:
                recent = self._safe[end].copy()
                for back in range(1, steering.memory):
                    np.minimum(recent[:, back:], self._safe[end][:, :-back], out=recent[:, back:])
                self._recent[end, steering.memory] = recent
            aims[end] = np.maximum(self._recent[end, steering.memory] - steering.margin, 0)
            if steering.capped:
                aims[end] = np.minimum(aims[end], starts[end][:, None])
        steerings = np.array([steering for _, steering in choices], np.int64)
        windows = self._needed, self._last, self._safe, aims, self._news
        packets, orders = _count(*windows, starts, steerings, self._most_silent)
        return packets + _ORDER_COST * orders


@kernel
def _count(
    needed: IntArray,
    last: IntArray,
    safe: IntArray,
    aims: IntArray,
    news: BoolArray,
    starts: IntArray,
    steerings: IntArray,
    most_silent: int,
) -> tuple[int, int]:
    """Return the estimated numbers of packets from the devices and from the receiver.

    The arrays' axes are the end of the range, the source, and the block of `deadline` rows. `news`
    lacks the first axis, and `starts` the last.
    """
    packets = orders = 0
    for i in range(news.shape[0]):
        zones, needless = starts[:, i].copy(), np.zeros(2, np.int64)
        inside, silent, asks = -1, 0, 0  # The end whose zone the source is in, or -1.
        for w in range(news.shape[1]):
            silent += 1
            sends = news[i, w] if inside < 0 else needed[inside, i, w] > zones[inside]
            sends |= w == 0 or silent >= most_silent
            asked = not sends and inside >= 0 and zones[inside] > safe[inside, i, w]
            asks = asks + 1 if asked else 0
            if not (sends or asked):
                continue
            packets, orders, silent, inside = packets + 1, orders + asked, 0, -1
            for end in (1, 0):
                aim, (_, _, _, least_asks, patience) = aims[end, i, w], steerings[end]
                if asks >= least_asks:
                    zones[end] = min(zones[end], aim)
                elif sends and zones[end] < needed[end, i, w] <= aim:
                    needless[end] += 1
                    if needless[end] >= patience:
                        zones[end], needless[end], orders = aim, 0, orders + 1
                if last[end, i, w] <= zones[end]:
                    inside = end
    return packets, orders
