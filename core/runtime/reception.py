"""The receiver of a link: from the packets that have come to what is known of the outputs."""

import bisect
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from ewcg.caps import check_limit, limit
from ewcg.errors import DecodeError, EwcgWarning, InputError
from ewcg.formats.packet_lines import StrayPacket
from ewcg.hooks.plugin import blame
from ewcg.hooks.schemes import Scheme
from ewcg.model.rule import Combiner, Outputs
from ewcg.runtime.batches import Batch
from ewcg.runtime.codec import Codec
from ewcg.runtime.loaded import LoadedScheme
from ewcg.runtime.logs import derived
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure
from ewcg.solvers.links.ends import Contradiction, LinkReceiver
from ewcg.solvers.links.store import RowStore


class Reception:
    """Decodes packets, stores the receiver's own readings, and computes the outputs from both.

    `end` is the link plugin's receiver, and `heard` has the devices that have sent a valid packet.
    The devices in `absent` have been declared to have no readings.
    """

    def __init__(
        self, codec: Codec, heartbeat: float | None = None, absent: Collection[int] = ()
    ) -> None:
        self._codec, self._link, self.absent = codec, codec.linked(), absent
        with blame(self._link):
            self.end = self._link.receiver(heartbeat)
        self.heard: set[int] = set()
        self._edges: list[int] = []  # The start and the stop of each run of rows that was heard.
        self._kept_from: int | None = None
        self._derivers = [codec.rule.deriver(held) for held in codec.rule.held]
        self._side = {k: RowStore(codec.rule.sent.sizes[k]) for k in codec.rule.sent.side_axes}
        # With `time`, the rows before the first packet may have been sent and lost.
        self._combiner = codec.rule.combiner(from_start=not (codec.timed and self._link.has_rows))
        self.first_row = None if codec.timed else 0  # Where the rows start, if that is known.

    def receive(self, device: int, packet: bytes, expect: range | None = None) -> range:
        """Take a device's packet and return the rows that it covers.

        A bad packet raises `DecodeError` and changes nothing.
        """
        try:
            rows = self.end.receive(device, packet, expect)
        except Contradiction as error:
            raise DecodeError(str(error)) from None
        except ValueError as error:
            if isinstance(error, InputError):
                raise StrayPacket(str(error)) from None
            name = self._codec.rule.devices[device].name
            raise StrayPacket(f"this is no packet of {name}: {error}") from None
        self.heard.add(device)
        start = rows.start if self._kept_from is None else max(rows.start, self._kept_from)
        if start < rows.stop:
            edges = self._edges
            first, last = bisect.bisect_left(edges, start), bisect.bisect_right(edges, rows.stop)
            edges[first:last] = [start] * (1 - first % 2) + [rows.stop] * (1 - last % 2)
        return rows

    def push(self, held: int, row: int, index: int) -> None:
        """Store the value `index` that the side information source number `held` has on a `row`."""
        rule, rows = self._codec.rule, np.array([row])
        columns = self._derivers[held].derive(rows, [np.array([index])])
        for k, column in zip(rule.held[held].sends, columns, strict=True):
            reading = int(column[0]) if column[0] < rule.sent.sizes[k] else -1
            self._side[k][rows if self._link.has_rows else rows * 0] = np.array([reading])
            self.end.push(row, k, reading)

    def forget(self, before: int, remember: bool = True) -> None:
        """Discard the rows before `before`.

        Outputs that depend on earlier rows keep the state that those rows gave. Without `remember`,
        they treat those rows as unknown.
        """
        if not remember:
            self._combiner = self._codec.rule.combiner(from_start=False, assume_initial=False)
            self.first_row = before
        elif self._codec.rule.remembers and self._link.has_rows:
            combiner, start = self._resumed(before)
            if start < before:
                for _ in self._combined(combiner, np.arange(start, before), None, False):
                    self._combiner = combiner
        self._kept_from = before if self._kept_from is None else max(before, self._kept_from)
        at = bisect.bisect_right(self._edges, before)
        self._edges[:at] = [before] * (at % 2)
        self.end.forget(before)
        for store in self._side.values():
            store.forget(before)

    def runs(self) -> list[range]:
        """Return the runs of rows that some device has sent, in order."""
        return list(map(range, self._edges[::2], self._edges[1::2]))

    def span(self, runs: Sequence[range], first: int | None = None) -> range:
        """Return the range of rows from `first` to the end of the last of the ranges `runs`.

        Raise `DecodeError` if a gap between them exceeds the limit `silence`, which suggests a
        packet with a wrong row number.
        """
        if first is None and self._codec.timed:
            first = runs[0].start if runs else 0
        elif first is None:
            first = max(self._kept_from or 0, 0)
        stop = first
        for run in runs:
            if run.start - stop > limit("silence"):
                raise DecodeError(
                    f"no packet covers rows {stop:,} to {run.start - 1:,}, which is past the limit "
                    f"of {limit('silence'):,}. If a packet is a stray, leave it out. If not, give "
                    "--first-row (`rows`), or raise the limit with --limit silence=N"
                )
            stop = max(stop, run.stop)
        return range(first, stop)

    def outputs(
        self, rows: IntArray | range, side: Iterable[Batch] | None, provisional: bool = False
    ) -> Iterator[tuple[IntArray, Outputs]]:
        """Yield chunks of the ascending `rows`, each with the values and bounds of the outputs.

        `side` has the receiver's own readings. If it is None, those given to `push` are used. With
        `provisional`, a silent device is assumed to have had nothing to report.
        """
        if isinstance(rows, range):
            check_limit("rows", rows.stop - rows.start, "the number of rows to give f for")
            rows = np.arange(rows.start, rows.stop)
        codec, rule = self._codec, self._codec.rule
        if not (rule.remembers and len(rows)):
            held = None if side is None else _side_columns(codec, rows, side, rows)
            yield from self._combined(self._combiner.copy(), rows, held, provisional)
            return
        combiner, start = self._resumed(int(rows[0]))
        if lost := int(rows.searchsorted(start)):  # These rows are forgotten, or before the first.
            nothing = Enclosure.exact(*np.zeros((2, lost), dtype=np.bool_))
            yield rows[:lost], dict.fromkeys(rule.outputs, nothing)
        check_limit("rows", int(rows[-1]) - start, "the number of rows that the rule must recall")
        every = np.arange(start, rows[-1] + 1)
        held = None if side is None else _side_columns(codec, rows, side, every)
        for own, found in self._combined(combiner, every, held, provisional):
            if (asked := np.isin(own, rows)).any():
                yield own[asked], {name: each[asked] for name, each in found.items()}

    def state(self) -> str:
        """Return what the rule remembers of the forgotten rows, as text for `restore`."""
        return self._combiner.state()

    def restore(self, state: str) -> None:
        """Continue from the text that `state` returned in another receiver of the same codebook."""
        self._combiner.restore(state)

    def _resumed(self, row: int) -> tuple[Combiner, int]:
        """Return an evaluator of the outputs, and the row to start it at to be right at `row`."""
        start, reach = self._combiner.next_row, self._codec.rule.lookback
        if start is None:
            start = next(iter(self._edges), row) if self.first_row is None else self.first_row
        earliest = min([*self._edges[:1], row]) - 1 if reach is None else row - reach
        if earliest <= start:
            return self._combiner.copy(), start
        return self._codec.rule.combiner(from_start=False, assume_initial=False), earliest

    def _combined(
        self,
        combiner: Combiner,
        rows: IntArray,
        side: Mapping[int, IntArray] | None,
        provisional: bool,
    ) -> Iterator[tuple[IntArray, Outputs]]:
        """Yield these rows in chunks, each with the outputs that the receiver computes on it.

        `side` has the side information. If it is None, the readings given to `push` are used.
        """
        for at in range(0, len(rows), size := self._codec.parts[0].layout.size):
            own = rows[at : at + size]
            held = (
                self._pushed(own)
                if side is None
                else {k: c[at : at + size] for k, c in side.items()}
            )
            yield own, combiner.combine(own, self._parts(own, held, provisional), held)

    def _parts(
        self, rows: IntArray, side: Mapping[int, IntArray], provisional: bool
    ) -> list[Enclosure]:
        codec = self._codec
        left_out = {k for device in self.absent for k in codec.rule.devices[device].sends}
        return enclose_parts(codec, self.end, rows, side, provisional, self.enclose_part, left_out)

    def enclose_part(self, part: int, low: IntArray, high: IntArray) -> Enclosure:
        """Return the value or bounds of subexpression `part`, given its sources' intervals."""
        by_class = not self._codec.link_design.needs_function
        return enclose_part(self._codec.parts[part], low, high, by_class)

    def now(self) -> Outputs:
        """Return bounds on the present outputs in live mode, as arrays with one row."""
        return self._present(self._combiner.copy())

    def next_row(self) -> None:
        """In live mode, record the present readings as a row in the memory of the rule."""
        self._present(self._combiner)

    def _present(self, combiner: Combiner) -> Outputs:
        rows = np.zeros(1, dtype=np.int64)
        side = self._pushed(rows)
        return combiner.combine(
            rows + (combiner.next_row or 0), self._parts(rows, side, True), side
        )

    def _pushed(self, rows: IntArray) -> dict[int, IntArray]:
        return {k: np.maximum(store[rows], -1) for k, store in self._side.items()}


