"""The conformance checks that weight rules and splitters must pass."""

import numpy as np

from ewcg.model.graph import Graph
from ewcg.model.instance import Instance
from ewcg.pipeline.blocks import make_blocks
from ewcg.testing.general import examples
from ewcg.testing.rules import Subject, on, require

# A problem's table, the source's axis in it, and the samples in a block.
Source = tuple[Instance, int, int]


def _sources(subject: Subject) -> dict[str, Source]:
    """Return each source of each example problem as a case, for blocks of one and two samples."""
    instances = {
        name: example.problem()._statement.instance for name, example in examples().items()
    }
    return {
        f"{name} (source {source}, n = {n})": (instance, axis, n)
        for name, instance in instances.items()
        for axis, source in enumerate(instance.names)
        for n in (1, 2)
    }


def _weigh(subject: Subject, source: Source) -> Graph:
    """Return the source's characteristic graph, weighted by the rule under test and verified."""
    instance, axis, n = source
    return subject.stages().graph(instance, make_blocks(instance, n, (axis,)), axis)


@on(_sources, required=True)
def positive_weights(subject: Subject, source: Source) -> None:
    """Check that each edge gets one positive, finite weight, even if masses are tiny."""
    _weigh(subject, source)


@on(_sources)
def same_weights_again(subject: Subject, source: Source) -> None:
    """Check that two calls on the same source give the same weights."""
    first, second = (_weigh(subject, source).weights for _ in range(2))
    require(np.array_equal(first, second), "two calls gave different weights")


def _graphs(subject: Subject) -> dict[str, tuple[Graph, int]]:
    """Return weighted graphs with awkward weights and masses as cases, each with several b."""
    cycle = [(v, (v + 1) % 5) for v in range(5)]
    complete = np.argwhere(np.triu(np.ones((12, 12)), 1))
    graphs = {
        "one edge": Graph.from_edges("ab", [(0, 1)]),
        "equal weights": Graph.from_edges(range(5), cycle),
        "weights above 1": Graph.from_edges(range(5), cycle, [3, 10, 0.1 + 0.2, 7e5, 1]),
        "tiny weights": Graph.from_edges(range(5), cycle, [1, 1e-300, 1e-17, 1e-9, 0.5]),
        "zero masses": Graph.from_edges(range(6), cycle, [1, 2, 3, 4, 5], [0, 0, 1, 2, 0, 1]),
        "random weights": Graph.from_edges(
            range(12), complete, np.random.default_rng(0).random(len(complete))
        ),
    }
    return {f"{name} (b = {b})": (g, b) for name, g in graphs.items() for b in (1, 2, 3, 16)}


@on(_graphs, required=True)
def valid_replicas(subject: Subject, case: tuple[Graph, int]) -> None:
    """Check that the splitter gives each edge b weights from 0 to 1, of which at least one is
    positive.
    """
    subject.stages(b=case[1]).split(case[0])


@on(_graphs)
def same_replicas_again(subject: Subject, case: tuple[Graph, int]) -> None:
    """Check that two calls on the same graph give the same replicas."""
    first, second = (subject.stages(b=case[1]).split(case[0]).replicas for _ in range(2))
    require(np.array_equal(first, second), "two calls gave different replicas")


WEIGHT_RULES = [positive_weights, same_weights_again]
SPLITTER_RULES = [valid_replicas, same_replicas_again]
