"""The scheme `linear`, after Körner and Marton, for an f that follows from a sum."""

from collections.abc import Mapping, Sequence
from typing import Any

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
    SyndromeCode,
    Unsuitable,
    hookimpl,
)
from ewcg.solvers.arrays import IntArray
from ewcg.solvers.budget import Budget
from ewcg.solvers.codes.linear.structure import MAX_READINGS, find_sum
from ewcg.solvers.codes.outcomes import checked_cells, outcome_cells
from ewcg.solvers.grouping import RowIndex


class Linear(Scheme):
    """All sources send syndromes of one linear code, and the receiver decodes only their sum."""

    name = "linear"
    needs = ("table",)
    reads = ("rounds",)

    frame = Option(1 << 20, "the most symbols in a frame", minimum=64, maximum=1 << 20)

    def design(self, task: SchemeTask) -> Design:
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
                "the scheme linear did not find f to be a function of a sum in a small abelian "
                "group, such as an exclusive or. It searches tables of up to "
                f"{MAX_READINGS // len(task.senders):,} cells"
            )
        joint = found.joint
        if task.series:  # New rows bring new sums, so add half a row for each, on average.
            counts = joint * task.rows.shape[1]
            shares = counts.sum(axis=0) + 0.5
            joint = counts + shares / shares.sum() * len(shares) / 2
        stored, outcomes = outcome_cells(table.columns, table.outcomes, found.outcomes)
        labels = dict(zip(task.senders, found.labels, strict=True))
        model = {
            "labels": [
                np.append(x, np.full(task.sizes[k] - len(x), -1)) for k, x in labels.items()
            ],
            "contexts": found.contexts,
            "outcomes": outcomes,
            "cells": stored,
            "code": SyndromeCode.fit(joint.T, found.group.factors, self.frame),
        }
        rate = found.sender_rate
        summary = {
            k: {"colors": len(np.unique(x[x >= 0])), "entropy_rate": rate * bool(x.max())}
            for k, x in labels.items()
        }
        note = f"f follows from {found.group}. The receiver may ask each source for top-ups."
        return Design(model, summary=summary, notes=[note], feedback=True)

    def load(self, setup: Setup, model: Mapping[str, Any]) -> None:
        from ewcg.solvers.codes.syndrome.codec import checked

        self._setup, self._code = setup, SyndromeCode(model["code"])
        count, order = self._code.contexts, self._code.symbols
        self._labels = {
            k: checked(labels, "labels", -1, order - 1, setup.sizes[k])
            for k, labels in zip(setup.senders, model["labels"], strict=True)
        }
        self._terms = [k for k, labels in self._labels.items() if labels.max() > 0]
        side = zip(setup.side, model["contexts"], strict=True)
        self._known = RowIndex(
            [checked(c, "contexts", 0, setup.sizes[k] - 1, count) for k, c in side], count
        )
        self._values = setup.function.evaluate(checked_cells(model["cells"], setup.sizes))
        last = len(self._values) - 1
        self._outcomes = checked(model["outcomes"], "outcomes", -1, last, count, order)

    def encode(self, source: int, readings: IntArray) -> bytes:
        labels = self._labels[source][readings]
        if labels.min() < 0:
            raise InputError(f"a reading of {self._setup.names[source]} is outside the support")
        return self._code.encode(labels) if source in self._terms else b""

    def answer(self, source: int, readings: IntArray, requests: Sequence[bytes]) -> bytes:
        return self._code.top_up(self._labels[source][readings], requests[-1])

    def decode(self, received: Received) -> Enclosure:
        count, rounds = received.count, self._setup.settings["rounds"]
        contexts = self._known.find([received.side[k] for k in self._setup.side], count)
        if not received.parts.keys() >= set(self._terms):  # A source was declared absent.
            return Enclosure.exact(self._values[contexts * 0], np.zeros(count, dtype=np.bool_))
        sums: IntArray = np.zeros(count, dtype=np.int32)
        if self._terms:
            sums = self._code.decode(received, self._terms, contexts.clip(0), rounds)
        outcomes = self._outcomes[contexts, sums]
        return Enclosure.exact(self._values[outcomes], (outcomes >= 0) & (contexts >= 0))


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Linear]
