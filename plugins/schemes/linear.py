"""Körner and Marton's scheme."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ewcg import (
    Design,
    Enclosure,
    InputError,
    Option,
    Plugin,
    Received,
    Scheme,
    SchemeTask,
    Setup,
    Unsuitable,
    hookimpl,
)
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.codes.linear.structure import MAX_READINGS, PRIMES, find_sum
from ewcg.solvers.grouping import RowIndex

if TYPE_CHECKING:
    from ewcg.solvers.codes.linear.code import LinearCode


class Linear(Scheme):
    """All sources send syndromes of one linear code, and the receiver decodes only their sum."""

    name = "linear"
    needs = ("table",)
    reads = ("rounds",)

    frame = Option(1 << 20, "the most symbols in a frame", minimum=64, maximum=1 << 20)

    def design(self, task: SchemeTask) -> Design:
        from ewcg.solvers.codes.linear.design import fit

        if task.gaps or task.essential or any(task.overflow):
            raise Unsuitable(
                "the scheme linear adds the sources' messages, so every row needs all its "
                "readings: it takes no `gaps`, `missing`, `overflow` or `time`"
            )
        table = task.table()
        cells = table.columns, table.outcomes, table.probabilities
        found = find_sum(*cells, task.side, Budget.of(1.5, task.seconds))
        if found is None:
            raise Unsuitable(
                "the scheme linear did not find f to be a function of an exclusive or, or of a sum "
                f"modulo a prime up to {PRIMES[-1]}. It searches tables of up to "
                f"{MAX_READINGS // len(task.senders):,} cells"
            )
        joint = found.joint
        if task.series:  # Half a row more for each sum, shared as it is over all contexts.
            counts = joint * task.rows.shape[1]
            shares = counts.sum(axis=0) + 0.5
            joint = counts + shares / shares.sum() * len(shares) / 2
        # One cell for each outcome stands for it, so that the model holds only whole numbers.
        outcomes, first = np.unique(table.outcomes, return_index=True)
        labels = dict(zip(task.senders, found.labels, strict=True))
        model = {
            "labels": [
                np.append(x, np.full(task.sizes[k] - len(x), -1)) for k, x in labels.items()
            ],
            "contexts": found.contexts,
            "outcomes": np.where(found.outcomes < 0, -1, np.searchsorted(outcomes, found.outcomes)),
            "cells": np.array([column[first] for column in table.columns]),
            "code": fit(joint, found.group.base, self.frame),
        }
        summary = {
            k: {"colors": len(np.unique(x[x >= 0])), "entropy_rate": found.entropy * bool(x.max())}
            for k, x in labels.items()
        }
        note = f"f follows from {found.group}. The receiver may ask each source for top-ups."
        return Design(model, summary=summary, notes=[note], feedback=True)

    def load(self, setup: Setup, model: Mapping[str, Any]) -> None:
        from ewcg.solvers.codes.syndrome.codec import checked

        self._setup, self._model = setup, dict(model["code"])
        code = self._code(1)
        count, order = self._model["weights"].shape
        self._labels = {
            k: checked(labels, "labels", -1, code.base**code.parts - 1, setup.sizes[k])
            for k, labels in zip(setup.senders, model["labels"], strict=True)
        }
        self._terms = [k for k, labels in self._labels.items() if labels.max() > 0]
        side = zip(setup.side, model["contexts"], strict=True)
        self._known = RowIndex(
            [checked(c, "contexts", 0, setup.sizes[k] - 1, count) for k, c in side], count
        )
        cells = checked(model["cells"], "cells", 0, max(setup.sizes), len(setup.sizes), -1)
        if (cells >= np.array(setup.sizes)[:, None]).any():
            raise ValueError("a cell lies outside the sources' values")
        self._values = setup.function.evaluate(cells)
        self._outcomes = checked(
            model["outcomes"], "outcomes", -1, cells.shape[1] - 1, count, order
        )

    def encode(self, source: int, readings: IntArray) -> bytes:
        from ewcg.solvers.codes.syndrome.frames import encode

        labels = self._labels[source][readings]
        if labels.min() < 0:
            raise InputError(f"a reading of {self._setup.names[source]} is outside the support")
        return encode(self._code(len(labels)), labels) if source in self._terms else b""

    def answer(self, source: int, readings: IntArray, requests: Sequence[bytes]) -> bytes:
        from ewcg.solvers.codes.syndrome.frames import top_up

        return top_up(self._code(len(readings)), self._labels[source][readings], requests[-1])

    def decode(self, received: Received) -> Enclosure:
        from ewcg.solvers.codes.syndrome.frames import Shortfall, decode

        count, rounds = received.count, self._setup.settings["rounds"]
        contexts = self._known.find([received.side[k] for k in self._setup.side], count)
        parts = [received.parts[k] for k in self._terms if k in received.parts]
        if len(parts) < len(self._terms):  # One was declared absent.
            return Enclosure.exact(self._values[contexts * 0], np.zeros(count, dtype=np.bool_))
        sums: IntArray | Shortfall = np.zeros(count, dtype=np.int32)
        if parts:
            code, sent = self._code(count), [(part.data, part.top_ups) for part in parts]
            last = 1 < rounds <= 2 + min(len(part.top_ups) for part in parts)
            sums = decode(code, sent, contexts.clip(0), last)
            failed = sums.frames if isinstance(sums, Shortfall) else 0
            received.tally(self._terms[0], 0, -(-count // code.length), failed)
        if isinstance(sums, Shortfall):
            received.ask(dict.fromkeys(self._terms, sums.request), frames=sums.frames)
            raise AssertionError("a request for top-ups raises")
        outcomes = self._outcomes[contexts, sums]
        return Enclosure.exact(self._values[outcomes], (outcomes >= 0) & (contexts >= 0))

    def _code(self, count: int) -> "LinearCode":
        from ewcg.solvers.codes.linear.code import LinearCode

        return LinearCode(self._model, count)


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Linear]
