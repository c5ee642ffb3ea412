"""The conformance checks that apply to every kind of plugin."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ewcg.codebook import Codebook, design
from ewcg.errors import NeedMore
from ewcg.formats.tables import read_indices
from ewcg.hooks.fitted import MAX_ROUNDS
from ewcg.hooks.graphs import Colorer
from ewcg.hooks.plugin import declared_options, parse_option
from ewcg.hooks.registry import PIPELINE_KINDS
from ewcg.problem.problem import Problem
from ewcg.runtime import trial
from ewcg.solvers.boxes import Enclosure
from ewcg.testing.rules import Subject, on, once, require

_SAMPLES = 301  # Odd, so that the last block of two is short.


@dataclass(frozen=True, eq=False)
class Example:
    """A small test problem, in which each source takes the values 0, 1, and so on.

    `counts` gives the joint distribution. With `from_rows`, the design sees only rows drawn from
    it.
    """

    counts: NDArray[Any]
    function: Callable[..., Any]
    side: tuple[str, ...] = ()
    from_rows: bool = False

    def draw(self, seed: int) -> dict[str, Any]:
        """Return a column of random readings for each source."""
        pmf = self.counts.ravel() / self.counts.sum()
        cells = np.random.default_rng(seed).choice(len(pmf), _SAMPLES, p=pmf)
        return dict(zip("XYZ", np.unravel_index(cells, self.counts.shape), strict=False))

    def problem(self) -> Problem:
        sources = {k: list(range(size)) for k, size in zip("XYZ", self.counts.shape, strict=False)}
        data = {"samples": self.draw(1)} if self.from_rows else {"counts": self.counts}
        return Problem(sources, self.function, side=self.side, **data)


def examples() -> dict[str, Example]:
    """Return small named problems, some with zeros, side information or sample rows."""
    rng = np.random.default_rng(0)
    cycle = (np.eye(5) + np.roll(np.eye(5), 1, axis=1)) * rng.integers(1, 9, (5, 5))
    rare = np.array([[1, 1e-200, 0], [0, 0, 0], [1e-12, 1, 1], [0, 1e-200, 1]])
    return {
        "a five-cycle": Example(cycle, lambda x, y: x + y),
        "side information": Example(cycle, lambda x, y: x, side=("Y",)),
        "a constant f": Example(np.ones((3, 2)), lambda x, y: 7),
        "a source with one value": Example(np.ones((1, 3)), lambda x, y: y > 0),
        "rare and impossible values": Example(rare, lambda x, y: x > y),
        "three sources": Example(rng.integers(0, 3, (3, 4, 2)), lambda x, y, z: max(x, y, z)),
        "exclusive or": Example(np.array([[19, 1], [1, 19]]), lambda x, y: x ^ y),
        "sample rows": Example(cycle + 0.01, lambda x, y: x > y, from_rows=True),
    }


@on(once)
def registers(subject: Subject, _: None) -> None:
    """Check that the plugin has a usable name and implements every abstract method."""
    if subject.plugin.kind in PIPELINE_KINDS:
        subject.stages().plugin(subject.plugin.kind)
    else:
        subject.registered[0].get(subject.plugin.kind, subject.registered[1])(**subject.options)


@on(once)
def valid_options(subject: Subject, _: None) -> None:
    """Check that each option has help, and that its default and choices work on the command
    line.
    """
    for name, option in declared_options(subject.plugin).items():
        require(option.help.strip(), f"the option {name} has no help")
        for value in (option.default, *option.choices):
            require("," not in str(value), f"{name} has a comma in {value!r}, which parts lists")
            require(parse_option(option, str(value), name) == value, f"{name} changes {value!r}")


def _runs(subject: Subject) -> dict[str, tuple[Example, dict[str, Any]]]:
    """Return the named examples with their settings. The four stages also get b > 1 and n = 2."""
    known, plugin = examples(), subject.plugin
    base = {"objective": plugin.objectives[0]} if issubclass(plugin, Colorer) else {}
    runs = {name: (example, base) for name, example in known.items()}
    if plugin.kind in ("scheme", "link"):
        return runs
    runs["b = 2"] = known["a five-cycle"], {**base, "b": 2}
    runs["b = 3"] = known["rare and impossible values"], {**base, "b": 3}
    runs["n = 2"] = known["rare and impossible values"], {**base, "n": 2}
    return runs


@on(_runs, required=True)
def end_to_end(subject: Subject, run: tuple[Example, dict[str, Any]]) -> None:
    """Check that with this plugin, a codebook loaded from its file gives the right f on every
    row.
    """
    example, settings = run
    columns = example.draw(2)
    truth = [example.function(*row) for row in zip(*columns.values(), strict=True)]
    found = transmit(subject, example.problem(), columns, settings)
    require(found.settled.all() and found.value.tolist() == truth, "the decoded f is wrong")


def transmit(
    subject: Subject, problem: Problem, columns: dict[str, Any], settings: dict[str, Any]
) -> Enclosure:
    """Design a codebook with the plugin, send the readings `columns` with it, and return the
    decoded f.

    The sender and the receiver each load the codebook from its file, so they share no state.
    """
    registry = subject.registered[0]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "book"
        design(problem, registry=registry, **subject.settings(**settings)).save(path)
        sender, receiver = (Codebook.load(path, registry=registry) for _ in range(2))
    if receiver._codec.link:
        alphabets = receiver._codec.rule.sources.alphabets
        readings = np.hstack([np.array(batch) for batch in read_indices(columns, alphabets)])
        return trial.transmit(receiver._codec, readings).outputs["f"]
    messages, requests = [sender.encode(name, columns[name]) for name in sender.sources], []
    side = {name: columns[name] for name in sender.side} or None
    for _ in range(MAX_ROUNDS):
        try:
            return receiver.enclose(messages, side)
        except NeedMore as need:
            requests.append(need.request)
        messages += [sender.encode(k, columns[k], request=requests) for k in sender.sources]
    raise AssertionError(f"it still needs more after {MAX_ROUNDS} rounds")
