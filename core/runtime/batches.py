"""Rows of a log, which are read in batches of any size, and coded in chunks of a fixed size."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ewcg.solvers.arrays import IntArray

_SHORT_HOLE = 16


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive rows of a log, with a column of value indices for each source that was asked for.

    If rows are matched by time, `slots` holds each row's slot, and they ascend through all batches.
    """

    columns: Sequence[IntArray]
    slots: IntArray | None = None

    def __len__(self) -> int:
        return len(self.columns[0])

    def __getitem__(self, rows: slice) -> "Batch":
        slots = None if self.slots is None else self.slots[rows]
        return Batch([column[rows] for column in self.columns], slots)


@dataclass(frozen=True)
class Batches:
    """The batches of a log.

    Once they have all been read, `stamp` holds a digest of the log's times, if it has any. Messages
    carry it, so that the receiver can tell whether two logs cover the same times.
    """

    batches: Iterable[Batch] = ()
    stamp: Sequence[int] = ()

    def __iter__(self) -> Iterator[Batch]:
        return iter(self.batches)


def in_chunks(batches: Iterable[Batch], size: int) -> Iterator[tuple[int, Batch]]:
    """Regroup batches into chunks of `size` rows or time slots, and yield (number, chunk) for each.

    Chunk c starts at the row or slot c·size. Chunks with no rows are skipped.
    """
    held: list[Batch] = []
    number = rows = 0
    for batch in batches:
        while len(batch):
            first = (rows if batch.slots is None else int(batch.slots[0])) // size
            if held and first != number:
                yield number, _joined(held)
            number, end = first, (first + 1) * size
            taken = end - rows if batch.slots is None else int(np.searchsorted(batch.slots, end))
            held.append(batch[:taken])
            rows, batch = rows + len(held[-1]), batch[taken:]
    if held:
        yield number, _joined(held)


def with_short_holes(batches: Iterable[Batch], missing: Sequence[int]) -> Iterator[Batch]:
    """Yield the batches, with each short gap in the time slots filled by missing readings.

    `missing` has each column's index for a missing reading. Sending such rows costs less than
    starting a new packet.
    """
    return with_holes(batches, missing, lambda holes: np.where(holes > _SHORT_HOLE, 0, holes))


def with_holes(
    batches: Iterable[Batch], missing: Sequence[int], filled: Callable[[IntArray], IntArray]
) -> Iterator[Batch]:
    """Yield the batches, with the first time slots of each gap filled by missing readings.

    `missing` has each column's index for a missing reading. `filled` takes the lengths of the gaps,
    and returns how many slots of each to fill.
    """
    last = None
    for batch in batches:
        if batch.slots is None or not len(batch):
            yield batch
            continue
        before = np.append(batch.slots[0] - 1 if last is None else last, batch.slots[:-1])
        added, last = filled(batch.slots - before - 1), int(batch.slots[-1])
        places, owner = np.cumsum(added + 1) - 1, np.repeat(np.arange(len(batch)), added + 1)
        columns = [np.full(len(owner), index, dtype=np.int32) for index in missing]
        for column, given in zip(columns, batch.columns, strict=True):
            column[places] = given
        slots = (before + 1 - places + added)[owner] + np.arange(len(owner))
        slots[places] = batch.slots
        yield Batch(columns, slots)


def _joined(held: list[Batch]) -> Batch:
    """Return the batches in the list joined into one, and empty the list."""
    slots = [batch.slots for batch in held if batch.slots is not None]
    columns = [np.concatenate(parts) for parts in zip(*(b.columns for b in held), strict=True)]
    held.clear()
    return Batch(columns, np.concatenate(slots) if slots else None)


class CountedBatches:
    """Passes batches on as they are read, and keeps in `rows` how many rows they had so far."""

    def __init__(self, batches: Iterable[Batch]) -> None:
        self._batches, self.rows = batches, 0

    def __iter__(self) -> Iterator[Batch]:
        for batch in self._batches:
            self.rows += len(batch)
            yield batch