def enclose_parts(
    codec: Codec,
    end: LinkReceiver,
    rows: IntArray,
    side: Mapping[int, IntArray],
    provisional: bool = False,
    enclose: Callable[[int, IntArray, IntArray], Enclosure] | None = None,
    left_out: Collection[int] = (),
) -> list[Enclosure]:
    """Return the values and bounds on `rows` of each separately coded subexpression.

    `end` is the receiver that has the packets. `side` has the value indices of the receiver's own
    readings, with -1 for none. `enclose`, if given, replaces `enclose_part` and takes the
    subexpression's number. Aggregates over `present` readings omit the sources in `left_out` where
    they are unknown, and with `provisional` also the overdue ones.
    """
    with blame(codec.linked()):
        if (known := end.known()) is not None:
            absent = end.absent()
            return [
                found.only(np.zeros(1, np.bool_))
                if any(axes[k] in absent for k in part.essential)
                else found
                for found, part, axes in zip(known, codec.parts, codec.rule.parts, strict=True)
            ]
        low, high = (np.array(ends, dtype=np.int32) for ends in end.intervals(rows, provisional))
    for k, column in side.items():
        low[k], high[k] = column, np.where(column < 0, codec.rule.sent.sizes[k] - 1, column)
    if defaults := codec.rule.sent.defaults:
        for k in defaults.keys() & {*left_out, *(end.absent() if provisional else ())}:
            high[k, low[k] < 0] = -1
    if enclose is not None:
        return [enclose(n, low[axes], high[axes]) for n, axes in enumerate(codec.part_axes)]
    by_class = not codec.link_design.needs_function
    pairs = zip(codec.parts, codec.part_axes, strict=True)
    return [enclose_part(part, low[axes], high[axes], by_class) for part, axes in pairs]


