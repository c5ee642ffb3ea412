"""The functions `graph` and `color`, which work on one graph."""

import os
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ewcg.atomic import StrPath
from ewcg.errors import InputError
from ewcg.formats.graph_files import is_graph_file, read_graph
from ewcg.hooks.registry import Registry
from ewcg.model.graph import Graph
from ewcg.pipeline.blocks import make_blocks
from ewcg.pipeline.coloring import CONDITIONAL, Coloring, Split
from ewcg.pipeline.prepare import prepare
from ewcg.pipeline.stages import Stages
from ewcg.pipeline.unused import warn_of_unread_in_call
from ewcg.problem.problem import Problem

# The settings that building a source's graph reads, and those that coloring any graph reads.
_GRAPH = ("weights", "splitter", "b", "n", "power", "tolerance")
_COLOR = ("splitter", "b", "colorer", "objective", "time_limit", "seed")


def graph(
    problem: Problem | StrPath, source: str, *, registry: Registry | None = None, **settings: Any
) -> Split:
    """Return a source's weighted characteristic graph and its split into b replicas."""
    split, stages = _split(problem, source, registry, settings)
    warn_of_unread_in_call(stages, settings, _GRAPH, "graph")
    return split


def color(
    subject: Any,
    source: str | None = None,
    *,
    probabilities: ArrayLike | None = None,
    registry: Registry | None = None,
    **settings: Any,
) -> Coloring:
    """Color the graph of a problem's `source`, or a `Graph`, a networkx graph or a graph file.

    `probabilities` replaces a graph's masses. The objective "conditional-entropy" is given the
    problem's side information, or all the other sources if it has none.
    """
    is_path = isinstance(subject, str | os.PathLike)
    if source is not None:
        if is_path and is_graph_file(subject):
            raise InputError(f"{subject} is a graph, which has no sources. Leave out --source")
        if probabilities is not None:
            raise InputError("probabilities go with a graph; a problem has its own")
        split, stages = _split(subject, source, registry, settings)
        found = _color_source(split, stages)
        read = (*_GRAPH, *_COLOR, *["side"] * bool(found.given))
        warn_of_unread_in_call(stages, settings, read, "color")
        return found
    if isinstance(subject, Problem) or (is_path and os.fspath(subject).lower().endswith(".toml")):
        raise InputError("say which source of the problem to color, with --source NAME")
    if settings.pop("parameters", None):
        raise InputError("parameters go with a problem; a graph has none")
    stages = Stages.start(registry, settings)
    if stages.pipeline.n != 1:
        raise InputError("n applies to a problem's source, not to a graph")
    if stages.pipeline.objective == CONDITIONAL:
        raise InputError(
            "the objective conditional-entropy needs a problem and --source, because a graph does "
            "not say what the receiver knows"
        )
    if is_path:
        subject = read_graph(subject)
    elif not isinstance(subject, Graph):
        if not hasattr(subject, "nodes"):
            raise InputError(f"cannot color a {type(subject).__name__}: give a graph or a problem")
        subject = Graph.from_networkx(subject)
    if probabilities is not None:
        subject = subject.with_masses(probabilities)
    found = stages.color(stages.split(subject))
    warn_of_unread_in_call(stages, settings, _COLOR, "coloring a graph")
    return found


def _color_source(split: Split, stages: Stages) -> Coloring:
    """Color the graph of a problem's source, with the joint PMF if the objective needs it."""
    if split._source is None or stages.pipeline.objective != CONDITIONAL:
        return stages.color(split)
    instance, axis = split._source
    others = [k for k in range(len(instance.names)) if k != axis]
    given = [k for k in others if k in instance.side_axes] or others
    joint = make_blocks(instance, split.n, ()).joint_masses(axis, given)
    return replace(stages.color(split, joint=joint), given=tuple(instance.names[k] for k in given))


def _split(
    problem: Problem | StrPath, source: str, registry: Registry | None, settings: dict[str, Any]
) -> tuple[Split, Stages]:
    """Return a source's split graph, and the stages that made it."""
    instance, stages = prepare(problem, registry, settings)
    axis, n = instance.axis(source), stages.pipeline.n
    split = stages.split(stages.graph(instance, make_blocks(instance, n, (axis,)), axis), n)
    return replace(split, _source=(instance, axis)), stages
