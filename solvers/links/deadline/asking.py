"""The receiver of the link `deadline`, for devices that it can send requests to.

Rows are grouped into windows of `deadline` rows. A device sends nothing for a window while its
readings stay in a zone, which is an interval at the low or the high end of a source's range. After
each window, the receiver asks silent devices for their readings until the outputs are determined.
Then it widens the zones of devices that keep sending packets that were not needed. These choices
affect only the number of packets, and never whether a value is right.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.links.bands import Enclosable
from ewcg.solvers.links.deadline.plan import DevicePlan, Zones
from ewcg.solvers.links.deadline.receiver import DeadlineReceiver
from ewcg.solvers.links.deadline.wire import AllZones, WindowOrder, order_packet
from ewcg.solvers.links.deadline.zones import Pool, classes_within, safe_reach, settled

_COMPARED = 24  # So many of the widest zones are compared by what their answers may do to f.


class AskingReceiver(DeadlineReceiver):
    """A receiver that asks silent devices for their readings when it cannot determine an output.

    It works on one window of `deadline` rows at a time, from the `tick` of the window's last row
    until a packet for a later row arrives. `functions` are the outputs. `pools` says how to resize
    the zones, which are the intervals of readings in which devices send nothing.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        devices: Sequence[Sequence[int]],
        plans: Sequence[DevicePlan],
        functions: Sequence[Enclosable],
        pools: Sequence[Pool],
    ) -> None:
        super().__init__(sizes, devices, plans)
        self._plans, self._functions, self._pools = plans, functions, pools
        self._deadline = max(plan.deadline for plan in plans)
        self._place = {k: (d, i) for d, own in enumerate(devices) for i, k in enumerate(own)}
        self._steered = {k: (p, pool) for p, pool in enumerate(pools) for k in pool.sources}
        self._side = defaultdict[int, dict[int, int]](dict)  # The last readings, by source and row.
        self._safe = defaultdict[tuple[int, int], deque[int]](deque)  # By pool and end.
        self._asks_in_a_row = Counter[int]()
        self._needless = Counter[tuple[int, int]]()  # By source and end.
        # Of the window that is being settled: its rows, its intervals, and who has been asked.
        self._rows: IntArray | None = None
        self._box: tuple[IntArray, IntArray] | None = None
        self._asked: set[int] = set()
        self._pending: dict[int, AllZones | None] = {}
        self._answered: set[int] = set()

    def push(self, row: int, source: int, reading: int) -> None:
        readings = self._side[source]
        readings[row] = reading
        if len(readings) > 4 * self._deadline:
            del readings[next(iter(readings))]

    def receive(self, device: int, packet: bytes, expect: range | None = None) -> range:
        rows = super().receive(device, packet, expect)
        if self._rows is not None and self._has_sent(device):
            self._answered.add(device)
            if zones := self._pending.pop(device, None):
                self._histories[device].reports[-1].ordered = zones
        return rows

    def tick(self, now: float) -> None:
        before = self._clock
        super().tick(now)
        if self._clock is not None and self._clock != before:
            stop = self._clock + 1
            self._rows = None if stop % self._deadline else np.arange(stop - self._deadline, stop)
            self._box, self._asked, self._pending = None, set(), {}

    def outbox(self) -> list[tuple[int, bytes]]:
        if self._rows is None or self._pending or self._newest > self._rows[-1]:
            return []
        row, box = int(self._rows[-1]), self._known(self._rows)
        if asks := self._choose(*box):
            self._asked.update(asks)
            orders = {d: WindowOrder(True, zones) for d, zones in self._shrunk(asks, box).items()}
            self._pending = {device: order.zones for device, order in orders.items()}
        else:
            orders = {d: WindowOrder(False, zones) for d, zones in self._grown(box).items()}
            self._rows = None
        return [(d, order_packet(self._plans[d], row, order)) for d, order in orders.items()]

    def _has_sent(self, device: int) -> bool:
        """Say whether the device has sent its readings for the rows now being worked on."""
        reports = self._histories[device].reports
        return self._rows is not None and bool(reports) and reports[-1].end == self._rows[-1]

    def _zones(self, device: int) -> AllZones:
        last = self._histories[device].reports[-1]
        return last.ordered or last.body.zones

    def _known(self, rows: IntArray) -> tuple[IntArray, IntArray]:
        """Return the least and the greatest possible reading of each source on these rows.

        A device's silence is taken to mean that no packet was lost. A missing reading gets its
        source's whole range. The intervals are cached, and updated as answers arrive.
        """
        if self._box is None:
            self._box, self._answered = self.intervals(rows, provisional=True), set()
            for k, readings in self._side.items():
                self._box[0][k] = self._box[1][k] = [readings.get(r, -1) for r in rows.tolist()]
        while self._answered:
            self._fill(self._answered.pop(), rows, True, *self._box)
        low, high = self._box
        return np.maximum(low, 0), np.where(low < 0, self._tops, high)

    def _guess(self, low: IntArray, high: IntArray) -> tuple[IntArray, IntArray, list[int]]:
        """Return the bounds that would hold if no silent source had changed its class.

        Each source that is silent in a zone (an interval at one end of its range) is narrowed to
        the class that it last sent. The third result lists those sources.
        """
        assert self._box is not None
        low, high, silent = low.copy(), high.copy(), []
        for k, (device, i) in self._place.items():
            if self._box[0][k, -1] >= 0 and not self._has_sent(device):
                plan = self._plans[device].sources[i]
                symbol = self._histories[device].reports[-1].body.symbols[-1][i]
                if plan.zone_of(symbol, self._zones(device)[i]):
                    low[k], high[k] = plan.interval(symbol)
                    silent.append(k)
        return low, high, silent

    def _choose(self, low: IntArray, high: IntArray) -> list[int]:
        """Return the devices to ask next for readings, given the bounds `low` and `high`.

        The list is empty if all outputs are determined, or if no answer would help. It has one
        device at first, and more as the number already asked about these rows grows.
        """
        assert self._box is not None
        rows: BoolArray = ~settled(self._functions, low, high)
        if not rows.any():
            return []
        guess_low, guess_high, silent = self._guess(low, high)
        if (blind := (self._box[0] < 0).any(axis=0)).any():  # Answers may not be enough there.
            rows &= ~blind | settled(self._functions, guess_low, guess_high)
        if not (rows.any() and silent):
            return []
        useful = sum(f.matters(low[:, rows], high[:, rows]).sum(axis=1) for f in self._functions)
        width = (high - low)[:, -1] / self._tops[:, 0].clip(1)
        own = np.array([k for k in silent if np.asarray(useful)[k]], dtype=np.int64)
        if not len(own):
            return []
        count = max(len(self._asked) // 3, 1)
        own = own[np.argsort(-width[own], kind="stable")][: max(_COMPARED, count)]
        row, each = int(rows.argmax()), np.arange(len(own))
        trial = [np.repeat(side[:, row, None], len(own), axis=1) for side in (low, high)]
        trial[0][own, each], trial[1][own, each] = guess_low[own, row], guess_high[own, row]
        found = [function.enclose(*trial) for function in self._functions]
        left = sum(np.where(f.settled, 0, np.minimum(f.high - f.low, 1e30)) for f in found)
        # Between equals, the source whose last reading was deepest in its zone frees the most.
        at_low_end = low[own, row] <= 1
        depth = np.where(at_low_end, (high - guess_high)[own, row], (guess_low - low)[own, row])
        chosen = own[np.lexsort((-depth, np.asarray(left)))][:count].tolist()
        return list(dict.fromkeys(self._place[k][0] for k in chosen))

    def _reach(self, box: tuple[IntArray, IntArray], pool: int, end: int) -> int:
        """Return how wide a silent interval can be and leave the outputs determined on `box`.

        The width is in value indices from the low (0) or the high (1) `end` of the range, for the
        sources of the pool with this number. It is the least over the box's rows.
        """
        sources = self._pools[pool].sources
        device, i = self._place[sources[0]]
        plan = self._plans[device].sources[i]
        return int(safe_reach(self._functions, box, sources, plan, end).min())

    def _aim(self, k: int, end: int, reach: int) -> int:
        """Return the target size, in classes, of source k's silent interval at this `end`.

        It is the number of classes within `reach` value indices of that end of the range, less a
        margin, and may be capped at the starting size.
        """
        (device, i), steering = self._place[k], self._steered[k][1].steering[end]
        plan = self._plans[device].sources[i]
        aim = max(int(classes_within(plan, reach, end)) - steering.margin, 0)
        return min(aim, plan.zones[end]) if steering.capped and plan.zones else aim

    def _shrunk(
        self, asks: Sequence[int], box: tuple[IntArray, IntArray]
    ) -> dict[int, AllZones | None]:
        """Return, for each device in `asks`, the smaller silent intervals to send it.

        A device whose intervals stay as they are gets None.
        """
        reaches: dict[tuple[int, int], int] = {}
        orders: dict[int, AllZones | None] = {}
        for device in asks:
            zones = list(self._zones(device))
            for i, k, end in self._ends_of(device):
                number, pool = self._steered[k]
                if self._asks_in_a_row[device] + 1 < pool.steering[end].asks:
                    continue
                if (number, end) not in reaches:
                    now = self._reach(self._guess(*box)[:2], number, end)
                    reaches[number, end] = min([now, *self._safe[number, end]])
                zones[i] = _resized(zones[i], end, min, self._aim(k, end, reaches[number, end]))
            orders[device] = None if tuple(zones) == self._zones(device) else tuple(zones)
        return orders

    def _grown(self, box: tuple[IntArray, IntArray]) -> dict[int, AllZones]:
        """Return wider silent intervals for devices that keep sending needless packets.

        Call it once for each window of rows, when there is nobody left to ask. It also updates the
        counts and the recent safe widths on which later choices rest.
        """
        self._asks_in_a_row = Counter({d: self._asks_in_a_row[d] + 1 for d in self._asked})
        wanted = list(self._outside_zones())
        guess, reaches = self._guess(*box)[:2], {}
        for number, end in {(self._steered[k][0], end) for _, _, k, end, _ in wanted}:
            safe = self._safe[number, end]
            safe.append(self._reach(guess, number, end))
            reaches[number, end] = min(safe)
            if len(safe) >= self._pools[number].steering[end].memory:
                safe.popleft()
        orders: dict[int, AllZones] = {}
        for device, i, k, end, needed in wanted:
            number, pool = self._steered[k]
            if needed <= (aim := self._aim(k, end, reaches[number, end])):
                self._needless[k, end] += 1
                if self._needless[k, end] >= pool.steering[end].patience:
                    zones = list(self._zones(device))
                    zones[i], self._needless[k, end] = _resized(zones[i], end, max, aim), 0
                    orders[device] = self._histories[device].reports[-1].ordered = tuple(zones)
        return orders

    def _outside_zones(self) -> Iterator[tuple[int, int, int, int, int]]:
        """Yield each silent interval that, if wider, could have saved its device's last packet.

        Each item is the device, the source's position in the device, the source, the end of the
        range (0 for low, 1 for high), and the size in classes that the interval would have needed.
        """
        for device in filter(self._has_sent, range(len(self._plans))):
            rows = self._histories[device].reports[-1].body.symbols
            for i, k, end in self._ends_of(device) if device not in self._asked else ():
                plan, symbols = self._plans[device].sources[i], [row[i] for row in rows]
                zones, inner = self._zones(device)[i], plan.inner
                if zones and plan.zones and all(symbol in inner for symbol in symbols):
                    needed = inner.stop - min(symbols) if end else max(symbols) - inner.start + 1
                    capped = self._steered[k][1].steering[end].capped
                    if zones[end] < needed <= (plan.zones[end] if capped else len(inner)):
                        yield device, i, k, end, needed

    def _ends_of(self, device: int) -> list[tuple[int, int, int]]:
        """List the device's silent intervals that the receiver may resize.

        Each is the source's position in the device, the source, and the end of its range (0 or 1).
        """
        return [
            (i, k, end)
            for i, k in enumerate(self._devices[device])
            for end in (0, 1)
            if k in self._steered and self._steered[k][1].steering[end].memory
        ]


def _resized(
    zones: Zones | None, end: int, choose: Callable[[int, int], int], aim: int
) -> Zones | None:
    """Return `zones` with the size at this `end` replaced by `choose(size, aim)`."""
    if zones is None:
        return None
    return Zones(*(choose(size, aim) if at == end else size for at, size in enumerate(zones)))
