"""What both ends agree on, its stored form, and the bytes that each end makes of it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ewcg.solvers.arrays import IntArray
from ewcg.solvers.boxes import Classes
from ewcg.solvers.codes.entropy_coding.checks import checked_array
from ewcg.solvers.codes.refine.binary import MAX_WEIGHT, NEW, Tape, new_table
from ewcg.solvers.codes.refine.dialog import Dialog, SourceLadder
from ewcg.solvers.codes.refine.inquiry import Inquiry, Matters, Shape

_WEIGHT_BITS = 12  # The binary places that a stored weight lacks.
_VARIANCE_BITS = 12
_LEARNED = NEW * 7 // 8  # A weight with more variance than this has seen too little to be stored.
_SURE = NEW // 4
_MOST_LEVELS = 15
_MOST_SLOTS = 1 << 24


@dataclass(frozen=True, eq=False)
class Protocol:
    """Each sender's ladder, and the `table` from which the coder starts on every message."""

    shape: Shape
    ladders: Mapping[int, SourceLadder]
    table: IntArray

    def to_model(self, wary: bool = False) -> dict[str, Any]:
        """A `wary` model keeps only weights that saw much, so it flatters no row that it saw."""
        distinct = {ladder: i for i, ladder in enumerate(dict.fromkeys(self.ladders.values()))}
        slots = np.flatnonzero(self.table[:, 1] < (_SURE if wary else _LEARNED))
        weights, variances = self.table[slots].T
        return {
            "ladders": [
                {"levels": list(ladder.levels), "few": np.array(ladder.few), "team": ladder.team}
                for ladder in distinct
            ],
            "uses": np.array([distinct[ladder] for ladder in self.ladders.values()]),
            "size": len(self.table),
            "steps": np.diff(slots, prepend=0),
            "weights": weights + (1 << _WEIGHT_BITS - 1) >> _WEIGHT_BITS,
            "variances": (variances >> _VARIANCE_BITS) + 1,
        }

    @classmethod
    def from_model(
        cls, shape: Shape, senders: Sequence[int], model: Mapping[str, Any]
    ) -> "Protocol":
        """Return the protocol that a stored model holds, or raise `ValueError`."""
        ladders = [_ladder(entry) for entry in model["ladders"]]
        uses = checked_array(model["uses"], "uses", 0, len(ladders) - 1)
        size = int(checked_array(model["size"], "size", 2, _MOST_SLOTS, ndim=0))
        slots = np.cumsum(checked_array(model["steps"], "steps", 0, size))
        most = MAX_WEIGHT >> _WEIGHT_BITS
        weights = checked_array(model["weights"], "weights", -most, most)
        variances = checked_array(model["variances"], "variances", 1, NEW >> _VARIANCE_BITS)
        if (
            not len(slots) == len(weights) == len(variances)
            or slots.max(initial=0) >= size
            or len({len(ladder.levels) for ladder in ladders}) != 1
            or not all(map(is_in_order, set(shape.classes.values())))
        ):
            raise ValueError("the model's arrays do not fit together")
        table = new_table(size)
        table[slots, 0], table[slots, 1] = weights << _WEIGHT_BITS, variances << _VARIANCE_BITS
        return cls(shape, {k: ladders[i] for k, i in zip(senders, uses, strict=True)}, table)

    def send(self, source: int, labels: IntArray, requests: Sequence[bytes] = ()) -> bytes:
        """Return a source's first message, or its answer to the last of all its requests."""
        ladder = self.ladders[source]
        dialog = Dialog.start(source, self.shape.count(source), len(labels))
        for request in requests:
            dialog.narrow(ladder, labels)
            dialog.request(Tape(self.table.copy(), request), ladder)
        return self._written(dialog, lambda dialog, tape: dialog.answer(tape, ladder, labels))[1]

    def receive(
        self,
        inquiry: Inquiry,
        messages: Mapping[int, bytes],
        matters: Matters,
        ask: Callable[[dict[int, bytes]], Mapping[int, bytes]],
    ) -> None:
        """Narrow the inquiry's boxes by the first messages, and by all that `ask` brings."""
        self._read(inquiry, messages)
        for level in range(1, len(next(iter(self.ladders.values())).levels) + 1):
            requests = {}
            for k, own in inquiry.asks(self.ladders, level, inquiry.wanted(matters)).items():
                write = partial(Dialog.request, ladder=self.ladders[k], ask=own)
                inquiry.dialogs[k], requests[k] = self._written(inquiry.dialogs[k], write)
            answers = ask(requests) if requests else {}
            self._read(inquiry, answers)
            for k in requests.keys() - answers.keys():  # It fell silent, and keeps its last box.
                del inquiry.dialogs[k]

    def _read(self, inquiry: Inquiry, messages: Mapping[int, bytes]) -> None:
        for k, data in messages.items():
            inquiry.dialogs[k].answer(Tape(self.table.copy(), data), self.ladders[k])
            inquiry.heard(k)

    def _written(
        self, before: Dialog, write: Callable[[Dialog, Tape], None]
    ) -> tuple[Dialog, bytes]:
        room = 4 * len(before.low) + 8
        while True:  # A second time only if the first guess at the length falls short.
            dialog, tape = before.copy(), Tape(self.table.copy(), room=room)
            write(dialog, tape)
            if (data := tape.written()) is not None:
                return dialog, data
            room = int(tape.bits) // 8 + 1


def is_in_order(classes: Classes) -> bool:
    """Say whether the classes are numbered by their first runs, as a ladder's cuts assume."""
    return bool((np.diff(np.maximum.accumulate(classes.labels), prepend=-1) <= 1).all())


def _ladder(entry: Mapping[str, Any]) -> SourceLadder:
    levels = [checked_array(cuts, "a level", 0, 2**31 - 1) for cuts in entry["levels"]]
    few = checked_array(entry["few"], "few", -(2**31), 2**31)
    if len(few) != len(levels) or len(levels) > _MOST_LEVELS:
        raise ValueError("a ladder has the wrong number of levels")
    if any(cuts[:1].any() or (np.diff(cuts) <= 0).any() for cuts in levels):
        raise ValueError("a level's classes must start at 0 and rise")
    team = int(checked_array(entry["team"], "team", 0, 2**31, ndim=0))
    return SourceLadder(tuple(cuts.astype(np.int32) for cuts in levels), tuple(few.tolist()), team)
