"""The scheme `random-sets`, after Orlitsky and Roche, and Wyner and Ziv."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ewcg import (
    Design,
    Enclosure,
    InputError,
    Plugin,
    Received,
    Scheme,
    SchemeTask,
    Setup,
    SyndromeCode,
    Unsuitable,
    hookimpl,
)
from ewcg.solvers.arrays import BoolArray, FloatArray, IntArray, entropy, sum_by
from ewcg.solvers.boxes import decoding_table
from ewcg.solvers.budget import Budget
from ewcg.solvers.codes.outcomes import checked_cells, outcome_cells
from ewcg.solvers.grouping import RowIndex

if TYPE_CHECKING:
    from ewcg.solvers.codes.random_sets.code import SetCode
    from ewcg.solvers.codes.random_sets.design import SenderSets

MAX_CELLS = 1 << 16
MAX_VALUES = 1 << 10
_USEFUL = 0.005  # Sets are binned only if the contexts save this many bits a reading.


class _Sender(NamedTuple):
    """One sender's codes, where it needs them. `allowed[x, w]` says that x may be sent as set w.

    The `syndrome` code decodes with the combination of the `known` sources, found in `contexts`.
    """

    allowed: BoolArray
    code: "SetCode | None" = None
    syndrome: SyndromeCode | None = None
    known: Sequence[int] = ()
    contexts: RowIndex = RowIndex([], 1)


class RandomSets(Scheme):
    """Each source sends a random independent set that holds its reading, binned if it may be asked.

    The rate approaches the graph entropy, or with `rounds` the conditional graph entropy.
    """

    name = "random-sets"
    needs = ("table",)
    reads = ("rounds", "max_error", "colorer")

    def design(self, task: SchemeTask) -> Design:
        from ewcg.solvers.codes.random_sets.design import SetTable, TooLarge, design_sets

        if task.gaps or task.essential or any(task.overflow):
            raise Unsuitable(
                "the scheme random-sets needs all the readings of every row: it takes no `gaps`, "
                "`missing`, `overflow` or `time`"
            )
        table, binned = task.table(), task.settings["rounds"] > 1
        if len(table.outcomes) > MAX_CELLS or max(task.sizes[k] for k in task.senders) > MAX_VALUES:
            raise Unsuitable(
                f"the scheme random-sets takes up to {MAX_CELLS:,} combinations of readings, and "
                f"up to {MAX_VALUES:,} values for each sender"
            )
        cells = SetTable(table.columns, table.outcomes, table.probabilities)
        error, colors = task.settings["max_error"], {}
        if task.senders[1:] and task.settings["b"] == task.settings["n"] == 1:
            plan = task.colorings(joint=binned)[0]
            colors = {k: own.assignment[:, 0] for k, own in plan.colors[0].items()}
        budget = Budget.of(1, task.seconds)
        try:
            stages, decoder, errors = design_sets(cells, task.side, binned, error, colors, budget)
        except TooLarge:
            raise Unsuitable(
                "the scheme random-sets would need too many sets, or too large a table of them"
            ) from None
        stored, outcomes = outcome_cells(table.columns, table.outcomes, decoder.outcomes)
        error = float(errors.sum())
        senders = [_fit_sender(task, stage, None) for stage in stages[:-1]]
        senders.append(_fit_sender(task, stages[-1], errors if error else None))
        summary = {
            stage.source: {
                "colors": int(stage.weights.any(axis=0).sum()),
                "entropy_rate": stage.rate,
            }
            for stage in stages
        }
        feedback = any("contexts" in sender for sender in senders)
        note = "Each reading is sent as a random set. "
        if feedback:
            note += "The sets are binned, so the receiver may ask for top-ups."
        elif not binned and (task.side or stages[1:]):
            note += "With --rounds 2 or more, the sets can also be binned."
        notes = [note.strip()] + ["This scheme gains nothing from the tolerance."] * bool(
            task.tolerance
        )
        model = {
            "senders": senders,
            "columns": np.array(decoder.columns),
            "outcomes": outcomes,
            "cells": stored,
        }
        return Design(
            model, summary=summary, notes=notes, feedback=feedback, error_probability=error
        )

    def load(self, setup: Setup, model: Mapping[str, Any]) -> None:
        from ewcg.solvers.codes.syndrome.codec import checked

        self._setup = setup
        self._values = setup.function.evaluate(checked_cells(model["cells"], setup.sizes))
        self._senders: dict[int, _Sender] = {}
        for entry in model["senders"]:
            source = int(entry["source"])
            if source not in setup.senders or source in self._senders:
                raise ValueError("each sender must have one code")
            self._senders[source] = _load_sender(setup, entry, [*setup.side, *self._senders])
        if len(self._senders) < len(setup.senders):
            raise ValueError("each sender must have one code")
        self._outcomes = checked(model["outcomes"], "outcomes", 0, len(self._values) - 1, -1)
        shape = len(setup.sizes), len(self._outcomes)
        self._columns = checked(model["columns"], "columns", 0, 2**31 - 1, *shape)
        self._table = _distinct(self._columns, shape[1])

    def encode(self, source: int, readings: IntArray) -> bytes:
        sender = self._senders[source]
        if not sender.allowed.sum(axis=1)[readings].all():
            raise InputError(f"a reading of {self._setup.names[source]} is outside the support")
        return sender.code.encode(sender.code.draw(readings)) if sender.code else b""

    def answer(self, source: int, readings: IntArray, requests: Sequence[bytes]) -> bytes:
        _, code, syndrome, *_ = self._senders[source]
        if code is None or syndrome is None:
            raise InputError(f"{self._setup.names[source]} takes no requests")
        return syndrome.top_up(code.draw(readings).sets, requests[-1])

    def decode(self, received: Received) -> Enclosure:
        count, found = received.count, dict(received.side)
        if not received.parts.keys() >= self._senders.keys():  # A source was declared absent.
            return Enclosure.exact(self._values[:1].repeat(count), np.zeros(count, dtype=np.bool_))
        for source, (_, code, syndrome, known, index) in self._senders.items():
            data = received.parts[source].data
            sets = code.decode(data, count) if code else np.zeros(count, dtype=np.int32)
            if isinstance(sets, bytes):
                assert syndrome is not None
                contexts = index.find([found[k] for k in known], count).clip(0)
                rounds = self._setup.settings["rounds"]
                sets = syndrome.decode(received, [source], contexts, rounds, [sets])
            found[source] = sets
        rows = self._table.find([found[k] for k in sorted(found)], count)
        return Enclosure.exact(self._values[self._outcomes[rows]], rows >= 0)

    def solutions(self) -> list[dict[str, Any]]:
        setup, classes = self._setup, {}
        for k, name in enumerate(setup.names):
            members = self._senders[k].allowed.T if k in setup.senders else None
            sets = (
                np.arange(setup.sizes[k])[:, None]
                if members is None
                else map(np.flatnonzero, members)
            )
            classes[name] = [[setup.value(k, int(index)) for index in own] for own in sets]
        table = decoding_table(
            list(self._columns), Enclosure.exact(self._values[self._outcomes]), 1
        )
        return [{"share": 1.0, "sources": list(setup.names), "classes": classes, "table": table}]


def _fit_sender(task: SchemeTask, stage: "SenderSets", errors: FloatArray | None) -> dict[str, Any]:
    """Return one sender's part of the model. `errors` are those of `SetDesign`, if it has any."""
    from ewcg.solvers.codes.random_sets.code import fit

    source, joint = stage.source, stage.joint
    unseen = (0, task.sizes[source] - len(stage.weights)), (0, 0)
    weights, errors = (
        np.pad(stage.weights, unseen),
        None if errors is None else np.pad(errors, unseen),
    )
    if len(joint) == 1:  # The receiver needs nothing from this sender.
        return {"source": source, "support": weights[:, 0].clip(0, 1)}
    table = task.table()
    masses = sum_by(table.columns[source], table.probabilities, len(weights))
    entry = {"source": source, **fit(weights, masses, errors, source)}
    saved = entropy(joint.sum(axis=0)) + entropy(joint.sum(axis=1)) - entropy(joint)
    if saved > _USEFUL:
        if task.series:  # New rows bring new pairs, so add half a row for each, on average.
            joint = joint * task.rows.shape[1] + joint.sum(axis=1, keepdims=True) * len(joint) / 2
        entry |= {"syndrome": SyndromeCode.fit(joint), "contexts": stage.contexts}
    return entry


