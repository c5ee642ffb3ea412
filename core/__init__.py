"""Distributed functional compression. The names in `__all__` are the whole public API."""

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
from ewcg.model.graph import Graph
from ewcg.model.projection import Projection

__all__ = [
    "Coder",
    "CoderChoice",
    "Colorer",
    "ColoringTask",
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
    "Projection",
    "Proposal",
    "Splitter",
    "Stream",
    "Unsuitable",
    "WeightRule",
    "hookimpl",
    "limits",
]
