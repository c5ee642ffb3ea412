"""Distributed functional compression. The names in `__all__` are the whole public API."""

from ewcg.analysis.bounds import Bounds, bounds
from ewcg.analysis.reproduce import Reproduction, reproduce
from ewcg.analysis.run import Result, run
from ewcg.analysis.tradeoff import Tradeoff, tradeoff
from ewcg.bench.comparison import Comparison
from ewcg.bench.sweep import compare
from ewcg.caps import limits
from ewcg.errors import (
    DecodeError,
    Error,
    EwcgWarning,
    InputError,
    NeedMore,
    PluginError,
    Unsuitable,
)
from ewcg.hooks.coders import Coder, CoderChoice, CoverCoder, JointCoder, Model, Payload, Stream
from ewcg.hooks.graphs import Colorer, ColoringTask, Proposal, Splitter, WeightRule
from ewcg.hooks.plugin import Option, Plugin, hookimpl
from ewcg.hooks.registry import Registry
from ewcg.model.coloring import Coloring, Split
from ewcg.model.graph import Graph
from ewcg.model.problem import Problem
from ewcg.model.projection import Projection
from ewcg.pipeline.codebook import Codebook
from ewcg.pipeline.design import design
from ewcg.pipeline.graphs import color, graph

__all__ = [
    "Bounds",
    "Codebook",
    "Coder",
    "CoderChoice",
    "Colorer",
    "Coloring",
    "ColoringTask",
    "Comparison",
    "CoverCoder",
    "DecodeError",
    "Error",
    "EwcgWarning",
    "Graph",
    "InputError",
    "JointCoder",
    "Model",
    "NeedMore",
    "Option",
    "Payload",
    "Plugin",
    "PluginError",
    "Problem",
    "Projection",
    "Proposal",
    "Registry",
    "Reproduction",
    "Result",
    "Split",
    "Splitter",
    "Stream",
    "Tradeoff",
    "Unsuitable",
    "WeightRule",
    "bounds",
    "color",
    "compare",
    "design",
    "graph",
    "hookimpl",
    "limits",
    "reproduce",
    "run",
    "tradeoff",
]
