"""The scheme `refine`, for links on which the receiver can send requests to the sources."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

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
from ewcg.solvers.arrays import BoolArray, IntArray
from ewcg.solvers.formula import enclosure

_TRIAL_ROWS = 1 << 17  # `SchemeTask.best` sends at most this many rows,
_TRIAL_FACTOR = 2  # and takes about this many times as long on each as the training did.
_FIRST_VERSION = 1  # The version of the bounds in a model that names none.


class Refine(Scheme):
    """Sends coarse classes first, and finer ones for the rows on which f is still unknown."""

    name = "refine"
    needs = ("feedback",)
    reads = ("coder", "rounds")
    effort = Option(1.0, "how long to search for levels; 1 is up to about 20 s", minimum=0)

    def design(self, task: SchemeTask) -> Design:
        """Search for nested classes. Return that design, or a one-way design if it sends less."""
        if task.settings["rounds"] == 1:
            return task.design("auto")
        from ewcg.solvers.codes.refine.fitting import fit
        from ewcg.solvers.codes.refine.receiver import SourceClasses

        classes = {k: own for k, own in task.classes().items() if own.count < own.size}
        sources, settings = SourceClasses(task.sizes, classes, task.essential), task.settings
        with task.progress("Searching levels", "tries") as advance:
            fitted = fit(
                _matters(task),
                sources,
                task.senders,
                task.rows,
                series=task.series,
                rounds=settings["rounds"],
                effort=self.effort,
                seconds=task.seconds,
                seed=settings["seed"],
                advance=advance,
            )
        if fitted is None:
            return _one_way(task)
        protocol, row_seconds = fitted
        summary = {k: {"colors": sources.count(k), "coder": "refine"} for k in task.senders}
        version = {"bounds": enclosure.VERSION} if enclosure.VERSION > _FIRST_VERSION else {}
        design = Design(protocol.to_model() | version, classes, summary, feedback=True)
        trial_seconds = row_seconds * min(task.rows.shape[1], _TRIAL_ROWS) * _TRIAL_FACTOR
        if task.seconds is not None and trial_seconds > task.seconds + settings["time_limit"] / 2:
            return design  # There is no time to compare it with the one-way design.
        try:
            one_way = _one_way(task)
        except Unsuitable:
            return design
        pruned = replace(design, model=protocol.to_model(pruned=True) | version)
        return design if task.best([one_way, pruned]) is pruned else one_way

    def load(self, setup: Setup, model: Mapping[str, Any]) -> None:
        """Read the nested classes from a stored model, and refuse another version of the bounds."""
        from ewcg.solvers.codes.refine.protocol import Protocol
        from ewcg.solvers.codes.refine.receiver import SourceClasses

        if (version := model.get("bounds", _FIRST_VERSION)) != enclosure.VERSION:
            raise InputError(
                f"the codebook's requests follow version {version} of the bounds on f, and this "
                f"ewcg has version {enclosure.VERSION}. Use the ewcg that designed it"
            )
        sources = SourceClasses(setup.sizes, setup.stored_classes, setup.essential)
        self._setup, self._protocol = setup, Protocol.from_model(sources, setup.senders, model)

    def encode(self, source: int, readings: IntArray) -> bytes:
        return self.answer(source, readings, ())

    def answer(self, source: int, readings: IntArray, requests: Sequence[bytes]) -> bytes:
        labels = self._protocol.sources.labels(source, readings)
        if labels.min() < 0:
            raise InputError(f"a reading of {self._setup.names[source]} is outside the support")
        return self._protocol.send(source, labels, requests)

    def decode(self, received: Received) -> Enclosure:
        """Return f on each row, after asking the sources for finer classes where it needs them."""
        from ewcg.solvers.codes.refine.receiver import ReceiverState

        function, parts = self._setup.function, received.parts
        rows = {k: part.rows for k, part in parts.items()}
        receiver = ReceiverState.start(self._protocol.sources, rows, received.side, received.count)

        def known() -> Enclosure:
            return function.enclose(receiver.low, receiver.high)

        messages = {k: part.data for k, part in parts.items()}
        self._protocol.receive(
            receiver,
            messages,
            _matters(self._setup),
            lambda requests: received.ask(requests, known()),
        )
        if (found := known()).settled.all():
            return found
        receiver.narrow_idle(~found.settled)
        return known()


def _one_way(task: SchemeTask) -> Design:
    """Return the best design without feedback, with a note that says why it was chosen."""
    design = task.design("auto", rounds=1)
    note = "No design with more rounds took fewer bits on the design rows, so there is one round."
    if task.seconds is not None:
        note += " A longer time limit may find one."
    return replace(design, notes=[*design.notes, note])


def _matters(setup: Setup) -> Callable[[IntArray, IntArray], BoolArray]:
    """Return the function that decides, for each row, which sources the receiver asks for more."""
    # The one-way classes use all of the tolerance, so any source that can change f is asked.
    return partial(setup.function.matters, at_all=True)


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [Refine]
