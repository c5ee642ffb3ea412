"""The receiver of a link: from the packets that have come to what is known of the outputs."""

import bisect
import copy
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np

from ewcg.caps import check_limit, limit
from ewcg.errors import DecodeError, EwcgWarning, InputError
from ewcg.formats.packet_lines import StrayPacket
from ewcg.hooks.plugin import blame
from ewcg.model.rule import Outputs
from ewcg.runtime.batches import Batch
from ewcg.runtime.codec import Codec
from ewcg.runtime.loaded import LoadedScheme
from ewcg.runtime.logs import derived
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Enclosure
from ewcg.solvers.links.ends import Contradiction, LinkReceiver
from ewcg.solvers.links.store import RowStore


class Reception:
    """A link's receiving `end`, the rows and devices that it has heard, and the side information.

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
        self._combiner = codec.rule.combiner()

    def receive(self, device: int, packet: bytes, expect: range | None = None) -> range:
        """Take a packet and return its rows, or raise `DecodeError` and take nothing."""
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
        """Take the value index of the `held`-th source of side information on a row."""
        rule, rows = self._codec.rule, np.array([row])
        columns = self._derivers[held].derive(rows, [np.array([index])])
        for k, column in zip(rule.held[held].sends, columns, strict=True):
            reading = int(column[0]) if column[0] < rule.sent.sizes[k] else -1
            self._side[k][rows if self._link.has_rows else rows * 0] = np.array([reading])
            self.end.push(row, k, reading)

    def forget(self, before: int) -> None:
        """Free the memory of all earlier rows."""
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
        """Return all rows up to the last of these, unless a stray one would make them countless."""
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
        """Yield what is known of the outputs on these ascending rows, chunk by chunk.

        `side` has the side information's readings. With None, those that were pushed are used.
        """
        if isinstance(rows, range):
            check_limit("rows", rows.stop - rows.start, "the number of rows to give f for")
            rows = np.arange(rows.start, rows.stop)
        codec, combiner = self._codec, copy.deepcopy(self._combiner)
        held = self._pushed(rows) if side is None else _side_columns(codec, rows, side)
        for at in range(0, len(rows), size := codec.parts[0].layout.size):
            own = rows[at : at + size]
            columns = {k: column[at : at + size] for k, column in held.items()}
            parts = enclose_parts(codec, self.end, own, columns, provisional, self.enclose_part)
            yield own, combiner.combine(own, parts)

    def enclose_part(self, part: int, low: IntArray, high: IntArray) -> Enclosure:
        """Enclose one part of the rule, given the link's intervals of its sources."""
        by_class = not self._codec.link_design.needs_function
        return enclose_part(self._codec.parts[part], low, high, by_class)

    def now(self) -> Outputs:
        """Return what a link without rows knows of the outputs at present, as one row."""
        rows = np.zeros(1, dtype=np.int64)
        parts = enclose_parts(self._codec, self.end, rows, self._pushed(rows))
        return copy.deepcopy(self._combiner).combine(rows, parts)

    def _pushed(self, rows: IntArray) -> dict[int, IntArray]:
        return {k: np.maximum(store[rows], -1) for k, store in self._side.items()}


def enclose_parts(
    codec: Codec,
    end: LinkReceiver,
    rows: IntArray,
    side: Mapping[int, IntArray],
    provisional: bool = False,
    enclose: Callable[[int, IntArray, IntArray], Enclosure] | None = None,
) -> list[Enclosure]:
    """Return what a link's receiver knows of each part of the rule on these rows.

    `side` has the value indices of the sources that the receiver holds, with -1 for none.
    `enclose` takes the place of `enclose_part`, and is given the number of the part.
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
        low[k] = high[k] = column
    if enclose is not None:
        return [enclose(n, low[[*ks]], high[[*ks]]) for n, ks in enumerate(codec.rule.parts)]
    by_class = not codec.link_design.needs_function
    pairs = zip(codec.parts, map(list, codec.rule.parts), strict=True)
    return [enclose_part(part, low[axes], high[axes], by_class) for part, axes in pairs]


def enclose_part(part: LoadedScheme, low: IntArray, high: IntArray, by_class: bool) -> Enclosure:
    """Enclose one part, where a `low` of -1 stands for no reading or an unknown one."""
    there, found = low >= 0, None
    if by_class:
        labels = dict(enumerate(low.copy()))
        for k, classes in part.stored_classes.items():
            own = classes.of(low[k] * there[k])
            labels[k] = np.where(there[k], own, -1)
            low[k], high[k] = classes.run(np.maximum(own, 0))
        with blame(part.scheme):
            found = part.scheme.settle(labels)
    if found is None:
        tops = np.array(part.sources.sizes, dtype=np.int32)[:, None] - 1
        found = part.function.enclose(low * there, np.where(there, np.minimum(high, tops), tops))
    return found.only(np.logical_and.reduce(there[list(part.essential)]))


def _side_columns(codec: Codec, rows: IntArray, side: Iterable[Batch]) -> dict[int, IntArray]:
    """Return the side information on these rows, with -1 for none.

    With `time`, rows meet by their slot. Without it, `side` starts at the first of `rows`.
    """
    sent, done = codec.rule.sent, 0
    axes = [k for held in codec.rule.held for k in held.sends]
    columns: dict[int, IntArray] = {k: np.full(len(rows), -1, np.int32) for k in axes}
    for batch in derived(codec, codec.rule.held, side):
        at = done + np.arange(len(batch))
        if batch.slots is not None:
            at = np.where(np.isin(batch.slots, rows), rows.searchsorted(batch.slots), -1)
        done += len(batch)
        for k, column in zip(axes, batch.columns, strict=True):
            kept = (at >= 0) & (at < len(rows)) & (column < sent.sizes[k])
            columns[k][at[kept]] = column[kept]
    if not axes or codec.timed or done == len(rows) or not len(rows):
        return columns
    first, count = int(rows[0]), f"the side data have {done:,} rows, but"
    if done < len(rows):
        raise InputError(
            f"{count} the packets reach over {len(rows):,}. They must start at the same row"
        )
    if first > 0 and done >= first + len(rows):  # They may as well start at row 0.
        raise InputError(
            f"{count} {len(rows):,} are expected: those from row {first:,} to row {rows[-1]:,}. "
            "Give just those rows, or give the problem `time`"
        )
    message = f"{count} only the first {len(rows):,} are used, as rows {first:,} to {rows[-1]:,}"
    warnings.warn(message, EwcgWarning, stacklevel=5)
    return columns