def enclose_part(part: LoadedScheme, low: IntArray, high: IntArray, by_class: bool) -> Enclosure:
    """Return the value or bounds of a part's f, for readings in the intervals from `low` to `high`.

    A `low` of -1 stands for an unknown reading, or with `high` -1, for none.
    """
    if defaults := part.sources.defaults:
        axes, indices = list(defaults), np.array(list(defaults.values()))[:, None]
        low[axes], high[axes] = np.where(high[axes] < 0, indices, (low[axes], high[axes]))
    classes = part.stored_classes if by_class else {}
    usable, found = np.logical_and.reduce(low[list(part.essential)] >= 0), None
    if by_class and type(part.scheme).settle is not Scheme.settle:
        labels = dict(enumerate(low))
        labels |= {
            k: np.where(low[k] < 0, -1, c.of(np.maximum(low[k], 0))) for k, c in classes.items()
        }
        with blame(part.scheme):
            found = part.scheme.settle(labels)
        # A scheme takes no label for a missing reading, and would leave an unknown one out too.
        found = found and found.only(np.logical_and.reduce(low[list(defaults)] >= 0))
    if found is None and len(classes) == len(low):  # The usual case needs no copies.
        found = part.function.enclose(*part.class_boxes.of(low))
    elif found is None:
        tops = np.array(part.sources.sizes, dtype=np.int32)[:, None] - 1
        least, most = np.maximum(low, 0), np.where(low < 0, tops, np.minimum(high, tops))
        if senders := list(classes):
            least[senders], most[senders] = part.class_boxes.of(low[senders])
        found = part.function.enclose(least, most)
    return found.only(usable)


def _side_columns(
    codec: Codec, rows: IntArray, side: Iterable[Batch], wanted: IntArray
) -> dict[int, IntArray]:
    """Return the side information on the `wanted` rows, with -1 for none.

    With `time`, rows are matched by time slot. Without it, `side` has the `rows` in turn.
    """
    sent, done = codec.rule.sent, 0
    axes = [k for held in codec.rule.held for k in held.sends]
    columns: dict[int, IntArray] = {k: np.full(len(wanted), -1, np.int32) for k in axes}
    from_start = codec.timed or not rows[:1].any()
    for batch in derived(codec, codec.rule.held, side, from_start):
        own = rows[done : done + len(batch)] if batch.slots is None else batch.slots
        done += len(batch)
        for k, column in zip(axes, batch.columns, strict=True):
            kept = np.flatnonzero(np.isin(own, wanted) & (column[: len(own)] < sent.sizes[k]))
            columns[k][wanted.searchsorted(own[kept])] = column[kept]
    if not axes or codec.timed or done == len(rows) or not len(rows):
        return columns
    first, count = int(rows[0]), f"the side data have {done:,} rows, but"
    if done < len(rows):
        raise InputError(
            f"{count} the packets reach over {len(rows):,}. They must start at the same row"
        )
    if 0 < first < done:  # They may as well start at row 0.
        raise InputError(
            f"{count} {len(rows):,} are expected: those from row {first:,} to row {rows[-1]:,}. "
            "Give just those rows, or give the problem `time`"
        )
    message = f"{count} only the first {len(rows):,} are used, as rows {first:,} to {rows[-1]:,}"
    warnings.warn(message, EwcgWarning, stacklevel=5)
    return columns
