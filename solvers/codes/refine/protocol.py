"""What both ends of a feedback code agree on, its stored form, and the work of each end."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.codes.entropy_coding.checks import checked_array
from ewcg.solvers.codes.refine.binary import MAX_WEIGHT, NEW, BitCoder, new_table
from ewcg.solvers.codes.refine.dialog import Dialog, Hierarchy
from ewcg.solvers.codes.refine.receiver import Matters, ReceiverState, SourceClasses

_WEIGHT_BITS = 12  # The low bits that a weight loses when it is stored.
_VARIANCE_BITS = 12
_LEARNED = NEW * 7 // 8  # Only weights with less variance than this are stored,
_SURE = NEW // 4  # or in a pruned model, than this.
_MOST_LEVELS = 15
_MOST_ENTRIES = 1 << 24


@dataclass(frozen=True, eq=False)
class Protocol:
    """A feedback code: each sender's nested partitions, and the `table` of the coder's starting
    weights.
    """

    sources: SourceClasses
    hierarchies: Mapping[int, Hierarchy]
    table: IntArray

    def to_model(self, pruned: bool = False) -> dict[str, Any]:
        """Return the arrays that a codebook stores.

        A `pruned` model keeps only the weights that were updated often. It costs about as much on
        the rows that it was trained on as on new ones, so those rows can be used to compare it with
        other designs.
        """
        distinct = {
            hierarchy: i for i, hierarchy in enumerate(dict.fromkeys(self.hierarchies.values()))
        }
        entries = np.flatnonzero(self.table[:, 1] < (_SURE if pruned else _LEARNED))
        weights, variances = self.table[entries].T
        return {
            "ladders": [
                {
                    "levels": list(hierarchy.levels),
                    "few": np.array(hierarchy.few),
                    "team": hierarchy.pool,
                }
                for hierarchy in distinct
            ],
            "uses": np.array([distinct[hierarchy] for hierarchy in self.hierarchies.values()]),
            "size": len(self.table),
            "steps": np.diff(entries, prepend=0),
            "weights": weights + (1 << _WEIGHT_BITS - 1) >> _WEIGHT_BITS,
            "variances": (variances >> _VARIANCE_BITS) + 1,
        }

    @classmethod
    def from_model(
        cls, sources: SourceClasses, senders: Sequence[int], model: Mapping[str, Any]
    ) -> "Protocol":
        """Return the protocol that a stored model holds, or raise `ValueError`."""
        hierarchies = [_hierarchy(entry) for entry in model["ladders"]]
        uses = checked_array(model["uses"], "uses", 0, len(hierarchies) - 1)
        size = int(checked_array(model["size"], "size", 2, _MOST_ENTRIES, ndim=0))
        entries = np.cumsum(checked_array(model["steps"], "steps", 0, size))
        most = MAX_WEIGHT >> _WEIGHT_BITS
        weights = checked_array(model["weights"], "weights", -most, most)
        variances = checked_array(model["variances"], "variances", 1, NEW >> _VARIANCE_BITS)
        if (
            not len(entries) == len(weights) == len(variances)
            or entries.max(initial=0) >= size
            or len({len(hierarchy.levels) for hierarchy in hierarchies}) != 1
            or not all(map(is_in_order, set(sources.classes.values())))
        ):
            raise ValueError("the model's arrays do not fit together")
        table = new_table(size)
        table[entries, 0], table[entries, 1] = weights << _WEIGHT_BITS, variances << _VARIANCE_BITS
        return cls(sources, {k: hierarchies[i] for k, i in zip(senders, uses, strict=True)}, table)

    def send(self, source: int, labels: IntArray, requests: Sequence[bytes] = ()) -> bytes:
        """Return a source's first message or, given all its `requests` so far, its last answer.

        `labels` are the one-way classes of its readings.
        """
        hierarchy = self.hierarchies[source]
        dialog = Dialog.start(source, self.sources.count(source), len(labels))
        for request in requests:
            dialog.narrow(hierarchy, labels)
            dialog.request(BitCoder(self.table.copy(), request), hierarchy)
        return self._written(dialog, lambda dialog, coder: dialog.answer(coder, hierarchy, labels))[
            1
        ]

    def receive(
        self,
        receiver: ReceiverState,
        messages: Mapping[int, bytes],
        matters: Matters,
        ask: Callable[[dict[int, bytes]], Mapping[int, bytes]],
    ) -> None:
        """Read the first messages, run all rounds, and leave what they showed in `receiver`.

        `ask` takes a round's requests by source, and returns the answers that came.
        """
        self._read(receiver, messages)
        for level in range(1, len(next(iter(self.hierarchies.values())).levels) + 1):
            requests = {}
            for k, own in receiver.asks(self.hierarchies, level, receiver.wanted(matters)).items():
                write = partial(Dialog.request, hierarchy=self.hierarchies[k], ask=own)
                receiver.dialogs[k], requests[k] = self._written(receiver.dialogs[k], write)
            answers = ask(requests) if requests else {}
            self._read(receiver, answers)
            # A source that did not answer is not asked again.
            for k in requests.keys() - answers.keys():
                del receiver.dialogs[k]

    def _read(self, receiver: ReceiverState, messages: Mapping[int, bytes]) -> None:
        """Decode each source's message or answer, and narrow what the receiver knows by it."""
        for k, data in messages.items():
            receiver.dialogs[k].answer(BitCoder(self.table.copy(), data), self.hierarchies[k])
            receiver.heard(k)

    def _written(
        self, before: Dialog, write: Callable[[Dialog, BitCoder], None]
    ) -> tuple[Dialog, bytes]:
        """Run `write` on a copy of the dialog with a new encoder.

        Return that copy and the bytes.
        """
        capacity = 4 * len(before.low) + 8
        while True:  # This repeats only if the first capacity was too small.
            dialog, coder = before.copy(), BitCoder(self.table.copy(), capacity=capacity)
            write(dialog, coder)
            if (data := coder.written()) is not None:
                return dialog, data
            capacity = int(coder.bits) // 8 + 1


def is_in_order(classes: Classes) -> bool:
    """Return whether the classes are numbered in the order of their first values."""
    return bool((np.diff(np.maximum.accumulate(classes.labels), prepend=-1) <= 1).all())


def _hierarchy(entry: Mapping[str, Any]) -> Hierarchy:
    """Return the hierarchy in an entry of a stored model, or raise `ValueError`."""
    levels = [checked_array(cuts, "a level", 0, 2**31 - 1) for cuts in entry["levels"]]
    few = checked_array(entry["few"], "few", -(2**31), 2**31)
    if len(few) != len(levels) or len(levels) > _MOST_LEVELS:
        raise ValueError("a hierarchy has the wrong number of levels")
    if any(cuts[:1].any() or (np.diff(cuts) <= 0).any() for cuts in levels):
        raise ValueError("a level's classes must start at 0 and rise")
    pool = int(checked_array(entry["team"], "team", 0, 2**31, ndim=0))
    return Hierarchy(tuple(cuts.astype(np.int32) for cuts in levels), tuple(few.tolist()), pool)
