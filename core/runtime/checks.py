"""Check that the messages and the side information given to a decoder belong together."""

import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from ewcg.errors import DecodeError, EwcgWarning, InputError
from ewcg.formats.tables import stamps_agree
from ewcg.runtime.batches import Batch, in_chunks
from ewcg.runtime.loaded import LoadedScheme
from ewcg.solvers.arrays import IntArray


def short_list(names: Collection[str]) -> str:
    """Return the first few of these names with commas, and how many more there are."""
    return ", ".join(list(names)[:6]) + f" and {len(names) - 6} more" * (len(names) > 6)


def check_senders(
    loaded: LoadedScheme,
    counts: Mapping[int, int],
    absent: Collection[int],
    others: bool,
    names: Sequence[str] = (),
) -> None:
    """Raise an error unless every sender has a message or is `absent`, and their rows agree.

    `counts` has the number of rows in each sender's message. `others` says that some files were
    answers. `names` are what the user calls each source's sender, if not by the source's own name.
    """
    names = names or loaded.names
    if not counts.keys() <= set(loaded.senders):
        raise DecodeError("a message names a source that the codebook does not encode")
    if not loaded.in_rounds and (both := [names[k] for k in absent if k in counts]):
        raise InputError(f"{short_list(both)} is declared absent, but has a message")
    lacking = [names[k] for k in loaded.senders if k not in counts and k not in absent]
    if lacking or not counts:
        hint = " (an answer goes with the first message, not in its place)" * others
        raise DecodeError(
            f"there is no message from source {short_list(lacking)}{hint}. If it will never come, "
            "declare it --absent (`absent`)"
            if lacking
            else "there is no message at all"
        )
    if len(set(counts.values())) > 1 and not loaded.layout.timed:
        examples = {count: f"{names[k]} has {count:,}" for k, count in counts.items()}
        raise DecodeError(
            f"the messages have unequal numbers of samples: {short_list(examples.values())}. "
            "Encode the same rows at every source, or give the problem `time`"
        )


def warn_of_times(stamps: Mapping[str, int | None], timed: bool) -> None:
    """Warn if the time columns of several logs may not line up.

    `stamps` maps each log's name to a digest of its times, or None. If rows are matched by time
    (`timed`), the warning is that only some logs had a time zone. Otherwise it is that the digests
    differ.
    """
    given = {name: stamp for name, stamp in stamps.items() if stamp is not None}
    first = next(iter(given), "")
    if timed:
        others = [name for name in stamps if name not in given]
        message = (
            "the times of {} had no zone and were taken as UTC, while those of {} had one. If they "
            "are local times, read them with --zone (`zone`)"
        )
    else:
        others = [name for name, stamp in given.items() if not stamps_agree(given[first], stamp)]
        message = (
            "the logs of {} and {} had time columns that disagree, but their rows meet by "
            "position. Give the problem `time`, so that they meet by slot"
        )
    if given and others:
        warnings.warn(message.format(first, others[0]), EwcgWarning, stacklevel=4)


class SideRows:
    """Reads the receiver's own readings (side information) in chunks of `chunk` rows.

    The batches have a column for each of the sources `axes`, which have `sizes` values. `rows` is
    the number of rows that they must have, or None if rows are matched by time.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        axes: Sequence[int],
        chunk: int,
        batches: Iterable[Batch],
        rows: int | None,
    ) -> None:
        self._sizes, self._rows, self._seen = dict(zip(axes, sizes, strict=True)), rows, 0
        self._chunks = in_chunks(batches, chunk)
        self._next = next(self._chunks, None)

    @classmethod
    def of(cls, loaded: LoadedScheme, batches: Iterable[Batch], rows: int | None) -> "SideRows":
        """Return a reader of the side information in `batches`, for the `loaded` scheme."""
        sizes = [loaded.sources.sizes[k] for k in loaded.side]
        return cls(sizes, loaded.side, loaded.layout.size, batches, rows)

    def slots(self, number: int) -> IntArray:
        """Return the time slots that have side information in chunk `number`.

        Call it before `take`.
        """
        while self._rows is None and self._next is not None and self._next[0] < number:
            self._next = next(self._chunks, None)
        if self._next is None or self._next[0] != number or self._next[1].slots is None:
            return np.zeros(0, dtype=np.int64)
        return self._next[1].slots

    def take(self, number: int, count: int, slots: IntArray | None) -> dict[int, IntArray]:
        """Return the receiver's own readings in chunk `number`, as value indices by source.

        They cover `count` rows, or the given time `slots`. A slot with no reading gets the index of
        a missing reading. Chunks must be taken in order.
        """
        axes, sizes, batch = list(self._sizes), self._sizes, None
        while self._next is not None and self._next[0] <= number:
            batch = self._next[1] if self._next[0] == number else None
            self._seen += len(self._next[1])
            self._next = next(self._chunks, None)
        if slots is None:
            if axes and (batch is None or len(batch) != count):
                self.finish()
            return dict(zip(axes, batch.columns, strict=True)) if batch else {}
        if batch is None or batch.slots is None:
            return {k: np.full(count, sizes[k]) for k in axes}
        at = np.minimum(np.searchsorted(batch.slots, slots), len(batch) - 1)
        found = zip(axes, batch.columns, strict=True)
        return {k: np.where(batch.slots[at] == slots, c[at], sizes[k]) for k, c in found}

    def finish(self) -> None:
        """Raise `InputError` if the side information has another number of rows than it must."""
        if self._rows is None or not self._sizes:
            return
        rest = [self._next, *self._chunks] if self._next else []
        if (seen := self._seen + sum(len(batch) for _, batch in rest)) != self._rows:
            raise InputError(
                f"the side data have {seen:,} rows, but the messages hold {self._rows:,} samples. "
                "They must cover the same rows"
            )