def _load_sender(setup: Setup, entry: Mapping[str, Any], known: Sequence[int]) -> _Sender:
    """Read one sender's part of the model. The sources in `known` are decoded before it."""
    from ewcg.solvers.codes.random_sets.code import SetCode
    from ewcg.solvers.codes.syndrome.codec import checked

    source = int(entry["source"])
    if "support" in entry:
        return _Sender(checked(entry["support"], "support", 0, 1, setup.sizes[source])[:, None] > 0)
    code = SetCode(entry, source)
    if len(code.weights) != setup.sizes[source]:
        raise ValueError(f"the weights do not fit the values of {setup.names[source]}")
    if code.syndrome is None:
        return _Sender(code.weights > 0, code)
    syndrome = SyndromeCode(code.syndrome)
    contexts = checked(entry["contexts"], "contexts", 0, 2**31 - 1, len(known), syndrome.contexts)
    return _Sender(code.weights > 0, code, syndrome, known, _distinct(contexts, syndrome.contexts))


def _distinct(columns: IntArray, count: int) -> RowIndex:
    """Return the index of `count` stored combinations, which must be distinct and sorted."""
    index = RowIndex(list(columns), count)
    if not count or not np.array_equal(index.ids, np.arange(count)):
        raise ValueError("a table's rows must be distinct and sorted")
    return index


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [RandomSets]
